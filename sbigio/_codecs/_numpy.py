"""The delta codecs in numpy: the reference for the C, and its stand-in.

Images are 2-D and C-contiguous; coded data are 1-D uint8 arrays. A decoder
never fails. It stops at the first thing that is cut or damaged and says how
far it came; what it leaves in the rest of ``out`` is undefined.
"""

from itertools import pairwise

import numpy as np

SBIG_MAX_WIDTH = 32767  # a raw row's length must fit in 16 bits
AVHRR_MAX_COUNT = 2047

_ESCAPE = 0x80
#: Rows are handled in bands of about this many pixels, which stay in the cache.
_BAND = 2**18
#: Above this share of escapes, the same steps are quicker with other numpy functions.
_NOISY = 0.04


def sbig_decode(data: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Decode rows into uint16 or float32 ``out``; return (rows, bytes used)."""
    height, width = out.shape
    starts = _sbig_row_starts(data, height, width)
    is_raw = np.diff(starts) == 2 + 2 * width
    for y in np.flatnonzero(is_raw).tolist():
        out[y] = data[starts[y] + 2 : starts[y + 1]].view("<u2")
    compressed = np.flatnonzero(~is_raw).tolist()
    step = max(_BAND // width, 1)
    for first in range(0, len(compressed), step):
        rows = compressed[first : first + step]
        # With one byte of its length, to be replaced by the marker that it lacks.
        coded = [data[starts[y] + 1 : starts[y + 1]] for y in rows]
        pixels = _sbig_rows(coded, width)
        out[rows[: len(pixels)]] = pixels
        if len(pixels) < len(rows):
            damaged = rows[len(pixels)]
            return damaged, starts[damaged]
    return len(starts) - 1, starts[-1]


def _sbig_row_starts(data: np.ndarray, height: int, width: int) -> list[int]:
    """Follow the rows' lengths while they are possible; the last offset is the end."""
    content, starts = data.data, [0]
    while len(starts) <= height and (start := starts[-1]) + 2 <= len(content):
        length = content[start] + 256 * content[start + 1]
        if not width < length <= 2 * width or start + 2 + length > len(content):
            break
        starts.append(start + 2 + length)
    return starts


def _sbig_rows(rows: list[np.ndarray], width: int) -> np.ndarray:
    """Decode compressed rows as one stream, up to the first that is damaged."""
    # One more escape at the end, so that the last row is checked like the others.
    coded = np.concatenate([*rows, np.zeros(3, np.uint8)])
    edges = np.cumsum([0, *map(len, rows)])
    coded[edges] = _ESCAPE
    escapes = _markers(coded == _ESCAPE, payload=2)
    # A row is whole if the next one starts with an escape, and at the right pixel.
    earlier = np.searchsorted(escapes, edges)
    is_right = edges - 2 * earlier == width * np.arange(len(edges))
    is_right &= escapes.take(earlier, mode="clip") == edges
    whole = len(rows) if is_right.all() else int(is_right.argmin()) - 1
    if not whole:
        return np.empty((0, width), np.uint16)
    coded, escapes = coded[: edges[whole]], escapes[: earlier[whole]]

    is_step = np.ones(len(coded), bool)
    is_step[escapes + 1] = is_step[escapes + 2] = False
    is_noisy = len(escapes) > _NOISY * len(coded)
    step_bytes = coded.compress(is_step) if is_noisy else coded[is_step]
    steps = step_bytes.view(np.int8).astype(np.uint16)
    # Give each escape the step that leads to its value. All of this wraps at 16 bits.
    values = coded[escapes + 1] | coded[escapes + 2].astype(np.uint16) << 8
    places = escapes - 2 * np.arange(len(escapes))
    steps[places] = values
    if is_noisy:
        sums_before = np.cumsum(steps, dtype=np.uint16)[places] - values
        last_values = np.diff(sums_before)
    else:
        last_values = np.add.reduceat(steps, places, dtype=np.uint16)[:-1]
    values[1:] -= last_values
    steps[places] = values
    return np.cumsum(steps, dtype=np.uint16).reshape(whole, width)


def sbig_encode(pixels: np.ndarray, out: np.ndarray) -> int:
    """Encode uint16 rows, each after its length; return the bytes used.

    ``out`` needs room for ``height * (2 * width + 2)`` bytes.
    """
    height, width = pixels.shape
    if width > SBIG_MAX_WIDTH or len(out) < height * (2 * width + 2):
        raise ValueError("the rows do not fit")
    used, step = 0, max(_BAND // width, 1)
    for first in range(0, height, step):
        band = pixels[first : first + step].astype("<u2", copy=False)
        for row, compressed in zip(band, _sbig_compress(band), strict=True):
            # A tie is stored raw too: readers know a raw row by its length alone.
            coded = compressed if len(compressed) < 2 * width else row.view(np.uint8)
            out[used], out[used + 1] = len(coded) & 0xFF, len(coded) >> 8
            out[used + 2 : used + 2 + len(coded)] = coded
            used += 2 + len(coded)
    return used


def _sbig_compress(band: np.ndarray) -> list[np.ndarray]:
    """Return each row in compressed form, even if that is longer."""
    values, width = band.reshape(-1), band.shape[1]
    steps = np.empty(len(values), np.int32)
    np.subtract(values[1:], values[:-1], out=steps[1:], dtype=np.int32)
    steps[::width] = 256  # the first pixel of a row is an escape without its marker
    places = np.flatnonzero(np.abs(steps) > 127)
    escapes = places + 2 * np.arange(len(places))
    coded = np.empty(len(values) + 2 * len(places), np.uint8)
    is_step = np.ones(len(coded), bool)
    is_step[escapes + 1] = is_step[escapes + 2] = False
    coded[is_step] = steps.astype(np.uint8)
    coded[escapes] = _ESCAPE
    coded[escapes + 1], coded[escapes + 2] = values[places] & 0xFF, values[places] >> 8
    edges = [*escapes[places % width == 0].tolist(), len(coded)]
    return [coded[start + 1 : end] for start, end in pairwise(edges)]


def avhrr_decode(data: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Decode signed counts into int16 ``out``; return (pixels, bytes used)."""
    data = data[: 2 * out.size]
    full = _markers(data >= 0x80, payload=1)
    if len(full) and full[-1] + 1 == len(data):
        data, full = data[:-1], full[:-1]
    if not len(full) or full[0] != 0:
        return 0, 0
    values = data.astype(np.int64)
    whole = (values[full] & 7) << 8 | values[full + 1]
    values = np.where(values & 0x40, -(values & 0x3F), values & 0x3F)
    values[full] = np.where(data[full] & 0x08, -whole, whole)
    counts = _accumulate(values, full, payload=1)[: out.size]
    impossible = np.flatnonzero(np.abs(counts) > AVHRR_MAX_COUNT)
    done = int(impossible[0]) if len(impossible) else len(counts)
    out.reshape(-1)[:done] = counts[:done]
    return done, done + int(np.count_nonzero(full - np.arange(len(full)) < done))


def avhrr_encode(counts: np.ndarray, out: np.ndarray) -> int:
    """Encode int16 counts; return the bytes used, at most two for each."""
    values = counts.astype(np.int32).ravel()
    sizes = np.abs(values)
    if sizes.max() > AVHRR_MAX_COUNT or len(out) < 2 * len(values):
        raise ValueError("the counts do not fit")
    steps = np.diff(values, prepend=values[0] + 64)
    full = np.abs(steps) > 63
    whole = np.where(values < 0, 0x88, 0x80) + (sizes >> 8)
    first = np.where(full, whole, np.where(steps < 0, 0x40 - steps, steps))
    parts = np.column_stack([first, sizes & 0xFF])
    coded = parts[np.column_stack([np.ones(len(full), bool), full])]
    out[: len(coded)] = coded
    return len(coded)


def _markers(candidates: np.ndarray, payload: int) -> np.ndarray:
    """Locate the candidates that are not part of an earlier marker's payload."""
    places = np.flatnonzero(candidates)
    is_close = np.diff(places) <= payload
    if not is_close.any():
        return places
    # Only the candidates that have a close neighbour need a second look.
    crowded = np.flatnonzero(np.append(is_close, False) | np.append(False, is_close))
    real = np.ones(len(places), bool)
    real[crowded] = _follow_chains(places[crowded], payload)
    return places[real]


def _follow_chains(places: np.ndarray, payload: int) -> np.ndarray:
    """Say which candidates are markers, without a loop over the candidates.

    One that is far from the one before is a marker, and every marker leads to
    another: the first candidate after its payload. Each round doubles how far
    these chains have been followed.
    """
    count = len(places)
    # One more entry stands for the end, and leads to itself.
    real = np.concatenate([[True], np.diff(places) > payload, [True]])
    leads_to = np.append(np.arange(1, count + 1), count)
    for ahead in range(1, payload + 1):
        leads_to[: count - ahead] += places[ahead:] - places[:-ahead] <= payload
    while not real[reached := leads_to.compress(real)].all():
        real[reached] = True
        leads_to = leads_to[leads_to]
    return real[:-1]


def _accumulate(values: np.ndarray, markers: np.ndarray, payload: int) -> np.ndarray:
    """Drop the payload bytes, then sum the steps, starting anew at each marker."""
    values = np.delete(values, markers[:, None] + np.arange(1, payload + 1))
    starts = markers - payload * np.arange(len(markers))
    sums = np.cumsum(values)
    errors = values[starts] - sums[starts]
    return sums + np.repeat(errors, np.diff(starts, append=len(values)))
