"""The names of outputs: the usual one, a free one, and those that may not be given.

Names that differ only in case count as one, so that a run does the same on every
system. Links of both kinds count as the file that they lead to.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sbigio._base.paths import folded, frame_path, identity
from sbigio._base.source import open_source
from sbigio._dispatch import by_suffix
from sbigio._fits import read as fits_read
from sbigio._header.embedded import PREFIX
from sbigio._image.inputs import Found, is_by_product, is_image, own_name

_NUMBERED = r"(?s)(.*)-(\d+)"
_FRAME = r"(?s)(.*)_\d{6,}"


def output_names(files: list[Found], suffix: str) -> list[Path]:
    """Name an output for each file, all different even where case is ignored.

    M31.ST7 gives M31.fits, but m31.001 beside m31.002 gives m31.001.fits. That
    holds even if the other is not among the files, so that separate runs agree.
    """
    format = by_suffix(f"x{suffix}")

    @cache
    def stems(folder: Path) -> dict[str, list[Path]]:
        found: dict[str, list[Path]] = {}
        with suppress(OSError):
            for path in folder.iterdir():
                found.setdefault(folded(own_name(path).stem), []).append(path)
        return found

    def competes(path: Path) -> bool:
        if by_suffix(path) is not format:
            return is_image(path)
        return _is_original_fits(path)

    def is_shared(path: Path) -> bool:
        others = stems(path.parent).get(folded(own_name(path).stem), [])
        return any(other != path and competes(other) for other in others)

    short = [file.subfolder / (_short_stem(file.path) + suffix) for file in files]
    uses = Counter(map(folded, short))
    names: list[Path] = []
    taken: set[str] = set()
    for file, name in zip(files, short, strict=True):
        if uses[folded(name)] > 1 or is_shared(file.path):
            name = name.with_name(long_stem(file.path, suffix) + suffix)
        name = free_name(name, suffix, lambda path: folded(path) not in taken)
        taken.add(folded(name))
        names.append(name)
    return names


def free_name(wish: Path, suffix: str, is_free: Callable[[Path], bool]) -> Path:
    """Return the first that is free of m31.fits, m31-2.fits, m31-3.fits and so on."""
    stem = wish.name.removesuffix(suffix)
    name, number = wish, 1
    while not is_free(name):
        number += 1
        name = wish.with_name(f"{stem}-{number}{suffix}")
    return name


def output_paths(target: Path, suffix: str, frames: int | None) -> list[Path]:
    """Return the files that a target stands for: itself, or one for each frame."""
    if frames is None:
        return [target]
    return [frame_path(target, suffix, index) for index in range(frames)]


def long_stem(path: Path, suffix: str) -> str:
    """Return the start of an output's name that keeps the source's own suffix."""
    own = own_name(path)
    is_repeated = own.suffix.lower() == own_name(Path(f"x{suffix}")).suffix
    return own.stem if is_repeated else own.name


class Names:
    """The inputs of a batch, the files in its target, and the names given so far.

    Each folder is listed once.
    """

    def __init__(self, suffix: str, inputs: list[Path]) -> None:
        self._suffix = suffix
        self._listing = cache(_list_folder)
        self._families = cache(self._group_by_stem)
        self._input_files = {identity(path) for path in inputs}
        self._input_places = {folded(os.path.realpath(path)) for path in inputs}
        self._taken: set[str] = set()

    def exists(self, path: Path) -> bool:
        """Say whether writing to a path would replace something."""
        return self._is_listed(path) and os.path.exists(path)  # noqa: PTH110 (never raises)

    def is_input(self, path: Path) -> bool:
        """Say whether a path is an input, or another name for one."""
        if self._place(path) in self._input_places:
            return True
        return self._is_listed(path) and identity(path) in self._input_files

    def is_taken(self, path: Path) -> bool:
        """Say whether a path, or another name for it, has been given to a job."""
        return self._place(path) in self._taken

    def is_free(self, path: Path) -> bool:
        """Say whether a path is no file's, no input's and no job's."""
        return not (self.exists(path) or self.is_input(path) or self.is_taken(path))

    def take(self, paths: list[Path]) -> bool:
        """Give all the paths to one job, unless another has any of them."""
        if any(map(self.is_taken, paths)):
            return False
        self._taken.update(map(self._place, paths))
        return True

    def existing(
        self, usual: Path, stems: Iterable[str], of_frames: bool
    ) -> list[Path]:
        """List the targets that have one of the stems, with or without a number.

        The usual one comes first, then those with the nearest numbers, which is
        where an output is once a new source has moved the others along. With
        ``of_frames``, v.fits is listed if a file such as v_000000.fits exists.
        """
        families = self._families(usual.parent, of_frames)
        found = {stem for each in stems for stem in families.get(folded(each), [])}
        own = usual.name.removesuffix(self._suffix)

        ordered = [own] if own in found else []
        ordered += sorted(
            found - {own}, key=lambda stem: (abs(_number(stem) - _number(own)), stem)
        )
        return [usual.with_name(stem + self._suffix) for stem in ordered]

    def _group_by_stem(self, folder: Path, of_frames: bool) -> dict[str, set[str]]:
        families = defaultdict(set)
        for names in self._listing(folder).names.values():
            for name in names:
                if not name.lower().endswith(self._suffix):
                    continue
                stem = name[: -len(self._suffix)]
                if of_frames:
                    if not (frame := re.fullmatch(_FRAME, stem)):
                        continue
                    stem = frame[1]
                families[folded(stem)].add(stem)
                if numbered := re.fullmatch(_NUMBERED, stem):
                    families[folded(numbered[1])].add(stem)
        return families

    def _is_listed(self, path: Path) -> bool:
        return folded(path.name) in self._listing(path.parent).names

    def _place(self, path: Path) -> str:
        if self._is_listed(path):  # it may be a link
            return folded(os.path.realpath(path))
        return folded(self._listing(path.parent).real_path / path.name)


def _short_stem(path: Path) -> str:
    return path.name if is_by_product(path) else own_name(path).stem


def _is_original_fits(path: Path) -> bool:
    """Say whether a file is FITS that was not converted from another format."""
    with suppress(OSError, ValueError), open_source(path) as file:
        return f"{PREFIX}FMT" not in fits_read.getheader(file)
    return False


class _Listing(NamedTuple):
    real_path: Path
    #: The names in the folder, by their folded spelling.
    names: dict[str, list[str]]


def _list_folder(folder: Path) -> _Listing:
    names = defaultdict(list)
    with suppress(OSError):
        for path in folder.iterdir():
            names[folded(path.name)].append(path.name)
    return _Listing(Path(os.path.realpath(folder)), dict(names))


def _number(stem: str) -> int:
    numbered = re.fullmatch(_NUMBERED, stem)
    return int(numbered[2]) if numbered else 1
