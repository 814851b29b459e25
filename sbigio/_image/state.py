"""What is remembered about an image, so that its header stays true."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS

from sbigio._base.astropy_private import is_loaded
from sbigio._base.errors import warn
from sbigio._header.cards import (
    Meta,
    row_order,
    value_of,
    with_values,
)
from sbigio._header.meta import own_header, same_kind_as
from sbigio._image.follow import (
    LOST,
    Grid,
    Moved,
    PerFrame,
    follow_row_order,
    forget_outdated,
    has_frames,
    make_grid,
    note_lost,
    recorded_grid,
    take_lost,
    what_moved,
)
from sbigio._wcs.keywords import (
    ALTERNATE,
    PHYSICAL,
    WCS_ERRORS,
    cd_matrix,
    remove_coordinates,
    remove_kinds,
)
from sbigio._wcs.store import states_wcs


@dataclass(frozen=True)
class Extras:
    """What goes with a reader's CCDData through slices, arithmetic and pickling."""

    #: Arrays of the image's shape.
    per_pixel: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Values along the first axis. They may be mapped from the file.
    per_frame: PerFrame = field(default_factory=dict)
    #: The flags that the reader turned into the mask.
    bad_bits: int = 0
    #: The `anchor_of` our WCS, which tells it from one that the user has given.
    anchor: tuple[float, ...] | None = None
    #: Whether the pixels are a reader's, and not known to have been resampled.
    same_pixels: bool = False
    #: Whether an array of other values has been assigned to an image with a WCS.
    has_new_values: bool = False
    #: Once other pixels have been assigned: what the header was true for.
    grid: Grid | None = None
    #: What an assigned array of the old pixels has put in another order.
    reordered: Moved = field(default_factory=Moved)
    #: Whether the flags are older than such an array.
    has_old_flags: bool = False

    @property
    def may_be_resampled(self) -> bool:
        """Whether a new WCS may stand for a new grid, and not a better solution."""
        return self.has_new_values or not self.same_pixels

    def is_our_wcs(self, wcs: Any) -> bool:
        """Say whether a WCS is the reader's, or what a slice has made of that."""
        anchor = anchor_of(wcs)
        if anchor is None or self.anchor is None or len(anchor) != len(self.anchor):
            return False
        # A WCS that has been pickled keeps 14 digits.
        return np.allclose(anchor, self.anchor, rtol=1e-11, atol=0)

    def in_memory(self) -> "Extras":
        """Return the same, but such that it keeps no file open."""
        if not self.per_frame:
            return self
        per_frame = {
            name: values if isinstance(values, range) else np.array(values)
            for name, values in self.per_frame.items()
        }
        return replace(self, per_frame=per_frame)


class HasExtras:
    """A mixin for an image that has them."""

    _extras = Extras()


def extras_of(image: Any) -> Extras:
    """Return what a reader left with an image; nothing, if it is not one of ours."""
    return image._extras if isinstance(image, HasExtras) else HasExtras._extras


def anchor_of(wcs: Any) -> tuple[float, ...] | None:
    """Return the matrix of a WCS, its reference pixel and that one's coordinates."""
    if not isinstance(wcs, WCS):
        return None
    try:
        matrix = cd_matrix(wcs)
    except WCS_ERRORS:
        return None
    return tuple(
        np.concatenate([matrix.ravel(), wcs.wcs.crpix, wcs.wcs.crval]).tolist()
    )


#: How many frames that look alike in one row are compared in full.
_MAX_CANDIDATES = 16


def after_assignment(extras: Extras, meta: Meta, old: Any, new: Any) -> Extras:
    """Return what is known of an image once its old pixels are replaced."""
    extras = extras.in_memory()
    if new is old:  # as after ``ccd.data -= 1``
        return extras
    old_shape = np.shape(old)
    reordered = _reordered(meta, old, new)
    if any(reordered):
        reordered |= extras.reordered
        extras = replace(extras, reordered=reordered, has_old_flags=True)
    if extras.grid is None and (any(reordered) or np.shape(new) != old_shape):
        grid = recorded_grid(meta)
        if grid is None or grid.shape == old_shape:
            grid = make_grid(old_shape, meta)
        extras = replace(extras, grid=grid)
    # Only a WCS depends on this, so a long video is never compared.
    if extras.anchor is not None and not np.array_equal(old, new):
        extras = replace(extras, has_new_values=True)
    return extras


def from_layout(meta: Meta, data: Any) -> Extras:
    """Return what an array alone tells, in an HDU or a plain CCDData with our header.

    A reader's pixels run forwards in memory, so a backward view has been flipped.
    """
    grid = recorded_grid(meta)
    if not isinstance(data, np.ndarray) or data.ndim < 2 or grid is None:
        return Extras()
    if grid.values is None or grid.knows_of_reversal:
        return Extras()
    steps = zip(data.shape, data.strides, strict=True)
    is_backward = [size > 1 and stride < 0 for size, stride in steps]
    # Rows that are flipped and said to be bottom-up show the same picture.
    is_upside_down = is_backward[-2] and row_order(meta) == "TOP-DOWN"
    moved = Moved(
        pixels=is_upside_down or is_backward[-1],
        frames=is_backward[0] and has_frames(meta, data.shape),
    )
    return Extras(reordered=moved)


def _reordered(meta: Meta, old: Any, new: Any) -> Moved:
    """Say what has moved, if an array holds the old pixels in another order."""
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return Moved()
    if old.shape != new.shape or not old.size:
        return Moved()
    old, new = np.asarray(old), np.asarray(new)  # without any unit or mask
    is_cube = has_frames(meta, old.shape)
    if np.may_share_memory(old, new):
        steps = zip(old.shape, old.strides, new.strides, strict=True)
        differs = [size > 1 and before != after for size, before, after in steps]
        return Moved(pixels=any(differs[-2:]), frames=is_cube and differs[0])
    if old.ndim < 2 or not {old.dtype.kind, new.dtype.kind} <= set("iuf"):
        return Moved()
    first_plane = (0,) * (old.ndim - 2)
    return Moved(
        pixels=_is_turned(old[first_plane], new[first_plane]),
        frames=is_cube and _has_moved_frames(old, new),
    )


def _is_turned(old: np.ndarray, new: np.ndarray) -> bool:
    """Say whether a plane is a flipped, turned or transposed copy of another."""
    others = [old[::-1], old[:, ::-1], old[::-1, ::-1]]
    others += [plane.T for plane in (old, *others)]
    return any(_is_same(plane, new) for plane in others) and not _is_same(old, new)


def _has_moved_frames(old: np.ndarray, new: np.ndarray) -> bool:
    """Say whether the first frame that differs is one from another place."""
    old_marks, new_marks = _marks(old), _marks(new)
    changed = np.flatnonzero(old_marks != new_marks)
    if not len(changed):
        return False
    frame = changed[0]
    candidates = np.flatnonzero(old_marks == new_marks[frame])[:_MAX_CANDIDATES]
    return any(_is_same(old[place], new[frame]) for place in candidates)


def _marks(cube: np.ndarray) -> np.ndarray:
    """Return a number for each frame that tells most apart, from its middle row."""
    rows = cube[..., cube.shape[-2] // 2, :]
    with np.errstate(all="ignore"):
        sums = np.nansum(rows, axis=tuple(range(1, rows.ndim)), dtype=np.float64)
    return np.asarray(sums)


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare two arrays; most that differ are told by one row."""
    if first.shape != second.shape:
        return False
    middle = len(first) // 2
    if not np.array_equal(first[middle], second[middle], equal_nan=True):
        return False
    return np.array_equal(first, second, equal_nan=True)


#: What can be lost besides keywords.
_PARTS = ("WCS", "mask", "uncertainty", "flags")
_COORDINATE_NAME = re.compile(r"CTYPE1[A-Z]?|LTV[12]")


@dataclass(frozen=True)
class Parts:
    """All of an image but its pixels."""

    meta: Meta
    wcs: Any = None
    mask: Any = None
    uncertainty: Any = None
    flags: Any = None
    extras: Extras = field(default_factory=Extras)
    #: The shape that they were made for, if the pixels are now others.
    old_shape: tuple[int, ...] | None = None


def parts_of(image: NDData) -> Parts:
    """Return the parts of an image as they are."""
    flags = getattr(image, "flags", None)
    if isinstance(image, HasExtras):
        extras = extras_of(image)
    else:
        extras = from_layout(image.meta, image.data)
    return Parts(image.meta, image.wcs, image.mask, image.uncertainty, flags, extras)


def parts_of_hdu(hdu: Any) -> Parts:
    """Return the parts of an image HDU, without reading its pixels."""
    data = hdu.data if is_loaded(hdu) else None
    return Parts(hdu.header, extras=from_layout(hdu.header, data))


def without_outdated(parts: Parts, shape: tuple[int, ...]) -> Parts:
    """Leave out what was made for another array, and note that in the header.

    The same object comes back if all is well. The header is never edited.
    """
    if parts.wcs is None and parts.extras.anchor is not None:
        parts = _without_coordinates(parts)
    extras = parts.extras
    grid = extras.grid or recorded_grid(parts.meta)
    if grid is None:
        return parts
    if grid.shape == shape and not any(extras.reordered):
        if grid.order_at_flip in (None, row_order(parts.meta)):
            return parts
        header = own_header(parts.meta)
        follow_row_order(header, grid)
        return replace(parts, meta=same_kind_as(parts.meta, header))
    moved = what_moved(parts.meta, grid.shape, shape) | extras.reordered
    header = own_header(parts.meta)
    misfits = _misfits(parts, shape)
    lost = list(misfits)
    if moved.pixels:
        lost += _forget_coordinates(header, grid)
        if _has_old_wcs(parts, grid, shape):
            misfits.append("wcs")
            lost.append("WCS")
    forget_outdated(header, grid, moved, shape, reversal=any(extras.reordered))
    note_lost(header, lost)
    extras = Extras(
        per_frame={} if moved.frames else extras.per_frame,
        bad_bits=extras.bad_bits,
        anchor=None if moved.pixels else extras.anchor,
    )
    left_out: dict[str, Any] = dict.fromkeys(misfits)
    parts = replace(parts, **left_out, old_shape=grid.shape)
    return replace(parts, meta=same_kind_as(parts.meta, header), extras=extras)


def for_writing(parts: Parts, shape: tuple[int, ...]) -> tuple[Parts, list[str]]:
    """Return the parts that are true, and the names of all that has been lost."""
    parts = without_outdated(parts, shape)
    if LOST not in parts.meta:
        return parts, []
    header = own_header(parts.meta)
    lost = take_lost(header)
    given_again = [name for name in _PARTS if getattr(parts, name.lower()) is not None]
    if value_of(header, "CTYPE1"):
        given_again.append("WCS")
    parts = replace(parts, meta=same_kind_as(parts.meta, header))
    return parts, [name for name in lost if name not in given_again]


def warn_unknown(lost: list[str]) -> None:
    """Warn of what did not follow the pixels."""
    if lost:
        names = ", ".join(f"the {name}" if name in _PARTS else name for name in lost)
        warn(
            f"{names} could not follow the change to the pixels, and will be unknown; "
            "set what you know, or crop by slicing the CCDData that sbigio has read"
        )


def flags_to_write(parts: Parts) -> Any:
    """Return the flags, without those that the mask contradicts."""
    flags = parts.flags
    if not is_bit_field(flags) or parts.mask is None or not parts.extras.bad_bits:
        return flags
    bad_bits = np.array(parts.extras.bad_bits).astype(flags.dtype)
    overruled = ((flags & bad_bits) != 0) & ~parts.mask
    if not overruled.any():
        return flags
    warn(
        f"{np.count_nonzero(overruled)} pixels are flagged as bad but not masked, as "
        "after combining images, so those flags are left out; mask them to keep them"
    )
    return np.where(overruled, flags & ~bad_bits, flags)


def is_bit_field(flags: Any) -> bool:
    """Say whether flags are one array of integers."""
    return isinstance(flags, np.ndarray) and flags.dtype.kind in "iu"


def coordinates_in(header: fits.Header) -> list[str]:
    """Name each kind of coordinates in a header; all but the WCS by one keyword."""
    names = filter(_COORDINATE_NAME.fullmatch, header)
    return [
        "WCS" if name == "CTYPE1" else name for name in with_values(header, [*names])
    ]


def _without_coordinates(parts: Parts) -> Parts:
    """Remove the cards of a WCS that the user has taken away from the image."""
    header = own_header(parts.meta)
    note_lost(header, coordinates_in(header))
    remove_coordinates(header)
    extras = replace(parts.extras, anchor=None)
    return replace(parts, meta=same_kind_as(parts.meta, header), extras=extras)


def _forget_coordinates(header: fits.Header, grid: Grid) -> list[str]:
    """Remove the coordinates that nobody has fitted to the new pixels; name them."""
    before = coordinates_in(header)
    if not grid.was_edited(header, "CRPIX1", "CRPIX2"):
        remove_coordinates(header)
    elif grid.was_edited(header, "LTV1", "LTV2"):
        remove_kinds(header, ALTERNATE)
    else:
        remove_kinds(header, ALTERNATE, PHYSICAL)
    after = coordinates_in(header)
    return [name for name in before if name not in after]


def _misfits(parts: Parts, shape: tuple[int, ...]) -> list[str]:
    """Name the arrays that do not go with the pixels."""
    arrays = {
        "mask": parts.mask,
        "uncertainty": getattr(parts.uncertainty, "array", None),
        "flags": parts.flags,
    }
    # A single value holds for any shape.
    fitting = ((), shape)
    names = [n for n, a in arrays.items() if getattr(a, "shape", ()) not in fitting]
    if parts.extras.has_old_flags and parts.flags is not None and "flags" not in names:
        names.append("flags")
    return names


def _has_old_wcs(parts: Parts, grid: Grid, shape: tuple[int, ...]) -> bool:
    """Say whether the WCS is still the one that was read, for other pixels."""
    if not isinstance(parts.wcs, WCS):
        return False
    was_fitted = (parts.wcs.array_shape or ())[-2:] == shape[-2:]
    if was_fitted and not parts.extras.reordered.pixels:
        return False
    if parts.extras.is_our_wcs(parts.wcs):
        return True
    # Cards that have been edited to fit the new pixels may well agree with it.
    is_edited = grid.was_edited(parts.meta, "CRPIX1", "CRPIX2")
    return not is_edited and states_wcs(own_header(parts.meta), parts.wcs)
