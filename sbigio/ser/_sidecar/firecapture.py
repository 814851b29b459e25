"""The dates and times in FireCapture's log, with its line for each frame."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sbigio._base.errors import warn
from sbigio._header.dates import full_year
from sbigio.ser._times import (
    DAY,
    HOUR,
    SECOND,
    first_known,
    isoformat,
    shift_known,
    valid_ticks,
)

_CLOCK = r"(\d\d)[:_]?(\d\d)[:_]?(\d\d)(?:[.,](\d+))?"
_HALF_OF_DAY = r"(?i) ?([AP])M"
#: The groups are the number (from 1), "UT" if it is there, the date and the clock,
#: which is empty if it is garbled.
FRAME_LINE = re.compile(
    r"^[ \t]*Frame[ \t]+(\d{1,9}):[ \t]*(UTC?)?[ \t]*(\d{6})[ \t]+"
    r"(?:(\d\d:?\d\d:?\d\d(?:[.,]\d+)?)(?![\d:.,])|[\d:.,]{6})",
    re.ASCII | re.IGNORECASE | re.MULTILINE,
)
#: The orders of a six-digit date; FireCapture's default first.
_DATE_FORMS = ("ddMMyy", "yyMMdd", "MMddyy")


class FrameLines(NamedTuple):
    """A log's lines for the frames, as columns."""

    #: From 1.
    numbers: np.ndarray
    #: The six digits as a number, in whatever order they are.
    dates: np.ndarray
    #: The ticks since midnight; -1 where they are garbled.
    clocks: np.ndarray
    are_universal: bool


def _clock_ticks(text: str) -> int | None:
    """Return the time since midnight."""
    match = re.fullmatch(_CLOCK, text, re.ASCII)
    if not match:
        return None
    hours, minutes, seconds = map(int, match.groups()[:3])
    if hours > 23 or minutes > 59 or seconds > 60:
        return None
    fraction = int((match[4] or "")[:7].ljust(7, "0"))
    return (hours * 3600 + minutes * 60 + seconds) * SECOND + fraction


def has_twelve_hours(values: dict[str, str]) -> bool:
    """Say whether the log's Time_format is one such as KKmmss."""
    return values.get("time_format", "").startswith(("K", "h"))


def time_of_day(values: dict[str, str], key: str) -> int | None:
    """Return the ticks since midnight of a line such as Start, if it tells them."""
    text = values.get(key, "")
    ticks = _clock_ticks(re.sub(_HALF_OF_DAY, "", text))
    if ticks is None:
        return None
    if half := re.search(_HALF_OF_DAY, text):
        return ticks % (12 * HOUR) + (12 * HOUR if half[1] in "Pp" else 0)
    return None if has_twelve_hours(values) and ticks < 13 * HOUR else ticks


def midnight(text: str, form: str) -> int:
    """Return the ticks of a date in a form such as ddMMyy, or 0."""
    if len(text) != len(form):
        return 0
    year, month, day = (
        "".join(digit for digit, code in zip(text, form, strict=True) if code == field)
        for field in "yMd"
    )
    try:
        days = date(full_year(int(year), 70), int(month), int(day)).toordinal() - 1
    except (OverflowError, ValueError):
        return 0
    return valid_ticks(days * DAY)


def date_form(values: dict[str, str]) -> str:
    """Return the form of the log's Date; empty if its order is not certain."""
    if re.fullmatch(r"\d\d\.\d\d\.\d{4}", values.get("date", "")):
        return "dd.MM.yyyy"
    return values.get("date_format", "")


def zone(values: dict[str, str]) -> int | None:
    """Return how far the log's local time is ahead of UT, if it tells."""
    local = time_of_day(values, "start")
    universal = time_of_day(values, "start(ut)")
    if local is None or universal is None:
        return None
    # LT ignores summer time, but it does tell UT+13 from UT-11.
    stated = re.search(r"[-+]\d\d?", values.get("lt", ""))
    about = int(stated[0]) * HOUR if stated else HOUR
    return (local - universal - about + DAY // 2) % DAY + about - DAY // 2


def start(values: dict[str, str]) -> int:
    """Return the UTC ticks of Start(UT), or 0. Date is that of the local Start."""
    day = midnight(values.get("date", ""), date_form(values))
    universal = time_of_day(values, "start(ut)")
    if not day or universal is None:
        return 0
    ahead = zone(values) or 0
    return day + (universal + ahead) % DAY - ahead


@lru_cache(maxsize=1)  # a video is often opened again for each of its frames
def frame_lines(text: str) -> FrameLines:
    """Read a log's lines for the frames, of which there may be a million."""
    lines = FRAME_LINE.findall(text)
    clocks = [line[3] for line in lines]
    # An interrupted log can end inside a time, which would still look like one.
    ends_short = len(clocks) > 1 and len(clocks[-1]) < len(clocks[-2])
    if ends_short and text.rstrip("\0").endswith(clocks[-1]):
        clocks[-1] = ""
    return FrameLines(
        numbers=np.array([line[0] for line in lines], np.int64),
        dates=np.array([line[2] for line in lines], np.int64),
        clocks=_many_clock_ticks(clocks),
        are_universal=bool(lines and lines[0][1]),
    )


def _many_clock_ticks(clocks: list[str]) -> np.ndarray:
    """Do as `_clock_ticks` does for each; -1 for one that is empty or no time."""
    joined = " ".join(clock or "999999" for clock in clocks)
    numbers = np.array(joined.replace(":", "").replace(",", ".").split(), float)
    digits, fractions = np.divmod(np.rint(numbers * SECOND).astype(np.int64), SECOND)
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    ticks = (hours * 3600 + minutes * 60 + seconds) * SECOND + fractions
    return np.where((hours < 24) & (minutes < 60) & (seconds <= 60), ticks, -1)


def frame_times(
    lines: FrameLines, values: dict[str, str], count: int, utc_start: int
) -> np.ndarray:
    """Return the UTC ticks of ``count`` frames; 0 for those that have no line.

    ``utc_start`` is when the capture began, or 0 if that is not known.
    """
    ticks = np.zeros(count, np.int64)
    usable = (lines.numbers >= 1) & (lines.numbers <= count) & (lines.clocks >= 0)
    if not usable.any():
        return ticks
    dates = lines.dates[usable]
    form = form_of_frame_dates(f"{dates[0]:06}", values, utc_start)
    days, day_of_line = np.unique(dates, return_inverse=True)
    midnights = np.array([midnight(f"{day:06}", form) for day in days])[day_of_line]
    times = np.where(midnights != 0, midnights + lines.clocks[usable], 0)
    ticks[lines.numbers[usable] - 1] = times
    first = first_known(ticks)
    if first and not lines.are_universal:
        return shift_known(ticks, -_zone_of_frame_times(first, utc_start))
    if first and utc_start and abs(first - utc_start) > DAY // 2:
        warn(
            f"the log dates its first frame {isoformat(first)}, but the capture began "
            f"at {isoformat(utc_start)}; check the dates in the log"
        )
    return ticks


def form_of_frame_dates(first: str, values: dict[str, str], utc_start: int) -> str:
    """Return the order of the six digits, from those of the first frame."""
    stated = re.sub("[^yMd]", "", date_form(values)).replace("yyyy", "yy")
    forms = [stated, *_DATE_FORMS]
    for form in forms:
        if utc_start and abs(midnight(first, form) - utc_start) < 2 * DAY:
            return form
    if midnight(first, stated):
        return stated
    usual = _DATE_FORMS[0]
    warn(
        f"the log does not give the order of the frames' date {first}, so it is taken "
        f"as {usual}; add a line such as Date_format={usual} to the log"
    )
    return usual


def _zone_of_frame_times(first: int, utc_start: int) -> int:
    """Return how far ahead of UTC the times are that are not marked UT."""
    quarter = HOUR // 4
    ahead = round((first - utc_start) / quarter) * quarter
    if abs(ahead) > 14 * HOUR:
        warn("the log's times of the frames are not marked UT, so they may be local")
        return 0
    if ahead:
        warn(
            f"the log's times of the frames are local, UTC{ahead / HOUR:+g} h, and "
            "are corrected"
        )
    return ahead
