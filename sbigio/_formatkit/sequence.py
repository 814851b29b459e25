"""The base of the classes that give the images of an open file one by one."""

import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from astropy.nddata import CCDData

from sbigio._base.source import Source


class FileSequence(Sequence[CCDData]):
    """A sequence of CCDData that keeps its file open until it is closed or dropped."""

    def __init__(self, source: Source, close: Callable[[], object]) -> None:
        self._name, self._path = source.name, source.path
        self._close = weakref.finalize(self, close)

    def close(self) -> None:
        """Close the file. Images that were taken from it stay valid."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if not self._close.alive:
            raise ValueError(f"{self._name} has been closed")

    def _path_for_pickle(self) -> Path:
        """Return the path by which another process can open the file."""
        if self._path is None:
            raise TypeError(
                f"{type(self).__name__} from a stream cannot be pickled; give a path"
            )
        return self._path
