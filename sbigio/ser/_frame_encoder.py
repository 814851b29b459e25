"""A video that is made one frame at a time."""

from array import array
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sbigio._base.errors import FormatError
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import start_of_exposure
from sbigio._header.meta import plain_keywords
from sbigio._image.writing import IMAGE_HDUS, Image, as_image
from sbigio.ser import _byteorder, _exposure, _times
from sbigio.ser._from_keywords import (
    OF_COLOR,
    bayer_pattern,
    choose_color,
    choose_depth,
    encode,
    from_keywords,
)
from sbigio.ser._header import COLORS, SIZE, parse, patch
from sbigio.ser._slicing import OF_FRAMES


class FrameEncoder:
    """Turns frames into bytes, and keeps the header true for those so far."""

    def __init__(
        self,
        header: Meta | None,
        color: str | None,
        depth: int | None,
        *,
        spec_flag: bool | None,
        lossy: bool,
    ) -> None:
        self._keywords = plain_keywords(header or {})
        self._color = color
        self._depth = depth
        self._spec_flag = spec_flag
        self._lossy = lossy
        self.raw = b""
        self.byteorder = "little"
        self.shift = 0
        self.stamps = array("q")
        self._order_is_evident = False

    def prepare(self, frame: Any, time: Any) -> tuple[np.ndarray, int]:
        """Return a frame's bytes and its stamp, or refuse it."""
        if isinstance(frame, (NDData, fits.HDUList, *IMAGE_HDUS)):
            image = as_image(frame).standardized()
        else:
            image = Image(np.asarray(frame), {}, mask=np.ma.getmask(frame))
        given_otherwise = [key for key in self._keywords if key in OF_COLOR]
        if time is not None:
            given_otherwise += OF_FRAMES
        if self._color is not None:
            given_otherwise += OF_COLOR
        image.warn_dropped("SER", "FRAMES", given=given_otherwise)
        if time is None:
            ticks = _stamp_of(image.keywords)
        else:
            given = _times.to_ticks(time)
            if len(given) > 1:
                raise FormatError(f"a frame takes one time, not {len(given)}")
            ticks = _times.first_known(given)
        raw = self.raw or self._first_header(image, ticks)
        header = parse(raw)
        if image.data.shape != header.frame_shape:
            raise FormatError(
                f"frame {len(self.stamps)} has the shape {image.data.shape}, but the "
                f"video's frames have {header.frame_shape}"
            )
        color = self._color or bayer_pattern(image.keywords | self._keywords)
        if color in COLORS.values() and color != header.color:
            raise FormatError(f"this frame is {color}, but the video is {header.color}")
        data = image.data[..., ::-1, :] if image.bottom_up else image.data
        encoded = encode(data[None], header, self.byteorder, lossy=self._lossy)
        self.raw = raw
        stamp = ticks + self.shift if ticks else 0
        return encoded, stamp

    def _first_header(self, image: Image, ticks: int) -> bytes:
        keywords = image.keywords | self._keywords
        shape = image.data.shape
        # Three planes are colour, unless they are known to be frames of a video.
        planar = len(shape) == 3 and "SERCOLOR" not in keywords
        color = choose_color(keywords, (1, *shape) if planar else shape, self._color)
        was_byte = keywords.get("SERDEPTH") in range(1, 9) and image.data.max() <= 255
        one_byte = image.data.dtype == np.uint8 or was_byte
        depth = choose_depth(keywords, self._depth, one_byte=one_byte)
        raw, _ = from_keywords(
            keywords, {}, shape, color, depth, spec_flag=self._spec_flag
        )
        return _times.with_start(raw, ticks or _stamp_of(keywords))

    def add(self, encoded: np.ndarray, stamp: int) -> None:
        """Count a frame that has been written."""
        index = len(self.stamps)
        header = parse(self.raw)
        self.stamps.append(stamp)
        self.raw = patch(self.raw, frame_count=index + 1)
        if header.depth <= 8 or self._order_is_evident:
            return
        # Any frame may be the last, which readers sample, until an earlier one decides.
        rows = encoded.reshape(header.height, -1)
        self.raw = _byteorder.with_order_mark(
            self.raw, self.byteorder, 1, lambda _, band: rows[band]
        )
        if _byteorder.is_sampled(index):
            order = _byteorder.order_of_frame(header, lambda band: rows[band])
            self._order_is_evident = order is not None

    def finish(self, file: IO[bytes]) -> None:
        """Write the trailer after the last whole frame, then the header."""
        stamps = np.array(self.stamps, "<i8")
        self.raw = _times.with_start_matching_stamps(self.raw, stamps, self.shift)
        file.seek(SIZE + len(stamps) * parse(self.raw).frame_bytes)
        file.truncate()
        if stamps.any():
            write_all(file, stamps.tobytes())
        file.seek(0)
        write_all(file, self.raw)


def _stamp_of(keywords: Keywords) -> int:
    """Return the stamp that gives a header's DATE-OBS; 0 if it has none."""
    start = _times.from_moment(start_of_exposure(keywords))
    return start + _exposure.stamp_delay(keywords) if start else 0


def write_all(file: IO[bytes], data: Any) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
