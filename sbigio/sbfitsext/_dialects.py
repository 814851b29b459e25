"""Bring the headers of other programs to the standard."""

import math
import re
from typing import Any

from astropy.io import fits

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Keywords, Meta, edits
from sbigio.sbfitsext._history import history_texts
from sbigio.sbfitsext._keywords import (
    FRAME_TYPES,
    KEYWORDS,
    STANDARD_VERSION,
    as_header,
    plain_keywords,
)
from sbigio.sbfitsext._values import format_angle, parse_angle, start_of_exposure

MM_PER_INCH = 25.4
#: The counts that SBIG cameras add to every pixel, on top of a Type 3 Pedestal.
BIAS = 100

#: Standard keyword: (keyword of CCDOPS before the standard, factor).
_OLD_CCDOPS = {
    "FOCALLEN": ("FOCALLEN", MM_PER_INCH),
    "APTAREA": ("APERTURE", MM_PER_INCH**2),
    "XPIXSZ": ("PIXWIDTH", 1000),
    "YPIXSZ": ("PIXHEIGH", 1000),
    "CCD-TEMP": ("TEMPERAT", 1),
    "EGAIN": ("EPERADU", 1),
    "CBLACK": ("BACKGRND", 1),
    "DATAMAX": ("SATURATE", 1),
}
_FRAME_WORDS = dict(
    zip(
        FRAME_TYPES,
        [
            "light|object|science",
            "dark",
            "bias|zero|offset",
            "(sky|dome|twilight)?flat",
        ],
        strict=True,
    )
)
_LONGEST_FOCUS = 10_000  # mm
_NEVER_ZERO = ("FOCALLEN", "APTDIA", "APTAREA", "XPIXSZ", "YPIXSZ", "EGAIN")


def normalize(header: Meta) -> fits.Header:
    """Return a new header in which other programs' dialects follow SBFITSEXT.

    This knows CCDOPS before the standard (inches, other keywords, history
    letters), CCDSoft and MaxIm DL; a date and a time in separate cards; the
    usual spellings of ``IMAGETYP``; and angles with colons or as numbers. It
    adds missing mandatory keywords as unknown, and ``BUNIT``. All other cards
    are kept, and a second pass changes nothing.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        The header, which is not changed.

    Returns
    -------
    `~astropy.io.fits.Header`

    Warns
    -----
    FormatWarning
        Where a value is ambiguous. It is then left as it is.
    """
    before, result = plain_keywords(header), as_header(header)
    after = _standard_keywords(before)
    _apply(result, after, edits(after, before).keys() | _retyped(after, before))
    _add_unknown(result)
    return result


def is_old_ccdops(keywords: Keywords) -> bool:
    """Say whether CCDOPS wrote a header before there was a standard."""
    return not keywords.get("SBSTDVER") and (
        "CCDOPS" in str(keywords.get("ORIGIN")).upper()
        or {"PIXWIDTH", "EPERADU"} <= keywords.keys()
    )


def is_amateur(keywords: Keywords) -> bool:
    """Say whether a header is SBFITSEXT or a dialect of it, and so in adu."""
    return (
        bool(keywords.get("SBSTDVER"))
        or is_old_ccdops(keywords)
        or bool(
            re.search("CCDOPS|CCDSOFT|MAXIM", str(keywords.get("SWCREATE")).upper())
        )
    )


def diameter(area: float | None) -> float | None:
    """Return the diameter of an unobstructed aperture."""
    return round(2 * math.sqrt(area / math.pi), 3) if area and area > 0 else None


def from_old_ccdops(keywords: Keywords) -> Keywords:
    """Return the standard keywords that those of old CCDOPS amount to."""
    new: Keywords = {"SWCREATE": keywords.get("SWCREATE") or keywords.get("ORIGIN")}
    for name, (old, factor) in _OLD_CCDOPS.items():
        if (number := to_number(keywords.get(old))) is not None:
            new[name] = round(number * factor, 6)
    if new.get("FOCALLEN", 0) > _LONGEST_FOCUS:
        warn(f"FOCALLEN = {keywords['FOCALLEN']} may be in mm already, so it is left")
        del new["FOCALLEN"]
    new["APTDIA"] = diameter(new.get("APTAREA"))
    if "CBLACK" in new and (span := to_number(keywords.get("RANGE"))) is not None:
        new["CWHITE"] = new["CBLACK"] + span
    if (pedestal := to_number(keywords.get("PEDESTAL"))) is not None:
        new["PEDESTAL"] = pedestal - BIAS
    new["HISTORY"] = [
        text
        for line in keywords.get("HISTORY", [])
        for text in _old_history(line.strip())
    ]
    # A keyword that old CCDOPS never wrote has been added since, and wins.
    added = {key for key in keywords if keywords[key] is not None}
    added -= {"FOCALLEN", "PEDESTAL", "HISTORY"}
    return {
        key: to_standard(key, value)
        for key, value in new.items()
        if value is not None and key not in added
    }


def _old_history(line: str) -> list[str]:
    letters = re.fullmatch(r"([0@-~]+)\s*/\s*IMAGE MOD.*|([0@-~])", line)
    return history_texts(letters[1] or letters[2]) if letters else [line]


def _standard_keywords(keywords: Keywords) -> Keywords:
    new = dict(keywords)
    if is_old_ccdops(keywords):
        new |= from_old_ccdops(keywords)
    if new.get("EXPTIME") is None:
        new["EXPTIME"] = to_number(new.get("EXPOSURE"))
    if "CCDSOFT" in str(new.get("SWCREATE")).upper():
        new |= _from_ccdsoft(new)
    if moment := start_of_exposure(new):
        new["DATE-OBS"] = moment.isoformat()
    new = {keyword: to_standard(keyword, value) for keyword, value in new.items()}
    new |= {keyword: None for keyword in _NEVER_ZERO if new.get(keyword) == 0}
    new["SBSTDVER"] = new.get("SBSTDVER") or STANDARD_VERSION
    if str(new.get("BUNIT") or "adu").lower() == "adu":
        new["BUNIT"] = "adu"
    return new


def _from_ccdsoft(keywords: Keywords) -> Keywords:
    new: Keywords = {}
    if isinstance(keywords.get("EXPSTATE"), int):
        new["EXPSTATE"] = f"{keywords['EXPSTATE']:X}"
    bias = to_number(keywords.get("BIAS"))
    if keywords.get("PEDESTAL") is None and bias is not None:
        new["PEDESTAL"] = -bias
    if doubt := longitude_doubt(keywords):
        warn(f"{doubt}; it keeps its sign")
    return new


def longitude_doubt(keywords: Keywords) -> str | None:
    """Say why SITELONG may count westwards, if its program is known to do that."""
    software = str(keywords.get("SWCREATE"))
    if keywords.get("SITELONG") and re.search("ccdsoft|sbig-util", software.lower()):
        return f"SITELONG may be positive to the west, as {software} writes it"
    return None


def to_standard(keyword: str, value: Any) -> Any:
    """Return a value in the type and form of the standard, if it has one."""
    known = KEYWORDS.get(keyword)
    if known is None or value in (None, "") or known.form == "date":
        return value
    result: Any = value if isinstance(value, str) else str(value)
    if known.type is not str:
        result = to_number(value)
        if known.type is int and result is not None and result.is_integer():
            result = int(result)
    elif known.form == "frame type":
        result = frame_type(result)
    elif known.form == "hours" and to_number(value) is not None:
        warn(f"{keyword} = {value} could be hours or degrees, so it is left as it is")
        return value
    elif known.form:
        angle = parse_angle(value, hours=known.form == "hours")
        result = None if angle is None else format_angle(angle, known.form == "degrees")
    if result is None:
        warn(f"{keyword} = {value!r} has no standard form, so it is left as it is")
    return value if result is None else result


def frame_type(text: str) -> str | None:
    """Return the standard's name for a spelling of IMAGETYP."""
    word = re.sub(r"frames?|field|image|[\s_-]", "", text.lower())
    matches = (
        name for name, words in _FRAME_WORDS.items() if re.fullmatch(words, word)
    )
    return next(matches, None)


def _retyped(after: Keywords, before: Keywords) -> set[str]:
    return {key for key in before if type(after[key]) is not type(before[key])}


def _apply(header: fits.Header, keywords: Keywords, changed: set[str]) -> None:
    for keyword in filter(changed.__contains__, keywords):
        if keyword == "HISTORY":
            header.remove(keyword, ignore_missing=True, remove_all=True)
            for line in keywords[keyword]:
                header.add_history(line)
        else:
            # The old comment may name the old unit.
            known = KEYWORDS.get(keyword)
            header.set(keyword, comment=known.comment if known else None)
            header[keyword] = keywords[keyword]
    # ccdproc warns about a repeated keyword.
    while "SWMODIFY" in header and header.count("SWMODIFY") > 1:
        header.add_history(f"Modified by {header['SWMODIFY', 1]}")
        del header["SWMODIFY", 1]


def _add_unknown(header: fits.Header) -> None:
    if header.get("BITPIX") == 16:
        header.setdefault("BSCALE", 1)
        header.setdefault("BZERO", 0)
    if "DATAMAX" not in header and header.get("BITPIX") in (8, 16):
        top = 255 if header["BITPIX"] == 8 else 32767
        level = header.get("BZERO", 0) + header.get("BSCALE", 1) * top
        header["DATAMAX"] = int(level), "Not recorded; the largest storable value"
    for name, keyword in KEYWORDS.items():
        # FITS allows neither a date nor DATAMAX to be undefined.
        if keyword.mandatory and name not in (*header, "DATE-OBS", "DATAMAX"):
            header[name] = "" if keyword.type is str else None, "Not recorded"
