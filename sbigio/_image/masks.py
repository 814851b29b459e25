"""Of an image's flags and its mask, the one that the user has changed wins.

A reader masks the pixels that have one of the `State.bad_bits`, and remembers which
those were. Where the flags now say otherwise, they have been edited, and the mask
follows them. Everywhere else the flags follow the mask.
"""

from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
from astropy.nddata import NDData

from sbigio._base.errors import warn
from sbigio._image.state import State, state_of

#: In `State.per_pixel`: what the flags called bad, when the mask last agreed.
WAS_FLAGGED = "was flagged"


def is_bit_field(flags: Any) -> TypeGuard[np.ndarray]:
    """Say whether flags are one array of integers."""
    return isinstance(flags, np.ndarray) and flags.dtype.kind in "iu"


def with_bits(flags: np.ndarray, bits: int) -> np.ndarray:
    """Return where flags have any of these bits."""
    return (flags & np.array(bits).astype(flags.dtype)) != 0


def true_mask(image: NDData) -> Any:
    """Return the mask, with the edits that were made to the flags."""
    flagged, before = _flagged(image), state_of(image).per_pixel.get(WAS_FLAGGED)
    if flagged is None or before is None or np.array_equal(flagged, before):
        return image.mask
    return np.where(flagged == before, image.mask, flagged)


def flags_to_write(image: NDData) -> Any:
    """Return the flags, without those of the pixels that have been unmasked."""
    flagged = _flagged(image)
    if flagged is None:
        return getattr(image, "flags", None)
    overruled = flagged & np.logical_not(true_mask(image))
    if not overruled.any():
        return image.flags
    warn(
        f"{np.count_nonzero(overruled)} pixels are flagged as bad but not masked, as "
        "after combining images, so those flags are left out; mask them to keep them"
    )
    bad_bits = np.array(state_of(image).bad_bits).astype(image.flags.dtype)
    return np.where(overruled, image.flags & ~bad_bits, image.flags)


def state_for_copy(image: NDData) -> State:
    """Return an image's state, in which an edit to both flags and mask is settled.

    ``ccdproc.combine`` gives a copy a new mask, which is then the only change.
    """
    state, flagged = state_of(image), _flagged(image)
    before = state.per_pixel.get(WAS_FLAGGED)
    if flagged is None or before is None or before.shape != flagged.shape:
        return state
    return _remembering(state, np.where(flagged == image.mask, flagged, before))


def state_for_result(
    state: State, operands: list[Any], shape: tuple[int, ...]
) -> State:
    """Return the state of a result that has the flags and the masks of its operands."""
    if not state.bad_bits:
        return state
    before, masked_by_user = np.zeros(shape, bool), np.zeros(shape, bool)
    for each in operands:
        own = state_for_copy(each).per_pixel.get(WAS_FLAGGED, np.False_)
        if own.shape not in ((), each.data.shape):  # it has been given other pixels
            own = np.False_
        before |= own
        if each.mask is not None:
            masked_by_user |= np.logical_and(each.mask, ~own)
    return _remembering(state, before & ~masked_by_user)


def state_from_now_on(image: NDData) -> State:
    """Return an image's state, in which its flags as they are count as not edited."""
    state, flagged = state_of(image), _flagged(image)
    return state if flagged is None else _remembering(state, flagged)


def _remembering(state: State, flagged: np.ndarray) -> State:
    return replace(state, per_pixel={**state.per_pixel, WAS_FLAGGED: flagged})


def _flagged(image: NDData) -> np.ndarray | None:
    """Return what the flags call bad, if the image has a mask that goes by them."""
    flags, bits = getattr(image, "flags", None), state_of(image).bad_bits
    if not bits or not is_bit_field(flags) or image.mask is None:
        return None
    return with_bits(flags, bits) if np.shape(image.mask) in ((), flags.shape) else None
