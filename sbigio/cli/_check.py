"""Read files in full, and report damage and faults in their headers."""

import argparse
from collections import Counter, defaultdict
from pathlib import Path
from warnings import catch_warnings

import sbigio
from sbigio._base.errors import describe
from sbigio._tools.summing import FEW, Message, counted
from sbigio.cli._arguments import add_paths
from sbigio.cli._summary import Summary, for_each
from sbigio.cli._terminal import tell

_OK, _FINDINGS, _DAMAGED = "ok", "intact but with findings", "damaged"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    parser.add_argument(
        "--integrity",
        action="store_true",
        help="report and fail only damaged files, not faults in headers",
    )
    parser.epilog = (
        "Damage, errors and warnings fail a file; advice does not. --all also gives "
        "each file's verdict, and the standard's keywords that it has no value for."
    )


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    results, unread = for_each(options.paths, _examine, summary)
    verdicts = {
        path: _verdict(said, options.integrity) for path, said in results.items()
    }
    if summary.show_all or len(verdicts) <= FEW:
        for path, verdict in verdicts.items():
            tell(f"{path}: {'' if verdict == _OK else 'FAILED, '}{verdict}")

    levels = ["unknown"] if summary.show_all else []
    levels += ["advice", "warning", "error", _DAMAGED]
    for level in [_DAMAGED] if options.integrity else levels:
        messages = [
            Message(str(path), text)
            for path, said in results.items()
            for text in said[level]
        ]
        # Whoever has to replace the damaged files should not have to check again.
        for line in summary.lines(messages, name_all=level == _DAMAGED):
            tell(f"{level}: {line}")

    counts = Counter(verdicts.values())
    parts = [f"{counts[_OK]} {_OK}"]
    if counts[_FINDINGS]:
        parts.append(f"{counts[_FINDINGS]} {_FINDINGS}")
    parts.append(f"{counts[_DAMAGED]} {_DAMAGED}")
    if unread:
        parts.append(f"{unread} unreadable")
    total = len(verdicts) + unread
    summary.end(f"{counted(total, 'file')} checked: {', '.join(parts)}")
    return 0 if counts[_OK] == total else 1


def _examine(path: Path) -> dict[str, list[str]]:
    """Return what there is to say about a file, by how grave it is."""
    said: dict[str, list[str]] = defaultdict(list)
    try:
        with catch_warnings(record=True, action="always", category=UserWarning) as got:
            findings = sbigio.check(path)
    except sbigio.FormatError as error:
        said[_DAMAGED].append(describe(error).removeprefix(f"{path}: "))
        return said
    unknown = []
    for finding in findings:
        text = f"{finding.keyword} {finding.message}"
        if finding.is_damage:
            said[_DAMAGED].append(text.removeprefix("FILE is damaged: "))
        elif finding.severity == "unknown":
            unknown.append(finding.keyword)
        else:
            said[finding.severity].append(text)
    if unknown:
        said["unknown"].append(", ".join(unknown))
    for warning in got:
        text = str(warning.message).removeprefix(f"{path}: ")
        # Damage may be told both as a finding and as a warning.
        if issubclass(warning.category, UserWarning) and text not in said[_DAMAGED]:
            said["warning"].append(text)
    return said


def _verdict(said: dict[str, list[str]], integrity: bool) -> str:
    if said[_DAMAGED]:
        return _DAMAGED
    return _FINDINGS if (said["error"] or said["warning"]) and not integrity else _OK
