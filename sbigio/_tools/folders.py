"""Find the images among files, folders and globs, and name what is made from them."""

import errno
import glob
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sbigio._api import identify
from sbigio._base.source import PathLike, open_source, plain_name
from sbigio._dispatch import by_suffix
from sbigio._fitstools.embedded import PREFIX
from sbigio._formatkit.plain_fits import read as fits_read

#: Compressions of FITS that astropy undoes itself.
_FITS_ONLY = (".fz", ".z", ".zip")


class Found(NamedTuple):
    """A file, and where it is within the folder that was searched."""

    path: Path
    subfolder: Path = Path()
    #: Whether it was named itself, and not found by a search.
    named: bool = False


def _own_name(path: Path) -> Path:
    if path.suffix.lower() in _FITS_ONLY:
        return path.with_suffix("")
    return plain_name(path)


def is_converted(path: Path) -> bool | None:
    """Say whether a FITS file was made from another format; None if it is no FITS."""
    with suppress(OSError, ValueError), open_source(path) as file:
        return f"{PREFIX}FMT" in fits_read.getheader(file)
    return None


def is_image(path: Path) -> bool:
    """Say whether a file in a folder is meant as an image, even if it is damaged."""
    if path.name.startswith(".") or not path.is_file():
        return False
    try:
        return by_suffix(_own_name(path)) is not None or identify(path) is not None
    except OSError:
        return True  # so that it is reported


def find_images(sources: PathLike | Iterable[PathLike]) -> list[Found]:
    """Return each file that is named, and the images in folders and among globs."""
    listed = [sources] if isinstance(sources, str | os.PathLike) else sources
    unique: dict[str, Found] = {}
    for source in listed:
        for found in _expand(Path(source).expanduser()):
            unique.setdefault(os.path.realpath(found.path), found)
    return list(unique.values())


def _expand(source: Path) -> Iterator[Found]:
    # Globs are ours to expand, because the shells of Windows do not.
    pattern = os.fspath(source)
    is_glob = glob.has_magic(pattern) and not os.path.lexists(source)
    matches = sorted(glob.glob(pattern, recursive=True)) if is_glob else []  # noqa: PTH207
    for path in map(Path, matches or [pattern]):
        if path.is_dir():
            yield from _walk(path)
        elif not matches or is_image(path):
            yield Found(path, named=not matches)


def _walk(top: Path) -> Iterator[Found]:
    errors: list[OSError] = []
    for folder, subfolders, names in os.walk(top, onerror=errors.append):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = (Path(folder, name) for name in sorted(names))
        yield from (Found(p, p.parent.relative_to(top)) for p in paths if is_image(p))
    # Reading such a folder as a file reports it with the rest.
    yield from (Found(Path(error.filename)) for error in errors)


def no_images(sources: object) -> FileNotFoundError:
    """Return the error for a search that found nothing."""
    return FileNotFoundError(errno.ENOENT, "No images were found", str(sources))


def output_names(files: list[Found], suffix: str) -> list[Path]:
    """Name an output for each file, all different even where case is ignored.

    M31.ST7 gives M31.fits, but m31.001 beside m31.002 gives m31.001.fits. That
    holds even if the other is not among the files, so that separate runs agree.
    """
    format = by_suffix(f"x{suffix}")

    @cache
    def stems(folder: Path) -> dict[str, list[Path]]:
        found: dict[str, list[Path]] = {}
        for path in folder.iterdir() if os.access(folder, os.R_OK) else ():
            found.setdefault(_own_name(path).stem.lower(), []).append(path)
        return found

    def competes(path: Path) -> bool:
        if by_suffix(path) is not format:
            return is_image(path)
        return is_converted(path) is False

    def is_shared(path: Path) -> bool:
        others = stems(path.parent).get(_own_name(path).stem.lower(), [])
        return any(other != path and competes(other) for other in others)

    short = [file.subfolder / (_own_name(file.path).stem + suffix) for file in files]
    uses = Counter(str(name).lower() for name in short)
    names: list[Path] = []
    taken: set[str] = set()
    for file, name in zip(files, short, strict=True):
        own = _own_name(file.path)
        if own.suffix.lower() != suffix and (
            uses[str(name).lower()] > 1 or is_shared(file.path)
        ):
            name = name.with_name(own.name + suffix)
        stem, number = name.stem, 1
        while str(name).lower() in taken:
            number += 1
            name = name.with_name(f"{stem}-{number}{suffix}")
        taken.add(str(name).lower())
        names.append(name)
    return names
