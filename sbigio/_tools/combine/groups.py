"""Give images, cubes and videos one form: a header, and the pixels of each frame.

A cube's frames get no headers of their own, which would take far longer than
combining them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from sbigio._base.errors import warn
from sbigio._dispatch import by_marker
from sbigio._header.axes import has_frames
from sbigio._header.cards import Keywords, Meta, keywords_of
from sbigio._header.meta import own_header
from sbigio._image import ccddata
from sbigio._image.follow import rules_for
from sbigio._image.masks import true_mask
from sbigio._image.outdated import for_writing, up_to_date
from sbigio._image.state import state_of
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
    #: The flags that mask a pixel.
    bad_bits: int = 0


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
    whole = arrays_of(name, ccd.data, true_mask(true), getattr(true, "flags", None))
    if is_cube(ccd.shape, ccd.meta, is_whole_stack):
        pixels = (to_store(each, borrowed, is_shared) for each in frames_of(whole))
        return of_cube(name, ccd, pixels)
    return _of_image(name, ccd, [to_store(whole, borrowed, is_shared)])


def of_cube(name: str, cube: CCDData, pixels: Iterable[Pixels]) -> Group:
    """Return the first frame's header, with the dates of all the frames together."""
    cube = ccddata.CCDData(cube)  # whose header and WCS follow a slice
    count = len(cube.data)
    first = _of_image(name, cube[0], pixels)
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
    return _of_image(name, first, pixels)._replace(meta=header, frames=len(video))


def _of_image(name: str, ccd: CCDData, pixels: Iterable[Pixels]) -> Group:
    """Return the group of one image."""
    ccd, lost = for_writing(ccd)
    size = ccd.data.nbytes
    group = Group(name, ccd.shape, size, ccd.unit, ccd.meta, ccd.wcs, lost, pixels)
    return group._replace(bad_bits=0 if ccd.mask is None else state_of(ccd).bad_bits)


def is_cube(shape: tuple[int, ...], meta: Meta, is_whole_stack: bool = False) -> bool:
    """Tell a stack of frames from one image, which may have three colour planes.

    Three unlabelled planes are colours, unless they are the whole stack or a video's.
    """
    if len(shape) < 3:  # most images, whose header need not be read for this
        return False
    keywords = keywords_of(meta)
    expects_frames = is_whole_stack or by_marker(keywords).open_frames is not None
    return has_frames(keywords, shape, assume_colors=not expects_frames)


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
