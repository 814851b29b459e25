"""How a stack's values for one pixel become one, as in ccdproc."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, get_args

import numpy as np

from sbigio._base.errors import check_choice
from sbigio._stack import statistics
from sbigio._stack.clipping import Clip, SigmaClip
from sbigio._stack.statistics import Used

Method = Literal["average", "median", "sum"]
METHODS = get_args(Method)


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


class Combined(NamedTuple):
    """The parts of a combined image, or of some of its pixels."""

    data: np.ndarray
    mask: np.ndarray
    uncertainty: np.ndarray | None = None
    flags: np.ndarray | None = None


@dataclass(frozen=True)
class Recipe:
    """Everything that decides the result, besides the images."""

    method: Method
    clips: tuple[Clip, ...] = ()
    #: A factor for each image, which is applied after clipping.
    scale: np.ndarray | None = None
    #: A row for each image, with one weight or with one for each pixel.
    weights: np.ndarray | None = None
    uncertainty: bool = False
    uncertainty_function: Callable[..., Any] | None = None
    #: Whether the flags tell why a pixel is bad, so one with no value left keeps them.
    has_quality_flags: bool = False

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
                None if strip.flags is None else self._flags(strip.flags, used, count),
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

    def _flags(self, flags: np.ndarray, used: Used, count: np.ndarray) -> np.ndarray:
        if used is not None:
            kept = used | (count == 0) if self.has_quality_flags else used
            flags = np.where(kept, flags, flags.dtype.type(0))
        return np.bitwise_or.reduce(flags, axis=0)


def _all_but(rejected: list[np.ndarray]) -> Used:
    used = None
    for each in rejected:
        if each.any():
            used = ~each if used is None else used & ~each
    return used
