"""Prove that unpacking a compressed source drops nothing, by other code than its own.

The other comparisons see such a source only unpacked. Here astropy decodes its
pixels, and each card that it stores must be found again, or be known to say only how
the pixels were stored. These rules repeat those of unpacking on purpose.
"""

import math
import re
from collections import Counter
from typing import Any

from astropy.io import fits

from sbigio._base.source import Source
from sbigio._fits.read import for_astropy
from sbigio._hdu.checksum import PACKED
from sbigio._hdu.scan import RawHDU, card_value, fits_errors, is_fits, scan
from sbigio._hdu.tiled_header import NAMELESS, is_stock_comment
from sbigio._hdu.tiles import columns, stored_type
from sbigio._hdu.unpacking import any_extension_type, unpacked
from sbigio._header.cards import keyword_of, split_cards

#: What any HDU says of its own storage.
_OF_HDU = r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|CHECKSUM|DATASUM"
_OF_STAND_IN = rf"{_OF_HDU}|NEXTEND|LONGSTRN"
_OF_TABLE = (
    rf"{_OF_HDU}|TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(TILE|NAME|VAL)\d+|ZIMAGE|ZCMPTYPE"
    r"|ZQUANTIZ|ZDITHER0|ZSIMPLE|ZTENSION|ZEXTEND|ZBLOCKED|Z[PG]COUNT|ZHECKSUM|ZDATASUM"
)
#: Cards that an image has under another name.
_RENAMED = r"Z(BITPIX|NAXIS\d*|BLANK)"
#: Cards and columns that are used up in turning integers back into floats.
_OF_FLOATS = ("ZSCALE", "ZZERO", "ZBLANK")
_OF_TILES = ("COMPRESSED_DATA", "GZIP_COMPRESSED_DATA", "UNCOMPRESSED_DATA")
_SLAB_PIXELS = 2**22
#: A larger file is mapped, or astropy would load all of its tiles.
_LOADED = 2**26


def lost_in_unpacking(original: Source) -> str | None:
    """Say what a file stores that its unpacked form lacks, if it is compressed."""
    stored = list(scan(original)) if is_fits(original) else []
    if not any(hdu.is_compressed for hdu in stored):
        return None
    plain = unpacked(original)
    restored = list(scan(plain))
    # An empty primary HDU may have become one with the image after it.
    restored = restored[:1] * (len(stored) - len(restored)) + restored
    with (
        fits_errors("astropy cannot decode it, so it cannot be verified"),
        any_extension_type(stored),
        fits.open(
            for_astropy(original, stored),
            memmap=original.size > _LOADED,
            do_not_scale_image_data=True,
            uint=False,
        ) as hdulist,
    ):
        for number, (old, new) in enumerate(zip(stored, restored, strict=True)):
            if lost := _lost_cards(old, new) + _lost_columns(old):
                return f"unpacking HDU {number} loses {', '.join(lost)}"
            if old.is_compressed and not _same_pixels(hdulist[number], plain, new):
                return f"astropy reads other pixels from HDU {number}"
    return None


def _lost_cards(old: RawHDU, new: RawHDU) -> list[str]:
    missing = Counter(split_cards(old.stored)) - Counter(split_cards(new.text))
    lost = [keyword_of(card) for card in missing if not _is_explained(card, old, new)]
    return list(dict.fromkeys(lost))


def _is_explained(card: str, old: RawHDU, new: RawHDU) -> bool:
    """Say whether nothing is lost with a card that the unpacked HDU does not have."""
    keyword = keyword_of(card)
    if card.isspace() or PACKED in card:
        return True
    if not old.is_compressed:
        return bool(re.fullmatch(_OF_STAND_IN, keyword)) or is_stock_comment(card)
    if keyword in _OF_FLOATS and _has_floats(old):
        return True
    if renamed := re.fullmatch(_RENAMED, keyword):
        return bool(card_value(card, keyword) == card_value(new.text, renamed[1]))
    return bool(re.fullmatch(_OF_TABLE, keyword)) or card.startswith(NAMELESS)


def _lost_columns(hdu: RawHDU) -> list[str]:
    if not hdu.is_compressed:
        return []
    used = _OF_TILES + _OF_FLOATS if _has_floats(hdu) else _OF_TILES
    return [f"the column {name}" for name in columns(hdu) if name not in used]


def _has_floats(hdu: RawHDU) -> bool:
    return bool(card_value(hdu.stored, "ZBITPIX") < 0)


def _same_pixels(image: Any, plain: Source, hdu: RawHDU) -> bool:
    """Compare astropy's pixels with the unpacked ones, a slab at a time."""
    if not hdu.pixels:
        return True
    thickness = int(image.tile_shape[0])
    thickness *= max(_SLAB_PIXELS // (math.prod(image.shape[1:]) * thickness), 1)
    offset = hdu.data_start
    for start in range(0, image.shape[0], thickness):
        slab = image.section[start : start + thickness]
        expected = slab.astype(stored_type(hdu.text)).tobytes()
        if plain.read(offset, len(expected)) != expected:
            return False
        offset += len(expected)
    return True
