"""Which names a batch may give, on any file system and with links of both kinds."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sbigio._base.paths import folded, identity

_NUMBERED = re.compile(r"(.*)-(\d+)", re.DOTALL)
_FRAME = re.compile(r"(.*)_\d{6,}", re.DOTALL)


class Names:
    """The inputs of a batch, the files in its target, and the names given so far.

    Names that differ only in case count as one, so that a run does the same on
    every system. Each folder is listed once.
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

        def distance(stem: str) -> tuple[bool, int, str]:
            return stem != own, abs(_number(stem) - _number(own)), stem

        return [usual.with_name(s + self._suffix) for s in sorted(found, key=distance)]

    def _group_by_stem(self, folder: Path, of_frames: bool) -> dict[str, set[str]]:
        families = defaultdict(set)
        for names in self._listing(folder).names.values():
            for name in names:
                if not name.lower().endswith(self._suffix):
                    continue
                stem = name[: -len(self._suffix)]
                if of_frames:
                    if not (frame := _FRAME.fullmatch(stem)):
                        continue
                    stem = frame[1]
                families[folded(stem)].add(stem)
                if numbered := _NUMBERED.fullmatch(stem):
                    families[folded(numbered[1])].add(stem)
        return families

    def _is_listed(self, path: Path) -> bool:
        return folded(path.name) in self._listing(path.parent).names

    def _place(self, path: Path) -> str:
        if self._is_listed(path):  # it may be a link
            return folded(os.path.realpath(path))
        return folded(self._listing(path.parent).real_path / path.name)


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
    numbered = _NUMBERED.fullmatch(stem)
    return int(numbered[2]) if numbered else 1
