"""Combine all frames of a video into one, in bounded memory."""

import numpy as np
from astropy.io import fits

from sbigio._base.errors import check_choice
from sbigio._fitstools.cards import Keywords
from sbigio.ser._body import BLOCK, stored_shape, to_planar
from sbigio.ser._capture import Capture
from sbigio.ser._header import SIZE
from sbigio.ser._to_keywords import fits_header


def combine(
    capture: Capture, method: str, mem_limit: float, *, precise: bool
) -> tuple[np.ndarray, fits.Header]:
    """Return the combined frame and its header."""
    check_choice("method", method, "average", "median", "sum")
    header = capture.header
    count = len(capture.select(None))
    itemsize = header.dtype.itemsize
    # Bytes for each sample of a strip: its stack or its sum, and temporaries.
    stack_cost = (count + 1) * itemsize + 32
    sum_cost = 2 * itemsize + 24
    cost = stack_cost if method == "median" else sum_cost
    if not mem_limit >= cost:
        raise ValueError(f"mem_limit must be at least {cost} bytes, not {mem_limit}")
    # float32 would round a sum above 2**24.
    dtype = np.float64 if precise or method == "sum" else np.float32
    result = np.empty(header.frame_bytes // itemsize, dtype)
    step = int(min(mem_limit / cost, result.size))
    if method != "median":
        step = min(step, BLOCK)  # so that the sums stay in the cache
    for start in range(0, result.size, step):
        out = result[start : start + step]
        offsets = range(SIZE + start * itemsize, SIZE + count * header.frame_bytes)
        strips = offsets[:: header.frame_bytes]
        if method == "median":
            out[:] = _median(capture, strips, len(out))
        elif method == "sum":
            out[:] = _sum(capture, strips, len(out))
        else:
            out[:] = _sum(capture, strips, len(out)) / count
    frame = to_planar(result.reshape(stored_shape(header, 1, header.height)), header)[0]
    keywords: Keywords = capture.keywords | {"NCOMBINE": count, "SNAPSHOT": count}
    keywords["DATE-OBS"] = keywords["SERSTART"]
    keywords["HISTORY"] = [f"The {method} of {count} frames"]
    if method == "sum":
        for keyword in ("EXPTIME", "DATAMAX"):
            if keywords.get(keyword) is not None:
                keywords[keyword] *= count
    return frame, fits_header(header, None, keywords)


def _sum(capture: Capture, strips: range, size: int) -> np.ndarray:
    total = np.zeros(size, np.uint64)
    for offset in strips:
        total += capture.source.array(offset, size, capture.stored_dtype)
    return total


def _median(capture: Capture, strips: range, size: int) -> np.ndarray:
    stack = np.empty((len(strips), size), capture.header.dtype)
    for row, offset in zip(stack, strips, strict=True):
        row[:] = capture.source.array(offset, size, capture.stored_dtype)
    # In place, where np.median would copy the stack.
    middle = [(len(stack) - 1) // 2, len(stack) // 2]
    stack.partition(middle, axis=0)
    return stack[middle].mean(axis=0)
