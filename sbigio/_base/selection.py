"""What a numpy index takes from each axis of an array."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

#: The places taken from one axis. A range is always used where they are evenly
#: spaced. None means that they depend on another axis, as with a 2-D mask.
Pick: TypeAlias = range | np.ndarray | None


@dataclass(frozen=True)
class Selection:
    """A slice, in terms that do not depend on how the index was written."""

    old_shape: tuple[int, ...]
    #: For each old axis, what is taken. An integer gives a range of one.
    picks: tuple[Pick, ...]
    #: For each new axis, the old one that it runs along, if there is just one.
    axes: tuple[int | None, ...]
    #: The reader's values for each frame, of the frames that are taken.
    per_frame: Mapping[str, range | np.ndarray] = field(default_factory=dict)

    @property
    def is_image(self) -> bool:
        """Whether the last two axes are still the rows and the columns."""
        count = len(self.old_shape)
        return self.axes[-2:] == (count - 2, count - 1)

    @property
    def rows(self) -> range | None:
        """The rows taken, if they are evenly spaced rows of an image."""
        return self._even_pick(-2)

    @property
    def columns(self) -> range | None:
        """The columns taken, if they are evenly spaced columns of an image."""
        return self._even_pick(-1)

    @property
    def keeps_pixels(self) -> bool:
        """Whether every row and column is where it was."""
        return self.is_image and self.keeps(-2) and self.keeps(-1)

    def keeps(self, axis: int) -> bool:
        """Say whether all of an old axis is taken, in its order."""
        pick = self.picks[axis]
        return isinstance(pick, range) and pick == range(self.old_shape[axis])

    def _even_pick(self, axis: int) -> range | None:
        pick = self.picks[axis] if self.is_image else None
        return pick if isinstance(pick, range) and pick else None


def select(item: Any, shape: tuple[int, ...]) -> Selection:
    """Describe an index that numpy has accepted for an array of this shape."""
    parts = _simple_parts(item, len(shape))
    picks: list[Pick] = []
    axes: list[int | None] = []
    arrays: dict[int, np.ndarray] = {}
    array_places = []
    for part in parts:
        axis = len(picks)
        if part is None:
            axes.append(None)
        elif isinstance(part, slice):
            picks.append(_tidy(range(shape[axis])[part]))
            axes.append(axis)
        elif isinstance(part, np.ndarray):
            picks.append(None)
            arrays[axis] = part
            array_places.append(len(axes))
    if arrays:
        # Numpy puts the arrays' axes first, unless the arrays stand side by side.
        place = array_places[0] if _side_by_side(item) else 0
        axes[place:place] = _follow_arrays(arrays, shape, picks)
    return Selection(shape, tuple(picks), tuple(axes))


def take(values: range | np.ndarray, pick: range | np.ndarray) -> range | np.ndarray:
    """Return the values at some places, without copying if that can be avoided."""
    if isinstance(pick, range):
        stop = None if pick.stop < 0 else pick.stop
        return values[pick.start : stop : pick.step] if pick else values[:0]
    if isinstance(values, range):
        return values.start + values.step * pick
    return values[pick]


def _as_parts(item: Any) -> tuple[Any, ...]:
    return item if isinstance(item, tuple) else (item,)


def _is_array(part: Any) -> bool:
    """Say whether a part of an index is an array, a list or an integer."""
    return not (part is None or part is Ellipsis or isinstance(part, slice))


def _side_by_side(item: Any) -> bool:
    places = [place for place, part in enumerate(_as_parts(item)) if _is_array(part)]
    return places[-1] - places[0] == len(places) - 1


def _simple_parts(item: Any, ndim: int) -> list[Any]:
    """Return a slice or an integer array for each axis, and None for each new one."""
    parts: list[Any] = []
    ellipsis = None
    for part in _as_parts(item):
        if part is Ellipsis:
            ellipsis = len(parts)
        elif not _is_array(part):
            parts.append(part)
        elif (array := np.asarray(part)).dtype != bool:
            parts.append(array.astype(np.intp))
        elif array.ndim:
            parts += array.nonzero()
        else:
            parts.append(None)
    place = len(parts) if ellipsis is None else ellipsis
    left_out = ndim - sum(part is not None for part in parts)
    parts[place:place] = [slice(None)] * left_out
    return parts


def _follow_arrays(
    arrays: dict[int, np.ndarray], shape: tuple[int, ...], picks: list[Pick]
) -> list[int | None]:
    """Fill in the picks of index arrays; return the new axes that they make."""
    ndim = max(array.ndim for array in arrays.values())
    runs_along: dict[int, list[int]] = {}
    for axis, array in arrays.items():
        sizes = enumerate(array.shape, ndim - array.ndim)
        runs_along[axis] = [new for new, size in sizes if size != 1]
        if array.size == 1:
            picks[axis] = _from_places(array, shape[axis])
    lists = [axis for axis, array in arrays.items() if array.ndim]
    if len(lists) == ndim == 1:  # a list keeps its axis, even with one item
        runs_along[lists[0]] = [0]
    axes: list[int | None] = []
    for new in range(ndim):
        old = [axis for axis in arrays if new in runs_along[axis]]
        if len(old) == 1 and runs_along[old[0]] == [new]:
            picks[old[0]] = _from_places(arrays[old[0]], shape[old[0]])
            axes.append(old[0])
        else:
            axes.append(None)
    return axes


def _from_places(places: np.ndarray, size: int) -> range | np.ndarray:
    places = np.where(places < 0, places + size, places).ravel()
    if not len(places):
        return range(0)
    first = int(places[0])
    step = int(places[1]) - first if len(places) > 1 else 1
    if step and (np.diff(places) == step).all():
        return range(first, first + step * len(places), step)
    return places


def _tidy(pick: range) -> range:
    """Give a single place the step 1, as its step means nothing."""
    return range(pick.start, pick.start + 1) if len(pick) == 1 else pick
