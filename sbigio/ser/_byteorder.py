"""Which way round 16-bit pixels are.

Nearly every program writes flag 0 with little-endian pixels, the reverse of
the specification, and flag 1 occurs with either order. So the pixels decide:
an image is smooth, and the same image with its bytes swapped is not.
"""

from collections.abc import Callable

import numpy as np

from sbigio.ser._header import Header, parse, patch

#: What we put in the unused LuID field when the pixels of a file would mislead.
MARKS = {
    "little": int.from_bytes(b"SBLE", "little"),
    "big": int.from_bytes(b"SBBE", "little"),
}

#: Returns some rows of a frame, with its bytes in the order of the file.
Sampler = Callable[[int, slice], np.ndarray]

_FRAMES = (0, 1, 8, 64, 512)
_SAMPLES = 2**14


def stored_dtype(header: Header, byteorder: str) -> np.dtype:
    """Return the type of the samples in the file."""
    return header.dtype.newbyteorder("<" if byteorder == "little" else ">")


def is_sampled(frame: int) -> bool:
    """Say whether `detect` looks at this frame even when it is not the last."""
    return frame in _FRAMES


def sample_rows(header: Header) -> slice:
    """Return the rows, in the middle of a frame, that decide."""
    rows = min(max(_SAMPLES // (header.width * header.planes), 1), header.height)
    return slice(first := (header.height - rows) // 2, first + rows)


def judge(sample: np.ndarray, planes: int) -> str | None:
    """Return the order in which raw samples are much smoother, if there is one."""
    little = sample.reshape(-1).view("<u2").astype(np.int32)
    low, high = little & 0xFF, little >> 8
    # With a zero byte, a dark pixel is just as likely a bright one of 8 bits.
    telling = (low != 0) & (high != 0) & (low != high)
    step = 2 * planes  # to the next pixel of the same colour
    pairs = telling[step:] & telling[:-step]
    if (count := np.count_nonzero(pairs)) < 4:
        return None
    as_little, as_big = (
        np.abs(values[step:] - values[:-step])[pairs].sum(dtype=np.int64)
        for values in (little, low << 8 | high)
    )
    factor = 4 + 64 / count  # few pairs can differ by chance
    if as_big > factor * as_little:
        return "little"
    return "big" if as_little > factor * as_big else None


def detect(header: Header, count: int, sampler: Sampler) -> str | None:
    """Return the order of a video's pixels; None if flag and pixels leave a doubt."""
    if header.depth <= 8 or not count:
        return "little"
    for name, mark in MARKS.items():
        if header.lu_id == mark:
            return name
    for frame in sorted({*(frame for frame in _FRAMES if frame < count), count - 1}):
        if order := judge(sampler(frame, sample_rows(header)), header.planes):
            return order
    return None if header.little_endian else "little"


def marked(raw: bytes, byteorder: str, count: int, sampler: Sampler) -> bytes:
    """Return a header with which these pixels are read in the right order."""
    header = parse(raw)
    if header.depth <= 8 or detect(header, count, sampler) == byteorder:
        return raw
    return patch(raw, lu_id=MARKS[byteorder])
