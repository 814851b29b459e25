"""Read the images, cubes and videos of a stack in order, some ahead in threads."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any

from astropy.nddata import CCDData

from sbigio._api import read_image
from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.machine import cores, in_threads
from sbigio._base.source import open_source
from sbigio._dispatch import FITS, for_reading
from sbigio._image.contract import only
from sbigio._image.inputs import is_path
from sbigio._image.reading import FileSequence
from sbigio._tools.combine.cubes import cube_shape, read_cube
from sbigio._tools.combine.groups import Group, of_ccddata, of_video
from sbigio._tools.combine.items import Item, is_file

#: An image that is being read takes about this many times its final size.
_READING_COST = 3


def read_groups(
    items: Iterable[Item], options: Mapping[str, Any], memory: int
) -> Generator[Group, None, None]:
    """Yield every group in order, reading ahead as far as ``memory`` allows.

    Take the pixels of a group before asking for the next, which closes its file.
    """

    def load(item: Item) -> tuple[Iterable[Group], list[str]]:
        with collect_warnings() as messages:
            return _load(item, options, memory), messages

    # A generator may fill the same array again, so it cannot be run ahead.
    may_read_ahead = isinstance(items, list)
    items = iter(items)
    image_bytes = 1
    for item in islice(items, 1):
        for group in _load(item, options, memory):
            image_bytes = group.image_bytes
            yield group
    in_hand = memory // (_READING_COST * image_bytes)
    threads = max(min(cores(), in_hand - 1), 1) if may_read_ahead else 1
    with closing(in_threads(load, items, threads)) as loaded:
        for found, messages in loaded:
            for message in messages:  # in order, and pointing at the caller
                warn(message)
            yield from found


def _load(item: Item, options: Mapping[str, Any], memory: int) -> Iterable[Group]:
    """Read a single image now, and a file of many only when it is asked for."""
    name, content = item.name, item.content
    if is_video(content):
        return _read_video(item, options)
    if isinstance(content, FileSequence):
        return (of_ccddata(f"{name}[{n}]", ccd) for n, ccd in enumerate(content))
    if is_path(content):
        return _load_path(item, options, memory)
    if is_file(content):
        return [of_ccddata(name, read_image(content, **options))]
    if not isinstance(content, CCDData):
        unit = getattr(content, "unit", None) or options.get("unit") or "adu"
        content = CCDData(content, unit=unit)
    group = of_ccddata(
        name,
        content,
        is_whole_stack=item.is_whole_stack,
        borrowed=item.borrowed,
        is_shared=not item.borrowed,
    )
    return [group]


def _load_path(item: Item, options: Mapping[str, Any], memory: int) -> Iterable[Group]:
    with open_source(item.content) as file:
        reader = for_reading(file, options.get("format"), **options)
        if reader.open_frames is not None and options.get("frame") is None:
            return _read_video(item, options)
        if options.get("hdu") and reader.choose_hdu is not None:
            chosen = reader.choose_hdu(FITS.getheader(file, hdu=options["hdu"]))
            options = {**options, **(chosen or {"format": FITS.name})}
        has_plain_images = reader.is_fits and reader.choose_hdu is None
        if has_plain_images and (shape := cube_shape(file, options)):
            if options.get("frame") is not None:
                raise FormatError(
                    "frame= chooses frames only from a video, and this is a FITS cube; "
                    "read it with CCDData.read, and combine a slice of that"
                )
            return read_cube(item.name, item.content, shape, options, memory)
        ccd = read_image(file, **options)
    return [of_ccddata(item.name, ccd)]


def _read_video(item: Item, options: Mapping[str, Any]) -> Iterator[Group]:
    with ExitStack() as cleanup:
        yield of_video(item.name, open_if_video(item, options, cleanup).content)


def is_video(content: object) -> bool:
    """Say whether something is an open video."""
    return hasattr(content, "_as_stack")


def open_if_video(item: Item, options: Mapping[str, Any], cleanup: ExitStack) -> Item:
    """Replace the path of a video by the open video, unless frames are chosen."""
    if not is_path(item.content) or options.get("frame") is not None:
        return item
    with open_source(item.content) as file:
        reader = for_reading(file, options.get("format"), **options)
    if reader.open_frames is None:
        return item
    wanted = only(options, set(reader.options.read) - {"frame"})
    video = reader.open_frames(item.content, **wanted)
    return Item(item.name, cleanup.enter_context(video))
