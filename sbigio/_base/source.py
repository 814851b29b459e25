"""Paths and streams, plain or compressed, behind one way to read."""

import bz2
import errno
import gzip
import io
import lzma
import mmap
import os
import re
import stat
import sys
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from astropy.utils.data import get_readable_fileobj

from sbigio._base import disk
from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, in_python, naming_file, warn_damage
from sbigio._base.paths import PathLike as PathLike
from sbigio._base.paths import as_path, identity, is_url

_DECOMPRESSORS = (gzip.GzipFile, bz2.BZ2File, lzma.LZMAFile)


FileLike: TypeAlias = PathLike | IO[bytes]

#: Suffix: (signature, module). The signatures are as long as they can be, because
#: some formats start with pixels, which can spell anything.
COMPRESSIONS: dict[str, tuple[re.Pattern[bytes], Any]] = {
    ".gz": (re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"), gzip),
    ".bz2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), bz2),
    ".xz": (re.compile(rb"\xfd7zXZ\x00"), lzma),
}
_SIGNATURE_SIZE = 10
_ZIP_SIGNATURE = b"PK\x03\x04"
_DAMAGED_DATA = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

#: Not sys.maxsize, which is 2 GiB on 32-bit Python, where files can be larger.
_LARGEST_FILE = 2**63 - 1
_CHUNK = 2**20
_SPOOL_IN_MEMORY = 2**24


def plain_name(path: PathLike) -> Path:
    """Return a path without its compression suffix."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


def name_of(file: FileLike) -> str:
    """Return what to call a path or a stream in messages."""
    # A stream from open_target goes by the name that its file will get.
    for name in (file, getattr(file, "final_name", None), getattr(file, "name", None)):
        if isinstance(name, str | os.PathLike) and name:
            return os.fspath(name)
    return f"<{type(file).__name__}>"


def can_seek(file: Any) -> bool:
    """Say whether something is a stream that can seek."""
    try:
        return bool(file.seekable())
    except AttributeError:  # also from within a member of a streamed tar file
        return False


class Source:
    """Random access to the decompressed bytes of a file, from any thread.

    What cannot be read at random (a pipe, or compressed data) is copied to a
    temporary file, but only as far as it is asked for. A caller's stream is
    read from its start, as astropy does, and left open.
    """

    def __init__(self, file: FileLike) -> None:
        self.name = name_of(file)
        #: Where the same bytes can be opened again, if that is certain.
        self.path: Path | None = None
        #: Whether a damaged compressed stream ends early, with a warning.
        self.salvage = False
        self._lock = threading.Lock()
        self._pending: Any = None
        self._damage: str | None = None
        self._spooled = False
        with ExitStack() as stack:
            if is_url(file):
                # As astropy does when no format is given, and with its settings.
                fetched = get_readable_fileobj(file, encoding="binary")
                self._attach(stack.enter_context(fetched), stack)
            elif isinstance(file, str | os.PathLike):
                self.path = as_path(file).absolute()
                if self.path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "Is a folder", self.name)
                self._attach(
                    stack.enter_context(disk.open_file(self.path, "rb")), stack
                )
            elif hasattr(file, "read") and not isinstance(file, io.TextIOBase):
                self.path = _path_behind(file, self.name)
                self._attach(file, stack)
            else:
                raise TypeError(
                    "expected a path or a file opened in binary mode, not "
                    f"{type(file).__name__}"
                )
            self.close = stack.pop_all().close
        #: The path beside which to look for its settings file.
        self.home = self.path

    def _attach(self, file: Any, stack: ExitStack) -> None:
        seekable = can_seek(file)
        if seekable:
            file.seek(0)
        start = b""
        if not isinstance(file, _DECOMPRESSORS):
            while more := file.read(_SIGNATURE_SIZE - len(start)):
                start += more
            found = [m for mark, m in COMPRESSIONS.values() if mark.match(start)]
            if found:
                file = stack.enter_context(found[0].open(_Resumed(start, file), "rb"))
            elif not (seekable and hasattr(file, "readinto")):
                file = _Resumed(start, file)
            elif start.startswith(_ZIP_SIGNATURE) and zipfile.is_zipfile(file):
                with naming_file(self.name):
                    file = stack.enter_context(_only_member(file))
            else:
                self._file, self._size = file, file.seek(0, os.SEEK_END)
                return
        spool = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY)  # noqa: SIM115
        self._file, self._size = stack.enter_context(spool), 0
        self._pending, self._spooled = file, True

    @property
    def is_plain_file(self) -> bool:
        """Whether the bytes are those of a file on disk, as they stand."""
        return _is_open_file(self._file)

    @property
    def size(self) -> int:
        """The number of bytes, which may take decompressing them all."""
        return self.available(_LARGEST_FILE)

    def available(self, wanted: int) -> int:
        """Count how many of the first ``wanted`` bytes there are."""
        with self._lock:
            while self._pending and self._size < wanted:
                self._spool(min(max(wanted - self._size, 4096), _CHUNK))
            if self._damage and self._size < wanted:
                if not self.salvage:
                    raise FormatError(f"{self._damage}; get a fresh copy of the file")
                warn_damage(f"{self._damage}; what comes before is used")
                self._damage = None
            return min(self._size, wanted)

    def _spool(self, size: int) -> None:
        check_limit("max_decompressed_bytes", self._size, "the size of the data")
        try:
            # read1 hands over what came before any damage; read would drop it.
            chunk = self._pending.read1(size)
        except _DAMAGED_DATA as error:
            if getattr(error, "errno", None):
                raise
            chunk = b""
            self._damage = (
                f"the compressed data are cut or damaged after {self._size} bytes "
                f"({error})"
            )
        if not chunk:
            self._pending = None
        self._file.seek(self._size)
        self._size += self._file.write(chunk)

    def readinto(self, offset: int, out: np.ndarray) -> int:
        """Fill a contiguous array, as far as the file goes; count the bytes."""
        size = out.nbytes
        if self._spooled or offset + size > self._size:
            size = self.available(offset + size) - offset
        if size <= 0:
            return 0
        view, done = out.data.cast("B"), 0
        with self._lock:
            self._file.seek(offset)
            while done < size and (count := self._file.readinto(view[done:])):
                done += count
        return done

    def read(self, offset: int, size: int) -> bytes:
        """Return up to ``size`` bytes."""
        out = np.empty(max(self.available(offset + size) - offset, 0), np.uint8)
        return out[: self.readinto(offset, out)].tobytes()

    def array(self, offset: int, shape: Any, dtype: Any = np.uint8) -> np.ndarray:
        """Read a new array that the file is known to hold."""
        out = np.empty(shape, dtype)
        if self.readinto(offset, out) < out.nbytes:
            with naming_file(self.name):
                raise FormatError("the file became shorter while it was being read")
        return out

    def arrays(
        self, offsets: range, shape: Any, dtype: np.dtype
    ) -> Iterator[np.ndarray]:
        """Do as `array` does at many offsets, with next to no time between reads."""
        if not (self.is_plain_file and hasattr(os, "preadv")):
            yield from (self.array(offset, shape, dtype) for offset in offsets)
            return
        for offset in offsets:
            out: Any = np.empty(shape, dtype)  # a buffer, though not to mypy
            whole = os.preadv(self._file.fileno(), [out], offset) == out.nbytes
            yield out if whole else self.array(offset, shape, dtype)

    def map(self, offset: int, size: int) -> np.ndarray:
        """Return bytes as an array that outlives the source, mapped if possible.

        Changing the array never changes the file.
        """
        skip = offset % mmap.ALLOCATIONGRANULARITY
        if size + skip > sys.maxsize:
            raise self._too_large(size)
        if size and (self.is_plain_file or self._spooled):
            # A map fails for want of addresses, or on a file system that has none.
            with self._lock, suppress(OSError):
                self._file.flush()
                mapping = disk.map_file(self._file.fileno(), offset - skip, size + skip)
                return np.frombuffer(mapping, np.uint8, offset=skip)
        try:
            return self.array(offset, size)
        except MemoryError:
            raise self._too_large(size) from None

    def _too_large(self, size: int) -> MemoryError:
        advice = in_python(
            "take a few frames with frame=, or one at a time with sbigio.ser.open()"
        )
        error: Any = MemoryError(
            f"{self.name}: {size:,} bytes of frames are too many to map into this "
            f"Python's memory; {advice}"
        )
        error.filename = self.name  # so that the name is not put before it again
        return error


Readable: TypeAlias = FileLike | Source


@contextmanager
def open_source(file: Readable, salvage: bool = False) -> Iterator[Source]:
    """Open a file, unless it is a Source already, and name it in messages."""
    with ExitStack() as stack:
        if not isinstance(file, Source):
            file = Source(file)
            stack.callback(file.close)
        file.salvage |= salvage
        with naming_file(file.name):
            if not file.available(1):
                raise FormatError("the file is empty")
            yield file


@contextmanager
def position_kept(file: Any) -> Iterator[None]:
    """Put a stream that can seek back where it was; ignore anything else."""
    place = file.tell() if can_seek(file) else None
    try:
        yield
    finally:
        if place is not None:
            file.seek(place)


def _is_open_file(file: Any) -> bool:
    """Say whether a stream reads a file of the system as it stands."""
    return isinstance(getattr(file, "raw", file), io.FileIO)


def _path_behind(stream: Any, name: str) -> Path | None:
    """Return the path that a stream is named after, if it is open on that very file.

    A name alone proves nothing: that of an archive's member may be a local
    file's too, and a file may have been replaced since it was opened.
    """
    if not (_is_open_file(stream) or isinstance(stream, _DECOMPRESSORS)):
        return None
    try:
        status = os.fstat(stream.fileno())
    except (AttributeError, OSError):
        return None
    path = Path(name).absolute()
    is_that_file = identity(path) == (status.st_dev, status.st_ino)
    return path if is_that_file and stat.S_ISREG(status.st_mode) else None


def _only_member(file: Any) -> IO[bytes]:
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


class _Resumed:
    """A stream whose first bytes were already taken, made whole again."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int) -> bytes:
        taken, self._start = self._start[:size], self._start[size:]
        if len(taken) == size:
            return taken
        return taken + (self._rest.read(size - len(taken)) or b"")

    read1 = read
