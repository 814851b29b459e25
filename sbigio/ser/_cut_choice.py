"""Which frames, rows and columns a caller has asked `cut` for."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from sbigio._base.errors import FormatError
from sbigio.ser import _times
from sbigio.ser._capture import Capture
from sbigio.ser._header import Header


def choose_frames(capture: Capture, frames: Any, between: Any) -> np.ndarray:
    """Return the numbers of the frames to copy, in their new order."""
    chosen = _numbers(capture, frames)
    return chosen if between is None else _within(capture, chosen, between)


def _numbers(capture: Capture, frames: Any) -> np.ndarray:
    if isinstance(frames, np.ndarray) and frames.ndim == 0:
        frames = frames.item()
    if isinstance(frames, str | bytes) or not isinstance(frames, Iterable):
        return np.array(capture.select(frames))
    # Where a comparison of masked values is unknown, the frame is not chosen.
    if isinstance(frames, np.ma.MaskedArray) and frames.dtype == bool:
        frames = frames.filled(False)
    items = list(frames)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != capture.count:
            raise ValueError(
                f"frames has {len(items)} true or false values for {capture.count} "
                "frames; give one for each"
            )
        items = np.flatnonzero(items).tolist()
    if not items:
        raise ValueError("frames chooses no frame, and a video needs one at least")
    numbers: list[int] = []
    for item in items:
        numbers += capture.select(item if isinstance(item, slice) else _index(item))
    return np.array(numbers)


def _index(item: Any) -> int:
    try:
        return operator.index(item)
    except TypeError:
        raise TypeError(f"frames must be whole numbers, not {item!r}") from None


def _within(capture: Capture, chosen: np.ndarray, between: Any) -> np.ndarray:
    start, end = _interval(between)
    utc = capture.utc(range(capture.count))[chosen]
    known = utc != 0
    if not known.any():
        raise FormatError("the frames have no times; choose them by their numbers")
    inside = known & (utc >= start)
    if end:
        inside &= utc < end
    if not inside.any():
        first, last = map(_times.isoformat, (utc[known].min(), utc[known].max()))
        raise FormatError(
            f"no frame is between those times; they run from {first} to {last} UTC"
        )
    return chosen[inside]


def _interval(between: Any) -> tuple[int, int]:
    """Return the ticks of a start and an end; 0 for one that is left open."""
    try:
        first, second = between
    except (TypeError, ValueError):
        raise TypeError(f"between must be (start, end), not {between!r}") from None
    try:
        start, end = _times.to_ticks([first, second]).tolist()
    except FormatError:  # the file is not at fault
        raise ValueError(
            "between needs a UTC date and time at each end, such as "
            f"2024-03-01T21:00:05.5, not {first} and {second}"
        ) from None
    if end and end <= start:
        raise ValueError(f"between: the end, {second}, is not after the start, {first}")
    return start, end


def choose_area(header: Header, crop: Any) -> tuple[range, range]:
    """Return the rows and the columns to copy."""
    if crop is None:
        return range(header.height), range(header.width)
    is_pair = isinstance(crop, tuple | list) and len(crop) == 2
    if not is_pair or not all(isinstance(part, slice) for part in crop):
        raise TypeError(
            f"crop must be rows, then columns, as in np.s_[10:90, 20:120], not {crop}"
        )
    rows, columns = range(header.height)[crop[0]], range(header.width)[crop[1]]
    if rows.step != 1 or columns.step != 1:
        raise ValueError("crop cannot skip or reverse rows or columns; give no step")
    if not rows or not columns:
        raise ValueError(
            f"crop leaves no pixel of the {header.height} rows and {header.width} "
            "columns; rows come first"
        )
    return rows, columns
