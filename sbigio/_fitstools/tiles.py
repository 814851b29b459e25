"""Cut an image into tiles, and code a tile without loss."""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbigio._base.pixels import BITPIX_TYPES
from sbigio._fitstools.astropy_private import rice_codec
from sbigio._fitstools.scan import card_value

#: The codecs of this module. RICE_ONE is an old name.
CODECS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2")
RICE_BLOCK = 32

#: Enough that the work per tile does not count, and little to decode for one row.
_TILE_PIXELS = 2**17
_GZIP_LEVEL = 4
_GZIP_FORMAT = 31


def stored_type(text: str) -> np.dtype:
    """Return the type of the pixels that a header describes, before scaling."""
    return np.dtype(BITPIX_TYPES[card_value(text, "BITPIX")]).newbyteorder(">")


def axes_of(text: str) -> tuple[int, ...]:
    """Return the lengths of an image's axes, the quickest first."""
    numbers = range(1, card_value(text, "NAXIS") + 1)
    return tuple(card_value(text, f"NAXIS{number}") for number in numbers)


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


def choose_tile_shape(axes: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape of some whole rows of one frame, or a part of a long row."""
    width = min(axes[0], _TILE_PIXELS)
    rows = [min(height, _TILE_PIXELS // width) for height in axes[1:2]]
    return (width, *rows, *[1] * len(axes[2:]))


def choose_codec(sample: np.ndarray) -> str:
    """Return the usual codec for a type, unless another does clearly better.

    gzip beats Rice where the low bits are unused, and floats that take few
    values are better left unshuffled.
    """
    if sample.dtype.kind == "f":
        usual, other = "GZIP_2", "GZIP_1"
    else:
        usual, other = "RICE_1", "GZIP_2"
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


def decode_rice(data: bytes, pixels: int, itemsize: int, block: int) -> np.ndarray:
    """Return the integers of a tile, in the size that they were coded in."""
    codec = rice_codec(itemsize, pixels, block)
    return np.asarray(codec.decode(np.frombuffer(data, np.uint8)))


def decode_gzip(data: bytes, pixels: int, kind: str, shuffled: bool) -> np.ndarray:
    """Return the values of a tile, which some programs store in a wider type."""
    inflater = zlib.decompressobj(_GZIP_FORMAT)
    plain = np.frombuffer(inflater.decompress(data, 8 * pixels + 1), np.uint8)
    itemsize, rest = divmod(plain.size, pixels)
    if rest or not inflater.eof or itemsize not in (1, 2, 4, 8):
        raise ValueError(f"it holds {plain.size} bytes for {pixels} pixels")
    if shuffled:
        plain = np.stack(list(plain.reshape(itemsize, pixels)), axis=1).reshape(-1)
    return plain.view(f">{kind}{itemsize}")
