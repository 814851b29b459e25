"""What is remembered about an image, so that its header stays true.

A header is written for one array. The `State` says for which, what has happened to
the pixels since, and what the reader knew but had no card for. Our CCDData carries
one. An HDU or a plain CCDData has only the first part, in the card ``SBIOGRID``.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from astropy.wcs import WCS

from sbigio._header.cards import Card, Meta, row_order, same, value_of, with_values
from sbigio._header.embedded import PREFIX
from sbigio._wcs.keywords import WCS_ERRORS, solution_in
from sbigio._wcs.solution import cd_matrix

#: Values along the first axis of a cube, by name.
PerFrame: TypeAlias = Mapping[str, range | np.ndarray]

STATE_CARD = f"{PREFIX}GRID"
#: The keywords that hold only while each row and column stays where it is.
OF_PIXELS = ("BAYERPAT", "XORGSUBF", "YORGSUBF")
#: The keywords whose values are recorded with the shape, so that an edit is noticed.
_RECORDED = (*OF_PIXELS, "CRPIX1", "CRPIX2", "LTV1", "LTV2")
_REVERSED = "REVERSED"


@dataclass(frozen=True)
class State:
    """All that is remembered about an image. It follows slices, sums and pickling."""

    # What the header was written for.

    #: The array's shape. None leaves that to the header itself.
    shape: tuple[int, ...] | None = None
    #: What some cards said then, as text. None if that is not on record.
    cards: Mapping[str, str] | None = None
    #: The `numbers_of` our WCS, which tell it from one that the user has given.
    wcs_numbers: tuple[float, ...] | None = None
    #: The header's own cards for a WCS. None if they are not on record.
    wcs_cards: Mapping[str, Any] | None = None

    # What has happened since.

    #: Whether the pixels came from a reader, and were never found to be others.
    has_readers_pixels: bool = False
    #: Whether an array of other values has been assigned to an image with a WCS.
    has_new_values: bool = False
    #: Whether the image has been given its own pixels, flipped or turned.
    pixels_moved: bool = False
    #: Whether the cube has been given its own frames, in another order.
    frames_moved: bool = False
    #: Whether the flags are older than such a move.
    has_old_flags: bool = False
    #: The mask and the uncertainty that such a move left behind, each with a checksum.
    left_behind: tuple[tuple[str, int], ...] = ()
    #: Those that have been moved themselves, before the pixels.
    moved_ahead: frozenset[str] = frozenset()

    # What the reader knew, and had no card for.

    #: Arrays of the image's shape, such as which pixels its flags had masked.
    per_pixel: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: They may be mapped from the file.
    per_frame: PerFrame = field(default_factory=dict)
    #: The flags that the reader turned into the mask.
    bad_bits: int = 0

    @classmethod
    def in_header(cls, meta: Meta) -> Self:
        """Return what a header says of its array, in our card or else in NAXISn."""
        with suppress(ValueError):
            shape, *words = str(value_of(meta, STATE_CARD)).split()
            pairs = (word.partition("=") for word in words)
            cards = {keyword: value for keyword, _, value in pairs}
            return cls(tuple(map(int, shape.split("x"))), cards)
        sizes: list[int] = []
        while isinstance(size := value_of(meta, f"NAXIS{len(sizes) + 1}"), int):
            sizes.append(size)
        return cls(tuple(reversed(sizes)) if len(sizes) >= 2 else None)

    def was_edited(self, meta: Meta, *keywords: str) -> bool:
        """Say whether any of these cards is known to have got a new value since."""
        if self.cards is None:
            return False
        return any(
            self.cards.get(keyword) != _as_word(meta[keyword])
            for keyword in with_values(meta, keywords)
            if keyword in (*_RECORDED, "DATE-OBS")
        )

    def edited_wcs_cards(self, meta: Meta) -> list[str]:
        """Name the cards of a WCS that are known to have been set or changed since."""
        if self.wcs_cards is None:
            return []
        old = self.wcs_cards
        return [k for k, v in solution_in(meta).items() if not same(v, old.get(k))]

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Say whether the pixels of such an array are where the header expects them."""
        return self.shape is None or (self.shape == shape and not self.is_reordered)

    @property
    def is_reordered(self) -> bool:
        """Whether the pixels or the frames have been put in another order."""
        return self.pixels_moved or self.frames_moved

    @property
    def order_at_flip(self) -> str | None:
        """What ROWORDER was when a slice turned a colour pattern over, if one did."""
        return (self.cards or {}).get("ROWORDER")

    @property
    def knows_of_reversal(self) -> bool:
        """Whether the header has already followed a reversal of some axis."""
        return _REVERSED in (self.cards or {})

    @property
    def may_be_resampled(self) -> bool:
        """Whether a new WCS may stand for a new grid, and not a better solution."""
        return self.has_new_values or not self.has_readers_pixels

    def is_our_wcs(self, wcs: Any) -> bool:
        """Say whether a WCS is the reader's, or what a slice has made of that."""
        theirs, ours = numbers_of(wcs), self.wcs_numbers
        if theirs is None or ours is None or len(theirs) != len(ours):
            return False
        # A WCS that has been pickled keeps 14 digits.
        return np.allclose(theirs, ours, rtol=1e-11, atol=0)

    def in_memory(self) -> Self:
        """Return the same, but such that it keeps no file open."""
        if not self.per_frame:
            return self
        per_frame = {
            name: values if isinstance(values, range) else np.array(values)
            for name, values in self.per_frame.items()
        }
        return replace(self, per_frame=per_frame)


_NOTHING = State()


def has_state(image: Any) -> bool:
    """Say whether an image carries a state, as ours do."""
    return isinstance(getattr(image, "_state", None), State)


def state_of(image: Any) -> State:
    """Return the state that an image carries; an empty one, if it is not ours."""
    return image._state if has_state(image) else _NOTHING


def recorded_values(meta: Meta, shape: tuple[int, ...]) -> dict[str, str]:
    """Return the `State.cards` of a header that is true for an array of this shape."""
    # The date of a cube is that of its first frame.
    keywords = (*_RECORDED, "DATE-OBS") if len(shape) > 2 else _RECORDED
    return {key: _as_word(meta[key]) for key in with_values(meta, keywords)}


def state_cards(
    shape: tuple[int, ...], meta: Meta, *, flipped: bool = False, reversal: bool = False
) -> list[Card]:
    """Return the card that records a header's array, if other cards depend on that.

    ``flipped`` says that the rows are upside down, and ``reversal`` that the header
    has followed the reversal of some axis.
    """
    values = recorded_values(meta, shape)
    if not values:
        return []
    if flipped and "BAYERPAT" in values:
        values["ROWORDER"] = row_order(meta)
    if reversal:
        values[_REVERSED] = "T"
    words = ["x".join(map(str, shape)), *map("=".join, values.items())]
    return [Card(STATE_CARD, " ".join(words))]


def numbers_of(wcs: Any) -> tuple[float, ...] | None:
    """Return the matrix of a WCS, its reference pixel and that one's coordinates."""
    if not isinstance(wcs, WCS):
        return None
    try:
        matrix = cd_matrix(wcs)
    except WCS_ERRORS:
        return None
    return tuple(
        np.concatenate([matrix.ravel(), wcs.wcs.crpix, wcs.wcs.crval]).tolist()
    )


def _as_word(value: Any) -> str:
    return "".join(str(value).split())
