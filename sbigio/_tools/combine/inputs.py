"""Turn whatever ``combine`` is given into single images, each decoded once."""

import os
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import CCDData, NDData

from sbigio._api import read_image
from sbigio._base.errors import collect_warnings, warn
from sbigio._base.source import name_of, open_source
from sbigio._dispatch import for_reading
from sbigio._formatkit.contract import only, refuse_unknown
from sbigio._formatkit.outdated import Parts, for_writing, parts_of
from sbigio._formatkit.sequence import FileSequence
from sbigio._formatkit.stacking.machine import cores, in_threads
from sbigio._tools.combine import cubes
from sbigio._tools.combine.store import compact
from sbigio._tools.folders import find_images, no_images

#: An image that is being read takes about this many times its final size.
_READING_COST = 3
#: The name of an array that is the whole argument.
_THE_CUBE = "the cube"


class Item(NamedTuple):
    """A file, an image or several images, as the caller gave them."""

    #: What to call it in messages.
    name: str
    content: Any
    #: Whether the caller keeps its arrays, unchanged, until we are done.
    borrowed: bool = False


class Image(NamedTuple):
    """One image of the stack."""

    name: str
    ccd: CCDData
    #: Its header and WCS, without what was made for other pixels.
    parts: Parts
    #: The names of what it has lost in that way, or by a slice.
    lost: list[str]
    #: The pixels, in the type in which they are to be stored.
    values: np.ndarray
    mask: np.ndarray | None
    flags: np.ndarray | None
    borrowed: bool
    #: The name of the cube or video that it is a frame of.
    frame_of: str | None = None


def _is_path(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike)


def _is_file(thing: object) -> bool:
    # CCDData has a "read" too.
    return _is_path(thing) or (hasattr(thing, "read") and hasattr(thing, "close"))


def _has_pixels(thing: object) -> bool:
    if isinstance(thing, np.ndarray):
        return thing.dtype.kind in "biuf"  # not an array of names
    return isinstance(thing, NDData)


def list_items(images: Any) -> Iterable[Item]:
    """Return the items in the argument: a list, unless it generates images."""
    if _has_pixels(images):
        return [Item(_THE_CUBE, images, borrowed=True)]
    if isinstance(images, FileSequence):
        return [Item(images._name, images)]
    if isinstance(images, str) and "," in images and not _exists(images):
        images = images.split(",")  # as ccdproc does
    elif _is_file(images):
        images = [images]
    elif _is_collection(images):
        images = images.files_filtered(include_path=True)
    elif not isinstance(images, Iterable):
        raise TypeError(
            f"expected paths, CCDData, a cube or a video, not {type(images).__name__}"
        )
    if isinstance(images, list | tuple | np.ndarray):
        return list(_items(images, borrowed=True))
    rest = iter(images)
    first = list(islice(rest, 1))
    items = _items(chain(first, rest), borrowed=False)
    # Names take no memory, and a list can be read in threads and counted.
    return list(items) if first and _is_path(first[0]) else items


def _exists(pattern: str) -> bool:
    try:
        return any(found.path.exists() for found in find_images(pattern))
    except OSError:  # also for a name that is too long
        return False


def _is_collection(images: object) -> bool:
    ccdproc = sys.modules.get("ccdproc")  # slow to import, and needed to have one
    return ccdproc is not None and isinstance(images, ccdproc.ImageFileCollection)


def _items(things: Iterable[Any], borrowed: bool) -> Iterator[Item]:
    for number, thing in enumerate(things):
        if _is_path(thing):
            found = find_images(thing)
            if not found:
                raise no_images(thing)
            for each in found:
                if each.problem:
                    raise each.problem
                yield Item(str(each.path), each.path)
        elif isinstance(thing, FileSequence):
            yield Item(thing._name, thing)
        elif _has_pixels(thing):
            yield Item(f"images[{number}]", thing, borrowed)
        elif _is_file(thing):
            yield Item(name_of(thing), thing)
        else:
            raise TypeError(
                f"images[{number}] is {type(thing).__name__}, and not a path, "
                "CCDData or a video"
            )


def paths_of(items: Iterable[Item]) -> list[Path]:
    """Return the files among the items, as far as that is known in advance."""
    if not isinstance(items, list):
        return []
    paths = [item.content for item in items if _is_path(item.content)]
    videos = [item for item in items if isinstance(item.content, FileSequence)]
    return paths + [Path(video.name) for video in videos]


def open_if_video(item: Item, options: Mapping[str, Any], cleanup: ExitStack) -> Item:
    """Replace the path of a video by the open video, unless frames are chosen."""
    if not _is_path(item.content) or options.get("frame") is not None:
        return item
    with open_source(item.content) as file:
        reader = for_reading(file, options.get("format"), **options)
    if reader.open_frames is None:
        return item
    wanted = only(options, set(reader.options.read) - {"frame"})
    video = reader.open_frames(item.content, **wanted)
    return Item(item.name, cleanup.enter_context(video))


def refuse_unused(items: Iterable[Item], options: Mapping[str, Any]) -> None:
    """Refuse readers' keywords if there is nothing to read."""
    if isinstance(items, list) and not any(_is_file(item.content) for item in items):
        has_arrays = any(isinstance(item.content, np.ndarray) for item in items)
        usable = ["unit"] if has_arrays else []
        refuse_unknown(options, usable, "no file is read, so there is no use for")


def read_images(
    items: Iterable[Item], options: Mapping[str, Any], memory: int
) -> Generator[Image, None, None]:
    """Yield every image in order, reading ahead as far as ``memory`` allows."""

    def load(item: Item) -> tuple[Iterable[Image], list[str]]:
        with collect_warnings() as messages:
            return _load(item, options, memory), messages

    # A generator may fill the same array again, so it cannot be run ahead.
    may_read_ahead = isinstance(items, list)
    items = iter(items)
    image_bytes = 1
    for item in islice(items, 1):
        for image in _load(item, options, memory):
            image_bytes = image.ccd.data.nbytes
            yield image
    in_hand = memory // (_READING_COST * image_bytes)
    threads = max(min(cores(), in_hand - 1), 1) if may_read_ahead else 1
    with closing(in_threads(load, items, threads)) as loaded:
        for images, messages in loaded:
            for message in messages:  # in order, and pointing at the caller
                warn(message)
            yield from images


def _load(item: Item, options: Mapping[str, Any], memory: int) -> Iterable[Image]:
    """Read a single image now, and the images of a cube or video when asked."""
    name, content, borrowed = item
    if isinstance(content, FileSequence):
        return _each(name, content, borrowed=False)
    if _is_path(content) and (shape := cubes.fits_cube_shape(content, options)):
        frames = cubes.read_frames(content, shape, options, memory)
        return _each(name, frames, borrowed=False)
    if _is_file(content):
        ccd = read_image(content, **options)
    elif isinstance(content, CCDData):
        ccd = content
    else:
        unit = getattr(content, "unit", None) or options.get("unit") or "adu"
        ccd = CCDData(content, unit=unit)
    is_shared = not (borrowed or _is_file(content))
    if cubes.is_cube(ccd.shape, ccd.meta, alone=name == _THE_CUBE):
        return _each(name, cubes.frames_of(ccd), borrowed, is_shared)
    return [_prepare(name, ccd, borrowed, is_shared)]


def _each(
    name: str, frames: Iterable[CCDData], borrowed: bool, is_shared: bool = False
) -> Iterator[Image]:
    for index, frame in enumerate(frames):
        image = _prepare(f"{name}[{index}]", frame, borrowed, is_shared)
        yield image._replace(frame_of=name)


def _prepare(name: str, ccd: CCDData, borrowed: bool, is_shared: bool) -> Image:
    """Take the arrays of an image; copies, if their owner may yet change them."""
    parts, lost = for_writing(parts_of(ccd), ccd.shape)
    values, mask, flags = np.asarray(ccd.data), parts.mask, parts.flags
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name}: pixels of type {values.dtype} cannot be combined")
    if not values.size:
        raise ValueError(f"{name}: it has no pixels")
    if not borrowed:
        values = compact(values)
    if mask is not None:
        mask = np.broadcast_to(np.asarray(mask, bool), values.shape)
        mask = mask if mask.any() else None
    if flags is not None and not _are_bits(flags):
        warn(f"{name}: its flags are not one array of integers, so they are left out")
        flags = None
    if is_shared:
        values = values.copy()
        mask = None if mask is None else mask.copy()
        flags = None if flags is None else flags.copy()
    return Image(name, ccd, parts, lost, values, mask, flags, borrowed)


def _are_bits(flags: object) -> bool:
    return isinstance(flags, np.ndarray) and flags.dtype.kind in "biu"
