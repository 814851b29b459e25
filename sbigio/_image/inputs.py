"""Turn an argument into inputs: files, folders, patterns and collections.

Each may be given alone or in a list. The two ``find_`` functions differ in what
they do with a file that is named twice, and with one that cannot be reached.
"""

import errno
import glob
import os
import stat
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sbigio._base.errors import FormatError
from sbigio._base.paths import as_path, identity
from sbigio._base.source import COMPRESSIONS, open_source, plain_name
from sbigio._image.contract import Format

#: The suffixes of all the compressions that can be read; .fz and .Z are for FITS only.
COMPRESSED = (*COMPRESSIONS, ".zip", ".fz", ".z")
#: The endings of editors' backups, and of a plate solver's headers and tables.
_BY_PRODUCTS = ("~", ".bak", ".wcs", ".axy", ".corr", ".rdls", ".match", ".xyls")
#: Known by name too, because their disk may be read on another system.
_SYSTEM_FOLDERS = (
    *("$recycle.bin", "recycler", "system volume information"),
    *("lost+found", "#recycle", "@eadir"),
)

_formats: list[Format] = []


class Found(NamedTuple):
    """A file, and where it is within the folder that was searched."""

    path: Path
    subfolder: Path = Path()
    #: Whether it was named itself, and not found by a search.
    named: bool = False
    #: Why it is no file to read: a pattern without a match, or a broken link.
    problem: OSError | None = None


def find_files(argument: Any) -> list[Path]:
    """Return the files in order, each as often as it is named.

    A folder or a pattern that has no image is an error, and so is a broken link.
    """
    paths = []
    for entry in entries(argument):
        found = find_images([entry])
        if not found:
            raise no_images(entry)
        for file in found:
            if file.problem:
                raise file.problem
            paths.append(file.path)
    return paths


def find_images(argument: Any, by_products: bool = False) -> list[Found]:
    """Return each file once, with what is wrong with it in place of an error.

    A file that is reached in several ways is there by its own name rather than a
    link's. ``by_products`` is as for `is_image`.
    """
    unique: dict[str, Found] = {}
    for source in entries(argument):
        for found in _expand(as_path(source), by_products):
            real = os.path.normcase(os.path.realpath(found.path))
            kept = unique.setdefault(real, found)
            if kept is found:
                continue
            named = kept.named or found.named
            if os.path.islink(kept.path) and not os.path.islink(found.path):  # noqa: PTH114
                kept = found
            unique[real] = kept._replace(named=named)
    return list(unique.values())


def no_images(sources: object) -> FileNotFoundError:
    """Return the error for a search that found nothing."""
    return FileNotFoundError(errno.ENOENT, "No images were found", str(sources))


def is_path(thing: object) -> bool:
    """Say whether something is the name of a file, a folder or a pattern."""
    return isinstance(thing, str | os.PathLike)


def names_files(thing: object) -> bool:
    """Say whether something is a path or a collection."""
    return is_path(thing) or _is_collection(thing)


def _is_collection(thing: object) -> bool:
    ccdproc = sys.modules.get("ccdproc")  # slow to import, and needed to have one
    return ccdproc is not None and isinstance(thing, ccdproc.ImageFileCollection)


def entries(argument: Any) -> Iterator[Any]:
    """Yield what an argument lists, with the files of a collection in its place.

    A generator is not run ahead, so its images need not all be in memory.
    """
    for entry in [argument] if names_files(argument) else argument:
        if _is_collection(entry):
            yield from entry.files_filtered(include_path=True)
        else:
            yield entry


def _expand(source: Path, by_products: bool) -> list[Found]:
    # Patterns are ours to expand, because the shells of Windows do not.
    is_pattern = glob.has_magic(os.fspath(source)) and not os.path.lexists(source)
    images = []
    for path in expand_pattern(source):
        if os.path.isdir(path):  # noqa: PTH112 (never raises)
            images += [
                found
                for found in walk(path)
                if found.problem or is_image(found.path, by_products)
            ]
        elif not is_pattern:
            images.append(Found(path, named=True))
        elif is_image(path, by_products):
            images.append(Found(path))
    if is_pattern and not images:
        problem = "No such file, and no image matches it as a pattern"
        error = FileNotFoundError(errno.ENOENT, problem, os.fspath(source))
        return [Found(source, named=True, problem=error)]
    return images


def expand_pattern(source: Path) -> list[Path]:
    """Return what a pattern matches, or the path itself if it is no pattern."""
    if not glob.has_magic(os.fspath(source)) or os.path.lexists(source):
        return [source]
    # The folders that exist are no part of the pattern, whatever their names.
    root = next((each for each in source.parents if os.path.lexists(each)), None)
    if root is None:
        return []
    pattern = os.fspath(source.relative_to(root))
    # Brackets are first taken as part of a name, and then as a choice of letters.
    for reading in dict.fromkeys([pattern.replace("[", "[[]"), pattern]):
        names = sorted(glob.glob(reading, root_dir=root, recursive=True))  # noqa: PTH207
        shown = [n for n in names if not _leads_into_hidden(root, n, source.parts)]
        if shown:
            return [root / name for name in shown]
    return []


def _leads_into_hidden(root: Path, match: str, spelled_out: tuple[str, ...]) -> bool:
    """Say whether a wildcard has led into a hidden folder."""
    path = root
    for part in Path(match).parts:
        path /= part
        if part not in spelled_out and _is_hidden_folder(path) and path.is_dir():
            return True
    return False


def walk(top: Path, hidden: list[Path] | None = None) -> Iterator[Found]:
    """Yield all the files below a folder, and add hidden folders to ``hidden``.

    Each folder is entered once. Links to folders are followed last, so that a
    folder which is also there under its own name keeps that.
    """
    seen = set()
    waiting = deque([top])
    while waiting:
        folder = waiting.popleft()
        if (key := identity(folder)) in seen:
            continue
        seen.add(key)
        place = folder.relative_to(top)
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            yield Found(folder, place.parent, problem=error)
            continue
        subfolders = []
        for entry in entries:
            path = folder / entry.name
            if not os.path.isdir(path):  # noqa: PTH112 (never raises)
                yield Found(path, place, problem=_broken_link(entry))
            elif _is_hidden_folder(path):
                if hidden is not None:
                    hidden.append(path)
            elif entry.is_symlink():
                waiting.append(path)
            else:
                subfolders.append(path)
        waiting.extendleft(reversed(subfolders))


def _is_hidden_folder(path: Path) -> bool:
    """Say whether a folder is hidden, or is the system's, as the recycle bin is."""
    if path.name.startswith(".") or path.name.lower() in _SYSTEM_FOLDERS:
        return True
    try:
        attributes = getattr(path.lstat(), "st_file_attributes", 0)
    except OSError:
        return False
    return bool(attributes & (stat.FILE_ATTRIBUTE_HIDDEN | stat.FILE_ATTRIBUTE_SYSTEM))


def _broken_link(entry: os.DirEntry[str]) -> OSError | None:
    """Report a link to nothing: it may be a night on a disk that is not plugged in."""
    if not entry.is_symlink() or entry.name.startswith("."):
        return None
    if os.path.exists(entry.path):  # noqa: PTH110 (never raises)
        return None
    problem = f"It links to {Path(entry.path).readlink()}, which cannot be reached"
    return FileNotFoundError(errno.ENOENT, problem, entry.path)


def add_format(format: Format) -> None:
    """Take the files of a format for images. The table of formats calls this."""
    _formats.append(format)


def is_image(path: Path, by_products: bool = False) -> bool:
    """Say whether a file in a folder is meant as an image, even if it is damaged.

    Backups and a plate solver's files count only with ``by_products``.
    """
    try:
        if path.name.startswith(".") or not path.is_file():
            return False
        if not by_products and is_by_product(path):
            return False
        return _has_known_suffix(path) or has_known_content(path)
    except (MemoryError, OSError):
        return True  # so that it is reported


def _has_known_suffix(path: Path) -> bool:
    suffix = plain_name(own_name(path)).suffix.lower()
    return any(suffix in format.suffixes for format in _formats)


def has_known_content(path: Path) -> bool:
    """Say whether any format recognises a file."""
    try:
        with open_source(path) as file:
            return any(format.identify(file) for format in _formats)
    except FormatError:
        return False


def is_by_product(path: Path) -> bool:
    """Say whether a file is an editor's backup, or was left by a plate solver."""
    if path.suffix.lower() != ".new":
        return path.name.lower().endswith(_BY_PRODUCTS)
    # That is the solved copy of a frame, and counts if the frame is gone.
    return any(
        path.with_name(path.stem + spelling + packing).exists()
        for packing in ("", ".gz")
        for format in _formats
        for suffix in format.suffixes
        for spelling in (suffix, suffix.upper())
    )


def own_name(path: Path) -> Path:
    """Return a path without the suffix of any compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path
