"""Where the telescope pointed and where it stood, in any dialect."""

import re
from collections.abc import Mapping

from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio._fitstools.angles import parse_angle
from sbigio._fitstools.cards import Keywords
from sbigio._fitstools.programs import program_of

#: In the order of preference.
LATITUDES = ("SITELAT", "OBSGEO-B", "LAT-OBS")
#: The longitudes that always count eastwards, and those that go by the program.
EAST_LONGITUDES = ("OBSGEO-L", "LONG-OBS")
SITE_LONGITUDES = ("SITELONG", "SITELON")
#: Longitudes that differ by less than this many degrees are of the same place.
SAME_PLACE = 0.1

_HOURS = re.compile(r"(?i)\[h\]|\(h\)|\bhours?\b|\bhrs?\b|\bhms\b")
_DEGREES = re.compile(r"(?i)\bdeg")
_WESTWARDS = re.compile(r"(?i)\+ ?W(est)?\b|west\W+(is )?positive|positive\D{1,8}west")


def first_of(keywords: Keywords, names: tuple[str, ...]) -> str | None:
    """Return the first of these keywords that has a value."""
    return next((name for name in names if keywords.get(name) not in (None, "")), None)


def angle_of(keywords: Keywords, name: str, largest: float) -> float:
    """Return a keyword's angle in degrees; raise a FormatError if it is none."""
    angle = parse_angle(keywords[name])
    if angle is None or abs(angle) > largest:
        raise _no_angle(keywords, name, largest)
    return angle


def _no_angle(keywords: Keywords, name: str, largest: float) -> FormatError:
    return FormatError(
        f"{name} = {keywords[name]!r} is no angle up to {largest}; write it as "
        "'SDD MM SS.SSS'"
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
        if target := _pair(keywords, comments, "OBJCTRA", "OBJCTDEC"):
            return target
    except FormatError as error:
        fault = error
    try:
        if target := _pair(keywords, comments, "RA", "DEC"):
            return target
    except FormatError as error:
        warn(f"{error}; the target is taken as unknown")
    if fault:
        raise fault
    return None


def _pair(
    keywords: Keywords, comments: Mapping[str, str], ra: str, dec: str
) -> tuple[float, float] | None:
    if keywords.get(ra) in (None, "") or keywords.get(dec) in (None, ""):
        return None
    if is_unset(keywords, ra, dec):
        return None
    return _hours(keywords, ra, comments.get(ra, "")), angle_of(keywords, dec, 90)


def is_unset(keywords: Keywords, *names: str) -> bool:
    """Say whether angles are all exactly zero, which programs write for none."""
    return all(parse_angle(keywords.get(name)) == 0 for name in names)


def _hours(keywords: Keywords, name: str, comment: str) -> float:
    number = to_number(keywords[name])
    if number is None:
        hours = parse_angle(keywords[name], hours=True)
        if hours is None or abs(hours) > 24:
            raise _no_angle(keywords, name, 24)
        return hours
    if abs(number) > 360:
        raise _no_angle(keywords, name, 360)
    if abs(number) > 24 or number == 0 or _DEGREES.search(comment):
        unit: str | None = "degrees"
    elif _HOURS.search(comment):
        unit = "hours"
    else:
        unit = program_of(keywords).ra_unit if name == "RA" else None
    if unit is None:
        raise FormatError(
            f"{name} = {keywords[name]} could be hours or degrees; write it as "
            "'HH MM SS.SSS'"
        )
    return (number if unit == "hours" else number / 15) % 24


def counts_westwards(keywords: Keywords, comments: Mapping[str, str]) -> bool:
    """Say whether a header's program writes SITELONG positive to the west."""
    says_so = _WESTWARDS.search(comments.get("SITELONG", "")) is not None
    return says_so or program_of(keywords).counts_westwards


def longitude_of(keywords: Keywords, comments: Mapping[str, str]) -> float | None:
    """Return the site's longitude in degrees east.

    The sign of SITELONG is settled by a keyword that always counts eastwards, or
    else by a letter E or W in it, or else by the program.
    """
    name = first_of(keywords, SITE_LONGITUDES)
    east = east_longitude(keywords)
    if name is None:
        return east
    longitude = angle_of(keywords, name, 360)
    westwards = counts_westwards(keywords, comments)
    if east is None:
        text = keywords[name]
        has_letter = to_number(text) is None and re.search("[EW]", text)
        return -longitude if westwards and not has_letter else longitude
    nearer = min(longitude, -longitude, key=lambda each: distance(each, east))
    return nearer if westwards or distance(nearer, east) < SAME_PLACE else longitude


def east_longitude(keywords: Keywords) -> float | None:
    """Return the longitude from a keyword that always counts eastwards."""
    angles = (parse_angle(keywords.get(name)) for name in EAST_LONGITUDES)
    return next((angle for angle in angles if angle is not None), None)


def distance(first: float, second: float) -> float:
    """Return the degrees between two longitudes, the shorter way round."""
    return abs((first - second + 180) % 360 - 180)
