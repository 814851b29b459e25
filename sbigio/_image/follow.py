"""How the cards of a header follow a slice.

A card that cannot follow is removed and named in the card ``SBIOLOST``. The
warning waits for a writer, because most slices are only looked at.

A flip turns the picture over on the same area of the sensor, so ``ROWORDER``,
``XORGSUBF`` and ``YORGSUBF`` stay. ``BAYERPAT`` starts at the top of the picture,
which is the last row if ``ROWORDER`` is ``'BOTTOM-UP'``; ``XBAYROFF`` and ``YBAYROFF``
stay, and apply to the new pattern. A single row or column has no pattern or WCS.
"""

from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from astropy.io import fits

from sbigio._base.selection import Selection
from sbigio._base.text import to_number
from sbigio._header.axes import has_colors
from sbigio._header.cards import (
    Card,
    Keywords,
    Meta,
    put_card,
    row_order,
    value_of,
    with_values,
)
from sbigio._header.embedded import PREFIX
from sbigio._header.standard import unknown_card
from sbigio._image.state import STATE_CARD, PerFrame, State, state_cards

LOST = f"{PREFIX}LOST"
#: Names the axes that run backwards on the sensor, which a later crop must know.
FLIP = f"{PREFIX}FLIP"

RowEditor: TypeAlias = Callable[[bytes], bytes]


class SliceRule(NamedTuple):
    """How one format's own cards depend on the array."""

    #: Edits the header of a slice, and returns the keywords that cannot follow.
    follow: Callable[[fits.Header, Selection], Iterable[str]]
    #: The keywords that hold only while the rows and columns stay where they are.
    of_pixels: tuple[str, ...] = ()
    #: Those that hold only while the frames of a cube do.
    of_frames: tuple[str, ...] = ()
    #: Puts the reader's values for each frame into a header, or into new HDUs.
    store: Callable[[fits.Header, PerFrame], list[Any]] | None = None
    #: Finds such values for so many frames in the HDUs of a file.
    load: Callable[[fits.Header, fits.HDUList, int], PerFrame] | None = None
    #: Gives the dates of so many frames together; None for one that is unknown.
    span: Callable[[Meta, PerFrame, int], Keywords] | None = None
    #: Takes a table's header and seconds. If the table is one of times, returns a
    #: function that moves those in its rows, as they are stored.
    shift: Callable[[fits.Header, Decimal], RowEditor | None] | None = None


_rules: dict[str, SliceRule] = {}


def add_rule(marker: str, rule: SliceRule) -> None:
    """Apply a rule to every header that has this keyword, which survives FITS."""
    _rules[marker] = rule


def rules_for(meta: Meta) -> list[SliceRule]:
    """Return the rules that apply to a header."""
    return [rule for marker, rule in _rules.items() if marker in meta]


def follow_slice(
    header: fits.Header, selection: Selection, shape: tuple[int, ...]
) -> None:
    """Make a copy of the parent's header true for a slice whose WCS has followed."""
    was_flipped = State.in_header(header).order_at_flip is not None
    flips = selection.rows is not None and selection.rows.step < 0
    lost: list[str] = []
    # These come first, as they may need to see the parent's colour axis.
    for rule in rules_for(header):
        lost += rule.follow(header, selection)
    if not selection.keeps_pixels:
        rows = _from_top(header, selection)
        lost += _follow_pattern(header, rows, selection.columns)
        lost += _follow_origin(header, selection)
    lost += _follow_colors(header, selection)
    forget(header, lost)
    reverses = any(isinstance(p, range) and p.step < 0 for p in selection.picks)
    record_shape(header, shape, flipped=flips != was_flipped, reversal=reverses)


def follow_row_order(header: fits.Header, state: State, shape: tuple[int, ...]) -> None:
    """Mend the pattern of a flipped slice that has since been given a new ROWORDER.

    The pattern starts at the top of the picture, which is now the other end.
    """
    if not state.was_edited(header, "BAYERPAT"):
        from_other_end = range(shape[-2])[::-1]
        forget(header, _follow_pattern(header, from_other_end, range(shape[-1])))
    record_shape(header, shape)


def forget(header: fits.Header, keywords: Iterable[str]) -> None:
    """Make cards unknown, and note which of them had a value."""
    known = with_values(header, list(dict.fromkeys(keywords)))
    for keyword in known:
        if card := unknown_card(keyword, "Not known for these pixels"):
            put_card(header, card)
        else:
            header.remove(keyword, remove_all=True)
    note_lost(header, known)


def note_lost(header: fits.Header, names: Iterable[str]) -> None:
    """Note keywords, or such parts as ``flags``, for a writer to warn of."""
    if names := list(names):
        noted = str(value_of(header, LOST) or "").split()
        put_card(header, Card(LOST, " ".join(dict.fromkeys(noted + names))))


def take_lost(header: fits.Header) -> list[str]:
    """Remove the note of what was lost; return what has not been given again."""
    noted = str(value_of(header, LOST) or "").split()
    header.remove(LOST, ignore_missing=True)
    return [name for name in noted if value_of(header, name) is None]


def record_shape(
    header: fits.Header,
    shape: tuple[int, ...],
    *,
    flipped: bool = False,
    reversal: bool = False,
) -> None:
    """Note in a header, if it tells of shapes at all, that it is true for this one.

    `state_cards` explains ``flipped`` and ``reversal``.
    """
    if "NAXIS" in header or "NAXIS1" in header:
        _set_axes(header, shape)
    if STATE_CARD in header or flipped:
        reversal = reversal or State.in_header(header).knows_of_reversal
        cards = state_cards(shape, header, flipped=flipped, reversal=reversal)
        if not cards:
            header.remove(STATE_CARD, ignore_missing=True)
        elif cards[0].value != value_of(header, STATE_CARD):
            put_card(header, cards[0])


def _set_axes(header: fits.Header, shape: tuple[int, ...]) -> None:
    sizes = {"NAXIS": len(shape)}
    sizes |= {f"NAXIS{axis}": size for axis, size in enumerate(shape[::-1], 1)}
    previous = None
    for keyword, size in sizes.items():
        if keyword not in header:
            header.set(keyword, size, after=previous)
        elif value_of(header, keyword) != size:
            header[keyword] = size
        previous = keyword
    surplus = len(shape) + 1
    while f"NAXIS{surplus}" in header:
        del header[f"NAXIS{surplus}"]
        surplus += 1


def _from_top(header: fits.Header, selection: Selection) -> range | None:
    """Return the rows taken, counted and ordered from the top of the picture."""
    rows = selection.rows
    if rows is None or row_order(header) == "TOP-DOWN":
        return rows
    top = selection.old_shape[-2] - 1 - rows[-1]
    return range(top, top + len(rows) * rows.step, rows.step)


def _follow_pattern(
    header: fits.Header, rows: range | None, columns: range | None
) -> list[str]:
    pattern = str(value_of(header, "BAYERPAT") or "").strip()
    if not pattern:
        return []
    if rows is None or columns is None or rows.step % 2 == 0 or columns.step % 2 == 0:
        return ["BAYERPAT"]
    if len(pattern) == 4 and set(pattern.upper()) <= set("RGBCMY"):
        # XBAYROFF and YBAYROFF stay, and shift the new pattern as they did the old.
        header["BAYERPAT"] = shift_pattern(pattern, rows.start, columns.start)
        return []
    # A larger pattern, or a word that stands for one.
    starts_alike = all(pick.start == 0 and pick.step == 1 for pick in (rows, columns))
    return [] if starts_alike else ["BAYERPAT"]


def shift_pattern(pattern: str, rows: int, columns: int) -> str:
    """Return a 2 x 2 colour pattern as it is seen from another pixel."""
    top, bottom = pattern[:2], pattern[2:]
    if columns % 2:
        top, bottom = top[::-1], bottom[::-1]
    return bottom + top if rows % 2 else top + bottom


def _follow_colors(header: fits.Header, selection: Selection) -> list[str]:
    if not has_colors(header, selection.old_shape):
        return []
    axis = len(selection.old_shape) - 3
    if selection.axes[-3:] == (axis, axis + 1, axis + 2) and selection.keeps(axis):
        return []
    pick = selection.picks[axis]
    if pick is not None and len(pick) == 1:  # one colour is a mono image
        del header["CTYPE3"]
        return []
    return ["CTYPE3"]


def _follow_origin(header: fits.Header, selection: Selection) -> list[str]:
    """Move the origin to that of a slice; return the keywords that cannot follow.

    XORGSUBF and YORGSUBF give the corner of the sensor's area that an image covers,
    which a flip does not move.
    """
    backwards = _backward_axes(header)
    lost = []
    for name, axis, pick in [("X", -1, selection.columns), ("Y", -2, selection.rows)]:
        keyword = f"{name}ORGSUBF"
        origin = to_number(value_of(header, keyword))
        if origin is None:
            continue
        if pick is None or abs(pick.step) != 1:  # that is no subframe of the sensor
            lost.append(keyword)
            continue
        first, last = sorted([pick[0], pick[-1]])
        cut_off = selection.old_shape[axis] - 1 - last if name in backwards else first
        if cut_off:
            header[keyword] = int(origin) + cut_off
        if pick.step < 0:
            backwards ^= {name}
    if backwards == _unflipped(header):
        header.remove(FLIP, ignore_missing=True)
    else:
        names = "".join(sorted(backwards)) or "none"
        header[FLIP] = names, "Axes that run backwards on the sensor"
    return lost


def _backward_axes(header: fits.Header) -> set[str]:
    """Return the axes of the array whose first pixel is the last on the sensor."""
    stated = value_of(header, FLIP)
    return _unflipped(header) if stated is None else set(str(stated)) & {"X", "Y"}


def _unflipped(header: fits.Header) -> set[str]:
    """Return the backward axes of an image as a camera gives it."""
    return {"Y"} if row_order(header) == "BOTTOM-UP" else set()
