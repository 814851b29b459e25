"""Bring the headers of other programs to the standard."""

import re

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Keywords
from sbigio._fitstools.dates import start_of_exposure
from sbigio._fitstools.old_ccdops import from_old_ccdops, is_old_ccdops
from sbigio._fitstools.programs import program_of
from sbigio._fitstools.standard import BIAS, STANDARD_VERSION, to_standard

#: The card for a pedestal that has been applied, where PEDESTAL = 0 cannot say so.
PEDESTAL_APPLIED = "PEDADDED"

#: The keywords that a dialect may have in another unit, or with another sign.
CONVERTED_IN_PLACE = ("FOCALLEN", "PEDESTAL", "SITELONG")

_EXPOSURES = ("EXPTIME", "EXPOSURE", "EXP", "EXP_TIME")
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
    numbers = (to_number(keywords.get(keyword)) for keyword in _EXPOSURES)
    return next((number for number in numbers if number is not None), None)


def pedestal_of(keywords: Keywords) -> float | None:
    """Return what must be added to the pixels so that zero means no light."""
    if keywords.get("PEDESTAL") in (None, ""):
        bias = to_number(keywords.get(program_of(keywords).bias_keyword))
        return None if bias is None else -bias
    pedestal = to_number(keywords["PEDESTAL"])
    if pedestal is None or PEDESTAL_APPLIED in keywords:
        return pedestal
    return pedestal - BIAS if is_old_ccdops(keywords) else pedestal


def standard_keywords(keywords: Keywords) -> Keywords:
    """Return the keywords of any dialect in the standard's names, units and forms."""
    new = dict(keywords)
    if is_old_ccdops(keywords):
        new |= from_old_ccdops(keywords)
    if (pedestal := pedestal_of(keywords)) is not None:
        new["PEDESTAL"] = pedestal
    if new.get("EXPTIME") is None:
        new["EXPTIME"] = exposure_of(new)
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
    if doubt := longitude_doubt(keywords):
        warn(f"{doubt}; it keeps its sign")
    return new


def longitude_doubt(keywords: Keywords) -> str | None:
    """Say why SITELONG may count westwards, if its program is known to do that."""
    software = str(keywords.get("SWCREATE"))
    if keywords.get("SITELONG") and re.search("ccdsoft|sbig-util", software.lower()):
        return f"SITELONG may be positive to the west, as {software} writes it"
    return None
