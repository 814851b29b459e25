"""Correct a file's cards and its clock, as the first step of converting it.

A format makes the corrected file in its own terms, as a `Source` that takes the
pixels from the original. That is then copied, or converted like any other file.
"""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings, warn, way_out
from sbigio._base.source import Source
from sbigio._base.text import to_ascii, to_number
from sbigio._hdu.assembled import Assembled, constant
from sbigio._header.cards import (
    COMMENTARY,
    STRUCTURAL,
    Card,
    Keywords,
    Meta,
    keywords_of,
    make_header,
    recover,
)
from sbigio._header.clock import has_date, move_dates, sets_start, step_to
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import as_header, plain_keywords
from sbigio._image.contract import Export, Format
from sbigio._image.reading import apply_overrides

#: In place of a format's name: the one that each file has.
SAME = "same"

_LONGEST_SHIFT = 200 * 365 * 86400  # s
#: A writer would change the pixels to suit these.
_OF_VALUES = ("BUNIT", "ROWORDER")


@dataclass(frozen=True)
class Correction:
    """The cards to set in a file, and the seconds to add to its times."""

    cards: tuple[Card, ...] = ()
    seconds: Decimal = Decimal(0)

    @classmethod
    def of(cls, header: Meta | None, shift_time: Any) -> Self:
        """Take the arguments of `sbigio.convert`."""
        given = [recover(card) for card in as_header(header or {}).cards]
        cards = [
            card._replace(value=None) if card.value is fits.card.UNDEFINED else card
            for card in given
            if not STRUCTURAL.fullmatch(card.keyword)
        ]
        seconds = _as_seconds(shift_time)
        if seconds and sets_start([card.keyword for card in cards]):
            option = way_out("shift_time", "--shift-time")
            raise ValueError(f"give either a new start or {option}, not both")
        return cls(tuple(cards), seconds)

    def __bool__(self) -> bool:
        return bool(self.cards or self.seconds)

    @property
    def keywords(self) -> Keywords:
        """The values of the cards."""
        return keywords_of(make_header(self.cards))

    def step(self, keywords: Keywords) -> Decimal:
        """Return the seconds by which the dates of a header move."""
        return self.seconds or step_to(self.keywords, keywords)


class Corrected(NamedTuple):
    """A file with a correction. It can be read while the original is open."""

    original: Source
    file: Source
    reader: Format
    #: The cards that its format has no room for.
    rest: fits.Header

    def is_output_for(self, writer: Format | Export) -> bool:
        """Say whether nothing is left to convert; FITS may have to be repacked."""
        return writer is self.reader and not self.reader.is_fits

    def cards_for(self, writer: Format | Export) -> fits.Header:
        """Return the ``header`` to convert it with. An export takes none."""
        if isinstance(writer, Format):
            return self.rest
        self.warn_of_rest()
        return fits.Header()

    def warn_of_rest(self) -> None:
        """Say what is missing from an output that is made without the `rest`."""
        if lost := [keyword for keyword in self.rest if keyword != "HISTORY"]:
            names = ", ".join(dict.fromkeys(lost))
            warn(f"{self.reader.title} has no room for {names}; write FITS to keep all")


@contextmanager
def correct(
    original: Source, reader: Format, correction: Correction
) -> Iterator[Corrected]:
    """Give a file with a correction, which is recorded where there is room."""
    if not correction:
        yield Corrected(original, original, reader, fits.Header())
        return
    old = header_of(original, reader)
    cards, seconds = list(correction.cards), correction.step(old)
    if correction.seconds and not has_date(old):
        warn("its header has no date to shift")
    elif correction.seconds:
        cards.append(Card("HISTORY", f"Times shifted by {seconds:+f} s with sbigio"))
    with ExitStack() as stack:
        if reader.correct:
            file = stack.enter_context(reader.correct(original, cards, seconds))
        else:
            file = _rewritten(original, reader, cards, seconds)
        new = header_of(file, reader)
        rest = [card for card in cards if not holds(new, card)]
        rest += [Card(key, old[key]) for key in _displaced(old, new, cards, reader)]
        yield Corrected(original, file, reader, make_header(rest))


def header_of(file: Source, reader: Format) -> Keywords:
    """Return the values of a file's header, without the warnings of reading it."""
    with collect_warnings():
        keywords = plain_keywords(reader.getheader(file))
    return {
        key: to_ascii(value) if isinstance(value, str) else value
        for key, value in keywords.items()
    }


def holds(keywords: Keywords, card: Card) -> bool:
    """Say whether a header has a card's value, in whatever form it prefers."""
    found = keywords.get(card.keyword)
    if card.keyword.startswith(PREFIX):  # which only spells out another card's text
        return True
    if card.keyword in COMMENTARY:
        return card.value in (found or ())
    if card.value in (None, "") or found in (None, ""):
        return card.value in (None, "") and found in (None, "")
    if (wanted := parse_iso(card.value)) and (date := parse_iso(found)):
        return abs(date.seconds_since(wanted)) < 1e-3
    number, other = to_number(card.value), to_number(found)
    if number is None or other is None:
        return str(card.value).strip() == str(found).strip()
    return math.isclose(number, other, rel_tol=1e-7)


def _as_seconds(shift_time: Any) -> Decimal:
    if hasattr(shift_time, "to_value"):  # a Quantity or a TimeDelta
        shift_time = shift_time.to_value(u.s)
    if shift_time is None:
        return Decimal(0)
    if not isinstance(shift_time, Real):
        raise TypeError(f"shift_time must be a number of seconds, not {shift_time!r}")
    if not abs(float(shift_time)) < _LONGEST_SHIFT:
        option = way_out("shift_time", "--shift-time")
        raise ValueError(f"{option} must be less than 200 years, not {shift_time} s")
    return Decimal(f"{float(shift_time):.7f}").normalize()  # no format is finer


def _displaced(
    old: Keywords, new: Keywords, cards: list[Card], reader: Format
) -> list[str]:
    """Name the keywords that shared their place in the file with one that was set."""
    expected = {*reader.derived, *COMMENTARY, *(card.keyword for card in cards)}
    return [
        key
        for key, value in old.items()
        if value not in (None, "") and new.get(key) in (None, "")
        if key not in expected and not key.startswith(PREFIX)
    ]


def _rewritten(
    original: Source, reader: Format, cards: list[Card], seconds: Decimal
) -> Source:
    """Correct a small file by reading it and writing it again."""

    def written() -> bytes:
        reader.write(hdulist, stream := io.BytesIO())
        return stream.getvalue()

    with collect_warnings():
        hdulist = reader.read_hdulist(original)
        if written() != original.read(0, original.size):
            raise FormatError(
                "it is damaged or has surplus bytes, so a correction would change more "
                "than was asked; convert it first, and correct the result"
            )
    header = hdulist[0].header
    move_dates(header, seconds, plain_keywords(header))
    storable = [card for card in cards if card.keyword not in _OF_VALUES]
    apply_overrides(header, make_header(storable), None)
    with collect_warnings():  # `Corrected.rest` has what does not fit
        return Assembled(original.name, [constant(written())])
