"""What a preview draws: a file, an image or a series, opened one frame at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sbigio import _api
from sbigio._base.errors import FormatError
from sbigio._base.source import open_source
from sbigio._dispatch import for_reading
from sbigio._hdu.scan import fits_errors
from sbigio._header.axes import has_frames
from sbigio._header.cards import shape_in
from sbigio._image.inputs import Found, find_images, no_images
from sbigio._image.reading import FileSequence
from sbigio._image.writing import IMAGE_HDUS, Image, Writable, as_image

_IN_MEMORY = (NDData, fits.HDUList, *IMAGE_HDUS)


class Subject(ABC):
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


def find_subjects(sources: Any) -> list[Subject]:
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


class _File(Subject):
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


class _InMemory(Subject):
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


class _Series(Subject):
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
