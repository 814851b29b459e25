"""The headers of other programs, and how they are brought to the standard.

Most of a dialect shows in the header itself. The rest goes by the program's name,
in the table below. `standard_keywords` translates a whole header; the other public
functions each read one thing, such as the exposure or the site, in any dialect.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, NamedTuple

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import parse_iso, start_of_exposure
from sbigio._header.standard import (
    BIAS,
    MM_PER_INCH,
    STANDARD_VERSION,
    diameter,
    format_angle,
    frame_type,
    history_texts,
    parse_angle,
    to_standard,
)

#: Where programs say how many exposures went into an image.
COUNTS = ("NCOMBINE", "STACKCNT", "SNAPSHOT")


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


_PROGRAMS = (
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
_OTHER_PROGRAM = Program("", floats_are_adu=False)

_NAME_KEYWORDS = ("SWCREATE", "CREATOR", "SOFTWARE", "PROGRAM")
_SIGNATURE = re.compile(r"(?i)(?:generated|created|written) (?:by|with) (.+)")

#: In the order of preference.
LATITUDES = ("SITELAT", "OBSGEO-B", "LAT-OBS", "LATITUDE")
#: The longitudes that always count eastwards, and those that go by the program.
EAST_LONGITUDES = ("OBSGEO-L", "LONG-OBS")
_SITE_LONGITUDES = ("SITELONG", "SITELON")
#: Longitudes that differ by less than this many degrees are of the same place.
SAME_PLACE = 0.1

#: What a card's comment may say of its unit or its sign.
_HOURS = r"(?i)\[h\]|\(h\)|\bhours?\b|\bhrs?\b|\bhms\b"
_DEGREES = r"(?i)\bdeg"
_WESTWARDS = r"(?i)\+ ?W(est)?\b|west\W+(is )?positive|positive\D{1,8}west"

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
_ONLY_IN_OLD_CCDOPS = {"PIXWIDTH", "EPERADU"}
_LONGEST_FOCUS = 10_000  # mm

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
_FRAME_TYPE_KEYWORDS = ("IMAGETYP", "FRAME", "FRAMETYP", "CALFRAME", "OBSTYPE")
#: PixInsight's PEDESTAL is what it has added, and its comment says so.
_ALREADY_ADDED = r"(?i)(?<!be )\badded\b"
_BINNING = r"(?a)([1-9]\d?)(?:\s*[*xX ]\s*([1-9]\d?))?"
_FITS_DATE = r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?"
_NEVER_ZERO = ("FOCALLEN", "APTDIA", "APTAREA", "XPIXSZ", "YPIXSZ", "EGAIN")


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
        new |= _from_old_ccdops(keywords)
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
    if binning := re.fullmatch(_BINNING, both_axes):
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
        if not re.fullmatch(_FITS_DATE, text) and (moment := parse_iso(text)):
            new[name] = moment.isoformat()
    return new


def _target(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    with suppress(FormatError):  # to_standard warns of it
        if target := target_of(keywords, comments):
            hours, degrees = target
            return {"OBJCTRA": format_angle(hours, signed=False), "OBJCTDEC": degrees}
    if _is_unset(keywords, "OBJCTRA", "OBJCTDEC"):
        return {"OBJCTRA": "", "OBJCTDEC": ""}
    return {}


def _site(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    new: Keywords = {}
    name = first_of(keywords, LATITUDES)
    if name and (latitude := parse_angle(keywords[name])) is not None:
        new["SITELAT"] = latitude
    with suppress(FormatError):  # to_standard warns of it
        if (longitude := longitude_of(keywords, comments)) is not None:
            new["SITELONG"] = longitude
            lacks_east = east_longitude(keywords) is None
            if counts_westwards(keywords, comments) and lacks_east:
                # This shows that SITELONG has been turned, so that it is only once.
                new["LONG-OBS"] = round(longitude, 7)
    return new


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
    name = first_of(keywords, _FRAME_TYPE_KEYWORDS)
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
    if comments and re.search(_ALREADY_ADDED, comments.get("PEDESTAL", "")):
        return -abs(pedestal)
    return pedestal - BIAS if is_old_ccdops(keywords) else pedestal


def program_of(keywords: Meta) -> Program:
    """Return the habits of the program that made an image."""
    return _program_named(program_name(keywords))


def program_name(keywords: Meta) -> str:
    """Return the name of the program that made an image, or an empty string."""
    for keyword in _NAME_KEYWORDS:
        name = keywords.get(keyword)
        if name and to_number(name) is None:  # Seestar's PROGRAM is a version
            return str(name)
    # These may as well name an institute or a person, so only known names count.
    signatures = map(_SIGNATURE.search, keywords.get("COMMENT") or ())
    names = [str(keywords.get("ORIGIN")), *(found[1] for found in signatures if found)]
    return next((name.strip() for name in names if _program_named(name).pattern), "")


def _program_named(name: str) -> Program:
    """Return the row of the table for a name, or else one without habits."""
    known = (row for row in _PROGRAMS if re.search(row.pattern, name, re.IGNORECASE))
    return next(known, _OTHER_PROGRAM)


def first_of(keywords: Keywords, names: tuple[str, ...]) -> str | None:
    """Return the first of these keywords that has a value."""
    return next((name for name in names if keywords.get(name) not in (None, "")), None)


def angle_of(keywords: Keywords, name: str, largest: float) -> float:
    """Return a keyword's angle in degrees; raise a FormatError if it is none."""
    angle = parse_angle(keywords[name])
    if angle is None or abs(angle) > largest:
        raise _no_angle(keywords, name, largest)
    return angle


def _no_angle(
    keywords: Keywords, name: str, largest: float, form: str = "SDD MM SS.SSS"
) -> FormatError:
    return FormatError(
        f"{name} = {keywords[name]!r} is no angle up to {largest}; write it as '{form}'"
    )


def target_of(
    keywords: Keywords, comments: Mapping[str, str]
) -> tuple[float, float] | None:
    """Return the right ascension in hours and the declination in degrees.

    They are for the header's own equinox. RA and DEC stand in for OBJCTRA and
    OBJCTDEC; a fault in those is a FormatError only if they cannot.
    """
    fault = None
    try:
        if target := _target_in(keywords, comments, "OBJCTRA", "OBJCTDEC"):
            return target
    except FormatError as error:
        fault = error
    try:
        if target := _target_in(keywords, comments, "RA", "DEC"):
            return target
    except FormatError as error:
        warn(f"{error}; the target is taken as unknown")
    if fault:
        raise fault
    return None


def _target_in(
    keywords: Keywords, comments: Mapping[str, str], ra: str, dec: str
) -> tuple[float, float] | None:
    if keywords.get(ra) in (None, "") or keywords.get(dec) in (None, ""):
        return None
    if _is_unset(keywords, ra, dec):
        return None
    return _hours(keywords, ra, comments.get(ra, "")), angle_of(keywords, dec, 90)


def _is_unset(keywords: Keywords, *names: str) -> bool:
    """Say whether angles are all exactly zero, which programs write for none."""
    return all(parse_angle(keywords.get(name)) == 0 for name in names)


def _hours(keywords: Keywords, name: str, comment: str) -> float:
    number = to_number(keywords[name])
    if number is None:
        hours = parse_angle(keywords[name], hours=True)
        if hours is None or abs(hours) > 24:
            raise _no_angle(keywords, name, 24, "HH MM SS.SSS")
        return hours
    if abs(number) > 360:
        raise _no_angle(keywords, name, 360, "HH MM SS.SSS")
    if abs(number) > 24 or number == 0 or re.search(_DEGREES, comment):
        unit: str | None = "degrees"
    elif re.search(_HOURS, comment):
        unit = "hours"
    else:
        unit = program_of(keywords).ra_unit if name == "RA" else None
    if unit is None:
        raise FormatError(
            f"{name} = {keywords[name]} could be hours or degrees; write it as "
            "'HH MM SS.SSS'"
        )
    return (number if unit == "hours" else number / 15) % 24


def site_longitude_name(keywords: Keywords) -> str | None:
    """Return the keyword that gives a longitude whose sign goes by the program."""
    last_resort = ("LONGITUD",) if east_longitude(keywords) is None else ()
    return first_of(keywords, (*_SITE_LONGITUDES, *last_resort))


def counts_westwards(keywords: Keywords, comments: Mapping[str, str]) -> bool:
    """Say whether a header's program writes SITELONG positive to the west."""
    comment = comments.get(site_longitude_name(keywords) or "SITELONG", "")
    says_so = re.search(_WESTWARDS, comment) is not None
    return says_so or program_of(keywords).counts_westwards


def longitude_of(keywords: Keywords, comments: Mapping[str, str]) -> float | None:
    """Return the site's longitude in degrees east.

    The sign of SITELONG is settled by a keyword that always counts eastwards, or
    else by a letter E or W in it, or else by the program.
    """
    name = site_longitude_name(keywords)
    east = east_longitude(keywords)
    if name is None:
        return east
    longitude = angle_of(keywords, name, 360)
    westwards = counts_westwards(keywords, comments)
    if east is None:
        text = keywords[name]
        has_letter = to_number(text) is None and re.search("[EW]", text)
        return -longitude if westwards and not has_letter else longitude
    nearer = min(longitude, -longitude, key=lambda each: longitude_gap(each, east))
    return (
        nearer if westwards or longitude_gap(nearer, east) < SAME_PLACE else longitude
    )


def east_longitude(keywords: Keywords) -> float | None:
    """Return the longitude from a keyword that always counts eastwards."""
    angles = (parse_angle(keywords.get(name)) for name in EAST_LONGITUDES)
    return next((angle for angle in angles if angle is not None), None)


def longitude_gap(first: float, second: float) -> float:
    """Return the degrees between two longitudes, the shorter way round."""
    return abs((first - second + 180) % 360 - 180)


def is_old_ccdops(keywords: Meta) -> bool:
    """Say whether a header is as CCDOPS wrote them before there was a standard."""
    if keywords.get("SBSTDVER"):
        return False
    if _program_named(str(keywords.get("ORIGIN"))).had_old_units:
        return True
    found = _ONLY_IN_OLD_CCDOPS.intersection(keywords)
    return found == _ONLY_IN_OLD_CCDOPS or (
        bool(found) and program_of(keywords).had_old_units
    )


def _from_old_ccdops(keywords: Keywords) -> Keywords:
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
