"""The checksums of the FITS standard, over bytes as a file stores them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from sbigio._base.errors import FormatError
from sbigio._base.source import Source
from sbigio._hdu.scan import RawHDU, card_value, find_card, header_bytes
from sbigio._header.cards import card_image, keyword_of, split_cards

KEYWORDS = ("CHECKSUM", "DATASUM")
#: The comment of a card that compressing adds, and that unpacking takes out again.
#: Released files hold it, so it is fixed.
PACKED = "Of the compressed file, by sbigio"
#: The comment of the checksums of plain FITS.
PLAIN = "Checksum by sbigio"
#: The HISTORY that stands for a failed checksum, where a new one takes its place.
FAILED = "Made by sbigio from a file that failed its checksum"

_ALL_ONES = 2**32 - 1
_CHUNK = 2**20
#: What an encoded checksum must avoid, between the digits and the letters.
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")
_CARD_START = "CHECKSUM= '"
_ENCODED = re.compile(r"[0-9A-Za-z]{16}'")
#: How our CHECKSUM's comment ends, in the HDU that says how many the file has.
_COUNT = r"by sbigio \((\d+) HDUs\)"


class Sum:
    """The ones' complement sum of 32-bit words, which may arrive in any pieces."""

    def __init__(self, start: int = 0) -> None:
        self._total = start
        self._rest = b""

    def add(self, data: Any) -> "Sum":
        """Add the next bytes."""
        if self._rest:
            data = self._rest + bytes(data)
        words = np.frombuffer(data, ">u4", len(data) // 4)
        self._total += int(words.sum(dtype=np.uint64))
        self._rest = bytes(data[words.nbytes :])
        return self

    @property
    def value(self) -> int:
        """The sum so far, as if zeros followed."""
        total = self._total + int.from_bytes(self._rest.ljust(4, b"\0"))
        while total > _ALL_ONES:
            total = (total & _ALL_ONES) + (total >> 32)
        return total

    @property
    def is_whole(self) -> bool:
        """Whether it is the sum of an HDU that fits its CHECKSUM."""
        return self.value == _ALL_ONES


def _sum_of(source: Source, start: int, end: int) -> int:
    """Return the sum of a part of a file, as far as the file goes."""
    total = Sum()
    for offset in range(start, end, _CHUNK):
        total.add(source.read(offset, min(_CHUNK, end - offset)))
    return total.value


def stated(text: str, keyword: str) -> str:
    """Return what a header gives as a checksum. A blank one says nothing."""
    value = card_value(text, keyword)
    return str(value).strip() if isinstance(value, str | int | float) else ""


def blank_datasums(hdus: Iterable[RawHDU]) -> list[int]:
    """Return where in the file there are DATASUM cards without a value."""
    offsets = []
    with suppress(FormatError):  # the HDUs before a damaged one can still be read
        for hdu in hdus:
            place = find_card(hdu.stored, "DATASUM ")
            if place >= 0 and not stated(hdu.stored, "DATASUM"):
                offsets.append(hdu.start + place)
    return offsets


def datasum_differs(text: str, found: int) -> bool:
    """Say whether a header has a DATASUM, and it is not this one."""
    written = stated(text, "DATASUM")
    return bool(written) and written.lstrip("0") != str(found).lstrip("0")


def failing_part(source: Source, hdu: RawHDU) -> Literal["data", "header", None]:
    """Say which part of an HDU has changed since it was given its checksums.

    With CHECKSUM alone there is no telling, and the data are blamed.
    """
    if _has_those_of_its_image(hdu):
        return None
    has_datasum = bool(stated(hdu.stored, "DATASUM"))
    has_checksum = bool(stated(hdu.stored, "CHECKSUM")) or any(
        map(_is_garbled_checksum, split_cards(hdu.stored))
    )
    if not has_datasum and not has_checksum:
        return None
    data = _sum_of(source, hdu.data_start, hdu.end)
    if datasum_differs(hdu.stored, data):
        return "data"
    whole = Sum(data + _sum_of(source, hdu.start, hdu.data_start))
    if has_checksum and not whole.is_whole:
        return "header" if has_datasum else "data"
    return None


def is_signed(hdu: RawHDU) -> bool:
    """Say whether an HDU has a checksum of the bytes that the file stores."""
    is_stated = any(stated(hdu.stored, keyword) for keyword in KEYWORDS)
    return is_stated and not _has_those_of_its_image(hdu)


def _has_those_of_its_image(hdu: RawHDU) -> bool:
    """Recognise a table to which astropy 6 has copied the image's checksums."""
    if not hdu.is_compressed:
        return False
    of_table = [stated(hdu.stored, keyword) for keyword in KEYWORDS]
    return any(of_table) and of_table == [stated(hdu.text, key) for key in KEYWORDS]


def _is_garbled_checksum(card: str) -> bool:
    """Recognise a CHECKSUM card with one wrong character before its value."""
    if not _ENCODED.match(card, len(_CARD_START)) or keyword_of(card) == "ZHECKSUM":
        return False
    pairs = zip(card, _CARD_START, strict=False)
    return sum(found != right for found, right in pairs) == 1


def signed_header(text: str, datasum: int, comment: str, hdus: int = 1) -> bytes:
    """Return a header's bytes, with the checksums that it lacks.

    Those that it has are kept, so that damage stays visible. The length does
    not depend on ``datasum``, nor on ``hdus``, which is how many the file has.
    """
    if stated(text, "CHECKSUM"):
        return header_bytes(text)
    if not stated(text, "DATASUM"):
        text = without(text, "DATASUM")
        text += card_image("DATASUM", str(datasum), f"{comment} (data)")
    text = without(text, "CHECKSUM")
    comment += f" ({hdus} HDUs)" if hdus > 1 else " (HDU)"

    def with_checksum(value: str) -> bytes:
        # Spaced as astropy would, since it formats the card again to verify it.
        return header_bytes(text + card_image("CHECKSUM", value, comment))

    total = Sum(datasum).add(with_checksum("0" * 16)).value
    return with_checksum(_encode(_ALL_ONES - total))


def following(old: str, new: str, added: int) -> str:
    """Return an edited header whose checksums are as right or wrong as they were.

    ``added`` is by how much the sum of the data has grown.
    """
    if added and (datasum := stated(old, "DATASUM")).isdigit():
        total = (int(datasum) + added - 1) % _ALL_ONES + 1
        card = card_image("DATASUM", str(total), _comment_of(old, "DATASUM"))
        new = "".join(
            card if keyword_of(c) == "DATASUM" else c for c in split_cards(new)
        )
    start = find_card(new, _CARD_START) + len(_CARD_START)
    if start < len(_CARD_START) or not _ENCODED.match(new, start):
        return new
    before, after = new[:start], new[start + 16 :]
    blank = Sum().add(header_bytes(before + "0" * 16 + after)).value
    lacking = Sum().add(header_bytes(old)).value - blank - added
    return before + _encode(lacking % _ALL_ONES) + after


def _comment_of(text: str, keyword: str) -> str:
    place = find_card(text, f"{keyword:8}=")
    return text[place : place + 80].partition("/")[2].strip()


def _encode(value: int) -> str:
    """Return 16 letters and digits that add ``value`` to a sum, in place of zeros."""
    characters = bytearray(16)
    for place, byte in enumerate(value.to_bytes(4)):
        quarter, remainder = divmod(byte, 4)
        parts = [ord("0") + quarter] * 4
        parts[0] += remainder
        for pair in (0, 2):
            while _PUNCTUATION.intersection(parts[pair : pair + 2]):
                parts[pair] += 1
                parts[pair + 1] -= 1
        characters[place::4] = parts
    # The value starts one byte before a word does.
    return (characters[-1:] + characters[:-1]).decode()


def without(text: str, *keywords: str) -> str:
    """Return a header without some keywords."""
    return "".join(c for c in split_cards(text) if keyword_of(c) not in keywords)


def before_packing(text: str) -> str:
    """Return a header without the cards that compressing its file has added."""
    if PACKED not in text:
        return text
    kept = "".join(card for card in split_cards(text) if PACKED not in card)
    return without(kept, "CHECKSUM")  # another program's would count those cards


def was_packed(text: str) -> bool:
    """Say whether a header still has the CHECKSUM that we gave it in compressing."""
    return PACKED in _checksum_card(text)


def lost_hdus(hdus: list[RawHDU]) -> int:
    """Count the HDUs that a file lacks, if we gave it checksums."""
    lost = 0
    # A count from before compression does not include a stand-in for the primary HDU.
    before = len(hdus) - any(hdu.text.startswith("SIMPLE") for hdu in hdus[1:2])
    for hdu in hdus:
        if count := re.search(_COUNT, _checksum_card(hdu.stored)):
            lost = max(lost, int(count[1]) - len(hdus))
        if hdu.is_compressed and (count := re.search(_COUNT, _checksum_card(hdu.text))):
            lost = max(lost, int(count[1]) - before)
    return lost


def _checksum_card(text: str) -> str:
    place = find_card(text, "CHECKSUM=")
    return text[place : place + 80] if place >= 0 else ""
