"""How a map is drawn in a preview."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.wcs import WCS

from sbigio._formatkit.look import Look, Tile
from sbigio._formatkit.writing import Image
from sbigio.avhrr._flags import GraphicsFlags


class MapLook(Look):
    """Shows a map with its coast, its coordinates and a colour bar."""

    def levels(self, image: Image, values: np.ndarray) -> tuple[float, float]:
        """Stretch over all but the extremes."""
        low, high = np.percentile(values, [2, 98])
        return low, high

    def colors(self, image: Image) -> Any:
        """Show reflected light in grey, and all else in colour."""
        return "gray" if image.keywords.get("BUNIT") == "%" else "viridis"

    def draw(self, figure: Any, image: Image, tile: Tile) -> None:
        """Draw the map and its colour bar."""
        if (wcs := image.full_wcs()) is None:
            drawn = tile.draw(figure.add_subplot(), font_size=11)
        else:
            drawn = _draw_map(figure.add_subplot(projection=wcs), image, wcs, tile)
        bar = figure.colorbar(drawn, extend="both")
        bar.set_label(image.keywords.get("BUNIT"), parse_math=False)


def _draw_map(axes: Any, image: Image, wcs: WCS, tile: Tile) -> Any:
    axes.set_facecolor("0.85")
    axes.set_title(tile.title, fontsize=11, parse_math=False)
    low, high = tile.levels
    # WCSAxes needs origin="lower"; turning the axis puts north back on top.
    drawn = axes.imshow(
        image.data, vmin=low, vmax=high, origin="lower", cmap=tile.colors
    )
    graphics = image.extension("GRAPHICS") if image.flags is None else image.flags
    if graphics is not None:
        coast = np.where(graphics & GraphicsFlags.COAST, 0, np.nan)
        axes.imshow(coast, origin="lower", cmap="gray", vmin=0, vmax=1)
    axes.invert_yaxis()
    axes.coords[0].set_coord_type("longitude", 180 * u.deg)
    degrees_across = abs(wcs.wcs.cdelt[0]) * max(image.data.shape)
    for axis, name in zip(axes.coords, ["Longitude", "Latitude"], strict=True):
        axis.set_axislabel(name)
        axis.set_major_formatter("d.d" if degrees_across < 8 else "d")
    axes.coords.grid(color="white", alpha=0.5, linestyle=":")
    return drawn
