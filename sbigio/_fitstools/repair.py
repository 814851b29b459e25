"""Recover what a card says when astropy can neither parse it nor write it."""

import copy
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from astropy.io import fits

from sbigio._base.errors import warn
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
