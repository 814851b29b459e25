"""A file that exists only as a list of parts, such as some frames of a FITS cube."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sbigio._base.source import Source
from sbigio._hdu.scan import BLOCK, RawHDU, header_bytes, is_image
from sbigio._header.cards import card_image, keyword_of, split_cards

_CHUNK = 2**20


class Part(NamedTuple):
    """A stretch of the assembled file."""

    size: int
    #: Takes an offset within it and a size, and may return fewer bytes.
    read: Callable[[int, int], bytes]
    #: Does as `Source.map` does, for a stretch of another file.
    map: Callable[[int, int], np.ndarray] | None = None


class Assembled(Source):
    """Parts as one file. It can be read while the file that they are from is open."""

    def __init__(self, name: str, parts: Iterable[Part]) -> None:
        self._parts = list(parts)
        super().__init__(self.stream())
        self.name = name

    def map(self, offset: int, size: int) -> np.ndarray:
        """Return bytes as an array, which is mapped if they are all of another file."""
        start = 0
        for part in self._parts:
            if part.map and start <= offset and offset + size <= start + part.size:
                return part.map(offset - start, size)
            start += part.size
        return super().map(offset, size)

    def stream(self) -> Any:
        """Return a new stream of the bytes, which its user may close."""
        return _Stream(self._parts)


def constant(data: bytes) -> Part:
    """Return a part that is these bytes."""
    return Part(len(data), lambda offset, size: data[offset : offset + size])


def stored(source: Source, start: int, end: int) -> Part:
    """Return a part that is a stretch of another file."""

    def read(offset: int, size: int) -> bytes:
        return source.read(start + offset, min(size, _CHUNK))

    def mapped(offset: int, size: int) -> np.ndarray:
        return source.map(start + offset, size)

    return Part(source.available(end) - start, read, mapped)


def edited_rows(part: Part, row_size: int, edit: Callable[[bytes], bytes]) -> Part:
    """Return a table whose rows are edited as they are read, and keep their size."""

    def read(offset: int, size: int) -> bytes:
        skip = offset % row_size
        rows = min(-(-(skip + size) // row_size), _CHUNK // row_size)
        return edit(part.read(offset - skip, rows * row_size))[skip : skip + size]

    return Part(part.size, read)


def can_take_part(hdus: list[RawHDU]) -> bool:
    """Say whether all arrays are stored plainly, and not as tiles or as one value."""
    return not any(hdu.is_compressed or "PIXVALUE" in hdu.text for hdu in hdus)


def with_frames(
    source: Source, hdus: list[RawHDU], shape: tuple[int, ...], frames: range
) -> Assembled:
    """Return a file with only these frames of each array that has this shape."""
    return Assembled(source.name, _parts(source, hdus, shape, frames))


class _Stream(io.RawIOBase):
    """Reads parts as one file."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._starts = [0, *accumulate(part.size for part in parts)]
        self._place = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_CUR: self._place, os.SEEK_END: self._starts[-1]}
        self._place = origins.get(whence, 0) + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view) and self._place < self._starts[-1]:
            number = bisect_right(self._starts, self._place) - 1
            part, offset = self._parts[number], self._place - self._starts[number]
            data = part.read(offset, min(len(view) - done, part.size - offset))
            if not data:
                break
            view[done : done + len(data)] = data
            done += len(data)
            self._place += len(data)
        return done


def _parts(
    source: Source, hdus: list[RawHDU], shape: tuple[int, ...], frames: range
) -> Iterator[Part]:
    for hdu in hdus:
        if not is_image(hdu.text) or hdu.shape != shape:
            yield stored(source, hdu.start, hdu.end)
            continue
        keyword = f"NAXIS{len(shape)}"
        text = "".join(
            card_image(keyword, len(frames)) if keyword_of(card) == keyword else card
            for card in split_cards(hdu.text)
        )
        frame_bytes = hdu.size // shape[0]
        start = hdu.data_start + frames.start * frame_bytes
        size = len(frames) * frame_bytes
        yield constant(header_bytes(text))
        yield stored(source, start, start + size)
        yield constant(bytes(-size % BLOCK))
