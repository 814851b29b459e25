"""Bring the headers of other programs to the standard."""

import re

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Keywords
from sbigio._fitstools.dates import start_of_exposure
from sbigio._fitstools.history import history_texts
from sbigio._fitstools.standard import (
    BIAS,
    MM_PER_INCH,
    STANDARD_VERSION,
    diameter,
    to_standard,
)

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
_LONGEST_FOCUS = 10_000  # mm
_NEVER_ZERO = ("FOCALLEN", "APTDIA", "APTAREA", "XPIXSZ", "YPIXSZ", "EGAIN")


def is_old_ccdops(keywords: Keywords) -> bool:
    """Say whether CCDOPS wrote a header before there was a standard."""
    return not keywords.get("SBSTDVER") and (
        "CCDOPS" in str(keywords.get("ORIGIN")).upper()
        or {"PIXWIDTH", "EPERADU"} <= keywords.keys()
    )


def is_amateur(keywords: Keywords) -> bool:
    """Say whether a header is SBFITSEXT or a dialect of it, and so in adu."""
    if keywords.get("SBSTDVER") or is_old_ccdops(keywords):
        return True
    software = str(keywords.get("SWCREATE")).upper()
    return re.search("CCDOPS|CCDSOFT|MAXIM", software) is not None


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


def standard_keywords(keywords: Keywords) -> Keywords:
    """Return the keywords of any dialect in the standard's names, units and forms."""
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
