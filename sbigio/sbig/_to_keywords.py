"""From a Type 3 header to SBFITSEXT keywords."""

import json
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.text import to_number
from sbigio._header.cards import COMMENTARY, STRUCTURAL, Keywords, long_keyword
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, native_cards
from sbigio._header.standard import (
    BIAS,
    KEYWORDS,
    MM_PER_INCH,
    build_header,
    diameter,
    history_texts,
)
from sbigio._image.follow import grid_cards
from sbigio.sbig import _cameras
from sbigio.sbig._header import EXPOSURES, YEAR, Header

#: Starts the key of an extra line that holds a FITS keyword, as JSON.
FITS_LINE = "FITS_"

#: Keyword: (key, factor). No true value is zero, so zero stands for unknown.
SCALED = {
    "FOCALLEN": ("Focal_length", MM_PER_INCH),
    "APTAREA": ("Aperture", MM_PER_INCH**2),
    "RESPONSE": ("Response_factor", 1),
    "XPIXSZ": ("X_pixel_size", 1000),
    "YPIXSZ": ("Y_pixel_size", 1000),
    "EGAIN": ("E_gain", 1),
    "TRAKTIME": ("Track_time", 0.01),
    "SNAPSHOT": ("Number_exposures", 1),
    "DATAMAX": ("Sat_level", 1),
}

_COMMENTS = {
    "APTDIA": "[mm] From the area, as if unobstructed",
    "BAYERPAT": "Holds if the subframe's origin is even",
    "EACHSNAP": "[s] Exposure time of each image combined",
    "EXPSTATE": "Exposure state, hexadecimal",
    "NOTE": "Annotation",
    "ONESHOT": "From a one-shot colour camera",
    "RESMODE": "Readout mode",
    "RESPONSE": "Response factor of the CCD",
    "SWACQUIR": "Software that took the image",
}


def fits_header(header: Header, **native: bytes) -> fits.Header:
    """Return the FITS header of a file, with the ``native`` bytes embedded."""
    shape, keywords = (header.height, header.width), to_keywords(header)
    return build_header(
        shape,
        np.dtype(np.uint16),
        keywords,
        _COMMENTS,
        [*native_cards("sbig", **native), *grid_cards(shape, keywords)],
    )


def to_keywords(header: Header) -> Keywords:
    """Return what a header records, in the standard's keywords and units."""
    keywords: Keywords = {}
    for keyword, (key, factor) in SCALED.items():
        value = getattr(header, key.lower())
        keywords[keyword] = round(value * factor, 8) if value and value > 0 else None
    black, span = header.background, header.range
    state = header.exposure_state
    history = history_texts(header.history)
    finer = EXPOSURES.fullmatch(header.user_3)
    total, each = finer.groups() if finer else (None, None)
    keywords["XBINNING"], keywords["YBINNING"] = _cameras.binning(header)
    keywords |= {
        "INSTRUME": header.user_2 or header.camera,
        "OBSERVER": header.observer,
        "DATE-OBS": _date_obs(header),
        "EXPTIME": _seconds(total, header.exposure),
        "EACHSNAP": _seconds(each, header.each_exposure),
        "CCD-TEMP": header.temperature,
        "APTDIA": diameter(keywords["APTAREA"]),
        "CBLACK": black,
        "CWHITE": None if black is None or span is None else black + span,
        "PEDESTAL": None if header.pedestal is None else header.pedestal - BIAS,
        "SWCREATE": header.user_1,
        "SWACQUIR": header.user_1,
        "SWMODIFY": header.user_1 if history else None,
        # The standard says that there was no filter by leaving the keyword out.
        "FILTER": None if header.filter.lower() == "none" else header.filter,
        "RESMODE": header.readout_mode,
        "EXPSTATE": None if state is None else f"{state:X}",
        "NOTE": header.note,
        "USER_3": None if finer else header.user_3,
        "USER_4": None if YEAR.fullmatch(header.user_4) else header.user_4,
        "ONESHOT": _cameras.is_color(header) or None,
        "BAYERPAT": _cameras.bayer_pattern(header),
        "HISTORY": history,
    }
    # In reverse, so that the first of a repeated key counts.
    extra = dict(extra_keyword(key, value) for key, value in reversed(header.extra))
    return keywords | dict(reversed(extra.items()))


def extra_keyword(key: str, written: str) -> tuple[str, Any]:
    """Return the keyword and value of a line that the format does not define."""
    if key.startswith(FITS_LINE):
        keyword = long_keyword(key.removeprefix(FITS_LINE))
        try:
            value = json.loads(written)
        except (ValueError, RecursionError):
            pass  # it is kept as text, like any other unknown line
        else:
            if _is_valid_card(keyword, value):
                return keyword, value
    text = "" if written == "-" else written
    return long_keyword(f"SBIG {key}"), text


def _is_valid_card(keyword: str, value: Any) -> bool:
    """Say whether a FITS line is one that a header can take as it is."""
    if STRUCTURAL.fullmatch(keyword) or keyword.startswith((PREFIX, "HIERARCH")):
        return False
    if keyword in COMMENTARY:
        return isinstance(value, list) and all(isinstance(line, str) for line in value)
    if value is None:
        return True
    if keyword == "DATE-OBS":
        return parse_iso(value) is not None
    if keyword in KEYWORDS and KEYWORDS[keyword].type is not str:
        return not isinstance(value, str) and to_number(value) is not None
    if isinstance(value, int):
        return abs(value) < 2**64
    return isinstance(value, str | float)


def _date_obs(header: Header) -> str | None:
    if header.date is None:
        return None
    if header.time is None:
        return header.date.isoformat()
    digits = "microseconds" if header.time.microsecond % 1000 else "milliseconds"
    return f"{header.date}T{header.time.isoformat(digits)}"


def _seconds(finer: str | None, hundredths: int | None) -> float | None:
    """Prefer User_3, because the header proper cannot go below 10 ms."""
    if finer:
        return to_number(finer)
    return None if hundredths is None else hundredths / 100
