"""Copy a block of frames between SER's order of colours and bytes, and FITS's."""

import numpy as np

from sbigio import _codecs
from sbigio.ser._header import Header


def split_colors(stored: np.ndarray, header: Header) -> np.ndarray:
    """Copy frames of (rows, columns, 3) to contiguous planes, red first."""
    count, height, width, _ = stored.shape
    planes = np.empty((count, 3, height, width), stored.dtype)
    _codecs.active.split_colors(
        _plain(stored).reshape(count, -1, 3),
        _plain(planes).reshape(count, 3, -1),
        header.color == "BGR",
    )
    return planes


def join_colors(planes: np.ndarray, header: Header) -> np.ndarray:
    """Undo `split_colors`."""
    count, _, height, width = planes.shape
    stored = np.empty((count, height, width, 3), planes.dtype)
    _codecs.active.join_colors(
        _plain(planes).reshape(count, 3, -1),
        _plain(stored).reshape(count, -1, 3),
        header.color == "BGR",
    )
    return stored


def flip_top_bit(words: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Add or subtract FITS's BZERO of 32768, and return ``out`` with the result.

    Both arrays are of 16 bits, in either byte order. ``out`` is contiguous.
    """
    flip = 0x8000 if out.dtype.isnative else 0x0080
    source, target = _plain(words).reshape(1, -1), _plain(out).reshape(1, -1)
    if words.dtype == out.dtype:
        np.bitwise_xor(source, flip, out=target)
    else:
        _codecs.active.swap_bytes(source, target, flip)
    return out


def _plain(samples: np.ndarray) -> np.ndarray:
    """Return the same bytes as the codecs take them: in one piece, and of no order."""
    if not (samples.flags.c_contiguous and samples.flags.aligned):
        samples = samples.copy()
    return samples.view(samples.dtype.char)
