"""``sbigio.preview``: lay out one picture, or a sheet of frames or files."""

import io
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from sbigio._base.errors import FormatError, describe, warn, way_out
from sbigio._base.optional import progress_bar, require
from sbigio._base.source import PathLike
from sbigio._base.target import check_target, open_target
from sbigio._base.text import one_line
from sbigio._dispatch import by_marker
from sbigio._image.contract import Tile
from sbigio._tools.previews.subjects import Subject, find_subjects
from sbigio._tools.previews.tiles import make_tile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_FRAMES, _MAX_FILES = 12, 48
_TILE_SIZE = 400  # pixels


@overload
def preview(
    sources: Any,
    target: None = None,
    *,
    frame: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "Figure": ...
@overload
def preview(
    sources: Any,
    target: PathLike,
    *,
    frame: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]: ...
def preview(
    sources: Any,
    target: PathLike | None = None,
    *,
    frame: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "Figure | list[Path]":
    """Draw an image, or a contact sheet of a video or a folder. Needs matplotlib.

    Pictures are the right way up and stretched from ``CBLACK`` to ``CWHITE``,
    or else by zscale. RGB and Bayer data are in colour, and a map has axes and
    a colour bar. A sheet shows up to 12 frames or 48 files, evenly spread.

    Parameters
    ----------
    sources : path, collection, CCDData, HDUList, video, or a list
        What to draw. A path may be a file, a folder or a pattern. A list has
        either paths and collections, or CCDData.
    target : str or path-like, optional
        The picture to write, in the format of its suffix, such as ``.png``.
    frame : int, optional
        The one frame of a video or a cube to draw.
    overwrite : bool, optional
        Replace an existing picture.
    progress : bool, optional
        Show a progress bar, if there is a terminal.

    Returns
    -------
    ``matplotlib.figure.Figure``, or list of `~pathlib.Path`
        With no ``target``, the figure, which a notebook shows. With one, the
        files that a sheet lacks because they cannot be read. Each of those has
        a `FormatWarning`.
    """
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    subjects = find_subjects(sources)
    if target is not None:
        check_target(target, overwrite)
    failed = []
    if len(subjects) > 1:
        failed = _draw_files(figure, subjects, frame or 0, progress)
    elif frame is None and subjects[0].frame_count() > 1:
        _draw_frames(figure, subjects[0])
    else:
        _draw_image(figure, subjects[0], frame or 0)
        if frame not in (None, 0, -1) and subjects[0].frame_count() == 1:
            option = way_out("frame=", "--frame")
            warn(f"{option} has no effect on a single image; it is for a video or cube")
    if target is None:
        # Without this, a notebook shows figures only once pyplot has been used.
        figure._repr_png_ = partial(_png, figure)
        return figure
    with open_target(target, overwrite) as file:
        figure.savefig(file, format=Path(target).suffix[1:].lower() or "png", dpi=100)
    return failed


def _draw_image(figure: Any, subject: Subject, frame: int) -> None:
    with subject.open(frame) as image:
        words = [subject.name, *map(image.keywords.get, ["OBJECT", "DATE-OBS"])]
        tile = make_tile(image, "   ".join(str(word) for word in words if word))
        height, width = tile.pixels.shape[:2]
        figure.set_size_inches(9, np.clip(8 * height / width, 2, 11) + 0.7)
        by_marker(image.keywords).look().draw(figure, image, tile)


def _draw_frames(figure: Any, subject: Subject) -> None:
    frames = _spread(subject.frame_count(), _MAX_FRAMES)
    tiles = [_small_tile(subject, frame, f"frame {frame}") for frame in frames]
    # One stretch for all, so that changes of brightness show.
    levels = min(t.levels[0] for t in tiles), max(t.levels[1] for t in tiles)
    _draw_sheet(figure, [tile._replace(levels=levels) for tile in tiles], subject.name)


def _draw_files(
    figure: Any, subjects: list[Subject], frame: int, progress: bool
) -> list[Path]:
    """Draw a sheet of files, and return those that cannot be read."""
    tiles, failed = [], []
    chosen = [subjects[index] for index in _spread(len(subjects), _MAX_FILES)]
    for subject in progress_bar(progress, chosen, unit="file"):
        try:
            tiles.append(_small_tile(subject, frame, subject.name))
        except (OSError, ValueError) as error:
            warn(f"{describe(error, subject.path)} (left out of the sheet)")
            failed.append(subject.path)
    if not tiles:
        raise FormatError("none of the files can be read")
    _draw_sheet(figure, tiles, f"{len(tiles)} of {len(subjects)} files")
    return failed


def _draw_sheet(figure: Any, tiles: list[Tile], title: str) -> None:
    columns = math.ceil(math.sqrt(len(tiles)))
    rows = math.ceil(len(tiles) / columns)
    aspects = [tile.pixels.shape[0] / tile.pixels.shape[1] for tile in tiles]
    aspect = np.clip(np.median(aspects), 0.3, 2)
    figure.set_size_inches(3 * columns, (3 * aspect + 0.35) * rows + 0.4)
    figure.suptitle(one_line(title), parse_math=False)
    for number, tile in enumerate(tiles, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_axis_off()
        tile.draw(axes, font_size=8)


def _png(figure: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _small_tile(subject: Subject, frame: int, title: str) -> Tile:
    with subject.open(frame) as image:
        return make_tile(image, title, _TILE_SIZE)
