"""The three rules that reject some of a pixel's values.

As in ccdproc, each looks at all the values of a pixel as they were read: also
at those that are masked, or that another of the three rejects.
"""

import operator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sbigio._base.errors import check_choice
from sbigio._stack import statistics
from sbigio._stack.statistics import Function, Used, recognize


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
