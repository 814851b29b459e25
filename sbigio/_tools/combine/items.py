"""Turn whatever ``combine`` is given into a list of files, images and videos."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData

from sbigio._base.source import name_of
from sbigio._fits.options import READING
from sbigio._image.contract import refuse_unknown
from sbigio._image.inputs import find_files, find_images, is_path, names_files
from sbigio._image.reading import FileSequence


class Item(NamedTuple):
    """A file, an image or several images, as the caller gave them."""

    #: What to call it in messages.
    name: str
    content: Any
    #: Whether the caller keeps its arrays, unchanged, until we are done.
    borrowed: bool = False
    #: Whether it is an array that is the whole argument, and so must hold frames.
    is_whole_stack: bool = False


def list_items(images: Any) -> Iterable[Item]:
    """Return the items in the argument: a list, unless it generates images."""
    if _has_pixels(images):
        return [Item("the cube", images, borrowed=True, is_whole_stack=True)]
    if isinstance(images, FileSequence):
        return [Item(images._name, images)]
    if isinstance(images, str) and "," in images and not _exists(images):
        images = images.split(",")  # as ccdproc does
    elif names_files(images) or is_file(images):
        images = [images]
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
    return list(items) if first and names_files(first[0]) else items


def is_file(thing: object) -> bool:
    """Say whether something is a path or a stream."""
    # CCDData has a "read" too.
    return is_path(thing) or (hasattr(thing, "read") and hasattr(thing, "close"))


def _has_pixels(thing: object) -> bool:
    if isinstance(thing, np.ndarray):
        return thing.dtype.kind in "biuf"  # not an array of names
    return isinstance(thing, NDData)


def _exists(pattern: str) -> bool:
    try:
        return any(found.path.exists() for found in find_images(pattern))
    except OSError:  # also for a name that is too long
        return False


def _items(things: Iterable[Any], borrowed: bool) -> Iterator[Item]:
    for number, thing in enumerate(things):
        if names_files(thing):
            yield from (Item(str(path), path) for path in find_files(thing))
        elif isinstance(thing, FileSequence):
            yield Item(thing._name, thing)
        elif _has_pixels(thing):
            yield Item(f"images[{number}]", thing, borrowed)
        elif is_file(thing):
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
    paths = [item.content for item in items if is_path(item.content)]
    videos = [item.content for item in items if isinstance(item.content, FileSequence)]
    return paths + [video._path for video in videos if video._path is not None]


def refuse_unused(items: Iterable[Item], options: Mapping[str, Any]) -> None:
    """Refuse our readers' keywords if there is nothing to read.

    Those of astropy's reader pass, as they do in ccdproc.
    """
    if isinstance(items, list) and not any(is_file(item.content) for item in items):
        usable = (*READING, "format")
        refuse_unknown(options, usable, "no file is read, so there is no use for")
