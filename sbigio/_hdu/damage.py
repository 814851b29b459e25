"""Damage that only a compressed file can have, for both ``check`` and ``convert``.

Compressing keeps an image's own CHECKSUM and DATASUM, as ZHECKSUM and ZDATASUM.
"""

from typing import Literal

from sbigio._base.source import Source, plain_name
from sbigio._hdu import checksum
from sbigio._hdu.scan import BLOCK, RawHDU, card_value, header_bytes
from sbigio._hdu.tiled_header import is_stock_comment
from sbigio._hdu.tiles import TileReader, is_rounded
from sbigio._header.cards import STRUCTURAL, keyword_of, split_cards

#: A comment by which CFITSIO's tables, and so fpack's, are known.
_BY_CFITSIO = "/ label for field   1"
_MOST_BLANK_BLOCKS = 100


def has_image_checksums(hdu: RawHDU) -> bool:
    """Say whether a compressed image has checksums that its pixels should still fit."""
    is_stated = any(checksum.stated(hdu.text, key) for key in checksum.KEYWORDS)
    return hdu.is_compressed and is_stated and not is_rounded(hdu)


def failing_image_part(source: Source, hdu: RawHDU) -> Literal["data", "header", None]:
    """Decode an image, and say which part fails the checksums that it came with."""
    total = checksum.Sum()
    for part in TileReader(source, hdu).parts():
        total.add(part)
    if not has_image_checksums(hdu):
        return None
    if checksum.datasum_differs(hdu.text, total.value):
        return "data"
    # astropy rewrites the cards as it compresses, so its ZHECKSUM proves nothing.
    has_its_cards = checksum.was_packed(hdu.stored) or _BY_CFITSIO in hdu.stored
    if not has_its_cards or not checksum.stated(hdu.text, "CHECKSUM"):
        return None
    total = checksum.Sum(total.value).add(header_bytes(hdu.text))
    # fpack drops the blank cards with which a header may end.
    for _ in range(_MOST_BLANK_BLOCKS):
        if total.is_whole:
            return None
        total.add(b" " * BLOCK)
    return "header" if checksum.stated(hdu.text, "DATASUM") else "data"


def has_lost_image(source: Source, hdus: list[RawHDU]) -> bool:
    """Recognise a .fz that is cut after an empty primary HDU, without our count."""
    primary = hdus[0]
    is_named_fz = plain_name(source.name).suffix.lower() == ".fz"
    if not is_named_fz or len(hdus) > 1 or primary.size:
        return False
    if checksum.was_packed(primary.stored):
        return False
    is_bare = all(
        STRUCTURAL.fullmatch(keyword_of(card)) or is_stock_comment(card)
        for card in split_cards(primary.stored)
    )
    return is_bare or bool(card_value(primary.stored, "NEXTEND"))
