"""An image as the frames of a video, read a part at a time."""

import math
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import read_stored_bytes
from sbigio._base.errors import FormatError
from sbigio._base.text import to_number
from sbigio._image.writing import Image
from sbigio.ser._samples import flip_top_bit

#: By BITPIX and BZERO, how FITS stores the two types that SER has.
_UNSIGNED: dict[tuple[int, int], np.dtype] = {
    (8, 0): np.dtype("u1"),
    (16, 32768): np.dtype(">u2"),
}


class Cube:
    """An image as top-down frames."""

    def __init__(self, image: Image, frame_axes: int) -> None:
        self._image = image
        self._bottom_up = image.bottom_up
        shape = image.data.shape
        self._is_single = len(shape) <= frame_axes
        self.count = 1 if self._is_single else shape[0]
        self.frame_shape = shape if self._is_single else shape[1:]
        self._stored_type = _unsigned_type(image.unread_hdu)

    def read(self, frames: slice, rows: slice) -> np.ndarray:
        """Return whole frames, or some rows of one frame."""
        height = self.frame_shape[-2]
        if self._bottom_up:
            rows = slice(height - rows.stop, height - rows.start)
        if self._stored_type is None:
            block = self._index(frames, rows)
        else:
            block = self._read_from_file(frames, rows, self._stored_type)
        return block[..., ::-1, :] if self._bottom_up else block

    def _index(self, frames: slice, rows: slice) -> np.ndarray:
        data = self._image.data
        # The fewer indices, the quicker an HDU's section.
        within = (slice(None),) * (len(self.frame_shape) - 2) + (rows,)
        if self._is_single:
            return data[within][None]
        if rows.stop - rows.start == self.frame_shape[-2]:
            return data[frames]
        return data[frames.start, *within][None]

    def _read_from_file(self, frames: slice, rows: slice, stored: np.dtype) -> Any:
        """Do as `_index` does, but without astropy's scaling in 64 bits."""
        *colors, height, width = self.frame_shape
        planes = math.prod(colors)
        shape = (frames.stop - frames.start, *colors, rows.stop - rows.start, width)
        start = (frames.start * planes * height + rows.start) * width
        block = np.empty(shape, stored.newbyteorder("="))
        in_one_piece = planes == 1 or shape[-2] == height
        for plane, part in enumerate(block.reshape(1 if in_one_piece else planes, -1)):
            place = start + plane * height * width
            pixels = self._stored_pixels(place, len(part), stored)
            if stored.itemsize == 2:
                flip_top_bit(pixels, part)
            else:
                part[:] = pixels
        return block

    def _stored_pixels(self, start: int, count: int, stored: np.dtype) -> np.ndarray:
        hdu, size = self._image.unread_hdu, count * stored.itemsize
        raw = read_stored_bytes(hdu, start * stored.itemsize, size)
        if len(raw) < size:
            raise FormatError(
                "the FITS file ends before its last frame; get a fresh copy"
            )
        return np.frombuffer(raw, stored)

    def fits_a_byte(self) -> bool:
        """Say whether the data are 8-bit, or came from such and still could be."""
        data = self._image.data
        depth = to_number(self._image.keywords.get("SERDEPTH"))
        # From a pixel, because an HDU's section has no dtype in astropy 6.1.
        if data[(slice(0, 1),) * len(data.shape)].dtype in (np.uint8, np.bool_):
            return True
        was_byte = depth is not None and depth <= 8 and all(data.shape)
        return was_byte and not any((data[i] > 255).any() for i in range(data.shape[0]))


def _unsigned_type(hdu: Any) -> np.dtype | None:
    """Return how a file holds an HDU's pixels, if they are plain uint8 or uint16."""
    if hdu is None or isinstance(hdu, fits.CompImageHDU):
        return None
    header = hdu.header
    if header.get("BSCALE", 1) != 1 or "BLANK" in header:
        return None
    return _UNSIGNED.get((header["BITPIX"], header.get("BZERO", 0)))
