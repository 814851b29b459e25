"""A WCS as cards, and whether two WCSs agree as far as cards can tell."""

import math
import re

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS, Sip

from sbigio._wcs.keywords import FRAME, OBSERVATION, SIP, SOLUTION, is_of_kind

_LINEAR = r"PC\d_\d|CDELT\d"
#: A value in the unit of the world axis whose number is the group.
_IN_WORLD_UNITS = r"(?:CRVAL|CDELT|CRDER|CSYER|CD)(\d)(?:_\d)?"


def solution_cards(wcs: WCS, as_cd: bool) -> list[fits.Card]:
    """Return the cards of a WCS and its frame, with the matrix as CD or as PC."""
    if wcs.sip is not None and (wcs.sip.crpix != wcs.wcs.crpix).any():
        wcs = wcs.deepcopy()
        wcs.sip = _recentred(wcs.sip, wcs.wcs.crpix)
    header = wcs.to_header(relax=True)
    for axis in range(wcs.naxis):  # wcslib rounds to 14 digits
        header[f"CRPIX{axis + 1}"] = float(wcs.wcs.crpix[axis])
    cards = [
        card
        for card in header.cards
        if is_of_kind(card, SOLUTION) or card.keyword in FRAME
    ]
    # wcslib's own distortions act between PC and CDELT, which must then stay apart.
    if not as_cd or "CQDIS1" in header:
        return cards
    cards = [card for card in cards if not re.fullmatch(_LINEAR, card.keyword)]
    for (row, column), value in np.ndenumerate(cd_matrix(wcs)):
        keyword = f"CD{row + 1}_{column + 1}"
        cards.append(fits.Card(keyword, float(value), "Coordinate change per pixel"))
    return cards


def cards_without_observation(wcs: WCS, relax: bool) -> list[fits.Card]:
    """Return the cards that astropy writes for a WCS, but for dates and the site."""
    cards = wcs.to_header(relax=relax).cards
    return [card for card in cards if not re.fullmatch(OBSERVATION, card.keyword)]


def in_units_of(header: fits.Header, cards: list[fits.Card]) -> list[fits.Card]:
    """Return cards in the units that a header has, where wcslib has made them SI.

    STIS's pipeline takes CRVAL1 for angstroms, whatever CUNIT1 says.
    """
    factors = {}
    for card in cards:
        if card.keyword.startswith("CUNIT") and header.get(card.keyword):
            old = u.Unit(str(header[card.keyword]), parse_strict="silent")
            new = u.Unit(card.value, parse_strict="silent")
            # The standard wants positions on the sky in degrees.
            if new != u.deg and old.is_equivalent(new):
                factors[card.keyword[-1]] = new.to(old)
    converted = []
    for card in cards:
        match = re.fullmatch(_IN_WORLD_UNITS, card.keyword)
        if card.keyword.startswith("CUNIT") and card.keyword[-1] in factors:
            converted.append(fits.Card(card.keyword, header[card.keyword]))
        elif match and match[1] in factors:
            converted.append(fits.Card(card.keyword, card.value * factors[match[1]]))
        else:
            converted.append(card)
    return converted


def cd_matrix(wcs: WCS) -> np.ndarray:
    """Return the change of coordinates per pixel, in whichever form a WCS has it."""
    return wcs.wcs.get_cdelt()[:, np.newaxis] * wcs.wcs.get_pc()


def is_same_solution(first: WCS, second: WCS) -> bool:
    """Say whether two WCSs agree, apart from their tables."""
    return _agree(_values(first), _values(second))


def differ_only_in_frame(first: WCS, second: WCS) -> bool:
    """Say whether two WCSs have the same numbers, as when one overlooks EQUINOX."""
    numbers = [
        {key: value for key, value in _values(wcs).items() if key not in FRAME}
        for wcs in (first, second)
    ]
    return _agree(*numbers)


def is_same_grid(first: WCS, second: WCS) -> bool:
    """Say whether two WCSs differ only as two solutions for one image do.

    They have one reference pixel and distortion, and nearly one matrix.
    """
    in_pixels = [
        {k: v for k, v in _values(wcs).items() if re.match(SIP, k) or "CRPIX" in k}
        for wcs in (first, second)
    ]
    return _agree(*in_pixels) and has_same_scale(first, second)


def has_same_axes(first: WCS, second: WCS) -> bool:
    """Say whether two WCSs give the same quantities, in whatever projection."""
    names = [[ctype[:4] for ctype in wcs.wcs.ctype] for wcs in (first, second)]
    return names[0] == names[1]


def has_same_scale(first: WCS, second: WCS) -> bool:
    """Say whether two WCSs agree in scale and orientation, to 1 per cent."""
    if first.naxis != second.naxis:
        return False
    old, new = cd_matrix(first), cd_matrix(second)
    scales = np.abs(old).max(axis=1, keepdims=True)
    return bool((np.abs(new - old) <= 0.01 * scales).all())


def _recentred(sip: Sip, crpix: np.ndarray) -> Sip:
    """Expand the polynomials about CRPIX, the only centre that FITS can state."""
    x_shift, y_shift = crpix - sip.crpix
    moved: list[np.ndarray | None] = []
    for terms in (sip.a, sip.b, sip.ap, sip.bp):
        if terms is None:
            moved.append(None)
        else:
            size = len(terms)
            moved.append(
                _binomials(x_shift, size) @ terms @ _binomials(y_shift, size).T
            )
    return Sip(*moved, crpix)


def _binomials(shift: float, size: int) -> np.ndarray:
    """Return, at [k, n], the coefficient of x**k in (x + shift)**n."""
    table = np.zeros((size, size))
    for n in range(size):
        for k in range(n + 1):
            table[k, n] = math.comb(n, k) * shift ** (n - k)
    return table


def _values(wcs: WCS) -> dict[str, object]:
    return {card.keyword: card.value for card in solution_cards(wcs, as_cd=True)}


def _agree(first: dict[str, object], second: dict[str, object]) -> bool:
    """Say whether two sets of cards agree, as far as FITS's digits go."""
    for keyword in first | second:
        a, b = first.get(keyword, 0.0), second.get(keyword, 0.0)
        if isinstance(a, float) and isinstance(b, float):
            if not math.isclose(a, b, rel_tol=1e-12):
                return False
        elif a != b:
            return False
    return True
