"""Tell what became of a batch's files, in few lines however many they are."""

import os
from collections import Counter, defaultdict
from pathlib import Path

from sbigio._base.paths import as_path, identity
from sbigio._dispatch import by_suffix
from sbigio._image.inputs import expand_pattern, is_image, walk
from sbigio._tools.batch.run import Outcome
from sbigio._tools.summing import FEW
from sbigio._tools.verifying.proof import IN_PART
from sbigio.cli._summary import Summary
from sbigio.cli._terminal import complain


def report(outcomes: list[Outcome], summary: Summary) -> None:
    """Hand a batch's warnings and errors to its summary."""
    for outcome in outcomes:
        for warning in outcome.warnings:
            if IN_PART not in warning:
                summary.add("warning", warning, outcome.source)
        if error := outcome.error:
            if error.endswith("use --overwrite."):
                error += " To keep it and do the rest, use --skip-existing."
            summary.add("error", error, outcome.source)


def count(outcomes: list[Outcome], done: str) -> str:
    """Return how many files were ``done``, how many skipped, and how many failed."""
    n = Counter(outcome.status for outcome in outcomes)
    return f"{n['converted']} {done}, {n['skipped']} skipped, {n['failed']} failed"


def report_verified(outcomes: list[Outcome], summary: Summary) -> str:
    """Name every file that was verified only in part, and return the counts."""
    done = [outcome for outcome in outcomes if outcome.status != "failed"]
    partly: dict[str, list[Path]] = defaultdict(list)
    for outcome in done:
        for warning in outcome.warnings:
            if IN_PART in warning:
                partly[warning[warning.index(IN_PART) :]].append(outcome.source)
    summary.show("warning")
    for warning, sources in partly.items():
        # None is left out, because the user must learn which files to keep.
        if summary.show_all:
            names = list(map(str, sources))
        else:
            names = [", ".join(_in_few_words(sources, [each.source for each in done]))]
        for name in names:
            complain("warning", f"{name}: {warning}")
    in_part = len({source for sources in partly.values() for source in sources})
    # A file that is its own output has nothing to be compared with.
    in_full = sum(outcome.source != outcome.target for outcome in done) - in_part
    return f"{in_full} verified" + (f", {in_part} only in part" if in_part else "")


def note_the_rest(
    sources: list[str], target: str, outcomes: list[Outcome], summary: Summary
) -> None:
    """Name what lies in the folders of a run, and is in none of its outputs."""
    if paths := _passed_over(sources, target, outcomes):
        names = summary.some_of(list(map(str, paths)))
        complain("note", f"not converted, being hidden or no image: {names}")


def _in_few_words(sources: list[Path], done: list[Path]) -> list[str]:
    """Name some of the files that are done, together where a folder has no others."""
    if 1 < len(sources) == len(done):
        return [f"each of the {len(done)} files"]
    done_in, sources_in = _by_folder_and_suffix(done), _by_folder_and_suffix(sources)
    names = []
    for pattern, paths in sources_in.items():
        if len(paths) > FEW and paths == done_in[pattern]:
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
