"""Safe writing: a file appears whole, or not at all."""

import errno
import io
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from sbigio._base.errors import naming_file, way_out
from sbigio._base.extras import progress_bar
from sbigio._base.source import COMPRESSIONS, FileLike, PathLike, name_of


@contextmanager
def open_target(target: FileLike, overwrite: bool) -> Iterator[IO[bytes]]:
    """Give a stream to write from start to end, and name it in messages.

    A path is written beside its place, compressed if its suffix says so, and
    renamed when the block ends well. A caller's stream is left open.
    """
    with naming_file(name_of(target)):
        if isinstance(target, str | os.PathLike):
            compression = COMPRESSIONS.get(Path(target).suffix.lower())
            with _replacing(target, overwrite) as file:
                if compression:
                    with compression[1].open(_Nameless(file), "wb") as compressed:
                        yield compressed
                else:
                    yield file
        elif hasattr(target, "write") and not isinstance(target, io.TextIOBase):
            yield target
        else:
            raise TypeError(
                "expected a path or a file opened in binary mode, not "
                f"{type(target).__name__}"
            )


def write_blocks(
    file: IO[bytes], blocks: Iterable[np.ndarray], size: int, progress: bool
) -> None:
    """Write contiguous arrays of ``size`` bytes in all."""
    with progress_bar(progress, total=size, unit="B", unit_scale=True) as bar:
        for block in blocks:
            file.write(block.reshape(-1).view(np.uint8).data)
            bar.update(block.nbytes)


class _Nameless:
    """Keeps gzip from recording the name of the temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.write, self.flush = file.write, file.flush


def check_target(target: PathLike, overwrite: bool) -> Path:
    """Return the file that writing would replace, if it may be written."""
    name = os.fspath(target)
    path = Path(os.path.realpath(Path(target).expanduser()))
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Is a folder; give a file name", name)
    if path.exists():
        if not overwrite:
            raise _exists(name)
        # A rename would go through, but the owner has asked that nothing should.
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "The file is read-only", name)
    return path


def _exists(name: str) -> FileExistsError:
    option = way_out("overwrite=True", "--overwrite")
    return FileExistsError(
        f"File {name} already exists. If you mean to replace it, use {option}."
    )


@contextmanager
def _replacing(target: PathLike, overwrite: bool) -> Iterator[IO[bytes]]:
    name, path = os.fspath(target), check_target(target, overwrite)
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        # A device or a pipe must not be replaced by a file.
        with path.open("wb") as file:
            yield file
        return
    temporary = path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.part")
    try:
        with open(temporary, "wb", opener=_create) as file:
            if old:
                _inherit(temporary, old)
            yield file
            if old:
                # Otherwise a power cut could take both the old and the new data.
                file.flush()
                os.fsync(file.fileno())
        if overwrite:
            temporary.replace(path)
        else:
            _publish(temporary, path, name)
    except OSError as error:
        if error.errno and error.filename in (None, os.fspath(temporary)):
            raise OSError(error.errno, error.strerror, name) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def _create(path: Any, flags: int) -> int:
    # Mode "xb" would do this, but astropy's FITS writer does not know it.
    return os.open(path, flags | os.O_EXCL, 0o666)


def _inherit(temporary: Path, old: os.stat_result) -> None:
    # Some file systems have no owners or modes, and only root may give files away.
    for owner in (-1, old.st_uid):
        with suppress(OSError, AttributeError):
            os.chown(temporary, owner, old.st_gid)
    with suppress(OSError):
        temporary.chmod(stat.S_IMODE(old.st_mode))


def _publish(temporary: Path, path: Path, name: str) -> None:
    """Rename, unless another writer has taken the name in the meantime."""
    try:
        os.link(temporary, path)
    except OSError:
        # Either that has happened, or the file system has no hard links.
        if path.exists():
            raise _exists(name) from None
        temporary.replace(path)
