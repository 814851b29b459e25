"""What operating systems do differently: mapping, syncing, renaming and locking."""

import ctypes
import errno
import gc
import mmap
import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

#: What a file system answers if it cannot sync at all.
_NO_SYNC = (errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)
#: Windows' codes for a file that is open, locked or mapped.
_IN_USE = (5, 32, 33, 1224)
_LOCK_VIOLATION = 33
_SECONDS_BETWEEN_TRIES = (0, 0.05, 0.2, 0.5)
_FALLOC_FL_KEEP_SIZE = 1


def open_file(path: Path, mode: str) -> IO[bytes]:
    """Open a file without a buffer."""
    try:
        return path.open(mode, buffering=0)
    except PermissionError as error:
        if os.name != "nt":
            raise
        # Windows' C library gives one error for both causes.
        problem = (
            "The file is in use, or you have no permission for it; if another program "
            "has it open, close it there"
        )
        raise PermissionError(errno.EACCES, problem, error.filename) from error


def map_file(descriptor: int, offset: int, size: int) -> mmap.mmap:
    """Map a part of a file, so that no change reaches the file."""
    try:
        if sys.platform == "linux" and platform.machine() in ("x86_64", "aarch64"):
            # Without MAP_NORESERVE (in mmap from Python 3.13), Linux refuses a
            # copy-on-write map larger than memory.
            flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000)
            return mmap.mmap(descriptor, size, flags, offset=offset)
        return mmap.mmap(descriptor, size, access=mmap.ACCESS_COPY, offset=offset)
    except OSError:
        # A read-only map needs no memory set aside.
        return mmap.mmap(descriptor, size, access=mmap.ACCESS_READ, offset=offset)


def reserve(descriptor: int, offset: int, size: int) -> None:
    """Set disk space aside, which makes writing it quicker, where the system offers it.

    The file's length stays, and a failure is left for the writes to report.
    """
    if sys.platform == "linux":
        space = os.fstatvfs(descriptor)
        # On a file system without this, os.posix_fallocate would write every block.
        fallocate = getattr(ctypes.CDLL(None), "fallocate64", None)
        # The size may be from a damaged header, and other programs need room too.
        if fallocate and size < space.f_bavail * space.f_frsize // 2:
            extent = ctypes.c_int64(offset), ctypes.c_int64(size)
            fallocate(descriptor, _FALLOC_FL_KEEP_SIZE, *extent)


def sync(descriptor: int) -> None:
    """Wait until what was written to an open file is on the disk."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_path(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def drop_from_cache(descriptor: int) -> None:
    """Have a synced file read from the disk next time, where the system offers it."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def make_folder(folder: Path) -> None:
    """Make a folder and those above it, so that they outlast a power cut."""
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for made in missing:
        sync_path(made.parent)


def replace(new: Path, old: Path, name: str) -> None:
    """Rename a file over another, which Windows refuses while that is in use."""
    for _ in _tries():
        try:
            new.replace(old)
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        else:
            return
    raise _in_use(name)


def truncate(file: IO[bytes], size: int, name: str) -> None:
    """Shorten an open file, which Windows refuses while any of it is mapped."""
    for _ in _tries():
        with suppress(PermissionError):
            file.truncate(size)
            return
    raise _in_use(name)


def _tries() -> Iterator[None]:
    """Yield a few times, and give a file the chance to become free in between."""
    yield
    for pause in _SECONDS_BETWEEN_TRIES:
        # An array that nobody holds may still map it, or a virus scanner read it.
        gc.collect()
        time.sleep(pause)
        yield


def _in_use(name: str) -> PermissionError:
    return PermissionError(
        errno.EACCES,
        "The file is in use, and stays as it was. Close it wherever it is open (in "
        "Python, also delete arrays that are mapped from it), or choose another name",
        name,
    )


def discard(path: Path) -> None:
    """Remove a temporary file, if it is there and can be removed."""
    with suppress(OSError):
        try:
            path.unlink()
        except PermissionError:  # on Windows, an array may still map it
            gc.collect()
            path.unlink()


@contextmanager
def locked(file: IO[bytes], name: str) -> Iterator[None]:
    """Refuse other writers that ask for this lock. Readers are not kept out.

    The lock ends with the process, so a crash leaves none behind. On a file
    system that has no locks, every writer is let in.
    """
    if not _set_lock(file.fileno(), True):
        raise BlockingIOError(
            errno.EAGAIN,
            "The file is in use by another writer; close that one first, or choose "
            "another name",
            name,
        )
    try:
        yield
    finally:
        if not file.closed:
            _set_lock(file.fileno(), False)


if sys.platform == "win32":

    def _set_lock(descriptor: int, wanted: bool) -> bool:
        """Take or release the lock; return False if someone else has it."""
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        change = kernel.LockFile if wanted else kernel.UnlockFile
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        # A locked byte cannot be read, so it is the one at 2**62, past any data.
        done = change(handle, 0, 2**30, 1, 0)
        return bool(done) or ctypes.get_last_error() != _LOCK_VIOLATION

else:

    def _set_lock(descriptor: int, wanted: bool) -> bool:
        """Take or release the lock; return False if someone else has it."""
        operation = fcntl.LOCK_EX | fcntl.LOCK_NB if wanted else fcntl.LOCK_UN
        try:
            fcntl.flock(descriptor, operation)
        except OSError as error:
            # Linux's SMB client says EACCES of a lock that is held.
            return error.errno not in (errno.EAGAIN, errno.EACCES)
        return True
