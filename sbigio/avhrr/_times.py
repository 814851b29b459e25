"""The times of a pass, as six header words and as cards."""

import re
from datetime import datetime, timedelta

from sbigio._base.errors import warn
from sbigio._header.cards import Keywords
from sbigio._header.dates import full_year, parse_iso, start_of_exposure

_LEAP_SECOND = re.compile(r"(?<=\d:\d\d:)60(\.\d*)?")


def time_from_words(
    year: int, day: int, month_day: int, hour_minute: int, second: int, millisecond: int
) -> datetime | None:
    """Return the time in six words, if they hold one."""
    # A time that is a little odd is still good to the second, or to the minute.
    if second == 60:  # datetime has no leap second
        second, millisecond = 59, 999
    elif second not in range(60):
        second = millisecond = 0
    elif millisecond not in range(1000):
        millisecond = 0
    try:
        clock = *divmod(hour_minute, 100), second, 1000 * millisecond
        if month_day:
            return datetime(full_year(year, 70), *divmod(month_day, 100), *clock)
        new_year = datetime(full_year(year, 70), 1, 1, *clock)
        return new_year + timedelta(day - 1) if 1 <= day <= 366 else None
    except (OverflowError, ValueError):
        return None


def time_words(time: datetime) -> list[int]:
    """Return the six words of a time."""
    month_day = 100 * time.month + time.day
    hour_minute = 100 * time.hour + time.minute
    day = time.timetuple().tm_yday
    return [
        time.year,
        day,
        month_day,
        hour_minute,
        time.second,
        time.microsecond // 1000,
    ]


def time_of(keywords: Keywords, keyword: str) -> datetime | None:
    """Return the time in DATE-OBS or DATE-END; warn if the card holds none."""
    text = _LEAP_SECOND.sub("59.999", str(keywords.get(keyword) or ""))
    if keyword == "DATE-OBS":
        moment = start_of_exposure(keywords | {keyword: text})
    else:
        moment = parse_iso(text)
        if text and moment is None:
            warn(f"{keyword} {text!r} is no date; replace it with YYYY-MM-DDThh:mm:ss")
    if moment is None:
        return None
    return moment.time + timedelta(seconds=float(f"0.{moment.fraction}0"))
