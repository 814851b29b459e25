"""The record that a QHY174-GPS camera writes over the first pixels of each frame."""

from datetime import date
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table

from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio.ser._capture import Capture
from sbigio.ser._times import DAY, HOUR, SECOND, to_time

_MOMENT = np.dtype([("status", "u1"), ("seconds", ">u4"), ("ticks", "u1", 3)])
_RECORD = np.dtype(
    [
        ("sequence", ">u4"),
        ("spare", "u1"),
        ("size", ">u4"),  # the width and the height
        ("latitude", ">u4"),
        ("longitude", ">u4"),
        ("start", _MOMENT),
        ("end", _MOMENT),
        ("now", _MOMENT),
        ("pulse", "u1", 3),  # ticks between the last two pulses of the receiver
    ]
)
_ORIGIN, _EARLIEST, _LATEST = (
    (day.toordinal() - 1) * DAY
    for day in (date(1995, 10, 10), date(2016, 1, 1), date(2100, 1, 1))
)
#: The camera's 10 MHz clock counts from one pulse to the next, and stops at the most.
_FEWEST_TICKS, _MOST_TICKS = 9_999_000, 10_000_500
_LOCKED = 0b0011_0000
_NEGATIVE = 10**9
_SAMPLED_FRAMES = 32


class _Placement(NamedTuple):
    """Which of a frame's first bytes are the record."""

    first: int
    step: int

    @property
    def span(self) -> int:
        """The number of bytes that hold the record."""
        return _RECORD.itemsize * self.step


def read_table(capture: Capture) -> Table:
    """Return the record of every frame, masked where it is bad."""
    frames = range(capture.count)
    sampled = _sampled_frames(capture)
    placement = _find_placement(capture, sampled) or _find_placement(capture, frames)
    if placement is None:
        raise FormatError(
            "no frame starts with a GPS record, which only a QHY174-GPS camera writes, "
            "with GPS turned on; video.times has the capture program's own stamps"
        )
    records = _read(capture, frames, placement)
    valid = _is_valid(records)
    sizes, counts = np.unique(records["size"][valid], return_counts=True)
    valid &= records["size"] == sizes[counts.argmax()]
    if not valid.all():
        bad = np.flatnonzero(~valid)
        warn(
            f"{len(bad)} of {len(valid)} GPS records are bad and are masked, the first "
            f"being that of frame {bad[0]}"
        )
    statuses = [records[name]["status"] for name in ("start", "end", "now")]
    locked = (np.bitwise_and.reduce(statuses) & _LOCKED) == _LOCKED
    locked &= _from_three_bytes(records["pulse"]) < _MOST_TICKS  # or no pulse came
    _warn_of_shutter(records, valid, to_number(capture.exposure))
    # A receiver that has not yet found itself gives zeros.
    has_place = locked | (records["latitude"] != 0) | (records["longitude"] != 0)
    latitude, longitude = _place(records)
    return Table(
        {
            "frame": np.arange(capture.count),
            "sequence": MaskedColumn(records["sequence"], mask=~valid, dtype=np.int64),
            "start": to_time(np.where(valid, _ticks(records["start"]), 0)),
            "end": to_time(np.where(valid, _ticks(records["end"]), 0)),
            "locked": MaskedColumn(locked & valid, mask=~valid, fill_value=False),
            "latitude": _degrees_column(latitude, valid & has_place),
            "longitude": _degrees_column(longitude, valid & has_place),
        }
    )


def _warn_of_shutter(
    records: np.ndarray, valid: np.ndarray, exposure: float | None
) -> None:
    """Warn of records whose start and end are not an exposure apart, to a tenth."""
    if not exposure:
        return
    seconds = (_ticks(records["end"]) - _ticks(records["start"])) / SECOND
    wrong = np.flatnonzero(valid & (abs(seconds - exposure) > exposure / 10))
    if len(wrong):
        warn(
            f"{len(wrong)} of {len(valid)} GPS records contradict the exposure of "
            f"{exposure:g} s: that of frame {wrong[0]} lasts {seconds[wrong[0]]:g} s. "
            "Unless the exposure is wrong, do not trust their start and end; calibrate "
            "the camera's shutter times in the capture program"
        )


def record_span(capture: Capture) -> int:
    """Return how many of a frame's first bytes hold the record; 0 if there is none."""
    placement = _find_placement(capture, _sampled_frames(capture))
    return placement.span if placement else 0


def _sampled_frames(capture: Capture) -> range:
    step = max(capture.count // _SAMPLED_FRAMES, 1)
    return range(capture.count)[::-step]  # a lock is likeliest at the end


def _find_placement(capture: Capture, frames: range) -> _Placement | None:
    """Return how some frames hold records, if any does."""
    for placement in _placements(capture):
        if _is_valid(_read(capture, frames, placement)).any():
            return placement
    return None


def _placements(capture: Capture) -> list[_Placement]:
    """Return the possible placements: byte after byte, or one byte of each pixel."""
    header = capture.header
    placements = [_Placement(0, 1)]
    if header.depth > 8:
        placements += [_Placement(0, 2), _Placement(1, 2)]
    return [
        placement for placement in placements if placement.span <= header.frame_bytes
    ]


def _degrees_column(degrees: np.ndarray, known: np.ndarray) -> MaskedColumn:
    values = np.where(known, degrees, np.nan)
    return MaskedColumn(values, mask=~known, unit=u.deg, fill_value=np.nan)


def _read(capture: Capture, frames: range, placement: _Placement) -> np.ndarray:
    """Read the records as they are in the file, whatever the pixels' byte order."""
    raw = np.empty((len(frames), placement.span), np.uint8)
    for row, frame in zip(raw, frames, strict=True):
        row[:] = capture.source.array(capture.offset(frame), placement.span)
    packed = np.ascontiguousarray(raw[:, placement.first :: placement.step])
    return packed.reshape(-1).view(_RECORD)


def _from_three_bytes(digits: np.ndarray) -> np.ndarray:
    return digits.astype(np.int64) @ [2**16, 2**8, 1]


def _ticks(moments: np.ndarray) -> np.ndarray:
    seconds = moments["seconds"].astype(np.int64)
    return _ORIGIN + seconds * SECOND + _from_three_bytes(moments["ticks"])


def _place(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes; NaN for what is no angle."""
    latitude = _angle(records["latitude"], minute_digits=7, largest=90)
    longitude = _angle(records["longitude"], minute_digits=6, largest=180)
    return latitude, longitude


def _angle(stored: np.ndarray, minute_digits: int, largest: int) -> np.ndarray:
    """Decode decimal digits: a sign, the degrees, and the minutes with a fraction."""
    sign, digits = np.divmod(stored.astype(np.int64), _NEGATIVE)
    degrees, rest = np.divmod(digits, 10**minute_digits)
    minutes = rest / 10 ** (minute_digits - 2)
    size = degrees + minutes / 60
    is_angle = (sign <= 1) & (minutes < 60) & (size <= largest)
    return np.where(is_angle, np.where(sign == 1, -size, size), np.nan)


def _is_valid(records: np.ndarray) -> np.ndarray:
    """Tell records from damaged ones, and from ordinary pixels."""
    start, end = _ticks(records["start"]), _ticks(records["end"])
    pulse = _from_three_bytes(records["pulse"])
    latitude, longitude = _place(records)
    checks = [
        (pulse >= _FEWEST_TICKS) & (pulse <= _MOST_TICKS),
        (start >= _EARLIEST) & (start < _LATEST),
        (end > start) & (end < start + HOUR),
        _from_three_bytes(records["start"]["ticks"]) <= _MOST_TICKS,
        _from_three_bytes(records["end"]["ticks"]) <= _MOST_TICKS,
        np.isfinite(latitude) & np.isfinite(longitude),
    ]
    return np.logical_and.reduce(checks)
