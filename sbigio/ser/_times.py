"""SER's clock: ticks of 100 ns since the year 1, in days of 86400 seconds.

In this package a tick count of 0 means that the time is unknown.
"""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.time import Time
from erfa import ufunc as erfa

from sbigio._base.errors import FormatError
from sbigio._header.dates import Moment, parse_iso
from sbigio.ser._header import Header, parse, patch

SECOND = 10**7
HOUR = 3600 * SECOND
DAY = 24 * HOUR
#: The Julian date at which the ticks start.
ORIGIN_JD = 1721425.5
#: The extension that holds the times in FITS.
FRAMES = "FRAMES"

#: Windows keeps the kind of a time, local or UTC, in the two bits above these.
_TICK_BITS = 2**62 - 1
_ORIGIN = np.datetime64("0001-01-01", "s")
_EARLIEST, _LATEST = ((datetime(y, 1, 1).toordinal() - 1) * DAY for y in (1900, 2200))


# Released pickles name it by this module.
class Timing(NamedTuple):
    """How regularly a video was recorded. Frames are counted from 0."""

    #: The rate between the gaps; None without two different stamps.
    frame_rate: u.Quantity | None
    #: The frames that came more than 1.5 intervals after the one before, and later
    #: than the steps of a coarse clock explain.
    gaps: np.ndarray
    #: The frames whose stamp is no later than the one before, unless a coarse clock
    #: explains why it is the same.
    out_of_order: np.ndarray
    #: The frames that have no stamp.
    missing: np.ndarray


def valid_ticks(ticks: Any) -> Any:
    """Drop the two top bits, and make any time before 1900 or after 2199 unknown."""
    ticks = ticks & _TICK_BITS
    if isinstance(ticks, np.ndarray):
        ticks[(ticks < _EARLIEST) | (ticks >= _LATEST)] = 0
        return ticks
    return ticks if _EARLIEST <= ticks < _LATEST else 0


def first_known(ticks: np.ndarray) -> int:
    """Return the first time that is known, or 0 if none is."""
    return int(ticks[np.argmax(ticks != 0)]) if len(ticks) else 0


def shift_known(ticks: np.ndarray, shift: int) -> np.ndarray:
    """Add a shift to the times that are known."""
    return np.where(ticks != 0, ticks + shift, 0)


def move_valid(stamps: np.ndarray, step: int) -> np.ndarray:
    """Add a step to the valid stamps, and leave the others as they are."""
    is_valid = valid_ticks(stamps) != 0
    moved = np.add(stamps, step, where=is_valid, out=stamps.copy())
    if not valid_ticks(moved[is_valid]).all():
        raise FormatError("times must be between the years 1900 and 2199")
    return moved


def header_ticks(header: Header) -> tuple[int, int]:
    """Return the local and UTC start; 0 for one that is negative or invalid."""
    local = valid_ticks(max(header.local_ticks, 0))
    utc = valid_ticks(max(header.utc_ticks, 0))
    return local, utc


def _zone_offset(header: Header) -> int:
    """Return how far local time is ahead of UTC, or 0 if the header does not tell."""
    local, utc = header_ticks(header)
    if local and utc and abs(local - utc) <= 14 * HOUR + SECOND:
        return local - utc
    return 0


def local_shift(header: Header, stamps: np.ndarray) -> int:
    """Return how far ahead of UTC the stamps are, if they are in local time."""
    quarter = HOUR // 4
    zone = round(_zone_offset(header) / quarter) * quarter
    local_start, _ = header_ticks(header)
    first = first_known(valid_ticks(stamps[:16]))
    return zone if abs(first - local_start) < quarter // 2 else 0


def to_utc(stamps: np.ndarray, shift: int) -> np.ndarray:
    """Return the UTC ticks of raw stamps."""
    return shift_known(valid_ticks(stamps), -shift)


def with_start(raw: bytes, utc: int) -> bytes:
    """Return a header that starts at another time, in the same time zone."""
    local = utc + _zone_offset(parse(raw)) if utc else 0
    return patch(raw, utc_ticks=utc, local_ticks=local)


def with_start_matching_stamps(raw: bytes, stamps: np.ndarray, shift: int) -> bytes:
    """Move a header's dates to the first stamp, if they would mislead readers."""
    header = parse(raw)
    first = first_known(valid_ticks(stamps))
    # Some players look for stamps only if there is a local date.
    if first and (header.local_ticks <= 0 or local_shift(header, stamps) != shift):
        return with_start(raw, first - shift)
    return raw


def isoformat(ticks: int) -> str | None:
    """Write one time with all seven decimals."""
    if not ticks:
        return None
    seconds, fraction = divmod(int(ticks), SECOND)
    whole = datetime.min + timedelta(seconds=seconds)
    return f"{whole.isoformat()}.{fraction:07}"


def isoformats(ticks: np.ndarray) -> np.ndarray:
    """Write many times as `isoformat` does, as bytes; unknown ones are empty."""
    seconds, fraction = np.divmod(np.maximum(ticks, _EARLIEST), SECOND)
    stamps = (_ORIGIN + seconds).astype("M8[ns]") + fraction * 100
    return np.where(ticks != 0, stamps.astype("S40").astype("S27"), b"")


def to_time(ticks: np.ndarray) -> Time:
    """Return UTC ticks as a Time, exactly, masked where they are unknown."""
    stand_in = _EARLIEST + 36524 * DAY  # the year 2000, to go under the mask
    days, rest = np.divmod(np.where(ticks != 0, ticks, stand_in), DAY)
    year, month, day, *_ = erfa.jd2cal(ORIGIN_JD, days)
    hour, rest = np.divmod(rest, HOUR)
    minute, rest = np.divmod(rest, 60 * SECOND)
    # By the calendar, because a Julian day with a leap second is a longer one.
    clock = hour.astype("i4"), minute.astype("i4"), rest / SECOND
    jd1, jd2, _ = erfa.dtf2d(b"UTC", year, month, day, *clock)
    time = Time(jd1, jd2, format="jd", scale="utc", precision=7)
    time.format = "isot"
    if not ticks.all():
        time[ticks == 0] = np.ma.masked
    return time


def from_moment(moment: Moment | None) -> int:
    """Return the ticks of a time from a header; 0 if it has none that is valid."""
    if moment is None or not moment.has_clock:
        return 0
    seconds = (moment.time - datetime.min) // timedelta(seconds=1)
    eight_decimals = int(moment.fraction[:8].ljust(8, "0"))
    return valid_ticks(seconds * SECOND + (eight_decimals + 5) // 10)


def to_ticks(times: Any) -> np.ndarray:
    """Return UTC ticks for a Time, or for datetimes, ISO texts, ticks and None."""
    if isinstance(times, Time):
        return _from_time(times.reshape(-1))
    listed = times if isinstance(times, list | tuple | np.ndarray) else [times]
    return np.array([_ticks_of_one(time) for time in listed], np.int64)


def _from_time(time: Time) -> np.ndarray:
    utc = time.utc
    jd1, jd2 = [np.asarray(getattr(jd, "unmasked", jd)) for jd in (utc.jd1, utc.jd2)]
    known = ~np.broadcast_to(time.mask, time.shape)
    year, month, day, clock, _ = erfa.d2dtf(b"UTC", 7, jd1[known], jd2[known])
    days = erfa.cal2jd(year, month, day)[1].astype(np.int64) + 678575
    seconds = clock["h"] * 3600 + clock["m"] * 60 + clock["s"]
    ticks = np.zeros(len(time), np.int64)
    ticks[known] = days * DAY + seconds.astype(np.int64) * SECOND + clock["f"]
    if not valid_ticks(ticks[known]).all():
        raise FormatError("times must be between the years 1900 and 2199")
    return ticks


def _ticks_of_one(time: Any) -> int:
    if time is None or time is np.ma.masked:
        return 0
    if isinstance(time, Time):
        return int(to_ticks(time)[0])
    if isinstance(time, int | np.integer):
        ticks = valid_ticks(int(time))
    else:
        if isinstance(time, datetime) and time.tzinfo:
            time = time.astimezone(UTC)
        ticks = from_moment(parse_iso(time))
    if not ticks and time not in (0, ""):
        raise FormatError(
            f"{time!r} is no time between the years 1900 and 2199; give a Time, a "
            "datetime, ISO text or SER ticks"
        )
    return ticks
