"""Pixel types: what a reader returns, and what a writer can store."""

import math
from typing import Any, TypeAlias

import numpy as np

from sbigio._base.errors import FormatError, way_out

#: A numpy dtype, "stored" for the file's own, or None for the reader's default.
DType: TypeAlias = Any

#: BITPIX: the type that it stands for, in the machine's byte order.
BITPIX_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}

#: So few that they are checked while still in the processor's cache.
_PIXELS_AT_ONCE = 2**16
_HUGE_PAGE = 2**21


def bitpix(dtype: np.dtype) -> int:
    """Return the BITPIX of a type."""
    return dtype.itemsize * (-8 if dtype.kind == "f" else 8)


def allocate(shape: tuple[int, ...], dtype: DType, zeroed: bool = False) -> np.ndarray:
    """Return a new array that starts on a huge page, which spares most page faults."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    make = np.zeros if zeroed else np.empty
    if size < _HUGE_PAGE:
        return make(shape, dtype)
    memory = make(size + _HUGE_PAGE, np.uint8)
    start = -memory.ctypes.data % _HUGE_PAGE
    return memory[start : start + size].view(dtype).reshape(shape)


def is_stored(dtype: DType) -> bool:
    """Say whether a reader's ``dtype`` argument asks for the file's own type."""
    return isinstance(dtype, str) and dtype == "stored"


def choose_dtype(dtype: DType, stored: DType, default: DType) -> np.dtype:
    """Interpret a reader's ``dtype`` argument."""
    if dtype is None:
        chosen = np.dtype(default)
    elif is_stored(dtype):
        chosen = np.dtype(stored)
    else:
        chosen = np.dtype(dtype)
    if chosen.kind not in "iuf":
        raise ValueError(
            f"dtype must be an integer or floating-point type, not {dtype}"
        )
    return chosen


def cast(data: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert pixels to a type, provided that it holds every value."""
    with np.errstate(invalid="ignore", over="ignore"):
        result = data.astype(dtype, order="C") if data.dtype != dtype else data
    if np.can_cast(data.dtype, dtype) or np.array_equal(result, data, equal_nan=True):
        return result
    raise FormatError(
        f"dtype={dtype.name!r} cannot hold these values exactly, which run from "
        f"{np.nanmin(data)} to {np.nanmax(data)}; choose a wider dtype"
    )


def to_image_dtype(data: np.ndarray, dtype: DType) -> np.ndarray:
    """Apply a CCDData reader's ``dtype``: by default, float32 if that is exact."""
    stored = data.dtype.newbyteorder("=")
    return cast(data, choose_dtype(dtype, stored, np.promote_types(stored, np.float32)))


def to_integers(
    data: np.ndarray,
    dtype: DType,
    lossy: bool,
    limits: tuple[int, int] | None = None,
) -> np.ndarray:
    """Return pixels as contiguous integers; only if ``lossy``, round and clip."""
    if data.dtype.kind not in "biuf":
        raise FormatError(f"pixels of type {data.dtype} cannot be stored")
    if limits is None and np.can_cast(data.dtype, dtype):
        return np.require(data, dtype, ["C", "A", "E"])
    low, high = limits or (np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = data.reshape(-1)
    result = np.empty(data.size, dtype)
    with np.errstate(invalid="ignore"):
        for start in range(0, data.size, _PIXELS_AT_ONCE):
            block = values[start : start + _PIXELS_AT_ONCE]
            out = result[start : start + _PIXELS_AT_ONCE]
            out[:] = block
            exact = np.array_equal(out, block)
            if exact and (limits is None or low <= out.min() <= out.max() <= high):
                continue
            nearest = np.clip(np.rint(np.nan_to_num(block.astype(float))), low, high)
            if not lossy:
                raise FormatError(
                    f"a pixel is {block[nearest != block][0]}, but only whole numbers "
                    f"from {low} to {high} can be stored; write FITS, or "
                    + way_out(
                        "pass lossy=True to round and clip",
                        "round and clip with 'sbigio join --lossy', or in Python with "
                        "lossy=True",
                    )
                )
            out[:] = nearest
    return result.reshape(data.shape)
