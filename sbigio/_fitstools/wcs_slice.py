"""Make a WCS follow a crop, a step or a flip.

astropy's own slicing of a WCS will not do. It refuses a flip, and it takes a step
for binning, so that ``[::2]`` is half a pixel from the pixels that numpy picks.
"""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable, Sip

from sbigio._fitstools.selection import Selection
from sbigio._fitstools.wcs import is_coordinate, remove_coordinates
from sbigio._fitstools.wcs_slice_cards import position_in_slice, sip_factor, slice_cards


def slice_coordinates(
    wcs: WCS | None, header: fits.Header, selection: Selection
) -> WCS | None:
    """Return the WCS of a slice, and change a copy of the parent's header to suit.

    A WCS with fewer axes than the array belongs to the last ones. Coordinates are
    removed if they cannot follow, as for one row or for scattered pixels; the
    caller warns of that.
    """
    axes = _kept_axes(selection)
    old_count = len(selection.old_shape)
    if len(axes) < min(old_count, 2):
        remove_coordinates(header)
        return None
    if any(is_coordinate(card) for card in header.cards):
        slice_cards(header, axes, has_more_axes=len(axes) < old_count)
    if wcs is None:
        return None
    if len(axes) == old_count:  # a WCS may have more axes, each of one pixel
        axes += [range(1)] * (wcs.naxis - old_count)
    if len(axes) < wcs.naxis:
        if wcs.axis_correlation_matrix[: len(axes), len(axes) :].any():
            remove_coordinates(header)
            return None
        wcs = wcs.sub(len(axes))
    return _resampled(wcs, axes[: wcs.naxis])


def _kept_axes(selection: Selection) -> list[range]:
    """Return the pixels taken, x first, of the last axes that are evenly sampled."""
    kept = []
    old_axes = reversed(list(enumerate(selection.picks)))
    for new, (old, pick) in zip(reversed(selection.axes), old_axes, strict=False):
        if new != old or not isinstance(pick, range):
            break
        kept.append(pick)
    return kept


def _resampled(wcs: WCS, axes: list[range]) -> WCS:
    part = wcs.deepcopy()
    linear = part.wcs
    steps = np.array([axis.step for axis in axes])
    linear.crpix = list(map(position_in_slice, linear.crpix, axes))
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
    return Sip(*scaled, list(map(position_in_slice, sip.crpix, axes)))


def _slice_table(
    table: DistortionLookupTable, axes: list[range], own_step: int
) -> DistortionLookupTable:
    return DistortionLookupTable(
        table.data / np.float32(own_step),
        tuple(table.crpix),
        tuple(map(position_in_slice, table.crval, axes)),
        (table.cdelt[0] / axes[0].step, table.cdelt[1] / axes[1].step),
    )
