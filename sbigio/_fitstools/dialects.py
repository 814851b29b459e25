"""Bring the headers of other programs to the standard."""

import re
from collections.abc import Mapping
from contextlib import suppress

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.text import to_number
from sbigio._fitstools import position
from sbigio._fitstools.angles import format_angle, parse_angle
from sbigio._fitstools.cards import Keywords, Meta
from sbigio._fitstools.dates import parse_iso, start_of_exposure
from sbigio._fitstools.old_ccdops import from_old_ccdops, is_old_ccdops
from sbigio._fitstools.programs import program_name, program_of
from sbigio._fitstools.standard import BIAS, STANDARD_VERSION, frame_type, to_standard

#: The card for a pedestal that has been applied, where PEDESTAL = 0 cannot say so.
PEDESTAL_APPLIED = "PEDADDED"

#: Standard keyword: the other names of that number, in the order of preference.
_SYNONYMS = {
    "EXPTIME": ("EXPOSURE", "EXP", "EXP_TIME"),
    "XBINNING": ("CCDXBIN", "BIN1"),
    "YBINNING": ("CCDYBIN", "BIN2"),
    "CCD-TEMP": ("CCD_TEMP", "CCDTEMP"),
    "DATAMAX": ("SATURATE",),
}
_FRAME_TYPES = ("IMAGETYP", "FRAME", "FRAMETYP", "CALFRAME", "OBSTYPE")
#: PixInsight's PEDESTAL is what it has added, and its comment says so.
_ALREADY_ADDED = re.compile(r"(?i)(?<!be )\badded\b")
_BINNING = re.compile(r"([1-9]\d?)(?:\s*[*xX ]\s*([1-9]\d?))?", re.ASCII)
_FITS_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
_NEVER_ZERO = ("FOCALLEN", "APTDIA", "APTAREA", "XPIXSZ", "YPIXSZ", "EGAIN")


def is_amateur(keywords: Keywords) -> bool:
    """Say whether a header sets out to follow SBFITSEXT, or its forerunner."""
    if keywords.get("SBSTDVER") or is_old_ccdops(keywords):
        return True
    return program_of(keywords).is_standard


def is_in_adu(keywords: Keywords, has_integers: bool) -> bool:
    """Say whether an image without BUNIT is known to hold a camera's counts."""
    if has_integers and exposure_of(keywords) is not None:
        return True
    return is_amateur(keywords) or program_of(keywords).floats_are_adu


def exposure_of(keywords: Keywords) -> float | None:
    """Return the exposure time in seconds, under whichever name it has."""
    return _number_of(keywords, "EXPTIME")


def _number_of(keywords: Keywords, name: str) -> float | None:
    numbers = (to_number(keywords.get(key)) for key in (name, *_SYNONYMS[name]))
    return next((number for number in numbers if number is not None), None)


def frame_type_of(keywords: Keywords) -> str | None:
    """Return the type of frame, under whichever name and spelling it has."""
    name = position.first_of(keywords, _FRAME_TYPES)
    return None if name is None else frame_type(str(keywords[name]))


def pedestal_of(
    keywords: Meta, comments: Mapping[str, str] | None = None
) -> float | None:
    """Return what must be added to the pixels so that zero means no light."""
    if keywords.get("PEDESTAL") in (None, ""):
        name = program_of(keywords).bias_keyword
        bias = to_number(keywords.get(name)) if name else None
        return None if bias is None else -bias
    pedestal = to_number(keywords["PEDESTAL"])
    if pedestal is None or PEDESTAL_APPLIED in keywords:
        return pedestal
    if comments and _ALREADY_ADDED.search(comments.get("PEDESTAL", "")):
        return -abs(pedestal)
    return pedestal - BIAS if is_old_ccdops(keywords) else pedestal


def standard_keywords(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    """Return the keywords of any dialect in the standard's names, units and forms.

    What is ambiguous is left as it is, with a warning.
    """
    return _in_standard_form(_in_standard_units(keywords, comments), comments)


def quietly_standard(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    """Return `standard_keywords`, without the warnings about values that are left.

    This is for callers that use only a few values, and warn of those themselves.
    """
    keywords = _in_standard_units(keywords, comments)
    with collect_warnings():
        return _in_standard_form(keywords, comments)


def _in_standard_units(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    new = dict(keywords)
    if is_old_ccdops(keywords):
        new |= from_old_ccdops(keywords)
    # SharpCap's EGAIN is for the converter's counts, of which it saves a multiple.
    if gain := to_number(keywords.get("EGAINSAV")):
        new["EGAIN"] = gain
    if (pedestal := pedestal_of(keywords, comments)) is not None:
        new["PEDESTAL"] = pedestal
    # This also keeps the units from being converted a second time.
    new["SBSTDVER"] = new.get("SBSTDVER") or STANDARD_VERSION
    return new


def _in_standard_form(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    new = keywords | _from_synonyms(keywords) | _dates(keywords)
    new |= _target(keywords, comments) | _site(keywords, comments)
    if type(new.get("EXPSTATE")) is int:  # CCDSoft's is decimal
        new["EXPSTATE"] = f"{new['EXPSTATE']:X}"
    new = {keyword: to_standard(keyword, value) for keyword, value in new.items()}
    return new | {keyword: None for keyword in _NEVER_ZERO if new.get(keyword) == 0}


def _from_synonyms(keywords: Keywords) -> Keywords:
    """Return the standard keywords that have no value, but that others tell."""
    found: Keywords = {name: _number_of(keywords, name) for name in _SYNONYMS}
    found["IMAGETYP"] = frame_type_of(keywords)
    found["SWCREATE"] = program_name(keywords)
    both_axes = str(keywords.get("BINNING") or keywords.get("CCDSUM")).strip()
    if binning := _BINNING.fullmatch(both_axes):
        found["XBINNING"] = int(binning[1])
        found["YBINNING"] = int(binning[2] or binning[1])
    return {
        name: value
        for name, value in found.items()
        if value not in (None, "") and keywords.get(name) in (None, "")
    }


def _dates(keywords: Keywords) -> Keywords:
    new: Keywords = {}
    if moment := start_of_exposure(keywords):
        new["DATE-OBS"] = moment.isoformat()
    for name in ("DATE-BEG", "DATE-AVG", "DATE-END"):
        text = str(keywords.get(name))
        if not _FITS_DATE.fullmatch(text) and (moment := parse_iso(text)):
            new[name] = moment.isoformat()
    return new


def _target(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    with suppress(FormatError):  # to_standard warns of it
        if target := position.target_of(keywords, comments):
            hours, degrees = target
            return {"OBJCTRA": format_angle(hours, signed=False), "OBJCTDEC": degrees}
    if position.is_unset(keywords, "OBJCTRA", "OBJCTDEC"):
        return {"OBJCTRA": "", "OBJCTDEC": ""}
    return {}


def _site(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    new: Keywords = {}
    name = position.first_of(keywords, position.LATITUDES)
    if name and (latitude := parse_angle(keywords[name])) is not None:
        new["SITELAT"] = latitude
    with suppress(FormatError):  # to_standard warns of it
        if (longitude := position.longitude_of(keywords, comments)) is not None:
            new["SITELONG"] = longitude
            lacks_east = position.east_longitude(keywords) is None
            if position.counts_westwards(keywords, comments) and lacks_east:
                # This shows that SITELONG has been turned, so that it is only once.
                new["LONG-OBS"] = round(longitude, 7)
    return new
