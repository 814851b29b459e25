"""Dates and times as they are written in headers."""

import re
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sbigio._base.errors import warn
from sbigio._header.cards import Keywords

_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d*))?)?"
_ISO = (
    rf"(?a)(\d{{4}})[-/](\d\d?)[-/](\d\d?)(?:[T ]{_CLOCK})?"
    r"\s*(?:Z|UTC?|([-+])(\d\d)(?::?(\d\d))?)?"
)
_OLD_DATE = r"(?a)(\d\d?)/(\d\d?)/(\d\d|\d{4})"
#: Where the time of day is, if DATE-OBS is only a date.
START_CLOCKS = ("TIME-OBS", "UT", "UT-START")


class Moment(NamedTuple):
    """A time, usually UTC, with all the digits that it was written with."""

    #: To the whole second.
    time: datetime
    fraction: str = ""
    has_clock: bool = True

    def isoformat(self) -> str:
        """Write it as FITS does, with at least the standard's three decimals."""
        if not self.has_clock:
            return self.time.date().isoformat()
        return f"{self.time.isoformat()}.{self.fraction.rstrip('0').ljust(3, '0')}"

    def seconds_since(self, other: "Moment") -> float:
        """Return by how much this is the later one; leap seconds do not count."""
        whole = (self.time - other.time).total_seconds()
        return whole + float(f"0.{self.fraction}") - float(f"0.{other.fraction}")

    def after(self, seconds: float) -> "Moment":
        """Return a later moment, to seven decimals."""
        ticks = round((float(f"0.{self.fraction}") + seconds) * 10**7)
        whole, rest = divmod(ticks, 10**7)
        return Moment(self.time + timedelta(seconds=whole), f"{rest:07}".rstrip("0"))


def parse_iso(text: Any) -> Moment | None:
    """Read a date that starts with its year, with or without a time."""
    if not (match := re.fullmatch(_ISO, str(text).strip())):
        return None
    *fields, fraction, sign, hours, minutes = match.groups("")
    try:
        time = datetime(*(int(field or 0) for field in fields))  # type: ignore[arg-type]
        if sign and not fields[3]:
            return None  # such as 2001-02-03-04, which has no time to be offset
        if sign:
            offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
            time = time - offset if sign == "+" else time + offset
    except (ValueError, OverflowError):
        return None
    return Moment(time, fraction, has_clock=bool(fields[3]))


def full_year(year: int, pivot: int) -> int:
    """Give a two-digit year its century: ``pivot`` and above are in the 1900s."""
    if year >= 100:
        return year
    return year + (1900 if year >= pivot else 2000)


def start_of_exposure(keywords: Keywords) -> Moment | None:
    """Read DATE-OBS, with TIME-OBS or UT; warn if it is unreadable or ambiguous."""
    text = str(keywords.get("DATE-OBS") or "").strip()
    if not text:
        return None
    if old := re.fullmatch(_OLD_DATE, text):
        first, second, year = map(int, old.groups())
        # FITS had the day first, American programs the month. 1950 predates CCDs.
        dates = {
            parse_iso(f"{full_year(year, 50)}-{month}-{day}")
            for month, day in [(first, second), (second, first)]
        } - {None}
        if len(dates) == 2:
            warn(
                f"DATE-OBS {text!r} could have the day or the month first, so it is "
                "not used; replace it with the date as YYYY-MM-DD"
            )
            return None
        moment = dates.pop() if dates else None
    else:
        moment = parse_iso(text)
    if moment is None:
        warn(f"DATE-OBS {text!r} is no date; replace it with YYYY-MM-DDThh:mm:ss")
    elif not moment.has_clock:
        for keyword in START_CLOCKS:
            clock = str(keywords.get(keyword)).strip()
            if whole := parse_iso(f"{moment.isoformat()}T{clock}"):
                return whole
            if keywords.get(keyword) not in (None, ""):
                warn(f"{keyword} {clock!r} is not hh:mm:ss, so it is not used")
    return moment
