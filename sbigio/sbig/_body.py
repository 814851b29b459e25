"""The rows of a Type 3 file: reading, writing, and recovering those after damage."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sbigio import _codecs
from sbigio._base.errors import FormatError, in_python, warn_damage
from sbigio._base.pixels import allocate
from sbigio._base.source import Source
from sbigio.sbig._header import SIZE, Header

_CHUNK = 2**18  # bytes; more than the longest row, and less than the cache
_SALVAGE = "pass salvage=True to read the good rows"


#: How many rows in succession prove that a place is the start of a row.
_PROOF = 3
#: Each try may cost the decoding of a row, so there must be an end to them.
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
        good = _salvage_rows(source.read(SIZE, 4 * height * (width + 1)), pixels)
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
    return len(_row_boundaries(coded, 0, header.width, header.height)) - 1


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


def _word_at(coded: bytes, place: int) -> int:
    return int.from_bytes(coded[place : place + 2], "little")


def _row_boundaries(coded: bytes, start: int, width: int, most: int) -> list[int]:
    """Follow up to ``most`` possible lengths; return where the rows start and end."""
    places = [start]
    while len(places) <= most:
        length = _word_at(coded, start)
        start += 2 + length
        if not width < length <= 2 * width or start > len(coded):
            break
        places.append(start)
    return places


def _salvage_rows(coded: bytes, pixels: np.ndarray) -> np.ndarray:
    """Decode what can be trusted of a damaged body; return which rows are good."""
    height, width = pixels.shape
    data = np.frombuffer(coded, np.uint8)
    good = np.zeros(height, bool)
    runs = _find_runs(coded, height, width)
    for number, first_row in _place_runs(runs, coded, height, width):
        places = runs[number][: height - first_row + 1]
        for row, start in enumerate(places[:-1], first_row):
            good[row] = _decode_row(data[start:], pixels[row : row + 1])
        next_run = runs[number + 1][0] if number + 1 < len(runs) else None
        last = first_row + len(places) - 2
        ends_early = 0 <= last < height - 1
        # Damage that reaches a length may have begun, unnoticed, in the row before.
        if ends_early and not _only_length_is_lost(coded, places[-1], next_run, width):
            good[last] = False
    return good


def _decode_row(data: np.ndarray, row: np.ndarray) -> bool:
    """Decode into an array of one row, and say whether that row is sound."""
    rows, _ = _codecs.active.sbig_decode(data, row)
    return rows == 1


def _find_runs(coded: bytes, height: int, width: int) -> list[list[int]]:
    """Divide a body into runs of rows whose lengths lead from one to the next."""
    data = np.frombuffer(coded, np.uint8)
    runs = [_sound_run(coded, 0, height, width)]
    if len(runs[0]) > height:  # it has every row
        return runs
    lengths = data[:-1] | data[1:].astype(np.uint16) << 8
    possible = np.flatnonzero((lengths > width) & (lengths <= min(2 * width, 0xFFFF)))
    later = (int(place) for place in possible if place > runs[-1][-1])
    scratch = np.empty((_PROOF, width), np.uint16)
    for start in islice(later, _MAX_TRIES):
        rows, used = _codecs.active.sbig_decode(data[start:], scratch)
        if rows == _PROOF or (rows and _only_padding_follows(coded, start + used)):
            runs.append(_sound_run(coded, start, height, width))
    return runs


def _sound_run(coded: bytes, start: int, height: int, width: int) -> list[int]:
    """Follow a run as far as its last sound row: a wrong length may look possible."""
    data = np.frombuffer(coded, np.uint8)
    places = _row_boundaries(coded, start, width, height)
    scratch = np.empty((1, width), np.uint16)
    while (
        1 < len(places) <= height
        and places[-1] < len(data)
        and not _decode_row(data[places[-2] :], scratch)
    ):
        places.pop()
    return places


def _only_padding_follows(coded: bytes, place: int) -> bool:
    return not coded[place:].strip(coded[-1:])


def _place_runs(
    runs: list[list[int]], coded: bytes, height: int, width: int
) -> Iterator[tuple[int, int]]:
    """Yield the number and the first row of each run whose place is certain."""
    yield 0, 0
    sizes = [len(run) - 1 for run in runs]
    if len(runs) == 1 or not _only_padding_follows(coded, runs[-1][-1]):
        return
    # Each gap has cost at least one row. If that accounts for all, it cost no more.
    spare = height - sum(sizes) - (len(runs) - 1)
    if spare == 0:
        yield from ((n, sum(sizes[:n]) + n) for n in range(1, len(runs)))
    # Otherwise only the end places a run, unless blanked rows pass for its padding.
    elif spare >= -1 and len(coded) - runs[-1][-1] <= width + 2:
        yield len(runs) - 1, height - sizes[-1]


def _only_length_is_lost(coded: bytes, start: int, end: int | None, width: int) -> bool:
    """Say whether a run ends at a cut, or at a row that lacks only its length."""
    row = coded[start:end]
    length = _word_at(row, 0)
    if end is None and (len(row) < 2 or len(row) - 2 < length <= 2 * width):
        return True
    if width < length <= 2 * width and len(row) == 2 + length:
        return True  # the length is right, so the damage is within this row
    if not width + 2 < len(row) <= min(2 * width, 0xFFFF) + 2:
        return False
    # Damage that goes on past the length shows in the first pixel.
    first = _word_at(row, 2)
    next_first = first if end is None else _word_at(coded, end + 2)
    if first == length or abs(first - next_first) > 4096:
        return False
    mended = np.frombuffer((len(row) - 2).to_bytes(2, "little") + row[2:], np.uint8)
    return _decode_row(mended, np.empty((1, width), np.uint16))
