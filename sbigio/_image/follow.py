"""How the cards of a header follow a slice.

They give the corner of the sensor's area that an image covers, which a flip does not
move. A later crop must know of the flip, so a card records it.

A card that cannot follow is removed and named in the card ``SBIOLOST``. The
warning waits for a writer, because most slices are only looked at.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base.selection import Selection
from sbigio._base.text import to_number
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
from sbigio._header.standard import KEYWORDS

GRID = f"{PREFIX}GRID"
#: The keywords that hold only while each row and column stays where it is.
OF_PIXELS = ("BAYERPAT", "XORGSUBF", "YORGSUBF")
#: The keywords whose values are recorded with the shape, so that an edit is noticed.
_RECORDED = (*OF_PIXELS, "CRPIX1", "CRPIX2", "LTV1", "LTV2")
_REVERSED = "REVERSED"


class Grid(NamedTuple):
    """The shape of the array that a header was written for."""

    shape: tuple[int, ...]
    #: What some cards said then, as text. None if that is not on record.
    values: dict[str, str] | None = None

    def was_edited(self, meta: Meta, *keywords: str) -> bool:
        """Say whether any of these cards is known to have got a new value since."""
        if self.values is None:
            return False
        return any(
            self.values.get(keyword) != _as_word(meta[keyword])
            for keyword in with_values(meta, keywords)
            if keyword in (*_RECORDED, "DATE-OBS")
        )

    @property
    def order_at_flip(self) -> str | None:
        """What ROWORDER was when a slice turned a colour pattern over, if one did."""
        return (self.values or {}).get("ROWORDER")

    @property
    def knows_of_reversal(self) -> bool:
        """Whether the header has already followed a reversal of some axis."""
        return _REVERSED in (self.values or {})

    def with_reversal(self) -> "Grid":
        """Return the same, with a note that the header has followed a reversal."""
        if not self.values:
            return self
        return Grid(self.shape, self.values | {_REVERSED: "T"})

    def card(self) -> Card:
        """Return the card that records this."""
        pairs = map("=".join, (self.values or {}).items())
        return Card(GRID, " ".join(["x".join(map(str, self.shape)), *pairs]))


def make_grid(shape: tuple[int, ...], meta: Meta, *, flipped: bool = False) -> Grid:
    """Record that a header is true for an array of this shape."""
    # The date of a cube is that of its first frame.
    keywords = (*_RECORDED, "DATE-OBS") if len(shape) > 2 else _RECORDED
    values = {key: _as_word(meta[key]) for key in with_values(meta, keywords)}
    if flipped and "BAYERPAT" in values:
        values["ROWORDER"] = row_order(meta)
    return Grid(shape, values)


def grid_cards(shape: tuple[int, ...], meta: Meta) -> list[Card]:
    """Return the card that records the grid, if any other card depends on that."""
    grid = make_grid(shape, meta)
    return [grid.card()] if grid.values else []


def recorded_grid(meta: Meta) -> Grid | None:
    """Return what a header says of its array, in our card or else in NAXISn."""
    with suppress(ValueError):
        shape, *words = str(value_of(meta, GRID)).split()
        pairs = (word.partition("=") for word in words)
        values = {keyword: value for keyword, _, value in pairs}
        return Grid(tuple(map(int, shape.split("x"))), values)
    sizes: list[int] = []
    while isinstance(size := value_of(meta, f"NAXIS{len(sizes) + 1}"), int):
        sizes.append(size)
    return Grid(tuple(reversed(sizes))) if len(sizes) >= 2 else None


def shift_pattern(pattern: str, rows: int, columns: int) -> str:
    """Return a 2 x 2 colour pattern as it is seen from another pixel."""
    top, bottom = pattern[:2], pattern[2:]
    if columns % 2:
        top, bottom = top[::-1], bottom[::-1]
    return bottom + top if rows % 2 else top + bottom


def _as_word(value: Any) -> str:
    return "".join(str(value).split())


FLIP = f"{PREFIX}FLIP"


def follow_origin(header: fits.Header, selection: Selection) -> list[str]:
    """Move the origin to that of a slice; return the keywords that cannot follow."""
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


PerFrame = Mapping[str, range | np.ndarray]


class Rule(NamedTuple):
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


_rules: dict[str, Rule] = {}


def add_rule(marker: str, rule: Rule) -> None:
    """Apply a rule to every header that has this keyword, which survives FITS."""
    _rules[marker] = rule


def rules_for(meta: Meta) -> list[Rule]:
    """Return the rules that apply to a header."""
    return [rule for marker, rule in _rules.items() if marker in meta]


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
