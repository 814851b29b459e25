"""The distortion tables of a WCS, as cards and HDUs."""

import math
from collections import Counter
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from sbigio._fitstools.wcs import TABLES

#: For each kind of table: its EXTNAME, and how the cards that refer to it start.
_KINDS = {"D2IMARR": "D2IM", "WCSDVARR": "DP"}
_MOST_NODES = 4097  # along one axis


def tables_of(wcs: WCS) -> list[DistortionLookupTable]:
    """Return the tables that a WCS has."""
    tables = wcs.det2im1, wcs.det2im2, wcs.cpdis1, wcs.cpdis2
    return [table for table in tables if table is not None]


def table_hdus(wcs: WCS, versions: Counter[str]) -> tuple[list[fits.Card], list[Any]]:
    """Return the cards that refer to a WCS's tables, and the tables as HDUs.

    ``versions`` counts the tables of each name that the file has so far.
    """
    if not tables_of(wcs):
        return [], []
    first, *hdus = wcs.to_fits(relax=True)
    for name, start in _KINDS.items():
        own = [hdu for hdu in hdus if hdu.name == name]
        for hdu in own:
            hdu.ver += versions[name]
        for keyword in list(first.header[f"{start}?.EXTVER"]):
            first.header[keyword] += versions[name]
        versions[name] = max((hdu.ver for hdu in own), default=versions[name])
    for hdu in hdus:
        for axis in (1, 2):  # fitsverify expects one wherever there is a CRPIX
            hdu.header[f"CTYPE{axis}"] = ""
    cards = [card for card in first.header.cards if TABLES.fullmatch(card.rawkeyword)]
    return cards, hdus


def with_merged_tables(wcs: WCS) -> WCS:
    """Return an equivalent WCS whose only tables are of the kind D2IMARR.

    astropy's reader of CCDData opens no table. It passes over that kind, but gives
    no WCS at all for a header that refers to a WCSDVARR.
    """
    if wcs.cpdis1 is None and wcs.cpdis2 is None:
        return wcs
    merged = wcs.deepcopy()
    merged.cpdis1 = merged.cpdis2 = merged.det2im1 = merged.det2im2 = None
    x, y = _nodes(wcs, 0), _nodes(wcs, 1)
    nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    wanted = wcs.pix2foc(nodes, 1)
    # D2IMARR acts before SIP, so find the shifts after which SIP lands there.
    shifts = np.zeros_like(nodes)
    for _ in range(30):
        miss = wanted - merged.pix2foc(nodes + shifts, 1)
        shifts += miss
        if np.abs(miss).max() < 1e-6:
            break
    grid = (1, 1), (x[0], y[0]), (x[1] - x[0], y[1] - y[0])
    merged.det2im1, merged.det2im2 = (
        DistortionLookupTable(shift.reshape(len(y), len(x)).astype("f4"), *grid)
        for shift in shifts.T
    )
    return merged


def _nodes(wcs: WCS, axis: int) -> np.ndarray:
    """Return even positions that span the image and its tables, finer than any."""
    ends = [1.0, wcs.pixel_shape[axis] if wcs.pixel_shape else 2.0]
    spacing, anchor = math.inf, 1.0
    for table in tables_of(wcs):
        count = table.data.shape[1 - axis]
        step = table.cdelt[axis]
        first = table.crval[axis] + (1 - table.crpix[axis]) * step
        ends += [first, first + (count - 1) * step]
        if count > 1 and abs(step) / 2 < spacing:
            spacing, anchor = abs(step) / 2, first
    span = max(max(ends) - min(ends), 1)
    spacing = min(spacing, span)
    while span / spacing > _MOST_NODES:
        spacing *= 2
    low = math.floor((min(ends) - anchor) / spacing)
    high = math.ceil((max(ends) - anchor) / spacing)
    return anchor + spacing * np.arange(low, max(high, low + 1) + 1)
