"""What a path means: the home folder, and which names stand for one file."""

import os
import re
import unicodedata
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

_URL = r"(?i)(https?|ftps?|sftp|ssh|file|s3|gs)://"


def as_path(name: PathLike) -> Path:
    """Return a caller's path, with a leading ``~`` as the home folder.

    A name such as ``~m31.fits``, which is no user's, stays as it is.
    """
    path = Path(name)
    if not path.parts or not path.parts[0].startswith("~"):
        return path
    first, *rest = path.parts
    home = Path(os.path.expanduser(first))  # noqa: PTH111 (never raises)
    if first == "~" or home.is_dir():
        return home.joinpath(*rest)
    return path


def is_url(name: object) -> bool:
    """Say whether something is an address that astropy would fetch."""
    return isinstance(name, str) and re.match(_URL, name) is not None


def folded(name: PathLike) -> str:
    """Spell a name so that those which Windows or macOS take for one are equal."""
    return unicodedata.normalize("NFD", os.fspath(name)).casefold()


def identity(path: PathLike) -> tuple[int, int] | str:
    """Return what all the names of a file share, links of both kinds included."""
    try:
        status = Path(path).stat()
    except OSError:
        status = None
    if status and status.st_ino:  # some network drives number no files
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def same_file(first: PathLike, second: PathLike) -> bool:
    """Say whether two paths lead to one file or folder, which need not exist."""
    return identity(first) == identity(second)


def frame_path(whole: Path, suffix: str, index: int) -> Path:
    """Return the file for a frame of a video: v_000003.fits in place of v.fits."""
    return whole.with_name(f"{whole.name.removesuffix(suffix)}_{index:06}{suffix}")
