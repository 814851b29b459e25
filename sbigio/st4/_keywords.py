"""From an ST-4 trailer to SBFITSEXT keywords, and back."""

import math
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import warn
from sbigio._base.text import fit_text, to_ascii, to_number
from sbigio._header.cards import Keywords, keywords_of
from sbigio._header.embedded import native_cards
from sbigio._header.standard import MM_PER_INCH, build_header, diameter
from sbigio._image.writing import edits_to_store
from sbigio.st4._header import (
    NOTE,
    NUMBERS,
    SHAPE,
    SIGNATURE,
    TRAILER_SIZE,
    Header,
    parse_quietly,
)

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


_BLANK_TRAILER = SIGNATURE.ljust(TRAILER_SIZE)
_STORED = (*SCALED, "APTDIA", "NOTE")
_NOTE_WIDTH = 78
_NUMBER_WIDTH = 10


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


def from_keywords(keywords: Keywords, original: bytes | None) -> bytes:
    """Return the ``original`` trailer, or a blank one, with what has been edited."""
    as_read = None
    if original:
        as_read = keywords_of(fits_header(parse_quietly(original), original))
    edited = edits_to_store("SBIG ST-4", keywords, as_read, _STORED)
    diameter = to_number(edited.get("APTDIA"))
    if diameter and edited.get("APTAREA") is None:
        edited["APTAREA"] = math.pi * diameter * diameter / 4

    trailer = bytearray(original or _BLANK_TRAILER)
    if "NOTE" in edited:
        trailer[NOTE] = _note_field(edited["NOTE"])
    for keyword, (field, factor) in SCALED.items():
        if keyword in edited:
            trailer[NUMBERS[field]] = _number_field(keyword, edited[keyword], factor)
    return bytes(trailer)


def _note_field(value: Any) -> bytes:
    text = "" if value is None else to_ascii(str(value))
    return fit_text(text, _NOTE_WIDTH, "NOTE").encode().ljust(_NOTE_WIDTH)


def _number_field(keyword: str, value: Any, factor: float) -> bytes:
    """Write a number with as many digits as fit, or leave the field blank."""
    blank = b" " * _NUMBER_WIDTH
    if value in (None, ""):
        return blank
    number = to_number(value)
    if number is None or number < 0:
        warn(f"{keyword} = {value!r} is not a number from 0 up, so it is left out")
        return blank
    texts = (f"{number / factor:.{digits}g}" for digits in range(_NUMBER_WIDTH, 0, -1))
    text = next(text for text in texts if len(text) <= _NUMBER_WIDTH)
    return text.encode().rjust(_NUMBER_WIDTH)
