"""Convert files to FITS, or to another format."""

import argparse
from collections import Counter

import sbigio
from sbigio._dispatch import EXPORTS, FORMATS
from sbigio._image.inputs import no_images
from sbigio.cli._report import note_the_rest, report
from sbigio.cli._terminal import (
    UsageError,
    add_output,
    add_paths,
    add_workers,
    executor_for,
    say,
)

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
    add_workers(parser)


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    settings = {name: getattr(options, name) for name in _SETTINGS}
    with executor_for(options.scheduler) as executor:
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
