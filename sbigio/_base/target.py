"""Safe writing: a file appears whole, or not at all."""

import errno
import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from sbigio._base import disk
from sbigio._base.errors import naming_file, warn, way_out
from sbigio._base.machine import keep_freed_memory
from sbigio._base.optional import progress_bar
from sbigio._base.paths import as_path
from sbigio._base.source import COMPRESSIONS, FileLike, PathLike, Source, name_of

#: The longest path that Windows takes, unless it has been set up for more.
_MAX_PATH = 259
_TRIES_FOR_A_NAME = 100
_CHUNK = 2**20
#: Disk space is set aside for more bytes than this.
_WORTH_RESERVING = 2**22


@contextmanager
def open_target(
    target: FileLike,
    overwrite: bool,
    *,
    durable: bool = False,
    verify: Callable[[Path], object] | None = None,
    dated_as: os.stat_result | None = None,
) -> Iterator[IO[bytes]]:
    """Give a stream to write from start to end, and name it in messages.

    A path is written beside its place, compressed if its suffix says so, and
    renamed when the block ends well. A caller's stream is left open.

    ``verify`` is given the finished temporary file, and stops the rename by
    raising an error. A file that is verified, replaces another or is to be
    ``durable`` is synced before the rename, and its folder after it.
    ``dated_as`` is the status of a file whose modification time it is to have.
    """
    name = name_of(target)
    with naming_file(name), ExitStack() as stack:
        if isinstance(target, str | os.PathLike):
            staged = _staged(target, overwrite, durable, verify, dated_as)
            file: Any = stack.enter_context(staged)
            if compression := COMPRESSIONS.get(Path(target).suffix.lower()):
                file = stack.enter_context(compression[1].open(_Nameless(file), "wb"))
            file.final_name = name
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
    # Not a caller's own file, which would keep the space if the writing failed.
    is_ours = isinstance(file, io.BufferedWriter) and hasattr(file, "final_name")
    if is_ours and size > _WORTH_RESERVING:
        with suppress(OSError):  # a pipe has no position
            disk.reserve(file.fileno(), file.tell(), size)
    keep_freed_memory(size // 8)
    with progress_bar(progress, total=size, unit="B", unit_scale=True) as bar:
        for block in blocks:
            file.write(block.reshape(-1).view(np.uint8).data)
            bar.update(block.nbytes)


def copy_bytes(source: Source, file: IO[bytes], progress: bool) -> None:
    """Write all of a source, a block at a time."""
    starts = range(0, source.size, _CHUNK)
    blocks = (source.array(at, min(_CHUNK, starts.stop - at)) for at in starts)
    write_blocks(file, blocks, starts.stop, progress)


class _Nameless:
    """Keeps gzip from recording the name of the temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.write, self.flush = file.write, file.flush


def check_target(target: PathLike, overwrite: bool) -> Path:
    """Return the file that writing would replace, if it may be written."""
    name = os.fspath(target)
    path = Path(os.path.realpath(as_path(target)))
    if path.is_dir() or names_folder(target):
        raise IsADirectoryError(errno.EISDIR, "Is a folder; give a file name", name)
    if path.exists():
        if not overwrite:
            raise already_exists(name)
        # A rename would go through, but the owner has asked that nothing should.
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "The file is read-only", name)
    return path


def names_folder(target: PathLike) -> bool:
    """Say whether a name ends with a slash, and so is meant as a folder."""
    return os.fspath(target).endswith(("/", os.sep))


def already_exists(name: PathLike) -> FileExistsError:
    """Return the error for a target that may not be replaced."""
    option = way_out("overwrite=True", "--overwrite")
    return FileExistsError(
        f"File {name} already exists. If you mean to replace it, use {option}."
    )


@contextmanager
def _staged(
    target: PathLike,
    overwrite: bool,
    durable: bool,
    verify: Callable[[Path], object] | None,
    dated_as: os.stat_result | None,
) -> Iterator[IO[bytes]]:
    name, path = os.fspath(target), check_target(target, overwrite)
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        if verify:
            raise ValueError(f"{name} is a device or a pipe, so it cannot be verified")
        # It must not be replaced by a file.
        with path.open("wb") as file:
            yield file
        return
    # Otherwise a power cut could take both the old and the new data.
    durable = durable or old is not None or verify is not None
    with _temporary_beside(path, name) as (temporary, file):
        if old:
            _inherit(temporary, old)
        yield file
        if durable:
            file.flush()
            disk.sync(file.fileno())
        if verify:
            disk.drop_from_cache(file.fileno())
        file.close()
        if dated_as:
            _set_times(temporary, dated_as)
        if verify:
            verify(temporary)
        if overwrite:
            disk.replace(temporary, path, name)
        else:
            _publish(temporary, path, name)
    if durable:
        disk.sync_path(path.parent)


@contextmanager
def _temporary_beside(path: Path, name: str) -> Iterator[tuple[Path, IO[bytes]]]:
    """Open a new hidden file and remove it afterwards. Errors get the target's name."""
    names = (_temporary_name(path) for _ in range(_TRIES_FOR_A_NAME))
    temporary = next(each for each in names if not os.path.lexists(each))
    is_ours = True
    try:
        try:
            file = open(temporary, "wb", opener=_create)  # noqa: SIM115
        except FileExistsError:
            is_ours = False
            raise
        with file:
            yield temporary, file
    except OSError as error:
        if error.errno and error.filename in (None, os.fspath(temporary)):
            raise OSError(error.errno, error.strerror, name) from error
        raise
    finally:
        if is_ours:
            disk.discard(temporary)


def _temporary_name(path: Path) -> Path:
    """Name a temporary file, which is not too long for Windows unless the path is."""
    random = os.urandom(4).hex()
    ending = f".{os.getpid()}-{random}.part"
    room = _MAX_PATH - len(os.fspath(path)) + len(path.name)
    if room < len(path.name):
        room = _MAX_PATH
    if room > len(ending):
        return path.with_name(f".{path.name[:30]}"[: room - len(ending)] + ending)
    return path.with_name(f".{random}"[: max(room, 3)])


def discard_partial(target: Path, process_id: int) -> None:
    """Remove what a process that was killed has left while it wrote a target."""
    with suppress(OSError):
        folder = Path(os.path.realpath(target)).parent
        for partial in folder.glob(f".*.{process_id}-????????.part"):
            partial.unlink()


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


def _set_times(temporary: Path, model: os.stat_result) -> None:
    try:
        os.utime(temporary, ns=(model.st_atime_ns, model.st_mtime_ns))
    except OSError as error:
        warn(f"its source's modification time cannot be kept ({error.strerror})")


def _publish(temporary: Path, path: Path, name: str) -> None:
    """Rename, unless another writer has taken the name in the meantime."""
    try:
        os.link(temporary, path)
    except OSError:
        # Either that has happened, or the file system has no hard links.
        if path.exists():
            raise already_exists(name) from None
        disk.replace(temporary, path, name)
