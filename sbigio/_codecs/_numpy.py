"""The delta codecs in numpy: the reference for the C, and its stand-in.

Images are 2-D and C-contiguous; coded data are 1-D uint8 arrays. A decoder
never fails. It stops at the first thing that is cut or damaged and says how
far it came; what it leaves in the rest of ``out`` is undefined.
"""

import numpy as np

SBIG_MAX_WIDTH = 32767  # a raw row's length must fit in 16 bits
AVHRR_MAX_COUNT = 2047

_ESCAPE = 0x80


def sbig_decode(data: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Decode rows into uint16 or float32 ``out``; return (rows, bytes used)."""
    height, width = out.shape
    used = 0
    for y in range(height):
        length = int.from_bytes(data[used : used + 2].tobytes(), "little")
        coded = data[used + 2 : used + 2 + length]
        if not width < length <= 2 * width or len(coded) < length:
            return y, used
        row = coded.view("<u2") if length == 2 * width else _sbig_row(coded)
        if len(row) != width:
            return y, used
        out[y] = row
        used += 2 + length
    return height, used


def _sbig_row(coded: np.ndarray) -> np.ndarray:
    # The first pixel is an escape without its marker.
    coded = np.concatenate([np.array([_ESCAPE], np.uint8), coded])
    escapes = _markers(coded == _ESCAPE, payload=2)
    if escapes[-1] + 2 >= len(coded):
        return coded[:0]
    values = coded.view(np.int8).astype(np.int64)
    values[escapes] = coded[escapes + 1] + 256 * coded[escapes + 2].astype(np.int64)
    return _accumulate(values, escapes, payload=2).astype(np.uint16)


def sbig_encode(pixels: np.ndarray, out: np.ndarray) -> int:
    """Encode uint16 rows, each after its length; return the bytes used.

    ``out`` needs room for ``height * (2 * width + 2)`` bytes.
    """
    height, width = pixels.shape
    if width > SBIG_MAX_WIDTH or len(out) < height * (2 * width + 2):
        raise ValueError("the rows do not fit")
    used = 0
    for row in pixels.astype("<u2", copy=False):
        raw = row.view(np.uint8)
        steps = np.diff(row.astype(np.int32), prepend=-256)
        escaped = np.abs(steps) > 127
        first = np.where(escaped, _ESCAPE, steps).astype(np.uint8)
        parts = np.column_stack([first, raw[0::2], raw[1::2]])
        wanted = np.column_stack([np.ones(width, bool), escaped, escaped])
        coded = parts[wanted][1:]  # the first pixel has no marker
        # A tie is stored raw too: readers know a raw row by its length alone.
        if len(coded) >= len(raw):
            coded = raw
        out[used : used + 2] = len(coded) & 0xFF, len(coded) >> 8
        out[used + 2 : used + 2 + len(coded)] = coded
        used += 2 + len(coded)
    return used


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
    whole = 0x80 + 0x08 * (values < 0) + (sizes >> 8)
    first = np.where(full, whole, 0x40 * (steps < 0) + np.abs(steps))
    parts = np.column_stack([first, sizes & 0xFF])
    coded = parts[np.column_stack([np.ones(len(full), bool), full])]
    out[: len(coded)] = coded
    return len(coded)


def _markers(candidates: np.ndarray, payload: int) -> np.ndarray:
    """Locate the candidates that are not part of an earlier marker's payload."""
    places = np.flatnonzero(candidates)
    real = np.ones(len(places), bool)
    for i in (np.flatnonzero(np.diff(places) <= payload) + 1).tolist():
        real[i] = not any(
            real[j] and places[i] - places[j] <= payload
            for j in range(max(i - payload, 0), i)
        )
    return places[real]


def _accumulate(values: np.ndarray, markers: np.ndarray, payload: int) -> np.ndarray:
    """Drop the payload bytes, then sum the steps, starting anew at each marker."""
    values = np.delete(values, markers[:, None] + np.arange(1, payload + 1))
    starts = markers - payload * np.arange(len(markers))
    sums = np.cumsum(values)
    errors = values[starts] - sums[starts]
    return sums + np.repeat(errors, np.diff(starts, append=len(values)))
