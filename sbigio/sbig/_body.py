"""The pixels of a Type 3 file: reading and writing its rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbigio import _codecs
from sbigio._base.errors import FormatError, in_python, warn_damage
from sbigio._base.pixels import allocate
from sbigio._base.source import Source
from sbigio.sbig._header import SIZE, Header
from sbigio.sbig._salvage import row_boundaries, salvage_rows

_CHUNK = 2**18  # bytes; more than the longest row, and less than the cache
_SALVAGE = "pass salvage=True to read the good rows"


class Body(NamedTuple):
    """The decoded pixels."""

    pixels: np.ndarray
    #: Where the pixels end in the file; None if rows were lost.
    end: int | None
    #: The rows that could not be salvaged.
    mask: np.ndarray | None = None


def read_body(source: Source, header: Header, dtype: np.dtype, salvage: bool) -> Body:
    """Decode the image, straight into uint16 or float32."""
    height, width = header.height, header.width
    shortest_row = width + 3 if header.compressed else 2 * width
    least = height * shortest_row
    found = source.available(SIZE + least) - SIZE
    if found < least and not salvage:
        # Refused before the image is allocated, however large it claims to be.
        row = _count_whole_rows(source, header, found)
        raise FormatError(
            f"the file is cut in row {row} (counting from 0): "
            f"Height x Width, {height} x {width}, needs at least {least} bytes "
            f"of pixels, and there are {found}; {in_python(_SALVAGE)}"
        )
    pixels = allocate((height, width), dtype)
    if header.compressed:
        rows, end = _read_compressed(source, pixels)
    else:
        rows, end = _read_plain(source, pixels)
    if rows == height:
        return Body(pixels, end)
    fault = _describe_bad_row(source, header, end)
    problem = f"row {rows} (counting from 0) of {height} {fault}"
    if not salvage:
        raise FormatError(f"{problem}; {in_python(_SALVAGE)}")
    good = np.arange(height) < rows
    if header.compressed:
        # Room for twice the rows, in case damage has added bytes.
        good = salvage_rows(source.read(SIZE, 4 * height * (width + 1)), pixels)
    pixels[~good] = 0  # the decoder leaves part of a bad row behind
    warn_damage(
        f"{problem}; {height - good.sum()} of {height} rows are lost, and masked"
    )
    return Body(pixels, None, np.repeat(~good, width).reshape(height, width))


def _read_plain(source: Source, pixels: np.ndarray) -> tuple[int, int]:
    height, width = pixels.shape
    row_bytes = 2 * width
    rows = (source.available(SIZE + height * row_bytes) - SIZE) // row_bytes
    step = max(_CHUNK // row_bytes, 1)
    for y in range(0, rows, step):
        block = pixels[y : min(y + step, rows)]
        block[:] = source.array(SIZE + y * row_bytes, block.shape, "<u2")
    return rows, SIZE + rows * row_bytes


def _read_compressed(source: Source, pixels: np.ndarray) -> tuple[int, int]:
    buffer = np.empty(_CHUNK, np.uint8)
    y = 0
    offset = SIZE
    while y < len(pixels):
        coded = buffer[: source.readinto(offset, buffer)]
        rows, used = _codecs.active.sbig_decode(coded, pixels[y:])
        if not rows:
            break
        y += rows
        offset += used
    return y, offset


def _count_whole_rows(source: Source, header: Header, size: int) -> int:
    """Count the whole rows in a body of ``size`` bytes, without decoding them."""
    if not header.compressed:
        return size // (2 * header.width)
    coded = source.read(SIZE, size)
    return len(row_boundaries(coded, 0, header.width, header.height)) - 1


def _describe_bad_row(source: Source, header: Header, offset: int) -> str:
    row = source.read(offset, 2 * header.width + 2)
    length = int.from_bytes(row[:2], "little")
    if not header.compressed or len(row) < 2:
        return "is cut off by the end of the file"
    if not header.width < length <= 2 * header.width:
        return f"claims {length} bytes, which is impossible for Width {header.width}"
    if len(row) < 2 + length:
        return "is cut off by the end of the file"
    return f"is damaged: its {length} bytes do not hold {header.width} pixels"


def check_tail(source: Source, header: Header, tail: bytes) -> None:
    """Warn if what follows plain rows shows that they are not where they should be."""
    if header.compressed or not tail:
        return
    padding = source.read(SIZE - 1, 1) * len(tail)
    could_be_rows = len(tail) % (2 * header.width) == 0
    could_be_columns = len(tail) % (2 * header.height) == 0
    if tail != padding and source.read(SIZE, len(tail)) == padding:
        cause = f"the header may have been edited to more than its {SIZE} bytes"
    elif len(set(tail)) > 1 and (could_be_rows or could_be_columns):
        cause = "Height or Width may be too small"
    else:
        return
    warn_damage(f"{len(tail)} bytes follow the pixels, which may be wrong: {cause}")


def encode_body(pixels: np.ndarray, compress: bool) -> Iterator[np.ndarray]:
    """Yield the bytes of contiguous uint16 pixels; each block reuses the last."""
    if not compress:
        yield pixels.astype("<u2", copy=False).reshape(-1).view(np.uint8)
        return
    row_bytes = 2 * pixels.shape[1] + 2
    step = _CHUNK // row_bytes
    buffer = np.empty(step * row_bytes, np.uint8)
    for y in range(0, len(pixels), step):
        yield buffer[: _codecs.active.sbig_encode(pixels[y : y + step], buffer)]
