"""Chosen frames of an open SER file, as CCDData."""

from typing import Any

import numpy as np
from astropy.nddata import CCDData

from sbigio._base.pixels import DType, cast, choose_dtype
from sbigio._base.selection import take
from sbigio._header.cards import Meta
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata
from sbigio.ser._body import to_planar
from sbigio.ser._capture import Capture
from sbigio.ser._image_header import frame_header, image_header, is_cube
from sbigio.ser._stamp_cards import MAX_IN_META


def read_frames(
    capture: Capture,
    frame: Any,
    unit: UnitLike,
    dtype: DType,
    header: Meta | None,
    *,
    embed_stamps: bool = True,
) -> CCDData:
    """Return one frame as float32, or a slice or all of them as a mapped cube."""
    frames = capture.select(frame)
    cube = is_cube(frame)
    per_frame: dict[str, Any] = {}
    if cube:
        data = capture.map(frames)
        wanted = choose_dtype(dtype, data.dtype, data.dtype)
        per_frame["frame"] = frames
        if embed_stamps and len(frames) > MAX_IN_META:
            per_frame |= _stamps(capture, frames, mapped=wanted == data.dtype)
    else:
        rows = slice(0, capture.header.height)
        stored = capture.read(slice(frames.start, frames.stop), rows)
        data = to_planar(stored, capture.header)[0]
        wanted = choose_dtype(dtype, capture.header.dtype, np.float32)
    if cube or not embed_stamps:
        meta = image_header(capture, frames, cube=cube, embed_stamps=embed_stamps)
    else:
        meta = frame_header(capture, frames.start)
    apply_overrides(meta, header, unit)
    return make_ccddata(cast(data, wanted), meta, unit, per_frame=per_frame)


def _stamps(capture: Capture, frames: range, *, mapped: bool) -> dict[str, Any]:
    """Return stamps that outlive the capture; like the pixels, read when used."""
    if mapped and capture.stamp_count == capture.count:
        offset = capture.offset(capture.count)
        trailer = capture.source.map(offset, 8 * capture.count).view("<i8")
        return {"ticks": take(trailer, frames)}
    stamps = capture.stamps(frames)
    return {"ticks": stamps} if capture.stamp_count or stamps.any() else {}
