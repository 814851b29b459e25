"""Which files a collection holds, and which of them only repeat another."""

import fnmatch
import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from astropy.io import fits

from sbigio._base.errors import describe, warn
from sbigio._header.embedded import PREFIX
from sbigio._image.inputs import COMPRESSED, find_images, is_image
from sbigio._tools.origin import is_repeat_of


def list_frames(folder: Path, recursive: bool) -> list[str]:
    """Return the names of a folder's images; with subfolders, joined by a slash."""
    if not recursive:
        return sorted(path.name for path in folder.iterdir() if is_image(path))
    folder.stat()  # a missing folder is an error, as it is without subfolders
    names = []
    for found in find_images(folder):
        if found.problem:
            warn(f"{describe(found.problem, found.path)} (left out of the collection)")
        else:
            names.append((found.subfolder / found.path.name).as_posix())
    return sorted(names)


def is_compressed(name: str) -> bool:
    """Say whether a file's name ends as that of a compressed file does."""
    return name.lower().endswith(COMPRESSED)


def matches(name: str, pattern: str, ignore_case: bool = False) -> bool:
    """Compare a file's own name with a pattern, or its path if that has a slash."""
    name, pattern = name.replace(os.sep, "/"), pattern.replace(os.sep, "/")
    if "/" not in pattern:
        name = PurePosixPath(name).name
    if ignore_case:
        return fnmatch.fnmatchcase(name.lower(), pattern.lower())
    return fnmatch.fnmatch(name, pattern)


def warn_of_packed_copies(rows: Mapping[Path, Mapping[str, Any]]) -> None:
    """Warn of frames that are also there compressed, as fpack leaves them."""
    copies = []
    for path, row in rows.items():
        if is_compressed(path.name) and row.get("date-obs"):
            unpacked = rows.get(path.with_suffix(""), {})
            if unpacked.get("date-obs") == row["date-obs"]:
                copies.append(path)
    if copies:
        _warn_of_copies("a compressed", copies[0], copies[0].stem, len(copies))


def repeated_frames(
    originals: Mapping[Path, fits.Header], conversions: Mapping[Path, fits.Header]
) -> set[Path]:
    """Return the FITS files that only repeat a frame beside them.

    A conversion that has been edited may be another thing by now, so it
    stays, with a warning.
    """
    if not conversions:
        return set()
    by_identity: dict[tuple[object, ...], list[Path]] = {}
    for path, header in originals.items():
        by_identity.setdefault(_identity(path, header), []).append(path)
    repeated, edited = set(), []
    for path, header in conversions.items():
        sources = by_identity.get(_identity(path, header), [])
        if any(is_repeat_of(path, each, header, originals[each]) for each in sources):
            repeated.add(path)
        elif sources:
            edited.append((path, sources[0]))
    if edited:
        path, source = edited[0]
        _warn_of_copies("an edited", path, source.name, len(edited))
    return repeated


def _identity(path: Path, header: fits.Header) -> tuple[object, ...]:
    """Return what a frame and its conversion share: m31.ST7 and m31.fits, say."""
    stem = path.name.partition(".")[0].lower()
    return path.parent, stem, header[f"{PREFIX}HEAD"]


def _warn_of_copies(kind: str, first: Path, original: str, count: int) -> None:
    more = f" (and so are {count - 1} more)" if count > 1 else ""
    warn(
        f"{first} is {kind} copy of {original}{more}, so that frame counts twice; "
        "choose between them with glob_include or glob_exclude"
    )
