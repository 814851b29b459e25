"""The cards that say where the pixels are, and which array they were written for."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

from astropy.io import fits

from sbigio._fitstools.cards import Card, Meta
from sbigio._fitstools.embedded import PREFIX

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


def value_of(meta: Meta, keyword: str) -> Any:
    """Return a card's value, or None if it is missing, empty or unreadable."""
    with suppress(fits.VerifyError):
        value = meta.get(keyword)
        if not isinstance(value, fits.Undefined) and str(value) != "":
            return value
    return None


def shape_in(header: Meta) -> tuple[int, ...]:
    """Return the shape that the header of an HDU gives its array."""
    return tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1))


def row_order(meta: Meta) -> str:
    """Return the order of the rows, as writers take it."""
    is_bottom_up = str(value_of(meta, "ROWORDER")).upper() == "BOTTOM-UP"
    return "BOTTOM-UP" if is_bottom_up else "TOP-DOWN"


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


def with_values(meta: Meta, keywords: Collection[str]) -> list[str]:
    """Return those of the keywords that have a value."""
    return [keyword for keyword in keywords if value_of(meta, keyword) is not None]


def _as_word(value: Any) -> str:
    return "".join(str(value).split())
