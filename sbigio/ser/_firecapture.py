"""The dates and times in FireCapture's log, with its line for each frame."""

import re
from datetime import date

import numpy as np

from sbigio._base.errors import warn
from sbigio._fitstools.dates import full_year
from sbigio.ser._times import DAY, HOUR, SECOND, valid_ticks

_CLOCK = r"(\d\d):?(\d\d):?(\d\d)(?:[.,](\d+))?"
#: The groups are the number (from 1), "UT" if it is there, the date and the clock.
FRAME_LINE = re.compile(
    r"^[ \t]*Frame[ \t]+(\d{1,9}):[ \t]*(UTC?)?[ \t]*(\d{6})[ \t]+([\d:.,]{6,20})",
    re.ASCII | re.IGNORECASE | re.MULTILINE,
)
#: The orders of a six-digit date; FireCapture's default first.
_DATE_FORMS = ("ddMMyy", "yyMMdd", "MMddyy")


def clock_ticks(text: str) -> int | None:
    """Return the time since midnight."""
    match = re.fullmatch(_CLOCK, text, re.ASCII)
    if not match:
        return None
    hours, minutes, seconds = map(int, match.groups()[:3])
    if hours > 23 or minutes > 59 or seconds > 60:
        return None
    fraction = int((match[4] or "")[:7].ljust(7, "0"))
    return (hours * 3600 + minutes * 60 + seconds) * SECOND + fraction


def _midnight(text: str, form: str) -> int:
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


def zone(values: dict[str, str]) -> int:
    """Return how far the log's local time is ahead of UT; 0 if it does not tell."""
    local = clock_ticks(values.get("start", ""))
    universal = clock_ticks(values.get("start(ut)", ""))
    if local is None or universal is None:
        return 0
    # LT ignores summer time, but it does tell UT+13 from UT-11.
    stated = re.search(r"[-+]\d\d?", values.get("lt", ""))
    about = int(stated[0]) * HOUR if stated else HOUR
    return (local - universal - about + DAY // 2) % DAY + about - DAY // 2


def start(values: dict[str, str]) -> int:
    """Return the UTC ticks of Start(UT), or 0. Date is that of the local Start."""
    midnight = _midnight(values.get("date", ""), date_form(values))
    universal = clock_ticks(values.get("start(ut)", ""))
    if not midnight or universal is None:
        return 0
    ahead = zone(values)
    return midnight + (universal + ahead) % DAY - ahead


def frame_times(
    text: str, values: dict[str, str], count: int, utc_start: int
) -> np.ndarray:
    """Return the UTC ticks of ``count`` frames; 0 for those that have no line.

    ``utc_start`` is when the capture began, or 0 if that is not known.
    """
    lines = [line for line in FRAME_LINE.findall(text) if 1 <= int(line[0]) <= count]
    ticks = np.zeros(count, np.int64)
    if not lines:
        return ticks
    _, is_universal, first_date, _ = lines[0]
    form = _form_of_frame_dates(first_date, values, utc_start)
    midnights = {day: _midnight(day, form) for day in {line[2] for line in lines}}
    for number, _, day, clock in lines:
        since_midnight = clock_ticks(clock)
        if midnights[day] and since_midnight is not None:
            ticks[int(number) - 1] = midnights[day] + since_midnight
    known = ticks != 0
    if known.any() and not is_universal:
        ticks[known] -= _zone_of_frame_times(int(ticks[known][0]), utc_start)
    return ticks


def last_frame(text: str) -> int:
    """Return the number of frames that the log knows of."""
    return max((int(line[1]) for line in FRAME_LINE.finditer(text)), default=0)


def _form_of_frame_dates(first: str, values: dict[str, str], utc_start: int) -> str:
    stated = re.sub("[^yMd]", "", date_form(values)).replace("yyyy", "yy")
    forms = [stated, *_DATE_FORMS]
    for form in forms:
        if utc_start and abs(_midnight(first, form) - utc_start) < 2 * DAY:
            return form
    if _midnight(first, stated):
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
