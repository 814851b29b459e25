"""How a stack's values for one pixel are clipped and become one, as in ccdproc.

As in ccdproc, each looks at all the values of a pixel as they were read: also
at those that are masked, or that another of the three rejects.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbigio._base.errors import check_choice
from sbigio._stack import statistics
from sbigio._stack.statistics import Function, Used, recognize


class Strip(NamedTuple):
    """Some pixels of some images: a row for each image, a column for each pixel."""

    values: np.ndarray
    mask: np.ndarray | None = None
    flags: np.ndarray | None = None

    def columns(self, columns: slice) -> "Strip":
        """Return a view of some of the pixels."""
        values, mask, flags = self
        return Strip(
            values[:, columns],
            None if mask is None else mask[:, columns],
            None if flags is None else flags[:, columns],
        )


class Stack(Protocol):
    """Images of one shape, each as a flat run of pixels."""

    #: The number of images, and of pixels in each.
    count: int
    size: int
    #: The type of the values in a strip: uint8, uint16, float32 or float64.
    dtype: np.dtype
    has_mask: bool
    flags_dtype: np.dtype | None

    def read(self, images: range, pixels: range) -> Strip:
        """Read a strip. Only one thread calls this."""

    def to_image(self, flat: np.ndarray) -> np.ndarray:
        """Give a run of pixels the shape of an image."""


class Clip(Protocol):
    """A rule that rejects values. As text, it is a line for the header."""

    def rejects(self, values: np.ndarray) -> np.ndarray:
        """Say which values of a strip are not to be used."""


@dataclass(frozen=True)
class ExtremaClip:
    """Rejects the lowest and the highest few values of each pixel."""

    lowest: int
    highest: int

    def __post_init__(self) -> None:
        if min(operator.index(self.lowest), operator.index(self.highest)) < 0:
            raise ValueError("nlow and nhigh must not be negative")

    def __str__(self) -> str:
        return f"Rejected the {self.lowest} lowest and {self.highest} highest values"

    def rejects(self, values: np.ndarray) -> np.ndarray:
        """Say which values of a strip are not to be used."""
        order = np.argsort(values, axis=0, kind="stable")
        rejected = np.zeros(values.shape, bool)
        for ends in (order[: self.lowest], order[::-1][: self.highest]):
            np.put_along_axis(rejected, ends, True, axis=0)
        return rejected


@dataclass(frozen=True)
class RangeClip:
    """Rejects the values outside a range."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"Rejected values outside {self.low:g} to {self.high:g}"

    def rejects(self, values: np.ndarray) -> np.ndarray:
        """Say which values of a strip are not to be used."""
        # As arrays, or numpy would round the limits to the type of the values.
        return _outside(values, np.array([self.low]), np.array([self.high]))


@dataclass(frozen=True)
class SigmaClip:
    """Rejects, in one pass, the values that lie far from a pixel's centre.

    The familiar functions always skip NaN. In ccdproc some do not, and then one
    NaN either masks the whole pixel or turns its clipping off.
    """

    low: float
    high: float
    center: Function
    deviation: Function

    def __post_init__(self) -> None:
        if not callable(self.center):
            check_choice("sigma_clip_func", self.center, "mean", "median")
        if not callable(self.deviation):
            check_choice("sigma_clip_dev_func", self.deviation, "std", "mad_std")

    def __str__(self) -> str:
        center, deviation = _name(self.center), _name(self.deviation)
        limits = f"-{self.low:g} and +{self.high:g}"
        return f"Rejected values beyond {limits} times {deviation} from the {center}"

    @property
    def calls_user_code(self) -> bool:
        """Whether one of the two functions is not a familiar one."""
        return recognize(self.center) is None or recognize(self.deviation) is None

    def rejects(self, values: np.ndarray) -> np.ndarray:
        """Say which values of a strip are not to be used."""
        finite = None
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            finite = np.isfinite(values)
        center, deviation = self._measure(values, finite)
        rejected = _outside(
            values, center - deviation * self.low, center + deviation * self.high
        )
        return rejected if finite is None else rejected | ~finite

    def _measure(
        self, values: np.ndarray, finite: Used
    ) -> tuple[np.ndarray, np.ndarray]:
        names = recognize(self.center), recognize(self.deviation)
        if names == ("median", "mad_std"):  # one sort gives both
            return statistics.median_and_mad_std(values, finite)
        return (
            _evaluate(self.center, values, finite),
            _evaluate(self.deviation, values, finite),
        )


def _evaluate(function: Function, values: np.ndarray, used: Used) -> np.ndarray:
    if name := recognize(function):
        return statistics.compute(name, values, used)
    assert callable(function)
    return statistics.call(function, values, used)


def _name(function: Function) -> str:
    return recognize(function) or getattr(function, "__name__", "a function")


def _outside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (values < low) | (values > high)


METHODS = ("average", "median", "sum")


class Combined(NamedTuple):
    """The parts of a combined image, or of some of its pixels."""

    data: np.ndarray
    mask: np.ndarray
    uncertainty: np.ndarray | None = None
    flags: np.ndarray | None = None


@dataclass(frozen=True)
class Recipe:
    """Everything that decides the result, besides the images."""

    method: str
    clips: tuple[Clip, ...] = ()
    #: A factor for each image, which is applied after clipping.
    scale: np.ndarray | None = None
    #: A row for each image, with one weight or with one for each pixel.
    weights: np.ndarray | None = None
    uncertainty: bool = False
    uncertainty_function: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, *METHODS)

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing to it but the method."""
        has_factors = self.scale is not None or self.weights is not None
        return not (self.clips or has_factors or self.uncertainty)

    @property
    def calls_user_code(self) -> bool:
        """Whether it runs functions that may not be safe in threads."""
        return self.uncertainty_function is not None or any(
            isinstance(clip, SigmaClip) and clip.calls_user_code for clip in self.clips
        )

    def apply(self, strip: Strip, pixels: slice) -> Combined:
        """Combine a strip, which holds these ``pixels`` of every image."""
        with np.errstate(all="ignore"):
            values = strip.values
            rejected = [clip.rejects(values) for clip in self.clips]
            if self.scale is not None:
                values = values * self.scale[:, np.newaxis]
            if strip.mask is not None:
                rejected.append(strip.mask)
            if values.dtype.kind == "f":
                rejected.append(np.isnan(values))
            used = _all_but(rejected)
            count = statistics.count(values, used)
            value = self._value(values, used, pixels)
            return Combined(
                value,
                # NaN is also what comes of values whose weights are all 0.
                (count == 0) | np.isnan(value),
                self._uncertainty(values, used, count) if self.uncertainty else None,
                None if strip.flags is None else _merge_flags(strip.flags, used),
            )

    def _value(self, values: np.ndarray, used: Used, pixels: slice) -> np.ndarray:
        if self.method == "median":
            return statistics.median(values, used)
        if self.weights is None:
            add = statistics.total if self.method == "sum" else statistics.mean
            return add(values, used)
        weights = self.weights[:, pixels] if self.weights.shape[1] > 1 else self.weights
        weights = np.broadcast_to(weights.astype(np.float64), values.shape)
        total = statistics.total(values * weights, used)
        if self.method == "sum":
            return total
        # ccdproc divides by all the weights, which darkens a pixel that lost a value.
        return total / statistics.total(weights, used)

    def _uncertainty(
        self, values: np.ndarray, used: Used, count: np.ndarray
    ) -> np.ndarray:
        if self.uncertainty_function is not None:
            scatter = statistics.call(self.uncertainty_function, values, used)
        elif self.method == "median":
            scatter = statistics.compute("mad_std", values, used)
        else:
            scatter = statistics.std(values, used)
        of_mean = scatter / np.sqrt(count)
        return of_mean * count if self.method == "sum" else of_mean


def _all_but(rejected: list[np.ndarray]) -> Used:
    used = None
    for each in rejected:
        if each.any():
            used = ~each if used is None else used & ~each
    return used


def _merge_flags(flags: np.ndarray, used: Used) -> np.ndarray:
    if used is not None:
        flags = np.where(used, flags, flags.dtype.type(0))
    return np.bitwise_or.reduce(flags, axis=0)
