"""Make a WCS follow a crop, a step or a flip.

astropy's own slicing of a WCS will not do. It refuses a flip, and it takes a step
for binning, so that ``[::2]`` is half a pixel from the pixels that numpy picks.
"""

from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable, Sip

from sbigio._fitstools.selection import Selection
from sbigio._fitstools.wcs import is_coordinate, remove_coordinates
from sbigio._fitstools.wcs_slice_cards import moved, sip_factor, slice_cards

#: What is taken from an axis: evenly spaced pixels, or one, so that the axis is gone.
Taken: TypeAlias = range | int


def slice_coordinates(wcs: Any, header: fits.Header, selection: Selection) -> Any:
    """Return the WCS of a slice, and change a copy of the parent's header to suit.

    A WCS with fewer axes than the array belongs to the last ones. Coordinates that
    cannot follow are removed; the caller warns of that.
    """
    taken = _taken(selection)
    if any(is_coordinate(card) for card in header.cards):
        kept = _leading_ranges(taken)
        if len(kept) >= min(len(selection.old_shape), 2):
            slice_cards(header, kept, len(kept) < len(selection.old_shape))
        else:
            remove_coordinates(header)
    if wcs is None:
        return None
    if len(taken) == len(selection.old_shape):  # a WCS may have axes of one pixel more
        taken += [range(1)] * (wcs.pixel_n_dim - len(taken))
    if len(taken) < wcs.pixel_n_dim:
        return None
    return _slice_wcs(wcs, taken[: wcs.pixel_n_dim])


def _taken(selection: Selection) -> list[Taken]:
    """Return what is taken from each axis, x first, as far as a WCS can follow it."""
    taken: list[Taken] = []
    new_axes = list(selection.axes)
    for axis, pick in reversed(list(enumerate(selection.picks))):
        if not isinstance(pick, range):
            break
        if new_axes[-1:] == [axis]:
            taken.append(pick)
            new_axes.pop()
        elif axis not in new_axes and len(pick) == 1:
            taken.append(pick.start)
        else:
            break
    return taken


def _leading_ranges(taken: list[Taken]) -> list[range]:
    """Return the axes before the first that is gone."""
    ranges = []
    for axis in taken:
        if not isinstance(axis, range):
            break
        ranges.append(axis)
    return ranges


def _slice_wcs(wcs: Any, taken: list[Taken]) -> Any:
    axes = [range(t, t + 1) if isinstance(t, int) else t for t in taken]
    if not isinstance(wcs, WCS):  # astropy's wrapper for one row or column
        if any(axis.step != 1 for axis in axes):
            return None
        return _wrapped(wcs, taken)
    part = _resampled(wcs, axes)
    kept = [i + 1 for i, axis in enumerate(taken) if isinstance(axis, range)]
    if len(kept) == len(taken):
        return part
    if kept == [1, 2] and not part.axis_correlation_matrix[:2, 2:].any():
        return part.sub(2)
    return _wrapped(part, [range(len(t)) if isinstance(t, range) else 0 for t in taken])


def _wrapped(wcs: Any, taken: list[Taken]) -> Any:
    """Return astropy's own view of a WCS, which alone can leave out a sky axis."""
    if not any(isinstance(axis, range) for axis in taken):
        return None
    view = [slice(t.start, t.stop) if isinstance(t, range) else t for t in taken]
    if isinstance(wcs, WCS):
        return wcs[tuple(view[::-1])]
    return type(wcs)(wcs.low_level_wcs, tuple(view[::-1]))


def _resampled(wcs: WCS, axes: list[range]) -> WCS:
    part = wcs.deepcopy()
    linear = part.wcs
    steps = np.array([axis.step for axis in axes])
    linear.crpix = list(map(moved, linear.crpix, axes))
    if (steps != 1).any():
        if linear.has_pc():
            linear.pc = linear.get_pc() * steps
        elif linear.has_cd():
            linear.cd = linear.cd * steps
        else:
            linear.cdelt = linear.cdelt * steps
    if wcs.sip is not None:
        part.sip = _slice_sip(wcs.sip, axes)
    for name in ("cpdis", "det2im"):
        for number, axis in enumerate(axes[:2], 1):
            if (table := getattr(wcs, f"{name}{number}")) is not None:
                setattr(part, f"{name}{number}", _slice_table(table, axes, axis.step))
    part.pixel_bounds = None
    part.pixel_shape = [len(axis) for axis in axes]
    return part


def _slice_sip(sip: Sip, axes: list[range]) -> Sip:
    scaled: list[np.ndarray | None] = []
    for name, terms in [("A", sip.a), ("B", sip.b), ("A", sip.ap), ("B", sip.bp)]:
        if terms is None:
            scaled.append(None)
        else:
            x_powers, y_powers = np.indices(terms.shape)
            scaled.append(terms * sip_factor(name, x_powers, y_powers, axes))
    return Sip(*scaled, list(map(moved, sip.crpix, axes)))


def _slice_table(
    table: DistortionLookupTable, axes: list[range], own_step: int
) -> DistortionLookupTable:
    return DistortionLookupTable(
        table.data / np.float32(own_step),
        tuple(table.crpix),
        tuple(map(moved, table.crval, axes)),
        (table.cdelt[0] / axes[0].step, table.cdelt[1] / axes[1].step),
    )
