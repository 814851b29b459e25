"""Make a header, and HDUs for distortion tables, say exactly what a WCS says."""

import math
import re
import string
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from sbigio._base.errors import FormatError, warn
from sbigio._header.cards import same
from sbigio._wcs.keywords import (
    ALTERNATE,
    FRAME,
    PHYSICAL,
    SIP,
    SOLUTION,
    TABLES,
    WCS_ERRORS,
    has_sip,
    is_colour_axis,
    is_of_kind,
    parse_wcs,
    remove_cards,
    remove_kinds,
    wcs_keys,
)
from sbigio._wcs.solution import (
    cards_without_observation,
    differ_only_in_frame,
    has_same_axes,
    has_same_scale,
    in_units_of,
    is_same_grid,
    is_same_solution,
    solution_cards,
)

#: For each kind of table: its EXTNAME, and how the cards that refer to it start.
_TABLE_KINDS = {"D2IMARR": "D2IM", "WCSDVARR": "DP"}
_MOST_NODES = 4097  # along one axis


def store_wcs(
    wcs: WCS | None,
    header: fits.Header,
    versions: Counter[str] | None = None,
    *,
    same_pixels: bool = True,
) -> list[Any]:
    """Bring a header into line with a WCS, and return the tables that it needs.

    Cards that are right already stay as they are. Without a WCS all of them stay,
    as they are then all that is known.

    ``versions`` is for a file of imsets, and counts the tables of each name that it
    has so far. Otherwise the tables are merged, so that ``CCDData.read`` finds a WCS.

    ``same_pixels`` says that the image is not known to have been resampled. A WCS
    of the old reference pixel and scale then passes for a better solution, beside
    which the alternate WCSs and LTV still hold.
    """
    if wcs is None:
        _forget_tables(header)
        return []
    is_alternate = wcs.wcs.alt != " " and states_wcs(header, wcs)
    wcs = _as_primary(wcs)
    old = _stated(header)
    if old is None and not _tables_of(wcs):  # as astropy's reader leaves an image
        _forget_tables(header)
    is_new = old is None or not is_same_solution(old, wcs)
    if is_new and is_alternate:
        _keep_as_alternate(header, old)
    elif is_new and _may_be_resampled(header, old, wcs, same_pixels):
        _forget_old_grid(header)
    if is_new or _has_both_matrices(header):
        _replace_solution(header, wcs, for_hst=versions is not None)
    if wcs.sip is None:
        _remove_sip(header)
    if versions is None:
        wcs, versions = _with_merged_tables(wcs), Counter()
    cards, tables = _table_hdus(wcs, versions)
    _update(header, cards, TABLES, keep=_error_keywords(cards))
    return tables


def states_wcs(header: fits.Header, wcs: WCS) -> bool:
    """Say whether a header has cards for this very WCS, apart from its tables."""
    stated = _stated(header, wcs.wcs.alt.strip())
    return stated is not None and is_same_solution(stated, _as_primary(wcs))


def overrules(wcs: WCS, header: fits.Header, keywords: Collection[str]) -> bool:
    """Say whether storing a WCS would undo any of these cards."""
    if states_wcs(header, wcs):
        return False
    wcs = _as_primary(wcs)
    cards = solution_cards(wcs, as_cd=False) + solution_cards(wcs, as_cd=True)
    kept = {c.keyword for c in in_units_of(header, cards) if _has_value(header, c)}
    return not kept.issuperset(keywords)


def make_primary(header: fits.Header, key: str) -> None:
    """Make an alternate WCS the primary one, which is kept under another letter."""
    chosen = _stated(header, key)
    if chosen is None:
        raise FormatError(f"the alternate WCS {key!r} cannot be read; choose another")
    _keep_as_alternate(header, _stated(header))
    _replace_solution(header, chosen, for_hst=True)
    if chosen.sip is None:
        _remove_sip(header)


def _as_primary(wcs: WCS) -> WCS:
    primary = wcs.deepcopy()
    primary.wcs.alt = " "
    return primary


def _stated(header: fits.Header, key: str = "") -> WCS | None:
    """Return a WCS as the cards have it, without tables, if they have a sound one."""
    if key not in wcs_keys(header):
        return None
    cards = [
        card
        for card in header.cards
        if card.keyword in FRAME or is_of_kind(card, SOLUTION, ALTERNATE)
        if not is_colour_axis(card)
    ]
    try:
        wcs = parse_wcs(fits.Header(cards), key=key)
    except WCS_ERRORS:
        return None
    wcs.wcs.alt = " "
    return wcs


def _forget_tables(header: fits.Header) -> None:
    """Remove the cards that refer to tables, which would make the WCS unreadable."""
    if remove_kinds(header, TABLES):
        warn(
            "the WCS is written without its distortion tables, which the image no "
            "longer has; they are kept if sbigio reads the file"
        )


def _has_both_matrices(header: fits.Header) -> bool:
    return bool(header["CD?_?"]) and bool(header["PC?_?"])


def _keep_as_alternate(header: fits.Header, old: WCS | None) -> None:
    """Save the primary WCS under a letter, as an alternate is to take its place."""
    keys = [key for key in wcs_keys(header) if key]
    others = [_stated(header, key) for key in keys]
    if old is None or any(wcs and is_same_solution(wcs, old) for wcs in others):
        return
    # O stands for the original solution in HST's files.
    free = [key for key in string.ascii_uppercase if key not in (*keys, "O")]
    if not free:
        warn("the header's primary WCS is lost, as there is no letter left for it")
        return
    place = _place_after(header, ALTERNATE)
    for card in reversed(solution_cards(old, as_cd=old.wcs.has_cd())):
        keyword = card.keyword + free[0]
        if re.fullmatch(ALTERNATE, keyword) and not re.match(SIP, card.keyword):
            header.insert(place, (keyword, card.value), useblanks=False)


def _may_be_resampled(
    header: fits.Header, old: WCS | None, new: WCS, same_pixels: bool
) -> bool:
    """Say whether a WCS that is new to a header may come with other pixels."""
    if old is not None:
        is_refinement = same_pixels and is_same_grid(old, new)
        return not is_refinement and not differ_only_in_frame(old, new)
    # astropy's reader and ccdproc's wcs_project both take the old cards away.
    if "WCSPROJ" in header:  # ccdproc's record of that call
        return True
    alternates = [_stated(header, key) for key in wcs_keys(header) if key]
    rivals = [wcs for wcs in alternates if wcs and has_same_axes(wcs, new)]
    return bool(rivals) and not any(has_same_scale(wcs, new) for wcs in rivals)


def _forget_old_grid(header: fits.Header) -> None:
    """Remove what went with the old WCS, and may be false beside the new one."""
    lost = []
    if keys := [key for key in wcs_keys(header) if key]:
        lost.append(f"the alternate WCSs ({', '.join(keys)})")
    if any(header.get(f"LTV{n}") or header.get(f"LTM{n}_{n}", 1) != 1 for n in (1, 2)):
        lost.append("LTV and LTM")
    remove_kinds(header, ALTERNATE, PHYSICAL)
    if lost:
        warn(
            f"the image has a new WCS, so {' and '.join(lost)} are left out: they "
            "may not fit its pixels"
        )


def _store_orientation(header: fits.Header, wcs: WCS) -> None:
    """Renew ORIENTAT, the angle of the y axis east of north."""
    if "ORIENTAT" not in header:
        return
    if wcs.has_celestial:
        matrix = wcs.pixel_scale_matrix
        east, north = matrix[wcs.wcs.lng, 1], matrix[wcs.wcs.lat, 1]
        header["ORIENTAT"] = math.degrees(math.atan2(east, north))
    elif header.get("CTYPE1") != wcs.wcs.ctype[0]:
        del header["ORIENTAT"]


def _replace_solution(header: fits.Header, wcs: WCS, for_hst: bool) -> None:
    _store_orientation(header, wcs)
    # astropy always writes the matrix as PC and CDELT, but HST's tools want CD.
    as_cd = for_hst or wcs.wcs.has_cd() or bool(header["CD?_?"])
    cards = in_units_of(header, solution_cards(wcs, as_cd))
    if wcs.has_celestial:
        header.remove("RADECSYS", ignore_missing=True)
        header.remove("EPOCH", ignore_missing=True)
    _update(header, cards, SOLUTION)
    _store_axis_count(header, wcs)
    _add_qualifiers(header, wcs)


def _store_axis_count(header: fits.Header, wcs: WCS) -> None:
    """Add WCSAXES, which has to stand before the other cards of any WCS."""
    header.remove("WCSAXES", ignore_missing=True)
    is_colour = wcs.naxis == 2 and "CTYPE3" in header
    if not is_colour:
        first = _places(header, SOLUTION, ALTERNATE)[0]
        card = "WCSAXES", wcs.naxis, "Number of coordinate axes"
        header.insert(first, card, useblanks=False)


def _add_qualifiers(header: fits.Header, wcs: WCS) -> None:
    """Add what else the coordinates need, such as a spectrum's frame of rest."""
    stated = set(header)
    place = _place_after(header, SOLUTION)
    for card in reversed(cards_without_observation(wcs, relax=True)):
        is_stored = is_of_kind(card, SOLUTION) or card.keyword in FRAME
        if not is_stored and card.keyword not in stated:
            header.insert(place, card, useblanks=False)


def _remove_sip(header: fits.Header) -> None:
    """Remove polynomials that astropy would apply, whatever CTYPE says."""
    if not remove_kinds(header, SIP):
        return
    if keys := [key for key in wcs_keys(header) if key and has_sip(header, key)]:
        remove_cards(
            header, lambda c: is_of_kind(c, ALTERNATE) and c.keyword[-1] in keys
        )
        warn(
            f"the alternate WCSs ({', '.join(keys)}) are left out: they need the SIP "
            "distortion, which the image's own WCS does not have"
        )


def _error_keywords(cards: list[fits.Card]) -> set[str]:
    """Return the keywords that give the largest shift of each table that remains."""
    kinds = [card.keyword for card in cards if "DIS" in card.keyword]
    return {keyword.replace("DIS", "ERR") for keyword in kinds}


def _update(
    header: fits.Header,
    cards: list[fits.Card],
    kind: str,
    keep: Collection[str] = (),
) -> None:
    """Make these the header's only cards of a kind, moving none that it has."""
    wanted = {card.keyword for card in cards} | set(keep)
    place = _place_after(header, SOLUTION)
    for card in cards:
        if card.keyword not in header:
            header.insert(place, card, useblanks=False)
            place += 1
        elif not _has_value(header, card):
            header[card.keyword] = card.value
    # What is not wanted goes, and so does any repeat of what is.
    seen = set()
    unwanted = []
    for place, card in enumerate(header.cards):
        if is_of_kind(card, kind) and not is_colour_axis(card):
            if card.keyword not in wanted or card.keyword in seen:
                unwanted.append(place)
            seen.add(card.keyword)
    for place in reversed(unwanted):
        del header[place]


def _has_value(header: fits.Header, card: fits.Card) -> bool:
    try:
        return same(header.get(card.keyword), card.value)
    except fits.VerifyError:
        return False


def _places(header: fits.Header, *kinds: str) -> list[int]:
    return [i for i, card in enumerate(header.cards) if is_of_kind(card, *kinds)]


def _place_after(header: fits.Header, kind: str) -> int:
    """Return the place after the last card of a kind, or else the end."""
    places = _places(header, kind)
    return places[-1] + 1 if places else len(header)


def _tables_of(wcs: WCS) -> list[DistortionLookupTable]:
    """Return the tables that a WCS has."""
    tables = wcs.det2im1, wcs.det2im2, wcs.cpdis1, wcs.cpdis2
    return [table for table in tables if table is not None]


def _table_hdus(wcs: WCS, versions: Counter[str]) -> tuple[list[fits.Card], list[Any]]:
    """Return the cards that refer to a WCS's tables, and the tables as HDUs.

    ``versions`` counts the tables of each name that the file has so far.
    """
    if not _tables_of(wcs):
        return [], []
    first, *hdus = wcs.to_fits(relax=True)
    for name, start in _TABLE_KINDS.items():
        own = [hdu for hdu in hdus if hdu.name == name]
        for hdu in own:
            hdu.ver += versions[name]
        for keyword in list(first.header[f"{start}?.EXTVER"]):
            first.header[keyword] += versions[name]
        versions[name] = max((hdu.ver for hdu in own), default=versions[name])
    for hdu in hdus:
        for axis in (1, 2):  # fitsverify expects one wherever there is a CRPIX
            hdu.header[f"CTYPE{axis}"] = ""
    cards = [card for card in first.header.cards if is_of_kind(card, TABLES)]
    return cards, hdus


def _with_merged_tables(wcs: WCS) -> WCS:
    """Return an equivalent WCS whose only tables are of the kind D2IMARR.

    astropy's reader of CCDData opens no table. It passes over that kind, but gives
    no WCS at all for a header that refers to a WCSDVARR.
    """
    if wcs.cpdis1 is None and wcs.cpdis2 is None:
        return wcs
    merged = wcs.deepcopy()
    merged.cpdis1 = merged.cpdis2 = merged.det2im1 = merged.det2im2 = None
    x, y = _nodes(wcs, 0), _nodes(wcs, 1)
    nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    wanted = wcs.pix2foc(nodes, 1)
    # D2IMARR acts before SIP, so find the shifts after which SIP lands there.
    shifts = np.zeros_like(nodes)
    for _ in range(30):
        miss = wanted - merged.pix2foc(nodes + shifts, 1)
        shifts += miss
        if np.abs(miss).max() < 1e-6:
            break
    grid = (1, 1), (x[0], y[0]), (x[1] - x[0], y[1] - y[0])
    merged.det2im1, merged.det2im2 = (
        DistortionLookupTable(shift.reshape(len(y), len(x)).astype("f4"), *grid)
        for shift in shifts.T
    )
    return merged


def _nodes(wcs: WCS, axis: int) -> np.ndarray:
    """Return even positions that span the image and its tables, finer than any."""
    ends = [1.0, wcs.pixel_shape[axis] if wcs.pixel_shape else 2.0]
    spacing, anchor = math.inf, 1.0
    for table in _tables_of(wcs):
        count = table.data.shape[1 - axis]
        step = table.cdelt[axis]
        first = table.crval[axis] + (1 - table.crpix[axis]) * step
        ends += [first, first + (count - 1) * step]
        if count > 1 and abs(step) / 2 < spacing:
            spacing, anchor = abs(step) / 2, first
    span = max(max(ends) - min(ends), 1)
    spacing = min(spacing, span)
    while span / spacing > _MOST_NODES:
        spacing *= 2
    low = math.floor((min(ends) - anchor) / spacing)
    high = math.ceil((max(ends) - anchor) / spacing)
    return anchor + spacing * np.arange(low, max(high, low + 1) + 1)
