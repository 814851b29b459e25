"""Notice that the frames being joined are all of one video, and give that back."""

from array import array
from typing import IO

import numpy as np

from sbigio._base.errors import collect_warnings
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, native_parts
from sbigio.ser import _byteorder, _stamps, _times
from sbigio.ser._header import SIZE, Header, parse, patch
from sbigio.ser._keywords import from_keywords

_HEAD = f"{PREFIX}HEAD"


class Original:
    """The video that a first frame is from, as long as the next frames are its own.

    A joined video has a plain header, and stamps in UTC. Only one that turns out to
    be the whole original gets the header, byte order and stamps that this had.
    """

    def __init__(self, keywords: Keywords, spec_flag: bool | None) -> None:
        self._keywords = keywords
        self._spec_flag = spec_flag
        self._native = native_parts(keywords, "ser", parse)
        self._is_intact = bool(self._native) and keywords.get("SERFRAME") == 0
        self._stamps = array("q")
        #: The frames in which a reader will look for the byte order, little-endian.
        self._sampled: dict[int, np.ndarray] = {}
        is_big = keywords.get("SERORDER") == "big" and spec_flag is None
        self.is_big_endian = self._is_intact and is_big

    def add(self, meta: Meta, encoded: np.ndarray, *, order_is_evident: bool) -> None:
        """Follow a frame. Readers sample no more once one has shown the byte order."""
        index = len(self._stamps)
        is_next = meta.get("SERFRAME") == index
        self._is_intact &= is_next and meta.get(_HEAD) == self._keywords.get(_HEAD)
        if not self._is_intact:
            return
        stored = _stamps.stamps_in(meta.get(_stamps.TIME))
        self._stamps.append(_times.first_known(stored))
        is_last = index + 1 == self._keywords.get("SERCOUNT")
        if not order_is_evident and (_byteorder.is_sampled(index) or is_last):
            self._sampled[index] = encoded.copy()

    def is_whole(self, utc: np.ndarray) -> bool:
        """Say whether every frame has come, and still has its time."""
        if not self._is_intact or len(utc) != self._keywords.get("SERCOUNT"):
            return False
        shift = _stamps.stamp_shift(self._keywords)
        expected = _times.to_utc(np.array(self._stamps), shift)
        if utc[0] and not expected[0]:  # without a stamp, it has the capture's date
            expected[0] = _times.from_moment(parse_iso(self._keywords.get("SERSTART")))
        return np.array_equal(utc, expected)

    def finish(self, file: IO[bytes], plain: Header) -> None:
        """Make the original of a file that has little-endian frames, and no header."""
        if self.is_big_endian and plain.depth > 8:
            _swap_bytes(file, plain)
        stamps = np.array(self._stamps, "<i8")
        if stamps.any() or self._keywords.get("SERSTAMP"):
            file.write(stamps.tobytes())
        file.seek(0)
        file.write(self._header(plain, stamps))

    def _header(self, plain: Header, stamps: np.ndarray) -> bytes:
        layout = plain.frame_shape, plain.color, plain.depth
        with collect_warnings():  # the plain header has given them
            raw, order = from_keywords(
                self._keywords, self._native, *layout, spec_flag=self._spec_flag
            )
        raw = patch(raw, frame_count=len(stamps))
        if raw != self._native["head"]:
            shift = _stamps.stamp_shift(self._keywords)
            raw = _times.with_start_matching_stamps(raw, stamps, shift)
        elif "told" in self._native and order == self._keywords.get("SERORDER"):
            return raw  # its pixels never showed their order

        def sample(frame: int, rows: slice) -> np.ndarray:
            encoded = self._sampled.get(frame, self._sampled[0])
            pixels = encoded.reshape(plain.height, -1)[rows].view("<u2")
            return (pixels.byteswap() if order == "big" else pixels).view(np.uint8)

        if plain.depth <= 8:
            return raw
        return _byteorder.with_order_mark(raw, order, len(stamps), sample)


def _swap_bytes(file: IO[bytes], header: Header) -> None:
    for frame in range(header.frame_count):
        offset = SIZE + frame * header.frame_bytes
        file.seek(offset)
        pixels = np.frombuffer(file.read(header.frame_bytes), np.uint16)
        file.seek(offset)
        file.write(pixels.byteswap().data)
