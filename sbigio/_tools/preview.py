"""Pictures of images, videos and folders."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from sbigio import _api
from sbigio._base.errors import FormatError, describe, warn
from sbigio._base.extras import progress_bar, require
from sbigio._base.source import PathLike, open_source
from sbigio._base.target import check_target, open_target
from sbigio._base.text import one_line, to_number
from sbigio._dispatch import for_reading
from sbigio._fitstools.cards import keywords_of
from sbigio._fitstools.dialects import is_amateur
from sbigio._formatkit.writing import as_image
from sbigio._tools.folders import find_images, no_images
from sbigio.avhrr import GraphicsFlags

_MAX_FRAMES, _MAX_FILES = 12, 48
#: Filter: how it is made of red, green and blue.
_FILTERS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1)}
_FILTERS |= {"C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}


class _Tile(NamedTuple):
    title: str
    #: (row, column) or (row, column, colour), with the top row first.
    pixels: np.ndarray
    levels: tuple[float, float]
    colors: str


def preview(
    sources: PathLike | Iterable[PathLike],
    target: PathLike,
    *,
    frame: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Draw an image, or a contact sheet of a video or a folder. Needs matplotlib.

    Pictures are the right way up and stretched from ``CBLACK`` to ``CWHITE``,
    or else by zscale. RGB and Bayer data are in colour, and a map has axes and
    a colour bar. A sheet shows up to 12 frames or 48 files, evenly spread.

    Parameters
    ----------
    sources : str, path-like, or a list of them
        Files, folders or glob patterns.
    target : str or path-like
        The picture to write, in the format of its suffix, such as ``.png``.
    frame : int, optional
        The one frame of a video to draw.
    overwrite : bool, optional
        Replace an existing picture.
    progress : bool, optional
        Show a progress bar, if there is a terminal.

    Returns
    -------
    list of `~pathlib.Path`
        The files that a sheet lacks because they cannot be read. Each has a
        `FormatWarning`.
    """
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    paths = [found.path for found in find_images(sources)]
    if not paths:
        raise no_images(sources)
    failed: list[Path] = []
    check_target(target, overwrite)
    if len(paths) > 1:
        tiles = list(_file_tiles(paths, frame, failed, progress))
        _draw_sheet(figure, tiles, f"{len(tiles)} of {len(paths)} files")
    else:
        _draw_file(figure, paths[0], frame)
    with open_target(target, overwrite) as file:
        figure.savefig(file, format=Path(target).suffix[1:].lower() or "png", dpi=100)
    return failed


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _frame_count(path: Path) -> int:
    """Return the length of a video or a cube; 0 for one image."""
    header = _api.getheader(path)
    axes = header["NAXIS"] - (header.get("CTYPE3") == "RGB")
    return header[f"NAXIS{header['NAXIS']}"] if axes > 2 else 0


def _load(path: Path, frame: int | None) -> CCDData:
    with open_source(path) as file:
        if not for_reading(file, None).is_fits:
            return _api.read_image(file, frame=frame or 0)
        # As HDUs, because a picture needs neither a unit nor a sound WCS.
        with _api.open(file) as hdulist:
            image = as_image(hdulist, lazy=True)
            pixels = image.data
            while len(pixels.shape) > 2 + (image.keywords.get("CTYPE3") == "RGB"):
                if not -pixels.shape[0] <= (frame or 0) < pixels.shape[0]:
                    raise FormatError(f"there is no frame {frame}")
                pixels = pixels[(frame or 0) % pixels.shape[0]]
            keywords, wcs = (
                image.keywords,
                image.full_wcs() if "CWLAYOUT" in image.keywords else None,
            )
            flags = image.extension("GRAPHICS")
            return CCDData(
                np.array(pixels[:]), unit="", meta=keywords, wcs=wcs, flags=flags
            )


def _file_tiles(
    paths: list[Path], frame: int | None, failed: list[Path], progress: bool
) -> Iterator[_Tile]:
    for index in progress_bar(progress, _spread(len(paths), _MAX_FILES), unit="file"):
        try:
            yield _tile(_load(paths[index], frame), paths[index].name, 400)
        except (OSError, ValueError) as error:
            warn(f"{describe(error, paths[index])} (left out of the sheet)")
            failed.append(paths[index])


def _draw_file(figure: Any, path: Path, frame: int | None) -> None:
    if frame is None and (count := _frame_count(path)) > 1:
        tiles = [
            _tile(_load(path, i), f"frame {i}", 400)
            for i in _spread(count, _MAX_FRAMES)
        ]
        # One stretch for all, so that changes of brightness show.
        levels = min(t.levels[0] for t in tiles), max(t.levels[1] for t in tiles)
        _draw_sheet(figure, [tile._replace(levels=levels) for tile in tiles], path.name)
        return
    ccd = _load(path, frame)
    words = [path.name, ccd.meta.get("OBJECT"), ccd.meta.get("DATE-OBS")]
    tile = _tile(ccd, "   ".join(str(word) for word in words if word), None)
    height, width = tile.pixels.shape[:2]
    figure.set_size_inches(9, min(max(8 * height / width, 2), 11) + 0.7)
    if _is_map(ccd) and ccd.wcs is not None:
        _draw_map(figure, ccd, tile)
        return
    axes = figure.add_subplot()
    image = _draw_tile(axes, tile, 11)
    if _is_map(ccd):
        figure.colorbar(image, label=ccd.meta["BUNIT"])


def _is_map(ccd: CCDData) -> bool:
    return "CWLAYOUT" in ccd.meta


def _tile(ccd: CCDData, title: str, size: int | None) -> _Tile:
    keywords, pixels = keywords_of(ccd.meta), np.atleast_2d(ccd.data)
    pattern = str(keywords.get("BAYERPAT", "")).strip().upper()
    # FITS has the bottom row first, except as amateurs' programs write it.
    default = "TOP-DOWN" if is_amateur(keywords) else "BOTTOM-UP"
    if keywords.get("ROWORDER", default) != "TOP-DOWN":
        pixels = pixels[..., ::-1, :]
    if pixels.ndim == 3:
        pixels = np.moveaxis(pixels, 0, -1)
    elif len(pattern) == 4 and set(pattern) <= set(_FILTERS) and min(pixels.shape) > 1:
        pixels = _debayer(pixels, pattern)
    step = math.ceil(max(pixels.shape) / size) if size else 1
    pixels = pixels[::step, ::step].astype(np.float32)
    levels = _levels(pixels, keywords, _is_map(ccd))
    colors = "gray" if not _is_map(ccd) or keywords["BUNIT"] == "%" else "viridis"
    return _Tile(one_line(title), pixels, levels, colors)


def _debayer(pixels: np.ndarray, pattern: str) -> np.ndarray:
    """Make each 2 x 2 cell one pixel, with the colour that fits its four values."""
    height, width = (size // 2 * 2 for size in pixels.shape)
    cells = [pixels[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)]
    mixing = np.array([_FILTERS[letter] for letter in pattern], np.float32)
    return np.stack(cells, axis=-1).astype(np.float32) @ np.linalg.pinv(mixing).T


def _levels(pixels: np.ndarray, keywords: Any, is_map: bool) -> tuple[float, float]:
    from astropy.visualization import ZScaleInterval

    black, white = to_number(keywords.get("CBLACK")), to_number(keywords.get("CWHITE"))
    if black is not None and white is not None and black < white:
        return black, white
    values = pixels[np.isfinite(pixels)]
    if not values.size:
        return 0, 1
    low, high = ZScaleInterval().get_limits(values)
    # zscale is for faint objects on an even sky, and would burn out a planet.
    is_planet = "SERDEPTH" in keywords and np.mean(values > 4 * high - 3 * low) > 0.002
    if is_map or is_planet:
        low, high = np.percentile(values, [2, 98] if is_map else [0.5, 99.99])
    return float(low), float(high if high > low else low + 1)


def _draw_tile(axes: Any, tile: _Tile, font_size: int) -> Any:
    low, high = tile.levels
    pixels = tile.pixels
    if pixels.ndim == 3:
        pixels = np.clip((pixels - low) / (high - low), 0, 1)
    axes.set_title(tile.title, fontsize=font_size, parse_math=False)
    return axes.imshow(pixels, cmap=tile.colors, vmin=low, vmax=high, origin="upper")


def _draw_sheet(figure: Any, tiles: list[_Tile], title: str) -> None:
    if not tiles:
        raise FormatError("none of the files can be read")
    columns = math.ceil(math.sqrt(len(tiles)))
    rows = math.ceil(len(tiles) / columns)
    aspect = np.clip(
        np.median([t.pixels.shape[0] / t.pixels.shape[1] for t in tiles]), 0.3, 2
    )
    figure.set_size_inches(3 * columns, (3 * aspect + 0.35) * rows + 0.4)
    figure.suptitle(one_line(title), parse_math=False)
    for number, tile in enumerate(tiles, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_axis_off()
        _draw_tile(axes, tile, 8)


def _draw_map(figure: Any, ccd: CCDData, tile: _Tile) -> None:
    axes = figure.add_subplot(projection=ccd.wcs)
    axes.set_facecolor("0.85")
    axes.set_title(tile.title, fontsize=11, parse_math=False)
    # WCSAxes needs origin="lower"; turning the axis puts north back on top.
    style = {"origin": "lower", "cmap": tile.colors}
    image = axes.imshow(ccd.data, vmin=tile.levels[0], vmax=tile.levels[1], **style)
    if ccd.flags is not None:
        coast = np.where(ccd.flags & GraphicsFlags.COAST, 0, np.nan)
        axes.imshow(coast, origin="lower", cmap="gray", vmin=0, vmax=1)
    axes.invert_yaxis()
    axes.coords[0].set_coord_type("longitude", 180 * u.deg)
    for axis, name in zip(axes.coords, ["Longitude", "Latitude"], strict=True):
        axis.set_axislabel(name)
        axis.set_major_formatter(
            "d.d" if abs(ccd.wcs.wcs.cdelt[0]) * max(ccd.shape) < 8 else "d"
        )
    axes.coords.grid(color="white", alpha=0.5, linestyle=":")
    figure.colorbar(image, label=ccd.meta["BUNIT"], extend="both")
