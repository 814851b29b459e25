"""The frames of a video as a stack to be combined, and the header of the result."""

import numpy as np
from astropy.io import fits

from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import parse_iso
from sbigio._header.meta import plain_keywords
from sbigio._image.reading import UnitLike, apply_overrides
from sbigio._stack.engine import combine_stack
from sbigio._stack.header import Headers
from sbigio._stack.recipe import Method, Recipe, Strip
from sbigio.ser import _exposure
from sbigio.ser._body import stored_shape, to_planar
from sbigio.ser._capture import Capture
from sbigio.ser._header import SIZE
from sbigio.ser._keywords import fits_header

#: Reading this many bytes that are not wanted is quicker than a read of its own.
_SKIPPABLE = 2**14


class VideoStack:
    """A `Stack` that reads straight from the file, with colours interleaved."""

    has_mask = False
    flags_dtype: np.dtype | None = None

    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        self.count = len(capture.select(None))
        self.dtype = capture.header.dtype
        self.size = capture.header.frame_bytes // self.dtype.itemsize

    def read(self, images: range, pixels: range) -> Strip:
        """Read the same samples of each of some frames."""
        source, stored = self._capture.source, self._capture.stored_dtype
        frame_bytes = self._capture.header.frame_bytes
        offsets = range(SIZE, SIZE + self.count * frame_bytes, frame_bytes)
        offsets = offsets[images.start : images.stop]
        if len(pixels) == self.size:
            values = source.array(offsets[0], (len(images), self.size), stored)
            # The C takes only the plain type, not one that spells out its byte order.
            return Strip(values.astype(self.dtype, copy=False).view(self.dtype.char))
        values = np.empty((len(images), len(pixels)), self.dtype.char)
        # Small frames are read many at a time, but never more than a part of the strip.
        step = min(values.nbytes // 4, 2**20) // frame_bytes
        if frame_bytes <= _SKIPPABLE and step > 1:
            for first in range(0, len(images), step):
                rows = values[first : first + step]
                frames = source.array(offsets[first], (len(rows), self.size), stored)
                rows[:] = frames[:, pixels.start : pixels.stop]
        else:
            skip = pixels.start * stored.itemsize
            for row, offset in zip(values, offsets, strict=True):
                row[:] = source.array(offset + skip, len(pixels), stored)
        return Strip(values)

    def to_image(self, flat: np.ndarray) -> np.ndarray:
        """Give samples in the file's order the shape of a frame."""
        header = self._capture.header
        one_frame = flat.reshape(stored_shape(header, 1, header.height))
        return to_planar(one_frame, header)[0]


def combine(
    capture: Capture,
    common: fits.Header,
    method: Method,
    mem_limit: float,
    precise: bool,
) -> tuple[np.ndarray, fits.Header]:
    """Return the combined frame and its header, given the frames' `common_header`."""
    recipe, stack = Recipe(method), VideoStack(capture)
    # float32 would round a sum above 2**24.
    dtype = np.float64 if precise or method == "sum" else np.float32
    frame = combine_stack(stack, recipe, dtype, mem_limit).data
    headers = Headers(common)
    headers.add(capture.source.name, common, stack.count)
    return frame, headers.finish(recipe)


def common_header(capture: Capture, header: Meta | None, unit: UnitLike) -> fits.Header:
    """Return what is true of every frame, dated from the first to the last."""
    meta = fits_header(capture.header, None, _common_keywords(capture, header))
    meta = apply_overrides(meta, header, unit)
    start = parse_iso(meta.get("DATE-OBS"))
    if not (start and start.has_clock):  # so nothing tells how far the others move
        for keyword in {"DATE-AVG", "DATE-END"} - plain_keywords(header or {}).keys():
            meta.remove(keyword, ignore_missing=True)
    return meta


def _common_keywords(capture: Capture, header: Meta | None) -> Keywords:
    keywords = capture.keywords
    exposure = plain_keywords(header or {}).get("EXPTIME", keywords.get("EXPTIME"))
    utc = capture.utc(range(capture.count))
    dates = _exposure.span_cards(utc, keywords | {"EXPTIME": exposure})
    return keywords | dates | {"DATE-OBS": dates["DATE-OBS"] or keywords["SERSTART"]}
