"""Convert files to FITS, or to another format."""

import argparse
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import sbigio
from sbigio._base.optional import require
from sbigio._base.paths import as_path, identity
from sbigio._dispatch import EXPORTS, FORMATS
from sbigio._tools.batch.plan import RENAMED
from sbigio._tools.batch.run import Outcome
from sbigio._tools.folders import expand_pattern, is_image, no_images, walk
from sbigio._tools.verifying import IN_PART
from sbigio.cli._terminal import UsageError, add_output, add_paths, complain, say

_SETTINGS = (
    *("format", "layout", "checksum", "split"),
    *("overwrite", "skip_existing", "verify", "jobs"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "a folder; for one input, a file such as m31.fits will do")
    add = parser.add_argument
    add(
        "--format",
        choices=[*FORMATS, *EXPORTS],
        help="the format to write; by default that of the target's suffix, or fits. "
        "fz is FITS compressed without loss, and sbfitsext is FITS with its header "
        "in the standard form",
    )
    add("--layout", choices=["imset"], help="write SCI, ERR and DQ extensions")
    add(
        "--split",
        action="store_true",
        help="write a FITS file for each frame of a video",
    )
    add("--checksum", action="store_true", help="add checksums to plain FITS")
    add("--skip-existing", action="store_true", help="resume: skip what is converted")
    add("--verify", action="store_true", help="check that each output loses no data")
    add("--all-warnings", action="store_true", help="list similar warnings in full")
    where = parser.add_mutually_exclusive_group().add_argument
    where("-j", "--jobs", type=int, default=1, metavar="N", help="work in N processes")
    where("--scheduler", metavar="ADDRESS", help="work on a dask cluster")


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    settings = {name: getattr(options, name) for name in _SETTINGS}
    with _executor(options.scheduler) as executor:
        try:
            outcomes = sbigio.convert_all(
                options.paths,
                options.output,
                executor=executor,
                progress=True,
                **settings,
            )
        except ValueError as error:  # a file's errors are in its outcome
            raise UsageError(error) from None
    if not outcomes:
        raise no_images(" ".join(options.paths))
    report(outcomes, options.all_warnings)
    if options.verify:
        note_the_rest(options.paths, options.output, outcomes, options.all_warnings)
    counts: Counter[str] = Counter(outcome.status for outcome in outcomes)
    statuses = ("converted", "skipped", "failed")
    say(", ".join(f"{counts[status]} {status}" for status in statuses))
    return 1 if counts["failed"] else 0


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler:
        with require("distributed", "dask").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    else:
        yield None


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


def _passed_over(
    sources: list[str], target: str, outcomes: list[Outcome]
) -> list[Path]:
    """List the other files and the hidden folders, within the folders of a run."""
    found: list[Path] = []
    for name in sources:
        for folder in filter(os.path.isdir, expand_pattern(as_path(name))):
            found += [file.path for file in walk(folder, hidden=found)]
    handled = {identity(outcome.source) for outcome in outcomes}
    place = as_path(target).resolve()

    def is_output(path: Path) -> bool:
        is_in_target = Path(os.path.realpath(path)).is_relative_to(place)
        return is_in_target and is_image(path, by_products=True)

    return [
        path
        for path in dict.fromkeys(found)
        if identity(path) not in handled and not is_output(path)
    ]
