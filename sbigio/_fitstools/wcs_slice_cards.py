"""Make the cards of every WCS in a header, and LTV and LTM, follow a slice."""

import re
from typing import Any

from astropy.io import fits

from sbigio._fitstools.wcs import (
    PHYSICAL,
    PLATE,
    is_coordinate,
    remove_cards,
    wcs_keys,
)

#: In each of these, the groups are numbers of axes or powers.
_MATRIX = re.compile(r"(?:CD|PC)(?:\d_|00\d00)(\d)[A-Z]?")
_SIP_TERM = re.compile(r"([AB])P?_(\d+)_(\d+)")
_LARGEST_SHIFT = re.compile(r"(?:CPERR|D2IMERR)([12])")
_AXIS_NUMBERS = re.compile(
    r"(?:(?:C[A-Z]{4}|LTV)(\d)|P[VS](\d)_\d+|(?:CD|PC|LTM)(\d)_(\d))[A-Z]?"
)


def slice_cards(header: fits.Header, axes: list[range], has_more_axes: bool) -> None:
    """Edit a header for the pixels taken from its first axes, x first.

    ``has_more_axes`` says that the parent had others, whose cards are to go.
    """
    if has_more_axes:
        _remove_axes(header, len(axes))
    if all(axis.start == 0 and axis.step == 1 for axis in axes):
        return
    for key in wcs_keys(header):
        _move_reference_pixel(header, key, axes)
    if any(PHYSICAL.fullmatch(keyword) for keyword in header):
        _move_physical(header, axes)
    if all(axis.step == 1 for axis in axes):
        for number, axis in enumerate(axes[:2], 1):
            _change(header, f"CNPIX{number}", plus=axis.start)
        return
    remove_cards(header, lambda card: PLATE.fullmatch(card.keyword))
    for key in wcs_keys(header):
        _scale_axes(header, key, axes)
    _scale_terms(header, [*axes, range(1)])
    is_upside_down = len(axes) > 1 and axes[1].step < 0
    if is_upside_down and (angle := _number(header, "ORIENTAT")) is not None:
        header["ORIENTAT"] = angle - 180 if angle > 0 else angle + 180


def position_in_slice(position: float, axis: range) -> float:
    """Return where a position, counted from 1, is among the pixels taken."""
    if axis.step == 1:
        return position - axis.start
    return (position - 1 - axis.start) / axis.step + 1


def sip_factor(name: str, x_power: Any, y_power: Any, axes: list[range]) -> Any:
    """Return what a term of the polynomial A (for x) or B (for y) is multiplied by."""
    x_step, y_step = float(axes[0].step), float(axes[1].step)
    own_step = x_step if name == "A" else y_step
    return x_step**x_power * y_step**y_power / own_step


def _remove_axes(header: fits.Header, count: int) -> None:
    """Remove the cards of all but the first axes."""

    def is_surplus(card: fits.Card) -> bool:
        match = _AXIS_NUMBERS.fullmatch(card.keyword)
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
            _put(header, keyword, position_in_slice(position, axis), relative)


def _move_physical(header: fits.Header, axes: list[range]) -> None:
    relative = _first_card(header, PHYSICAL.pattern)
    for number, axis in enumerate(axes[:2], 1):
        if (offset := _number(header, f"LTV{number}", 0)) is not None:
            _put(header, f"LTV{number}", position_in_slice(offset, axis), relative)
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
        if (match := _MATRIX.fullmatch(keyword)) and 0 < int(match[1]) <= len(axes):
            _change(header, keyword, axes[int(match[1]) - 1].step)
        elif match := _SIP_TERM.fullmatch(keyword):
            factor = sip_factor(match[1], int(match[2]), int(match[3]), axes)
            _change(header, keyword, factor)
        elif match := _LARGEST_SHIFT.fullmatch(keyword):
            _change(header, keyword, 1 / abs(axes[int(match[1]) - 1].step))
