"""Leave out the parts of an image that were made for other pixels.

The user's image is never changed: what comes back is the image itself if all is
well, and otherwise a shallow copy.
"""

import re
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS

from sbigio._base.astropy_private import is_loaded
from sbigio._base.errors import warn
from sbigio._header.axes import has_colors, has_frames
from sbigio._header.cards import row_order, value_of, with_values
from sbigio._header.meta import own_header, same_kind_as
from sbigio._image import follow
from sbigio._image.assignment import from_strides, still_behind
from sbigio._image.state import OF_PIXELS, State, has_state, state_of
from sbigio._wcs.keywords import (
    ALTERNATE,
    PHYSICAL,
    remove_coordinates,
    remove_kinds,
    solution_in,
)
from sbigio._wcs.observation import moved_to_wcs
from sbigio._wcs.store import overrules, states_wcs

_Image = TypeVar("_Image", bound=NDData)

#: What can be lost besides keywords.
_PARTS = ("WCS", "mask", "uncertainty", "flags")
_COORDINATE_NAME = re.compile(r"CTYPE1[A-Z]?|LTV[12]")


def up_to_date(image: _Image) -> _Image:
    """Return an image without what is outdated, which its header then names."""
    if image.wcs is None and state_of(image).wcs_numbers is not None:
        image = _without_coordinates(image)
    elif isinstance(image.wcs, WCS) and not has_state(image):
        image = _with_its_dates(image)
    state = _whole_state(image)
    if not state.fits(np.shape(image.data)):
        return _for_other_pixels(image, state)
    if state.order_at_flip not in (None, row_order(image.meta)):
        header = own_header(image.meta)
        follow.follow_row_order(header, state, np.shape(image.data))
        return _with_header(image, header)
    return image


def for_writing(image: _Image) -> tuple[_Image, list[str]]:
    """Return an image that is up to date, and the names of all that it has lost."""
    image = up_to_date(image)
    _warn_of_overruled_cards(image)
    if follow.LOST not in image.meta:
        return image, []
    header = own_header(image.meta)
    lost = follow.take_lost(header)
    given_again = [n for n in _PARTS if getattr(image, n.lower(), None) is not None]
    if value_of(header, "CTYPE1"):
        given_again.append("WCS")
    return _with_header(image, header), [n for n in lost if n not in given_again]


def image_in(hdu: Any) -> NDData:
    """Return an HDU as an image for these functions, without reading its pixels."""
    is_in_memory = is_loaded(hdu) and hdu.data is not None
    data = np.asarray(hdu.data) if is_in_memory else np.broadcast_to(0, hdu.shape)
    return NDData(data, meta=hdu.header)


def former_shape(image: NDData) -> tuple[int, ...] | None:
    """Return the shape that the header was made for, if the pixels are now others."""
    state = _whole_state(image)
    return None if state.fits(np.shape(image.data)) else state.shape


def warn_unknown(lost: list[str]) -> None:
    """Warn of what did not follow the pixels."""
    if lost:
        names = ", ".join(f"the {name}" if name in _PARTS else name for name in lost)
        warn(
            f"{names} could not follow the change to the pixels, and will be unknown; "
            "set what you know, or crop by slicing the CCDData that sbigio has read"
        )


def coordinates_in(header: fits.Header) -> list[str]:
    """Name each kind of coordinates in a header; all but the WCS by one keyword."""
    names = filter(_COORDINATE_NAME.fullmatch, header)
    return [
        "WCS" if name == "CTYPE1" else name for name in with_values(header, [*names])
    ]


def _whole_state(image: NDData) -> State:
    """Return an image's state, with the part that its header holds."""
    if not has_state(image):
        return from_strides(image.meta, image.data)
    state = state_of(image)
    if state.shape is not None:
        return state
    recorded = State.in_header(image.meta)
    return replace(state, shape=recorded.shape, cards=recorded.cards)


def _with_header(image: _Image, header: fits.Header) -> _Image:
    result = copy(image)
    result.meta = same_kind_as(image.meta, header)
    return result


def _with_its_dates(image: _Image) -> _Image:
    """Give a plain image's header the cards that astropy's reader took from it."""
    cards = moved_to_wcs(image.wcs, image.meta)
    if not cards:
        return image
    header = own_header(image.meta)
    header.extend(cards, useblanks=False)
    return _with_header(image, header)


def _warn_of_overruled_cards(image: NDData) -> None:
    if not isinstance(image.wcs, WCS):
        return
    edited = state_of(image).edited_wcs_cards(image.meta)
    if edited and overrules(image.wcs, own_header(image.meta), edited):
        warn(
            f"the WCS cards that were set in meta, such as {edited[0]}, are not "
            "written, because ccd.wcs says otherwise; to write them, set it to None"
        )


def _without_coordinates(image: _Image) -> _Image:
    """Remove the cards of a WCS that the user has taken away, but not new ones."""
    header = own_header(image.meta)
    if not state_of(image).edited_wcs_cards(header):
        follow.note_lost(header, coordinates_in(header))
        remove_coordinates(header)
    result = _with_header(image, header)
    result._state = replace(state_of(image), wcs_numbers=None)
    return result


def _for_other_pixels(image: _Image, state: State) -> _Image:
    """Keep only what holds wherever the pixels are, or has been set since."""
    old, new = state.shape or (), np.shape(image.data)
    pixels_moved = state.pixels_moved or old[-2:] != new[-2:]
    had_many = has_frames(image.meta, old) and old[0] > 1
    has_as_many = len(new) > 2 and new[0] == old[0]
    frames_moved = state.frames_moved or (had_many and not has_as_many)

    header = own_header(image.meta)
    parts = _misfits(image, state)
    lost = list(parts)
    if pixels_moved:
        lost += _forget_coordinates(header, state)
        if _has_old_wcs(image, state):
            parts.append("wcs")
            lost.append("WCS")
    _forget_cards(header, state, pixels_moved, frames_moved)
    if value_of(header, "CTYPE3") == "RGB" and not has_colors(header, new):
        del header["CTYPE3"]
    follow.record_shape(header, new, reversal=state.is_reordered)
    follow.note_lost(header, lost)

    result = _with_header(image, header)
    for name in parts:
        setattr(result, name, None)
    result._state = State(
        wcs_numbers=None if pixels_moved else state.wcs_numbers,
        wcs_cards=solution_in(header) if pixels_moved else state.wcs_cards,
        per_frame={} if frames_moved else state.per_frame,
        bad_bits=state.bad_bits,
    )
    return result


def _forget_cards(
    header: fits.Header, state: State, pixels_moved: bool, frames_moved: bool
) -> None:
    """Remove the cards that describe what has moved, unless they have been edited."""
    rules = follow.rules_for(header)
    keywords: list[str] = []
    if pixels_moved:
        header.remove(follow.FLIP, ignore_missing=True)
        keywords += [*OF_PIXELS, *(key for rule in rules for key in rule.of_pixels)]
    if frames_moved:
        keywords += [key for rule in rules for key in rule.of_frames]
    follow.forget(header, [k for k in keywords if not state.was_edited(header, k)])


def _forget_coordinates(header: fits.Header, state: State) -> list[str]:
    """Remove the coordinates that nobody has fitted to the new pixels; name them."""
    before = coordinates_in(header)
    if not state.was_edited(header, "CRPIX1", "CRPIX2"):
        remove_coordinates(header)
    elif state.was_edited(header, "LTV1", "LTV2"):
        remove_kinds(header, ALTERNATE)
    else:
        remove_kinds(header, ALTERNATE, PHYSICAL)
    after = coordinates_in(header)
    return [name for name in before if name not in after]


def _misfits(image: NDData, state: State) -> list[str]:
    """Name the arrays that do not go with the pixels."""
    flags = getattr(image, "flags", None)
    arrays = {
        "mask": image.mask,
        "uncertainty": getattr(image.uncertainty, "array", None),
        "flags": flags,
    }
    # A single value holds for any shape.
    fitting = ((), np.shape(image.data))
    names = [n for n, a in arrays.items() if getattr(a, "shape", ()) not in fitting]
    if state.has_old_flags and flags is not None and "flags" not in names:
        names.append("flags")
    return list(dict.fromkeys([*still_behind(state, image), *names]))


def _has_old_wcs(image: NDData, state: State) -> bool:
    """Say whether the WCS is still the one that was read, for other pixels."""
    if not isinstance(image.wcs, WCS):
        return False
    was_fitted = (image.wcs.array_shape or ())[-2:] == np.shape(image.data)[-2:]
    if was_fitted and not state.pixels_moved:
        return False
    if state.is_our_wcs(image.wcs):
        return True
    # Cards that have been edited to fit the new pixels may well agree with it.
    is_edited = state.was_edited(image.meta, "CRPIX1", "CRPIX2")
    return not is_edited and states_wcs(own_header(image.meta), image.wcs)
