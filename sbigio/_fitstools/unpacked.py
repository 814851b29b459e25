"""See a file with tile-compressed images as the plain FITS that it was made from."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

from sbigio._base.source import Source
from sbigio._fitstools import checksum
from sbigio._fitstools.cards import (
    COMMENTARY,
    STRUCTURAL,
    card_image,
    keyword_of,
    split_cards,
)
from sbigio._fitstools.scan import (
    BLOCK,
    RawHDU,
    card_value,
    header_bytes,
    is_fits,
    scan,
)
from sbigio._fitstools.tile_reader import TileReader, is_exact, settings
from sbigio._fitstools.tiled_header import is_stock_comment

_CHUNK = 2**20
#: What fpack calls its rounding of floats, in HISTORY.
_ROUNDED = "scaled integer quantization"


class _Part(NamedTuple):
    """A stretch of the plain file."""

    size: int
    #: Takes an offset within it and a size, and may return fewer bytes.
    read: Callable[[int, int], bytes]


def _constant(data: bytes) -> _Part:
    return _Part(len(data), lambda offset, size: data[offset : offset + size])


def _stored(source: Source, start: int, end: int) -> _Part:
    def read(offset: int, size: int) -> bytes:
        return source.read(start + offset, min(size, _CHUNK))

    return _Part(source.available(end) - start, read)


class _Stream(io.RawIOBase):
    """Reads parts as one file."""

    def __init__(self, parts: list[_Part]) -> None:
        self._parts = parts
        self._starts = [0, *accumulate(part.size for part in parts)]
        self._place = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_CUR: self._place, os.SEEK_END: self._starts[-1]}
        self._place = origins.get(whence, 0) + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view) and self._place < self._starts[-1]:
            number = bisect_right(self._starts, self._place) - 1
            part, offset = self._parts[number], self._place - self._starts[number]
            data = part.read(offset, min(len(view) - done, part.size - offset))
            if not data:
                break
            view[done : done + len(data)] = data
            done += len(data)
            self._place += len(data)
        return done


class Unpacked(Source):
    """What funpack would make of a file, decoded as it is read.

    It can be read while the compressed file is open.
    """

    def __init__(self, source: Source, hdus: list[RawHDU]) -> None:
        self._parts = list(_parts(source, hdus))
        super().__init__(self.stream())
        self.name = source.name

    def stream(self) -> Any:
        """Return a new stream of the bytes, which its user may close."""
        return _Stream(self._parts)


def unpacked(source: Source) -> Source:
    """Return a file with compressed images as plain FITS, and any other as it is."""
    hdus = list(scan(source)) if is_fits(source) else []
    return Unpacked(source, hdus) if is_packed(hdus) else source


def is_packed(hdus: list[RawHDU]) -> bool:
    """Say whether there is compression to undo, or cards that came with it."""
    return any(hdu.is_compressed or checksum.PACKED in hdu.stored for hdu in hdus)


def _parts(source: Source, hdus: list[RawHDU]) -> Iterator[_Part]:
    if len(hdus) > 1 and hdus[1].is_compressed and hdus[1].text.startswith("SIMPLE"):
        hdus = [_as_primary(hdus[1], hdus[0]), *hdus[2:]]
    for hdu in hdus:
        if hdu.is_compressed:
            image = TileReader(source, hdu)
            yield _constant(header_bytes(_image_header(hdu)))
            yield _Part(image.size, image.read)
            yield _constant(bytes(-image.size % BLOCK))
        elif checksum.PACKED in hdu.text:
            yield _constant(header_bytes(checksum.before_packing(hdu.text)))
            yield _stored(source, hdu.data_start, hdu.end)
        else:
            yield _stored(source, hdu.start, hdu.end)


def _as_primary(image: RawHDU, empty: RawHDU) -> RawHDU:
    """Return an image that was the primary HDU, with what its stand-in has gained."""
    present = set(map(keyword_of, split_cards(image.text))) - set(COMMENTARY)
    gained = ""
    keep = False
    for card in split_cards(empty.text):
        keyword = keyword_of(card)
        if keyword != "CONTINUE":
            is_known = keyword in present or STRUCTURAL.fullmatch(keyword)
            keep = not is_known and not is_stock_comment(card)
        if keep:
            gained += card
    if not gained:
        return image
    return image._replace(text=checksum.without(image.text, "CHECKSUM") + gained)


def _image_header(hdu: RawHDU) -> str:
    """Return an image's cards, without the checksums that no longer apply to it."""
    if checksum.was_packed(hdu.stored):
        return hdu.text
    # Other programs change the header on the way, and may change the pixels.
    if is_exact(hdu):
        return checksum.without(hdu.text, "CHECKSUM")
    text = checksum.without(hdu.text, *checksum.KEYWORDS)
    if card_value(text, "BITPIX") < 0 and _ROUNDED not in text:
        # fpack records this by itself, and astropy does not.
        level = settings(hdu).get("NOISEBIT", "unknown")
        text += card_image("HISTORY", f"Rounded by {_ROUNDED}: q = {level}")
    return text
