"""What can be told from an array that is assigned to an image's ``data``."""

from dataclasses import replace
from typing import Any

import numpy as np

from sbigio._fitstools.cards import Meta
from sbigio._fitstools.grid import make_grid, recorded_grid, row_order
from sbigio._formatkit.extras import Extras
from sbigio._formatkit.slicing import Moved, has_frames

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
