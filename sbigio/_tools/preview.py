"""Pictures of images, videos and folders."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbigio import _api
from sbigio._base.errors import FormatError, describe, warn
from sbigio._base.extras import progress_bar, require
from sbigio._base.source import PathLike, open_source
from sbigio._base.target import check_target, open_target
from sbigio._base.text import one_line, to_number
from sbigio._dispatch import by_marker, for_reading
from sbigio._fitstools.dialects import is_amateur
from sbigio._formatkit.look import Tile
from sbigio._formatkit.writing import Image, as_image
from sbigio._tools.folders import find_images, no_images

_MAX_FRAMES, _MAX_FILES = 12, 48
_TILE_SIZE = 400  # pixels
#: Filter: how it is made of red, green and blue.
_FILTERS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1)}
_FILTERS |= {"C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}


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
    frame_axes = 3 if header.get("CTYPE3") == "RGB" else 2
    return header[f"NAXIS{header['NAXIS']}"] if header["NAXIS"] > frame_axes else 0


@contextmanager
def _opened(path: Path, frame: int | None) -> Iterator[Image]:
    """Give the image of a file, or one frame of it."""
    with open_source(path) as file:
        if not for_reading(file, None).is_fits:
            yield as_image(_api.read_image(file, frame=frame or 0))
            return
        # As HDUs, because a picture needs neither a unit nor a sound WCS.
        with _api.open(file) as hdulist:
            yield _one_frame(as_image(hdulist, lazy=True), frame or 0)


def _one_frame(image: Image, frame: int) -> Image:
    pixels = image.data
    frame_axes = 3 if image.keywords.get("CTYPE3") == "RGB" else 2
    while len(pixels.shape) > frame_axes:
        if not -pixels.shape[0] <= frame < pixels.shape[0]:
            raise FormatError(f"there is no frame {frame}")
        pixels = pixels[frame % pixels.shape[0]]
    return replace(image, data=np.array(pixels[:]))


def _small_tile(path: Path, frame: int | None, title: str) -> Tile:
    with _opened(path, frame) as image:
        return _tile(image, title, _TILE_SIZE)


def _file_tiles(
    paths: list[Path], frame: int | None, failed: list[Path], progress: bool
) -> Iterator[Tile]:
    for index in progress_bar(progress, _spread(len(paths), _MAX_FILES), unit="file"):
        try:
            yield _small_tile(paths[index], frame, paths[index].name)
        except (OSError, ValueError) as error:
            warn(f"{describe(error, paths[index])} (left out of the sheet)")
            failed.append(paths[index])


def _draw_file(figure: Any, path: Path, frame: int | None) -> None:
    if frame is None and (count := _frame_count(path)) > 1:
        tiles = [
            _small_tile(path, i, f"frame {i}") for i in _spread(count, _MAX_FRAMES)
        ]
        # One stretch for all, so that changes of brightness show.
        levels = min(t.levels[0] for t in tiles), max(t.levels[1] for t in tiles)
        _draw_sheet(figure, [tile._replace(levels=levels) for tile in tiles], path.name)
        return
    with _opened(path, frame) as image:
        words = [path.name, *map(image.keywords.get, ["OBJECT", "DATE-OBS"])]
        tile = _tile(image, "   ".join(str(word) for word in words if word), None)
        height, width = tile.pixels.shape[:2]
        figure.set_size_inches(9, min(max(8 * height / width, 2), 11) + 0.7)
        by_marker(image.keywords).look.draw(figure, image, tile)


def _tile(image: Image, title: str, size: int | None) -> Tile:
    keywords, pixels = image.keywords, np.atleast_2d(image.data)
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
    colors = by_marker(keywords).look.colors(image)
    return Tile(one_line(title), pixels, _levels(image, pixels), colors)


def _debayer(pixels: np.ndarray, pattern: str) -> np.ndarray:
    """Make each 2 x 2 cell one pixel, with the colour that fits its four values."""
    height, width = (size // 2 * 2 for size in pixels.shape)
    cells = [pixels[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)]
    mixing = np.array([_FILTERS[letter] for letter in pattern], np.float32)
    return np.stack(cells, axis=-1).astype(np.float32) @ np.linalg.pinv(mixing).T


def _levels(image: Image, pixels: np.ndarray) -> tuple[float, float]:
    black, white = (to_number(image.keywords.get(key)) for key in ("CBLACK", "CWHITE"))
    if black is not None and white is not None and black < white:
        return black, white
    values = pixels[np.isfinite(pixels)]
    if not values.size:
        return 0, 1
    low, high = by_marker(image.keywords).look.levels(image, values)
    return float(low), float(high if high > low else low + 1)


def _draw_sheet(figure: Any, tiles: list[Tile], title: str) -> None:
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
        tile.draw(axes, font_size=8)
