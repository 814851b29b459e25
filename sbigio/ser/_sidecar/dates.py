"""Which lines of a settings file are dates, and how each is written."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from sbigio.ser import _times
from sbigio.ser._sidecar import firecapture

#: How the value of an unknown key begins, if it is a date.
_LIKE_A_DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[./]\d\d?[./]20\d\d(?![.\d])"


class DateLine(NamedTuple):
    """A line that dates the capture."""

    #: "start", "mid" or "end".
    moment: str
    #: Takes UTC ticks, the line's key, and the file's settings as they were. Returns
    #: the new value, or None if there is no telling how to write it.
    write: Callable[[int, str, dict[str, str]], str | None]


def _iso(ticks: int, key: str, values: dict[str, str]) -> str:
    return f"{_times.isoformat(ticks)}Z"


def _julian(ticks: int, key: str, values: dict[str, str]) -> str:
    return decimal(_times.ORIGIN_JD + ticks / _times.DAY, 6, like=values[key])


def _clock(ticks: int, key: str, values: dict[str, str]) -> str | None:
    """Write a time of day to the millisecond, unless the log has a 12-hour clock."""
    if firecapture.has_twelve_hours(values):
        return None
    colon = next((sign for sign in ":_" if sign in values[key]), "")
    return _as_datetime(ticks).strftime(f"%H{colon}%M{colon}%S.%f")[:-3]


def _local_clock(ticks: int, key: str, values: dict[str, str]) -> str | None:
    zone = firecapture.zone(values)
    return None if zone is None else _clock(ticks + zone, key, values)


def _local_date(ticks: int, key: str, values: dict[str, str]) -> str | None:
    form, zone = firecapture.date_form(values), firecapture.zone(values)
    for letters, code in {"yyyy": "%Y", "yy": "%y", "MM": "%m", "dd": "%d"}.items():
        form = form.replace(letters, code)
    if zone is None or not re.fullmatch(r"(%[Yymd][-./_ ]?){3}", form):
        return None
    return _as_datetime(ticks + zone).strftime(form)


def _as_datetime(ticks: int) -> datetime:
    return datetime.min + timedelta(microseconds=ticks // 10)


def decimal(number: float, places: int, like: str) -> str:
    """Write a number, with a decimal comma if the old value has one."""
    return f"{number:.{places}f}".replace(".", "," if "," in like else ".")


#: By key in lower case. FireCapture's lines for the frames are dates too.
DATE_LINES = {
    # SharpCap and ZWO
    "timestamp": DateLine("start", _iso),
    "startcapture": DateLine("start", _iso),
    "midcapture": DateLine("mid", _iso),
    "endcapture": DateLine("end", _iso),
    "jdstartcapture": DateLine("start", _julian),
    "jdmidcapture": DateLine("mid", _julian),
    "jdendcapture": DateLine("end", _julian),
    # FireCapture
    "date": DateLine("start", _local_date),
    "start": DateLine("start", _local_clock),
    "mid": DateLine("mid", _local_clock),
    "end": DateLine("end", _local_clock),
    "start(ut)": DateLine("start", _clock),
    "mid(ut)": DateLine("mid", _clock),
    "end(ut)": DateLine("end", _clock),
}


def date_edits(
    values: dict[str, str], moments: dict[str, int]
) -> dict[str, str | None]:
    """Return the new value of every date in a file; None for one to leave out.

    ``moments`` has the UTC ticks of "start", "mid" and "end"; 0 if one is unknown.
    """
    edits: dict[str, str | None] = {}
    for key, value in values.items():
        if line := DATE_LINES.get(key):
            ticks = moments[line.moment]
            edits[key] = line.write(ticks, key, values) if ticks else None
        elif is_other_date(key, value):
            edits[key] = None  # there is no telling of which moment it is
    return edits


def is_other_date(key: str, value: str) -> bool:
    """Say whether a line that is none of the `DATE_LINES` seems to be a date too."""
    is_free_text = re.search("note|comment|name|target|profile|dark|flat", key)
    return key == "jd" or bool(re.match(_LIKE_A_DATE, value) and not is_free_text)
