"""How a map is drawn in a preview."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.wcs import WCS

from sbigio._image.contract import Look, Tile
from sbigio._image.writing import Image
from sbigio.avhrr._body import graphics_of
from sbigio.avhrr._cf import flag_names, is_cloud_mask, is_sst
from sbigio.avhrr._flags import DayCloudFlags, GraphicsFlags, NightCloudFlags

#: The temperatures that the sea can have, in K.
_FREEZING, _WARMEST = 271, 310
#: The sea seldom changes by more kelvin from pixel to pixel; the tops of clouds do.
_SMOOTH = 0.5
#: BUNIT: what to add for kelvin.
_TO_KELVIN = {"K": 0, "deg_C": 273.15}

_MISSING, _LAND, _COLD, _CLEAR = "0.75", "tan", "white", "#16324f"
#: For each bit of a cloud mask, from the lowest.
_TEST_COLORS = [
    "white",
    "gold",
    "darkorange",
    "orchid",
    "skyblue",
    "limegreen",
    "red",
    "pink",
]


class MapLook(Look):
    """Shows a map with its coast, its coordinates and a colour bar or a legend."""

    def levels(self, image: Image, values: np.ndarray) -> tuple[float, float]:
        """Stretch over all but the extremes; for an SST map, of the sea alone."""
        if is_cloud_mask(image.keywords):
            return -0.5, 255.5  # one colour for each value
        sea = _clear_sea(image)
        low, high = np.percentile(sea if sea.size else values, [2, 98])
        return low, high

    def colors(self, image: Image) -> Any:
        """Show reflected light in grey, and all else in colour."""
        if is_cloud_mask(image.keywords):
            from matplotlib.colors import ListedColormap

            tests = [_TEST_COLORS[_lowest_bit(value)] for value in range(1, 256)]
            return ListedColormap([_CLEAR, *tests])
        return "gray" if image.keywords.get("BUNIT") == "%" else "viridis"

    def draw(self, figure: Any, image: Image, tile: Tile) -> None:
        """Draw the map, and what its colours mean."""
        wcs = image.full_wcs()
        figure.set_layout_engine("compressed")  # or a legend pushes the title off
        axes = figure.add_subplot(projection=wcs)
        axes.set_facecolor(_MISSING)
        axes.set_title(tile.title, fontsize=11, parse_math=False)
        low, high = tile.levels
        # WCSAxes needs origin="lower"; turning the axis puts the first row on top.
        pixels = np.ma.masked_array(
            image.data, False if image.mask is None else image.mask
        )
        drawn = axes.imshow(
            pixels, vmin=low, vmax=high, origin="lower", cmap=tile.colors
        )
        key = _paint_all_but_sea(axes, image)
        _paint(axes, _plane(image, "COAST"), "black")
        if not image.bottom_up:
            axes.invert_yaxis()
        if wcs is not None:
            _draw_graticule(axes, wcs, image.data.shape)
        if is_cloud_mask(image.keywords):
            key = _cloud_key(image, pixels.compressed())
        else:
            bar = figure.colorbar(drawn, extend="both")
            bar.set_label(image.keywords.get("BUNIT"), parse_math=False)
        if key:
            if np.ma.masked_invalid(pixels).count() < pixels.size:
                key["no data"] = _MISSING
            _draw_legend(figure, key)


def _plane(image: Image, name: str) -> np.ndarray:
    """Return where one plane of the graphics is set."""
    graphics = graphics_of(image)
    if graphics is None or graphics.shape != image.data.shape:
        return np.zeros(image.data.shape, bool)
    plane = getattr(GraphicsFlags, name)
    return (graphics.astype(np.int64) & plane) != 0


def _sst_in_kelvin(image: Image) -> np.ndarray | None:
    """Return an SST map's temperatures, NaN where masked; None for other images."""
    offset = _TO_KELVIN.get(str(image.keywords.get("BUNIT")))
    if offset is None or not is_sst(image.keywords):
        return None
    kelvin = image.data + np.float32(offset)
    return kelvin if image.mask is None else np.where(image.mask, np.nan, kelvin)


def _clear_sea(image: Image) -> np.ndarray:
    """Return the values of an SST map that seem to be neither land nor cloud."""
    kelvin = _sst_in_kelvin(image)
    if kelvin is None:
        return np.empty(0)
    sea = (kelvin >= _FREEZING) & (kelvin <= _WARMEST)
    sea &= ~_plane(image, "LAND")
    smooth = sea.copy()
    for axis in (0, 1):
        for step in (-1, 1):
            smooth &= np.abs(kelvin - np.roll(kelvin, step, axis)) <= _SMOOTH
    # In a noisy map, the few smooth pixels would not stand for the rest.
    return image.data[smooth if smooth.sum() > sea.sum() / 20 else sea]


def _paint_all_but_sea(axes: Any, image: Image) -> dict[str, str]:
    """Cover an SST map's land and coldest cloud; return the colours by meaning."""
    kelvin = _sst_in_kelvin(image)
    if kelvin is None:
        return {}
    key = {}
    for meaning, where, color in [
        (f"below {_FREEZING} K: cloud or ice", kelvin < _FREEZING, _COLD),
        ("land", _plane(image, "LAND"), _LAND),
    ]:
        if where.any():
            _paint(axes, where, color)
            key[meaning] = color
    return key


def _paint(axes: Any, where: np.ndarray, color: str) -> None:
    from matplotlib.colors import ListedColormap

    if where.any():
        paint = np.where(where, np.float32(0), np.float32(np.nan))
        axes.imshow(paint, origin="lower", cmap=ListedColormap([color]))


def _lowest_bit(value: int) -> int:
    """Return the place of the lowest bit that is set, counting from 0."""
    return (value & -value).bit_length() - 1


def _cloud_key(image: Image, values: np.ndarray) -> dict[str, str]:
    """Return the colours of a cloud mask by meaning: the first test that failed."""
    day, night = flag_names(DayCloudFlags), flag_names(NightCloudFlags)
    by_scene = {"day": [day], "night": [night]}
    tables = by_scene.get(str(image.keywords.get("CWSCENE")), [day, night])
    cloudy = np.unique(values[(values >= 1) & (values <= 255)])
    key = {"clear": _CLEAR}
    for place in sorted({_lowest_bit(int(value)) for value in cloudy}):
        bit = 2**place
        tests = " or ".join(table[bit] for table in tables if bit in table)
        meaning = tests.replace("_", " ") or "unknown"
        key[f"cloud, bit {bit}: {meaning}"] = _TEST_COLORS[place]
    return key


def _draw_legend(figure: Any, key: dict[str, str]) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(facecolor=color, edgecolor="black") for color in key.values()]
    columns = 3 if max(map(len, key)) < 40 else 2
    figure.legend(patches, key, loc="outside lower center", ncols=columns, fontsize=9)


def _draw_graticule(axes: Any, wcs: WCS, shape: tuple[int, ...]) -> None:
    # WCSAxes labels nothing past the longitude where the numbers start again.
    wrap = 360 if _crosses_date_line(wcs, shape) else 180
    axes.coords[0].set_coord_type("longitude", wrap * u.deg)
    for axis, name, side in zip(
        axes.coords, ["Longitude", "Latitude"], "bl", strict=True
    ):
        axis.set_axislabel(name)
        axis.set_axislabel_position(side)
        axis.set_ticks_position(side)
        axis.set_ticklabel_position(side)
        axis.set_ticks(number=7)  # a polar map shows only some of them on one side
        axis.set_format_unit(u.deg, decimal=True)
    axes.coords.grid(color="0.5", linestyle=":")


def _crosses_date_line(wcs: WCS, shape: tuple[int, ...]) -> bool:
    rows, columns = np.meshgrid(*(np.linspace(-0.5, size - 0.5, 9) for size in shape))
    longitudes = wcs.pixel_to_world_values(columns, rows)[0]
    signed = (longitudes[np.isfinite(longitudes)] + 180) % 360 - 180
    return bool(signed.size and np.ptp(signed) > 180)
