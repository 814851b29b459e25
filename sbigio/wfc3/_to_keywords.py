"""From the primary header and that of SCI to one header for the image."""

import json
from typing import Any

from astropy.io import fits

from sbigio._fits.read import inherited
from sbigio._header.cards import COMMENTARY, STRUCTURAL, card_image
from sbigio._header.embedded import PREFIX, pack, unpack, version_card
from sbigio._image.follow import value_of

#: Stands before the primary header's cards, and lists those that both headers had.
DIVIDER = f"{PREFIX}PRIM"
#: For those of them whose values differ: the primary header's, then that of SCI.
BOTH_VALUES = f"{PREFIX}PVAL"


def merge_headers(primary: fits.Header, science: fits.Header) -> fits.Header:
    """Return SCI's cards, then those of the primary header that it lacks."""
    both = [key for key in primary if key in science and not STRUCTURAL.fullmatch(key)]
    shared = list(dict.fromkeys(key for key in both if key not in COMMENTARY))
    comment = "Also in the primary header, which follows"
    marks = card_image(DIVIDER, " ".join(shared), comment)
    if version_card().keyword not in science:
        marks += card_image(*version_card())
    pairs = {
        key: [json_value(primary, key), json_value(science, key)] for key in shared
    }
    if differing := {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}:
        marks += json_card(BOTH_VALUES, differing).image
    cards = [*fits.Header.fromstring(marks).cards, *inherited(primary, science)]
    header = science.copy()
    header.extend(cards, strip=False, useblanks=False, end=True)
    return header


def json_value(header: fits.Header, keyword: str) -> Any:
    """Return a card's value as JSON can hold it; None if it is missing or unsound."""
    try:
        value = header.get(keyword)
    except fits.VerifyError:
        return None
    return value if isinstance(value, str | int | float) else None


def json_card(keyword: str, lists: dict[str, list[Any]]) -> fits.Card:
    """Return a card of ours that holds a list of values for some keywords."""
    text = json.dumps(lists, separators=(",", ":"))
    return fits.Card.fromstring(card_image(keyword, pack(text.encode())))


def json_lists(header: fits.Header, keyword: str) -> dict[str, list[Any]]:
    """Undo `json_card`. A card that is missing or damaged holds nothing."""
    try:
        lists = dict(json.loads(unpack(str(value_of(header, keyword))) or b""))
    except (RecursionError, TypeError, ValueError):
        return {}
    return {key: values for key, values in lists.items() if isinstance(values, list)}
