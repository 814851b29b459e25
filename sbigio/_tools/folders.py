"""Find the images among files, folders and globs."""

import errno
import glob
import os
import stat
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from sbigio._api import identify
from sbigio._base.paths import as_path, identity
from sbigio._base.source import COMPRESSIONS, PathLike
from sbigio._dispatch import FORMATS, by_suffix

#: The suffixes of all the compressions that can be read; .fz and .Z are for FITS only.
COMPRESSED = (*COMPRESSIONS, ".zip", ".fz", ".z")
#: The endings of editors' backups, and of a plate solver's headers and tables.
_BY_PRODUCTS = ("~", ".bak", ".wcs", ".axy", ".corr", ".rdls", ".match", ".xyls")
#: Known by name too, because their disk may be read on another system.
_SYSTEM_FOLDERS = (
    *("$recycle.bin", "recycler", "system volume information"),
    *("lost+found", "#recycle", "@eadir"),
)


class Found(NamedTuple):
    """A file, and where it is within the folder that was searched."""

    path: Path
    subfolder: Path = Path()
    #: Whether it was named itself, and not found by a search.
    named: bool = False
    #: Why it is no file to read: a pattern without a match, or a broken link.
    problem: OSError | None = None


def own_name(path: Path) -> Path:
    """Return a path without the suffix of any compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def is_by_product(path: Path) -> bool:
    """Say whether a file is an editor's backup, or was left by a plate solver."""
    if path.suffix.lower() != ".new":
        return path.name.lower().endswith(_BY_PRODUCTS)
    # That is the solved copy of a frame, and counts if the frame is gone.
    suffixes = [suffix for format in FORMATS.values() for suffix in format.suffixes]
    return any(
        path.with_name(path.stem + spelling + packing).exists()
        for packing in ("", ".gz")
        for suffix in suffixes
        for spelling in (suffix, suffix.upper())
    )


def is_image(path: Path, by_products: bool = False) -> bool:
    """Say whether a file in a folder is meant as an image, even if it is damaged.

    Backups and a plate solver's files count only with ``by_products``.
    """
    try:
        if path.name.startswith(".") or not path.is_file():
            return False
        if not by_products and is_by_product(path):
            return False
        return by_suffix(own_name(path)) is not None or identify(path) is not None
    except (MemoryError, OSError):
        return True  # so that it is reported


def is_hidden_folder(path: Path) -> bool:
    """Say whether a folder is hidden, or is the system's, as the recycle bin is."""
    if path.name.startswith(".") or path.name.lower() in _SYSTEM_FOLDERS:
        return True
    try:
        attributes = getattr(path.lstat(), "st_file_attributes", 0)
    except OSError:
        return False
    return bool(attributes & (stat.FILE_ATTRIBUTE_HIDDEN | stat.FILE_ATTRIBUTE_SYSTEM))


def find_images(
    sources: PathLike | Iterable[PathLike], by_products: bool = False
) -> list[Found]:
    """Return each file that is named, and the images in folders and among globs.

    A file that is reached in several ways is there once, by its own name
    rather than a link's. ``by_products`` is as for `is_image`.
    """
    listed = [sources] if isinstance(sources, str | os.PathLike) else sources
    unique: dict[str, Found] = {}
    for source in listed:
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
        if found := [root / n for n in names if not _is_hidden(root, n, source.parts)]:
            return found
    return []


def _is_hidden(root: Path, match: str, spelled_out: tuple[str, ...]) -> bool:
    """Say whether a wildcard has led into a hidden folder."""
    path = root
    for part in Path(match).parts:
        path /= part
        if part not in spelled_out and is_hidden_folder(path) and path.is_dir():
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
            elif is_hidden_folder(path):
                if hidden is not None:
                    hidden.append(path)
            elif entry.is_symlink():
                waiting.append(path)
            else:
                subfolders.append(path)
        waiting.extendleft(reversed(subfolders))


def _broken_link(entry: os.DirEntry[str]) -> OSError | None:
    """Report a link to nothing: it may be a night on a disk that is not plugged in."""
    if not entry.is_symlink() or entry.name.startswith("."):
        return None
    if os.path.exists(entry.path):  # noqa: PTH110 (never raises)
        return None
    problem = f"It links to {Path(entry.path).readlink()}, which cannot be reached"
    return FileNotFoundError(errno.ENOENT, problem, entry.path)


def no_images(sources: object) -> FileNotFoundError:
    """Return the error for a search that found nothing."""
    return FileNotFoundError(errno.ENOENT, "No images were found", str(sources))
