"""Which parts of an image still describe its pixels."""

import re
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS

from sbigio._base.errors import warn
from sbigio._fitstools.astropy_private import clone_header, is_loaded
from sbigio._fitstools.cards import Meta, edits, keywords_of
from sbigio._fitstools.grid import Grid, recorded_grid, row_order, value_of, with_values
from sbigio._fitstools.meta import as_header
from sbigio._fitstools.wcs import ALTERNATE, PHYSICAL, remove_coordinates, remove_kinds
from sbigio._fitstools.wcs_store import states_wcs
from sbigio._formatkit import slicing
from sbigio._formatkit.assignment import from_layout
from sbigio._formatkit.extras import Extras, HasExtras, extras_of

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
        slicing.follow_row_order(header, grid)
        return replace(parts, meta=same_kind_as(parts.meta, header))
    moved = slicing.what_moved(parts.meta, grid.shape, shape) | extras.reordered
    header = own_header(parts.meta)
    misfits = _misfits(parts, shape)
    lost = list(misfits)
    if moved.pixels:
        lost += _forget_coordinates(header, grid)
        if _has_old_wcs(parts, grid, shape):
            misfits.append("wcs")
            lost.append("WCS")
    slicing.forget_outdated(header, grid, moved, shape, reversal=any(extras.reordered))
    slicing.note_lost(header, lost)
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
    if slicing.LOST not in parts.meta:
        return parts, []
    header = own_header(parts.meta)
    lost = slicing.take_lost(header)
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


def own_header(meta: Meta) -> fits.Header:
    """Return a header that may be edited."""
    return clone_header(meta) if isinstance(meta, fits.Header) else as_header(meta)


def same_kind_as(meta: Meta, edited: fits.Header) -> Meta:
    """Return an edited `own_header`, as a dict if that is what it was made from."""
    if isinstance(meta, fits.Header):
        return edited
    result: Any = copy(meta)
    spellings = {str(key).upper(): key for key in meta}
    changes = edits(keywords_of(edited), keywords_of(as_header(meta)))
    changes |= {key: None for key in spellings if key.startswith("NAXIS")}
    for keyword, value in changes.items():
        if value is None:
            result.pop(spellings.get(keyword), None)
        else:
            result[spellings.get(keyword, keyword)] = value
    if "NAXIS" in spellings or "NAXIS1" in spellings:
        result.update(edited["NAXIS*"])
    return result


def coordinates_in(header: fits.Header) -> list[str]:
    """Name each kind of coordinates in a header; all but the WCS by one keyword."""
    names = filter(_COORDINATE_NAME.fullmatch, header)
    return [
        "WCS" if name == "CTYPE1" else name for name in with_values(header, [*names])
    ]


def _without_coordinates(parts: Parts) -> Parts:
    """Remove the cards of a WCS that the user has taken away from the image."""
    header = own_header(parts.meta)
    slicing.note_lost(header, coordinates_in(header))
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
