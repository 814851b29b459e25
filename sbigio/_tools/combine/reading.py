"""Read the images, cubes and videos of a stack in order, some ahead in threads.

A cube's frames get no headers of their own, which would take far longer than
combining them.

The usual reader is shown the file with only those frames. So they get the unit,
the mask and the flags that they would have as slices of the whole.
"""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from sbigio._api import read_image
from sbigio._base.errors import FormatError, collect_warnings, naming_file, warn
from sbigio._base.machine import cores, in_threads
from sbigio._base.source import Source, open_source
from sbigio._dispatch import by_marker, for_reading
from sbigio._fits.fz import open_if_packed
from sbigio._fits.read import getheader, read_hdulist
from sbigio._hdu.assembled import can_take_part, with_frames
from sbigio._hdu.scan import RawHDU, fits_errors, scan
from sbigio._header.axes import has_frames
from sbigio._header.cards import Keywords, Meta, keywords_of, shape_in
from sbigio._header.meta import own_header
from sbigio._image import ccddata
from sbigio._image.contract import only
from sbigio._image.follow import rules_for
from sbigio._image.inputs import is_path
from sbigio._image.outdated import for_writing, up_to_date
from sbigio._image.reading import FileSequence, make_ccddata
from sbigio._image.state import state_of
from sbigio._tools.combine.items import Item, is_file
from sbigio._tools.combine.store import compact

#: The headers of so short a cube are all compared; of a longer one, the first and last.
_FEW_FRAMES = 32


class Pixels(NamedTuple):
    """The arrays of one image."""

    #: What a scale function is given.
    as_read: np.ndarray
    #: The same, in the type in which they are to be stored.
    values: np.ndarray
    mask: np.ndarray | None = None
    flags: np.ndarray | None = None
    #: Whether the caller keeps them, unchanged, until we are done.
    borrowed: bool = False


class Group(NamedTuple):
    """One or more images of the stack that share a header."""

    name: str
    #: The shape of one image, and its bytes as it is read.
    shape: tuple[int, ...]
    image_bytes: int
    unit: u.UnitBase
    #: The header and the WCS, without what was made for other pixels.
    meta: Meta
    wcs: Any
    #: The names of what has been lost in that way, or by a slice.
    lost: Sequence[str]
    pixels: Iterable[Pixels]
    frames: int = 1
    #: The places and headers of later frames, which show the cards that vary.
    later_headers: Sequence[tuple[int, Meta]] = ()


def is_cube(shape: tuple[int, ...], meta: Meta, is_whole_stack: bool = False) -> bool:
    """Tell a stack of frames from one image, which may have three colour planes.

    Three unlabelled planes are colours, unless they are the whole stack or a video's.
    """
    if len(shape) < 3:  # most images, whose header need not be read for this
        return False
    keywords = keywords_of(meta)
    expects_frames = is_whole_stack or by_marker(keywords).open_frames is not None
    return has_frames(keywords, shape, assume_colors=not expects_frames)


def of_image(name: str, ccd: CCDData, pixels: Iterable[Pixels]) -> Group:
    """Return the group of one image."""
    ccd, lost = for_writing(ccd)
    size = ccd.data.nbytes
    return Group(name, ccd.shape, size, ccd.unit, ccd.meta, ccd.wcs, lost, pixels)


def of_cube(name: str, cube: CCDData, pixels: Iterable[Pixels]) -> Group:
    """Return the first frame's header, with the dates of all the frames together."""
    cube = ccddata.CCDData(cube)  # whose header and WCS follow a slice
    count = len(cube.data)
    first = of_image(name, cube[0], pixels)
    whole = up_to_date(cube)
    header = own_header(first.meta)
    dates: Keywords = {}
    for rule in rules_for(header):
        if rule.span is not None:
            dates |= rule.span(whole.meta, state_of(whole).per_frame, count)
    for keyword, date in dates.items():
        if date is None:
            header.remove(keyword, ignore_missing=True)
        else:
            header[keyword] = date
    later = range(1, count) if count <= _FEW_FRAMES else [count - 1]
    later_headers = [(index, cube[index].meta) for index in later]
    return first._replace(meta=header, frames=count, later_headers=later_headers)


def of_video(name: str, video: Any) -> Group:
    """Return the group of all the frames of an open video."""
    header, first = video._common_header(), video[0]
    pixels = (Pixels(frame.astype(first.dtype), frame) for frame in video.arrays())
    return of_image(name, first, pixels)._replace(meta=header, frames=len(video))


def of_ccddata(
    name: str,
    ccd: CCDData,
    *,
    is_whole_stack: bool = False,
    borrowed: bool = False,
    is_shared: bool = False,
) -> Group:
    """Return the group of an image or a cube that is in memory, or mapped."""
    if ccd.data.dtype.kind not in "biuf":
        raise TypeError(f"{name}: pixels of type {ccd.data.dtype} cannot be combined")
    if not ccd.data.size:
        raise ValueError(f"{name}: it has no pixels")
    true = up_to_date(ccd)
    whole = arrays_of(name, ccd.data, true.mask, getattr(true, "flags", None))
    if is_cube(ccd.shape, ccd.meta, is_whole_stack):
        pixels = (to_store(each, borrowed, is_shared) for each in frames_of(whole))
        return of_cube(name, ccd, pixels)
    return of_image(name, ccd, [to_store(whole, borrowed, is_shared)])


def arrays_of(name: str, data: Any, mask: Any, flags: Any) -> Pixels:
    """Return the parts of an image or a cube as plain arrays of one shape."""
    data = np.asarray(data)
    if mask is not None:
        mask = np.broadcast_to(np.asarray(mask, bool), data.shape)
    if flags is not None and not _are_bits(flags):
        warn(f"{name}: its flags are not one array of integers, so they are left out")
        flags = None
    return Pixels(data, data, mask, flags)


def frames_of(cube: Pixels) -> Iterator[Pixels]:
    """Yield views of each frame."""
    for index, frame in enumerate(cube.as_read):
        mask = None if cube.mask is None else cube.mask[index]
        flags = None if cube.flags is None else cube.flags[index]
        yield Pixels(frame, frame, mask, flags)


def to_store(image: Pixels, borrowed: bool = False, is_shared: bool = False) -> Pixels:
    """Make the arrays small; and copies, if their owner may yet change them."""
    values = image.values if borrowed else compact(image.values)
    mask = image.mask if image.mask is not None and image.mask.any() else None
    flags = image.flags
    if is_shared:
        values = values.copy()
        mask = None if mask is None else mask.copy()
        flags = None if flags is None else flags.copy()
    return Pixels(image.as_read, values, mask, flags, borrowed)


def _are_bits(flags: object) -> bool:
    return isinstance(flags, np.ndarray) and flags.dtype.kind in "biu"


#: To read more bytes at once is no quicker.
_LARGEST_PART = 2**24


def cube_shape(file: Source, options: Mapping[str, Any]) -> tuple[int, ...] | None:
    """Return the shape of a FITS file's image, if that is a cube."""
    header = getheader(file, hdu=options.get("hdu") or None)
    with fits_errors():
        shape = shape_in(header)
    if len(shape) < 3 or 0 in shape:
        return None
    keywords = keywords_of(header) | keywords_of(options.get("header") or {})
    return shape if is_cube(shape, keywords) else None


def read_cube(
    name: str,
    path: Path,
    shape: tuple[int, ...],
    options: Mapping[str, Any],
    memory: int,
) -> Iterator[Group]:
    """Yield the one group of a cube. Its file is open until the generator goes on."""
    with ExitStack() as cleanup:
        stored = cleanup.enter_context(closing(Source(path)))
        with naming_file(name):
            file = cleanup.enter_context(open_if_packed(stored, **options))
            hdus = _intact_hdus(file, shape)
        # Only the whole file can be verified, or read in spite of its damage.
        if not hdus or not can_take_part(hdus) or options.get("checksum"):
            yield of_ccddata(name, read_image(file, **options))
            return
        step = _frames_at_once(hdus, shape, memory)

        def read(start: int, count: int) -> CCDData:
            frames = range(shape[0])[start : start + count]
            with closing(with_frames(file, hdus, shape, frames)) as part:
                return read_image(part, **options)

        def pixels() -> Iterator[Pixels]:
            for start in range(0, shape[0], step):
                with collect_warnings():  # the first reading has given them
                    part = read(start, step)
                arrays = arrays_of(name, part.data, part.mask, part.flags)
                yield from map(to_store, frames_of(arrays))

        # A reader would take a cube of one frame for a single image.
        yield of_cube(name, _without_pixels(read(0, 2), shape, file), pixels())


def _intact_hdus(file: Source, shape: tuple[int, ...]) -> list[RawHDU]:
    """Return the HDUs; or none, if there is damage after the cube."""
    hdus: list[RawHDU] = []
    try:
        for hdu in scan(file):
            hdus.append(hdu)
    except FormatError:
        if not any(hdu.shape == shape for hdu in hdus):
            raise
        return []
    return hdus


def _frames_at_once(hdus: list[RawHDU], shape: tuple[int, ...], memory: int) -> int:
    in_file = sum(hdu.size for hdu in hdus if hdu.shape == shape) // shape[0]
    # astropy copies the bytes twice, and the floats of two parts may be in hand.
    cost = 3 * in_file + 2 * 4 * math.prod(shape[1:])
    return max(min(memory // cost, _LARGEST_PART // in_file), 1)


def _without_pixels(part: CCDData, shape: tuple[int, ...], file: Source) -> CCDData:
    """Return a stand-in for the whole cube, which gives the headers of its frames."""
    per_frame: dict[str, Any] = {}
    for rule in rules_for(part.meta):
        if rule.load is not None:
            with open_source(file), read_hdulist(file, memmap=False) as hdulist:
                per_frame |= rule.load(part.meta, hdulist, shape[0])
    zeros = np.broadcast_to(part.dtype.type(0), shape)
    return make_ccddata(zeros, part.meta, part.unit, wcs=part.wcs, per_frame=per_frame)


#: An image that is being read takes about this many times its final size.
_READING_COST = 3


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
