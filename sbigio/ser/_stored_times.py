"""Which dates and stamps a SER file gets when an image is written."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from sbigio._base.errors import FormatError, warn
from sbigio._header.dates import Moment, start_of_exposure
from sbigio._image.writing import Image
from sbigio.ser import _exposure, _frames_table, _stamp_cards, _times
from sbigio.ser._header import parse
from sbigio.ser._stamp_cards import DATE, TIME


def times_to_store(
    image: Image, native: dict[str, bytes], raw: bytes, times: Any
) -> tuple[bytes, Iterable[np.ndarray]]:
    """Return the header with the right dates, and the stamps, a part at a time."""
    count = parse(raw).frame_count
    keywords = image.keywords
    if times is not None:
        stamps = _times.to_ticks(times)
        if len(stamps) != count:
            raise FormatError(f"times= has {len(stamps)} times for {count} frames")
        return _times.with_start(raw, _times.first_known(stamps)), [stamps]
    shift = _stamp_cards.stamp_shift(keywords) if native else 0
    carried = _carried_stamps(image, native, count, shift)
    rest = iter(carried or ())
    first = next(rest, np.zeros(0, np.int64))
    batches = chain([first], rest)
    moment = start_of_exposure(keywords)
    start = _as_stamp(image, _times.from_moment(moment))
    if native:
        old_start = _as_stamp(image, _stamp_cards.date_in(keywords.get(DATE)))
    elif first.any():
        old_start = start
    else:
        old_start = 0
    if moment and start and start != old_start:  # DATE-OBS is new
        first_utc = _times.first_known(_times.to_utc(first[:1], shift))
        if first_utc and first_utc != old_start:  # and so is the table
            start, old_start = _reconcile(moment, start, first_utc), first_utc
        raw = _times.with_start(raw, start)
        if count == 1:
            return raw, [np.array([start + shift])]
        step = start - old_start if old_start else 0
        return raw, (_move_valid(batch, step) for batch in batches)
    is_undated = not start and keywords.get("SERSTART") and not first.any()
    if is_undated or (carried is None and count == 1):
        # The capture's start is not that of these frames.
        raw = _times.with_start(raw, 0)
    if raw != native.get("head"):
        return _times.with_start_matching_stamps(raw, first, shift), batches
    return raw, _unless_logged(batches, native.get("logs"))


def _unless_logged(
    batches: Iterable[np.ndarray], digest: bytes | None
) -> Iterable[np.ndarray]:
    """Give a file no trailer if it had none, and its sidecar's times still hold."""
    if digest is None:
        return batches
    stamps = np.concatenate(list(batches))
    if _stamp_cards.digest(stamps) != digest:
        return [stamps]
    warn(
        "like its original, this video has no stamps, because the times of its frames "
        "are in FireCapture's log; keep a copy of that log beside it, named like it"
    )
    return []


def _as_stamp(image: Image, date: int) -> int:
    """Return the UTC stamp of a frame that has this DATE-OBS."""
    return date + _exposure.stamp_delay(image.keywords) if date else 0


def _reconcile(moment: Moment, start: int, first: int) -> int:
    """Return the first frame's time, when both DATE-OBS and FRAMES were edited."""
    last_digit = _times.SECOND / 10 ** len(moment.fraction)
    if abs(start - first) < last_digit:
        return first
    warn(
        f"DATE-OBS is {(start - first) / _times.SECOND:+g} s from the first time in "
        f"{_frames_table.NAME}, and both were edited; all times move to fit DATE-OBS"
    )
    return start


def _move_valid(stamps: np.ndarray, step: int) -> np.ndarray:
    """Add a step to the valid stamps, and leave the others as they are."""
    return np.where(_times.valid_ticks(stamps) != 0, stamps + step, stamps)


def _carried_stamps(
    image: Image, native: dict[str, bytes], count: int, shift: int
) -> Iterable[np.ndarray] | None:
    """Return an image's own stamps; None, with a warning, if they are lost."""
    table = image.extensions.get(_frames_table.NAME)
    if table is not None:
        found = table.header.get("NAXIS2", 0)
        if found == count and _is_reversed_alone(image, table):
            warn(f"the frames are reversed, but not {_frames_table.NAME}; pass times=")
            return None
        if found == count:
            return _frames_table.read_stamps(table, shift)
    else:
        stamps = _own_stamps(image) if native else np.zeros(0, np.int64)
        found = len(stamps)
        if found == count:
            return [stamps]
    are_lost = "DATE-OBS" in image.unknown or TIME in image.unknown
    if are_lost and not found and image.old_shape and image.old_shape[0] != count:
        found = image.old_shape[0]
    if found:
        warn(f"the {found} times do not fit {count} frames; pass times=")
    elif are_lost:
        warn("the times could not follow the change to the frames; pass times=")
    elif native and _stamp_cards.has_stamps(image.keywords):
        warn(
            "the times are left out, because they are in a FRAMES extension, or are "
            f"of more than {_stamp_cards.MAX_IN_META} frames, whose header alone does "
            "not have them; use sbigio.open() or times="
        )
    else:
        return []
    return None


def _is_reversed_alone(image: Image, table: Any) -> bool:
    """Say whether a cube is a backward view, while its table counts forwards."""
    data = image.data
    if "SERFRAME" not in image.unknown or not isinstance(data, np.ndarray):
        return False
    if data.strides[0] >= 0 or "frame" not in table.columns.names:
        return False
    numbers = table.data["frame"]
    return len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def _own_stamps(image: Image) -> np.ndarray:
    """Return the stamps in the header, or else those that the reader left beside it."""
    if TIME not in image.keywords and "ticks" in image.per_frame:
        return np.asarray(image.per_frame["ticks"])
    return _stamp_cards.stamps_in(str(image.keywords.get(TIME, "")))
