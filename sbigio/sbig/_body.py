"""The pixels of a Type 3 file: reading, salvaging and writing its rows."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sbigio import _codecs
from sbigio._errors import FormatError, warn
from sbigio._pixels import allocate
from sbigio._source import Source
from sbigio.sbig._header import SIZE, Header

_CHUNK = 2**18  # bytes; more than the longest row, and less than the cache
_SALVAGE = "pass salvage=True to read the good rows"
#: How many rows in succession prove that a place is the start of a row.
_PROOF = 3
_MAX_TRIES = 20_000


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
    least = height * (width + 3 if header.compressed else 2 * width)
    if (found := source.available(SIZE + least) - SIZE) < least and not salvage:
        # Refused before the image is allocated, however large it claims to be.
        raise FormatError(
            f"the file is cut in row {_rows_in(source, header, found)} (counting from "
            f"0): Height x Width, {height} x {width}, needs at least {least} bytes "
            f"of pixels, and there are {found}; {_SALVAGE}"
        )
    pixels = allocate((height, width), dtype)
    rows, end = (_read_coded if header.compressed else _read_plain)(source, pixels)
    if rows == height:
        return Body(pixels, end)
    problem = f"row {rows} (counting from 0) of {height} {_fault(source, header, end)}"
    if not salvage:
        raise FormatError(f"{problem}; {_SALVAGE}")
    good = np.arange(height) < rows
    if header.compressed:
        _salvage(source.read(end, height * (2 * width + 2)), pixels[rows:], good[rows:])
    pixels[~good] = 0  # the decoder leaves part of a bad row behind
    warn(f"{problem}; {height - good.sum()} of {height} rows are lost, and masked")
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


def _read_coded(source: Source, pixels: np.ndarray) -> tuple[int, int]:
    buffer = np.empty(_CHUNK, np.uint8)
    y, offset = 0, SIZE
    while y < len(pixels):
        coded = buffer[: source.readinto(offset, buffer)]
        rows, used = _codecs.active.sbig_decode(coded, pixels[y:])
        if not rows:
            break
        y, offset = y + rows, offset + used
    return y, offset


def _rows_in(source: Source, header: Header, size: int) -> int:
    """Count the whole rows in a body of ``size`` bytes, without decoding them."""
    if not header.compressed:
        return size // (2 * header.width)
    return len(_walk(source.read(SIZE, size), 0, header.width, header.height)) - 1


def _fault(source: Source, header: Header, offset: int) -> str:
    row = source.read(offset, 2 * header.width + 2)
    length = int.from_bytes(row[:2], "little")
    if not header.compressed or len(row) < 2:
        return "is cut off by the end of the file"
    if not header.width < length <= 2 * header.width:
        return f"claims {length} bytes, which is impossible for Width {header.width}"
    if len(row) < 2 + length:
        return "is cut off by the end of the file"
    return f"is damaged: its {length} bytes do not hold {header.width} pixels"


def _walk(coded: bytes, start: int, width: int, most: int) -> list[int]:
    """Follow up to ``most`` possible lengths; return where each row starts and ends."""
    places = [start]
    while len(places) <= most:
        length = int.from_bytes(coded[start : start + 2], "little")
        start += 2 + length
        if not width < length <= 2 * width or start > len(coded):
            break
        places.append(start)
    return places


def _salvage(coded: bytes, pixels: np.ndarray, good: np.ndarray) -> None:
    """Decode what follows a bad row, wherever its place in the image is certain."""
    height, width = pixels.shape
    data = np.frombuffer(coded, np.uint8)
    y = start = 0
    # Each try may cost a row's decoding, so that there must be an end to them.
    later = islice((at for at in _candidates(data, width) if at > start), _MAX_TRIES)
    while y < height:
        proof = min(_PROOF + 1, height - y)
        if len(places := _walk(coded, start, width, proof)) > proof:
            y, start = y + 1, places[1]
        elif resumed := _resume(coded, start, later, height - y, width):
            y, start = y + resumed[0], resumed[1]
        else:
            return
        if y < height:
            rows, used = _codecs.active.sbig_decode(data[start:], pixels[y:])
            good[y : y + rows] = True
            y, start = y + rows, start + used


def _candidates(data: np.ndarray, width: int) -> Iterator[int]:
    """Yield the places that hold a possible length, in order."""
    lengths = data[:-1] | data[1:].astype(np.uint16) << 8
    places = np.flatnonzero((lengths > width) & (lengths <= min(2 * width, 0xFFFF)))
    return map(int, places)


def _resume(
    coded: bytes, bad: int, candidates: Iterator[int], left: int, width: int
) -> tuple[int, int] | None:
    """Find sound rows after a lost length; return (rows skipped, their start)."""
    data, scratch = np.frombuffer(coded, np.uint8), np.empty((_PROOF, width), np.uint16)
    for start in candidates:
        if start < bad + width + 3:
            continue
        rows, used = _codecs.active.sbig_decode(data[start:], scratch)
        if rows < _PROOF and (not rows or start + used < len(coded)):
            continue
        if start - bad <= 2 * width + 2:  # too short for two rows
            return 1, start
        # Any number may be lost, so only the end of the file can place the rest.
        places = _walk(coded, start, width, left - 1)
        skipped = left - len(places) + 1
        possible = skipped * (width + 3) <= start - bad <= skipped * (2 * width + 2)
        if possible and len(set(coded[places[-1] :])) <= 1:
            return skipped, start
        return None
    return None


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
