"""From a CoastWatch header to SBFITSEXT keywords."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from astropy.io import fits

from sbigio._codecs import AVHRR_MAX_COUNT
from sbigio._header.cards import Card, Keywords
from sbigio._header.standard import build_header
from sbigio._image.follow import grid_cards
from sbigio.avhrr._body import Layout
from sbigio.avhrr._calibration import scale_of
from sbigio.avhrr._header import WORDS, Header

_COMMENTS = {word.keyword: word.comment for word in WORDS.values()} | {
    "CWCOUNTS": "Pixels are the stored counts, unshifted",
    "CWGRAPH": "The file has graphics",
    "CWLAYOUT": "How the file stores its pixels",
    "CWPROD": "Program that made the file",
    "CWSAT": "Letters that stand for the satellite",
    "DATAMAX": "Top of the scale",
    "DATE-END": "End of the pass, UTC",
    "DATE-OBS": "Start of the pass, UTC",
    "INSTRUME": "Radiometer",
    "OBJECT": "Channel or product",
    "TELESCOP": "Satellite",
}


def to_keywords(header: Header) -> Keywords:
    """Return what a header's words record."""
    return {
        "OBJECT": header.variable if isinstance(header.variable, str) else None,
        "TELESCOP": header.satellite,
        "INSTRUME": "AVHRR",
        "DATE-OBS": _iso_time(header.start),
        "DATE-END": _iso_time(header.end),
        "CWPROD": header.product,
        "CWSAT": header.satellite_code,
    } | {word.keyword: getattr(header, name) for name, word in WORDS.items()}


def _iso_time(time: datetime | None) -> str | None:
    return None if time is None else time.isoformat(timespec="milliseconds")


def fits_header(
    header: Header,
    layout: Layout,
    calibrate: bool,
    extra_keywords: Keywords,
    native: Iterable[Card],
) -> fits.Header:
    """Return the FITS header of the physical values, or of the counts."""
    scale = scale_of(header, layout)
    dtype = layout.dtype
    keywords = to_keywords(header) | {
        "CWLAYOUT": layout.name,
        "CWCOUNTS": not calibrate,
    }
    if scale is None:
        keywords["BUNIT"] = "1"
    elif calibrate:
        keywords |= {"BUNIT": scale.unit, "DATAMAX": scale.largest}
        dtype = np.dtype(np.float32)
    if layout.planes and "DATAMAX" not in keywords:
        keywords["DATAMAX"] = AVHRR_MAX_COUNT
    keywords |= extra_keywords
    native = [*native, *grid_cards(header.shape, keywords)]
    return build_header(header.shape, dtype, keywords, _COMMENTS, native)
