"""How cards follow a slice, and which of them new pixels make untrue.

A card that cannot follow is removed and named in the card ``SBIOLOST``. The
warning waits for a writer, because most slices are only looked at.
"""

from collections.abc import Iterable
from typing import NamedTuple

from astropy.io import fits

from sbigio._fitstools.astropy_private import replace_card
from sbigio._fitstools.cards import Card, Meta, make_header
from sbigio._fitstools.embedded import PREFIX
from sbigio._fitstools.grid import (
    GRID,
    OF_PIXELS,
    Grid,
    make_grid,
    recorded_grid,
    row_order,
    shift_pattern,
    value_of,
    with_values,
)
from sbigio._fitstools.selection import Selection
from sbigio._fitstools.standard import KEYWORDS
from sbigio._fitstools.subframe import FLIP, follow_origin
from sbigio._formatkit.rules import rules_for

LOST = f"{PREFIX}LOST"


class Moved(NamedTuple):
    """What is no longer where a header expects it."""

    pixels: bool = False
    frames: bool = False

    def __or__(self, other: "Moved") -> "Moved":
        return Moved(self.pixels or other.pixels, self.frames or other.frames)


def follow_slice(
    header: fits.Header, selection: Selection, shape: tuple[int, ...]
) -> None:
    """Make a copy of the parent's header true for a slice whose WCS has followed."""
    grid = recorded_grid(header)
    was_flipped = grid is not None and grid.order_at_flip is not None
    flips = selection.rows is not None and selection.rows.step < 0
    lost: list[str] = []
    # These come first, as they may need to see the parent's colour axis.
    for rule in rules_for(header):
        lost += rule.follow(header, selection)
    if not selection.keeps_pixels:
        rows = _from_top(header, selection)
        lost += _follow_pattern(header, rows, selection.columns)
        lost += follow_origin(header, selection)
    lost += _follow_colors(header, selection)
    forget(header, lost)
    reverses = any(isinstance(p, range) and p.step < 0 for p in selection.picks)
    record_shape(header, shape, flipped=flips != was_flipped, reversal=reverses)


def follow_row_order(header: fits.Header, grid: Grid) -> None:
    """Mend the pattern of a flipped slice that has since been given a new ROWORDER.

    The pattern starts at the top of the picture, which is now the other end.
    """
    if not grid.was_edited(header, "BAYERPAT"):
        from_other_end = range(grid.shape[-2])[::-1]
        forget(header, _follow_pattern(header, from_other_end, range(grid.shape[-1])))
    record_shape(header, grid.shape)


def has_colors(meta: Meta, shape: tuple[int, ...]) -> bool:
    """Say whether the axis before the rows is red, green and blue."""
    return shape[-3:-2] == (3,) and value_of(meta, "CTYPE3") == "RGB"


def has_frames(meta: Meta, shape: tuple[int, ...]) -> bool:
    """Say whether the first axis counts frames."""
    return len(shape) > (3 if has_colors(meta, shape) else 2)


def what_moved(meta: Meta, old: tuple[int, ...], new: tuple[int, ...]) -> Moved:
    """Compare the shape that a header was written for with that of its array."""
    had_many = has_frames(meta, old) and old[0] > 1
    has_as_many = len(new) > 2 and new[0] == old[0]
    return Moved(pixels=old[-2:] != new[-2:], frames=had_many and not has_as_many)


def forget_outdated(
    header: fits.Header,
    grid: Grid,
    moved: Moved,
    shape: tuple[int, ...],
    *,
    reversal: bool,
) -> None:
    """Remove the cards that describe another array, unless they have been edited."""
    rules = rules_for(header)
    keywords: list[str] = []
    if moved.pixels:
        header.remove(FLIP, ignore_missing=True)
        keywords += [*OF_PIXELS, *(key for rule in rules for key in rule.of_pixels)]
    if moved.frames:
        keywords += [key for rule in rules for key in rule.of_frames]
    forget(header, [k for k in keywords if not grid.was_edited(header, k)])
    if value_of(header, "CTYPE3") == "RGB" and not has_colors(header, shape):
        del header["CTYPE3"]
    record_shape(header, shape, reversal=reversal)


def forget(header: fits.Header, keywords: Iterable[str]) -> None:
    """Make cards unknown, and note which of them had a value."""
    known = with_values(header, list(dict.fromkeys(keywords)))
    for keyword in known:
        standard = KEYWORDS.get(keyword)
        if standard and standard.mandatory and standard.form != "date":
            blank = "" if standard.type is str else None
            put_card(header, Card(keyword, blank, "Not known for these pixels"))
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


def put_card(header: fits.Header, card: Card) -> None:
    """Add or replace a card, formatted as the readers do it."""
    (made,) = make_header([card]).cards
    if card.keyword in header:
        replace_card(header, made, card.keyword)
    else:
        header.append(made, useblanks=False)


def record_shape(
    header: fits.Header,
    shape: tuple[int, ...],
    *,
    flipped: bool = False,
    reversal: bool = False,
) -> None:
    """Note in a header, if it tells of shapes at all, that it is true for this one.

    ``flipped`` says that the rows are upside down, and ``reversal`` that the header
    has just followed the reversal of any axis.
    """
    if "NAXIS" in header or "NAXIS1" in header:
        _set_axes(header, shape)
    if GRID in header or flipped:
        old = recorded_grid(header)
        grid = make_grid(shape, header, flipped=flipped)
        if reversal or (old is not None and old.knows_of_reversal):
            grid = grid.with_reversal()
        if not grid.values:
            header.remove(GRID, ignore_missing=True)
        elif grid.card().value != value_of(header, GRID):
            put_card(header, grid.card())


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
