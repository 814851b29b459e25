"""Chosen frames of an open SER file, as CCDData."""

from typing import Any

import numpy as np
from astropy.nddata import CCDData

from sbigio._base.pixels import DType, cast, choose_dtype
from sbigio._fitstools.cards import Meta
from sbigio._formatkit.reading import UnitLike, apply_overrides, make_ccddata
from sbigio.ser._body import to_planar
from sbigio.ser._capture import Capture
from sbigio.ser._image_header import image_header, is_cube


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
    if cube:
        data = capture.map(frames)
        wanted = choose_dtype(dtype, data.dtype, data.dtype)
    else:
        rows = slice(0, capture.header.height)
        stored = capture.read(slice(frames.start, frames.stop), rows)
        data = to_planar(stored, capture.header)[0]
        wanted = choose_dtype(dtype, capture.header.dtype, np.float32)
    meta = apply_overrides(
        image_header(capture, frames, cube=cube, embed_stamps=embed_stamps),
        header,
        unit,
    )
    return make_ccddata(cast(data, wanted), meta, unit)
