"""Notice that an image was given its own pixels, flipped, turned or reordered.

This is the one place where sbigio infers what a user did. ``ccd.data =
ccd.data[::-1]`` is too common to leave the header wrong.
"""

import zlib
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from astropy.nddata import NDData, NDUncertainty

from sbigio._header.axes import has_frames
from sbigio._header.cards import Meta, row_order
from sbigio._image.state import State, recorded_values

#: How many frames that look alike in one row are compared in full.
_MAX_CANDIDATES = 16
#: The arrays that a user has to move along with the pixels.
_PARTS = ("mask", "uncertainty")


def after_assignment(state: State, image: NDData, new: Any) -> State:
    """Return the state of an image once its old pixels are replaced."""
    state, meta, old = state.in_memory(), image.meta, image.data
    if new is old:  # as after ``ccd.data -= 1``
        return state
    old_shape = np.shape(old)
    pixels_moved, frames_moved = _what_is_reordered(meta, old, new)
    if pixels_moved or frames_moved:
        state = replace(
            state,
            pixels_moved=state.pixels_moved or pixels_moved,
            frames_moved=state.frames_moved or frames_moved,
            has_old_flags=True,
            left_behind=_left_behind(state, image, new),
            moved_ahead=frozenset(),
        )
    if state.shape is None and (state.is_reordered or np.shape(new) != old_shape):
        # From here on, a card that changes is the user's value for the new pixels.
        before = State.in_header(meta)
        if before.shape in (None, old_shape):
            before = State(old_shape, recorded_values(meta, old_shape))
        state = replace(state, shape=before.shape, cards=before.cards)
    # Only a WCS depends on this, so a long video is never compared.
    if state.wcs_numbers is not None and not np.array_equal(old, new):
        state = replace(state, has_new_values=True)
    return state


def after_new_part(state: State, image: NDData, name: str, value: Any) -> State:
    """Return the state of an image once its mask or its uncertainty is replaced."""
    old, new = _array_of(getattr(image, name, None)), _array_of(value)
    if old is None or new is old:
        return state
    behind = tuple(part for part in state.left_behind if part[0] != name)
    if behind != state.left_behind:
        return replace(state, left_behind=behind)
    if any(_what_is_reordered(image.meta, old, new)):
        return replace(state, moved_ahead=state.moved_ahead | {name})
    return state


def still_behind(state: State, image: NDData) -> list[str]:
    """Name the arrays that are as they were before the pixels moved.

    The checksum tells of a change in place, or to ``uncertainty.array``.
    """
    arrays = {name: _array_of(getattr(image, name)) for name in _PARTS}
    return [
        name
        for name, checksum in state.left_behind
        if (array := arrays[name]) is not None and _checksum(array) == checksum
    ]


def from_strides(meta: Meta, data: Any) -> State:
    """Return the state of an HDU or a plain CCDData, which saw no assignment.

    A reader's pixels run forwards in memory, so a backward view has been flipped.
    """
    state = State.in_header(meta)
    if not isinstance(data, np.ndarray) or data.ndim < 2:
        return state
    if state.cards is None or state.knows_of_reversal:
        return state
    steps = zip(data.shape, data.strides, strict=True)
    is_backward = [size > 1 and stride < 0 for size, stride in steps]
    # Rows that are flipped and said to be bottom-up show the same picture.
    is_upside_down = is_backward[-2] and row_order(meta) == "TOP-DOWN"
    return replace(
        state,
        pixels_moved=is_upside_down or is_backward[-1],
        frames_moved=is_backward[0] and has_frames(meta, data.shape),
    )


def _left_behind(
    state: State, image: NDData, new: np.ndarray
) -> tuple[tuple[str, int], ...]:
    """Return the `State.left_behind` of an image whose pixels are about to move."""
    behind = []
    for name in _PARTS:
        array = _array_of(getattr(image, name))
        if array is None or name in state.moved_ahead:
            continue
        is_same_view = _layout(array) == _layout(new) != _layout(image.data)
        if not is_same_view and not (array == array.flat[:1]).all():
            behind.append((name, _checksum(array)))
    return tuple(behind)


def _array_of(part: Any) -> np.ndarray | None:
    array = part.array if isinstance(part, NDUncertainty) else part
    return array if isinstance(array, np.ndarray) else None


def _layout(array: np.ndarray) -> list[int]:
    """Return the order of an array's axes in memory, which a flip or a turn changes."""
    return [*np.argsort(np.abs(array.strides)), *np.sign(array.strides)]


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)


def _what_is_reordered(meta: Meta, old: Any, new: Any) -> tuple[bool, bool]:
    """Say whether an array has the old pixels, and the old frames, in a new order."""
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return False, False
    if old.shape != new.shape or not old.size:
        return False, False
    old, new = np.asarray(old), np.asarray(new)  # without any unit or mask
    is_cube = has_frames(meta, old.shape)
    if np.may_share_memory(old, new):
        steps = zip(old.shape, old.strides, new.strides, strict=True)
        differs = [size > 1 and before != after for size, before, after in steps]
        return any(differs[-2:]), is_cube and differs[0]
    if old.ndim < 2 or not {old.dtype.kind, new.dtype.kind} <= set("biuf"):
        return False, False
    first_plane = (0,) * (old.ndim - 2)
    is_turned = _is_turned(old[first_plane], new[first_plane])
    return is_turned, is_cube and _has_moved_frames(old, new)


def _is_turned(old: np.ndarray, new: np.ndarray) -> bool:
    """Say whether a plane is a flipped, turned or transposed copy of another."""
    others = [old[::-1], old[:, ::-1], old[::-1, ::-1]]
    others += [plane.T for plane in (old, *others)]
    return any(_is_same(plane, new) for plane in others) and not _is_same(old, new)


def _has_moved_frames(old: np.ndarray, new: np.ndarray) -> bool:
    """Say whether a frame has left its place for another.

    One that is copied over a bad frame is still in its own place too.
    """
    old_marks, new_marks = _marks(old), _marks(new)
    changed = np.flatnonzero(old_marks != new_marks)
    arrivals = changed[np.isin(new_marks[changed], old_marks[changed])]
    pairs = (
        (place, frame)
        for frame in arrivals
        for place in changed[old_marks[changed] == new_marks[frame]]
    )
    candidates = islice(pairs, _MAX_CANDIDATES)
    return any(_is_same(old[place], new[frame]) for place, frame in candidates)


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
