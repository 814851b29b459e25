"""Convert files to FITS, or to another format."""

import argparse
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import sbigio
from sbigio._base.extras import require
from sbigio._base.paths import as_path, identity
from sbigio._dispatch import EXPORTS, FORMATS
from sbigio._tools.batch import Outcome
from sbigio._tools.folders import matches, no_images, walk
from sbigio._tools.verify import IN_PART
from sbigio.cli._terminal import UsageError, add_output, add_paths, complain, say

_SETTINGS = (
    *("format", "layout", "checksum", "split"),
    *("overwrite", "skip_existing", "verify", "jobs"),
)
_NAMES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "a folder; for one input, a file such as m31.fits will do")
    add = parser.add_argument
    add(
        "--format",
        choices=[*FORMATS, *EXPORTS],
        help="by default by the target's suffix, or fits",
    )
    add("--layout", choices=["imset"], help="write SCI, ERR and DQ extensions")
    add(
        "--split",
        action="store_true",
        help="write a FITS file for each frame of a video",
    )
    add("--checksum", action="store_true", help="add checksums to plain FITS")
    add("--skip-existing", action="store_true", help="resume: skip what is converted")
    add("--verify", action="store_true", help="prove that each round trip is exact")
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
    _report(outcomes)
    if options.verify:
        _note_the_rest(_passed_over(options.paths, options.output, outcomes))
    counts = Counter(outcome.status for outcome in outcomes)
    say(
        ", ".join(
            f"{counts[status]} {status}"
            for status in ("converted", "skipped", "failed")
        )
    )
    return 1 if counts["failed"] else 0


def _report(outcomes: list[Outcome]) -> None:
    """Print the errors and warnings, and last what was verified only in part."""
    partly: dict[str, list[Path]] = defaultdict(list)
    for outcome in outcomes:
        for warning in dict.fromkeys(outcome.warnings):
            if IN_PART in warning:
                partly[warning[warning.index(IN_PART) :]].append(outcome.source)
            else:
                complain("warning", warning)
        if outcome.error:
            complain("error", outcome.error)
    done = sum(outcome.status != "failed" for outcome in outcomes)
    for warning, sources in partly.items():
        if 1 < len(sources) == done:
            complain("warning", f"each of the {done} files: {warning}")
        else:  # the user must learn which ones to keep
            for source in sources:
                complain("warning", f"{source}: {warning}")


def _note_the_rest(paths: list[Path]) -> None:
    shown = ", ".join(map(str, paths[:_NAMES_SHOWN]))
    if len(paths) > _NAMES_SHOWN:
        shown += f" and {len(paths) - _NAMES_SHOWN} more"
    if paths:
        complain("note", f"not converted, being hidden or no image: {shown}")


def _passed_over(paths: list[str], output: str, outcomes: list[Outcome]) -> list[Path]:
    """List the other files and the hidden folders, within the folders of a run."""
    found: list[Path] = []
    for name in paths:
        for folder in filter(os.path.isdir, matches(as_path(name))):
            found += [file.path for file in walk(folder, hidden=found)]
    sources = {identity(outcome.source) for outcome in outcomes}
    target = as_path(output).resolve()
    return [
        path
        for path in dict.fromkeys(found)
        if identity(path) not in sources
        and not Path(os.path.realpath(path)).is_relative_to(target)
    ]


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler:
        with require("distributed", "dask").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    else:
        yield None
