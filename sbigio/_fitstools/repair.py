"""Recover what a card says when astropy can neither parse it nor write it."""

import copy
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from astropy.io import fits

from sbigio._base.text import decode, to_ascii, to_number
from sbigio._fitstools.cards import COMMENTARY, Card, make_header

_QUOTED = re.compile(r"'(.*?)'\s*(?:/(.*))?", re.DOTALL)
_LOGICAL = {"t": True, "true": True, "f": False, "false": False}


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


def recover(card: fits.Card) -> Card:
    """Read a faulty card. A value that is no number is kept as text."""
    records = _records(card)
    if card.keyword in ("", "CONTINUE", *COMMENTARY):
        keyword = "HISTORY" if card.keyword == "HISTORY" else "COMMENT"
        return Card(keyword, "".join(record[8:] for record in records).rstrip())
    value, comment = _split(records[0].partition("=")[2])
    for record in records[1:]:
        more, comment = _split(record.removeprefix("CONTINUE"))
        value = f"{str(value).removesuffix('&')}{more}"
    return Card(card.keyword.upper(), value, comment)


def _records(card: fits.Card) -> list[str]:
    """Return a card's text as it was written."""
    card = copy.copy(card)
    # Asked for its text, a card that has not been verified tries to mend itself.
    with suppress(fits.VerifyError):
        card.verify("exception")
    raw = card.image.encode("latin-1", "replace")
    return [decode(raw[start : start + 80]) for start in range(0, len(raw), 80)]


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
