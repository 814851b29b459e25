"""Compare two FITS files by what they hold, compressed or not."""

from itertools import zip_longest

from sbigio._base.source import Source
from sbigio._fits.fz import open_for_conversion
from sbigio._hdu import checksum
from sbigio._hdu.scan import RawHDU, scan
from sbigio._hdu.tiled_header import NAMELESS
from sbigio._hdu.unpacking import unpacked
from sbigio._header.cards import keyword_of, split_cards

_CHUNK = 2**20


def first_difference(original: Source, made: Source) -> str | None:
    """Say where two files first differ, in any card or in any byte of their data.

    Checksum cards and padding do not count, but the checksums must hold.
    """
    before = unpacked(original)
    with open_for_conversion(made) as after:
        old_hdus, new_hdus = list(scan(before)), list(scan(after))
        if len(old_hdus) != len(new_hdus):
            return f"there are {len(new_hdus)} HDUs in place of {len(old_hdus)}"
        for old, new in zip(old_hdus, new_hdus, strict=True):
            for old_card, new_card in zip_longest(_cards(old), _cards(new)):
                if old_card != new_card:
                    keyword = keyword_of(old_card or new_card)
                    return f"the header of {old.label} differs at {keyword}"
            if (offset := _data_difference(before, old, after, new)) is not None:
                return f"the data of {old.label} differ at byte {offset}"
    if _tail(original) != _tail(made):
        return "the bytes after the last HDU are not kept"
    return None


def _cards(hdu: RawHDU) -> list[str]:
    text = checksum.without(checksum.before_packing(hdu.text), *checksum.KEYWORDS)
    return [card for card in split_cards(text) if not card.startswith(NAMELESS)]


def _data_difference(
    before: Source, old: RawHDU, after: Source, new: RawHDU
) -> int | None:
    for start in range(0, old.size, _CHUNK):
        size = min(_CHUNK, old.size - start)
        first = before.array(old.data_start + start, size)
        differs = first != after.array(new.data_start + start, size)
        if differs.any():
            return start + int(differs.argmax())
    return None


def _tail(source: Source) -> bytes:
    *_, last = scan(source)
    return source.read(last.end, source.size).strip(b"\0 ")
