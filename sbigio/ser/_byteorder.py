"""Which way round 16-bit pixels are.

Nearly every program writes flag 0 with little-endian pixels, the reverse of
the specification, and flag 1 occurs with either order. So the pixels decide:
an image is smooth, and the same image with its bytes swapped is not.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sbigio.ser._header import Header, parse, patch

#: What we put in the unused LuID field when the pixels of a file would mislead.
MARKS = {
    "little": int.from_bytes(b"SBLE", "little"),
    "big": int.from_bytes(b"SBBE", "little"),
}

#: Returns some rows of a frame, with its bytes in the order of the file.
Sampler = Callable[[int, slice], np.ndarray]

_SAMPLED_FRAMES = (0, 1, 8, 64, 512)
_SAMPLES = 2**14
_BANDS = 16


def stored_dtype(header: Header, byteorder: str) -> np.dtype:
    """Return the type of the samples in the file."""
    return header.dtype.newbyteorder("<" if byteorder == "little" else ">")


def is_sampled(frame: int) -> bool:
    """Say whether `detect` looks at this frame even when it is not the last."""
    return frame in _SAMPLED_FRAMES


def _bands(header: Header) -> list[slice]:
    """Return rows from all over a frame, the middle first: a planet may be anywhere."""
    rows = min(max(_SAMPLES // (header.width * header.planes), 1), header.height)
    count = min(header.height // rows, _BANDS)
    centres = (header.height * (2 * i + 1) // (2 * count) for i in range(count))
    ordered = sorted(centres, key=lambda centre: abs(2 * centre - header.height))
    return [slice(y - rows // 2, y - rows // 2 + rows) for y in ordered]


def order_of_frame(header: Header, rows: Callable[[slice], np.ndarray]) -> str | None:
    """Return the order that one frame shows, if it shows one."""
    verdicts = (_order_of_sample(rows(band), header) for band in _bands(header))
    return next(filter(None, verdicts), None)


def _order_of_sample(sample: np.ndarray, header: Header) -> str | None:
    little = sample.reshape(-1).view("<u2")
    if little.min() == little.max():
        return None
    big = little.byteswap()
    low = little.astype(np.uint8)
    high = big.astype(np.uint8)
    # With a byte of padding, a dark pixel is just as likely a bright one of 8 bits.
    telling = (low != high) & (low % 255 != 0) & (high % 255 != 0)
    step = 2 * header.planes  # to the next pixel of the same colour
    pairs = telling[step:] & telling[:-step]
    if (count := np.count_nonzero(pairs)) >= 4:
        as_little, as_big = (
            np.abs(values[step:].astype(np.int64) - values[:-step])[pairs].sum()
            for values in (little, big)
        )
        chance = 64 / count  # few pairs can differ by luck
        if as_big > (1.5 + chance) * as_little:
            return "little"
        if as_little > (2.5 + chance) * as_big:  # the rarer order needs more
            return "big"
    fits_as_little = int(little.max()) < 2**header.depth
    fits_as_big = int(big.max()) < 2**header.depth
    if fits_as_little == fits_as_big:
        return None
    return "little" if fits_as_little else "big"


def detect(header: Header, count: int, sampler: Sampler) -> str | None:
    """Return the order of a video's pixels; None if flag and pixels leave a doubt."""
    if header.depth <= 8 or not count:
        return "little"
    for name, mark in MARKS.items():
        if header.lu_id == mark:
            return name
    sampled = {frame for frame in _SAMPLED_FRAMES if frame < count}
    for frame in sorted(sampled | {count - 1}):
        if order := order_of_frame(header, partial(sampler, frame)):
            return order
    return None if header.little_endian else "little"


def with_order_mark(raw: bytes, byteorder: str, count: int, sampler: Sampler) -> bytes:
    """Return a header with which these pixels are read in the right order."""
    header = parse(raw)
    if header.depth <= 8 or detect(header, count, sampler) == byteorder:
        return raw
    return patch(raw, lu_id=MARKS[byteorder])
