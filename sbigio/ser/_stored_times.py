"""Which dates and stamps a SER file gets when an image is written."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio._fitstools.dates import parse_iso, start_of_exposure
from sbigio._formatkit.writing import Image
from sbigio.ser import _frames_table, _times
from sbigio.ser._header import parse
from sbigio.ser._image_header import MAX_EMBEDDED_STAMPS, unpack_stamps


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
    shift = _stamp_shift(image) if native else 0
    carried = _carried_stamps(image, native, count, shift)
    rest = iter(carried or ())
    first = next(rest, np.zeros(0, np.int64))
    start = _times.from_moment(start_of_exposure(keywords))
    if native:
        date_as_read = native.get("date", b"").decode("latin-1")
        old_start = _times.from_moment(parse_iso(date_as_read))
    elif first.any():
        old_start = start
    else:
        old_start = 0
    if start and start != old_start:  # DATE-OBS is new, and all times follow it
        raw = _times.with_start(raw, start)
        if count == 1:
            return raw, [np.array([start + shift])]
        step = start - old_start if old_start else 0
        return raw, (_move_valid(batch, step) for batch in chain([first], rest))
    is_undated = not start and keywords.get("SERSTART") and not first.any()
    if is_undated or (carried is None and count == 1):
        # The capture's start is not that of these frames.
        raw = _times.with_start(raw, 0)
    if raw != native.get("head"):
        raw = _times.with_start_matching_stamps(raw, first, shift)
    return raw, chain([first], rest)


def _stamp_shift(image: Image) -> int:
    """Return by how many ticks the source's stamps were ahead of UTC."""
    seconds = to_number(image.keywords.get("SERSHIFT")) or 0
    return int(seconds) * _times.SECOND if abs(seconds) < 86400 else 0


def _move_valid(stamps: np.ndarray, step: int) -> np.ndarray:
    """Add a step to the valid stamps, and leave the others as they are."""
    return np.where(_times.valid_ticks(stamps) != 0, stamps + step, stamps)


def _carried_stamps(
    image: Image, native: dict[str, bytes], count: int, shift: int
) -> Iterable[np.ndarray] | None:
    """Return an image's own stamps; None, with a warning, if they are lost."""
    table = image.extensions.get(_frames_table.NAME)
    packed = unpack_stamps(native.get("time", b""))
    found = len(packed) if table is None else table.header.get("NAXIS2", 0)
    if found == count:
        return [packed] if table is None else _frames_table.read_stamps(table, shift)
    if found:
        warn(f"the {found} times do not fit {count} frames; pass times=")
    elif native and image.keywords.get("SERSTAMP"):
        warn(
            "the times did not come along, because they are in a FRAMES extension, or "
            f"of more than {MAX_EMBEDDED_STAMPS} frames; use sbigio.open() or times="
        )
    else:
        return []
    return None
