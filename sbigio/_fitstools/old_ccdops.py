"""The keywords and units that CCDOPS and its kin had before the standard."""

import re

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Keywords, Meta
from sbigio._fitstools.history import history_texts
from sbigio._fitstools.programs import program_named, program_of
from sbigio._fitstools.standard import MM_PER_INCH, diameter, to_standard

#: Standard keyword: (old keyword, factor).
_OLD_KEYWORDS = {
    "FOCALLEN": ("FOCALLEN", MM_PER_INCH),
    "APTAREA": ("APERTURE", MM_PER_INCH**2),
    "XPIXSZ": ("PIXWIDTH", 1000),
    "YPIXSZ": ("PIXHEIGH", 1000),
    "CCD-TEMP": ("TEMPERAT", 1),
    "EGAIN": ("EPERADU", 1),
    "CBLACK": ("BACKGRND", 1),
    "DATAMAX": ("SATURATE", 1),
}
_TELLTALES = {"PIXWIDTH", "EPERADU"}
_LONGEST_FOCUS = 10_000  # mm


def is_old_ccdops(keywords: Meta) -> bool:
    """Say whether a header is as CCDOPS wrote them before there was a standard."""
    if keywords.get("SBSTDVER"):
        return False
    if program_named(str(keywords.get("ORIGIN"))).had_old_units:
        return True
    found = _TELLTALES.intersection(keywords)
    return found == _TELLTALES or (bool(found) and program_of(keywords).had_old_units)


def from_old_ccdops(keywords: Keywords) -> Keywords:
    """Return the standard keywords that the old ones amount to, but for PEDESTAL."""
    new: Keywords = {"SWCREATE": keywords.get("SWCREATE") or keywords.get("ORIGIN")}
    for name, (old, factor) in _OLD_KEYWORDS.items():
        if (number := to_number(keywords.get(old))) is not None:
            new[name] = round(number * factor, 6)
    if new.get("FOCALLEN", 0) > _LONGEST_FOCUS:
        warn(f"FOCALLEN = {keywords['FOCALLEN']} may be in mm already, so it is left")
        del new["FOCALLEN"]
    new["APTDIA"] = diameter(new.get("APTAREA"))
    if "CBLACK" in new and (span := to_number(keywords.get("RANGE"))) is not None:
        new["CWHITE"] = new["CBLACK"] + span
    new["HISTORY"] = [
        text
        for line in keywords.get("HISTORY", [])
        for text in _old_history(line.strip())
    ]
    # A keyword that old CCDOPS never wrote has been added since, and wins.
    added = {key for key in keywords if keywords[key] is not None}
    added -= {"FOCALLEN", "HISTORY"}
    return {
        key: to_standard(key, value)
        for key, value in new.items()
        if value is not None and key not in added
    }


def _old_history(line: str) -> list[str]:
    letters = re.fullmatch(r"([0@-~]+)\s*/\s*IMAGE MOD.*|([0@-~])", line)
    return history_texts(letters[1] or letters[2]) if letters else [line]
