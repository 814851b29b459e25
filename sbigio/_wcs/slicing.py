"""Make a WCS, and the cards of every WCS in a header, follow a crop, step or flip.

astropy's own slicing of a WCS will not do. It refuses a flip, and it takes a step
for binning, so that ``[::2]`` is half a pixel from the pixels that numpy picks.
"""

import re
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable, Sip

from sbigio._base.selection import Selection
from sbigio._wcs.keywords import (
    PHYSICAL,
    PLATE,
    is_coordinate,
    remove_cards,
    remove_coordinates,
    wcs_keys,
)

#: In each of these, the groups are numbers of axes or powers.
_MATRIX = r"(?:CD|PC)(?:\d_|00\d00)(\d)[A-Z]?"
_SIP_TERM = r"([AB])P?_(\d+)_(\d+)"
_LARGEST_SHIFT = r"(?:CPERR|D2IMERR)([12])"
_AXIS_NUMBERS = r"(?:(?:C[A-Z]{4}|LTV)(\d)|P[VS](\d)_\d+|(?:CD|PC|LTM)(\d)_(\d))[A-Z]?"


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
        _slice_cards(header, axes, has_more_axes=len(axes) < old_count)
    if wcs is None:
        return None
    if len(axes) == old_count:  # a WCS may have more axes, each of one pixel
        axes += [range(1)] * (wcs.naxis - old_count)
    if len(axes) < wcs.naxis:
        if wcs.axis_correlation_matrix[: len(axes), len(axes) :].any():
            remove_coordinates(header)
            return None
        wcs = wcs.sub(len(axes))
    return _slice_wcs(wcs, axes[: wcs.naxis])


def _kept_axes(selection: Selection) -> list[range]:
    """Return the pixels taken, x first, of the last axes that are evenly sampled."""
    kept = []
    old_axes = reversed(list(enumerate(selection.picks)))
    for new, (old, pick) in zip(reversed(selection.axes), old_axes, strict=False):
        if new != old or not isinstance(pick, range):
            break
        kept.append(pick)
    return kept


def _slice_wcs(wcs: WCS, axes: list[range]) -> WCS:
    part = wcs.deepcopy()
    linear = part.wcs
    steps = np.array([axis.step for axis in axes])
    linear.crpix = list(map(_position_in_slice, linear.crpix, axes))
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
            scaled.append(terms * _sip_factor(name, x_powers, y_powers, axes))
    return Sip(*scaled, list(map(_position_in_slice, sip.crpix, axes)))


def _slice_table(
    table: DistortionLookupTable, axes: list[range], own_step: int
) -> DistortionLookupTable:
    return DistortionLookupTable(
        table.data / np.float32(own_step),
        tuple(table.crpix),
        tuple(map(_position_in_slice, table.crval, axes)),
        (table.cdelt[0] / axes[0].step, table.cdelt[1] / axes[1].step),
    )


def _slice_cards(header: fits.Header, axes: list[range], has_more_axes: bool) -> None:
    """Edit a header for the pixels taken from its first axes, x first.

    ``has_more_axes`` says that the parent had others, whose cards are to go.
    """
    if has_more_axes:
        _remove_axes(header, len(axes))
    if all(axis.start == 0 and axis.step == 1 for axis in axes):
        return
    for key in wcs_keys(header):
        _move_reference_pixel(header, key, axes)
    if any(re.fullmatch(PHYSICAL, keyword) for keyword in header):
        _move_physical(header, axes)
    if all(axis.step == 1 for axis in axes):
        for number, axis in enumerate(axes[:2], 1):
            _change(header, f"CNPIX{number}", plus=axis.start)
        return
    remove_cards(header, lambda card: re.fullmatch(PLATE, card.keyword))
    for key in wcs_keys(header):
        _scale_axes(header, key, axes)
    _scale_terms(header, [*axes, range(1)])
    is_upside_down = len(axes) > 1 and axes[1].step < 0
    if is_upside_down and (angle := _number(header, "ORIENTAT")) is not None:
        header["ORIENTAT"] = angle - 180 if angle > 0 else angle + 180


def _position_in_slice(position: float, axis: range) -> float:
    """Return where a position, counted from 1, is among the pixels taken."""
    if axis.step == 1:
        return position - axis.start
    return (position - 1 - axis.start) / axis.step + 1


def _sip_factor(name: str, x_power: Any, y_power: Any, axes: list[range]) -> Any:
    """Return what a term of the polynomial A (for x) or B (for y) is multiplied by."""
    x_step, y_step = float(axes[0].step), float(axes[1].step)
    own_step = x_step if name == "A" else y_step
    return x_step**x_power * y_step**y_power / own_step


def _remove_axes(header: fits.Header, count: int) -> None:
    """Remove the cards of all but the first axes."""

    def is_surplus(card: fits.Card) -> bool:
        match = re.fullmatch(_AXIS_NUMBERS, card.keyword)
        numbers = [int(number) for number in match.groups() if number] if match else []
        return any(number > count for number in numbers) and is_coordinate(card)

    remove_cards(header, is_surplus)
    for keyword in list(header["WCSAXES*"]):
        if (_number(header, keyword) or 0) > count:
            header[keyword] = count


def _number(header: fits.Header, keyword: str, default: float | None = None) -> Any:
    """Return a card's number, the default if there is no card, or else None."""
    try:
        return float(header.get(keyword, default))
    except (TypeError, ValueError, fits.VerifyError):
        return None


def _change(header: fits.Header, keyword: str, times: float = 1, plus: int = 0) -> None:
    """Change the number on a card, if there is one."""
    if (value := _number(header, keyword)) is not None:
        _put(header, keyword, value * times + plus)


def _put(header: fits.Header, keyword: str, value: float, after: str = "") -> None:
    """Set a card, unless it has that value. A new card goes beside its relatives."""
    if keyword not in header:
        header.set(keyword, value, after=after)
    elif header[keyword] != value:
        header[keyword] = value


def _first_card(header: fits.Header, pattern: str) -> str:
    return next(keyword for keyword in header if re.fullmatch(pattern, keyword))


def _move_reference_pixel(header: fits.Header, key: str, axes: list[range]) -> None:
    relative = _first_card(header, f"(CTYPE|CRPIX)1{key}")
    for number, axis in enumerate(axes, 1):
        keyword = f"CRPIX{number}{key}"
        is_described = keyword in header or f"CTYPE{number}{key}" in header
        if is_described and (position := _number(header, keyword, 0)) is not None:
            _put(header, keyword, _position_in_slice(position, axis), relative)


def _move_physical(header: fits.Header, axes: list[range]) -> None:
    relative = _first_card(header, PHYSICAL)
    for number, axis in enumerate(axes[:2], 1):
        if (offset := _number(header, f"LTV{number}", 0)) is not None:
            _put(header, f"LTV{number}", _position_in_slice(offset, axis), relative)
        if axis.step != 1:
            if f"LTM{number}_{number}" not in header:
                _put(header, f"LTM{number}_{number}", 1.0, relative)
            for other in (1, 2):
                _change(header, f"LTM{number}_{other}", 1 / axis.step)


def _scale_axes(header: fits.Header, key: str, axes: list[range]) -> None:
    """Scale CDELT, or give PC the diagonal that `_scale_terms` then scales."""
    relative = _first_card(header, f"(CTYPE|CRPIX)1{key}")
    has_pc = any(re.fullmatch(rf"PC\d_\d{key}", keyword) for keyword in header)
    has_old_pc = not key and "PC001001" in header
    has_cd = any(re.fullmatch(rf"CD\d_\d{key}", keyword) for keyword in header)
    for number, axis in enumerate(axes, 1):
        if axis.step == 1 or f"CRPIX{number}{key}" not in header or has_old_pc:
            continue
        keyword = f"PC{number}_{number}{key}" if has_pc else f"CDELT{number}{key}"
        if keyword not in header and (has_pc or not has_cd):
            _put(header, keyword, 1.0, relative)
        # Beside CD, STScI's CDELT of 1 says nothing, but a plate solver's is the scale.
        if not has_pc and not (has_cd and header.get(keyword) == 1):
            _change(header, keyword, axis.step)


def _scale_terms(header: fits.Header, axes: list[range]) -> None:
    """Scale the matrices, the polynomials and the sizes stated for the tables."""
    for keyword in dict.fromkeys(header):
        if (match := re.fullmatch(_MATRIX, keyword)) and 0 < int(match[1]) <= len(axes):
            _change(header, keyword, axes[int(match[1]) - 1].step)
        elif match := re.fullmatch(_SIP_TERM, keyword):
            factor = _sip_factor(match[1], int(match[2]), int(match[3]), axes)
            _change(header, keyword, factor)
        elif match := re.fullmatch(_LARGEST_SHIFT, keyword):
            _change(header, keyword, 1 / abs(axes[int(match[1]) - 1].step))
