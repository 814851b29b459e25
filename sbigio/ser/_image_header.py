"""The FITS header of chosen frames, with their stamps embedded in it."""

import json

import numpy as np
from astropy.io import fits

from sbigio._fitstools.embedded import native_cards
from sbigio.ser import _times
from sbigio.ser._capture import Capture
from sbigio.ser._to_keywords import fits_header

#: The most stamps that the header of a cube carries. A FRAMES table has no limit.
MAX_EMBEDDED_STAMPS = 10_000


def pack_stamps(stamps: np.ndarray) -> bytes:
    """Write the first stamp, then each one's step from the one before."""
    return " ".join(map(str, np.diff(stamps, prepend=0).tolist())).encode()


def unpack_stamps(packed: bytes) -> np.ndarray:
    """Undo `pack_stamps`; damaged text gives no stamps."""
    try:
        return np.cumsum(np.array([int(step) for step in packed.split()], np.int64))
    except (OverflowError, ValueError):
        return np.zeros(0, np.int64)


def is_cube(frame: int | slice | None) -> bool:
    """Say whether a choice of frames gives a cube, and not a single frame."""
    return frame is None or isinstance(frame, slice)


def image_header(
    capture: Capture, frames: range, *, cube: bool, embed_stamps: bool = True
) -> fits.Header:
    """Return the header of one frame or a cube, by default with its stamps."""
    embed_stamps = embed_stamps and len(frames) <= MAX_EMBEDDED_STAMPS
    stamps = capture.stamps(frames if embed_stamps else frames[:1])
    ticks = _times.first_known(_times.to_utc(stamps[:1], capture.shift))
    # The capture's start dates only frame 0, and not alone among stamped frames.
    if not ticks and frames.start == 0 and (cube or not capture.has_times()):
        ticks = capture.start
    date = _times.isoformat(ticks)
    is_whole_video = cube and frames == range(capture.count)
    has_stamps = capture.stamp_count > 0 or stamps.any()
    native = native_cards(
        "ser",
        head=capture.raw,
        tail=capture.tail if is_whole_video else b"",
        side=json.dumps(capture.sidecar).encode() if capture.sidecar else b"",
        told=b"yes" if capture.order_is_assumed else b"",
        date=(date or "").encode(),
        time=pack_stamps(stamps) if embed_stamps and has_stamps else b"",
    )
    keywords = capture.keywords | {"DATE-OBS": date, "SERFRAME": frames.start}
    return fits_header(capture.header, len(frames) if cube else None, keywords, native)
