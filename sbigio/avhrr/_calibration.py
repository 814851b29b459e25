"""From stored counts to physical values, and back."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sbigio._base.errors import FormatError, in_python
from sbigio.avhrr._body import FLAT, Layout
from sbigio.avhrr._header import WORDS, Header

#: An impossible time of day is the only way to mark a scan time as missing.
_NO_TIME = 99


class Scale(NamedTuple):
    """The value of every count."""

    unit: str
    #: float32, indexed by the count as uint16; NaN where it means missing.
    table: np.ndarray
    #: The count to store for a missing value, if there is one.
    missing: int | None
    largest: float


def scale_of(header: Header, layout: Layout) -> Scale | None:
    """Return a file's scale; None for bit fields, and for SSTMAP, which is unknown."""
    if header.product == "sstmap" or header.data_id == "cloud":
        return None
    if header.data_id == "ancillary":
        if header.variable == "scan_time":
            return _make_scale("time")
        return _make_scale("flat angle" if header.compression_flag == 1 else "angle")
    kind = "raw" if header.calibration == "raw" else header.data_id
    if layout is not FLAT:
        return _make_scale(kind)
    is_sst = kind == "infrared" and header.words[WORDS["variable"].place] > 5
    return _make_scale("flat sst" if is_sst else f"flat {kind}")


@cache
def _make_scale(kind: str) -> Scale:
    unsigned = np.arange(2**16)
    n = unsigned.astype(np.uint16).view(np.int16).astype(np.int64)
    kelvin = np.interp(n, [1, 921, 1721, 2047], [178, 270, 310, 342.6])
    hours, minutes = np.divmod(unsigned, 100)
    # Kind: (unit, values, which counts are valid, the missing count).
    unit, values, valid, missing = {
        "infrared": ("K", kelvin, (n >= 1) & (n <= 2047), 0),
        "visible": ("%", (n - 1) / 20.47, (n >= 1) & (n <= 2047), 0),
        "raw": ("adu", n - 1, (n >= 1) & (n <= 1024), 0),
        "angle": ("deg", (unsigned - 1) / 128, unsigned > 0, 0),
        "time": ("h", hours + minutes / 60, (minutes < 60) & (hours <= 24), _NO_TIME),
        "flat infrared": ("K", n / 100, (n >= 0) & (n <= 32760), 32767),
        "flat sst": ("K", n / 100 + 273.15, abs(n) <= 4000, 32767),
        "flat visible": ("%", n / 100, (n >= 0) & (n <= 10000), 32767),
        "flat raw": ("adu", n, (n >= 0) & (n <= 1023), 32767),
        "flat angle": ("deg", unsigned / 100, unsigned >= 0, None),
    }[kind]
    table = np.where(valid, values, np.nan).astype(np.float32)
    return Scale(unit, table, missing, float(str(np.nanmax(table))))


def to_values(counts: np.ndarray, scale: Scale) -> np.ndarray:
    """Return the physical values of counts."""
    return scale.table.take(counts.view(np.uint16), mode="wrap")


def to_counts(
    values: np.ndarray, scale: Scale, dtype: np.dtype, lossy: bool
) -> np.ndarray:
    """Return the nearest counts; only if ``lossy``, for values beyond the scale."""
    counts = np.flatnonzero(np.isfinite(scale.table))
    counts = counts[np.argsort(scale.table[counts])]
    levels = scale.table[counts].astype(np.float64)
    low, high = 1.5 * levels[[0, -1]] - 0.5 * levels[[1, -2]]
    missing = np.isnan(values)
    refused = (values < low) | (values > high)
    if scale.missing is None:
        refused |= missing
    if refused.any() and not lossy:
        raise FormatError(
            f"a pixel is {values[refused][0]:g} {scale.unit}, but the scale runs from "
            f"{levels[0]:g} to {levels[-1]:g}; write FITS, or "
            + in_python("pass lossy=True to clip")
        )
    nearest = counts[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
    return (
        np.where(missing, scale.missing or 0, nearest).astype(np.uint16).astype(dtype)
    )


def shift(image: np.ndarray, right: int, down: int, fill: float) -> np.ndarray:
    """Move an image, and fill the pixels that it leaves."""
    if not right and not down:
        return image
    result = np.full_like(image, fill)
    rows, columns = image.shape
    if abs(down) < rows and abs(right) < columns:
        target = _overlap(rows, down), _overlap(columns, right)
        source = _overlap(rows, -down), _overlap(columns, -right)
        result[target] = image[source]
    return result


def _overlap(size: int, step: int) -> slice:
    """Return the part of an axis that is still covered after a move by ``step``."""
    return slice(max(step, 0), size + min(step, 0))


def vacated(shape: tuple[int, ...], right: int, down: int) -> np.ndarray:
    """Return the mask of the pixels that `shift` fills."""
    return shift(np.zeros(shape, bool), right, down, fill=True)
