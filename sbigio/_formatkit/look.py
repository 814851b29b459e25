"""How the images of a format are drawn in a preview."""

from typing import Any, NamedTuple

import numpy as np

from sbigio._formatkit.writing import Image


class Tile(NamedTuple):
    """An image that is ready to be drawn."""

    title: str
    #: (row, column) or (row, column, colour), with the top row first.
    pixels: np.ndarray
    #: The values that are drawn darkest and brightest.
    levels: tuple[float, float]
    #: A matplotlib colour map, or its name.
    colors: Any
    #: The picture's left, right, bottom and top, in the image's own pixels.
    extent: tuple[float, float, float, float]

    def draw(self, axes: Any, font_size: int) -> Any:
        """Draw on matplotlib axes, and return what a colour bar needs."""
        low, high = self.levels
        pixels = self.pixels
        if pixels.ndim == 3:
            pixels = np.clip((pixels - low) / (high - low), 0, 1)
        axes.set_title(self.title, fontsize=font_size, parse_math=False)
        return axes.imshow(
            pixels,
            cmap=self.colors,
            vmin=low,
            vmax=high,
            origin="upper",
            extent=self.extent,
        )


class Look:
    """The look that suits the night sky. A format overrides what does not suit it."""

    def levels(self, image: Image, values: np.ndarray) -> tuple[float, float]:
        """Return the values to draw darkest and brightest.

        ``values`` are a sample of the image's finite pixels, and never empty.
        """
        # Only now, because it imports matplotlib where that is installed.
        from astropy.visualization import ZScaleInterval

        return ZScaleInterval().get_limits(values)

    def colors(self, image: Image) -> Any:
        """Return a matplotlib colour map, or its name."""
        return "gray"

    def draw(self, figure: Any, image: Image, tile: Tile) -> None:
        """Fill a matplotlib figure with one image."""
        tile.draw(figure.add_subplot(), font_size=11)
