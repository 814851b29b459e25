"""The programs that write camera FITS, and what only their name can tell.

Most of a dialect shows in the header itself, and `dialects` goes by that.
"""

import re
from typing import Literal, NamedTuple

from sbigio._base.text import to_number
from sbigio._fitstools.cards import Meta


class Program(NamedTuple):
    """The habits of one program."""

    #: Found, in any case, in the name that the program gives itself.
    pattern: str
    #: Whether it sets out to follow SBFITSEXT, even where it omits SBSTDVER.
    is_standard: bool = False
    #: Whether its floating-point pixels are adu. A stacker's may be scaled.
    floats_are_adu: bool = True
    #: Whether it had the keywords and inches of CCDOPS 3 before the standard.
    had_old_units: bool = False
    #: The unit of an RA that is a bare number, unless the card's comment names one.
    ra_unit: Literal["degrees", "hours"] | None = None
    #: Whether SITELONG is positive to the west.
    counts_westwards: bool = False
    #: A keyword with the counts to subtract, which it writes in place of PEDESTAL.
    bias_keyword: str = ""
    #: Whether DATE-OBS is known to be the start of the exposure.
    dates_the_start: bool = True


PROGRAMS = (
    Program("CCDOPS", is_standard=True, had_old_units=True),
    Program("WinScan", had_old_units=True),
    Program("CCDSoft", is_standard=True, counts_westwards=True, bias_keyword="BIAS"),
    Program("TheSky", counts_westwards=True),
    Program("sbig-util", counts_westwards=True),
    Program("MaxIm", is_standard=True),
    Program("Astro Photography Tool"),
    Program("AudeLA"),
    Program("Dwarf", ra_unit="hours"),
    Program(r"\bINDI\b", ra_unit="degrees"),
    Program(r"\bN\.?I\.?N\.?A\b", ra_unit="degrees"),
    Program("PHD2"),
    Program(r"\bPrism\b"),
    Program("Seestar", ra_unit="degrees", dates_the_start=False),
    Program(r"Sequence Generator|\bSGP", ra_unit="degrees"),
    Program("SharpCap", ra_unit="degrees"),
    Program("Astro Pixel Processor", floats_are_adu=False),
    Program("PixInsight", floats_are_adu=False, ra_unit="degrees"),
    Program("Siril", floats_are_adu=False, ra_unit="degrees"),
)
_UNKNOWN = Program("", floats_are_adu=False)

_NAME_KEYWORDS = ("SWCREATE", "CREATOR", "SOFTWARE", "PROGRAM")
_SIGNATURE = re.compile(r"(?i)(?:generated|created|written) (?:by|with) (.+)")


def program_name(keywords: Meta) -> str:
    """Return the name of the program that made an image, or an empty string."""
    for keyword in _NAME_KEYWORDS:
        name = keywords.get(keyword)
        if name and to_number(name) is None:  # Seestar's PROGRAM is a version
            return str(name)
    # These may as well name an institute or a person, so only known names count.
    signatures = map(_SIGNATURE.search, keywords.get("COMMENT") or ())
    names = [str(keywords.get("ORIGIN")), *(found[1] for found in signatures if found)]
    return next((name.strip() for name in names if program_named(name).pattern), "")


def program_named(name: str) -> Program:
    """Return the row of the table for a name, or else one without habits."""
    known = (row for row in PROGRAMS if re.search(row.pattern, name, re.IGNORECASE))
    return next(known, _UNKNOWN)


def program_of(keywords: Meta) -> Program:
    """Return the habits of the program that made an image."""
    return program_named(program_name(keywords))
