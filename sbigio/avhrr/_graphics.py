"""The graphics planes, and their two run-length codes.

Type A has a byte for each marked pixel, and one for up to 127 blank ones.
Type B has pairs of a value and a length less one.
"""

from typing import NamedTuple

import numpy as np

from sbigio._image.writing import Image


def graphics_of(image: Image) -> np.ndarray | None:
    """Return an image's graphics planes, in whichever form they came."""
    found = (image.flags, image.extension("GRAPHICS"), image.extension("FLAGS"))
    return next((array for array in found if array is not None), None)


class Decoded(NamedTuple):
    """What a stream of runs gives."""

    #: As many as the image has, unless the runs end sooner.
    pixels: np.ndarray
    #: The number of bytes that they took.
    used: int
    #: Whether the runs add up to the image as they do in an intact file.
    adds_up: bool


def decode(data: np.ndarray, kind: str, shape: tuple[int, int]) -> Decoded:
    """Decode the runs at the start of ``data``."""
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
    size = shape[0] * shape[1]
    ends = np.cumsum(lengths, dtype=np.intp)
    runs = min(int(np.searchsorted(ends, size)) + 1, len(values))
    pixels = np.repeat(values[:runs], lengths[:runs])[:size]
    used = runs * run_bytes
    if pixels.size < size:
        return Decoded(pixels, used, adds_up=False)
    run_rows, rest = data[:used].reshape(runs, -1), data[used:]
    return Decoded(pixels, used, _adds_up(run_rows, rest, ends[:runs], shape))


def _adds_up(
    runs: np.ndarray, rest: np.ndarray, ends: np.ndarray, shape: tuple[int, int]
) -> bool:
    """Say whether runs that cover the image are its own, given the bytes after them.

    ``runs`` has a row of bytes for each run, and ``ends`` the pixel where it ends.
    The graphics start where the pixels end. So if those have gained bytes, their
    last ones are taken for runs, and true runs are left over. If they have lost
    some, the first runs are taken for pixels, and any padding for the last runs.
    """
    rows, columns = shape
    excess = ends[-1] - rows * columns
    if not rest.size and not excess:
        return True
    is_padded = rest.size > 0 and bool((rest == rest[0]).all())

    def could_be_padding(last_runs: np.ndarray) -> bool:
        return is_padded and bool((last_runs == rest[0]).all())

    row_ends = columns * np.arange(1, rows + 1)
    if np.isin(row_ends, ends).all():
        # The runs end with each row, as NOAA's do and chance bytes would not. But
        # padding can fill whole rows, and no writer splits a run needlessly.
        return columns == 1 or len(runs) == 1 or not could_be_padding(runs[-2:])
    has_runs_left_over = rest.size > 0 and not is_padded
    if has_runs_left_over or could_be_padding(runs[-1:]):
        return False
    # NOAA's library allows a last run that is too long. It is no accident, though,
    # if it is too long by just as much as the first runs hold.
    return not excess or excess not in ends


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
