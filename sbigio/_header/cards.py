"""FITS cards to and from plain values, also those that astropy cannot parse.

Cards are formatted as text, and the ones that recur are parsed only once. That
is many times quicker than setting a header's keywords one by one.
"""

import copy
import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.time import Time
from astropy.units import Quantity

from sbigio._base.astropy_private import clone_card, replace_card
from sbigio._base.errors import warn
from sbigio._base.text import decode, to_ascii, to_number

#: Upper-case keyword: value, None if undefined. Commentary is a list of lines.
Keywords: TypeAlias = dict[str, Any]
Meta: TypeAlias = fits.Header | Mapping[str, Any]

COMMENTARY = ("HISTORY", "COMMENT")

_SHORT_KEYWORD = re.compile(r"[A-Z0-9_-]{1,8}")
#: Keywords that describe an HDU, not the image in it.
STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|[PG]COUNT|BSCALE|BZERO|BLANK"
    r"|EXTNAME|EXTVER|INHERIT|CHECKSUM|DATASUM|LONGSTRN|NPIX\d+|PIXVALUE|CONTINUE|END|"
)

#: For recovering a faulty card: a text with its comment, and the words for T and F.
_QUOTED = re.compile(r"'(.*?)'\s*(?:/(.*))?", re.DOTALL)
_LOGICAL = {"t": True, "true": True, "f": False, "false": False}


class Card(NamedTuple):
    """A keyword, its value and its comment."""

    keyword: str
    value: Any
    comment: str = ""


def make_header(cards: Iterable[Card]) -> fits.Header:
    """Build a valid header, whatever the text in the cards."""
    made = []
    for card in cards:
        if card.keyword in COMMENTARY:
            made += fits.Header.fromstring(card_image(*card)).cards
        elif isinstance(card.value, str) and len(card.value) > 68:
            made.append(fits.Card.fromstring(card_image(*card)))
        else:
            made.append(clone_card(_parsed_card(*card)))
    return fits.Header(made)


def put_card(header: fits.Header, card: Card) -> None:
    """Add or replace a card, formatted as the readers do it."""
    (made,) = make_header([card]).cards
    if card.keyword in header:
        replace_card(header, made, card.keyword)
    else:
        header.append(made, useblanks=False)


def with_cards(header: fits.Header, replacements: Mapping[int, Card]) -> fits.Header:
    """Return a header with other cards in some places; it shares the rest.

    Unlike astropy, this does not warn of a cut comment or a repeated keyword.
    """
    cards = []
    for place, card in enumerate(header.cards):
        if place in replacements:
            cards += make_header([replacements[place]]).cards
        else:
            cards.append(card)
    return fits.Header(cards)


def keywords_of(meta: Meta) -> Keywords:
    """Return the plain values of a header or a dict, without the structure.

    The first of a repeated keyword counts. A Quantity is left for the caller.
    """
    keywords: Keywords = {}
    for name, value in _items(meta):
        keyword = str(name).upper().removeprefix("HIERARCH ").strip()
        if keyword in COMMENTARY:
            lines = value if isinstance(value, list | tuple) else str(value).split("\n")
            keywords.setdefault(keyword, []).extend(map(str, lines))
        elif not STRUCTURAL.fullmatch(keyword):
            keywords.setdefault(keyword, _plain_value(value))
    return keywords


def value_of(meta: Meta, keyword: str) -> Any:
    """Return a card's value, or None if it is missing, empty or unreadable."""
    with suppress(fits.VerifyError):
        value = meta.get(keyword)
        if not isinstance(value, fits.Undefined) and str(value) != "":
            return value
    return None


def with_values(meta: Meta, keywords: Collection[str]) -> list[str]:
    """Return those of the keywords that have a value."""
    return [keyword for keyword in keywords if value_of(meta, keyword) is not None]


def shape_in(header: Meta) -> tuple[int, ...]:
    """Return the shape that the header of an HDU gives its array."""
    return tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1))


def row_order(meta: Meta) -> str:
    """Return the order of the rows, as writers take it."""
    is_bottom_up = str(value_of(meta, "ROWORDER")).upper() == "BOTTOM-UP"
    return "BOTTOM-UP" if is_bottom_up else "TOP-DOWN"


def same(first: Any, second: Any) -> bool:
    """Say whether two values agree, up to the rounding of a FITS card."""
    if _is_empty(first) or _is_empty(second):
        return _is_empty(first) and _is_empty(second)
    if isinstance(first, float) or isinstance(second, float):
        numbers = isinstance(first, int | float) and isinstance(second, int | float)
        return numbers and math.isclose(first, second, rel_tol=1e-12)
    return first == second


def edits(keywords: Keywords, original: Keywords) -> Keywords:
    """Return what has changed since ``original``; a removed keyword is None."""
    return {
        keyword: keywords.get(keyword)
        for keyword in keywords | original
        if not same(keywords.get(keyword), original.get(keyword))
    }


def card_image(keyword: str, value: Any, comment: str = "") -> str:
    """Format a card, as one or more records of 80 characters."""
    if keyword in COMMENTARY:
        text = to_ascii(str(value))
        starts = range(0, len(text) or 1, 72)
        return "".join(f"{keyword:8}{text[i : i + 72]:72}" for i in starts)
    is_short = _SHORT_KEYWORD.fullmatch(keyword) is not None
    start = f"{keyword:8}= " if is_short else f"HIERARCH {long_keyword(keyword)} = "
    if isinstance(value, str):
        text = _escaped(value)
        room = 78 - len(start)
        if len(text) > room:
            if is_short:
                return _continued(start, text)
            return _cut(start, text, room)
        field = f"'{text:8}'".ljust(20) if text and is_short else f"'{text}'"
    elif is_short:
        field = _number_field(value).rjust(20)
    else:
        field = _number_field(value)
    ending = f" / {comment}" if comment else ""
    return f"{start}{field}{ending}"[:80].ljust(80)


def join_cards(cards: Iterable[tuple[str, object]]) -> str:
    """Return the text of cards that are given as keyword and value."""
    return "".join(card_image(*card) for card in cards)


def split_cards(text: str) -> list[str]:
    """Return a header's cards, of 80 characters each."""
    return [text[start : start + 80] for start in range(0, len(text), 80)]


def whole_cards(text: str) -> list[str]:
    """Return a header's cards, each with the CONTINUE cards that follow it."""
    return re.findall(r".{80}(?:CONTINUE.{72})*", text, re.DOTALL)


def keyword_of(card: str) -> str:
    """Return the keyword of a card's text."""
    return card[:8].rstrip()


def long_keyword(name: str) -> str:
    """Reduce any name to one that a HIERARCH card can have."""
    return re.sub(r"[^A-Z0-9_ .-]", "_", to_ascii(name).upper())[:40].strip() or "_"


def repaired(header: fits.Header) -> fits.Header:
    """Return a copy of a header with a valid card in place of each faulty one."""
    result = header.copy()
    recovered = {}
    for place, card in enumerate(result.cards):
        try:
            card.verify("exception")
        except fits.VerifyError:
            recovered[place] = recover(card)
    return with_cards(result, recovered) if recovered else result


def recover(card: fits.Card) -> Card:
    """Read a faulty card. A value that is no number is kept as text."""
    text = _written_text(card)
    if text is None:
        warn(f"the long text of {card.keyword} cannot be read, so it is left out")
        return Card(card.keyword, None)
    if card.keyword in ("", "CONTINUE", *COMMENTARY):
        keyword = "HISTORY" if card.keyword == "HISTORY" else "COMMENT"
        return Card(keyword, text[8:].rstrip())
    try:
        return Card(card.keyword.upper(), card.rawvalue, to_ascii(card.comment))
    except fits.VerifyError:
        return Card(card.keyword.upper(), *_split(text.partition("=")[2]))


@lru_cache(maxsize=1024, typed=True)
def _parsed_card(keyword: str, value: Any, comment: str) -> fits.Card:
    card = fits.Card.fromstring(card_image(keyword, value, comment))
    # astropy parses each part when it is first asked for, and keeps the result.
    _ = card.keyword
    if value is not None:  # once parsed, it would no longer be None after pickling
        _ = card.value
    return card


def _escaped(value: str) -> str:
    text = to_ascii(value)
    if "'" not in text:
        return text
    # astropy would take a quote before a slash for the value's end.
    return re.sub(r"'(?= */)", "`", text).replace("'", "''")


def _number_field(value: Any) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    if isinstance(value, float):
        return repr(float(value)).upper() if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _cut(start: str, text: str, room: int) -> str:
    # Not every astropy that we support can continue a HIERARCH card.
    shown = text[: room - 3].rstrip("'")
    return f"{start}'{shown}...'".ljust(80)


def _continued(start: str, text: str) -> str:
    if "'" in text:
        pieces = re.findall(r"(?:''|[^']){1,33}", text)  # keeps each pair whole
    else:
        pieces = [text[i : i + 67] for i in range(0, len(text), 67)]
    values = [f"'{piece}&'" for piece in pieces[:-1]] + [f"'{pieces[-1]}'"]
    return start + "CONTINUE  ".join(value.ljust(70) for value in values)


def _items(meta: Meta) -> Iterable[tuple[str, Any]]:
    if not isinstance(meta, fits.Header):
        if not hasattr(meta, "items"):
            raise TypeError(
                f"expected a FITS header or a dict, not {type(meta).__name__}"
            )
        yield from meta.items()
        return
    for card in meta.cards:
        try:
            # "Raw", because astropy splits a value such as 'Temp: 20' in two.
            yield card.rawkeyword, card.rawvalue
        except fits.VerifyError:
            yield card.keyword, None


def _plain_value(value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        value = value[0]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Time) and value.isscalar:
        return Time(value.utc, precision=7).isot
    if isinstance(value, date):
        return value.isoformat()
    if value is None or isinstance(value, fits.Undefined):
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int) or (isinstance(value, Quantity) and value.isscalar):
        return value
    return str(value).rstrip()


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | list) and not value)


def _written_text(card: fits.Card) -> str | None:
    card = copy.copy(card)
    # Asked for its text, a card that has not been verified tries to mend itself.
    with suppress(fits.VerifyError):
        card.verify("exception")
    try:
        return decode(card.image.encode("latin-1", "replace"))
    except fits.VerifyError:  # astropy cannot even join its CONTINUE cards
        return None


def _split(field: str) -> tuple[Any, str]:
    """Return the value and the comment in what follows a card's equals sign."""
    field = field.strip(" \0")
    if quoted := _QUOTED.fullmatch(field):
        return quoted[1].replace("''", "'").rstrip(), to_ascii(quoted[2] or "").strip()
    text, _, comment = field.partition("/")
    return _bare_value(text.strip()), to_ascii(comment).strip()


def _bare_value(text: str) -> Any:
    if not text:
        return None
    if re.fullmatch(r"[-+]?[0-9]+", text):
        return int(text)
    if (number := to_number(text.lower().replace("d", "e"))) is not None:
        return number
    return _LOGICAL.get(text.lower(), text.strip("'\""))
