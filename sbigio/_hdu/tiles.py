"""The tiles of a compressed image: their shape, their codecs, and reading them."""

import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import rice_codec
from sbigio._base.errors import FormatError
from sbigio._base.pixels import BITPIX_TYPES
from sbigio._base.source import Source
from sbigio._hdu.scan import RawHDU, card_value, header_bytes
from sbigio._hdu.tiled_header import EMPTY_PRIMARY

#: The codecs of this module. RICE_ONE is an old name.
_CODECS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2")
RICE_BLOCK = 32

#: Enough that the work per tile does not count, and little to decode for one row.
_TILE_PIXELS = 2**17
_GZIP_LEVEL = 4
_GZIP_FORMAT = 31
#: The pixels that astropy decodes at once, where it does the work.
_SLAB_PIXELS = 2**22
#: The TFORM of a column of tiles.
_BYTE_ARRAYS = r"1?([PQ])B(\(\d+\))?"


class Tiling(NamedTuple):
    """Tiles whose pixels follow one another in the plain image, as rows do.

    The image is a series of sections, such as the frames of a video, and each
    is cut into tiles, of which the last may be smaller.
    """

    tile: int
    section: int
    pixels: int

    @classmethod
    def of(cls, axes: tuple[int, ...], shape: tuple[int, ...]) -> "Tiling | None":
        """Describe tiles of a shape, or return None if they are not of this kind."""
        shape = tuple(map(min, shape, axes))
        cut = next((i for i, size in enumerate(shape) if size < axes[i]), len(axes))
        if math.prod(shape[cut + 1 :]) > 1:
            return None
        return cls(math.prod(shape), math.prod(axes[: cut + 1]), math.prod(axes))

    @property
    def _per_section(self) -> int:
        return -(-self.section // self.tile)

    @property
    def tiles(self) -> int:
        """How many tiles there are."""
        return self.pixels // self.section * self._per_section

    def tile_at(self, pixel: int) -> int:
        """Return the number of the tile that holds a pixel."""
        section, within = divmod(pixel, self.section)
        return section * self._per_section + within // self.tile

    def span(self, number: int) -> tuple[int, int]:
        """Return a tile's first pixel, and how many it has."""
        section, place = divmod(number, self._per_section)
        within = place * self.tile
        return section * self.section + within, min(self.tile, self.section - within)

    def sizes(self) -> Iterator[int]:
        """Yield how many pixels each tile has."""
        return (self.span(number)[1] for number in range(self.tiles))


class TileReader:
    """Random access to an image, which decodes only the part that is asked for.

    What is not `is_exact`, or has unusual tiles, is left to astropy, which
    holds the whole compressed image in memory.
    """

    def __init__(self, source: Source, hdu: RawHDU) -> None:
        self._source, self._hdu = source, hdu
        self._dtype = stored_type(hdu.text)
        self._axes = axes_of(hdu.text)
        self.size = hdu.pixels * self._dtype.itemsize
        self._codec = card_value(hdu.stored, "ZCMPTYPE")
        self._last = 0, b""
        self._section: Any = None

    def read(self, offset: int, size: int) -> bytes:
        """Return at least one byte from an offset, and at most ``size``."""
        start, data = self._last
        if not start <= offset < start + len(data):
            pixel = offset // self._dtype.itemsize
            with self._decoding():
                if self._tiling:
                    first, pixels = self._tile(self._tiling, pixel)
                else:
                    first, pixels = self._slab(pixel)
            start = first * self._dtype.itemsize
            data = pixels.astype(self._dtype, copy=False).tobytes()
            self._last = start, data
        part = data[offset - start : offset - start + size]
        if offset + len(part) == self.size:  # a file may have many images
            self._last = 0, b""
            self._section = None
        return part

    def parts(self) -> Iterator[bytes]:
        """Yield all of the bytes."""
        done = 0
        while done < self.size:
            part = self.read(done, self.size)
            done += len(part)
            yield part

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # astropy's codecs raise a private class
            is_from_the_system = getattr(error, "errno", None)
            if is_from_the_system or isinstance(error, FormatError | MemoryError):
                raise
            raise FormatError(
                f"the compressed image {self._hdu.label} is damaged ({error}); "
                "get a fresh copy"
            ) from error

    @cached_property
    def _tile_shape(self) -> tuple[int, ...]:
        one_row = (self._axes[0], *[1] * len(self._axes[1:]))
        shape = tuple(
            card_value(self._hdu.stored, f"ZTILE{axis}", default)
            for axis, default in enumerate(one_row, 1)
        )
        if not all(type(size) is int and size > 0 for size in shape):
            raise ValueError(f"its tiles have the shape {shape}")
        return shape

    @cached_property
    def _tiling(self) -> Tiling | None:
        form = str(card_value(self._hdu.stored, "TFORM1")).strip()
        if not is_exact(self._hdu) or not re.fullmatch(_BYTE_ARRAYS, form):
            return None
        return Tiling.of(self._axes, self._tile_shape)

    @cached_property
    def _table(self) -> np.ndarray:
        """Each tile's length and its offset in the heap."""
        width, rows = axes_of(self._hdu.stored)
        return self._source.array(self._hdu.data_start, (rows, 2), f">u{width // 2}")

    @cached_property
    def _heap(self) -> int:
        return int(card_value(self._hdu.stored, "THEAP", self._table.nbytes))

    @cached_property
    def _rice(self) -> tuple[int, int]:
        """The bytes of a value, and the values in a block."""
        named = settings(self._hdu)
        itemsize = named.get("BYTEPIX", 4)
        block = named.get("BLOCKSIZE", RICE_BLOCK)
        if itemsize not in (1, 2, 4) or block not in (16, 32):
            raise ValueError(f"BYTEPIX is {itemsize} and BLOCKSIZE {block}")
        return itemsize, block

    def _tile(self, tiling: Tiling, pixel: int) -> tuple[int, np.ndarray]:
        """Return the tile that holds a pixel, and where it starts."""
        number = tiling.tile_at(pixel)
        first, count = tiling.span(number)
        length, offset = self._table[number].tolist()
        offset += self._heap
        if not length or offset + length > self._hdu.size:
            raise ValueError(f"tile {number} is not within the data")
        data = self._source.read(self._hdu.data_start + offset, length)
        if self._codec.startswith("RICE"):
            return first, _decode_rice(data, count, *self._rice)
        shuffled = self._codec == "GZIP_2"
        return first, _decode_gzip(data, count, self._dtype.kind, shuffled)

    def _open_with_astropy(self) -> fits.CompImageHDU:
        hdu = self._hdu
        stored = self._source.read(hdu.start, hdu.end - hdu.start)
        stream = io.BytesIO(header_bytes(EMPTY_PRIMARY) + stored)
        return fits.open(stream, do_not_scale_image_data=True)[1]

    def _slab(self, pixel: int) -> tuple[int, np.ndarray]:
        """Return whole tiles along the slowest axis, and where they start."""
        if self._codec == "PLIO_1" and card_value(self._hdu.text, "BZERO") == 2**15:
            raise FormatError(
                f"{self._hdu.label} has unsigned pixels in PLIO, which astropy "
                "misreads; unpack the file with funpack"
            )
        layer = math.prod(self._axes[:-1])
        thickness = self._tile_shape[-1]
        thickness *= max(_SLAB_PIXELS // (layer * thickness), 1)
        first = pixel // layer // thickness * thickness
        if self._section is None:
            self._section = self._open_with_astropy().section
        return first * layer, self._section[first : first + thickness]


def is_exact(hdu: RawHDU) -> bool:
    """Say whether a compressed image is sure to have its original values."""
    if card_value(hdu.stored, "ZCMPTYPE") not in _CODECS:
        return False
    return (
        card_value(hdu.stored, "TFIELDS") == 1
        and card_value(hdu.stored, "ZSCALE") is None
    )


def is_rounded(hdu: RawHDU) -> bool:
    """Say whether an image's values were changed to make it compress better."""
    if not hdu.is_compressed:
        return False
    method = card_value(hdu.stored, "ZCMPTYPE")
    if method == "HCOMPRESS_1" and settings(hdu).get("SCALE"):
        return True
    return "ZSCALE" in columns(hdu) or card_value(hdu.stored, "ZSCALE") is not None


def columns(hdu: RawHDU) -> list[str]:
    """Return the names of the columns of an image's table."""
    numbers = range(1, card_value(hdu.stored, "TFIELDS", 0) + 1)
    return [str(card_value(hdu.stored, f"TTYPE{n}")).upper() for n in numbers]


def settings(hdu: RawHDU) -> dict[str, Any]:
    """Return the parameters of an image's compression, by name."""
    text = hdu.stored
    return {
        card_value(text, f"ZNAME{number}"): card_value(text, f"ZVAL{number}")
        for number in range(1, 6)
    }


def stored_type(text: str) -> np.dtype:
    """Return the type of the pixels that a header describes, before scaling."""
    return np.dtype(BITPIX_TYPES[card_value(text, "BITPIX")]).newbyteorder(">")


def axes_of(text: str) -> tuple[int, ...]:
    """Return the lengths of an image's axes, the quickest first."""
    numbers = range(1, card_value(text, "NAXIS") + 1)
    return tuple(card_value(text, f"NAXIS{number}") for number in numbers)


def choose_tile_shape(text: str) -> tuple[int, ...]:
    """Return a shape of some whole rows of one frame, or a part of a long row."""
    axes, bitpix = axes_of(text), card_value(text, "BITPIX")
    width, height = (*axes, 1)[:2]
    rows = min(height, max(_TILE_PIXELS // width, 1))
    if bitpix < 0:
        # DS9 garbles a gzip tile that is smaller than the others.
        rows = _divisor(height, at_most=rows)
    else:
        width = min(width, _TILE_PIXELS)
    if bitpix == 16 and card_value(text, "BZERO") != 2**15:
        # Siril 1.0 refuses an image whose only negative pixels are in its last tile,
        # so that tile is one row, as fpack's is.
        rows = _divisor(height - 1, at_most=rows)
    return (width, rows, *[1] * len(axes))[: len(axes)]


def _divisor(number: int, at_most: int) -> int:
    return next(each for each in range(at_most, 0, -1) if number % each == 0)


def choose_codec(sample: np.ndarray) -> str:
    """Return the codec for an image that starts with these pixels.

    Integers get Rice even where gzip would do better, since some programs know no
    other. Floats that take few values are better left unshuffled.
    """
    if sample.dtype.kind != "f":
        return "RICE_1"
    usual, other = "GZIP_2", "GZIP_1"
    size = len(encode(sample, usual))
    saving = size - len(encode(sample, other))
    # Against the sample's size too, because a blank edge says nothing of the rest.
    return other if saving > max(0.1 * size, 0.03 * sample.nbytes) else usual


def encode(pixels: np.ndarray, codec: str) -> bytes:
    """Compress a tile, given as a big-endian 1-D array."""
    if codec == "RICE_1":
        return bytes(rice_codec(pixels.itemsize, pixels.size).encode(pixels))
    data = pixels.view(np.uint8)
    if codec == "GZIP_2":  # all first bytes, then all second bytes, and so on
        data = data.reshape(-1, pixels.itemsize).T
    return zlib.compress(data.tobytes(), _GZIP_LEVEL, _GZIP_FORMAT)


def _decode_rice(data: bytes, pixels: int, itemsize: int, block: int) -> np.ndarray:
    """Return the integers of a tile, in the size that they were coded in."""
    codec = rice_codec(itemsize, pixels, block)
    return np.asarray(codec.decode(np.frombuffer(data, np.uint8)))


def _decode_gzip(data: bytes, pixels: int, kind: str, shuffled: bool) -> np.ndarray:
    """Return the values of a tile, which some programs store in a wider type."""
    inflater = zlib.decompressobj(_GZIP_FORMAT)
    plain = np.frombuffer(inflater.decompress(data, 8 * pixels + 1), np.uint8)
    itemsize, rest = divmod(plain.size, pixels)
    if rest or not inflater.eof or itemsize not in (1, 2, 4, 8):
        raise ValueError(f"it holds {plain.size} bytes for {pixels} pixels")
    if shuffled:
        plain = np.stack(list(plain.reshape(itemsize, pixels)), axis=1).reshape(-1)
    return plain.view(f">{kind}{itemsize}")
