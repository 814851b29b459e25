"""Apply bias, dark and flat frames to the lights of a night."""

import argparse
from collections import Counter
from pathlib import Path

import sbigio
from sbigio._base.errors import UsageError
from sbigio._tools.batch.plan import RENAMED
from sbigio._tools.calibration.report import once_each
from sbigio.cli._arguments import add_paths, add_workers, executor_for
from sbigio.cli._summary import Summary
from sbigio.cli._terminal import complain, flush, say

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
    settings = vars(options)
    try:
        plan = sbigio.Calibration(
            options.paths,
            output=options.output,
            progress=True,
            **{name: settings[name] for name in _OF_THE_PLAN},
        )
        for line in str(plan).splitlines():
            say(line)
        if options.dry_run:
            return 0
        say()
        flush()
        with executor_for(options.scheduler) as executor:
            writing = {name: settings[name] for name in _OF_THE_WRITING}
            outcomes = plan.write(options.output, executor=executor, **writing)
    except ValueError as error:  # a file's errors are in its outcome
        raise UsageError(error) from None
    table = plan.table
    _report(outcomes, dict(zip(table["file"], table["note"], strict=True)))
    counts: Counter[str] = Counter(outcome.status for outcome in outcomes)
    done, skipped, failed = counts["converted"], counts["skipped"], counts["failed"]
    say(f"{done} calibrated, {skipped} skipped, {failed} failed")
    if outcomes:
        return 1 if failed else 0
    masters = Path(options.output, "masters")
    if masters.is_dir() and any(table["master"]):
        complain("warning", f"there are no lights; the masters are in {masters}")
        return 0
    complain("error", "there are no lights to calibrate")
    return 1


def _report(outcomes: list[sbigio.Outcome], planned: dict[str, str]) -> None:
    """Print, once each, the warnings and errors that the plan has not shown."""
    warnings = [(each, text) for each in outcomes for text in each.warnings]
    errors = [(each, each.error) for each in outcomes if each.error]
    for kind, messages in (("warning", warnings), ("error", errors)):
        notes = [(each.source, _in_general(text, each)) for each, text in messages]
        new = [(path, n) for path, n in notes if n not in planned.get(str(path), "")]
        for line in once_each(new):
            complain(kind, line)
    if len(new) < len(errors):
        complain("error", "some lights cannot be calibrated; the plan's notes say why")


def _in_general(message: str, outcome: sbigio.Outcome) -> str:
    """Return a message in words that fit any light."""
    if "already exists" in message:
        return "the result exists; resume with --skip-existing, or use --overwrite"
    if RENAMED in message:
        return "the result's usual name is another file's, so it has a longer one"
    return message.removeprefix(f"{outcome.source}: ").replace(
        f"{outcome.target}: ", ""
    )
