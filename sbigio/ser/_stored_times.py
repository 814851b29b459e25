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
    count, keywords = parse(raw).frame_count, image.keywords
    if times is not None:
        stamps = _times.to_ticks(times)
        if len(stamps) != count:
            raise FormatError(f"times= has {len(stamps)} times for {count} frames")
        return _times.with_start(raw, next(filter(None, stamps.tolist()), 0)), [stamps]
    seconds = to_number(keywords.get("SERSHIFT")) or 0
    shift = int(seconds) * _times.SECOND if native and abs(seconds) < 86400 else 0
    carried = _carried_stamps(image, native, count, shift)
    rest = iter(carried or ())
    first = next(rest, np.zeros(0, np.int64))
    start = _times.from_moment(start_of_exposure(keywords))
    if native:
        read_as = _times.from_moment(
            parse_iso(native.get("date", b"").decode("latin-1"))
        )
    else:
        read_as = start if first.any() else 0
    if start and start != read_as:  # DATE-OBS is new, and all times follow it
        if count == 1:
            return _times.with_start(raw, start), [np.array([start + shift])]
        raw, step = _times.with_start(raw, start), start - read_as if read_as else 0
        return raw, (
            part + step * (_times.valid_ticks(part) != 0)
            for part in chain([first], rest)
        )
    is_undated = not start and keywords.get("SERSTART") and not first.any()
    if is_undated or (carried is None and count == 1):
        raw = _times.with_start(
            raw, 0
        )  # the capture's start is not that of these frames
    if raw != native.get("head"):
        raw = _times.with_start_matching_stamps(raw, first, shift)
    return raw, chain([first], rest)


def _carried_stamps(
    image: Image, native: dict[str, bytes], count: int, shift: int
) -> Iterable[np.ndarray] | None:
    """Return the stamps that came along; None, with a warning, if they are lost."""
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
