"""All the dates of a header, and how they move when a clock is corrected.

A date keeps the form that it was written in, and gains decimals if it needs them.
Seconds are decimals, so that nothing is rounded. Every day has 86400 of them.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio._header.dates import (
    START_CLOCKS,
    Moment,
    full_year,
    parse_iso,
    start_of_exposure,
)
from sbigio._header.meta import plain_keywords

_DAY = 86400
#: A date that may lack its time of day: the keywords that then have it.
_CLOCKS = {
    "DATE-OBS": (*START_CLOCKS, "UTSTART"),
    "DATE-BEG": ("TIME-BEG",),
    "DATE-END": ("TIME-END", "UT-END", "UTEND"),
    "DATE-LOC": ("TIME-LOC",),
    "TDATEOBS": ("TTIMEOBS",),  # HST's, for the first exposure of a file
}
#: The keywords that hold a date, a time of day or both, as text.
_TEXTS = {
    *_CLOCKS,
    *(clock for clocks in _CLOCKS.values() for clock in clocks),
    *("DATE-AVG", "DATE-MID", "DATE-UTC", "DATE-EXP", "DATE-HP", "DATE_OBS"),
    *("MIDPOINT", "LOCALTIM", "CAMERA-DATE-OBS", "SERSTART"),
}
#: Those that count days: Julian dates of all kinds, and HST's. MJDREF is an origin.
_DAYS = r"[MHB]?JD([-_](?!REF)\w+)?|EXP(START|MID|END)|TEXP(STRT|END)|ROUTTIME"
#: A smaller count stands for none, or is of something else.
_FIRST_DAY = 10_000

_WRITTEN = re.compile(
    r"""(?P<date> \d{4}[-/]\d\d?[-/]\d\d? | \d\d?/\d\d?/(?:\d{4}|\d\d) )?
    (?: (?P<between> [T\s]* )
        (?P<hours>\d\d?) : (?P<minutes>\d\d) (?: : (?P<seconds>\d\d(?:[.,]\d*)?) )?
        (?P<half> \s*[AP]M )?
    )?
    (?P<zone> \s* [A-Z]{0,4} (?:[-+]\d\d(?::?\d\d)?)? )""",
    re.ASCII | re.VERBOSE,
)


def is_date(keyword: str) -> bool:
    """Say whether a keyword may tell when an image was taken."""
    return keyword in _TEXTS or keyword == "DATE" or bool(re.fullmatch(_DAYS, keyword))


def moved(keyword: str, value: Any, seconds: Decimal, keywords: Keywords) -> Any:
    """Return a card's value so much later; the value itself if it is no date.

    ``keywords`` are all of the image's, before any has moved.
    """
    if not seconds or value in (None, "", "N/A") or not is_date(keyword):
        return value
    if keyword == "DATE":
        return _moved_file_date(value, seconds, keywords)
    if keyword not in _TEXTS and (days := to_number(value)) is not None:
        if days < _FIRST_DAY:
            return value
        days = round(days + float(seconds) / _DAY, 11)
        return repr(days) if isinstance(value, str) else days
    if text := _moved_text(keyword, str(value).strip(), seconds, keywords):
        return text
    warn(f"{keyword} {value!r} is in no known form, so it is not moved; set it too")
    return value


def move_dates(
    header: fits.Header,
    seconds: Decimal,
    keywords: Keywords,
    but: Collection[str] = (),
) -> None:
    """Move the dates of a header, in place. ``keywords`` are as for `moved`."""
    for card in header.cards:
        if is_date(card.keyword) and card.keyword not in but:
            value = plain_keywords(fits.Header([card]))[card.keyword]
            if (new := moved(card.keyword, value, seconds, keywords)) != value:
                card.value = new


def has_date(keywords: Keywords) -> bool:
    """Say whether a header tells when its image was taken."""
    return any(is_date(key) and key != "DATE" and keywords[key] for key in keywords)


def later_date(text: str, seconds: Decimal) -> str | None:
    """Move an ISO date and time that is in no header; None if the text is not one."""
    moment = parse_iso(text)
    return _moved_text("", text, seconds, {}) if moment and moment.has_clock else None


def sets_start(given: Collection[str]) -> bool:
    """Say whether some keywords may give an exposure another start."""
    return any(keyword in given for keyword in ("DATE-OBS", *START_CLOCKS))


def step_to(given: Keywords, keywords: Keywords) -> Decimal:
    """Return the seconds by which some cards move a header's start; 0 if unknown."""
    old, new = _start(keywords), _start(keywords | given)
    if old is None or new is None:
        return Decimal(0)
    if not (old.has_clock and new.has_clock):
        return Decimal(_DAY * (new.time.date() - old.time.date()).days)
    whole = (new.time - old.time) // timedelta(seconds=1)
    fractions = Decimal(f"0.{new.fraction}") - Decimal(f"0.{old.fraction}")
    return whole + fractions


def _start(keywords: Keywords) -> Moment | None:
    with collect_warnings():  # those who use the date say what is wrong with it
        return start_of_exposure(keywords) or parse_iso(keywords.get("DATE-BEG"))


def _moved_file_date(value: Any, seconds: Decimal, keywords: Keywords) -> Any:
    """Leave DATE, which is when the file was written, unless it repeats the start's.

    ACP does that, in the old form.
    """
    start = _start(keywords)
    if start is None or value != f"{start.time:%d/%m/%y}":
        return value
    return f"{start.after(float(seconds)).time:%d/%m/%y}"


def _moved_text(
    keyword: str, text: str, seconds: Decimal, keywords: Keywords
) -> str | None:
    """Move a date, a time of day or both; return None if the text is none of them."""
    found = _WRITTEN.fullmatch(text)
    if not found or not (found["date"] or found["hours"]):
        return None
    clock = ""
    if found["hours"]:
        days, time = _on_the_clock(_time_of_day(found) + seconds)
        clock = found["between"] + _as_clock(time, found)
    else:
        days = _days_passed(keyword, seconds, keywords)
    day = found["date"] or ""
    if day and days:
        day = _moved_day(keyword, day, days, keywords)
    return None if day is None else day + clock + found["zone"]


def _time_of_day(found: re.Match[str]) -> Decimal:
    hours = int(found["hours"])
    if found["half"]:
        hours = hours % 12 + (12 if "P" in found["half"] else 0)
    seconds = Decimal((found["seconds"] or "0").replace(",", "."))
    return 3600 * hours + 60 * int(found["minutes"]) + seconds


def _on_the_clock(seconds: Decimal) -> tuple[int, Decimal]:
    """Split seconds since some midnight into days and a time of day."""
    days, rest = divmod(seconds, _DAY)  # a Decimal's is towards zero
    return (int(days) - 1, rest + _DAY) if rest < 0 else (int(days), abs(rest))


def _as_clock(time: Decimal, like: re.Match[str]) -> str:
    hours, minutes, seconds = int(time // 3600), int(time // 60 % 60), time % 60
    half = like["half"] or ""
    if half:
        half = half[:-2] + ("AM" if hours < 12 else "PM")
        hours = hours % 12 or 12
    written = (like["seconds"] or "").replace(",", ".")
    needed = f"{seconds.normalize():f}"
    decimals = max(len(each.partition(".")[2]) for each in (written, needed))
    width = 3 + decimals if decimals else 2
    end = f":{seconds:0{width}.{decimals}f}" if written or seconds else ""
    return f"{hours:02}:{minutes:02}{end}{half}"


def _days_passed(keyword: str, seconds: Decimal, keywords: Keywords) -> int:
    """Return by how much a date moves whose time of day is in another card."""
    for name in _CLOCKS.get(keyword, ()):
        found = _WRITTEN.fullmatch(str(keywords.get(name)).strip())
        if found and found["hours"]:
            return _on_the_clock(_time_of_day(found) + seconds)[0]
    days = round(seconds / _DAY)
    if seconds != days * _DAY:
        warn(f"{keyword} has no time of day, so it is moved by {days} days")
    return days


def _moved_day(keyword: str, text: str, days: int, keywords: Keywords) -> str | None:
    readings = _readings(text)
    if len(readings) > 1 and (start := _start(keywords)):
        near = [day for day in readings if abs(day - start.time.date()).days <= 1]
        readings = {day: readings[day] for day in near} or readings
    if len(readings) > 1:
        raise FormatError(
            f"{keyword} {text!r} could have the day or the month first, so it cannot "
            f"move to another day; first set {keyword} as YYYY-MM-DD"
        )
    if not readings:
        return None
    ((day, form),) = readings.items()
    return (day + timedelta(days)).strftime(form)


def _readings(text: str) -> dict[date, str]:
    """Return each day that a text may stand for, with the form that it then has."""
    first, second, third = re.split("[-/]", text)
    if len(first) == 4:
        forms = {f"%Y{text[4]}%m{text[4]}%d": (int(first), int(second), int(third))}
    else:
        year, as_year = full_year(int(third), 50), "%Y" if len(third) == 4 else "%y"
        forms = {
            f"%m/%d/{as_year}": (year, int(first), int(second)),
            f"%d/%m/{as_year}": (year, int(second), int(first)),  # as FITS had it
        }
    readings = {}
    for form, numbers in forms.items():
        with suppress(ValueError):
            readings[date(*numbers)] = form
    return readings
