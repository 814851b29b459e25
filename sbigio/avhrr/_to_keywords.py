"""From a CoastWatch header to SBFITSEXT keywords."""

from collections.abc import Iterable

import numpy as np
from astropy.io import fits

from sbigio._fitstools.cards import Card, Keywords
from sbigio._formatkit.header import build_header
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
    start, end = (
        time and time.isoformat(timespec="milliseconds")
        for time in (header.start, header.end)
    )
    return {
        "OBJECT": header.variable if isinstance(header.variable, str) else None,
        "TELESCOP": header.satellite,
        "INSTRUME": "AVHRR",
        "DATE-OBS": start,
        "DATE-END": end,
        "CWPROD": header.product,
        "CWSAT": header.satellite_code,
    } | {word.keyword: getattr(header, name) for name, word in WORDS.items()}


def fits_header(
    header: Header,
    layout: Layout,
    calibrate: bool,
    more: Keywords,
    native: Iterable[Card],
) -> fits.Header:
    """Return the FITS header of the physical values, or of the counts."""
    scale, dtype = scale_of(header, layout), layout.dtype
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
        keywords["DATAMAX"] = 2047
    return build_header(header.shape, dtype, keywords | more, _COMMENTS, native)
