"""A user's ``meta``, be it a header or a dict, as plain values or a valid header."""

from copy import copy
from typing import Any

from astropy import units as u
from astropy.io import fits

from sbigio._base.astropy_private import clone_header
from sbigio._base.errors import FormatError
from sbigio._header.cards import (
    Card,
    Keywords,
    Meta,
    edits,
    keywords_of,
    make_header,
    recover,
    repaired,
)
from sbigio._header.embedded import original_texts, text_cards
from sbigio._header.standard import KEYWORDS, format_angle

#: The keywords whose comment may tell the unit, the sign, the equinox or the moment.
_COMMENTED = ("DATE-OBS", "LONGITUD", "OBJCTRA", "PEDESTAL", "RA", "SITELONG")


def plain_keywords(meta: Meta) -> Keywords:
    """Return the values of a header or a dict, quantities in the standard's units.

    The value of a card that astropy cannot parse is recovered.
    """
    keywords = keywords_of(meta)
    for keyword, value in keywords.items():
        if isinstance(value, u.Quantity):
            keywords[keyword] = _from_quantity(keyword, value)
        elif value is None and isinstance(meta, fits.Header) and keyword in meta:
            keywords[keyword] = _unparsable_value(meta.cards[keyword])
    return keywords | original_texts(keywords)


def comments_of(meta: Meta) -> dict[str, str]:
    """Return those comments that a dialect's values cannot be understood without."""
    if isinstance(meta, fits.Header):
        return {name: _comment(meta.cards[name]) for name in _COMMENTED if name in meta}
    pairs = {name: meta.get(name) for name in _COMMENTED}
    return {k: str(v[-1]) for k, v in pairs.items() if isinstance(v, tuple) and v}


def as_header(meta: Meta) -> fits.Header:
    """Return a header that astropy can write, from any header or dict."""
    if isinstance(meta, fits.Header):
        return repaired(meta)
    keywords = plain_keywords(meta)
    keywords |= {card.keyword: card.value for card in text_cards(keywords)}
    return make_header(
        Card(keyword, line)
        for keyword, value in keywords.items()
        for line in (value if isinstance(value, list) else [value])
    )


def own_header(meta: Meta) -> fits.Header:
    """Return a header that may be edited."""
    return clone_header(meta) if isinstance(meta, fits.Header) else as_header(meta)


def same_kind_as(meta: Meta, edited: fits.Header) -> Meta:
    """Return an edited `own_header`, as a dict if that is what it was made from."""
    if isinstance(meta, fits.Header):
        return edited
    result: Any = copy(meta)
    spellings = {str(key).upper(): key for key in meta}
    changes = edits(keywords_of(edited), keywords_of(as_header(meta)))
    changes |= {key: None for key in spellings if key.startswith("NAXIS")}
    for keyword, value in changes.items():
        if value is None:
            result.pop(spellings.get(keyword), None)
        else:
            result[spellings.get(keyword, keyword)] = value
    if "NAXIS" in spellings or "NAXIS1" in spellings:
        result.update(edited["NAXIS*"])
    return result


def _unparsable_value(card: fits.Card) -> Any:
    try:
        _ = card.rawvalue
    except fits.VerifyError:
        return recover(card).value
    return None


def _comment(card: fits.Card) -> str:
    try:
        _ = card.rawvalue
    except fits.VerifyError:
        return recover(card).comment
    return card.comment


def _from_quantity(keyword: str, quantity: u.Quantity) -> Any:
    known = KEYWORDS.get(keyword)
    if known is None:
        return str(quantity)
    if known.unit:
        try:
            return float(quantity.to_value(known.unit, u.temperature()))
        except u.UnitsError:
            raise FormatError(
                f"{keyword} is {quantity}, but must be convertible to {known.unit}"
            ) from None
    if known.form == "hours":
        return format_angle(quantity.to_value(u.hourangle), signed=False)
    if known.form == "degrees":
        return format_angle(quantity.to_value(u.deg), signed=True)
    return quantity.value.item()
