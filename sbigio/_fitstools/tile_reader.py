"""Read a tile-compressed image as the bytes that plain FITS would store."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._base.source import Source
from sbigio._fitstools import tiles
from sbigio._fitstools.scan import RawHDU, card_value, header_bytes
from sbigio._fitstools.tiled_header import EMPTY_PRIMARY

_CHUNK = 2**22
_BYTE_ARRAYS = re.compile(r"1?([PQ])B(\(\d+\))?")


def is_exact(hdu: RawHDU) -> bool:
    """Say whether a compressed image is sure to have its original values."""
    if card_value(hdu.stored, "ZCMPTYPE") not in tiles.CODECS:
        return False
    return (
        card_value(hdu.stored, "TFIELDS") == 1
        and card_value(hdu.stored, "ZSCALE") is None
    )


def settings(hdu: RawHDU) -> dict[str, Any]:
    """Return the parameters of an image's compression, by name."""
    text = hdu.stored
    return {
        card_value(text, f"ZNAME{number}"): card_value(text, f"ZVAL{number}")
        for number in range(1, 6)
    }


class TileReader:
    """Random access to an image, which decodes only the part that is asked for.

    What is not `is_exact`, or has unusual tiles, is left to astropy, which
    holds the whole compressed image in memory.
    """

    def __init__(self, source: Source, hdu: RawHDU) -> None:
        self._source, self._hdu = source, hdu
        self._dtype = tiles.stored_type(hdu.text)
        self._axes = tiles.axes_of(hdu.text)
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
    def _tiling(self) -> tiles.Tiling | None:
        form = str(card_value(self._hdu.stored, "TFORM1")).strip()
        if not is_exact(self._hdu) or not _BYTE_ARRAYS.fullmatch(form):
            return None
        return tiles.Tiling.of(self._axes, self._tile_shape)

    @cached_property
    def _table(self) -> np.ndarray:
        """Each tile's length and its offset in the heap."""
        width, rows = tiles.axes_of(self._hdu.stored)
        return self._source.array(self._hdu.data_start, (rows, 2), f">u{width // 2}")

    @cached_property
    def _heap(self) -> int:
        return int(card_value(self._hdu.stored, "THEAP", self._table.nbytes))

    @cached_property
    def _rice(self) -> tuple[int, int]:
        """The bytes of a value, and the values in a block."""
        named = settings(self._hdu)
        itemsize = named.get("BYTEPIX", 4)
        block = named.get("BLOCKSIZE", tiles.RICE_BLOCK)
        if itemsize not in (1, 2, 4) or block not in (16, 32):
            raise ValueError(f"BYTEPIX is {itemsize} and BLOCKSIZE {block}")
        return itemsize, block

    def _tile(self, tiling: tiles.Tiling, pixel: int) -> tuple[int, np.ndarray]:
        """Return the tile that holds a pixel, and where it starts."""
        number = tiling.tile_at(pixel)
        first, count = tiling.span(number)
        length, offset = self._table[number].tolist()
        offset += self._heap
        if not length or offset + length > self._hdu.size:
            raise ValueError(f"tile {number} is not within the data")
        data = self._source.read(self._hdu.data_start + offset, length)
        if self._codec.startswith("RICE"):
            return first, tiles.decode_rice(data, count, *self._rice)
        shuffled = self._codec == "GZIP_2"
        return first, tiles.decode_gzip(data, count, self._dtype.kind, shuffled)

    def _open_with_astropy(self) -> fits.CompImageHDU:
        hdu = self._hdu
        stored = self._source.read(hdu.start, hdu.end - hdu.start)
        stream = io.BytesIO(header_bytes(EMPTY_PRIMARY) + stored)
        return fits.open(stream, do_not_scale_image_data=True)[1]

    def _slab(self, pixel: int) -> tuple[int, np.ndarray]:
        """Return whole tiles along the slowest axis, and where they start."""
        layer = math.prod(self._axes[:-1])
        thickness = self._tile_shape[-1]
        thickness *= max(_CHUNK // (layer * thickness), 1)
        first = pixel // layer // thickness * thickness
        if self._section is None:
            self._section = self._open_with_astropy().section
        return first * layer, self._section[first : first + thickness]
