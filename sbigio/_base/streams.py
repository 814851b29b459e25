"""What is behind a stream, and streams that are made from others."""

import bz2
import gzip
import io
import lzma
import os
import stat
import zipfile
from pathlib import Path
from typing import IO, Any

from sbigio._base.errors import FormatError
from sbigio._base.paths import identity

DECOMPRESSORS = (gzip.GzipFile, bz2.BZ2File, lzma.LZMAFile)


def is_open_file(file: Any) -> bool:
    """Say whether a stream reads a file of the system as it stands."""
    return isinstance(getattr(file, "raw", file), io.FileIO)


def path_behind(stream: Any, name: str) -> Path | None:
    """Return the path that a stream is named after, if it is open on that very file.

    A name alone proves nothing: that of an archive's member may be a local
    file's too, and a file may have been replaced since it was opened.
    """
    if not (is_open_file(stream) or isinstance(stream, DECOMPRESSORS)):
        return None
    try:
        status = os.fstat(stream.fileno())
    except (AttributeError, OSError):
        return None
    path = Path(name).absolute()
    is_that_file = identity(path) == (status.st_dev, status.st_ino)
    return path if is_that_file and stat.S_ISREG(status.st_mode) else None


def only_member(file: Any) -> IO[bytes]:
    """Open the one file in a zip archive."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [
                member
                for member in archive.infolist()
                if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
            ]
            if len(members) == 1:
                return archive.open(members[0])
    except (RuntimeError, ValueError, zipfile.BadZipFile) as error:
        raise FormatError(
            f"the zip archive cannot be opened ({error}); unpack it first"
        ) from None
    raise FormatError(f"the zip archive holds {len(members)} files; unpack it first")


class Resumed:
    """A stream whose first bytes were already taken, made whole again."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int) -> bytes:
        taken, self._start = self._start[:size], self._start[size:]
        if len(taken) == size:
            return taken
        return taken + (self._rest.read(size - len(taken)) or b"")

    read1 = read
