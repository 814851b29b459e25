"""The two run-length codes for graphics.

Type A has a byte for each marked pixel, and one for up to 127 blank ones.
Type B has pairs of a value and a length less one.
"""

import numpy as np


def decode(data: np.ndarray, kind: str, size: int) -> tuple[np.ndarray, int]:
    """Return up to ``size`` pixels, and the number of bytes that they took."""
    if kind == "A":
        marked = data >= 0x80
        values = np.where(marked, data & 0x7F, 0)
        lengths = np.where(marked, 1, data)
        run_bytes = 1
    else:
        pairs = data[: len(data) // 2 * 2].reshape(-1, 2)
        values = pairs[:, 0]
        lengths = pairs[:, 1].astype(np.intp) + 1
        run_bytes = 2
    ends = np.cumsum(lengths, dtype=np.intp)
    runs = min(int(np.searchsorted(ends, size)) + 1, len(values))
    return np.repeat(values[:runs], lengths[:runs])[:size], runs * run_bytes


def encode(graphics: np.ndarray, kind: str) -> bytes:
    """Encode a 2-D uint8 array, whose top plane must be clear for type A."""
    pixels = graphics.reshape(-1)
    starts = np.concatenate([[True], pixels[1:] != pixels[:-1]])
    if kind == "A":
        starts |= pixels != 0
    else:
        # NOAA's reader carries a run over one row end only; its writer over none.
        starts[:: graphics.shape[1]] = True
    places = np.flatnonzero(starts)
    longest = 127 if kind == "A" else 256
    extra, last = np.divmod(np.diff(places, append=len(pixels)) - 1, longest)
    values = np.repeat(pixels[places], extra + 1)
    lengths = np.full(len(values), longest)
    lengths[np.cumsum(extra + 1) - 1] = last + 1
    if kind == "A":
        return np.where(values, values | 0x80, lengths).astype(np.uint8).tobytes()
    return np.column_stack([values, lengths - 1]).astype(np.uint8).tobytes()
