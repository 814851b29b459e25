"""What the images to be combined look like, wherever they are kept."""

from typing import NamedTuple, Protocol

import numpy as np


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
