"""Tell what became of a batch's files, in few lines however many they are."""

import os
import re
from collections import defaultdict
from pathlib import Path

from sbigio._base.paths import as_path, identity
from sbigio._dispatch import by_suffix
from sbigio._image.inputs import expand_pattern, is_image, walk
from sbigio._tools.batch.plan import RENAMED
from sbigio._tools.batch.run import Outcome
from sbigio._tools.verifying.proof import IN_PART
from sbigio.cli._terminal import complain

#: How many warnings of one kind, or names in a note, are shown by default.
_SHOWN = 5


def report(outcomes: list[Outcome], show_all: bool) -> None:
    """Print the warnings, then what was verified only in part, and last the errors."""
    alike: dict[str, list[str]] = defaultdict(list)
    partly: dict[str, list[Path]] = defaultdict(list)
    for outcome in outcomes:
        for warning in dict.fromkeys(outcome.warnings):
            if IN_PART in warning:
                partly[warning[warning.index(IN_PART) :]].append(outcome.source)
            else:
                alike[_kind_of(warning, outcome)].append(warning)
    for warnings in alike.values():
        _print_alike(warnings, show_all)
    done = [outcome.source for outcome in outcomes if outcome.status != "failed"]
    for warning, sources in partly.items():
        # None is left out, because the user must learn which files to keep.
        for name in sources if show_all else _in_few_words(sources, done):
            complain("warning", f"{name}: {warning}")
    for outcome in outcomes:
        if outcome.error:
            complain("error", outcome.error)


def note_the_rest(
    sources: list[str], target: str, outcomes: list[Outcome], show_all: bool
) -> None:
    """Name what lies in the folders of a run, and is in none of its outputs."""
    paths = _passed_over(sources, target, outcomes)
    shown = paths if show_all else paths[:_SHOWN]
    names = ", ".join(map(str, shown))
    if more := len(paths) - len(shown):
        names += f" and {more} more"
    if paths:
        complain("note", f"not converted, being hidden or no image: {names}")


def _print_alike(warnings: list[str], show_all: bool) -> None:
    shown = warnings if show_all else warnings[:_SHOWN]
    for warning in shown:
        complain("warning", warning)
    if more := len(warnings) - len(shown):
        complain("warning", f"and {more} more like that; --all-warnings shows them")


def _kind_of(warning: str, outcome: Outcome) -> str:
    """Return a warning without what varies: its file, quoted values and numbers."""
    if RENAMED in warning:
        return RENAMED
    for path in (outcome.source, outcome.target):
        warning = warning.rpartition(f"{path.name}: ")[2]
    return re.sub(r"(?<!\w)'[^']*'|\d+", "", warning)


def _in_few_words(sources: list[Path], done: list[Path]) -> list[str]:
    """Name some of the files that are done, together where a folder has no others."""
    if 1 < len(sources) == len(done):
        return [f"each of the {len(done)} files"]
    done_in, sources_in = _by_folder_and_suffix(done), _by_folder_and_suffix(sources)
    names = []
    for pattern, paths in sources_in.items():
        if len(paths) > _SHOWN and paths == done_in[pattern]:
            names.append(f"each of the {len(paths)} files {pattern}")
        else:
            names += map(str, paths)
    return names


def _by_folder_and_suffix(paths: list[Path]) -> dict[Path, list[Path]]:
    groups = defaultdict(list)
    for path in paths:
        groups[path.with_name(f"*{path.suffix}")].append(path)
    return groups


def _passed_over(
    sources: list[str], target: str, outcomes: list[Outcome]
) -> list[Path]:
    """List the other files and the hidden folders, within the folders of a run."""
    found: list[Path] = []
    for name in sources:
        for folder in filter(os.path.isdir, expand_pattern(as_path(name))):
            hidden: list[Path] = []
            files = [file.path for file in walk(folder, hidden)]
            found += hidden + files
    handled = {identity(outcome.source) for outcome in outcomes}
    handled |= {identity(path) for path in map(_copied_settings, outcomes) if path}
    place = as_path(target).resolve()

    def is_output(path: Path) -> bool:
        is_in_target = Path(os.path.realpath(path)).is_relative_to(place)
        return is_in_target and is_image(path, by_products=True)

    return [
        path
        for path in dict.fromkeys(found)
        if identity(path) not in handled and not is_output(path)
    ]


def _copied_settings(outcome: Outcome) -> Path | None:
    """Return the settings file of a source, if its output has one too."""
    format = by_suffix(outcome.target)
    settings = format.settings_file if format and outcome.status != "failed" else None
    if settings and settings.find(outcome.target):
        return settings.find(outcome.source)
    return None
