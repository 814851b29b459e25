"""The header of a tile-compressed image: from its table's cards to its own, and back.

Cards are handled as text and keep their order, so that the way back is exact.
"""

import re

from sbigio._header.cards import card_image, join_cards, keyword_of, split_cards

#: The image's cards that its table needs for itself, and what it calls them.
_STORED_AS = {
    "SIMPLE": "ZSIMPLE",
    "XTENSION": "ZTENSION",
    "BITPIX": "ZBITPIX",
    "NAXIS": "ZNAXIS",
    **{f"NAXIS{axis}": f"ZNAXIS{axis}" for axis in range(1, 100)},
    "PCOUNT": "ZPCOUNT",
    "GCOUNT": "ZGCOUNT",
    "EXTEND": "ZEXTEND",
    "BLOCKED": "ZBLOCKED",
    "CHECKSUM": "ZHECKSUM",
    "DATASUM": "ZDATASUM",
}
_RESTORED_AS = {stored: own for own, stored in _STORED_AS.items()}
#: The place of each card that a header must start with.
_ORDER = {
    keyword: place
    for place, keyword in enumerate(_STORED_AS)
    if keyword not in ("EXTEND", "BLOCKED", "CHECKSUM", "DATASUM")
}
#: The keywords that describe the table or the compression.
_OF_TABLE = (
    r"TFIELDS|THEAP|T(TYPE|FORM|UNIT|SCAL|ZERO|NULL|DISP|DIM)\d+|Z(TILE|NAME|VAL)\d+"
    r"|ZIMAGE|ZCMPTYPE|ZMASKCMP|ZQUANTIZ|ZDITHER0|ZBLANK|ZSCALE|ZZERO"
)
#: What fpack and astropy call the table of an image that has no name.
NAMELESS = "EXTNAME = 'COMPRESSED_IMAGE'"
#: How the two cards start that fpack puts in every primary header.
_STOCK_COMMENTS = (
    "COMMENT   FITS (Flexible Image Transport System) format is defined in",
    "COMMENT   and Astrophysics', volume 376, page 359;",
)

#: The primary header of a file whose image has moved to an extension.
EMPTY_PRIMARY = join_cards(
    [("SIMPLE", True), ("BITPIX", 8), ("NAXIS", 0), ("EXTEND", True)]
)


def image_text(stored: str, primary: bool) -> str:
    """Return the header of the image in a table, as a primary one or an extension's."""
    if primary:
        needed: dict[str, object] = {"SIMPLE": True}
        unwanted = {"XTENSION", "PCOUNT", "GCOUNT"}
    else:
        needed = {"XTENSION": "IMAGE", "PCOUNT": 0, "GCOUNT": 1}
        unwanted = {"SIMPLE", "EXTEND", "BLOCKED"}
    cards = split_cards(stored)
    names = _RESTORED_AS | ({"ZBLANK": "BLANK"} if _lacks_blank(cards) else {})
    if _has_own_name(stored):
        names["EXTNAME"] = "EXTNAME"
    cards = [
        _renamed(card, names)
        for card in cards
        if keyword_of(card) in names or not describes_table(card)
    ]
    cards = [card for card in cards if keyword_of(card) not in unwanted]
    present = set(map(keyword_of, cards))
    cards += [card_image(key, needed[key]) for key in needed if key not in present]
    cards.sort(key=lambda card: _ORDER.get(keyword_of(card), len(_ORDER)))
    return "".join(cards)


def stored_text(text: str) -> str:
    """Return an image's cards as its table holds them, after its own."""
    return "".join(_renamed(card, _STORED_AS) for card in split_cards(text))


def survives_compression(text: str) -> bool:
    """Say whether an image's header would come back from its table's as it is.

    It would not with a keyword that the table needs, or with the first cards
    repeated or out of their order.
    """
    cards = [card for card in split_cards(text) if not card.startswith(NAMELESS)]
    if any(keyword_of(card) in _RESTORED_AS for card in cards):
        return False
    is_primary = keyword_of(cards[0]) == "SIMPLE"
    if is_primary and cards[0][10:].lstrip().startswith("F"):
        return False
    return image_text(stored_text(text), is_primary) == "".join(cards)


def is_stock_comment(card: str) -> bool:
    """Say whether a card is part of fpack's remark on the FITS standard."""
    return card.startswith(_STOCK_COMMENTS)


def _has_own_name(stored: str) -> bool:
    """Say whether an image was called as `NAMELESS` says, even before compression.

    fpack and sbigio put the table's cards first, and then those of the image.
    """
    table, image, name = map(stored.find, ("ZCMPTYPE=", "ZBITPIX =", NAMELESS))
    return 0 <= table < image < name


def _lacks_blank(cards: list[str]) -> bool:
    """Say whether an image has integers, whose null value only ZBLANK can give."""
    values = {keyword_of(card): card[10:].lstrip() for card in cards}
    return "BLANK" not in values and not values.get("ZBITPIX", "").startswith("-")


def describes_table(card: str) -> bool:
    """Say whether a card of a compressed image is its table's, and not its own."""
    keyword = keyword_of(card)
    return (
        keyword in _STORED_AS
        or re.fullmatch(_OF_TABLE, keyword) is not None
        or card.startswith(NAMELESS)
    )


def _renamed(card: str, names: dict[str, str]) -> str:
    keyword = keyword_of(card)
    return f"{names[keyword]:8}{card[8:]}" if keyword in names else card
