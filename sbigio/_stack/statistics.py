"""Statistics of each pixel of a strip, over the values that are used."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from astropy.stats import mad_std

from sbigio import _codecs

#: Which values of a strip count; None if all do.
Used: TypeAlias = np.ndarray | None
#: The name of a statistic, or a function with an ``axis`` argument.
Function: TypeAlias = str | Callable[..., Any]

#: The standard deviation of a Gaussian, in median absolute deviations.
_SIGMA_PER_MAD = 1.482602218505602
#: The C works on many pixels at once, so it would waste memory and time on fewer.
_FEWEST_PIXELS = 8


def recognize(function: Function) -> str | None:
    """Name the statistic of a familiar function, which we compute faster ourselves."""
    if isinstance(function, str):
        return function
    return next((name for each, name in _familiar() if each is function), None)


@cache
def _familiar() -> list[tuple[Any, str]]:
    found = [(mad_std, "mad_std")]
    for name in ("mean", "median", "std"):
        for function in (
            getattr(np, name),
            getattr(np.ma, name),
            getattr(np, f"nan{name}"),
        ):
            found.append((function, name))
    return found


def _with_nan(values: np.ndarray, used: Used) -> np.ndarray:
    """Return the values with NaN in place of those that are not used."""
    if used is None:
        return values
    floats = values.astype(np.promote_types(values.dtype, np.float32))
    np.copyto(floats, np.nan, where=~used)
    return floats


def count(values: np.ndarray, used: Used) -> np.ndarray:
    """Count the values that are used."""
    if used is None:
        return np.full(values.shape[1], len(values))
    # The narrowest type that will do is several times faster than the default.
    counts = used.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(used)))
    return counts.astype(np.intp)


def total(values: np.ndarray, used: Used) -> np.ndarray:
    """Add up in double precision."""
    return values.sum(axis=0, dtype=np.float64, where=True if used is None else used)


def mean(values: np.ndarray, used: Used) -> np.ndarray:
    """Return the mean; NaN where no value is used."""
    return total(values, used) / count(values, used)


def std(values: np.ndarray, used: Used) -> np.ndarray:
    """Return the standard deviation about the mean."""
    squares = values - mean(values, used)
    squares *= squares
    return np.sqrt(mean(squares, used))


def median(values: np.ndarray, used: Used) -> np.ndarray:
    """Return the median; NaN where no value is used."""
    middle = np.empty(values.shape[1])
    _codec_for(values).stack_median(_with_nan(values, used), middle, None)
    return middle


def median_and_mad_std(values: np.ndarray, used: Used) -> tuple[np.ndarray, np.ndarray]:
    """Return the median, and the standard deviation that the MAD about it implies."""
    middle, mad = np.empty((2, values.shape[1]))
    _codec_for(values).stack_median(_with_nan(values, used), middle, mad)
    return middle, mad * _SIGMA_PER_MAD


def _codec_for(values: np.ndarray) -> _codecs.Codec:
    images, pixels = values.shape
    if images > _codecs.MEDIAN_MAX_IMAGES or pixels < _FEWEST_PIXELS:
        return _codecs.NUMPY
    return _codecs.active


def compute(statistic: str, values: np.ndarray, used: Used) -> np.ndarray:
    """Compute a statistic by its name."""
    if statistic == "mad_std":
        return median_and_mad_std(values, used)[1]
    return {"mean": mean, "median": median, "std": std}[statistic](values, used)


def call(function: Callable[..., Any], values: np.ndarray, used: Used) -> np.ndarray:
    """Call a user's function as ccdproc does: on float64, with NaN for gaps."""
    result = function(_with_nan(values.astype(np.float64), used), axis=0)
    return np.ma.filled(np.ma.asarray(result, np.float64), np.nan)
