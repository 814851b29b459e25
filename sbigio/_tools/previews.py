"""Pictures of images, videos and folders: what to draw, and how."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sbigio import _api
from sbigio._base.errors import FormatError, describe, warn, way_out
from sbigio._base.optional import progress_bar, require
from sbigio._base.source import PathLike, open_source
from sbigio._base.target import check_target, open_target
from sbigio._base.text import one_line, to_number
from sbigio._dispatch import by_marker, for_reading
from sbigio._hdu.scan import fits_errors
from sbigio._header.axes import has_frames
from sbigio._header.cards import shape_in
from sbigio._header.dialects import is_amateur
from sbigio._image.contract import Tile
from sbigio._image.follow import shift_pattern
from sbigio._image.inputs import Found, find_images, no_images
from sbigio._image.reading import FileSequence
from sbigio._image.writing import IMAGE_HDUS, Image, Writable, as_image

_IN_MEMORY = (NDData, fits.HDUList, *IMAGE_HDUS)


if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_FRAMES, _MAX_FILES = 12, 48
_TILE_SIZE = 400  # pixels

#: Filter: how it is made of red, green and blue.
_FILTERS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1)}
_FILTERS |= {"C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}
#: The cards of ccdproc's steps after which the camera's display levels are wrong.
_CCDPROC_STEPS = {"SUBOSCAN", "SUBBIAS", "SUBDARK", "GAINCOR", "CCDPROC"}
#: Stored levels must leave this share of the pixels neither black nor white.
_LEAST_VISIBLE = 0.02


class Drawing(NamedTuple):
    """A figure, and what it shows."""

    figure: Any
    #: Such as "12 of 500 frames".
    content: str
    #: The files that a sheet lacks because they cannot be read.
    failed: list[Path]


class _Subject(ABC):
    """An image, or a series of frames."""

    #: What to call it in a title; may be empty.
    name: str = ""
    #: Its file, if it is given as one.
    path: Path | None = None

    @abstractmethod
    def frame_count(self) -> int:
        """Return the length of a video or a cube; 1 for one image."""

    @abstractmethod
    def open(self, frame: int) -> AbstractContextManager[Image]:
        """Give one frame, whose other HDUs can be read inside the block."""


def _find_subjects(sources: Any) -> list[_Subject]:
    """Return one subject for images or a video, or one for each file."""
    if isinstance(sources, _IN_MEMORY):
        return [_InMemory(sources)]
    if isinstance(sources, np.ndarray) and sources.dtype.kind in "biuf":
        return [_InMemory(NDData(sources))]
    if isinstance(sources, FileSequence):
        return [_Series(sources)]
    if isinstance(sources, Iterator):
        sources = list(sources)
    is_list = isinstance(sources, list | tuple)
    if is_list and sources and isinstance(sources[0], _IN_MEMORY):
        return [_Series(sources)]
    files = find_images(sources)
    if not files:
        raise no_images(sources)
    return [_File(file) for file in files]


class _File(_Subject):
    path: Path

    def __init__(self, found: Found) -> None:
        self.name, self.path = found.path.name, found.path
        self._problem = found.problem

    def frame_count(self) -> int:
        if self._problem:
            raise self._problem
        header = _api.getheader(self.path)
        return _frames_in(shape_in(header), header)

    @contextmanager
    def open(self, frame: int) -> Iterator[Image]:
        if self._problem:
            raise self._problem
        with open_source(self.path) as file:
            if not for_reading(file, None).is_fits:
                yield _one_frame(as_image(_api.read_image(file, frame=frame)), 0)
                return
            # As HDUs, because a picture needs neither a unit nor a sound WCS.
            with _api.open(file) as hdulist:
                with fits_errors("the image is damaged"):
                    image = _one_frame(as_image(hdulist, lazy=True), frame)
                yield image


class _InMemory(_Subject):
    def __init__(self, data: Writable) -> None:
        self._image = as_image(data, lazy=True)

    def frame_count(self) -> int:
        return _frames_in(self._image.data.shape, self._image.keywords)

    @contextmanager
    def open(self, frame: int) -> Iterator[Image]:
        image = _one_frame(self._image, frame)
        if frame and self.frame_count() > 1:  # a cube's date is its first frame's
            image = replace(image, keywords=image.keywords | {"DATE-OBS": None})
        yield image


class _Series(_Subject):
    def __init__(self, images: Sequence[Any]) -> None:
        self._images = images

    def frame_count(self) -> int:
        return len(self._images)

    @contextmanager
    def open(self, frame: int) -> Iterator[Image]:
        _check_frame(frame, len(self._images))
        yield _one_frame(as_image(self._images[frame], lazy=True), 0)


def _frames_in(shape: tuple[int, ...], keywords: Any) -> int:
    return shape[0] if has_frames(keywords, shape, alpha=True) else 1


def _check_frame(frame: int, count: int) -> None:
    if not count:
        raise FormatError("there are no frames to draw")
    if not -count <= frame < count:
        raise FormatError(f"there is no frame {frame}; they are 0 to {count - 1}")


def _one_frame(image: Image, frame: int) -> Image:
    """Return a frame of a cube, or else the image, with its pixels in memory."""
    pixels, mask, flags = image.data, image.mask, image.flags
    if not pixels.shape or not all(pixels.shape):
        raise FormatError(
            f"there is nothing to draw in an image of shape {pixels.shape}"
        )
    while has_frames(image.keywords, pixels.shape, alpha=True):
        _check_frame(frame, pixels.shape[0])
        frame %= pixels.shape[0]
        pixels = pixels[frame]
        mask = None if mask is None else mask[frame]
        flags = None if flags is None else flags[frame]
        frame = 0  # of any further axis
    return replace(image, data=np.atleast_2d(pixels[:]), mask=mask, flags=flags)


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
    or by zscale if those are missing or would hide nearly every pixel. RGB and
    Bayer data are in colour, and a map has axes and a colour bar. A sheet shows
    up to 12 frames or 48 files, evenly spread.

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

    Examples
    --------
    >>> import sbigio
    >>> figure = sbigio.preview(sbigio.data.SBIG_IMAGE)  # for a notebook
    >>> sbigio.preview(sbigio.data.SER_VIDEO, "sheet.png")  # nothing is left out
    []
    """
    figure, _, failed = draw(sources, target, frame, overwrite, progress)
    if target is not None:
        return failed
    # Without this, a notebook shows figures only once pyplot has been used.
    figure._repr_png_ = partial(_png, figure)
    return figure


def draw(
    sources: Any,
    target: PathLike | None,
    frame: int | None,
    overwrite: bool,
    progress: bool,
) -> Drawing:
    """Do the work of `preview`, and tell what was drawn."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    subjects = _find_subjects(sources)
    if target is not None:
        check_target(target, overwrite)
    if len(subjects) > 1:
        drawing = _draw_files(figure, subjects, frame or 0, progress)
    elif frame is None and subjects[0].frame_count() > 1:
        drawing = _draw_frames(figure, subjects[0])
    else:
        drawing = _draw_image(figure, subjects[0], frame or 0)
        if frame not in (None, 0, -1) and subjects[0].frame_count() == 1:
            option = way_out("frame=", "--frame")
            warn(f"{option} has no effect on a single image; it is for a video or cube")
    if target is not None:
        with open_target(target, overwrite) as file:
            suffix = Path(target).suffix[1:].lower()
            figure.savefig(file, format=suffix or "png", dpi=100)
    return drawing


def _draw_image(figure: Any, subject: _Subject, frame: int) -> Drawing:
    with subject.open(frame) as image:
        words = [subject.name, *map(image.keywords.get, ["OBJECT", "DATE-OBS"])]
        tile = _make_tile(image, "   ".join(str(word) for word in words if word))
        height, width = tile.pixels.shape[:2]
        figure.set_size_inches(9, np.clip(8 * height / width, 2, 11) + 0.7)
        by_marker(image.keywords).look().draw(figure, image, tile)
    return Drawing(figure, "1 image", [])


def _draw_frames(figure: Any, subject: _Subject) -> Drawing:
    count = subject.frame_count()
    frames = _spread(count, _MAX_FRAMES)
    tiles = [_small_tile(subject, frame, f"frame {frame}") for frame in frames]
    # One stretch for all, so that changes of brightness show.
    levels = min(t.levels[0] for t in tiles), max(t.levels[1] for t in tiles)
    _draw_sheet(figure, [tile._replace(levels=levels) for tile in tiles], subject.name)
    return Drawing(figure, f"{len(tiles)} of {count} frames", [])


def _draw_files(
    figure: Any, subjects: list[_Subject], frame: int, progress: bool
) -> Drawing:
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
    content = f"{len(tiles)} of {len(subjects)} files"
    _draw_sheet(figure, tiles, content)
    return Drawing(figure, content, failed)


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


def _small_tile(subject: _Subject, frame: int, title: str) -> Tile:
    with subject.open(frame) as image:
        return _make_tile(image, title, _TILE_SIZE)


def _make_tile(image: Image, title: str, largest: int | None = None) -> Tile:
    """Prepare one frame for drawing, with at most ``largest`` pixels each way."""
    pixels, keywords = image.data, image.keywords
    height, width = pixels.shape[-2:]
    # FITS has the bottom row first, except as amateurs' programs write it.
    default = "TOP-DOWN" if is_amateur(keywords) else "BOTTOM-UP"
    bottom_up = str(keywords.get("ROWORDER") or default).upper() != "TOP-DOWN"
    if bottom_up:
        pixels = pixels[..., ::-1, :]
    rows, columns = height, width  # those that the picture covers
    pattern = str(keywords.get("BAYERPAT", "")).strip().upper()
    if pixels.ndim == 3:
        pixels = np.moveaxis(pixels, 0, -1)
    elif len(pattern) == 4 and set(pattern) <= set(_FILTERS) and min(pixels.shape) > 1:
        rows, columns = height - height % 2, width - width % 2
        x, y = (int(to_number(keywords.get(f"{axis}BAYROFF")) or 0) for axis in "XY")
        pixels = _debayer(pixels[:rows, :columns], shift_pattern(pattern, y, x))
    step = math.ceil(max(pixels.shape) / largest) if largest else 1
    pixels = pixels[::step, ::step].astype(np.float32)
    if bottom_up:
        bottom, top = height - rows - 0.5, height - 0.5
    else:
        bottom, top = rows - 0.5, -0.5
    return Tile(
        title=one_line(title),
        pixels=pixels,
        levels=_levels(image, pixels),
        colors=by_marker(keywords).look().colors(image),
        extent=(-0.5, columns - 0.5, bottom, top),
    )


def _debayer(pixels: np.ndarray, pattern: str) -> np.ndarray:
    """Make each 2 x 2 cell one pixel, with the colour that fits its four values."""
    cells = [pixels[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    mixing = np.array([_FILTERS[letter] for letter in pattern], np.float32)
    return np.stack(cells, axis=-1).astype(np.float32) @ np.linalg.pinv(mixing).T


def _levels(image: Image, pixels: np.ndarray) -> tuple[float, float]:
    values = pixels[np.isfinite(pixels)]
    if not values.size:
        return 0, 1
    if stored := _stored_levels(image, values):
        return stored
    low, high = by_marker(image.keywords).look().levels(image, values)
    return float(low), float(high if high > low else low + 1)


def _stored_levels(image: Image, values: np.ndarray) -> tuple[float, float] | None:
    """Return CBLACK and CWHITE, unless they seem to be meant for other values."""
    black, white = (to_number(image.keywords.get(key)) for key in ("CBLACK", "CWHITE"))
    is_calibrated = not _CCDPROC_STEPS.isdisjoint(image.keywords)
    if black is None or white is None or black >= white or is_calibrated:
        return None
    margin = (white - black) / 100  # which the eye takes for black, or for white
    is_visible = (values > black + margin) & (values < white - margin)
    return (black, white) if is_visible.mean() >= _LEAST_VISIBLE else None
