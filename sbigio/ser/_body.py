"""How pixels are laid out in a SER file, and how to get from there to planes."""

from collections.abc import Iterator

import numpy as np

from sbigio import _codecs
from sbigio._base.pixels import to_integers
from sbigio.ser._byteorder import ByteOrder, stored_dtype
from sbigio.ser._header import Header

#: How many bytes are handled at a time when a video is streamed.
BLOCK = 2**20


def stored_shape(header: Header, frames: int, rows: int) -> tuple[int, ...]:
    """Return the shape of some frames in the file, where colour is interleaved."""
    if header.planes == 1:
        return frames, rows, header.width
    return frames, rows, header.width, 3


def to_planar(stored: np.ndarray, header: Header) -> np.ndarray:
    """View frames from the file with colour as planes, red first."""
    if header.planes == 1:
        return stored
    return np.moveaxis(stored[..., ::-1] if header.color == "BGR" else stored, -1, -3)


def blocks(header: Header, count: int) -> Iterator[tuple[slice, slice]]:
    """Divide a video into (frames, rows) of about a BLOCK each, in file order."""
    if header.frame_bytes <= 2 * BLOCK:  # quicker whole than in two bands
        step = max(BLOCK // header.frame_bytes, 1)
        rows = slice(0, header.height)
        return ((slice(i, min(i + step, count)), rows) for i in range(0, count, step))
    step = max(BLOCK * header.height // header.frame_bytes, 1)
    bands = [
        slice(y, min(y + step, header.height)) for y in range(0, header.height, step)
    ]
    return ((slice(i, i + 1), rows) for i in range(count) for rows in bands)


def encode(
    frames: np.ndarray, header: Header, byteorder: ByteOrder, *, lossy: bool
) -> np.ndarray:
    """Return planar frames as the bytes of the file."""
    pixels = to_integers(frames, header.dtype, lossy=lossy)
    stored = pixels.astype(stored_dtype(header, byteorder), copy=False)
    if header.planes > 1:
        stored = join_colors(stored, header)
    return stored.reshape(-1).view("u1")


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
