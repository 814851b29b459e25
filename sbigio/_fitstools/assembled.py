"""A file that exists only as a list of parts, each read when it is needed."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any, NamedTuple

from sbigio._base.source import Source

_CHUNK = 2**20


class Part(NamedTuple):
    """A stretch of the assembled file."""

    size: int
    #: Takes an offset within it and a size, and may return fewer bytes.
    read: Callable[[int, int], bytes]


def constant(data: bytes) -> Part:
    """Return a part that is these bytes."""
    return Part(len(data), lambda offset, size: data[offset : offset + size])


def stored(source: Source, start: int, end: int) -> Part:
    """Return a part that is a stretch of another file."""

    def read(offset: int, size: int) -> bytes:
        return source.read(start + offset, min(size, _CHUNK))

    return Part(source.available(end) - start, read)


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


class Assembled(Source):
    """Parts as one file. It can be read while the file that they are from is open."""

    def __init__(self, name: str, parts: Iterable[Part]) -> None:
        self._parts = list(parts)
        super().__init__(self.stream())
        self.name = name

    def stream(self) -> Any:
        """Return a new stream of the bytes, which its user may close."""
        return _Stream(self._parts)
