"""Apply bias, dark and flat frames to the lights of a night."""

import argparse
from pathlib import Path

import sbigio
from sbigio._base.errors import UsageError
from sbigio._tools.summing import counted
from sbigio.cli._arguments import add_paths, add_workers, executor_for
from sbigio.cli._report import count, report
from sbigio.cli._summary import Summary
from sbigio.cli._terminal import flush, say

_KINDS = ("bias", "dark", "flat", "light")
_OF_THE_PLAN = (*_KINDS, "exclude", "filter_keyword", "pool", "gain", "saturation")
_OF_THE_WRITING = ("format", "pixels_only", "overwrite", "skip_existing", "jobs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FOLDER", help="for the results, and their masters/")
    add("--dry-run", action="store_true", help="only print the plan")

    add = parser.add_argument_group(
        "which frames",
        'A pattern such as "lamp*" is for a file\'s name, or its path below an input, '
        "in any letter case. It beats the header, and may be given several times.",
    ).add_argument
    for kind in _KINDS:
        add(
            f"--{kind}",
            action="append",
            metavar="PATTERN",
            help=f"these are {kind} frames",
        )
    add("--exclude", action="append", metavar="PATTERN", help="leave these out")
    add(
        "--filter-keyword", default="FILTER", metavar="CARD", help="it names the filter"
    )
    add("--pool", action="store_true", help="make masters from several nights together")

    add = parser.add_argument_group("the results").add_argument
    add("--gain", type=float, help="electrons per adu, in place of the files' EGAIN")
    add(
        "--saturation", type=float, metavar="ADU", help="in place of the files' DATAMAX"
    )
    add("--format", choices=["fits", "fz"], default="fits", help="fz is compressed")
    add("--pixels-only", action="store_true", help="write no mask and no uncertainty")
    add("--overwrite", action="store_true", help="replace what exists")
    add("--skip-existing", action="store_true", help="resume: keep what is up to date")
    add_workers(parser)


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    if not (options.output or options.dry_run):
        raise UsageError("give a folder for the results with -o, or use --dry-run")
    try:
        plan = sbigio.Calibration(
            options.paths,
            output=options.output,
            progress=True,
            **{name: getattr(options, name) for name in _OF_THE_PLAN},
        )
        for line in str(plan).splitlines():
            say(line)
        say()
        if options.dry_run:
            lights = sum(plan.table["kind"] == "light")
            files = counted(len(plan.table), "file")
            summary.end(
                f"{counted(lights, 'light')} among {files}; nothing was written"
            )
            return 0
        flush()
        with executor_for(options.scheduler) as executor:
            writing = {name: getattr(options, name) for name in _OF_THE_WRITING}
            outcomes = plan.write(options.output, executor=executor, **writing)
    except ValueError as error:  # a file's errors are in its outcome
        raise UsageError(error) from None
    table = plan.table
    _report(outcomes, dict(zip(table["file"], table["note"], strict=True)), summary)
    status = 1 if any(outcome.status == "failed" for outcome in outcomes) else 0
    masters = Path(options.output, "masters")
    if not outcomes and masters.is_dir() and any(table["master"]):
        summary.add("warning", f"there are no lights; the masters are in {masters}")
    elif not outcomes:
        summary.add("error", "there are no lights to calibrate")
        status = 1
    summary.end(count(outcomes, "calibrated"))
    return status


def _report(
    outcomes: list[sbigio.Outcome], planned: dict[str, str], summary: Summary
) -> None:
    """Report the warnings and errors that the plan has not shown."""
    new = []
    for outcome in outcomes:
        notes = planned.get(str(outcome.source), "")
        warnings = [
            text for text in outcome.warnings if not _is_in(notes, text, outcome)
        ]
        error = "" if _is_in(notes, outcome.error, outcome) else outcome.error
        if error != outcome.error:
            summary.add(
                "error", "some lights cannot be calibrated; the plan's notes say why"
            )
        new.append(outcome._replace(warnings=tuple(warnings), error=error))
    report(new, summary)


def _is_in(notes: str, message: str, outcome: sbigio.Outcome) -> bool:
    text = message.removeprefix(f"{outcome.source}: ")
    return text.replace(f"{outcome.target}: ", "") in notes
