"""A user's ``meta``, be it a header or a dict, as plain values or a valid header."""

from typing import Any

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fitstools.angles import format_angle
from sbigio._fitstools.cards import Card, Keywords, Meta, keywords_of, make_header
from sbigio._fitstools.embedded import original_texts, text_cards
from sbigio._fitstools.standard import KEYWORDS


def plain_keywords(meta: Meta) -> Keywords:
    """Return the values of a header or a dict, quantities in the standard's units."""
    keywords = {
        keyword: _number(keyword, value) if isinstance(value, u.Quantity) else value
        for keyword, value in keywords_of(meta).items()
    }
    return keywords | original_texts(keywords)


def as_header(meta: Meta) -> fits.Header:
    """Return a copy of a header, or a valid header for any dict."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    keywords = plain_keywords(meta)
    riding = text_cards(keywords)
    keywords |= {card.keyword: card.value for card in riding}
    return make_header(
        Card(keyword, line)
        for keyword, value in keywords.items()
        for line in (value if isinstance(value, list) else [value])
    )


def _number(keyword: str, quantity: u.Quantity) -> Any:
    known = KEYWORDS.get(keyword)
    if known and known.unit:
        try:
            return float(quantity.to_value(known.unit, u.temperature()))
        except u.UnitsError:
            raise FormatError(
                f"{keyword} is {quantity}, but must be convertible to {known.unit}"
            ) from None
    if known and known.form in ("hours", "degrees"):
        signed = known.form == "degrees"
        return format_angle(quantity.to_value(u.deg if signed else u.hourangle), signed)
    return quantity.value.item() if known else str(quantity)
