"""Open a target for FITS: as it comes, with checksums, or tile-compressed."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

from sbigio._base.source import FileLike, can_seek, name_of, plain_name
from sbigio._base.target import open_target
from sbigio._fitstools.packer import Packer

_SPOOL_IN_MEMORY = 2**24


def open_fits(
    target: FileLike, *, overwrite: bool = False, checksum: bool = False
) -> AbstractContextManager[IO[bytes]]:
    """Give a stream for plain FITS, which is compressed if the name ends in .fz."""
    if plain_name(name_of(target)).suffix.lower() == ".fz":
        return open_compressed(target, overwrite=overwrite)
    if checksum:
        return _open_packer(target, overwrite, compress=False)
    return open_target(target, overwrite)


def open_compressed(
    target: FileLike, *, overwrite: bool = False, checksum: bool = True
) -> AbstractContextManager[IO[bytes]]:
    """Give a stream for plain FITS, which is compressed whatever the name."""
    if not checksum:
        raise ValueError("compressed FITS always has checksums; leave checksum= out")
    return _open_packer(target, overwrite, compress=True)


@contextmanager
def _open_packer(target: FileLike, overwrite: bool, compress: bool) -> Iterator[Any]:
    if isinstance(target, Packer):  # it is doing the work already
        yield target
        return
    with open_target(target, overwrite) as file, _rewritable(file) as out:
        packer = Packer(out, name_of(target), compress)
        yield packer
        packer.finish()


@contextmanager
def _rewritable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Give a stream in which a header can be written again, after its data."""
    # gzip claims that it can seek, and so does a file that only appends.
    is_plain = isinstance(file, io.BufferedWriter | io.BufferedRandom | io.BytesIO)
    if is_plain and can_seek(file) and "a" not in getattr(file, "mode", ""):
        yield file
        return
    with tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY) as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, file)
