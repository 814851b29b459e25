"""From an ST-4 trailer to SBFITSEXT keywords."""

import numpy as np
from astropy.io import fits

from sbigio._header.cards import Keywords
from sbigio._header.embedded import native_cards
from sbigio._header.standard import MM_PER_INCH, build_header, diameter
from sbigio.st4._header import SHAPE, Header

#: Keyword: (field, factor from the field's unit to the keyword's).
SCALED = {
    "EXPTIME": ("exposure", 0.01),
    "FOCALLEN": ("focal_length", MM_PER_INCH),
    "APTAREA": ("aperture", MM_PER_INCH**2),
    "CALFACT": ("calibration_factor", 1.0),
}

_COMMENTS = {
    "EXPTIME": "[s] Stored in 1/100 s; one source says 1/1000",
    "APTDIA": "[mm] From the area, as if unobstructed",
    "CALFACT": "Calibration factor",
    "NOTE": "Annotation",
}


def fits_header(header: Header, trailer: bytes) -> fits.Header:
    """Return the FITS header of a file, with a copy of the trailer's bytes in it."""
    copy = native_cards("st4", head=trailer)
    return build_header(SHAPE, np.dtype(np.uint8), to_keywords(header), _COMMENTS, copy)


def to_keywords(header: Header) -> Keywords:
    """Return what a trailer records, in the standard's keywords and units."""
    keywords: Keywords = {"INSTRUME": "SBIG ST-4", "NOTE": header.note}
    for keyword, (field, factor) in SCALED.items():
        value = getattr(header, field)
        # Only an exposure can really be zero; elsewhere zero is "not entered".
        if value is None or (value == 0 and keyword != "EXPTIME"):
            keywords[keyword] = None
        else:
            # More digits would show only how the field of ten bytes was rounded.
            keywords[keyword] = float(f"{value * factor:.8g}")
    keywords["APTDIA"] = diameter(keywords["APTAREA"])
    return keywords
