"""Read files in full, and report damage and faults in their headers."""

import argparse
from pathlib import Path
from warnings import catch_warnings

import sbigio
from sbigio.cli._terminal import add_paths, for_each, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    return for_each(options.paths, _check)


def _check(path: Path) -> bool:
    with catch_warnings(record=True, action="always", category=UserWarning) as caught:
        findings = sbigio.check(path)
    warnings = [
        str(each.message) for each in caught if issubclass(each.category, UserWarning)
    ]
    sound = not warnings and all(finding.severity != "error" for finding in findings)
    say(f"{path}: {'ok' if sound else 'FAILED'}")
    for warning in dict.fromkeys(warnings):
        say(f"  warning: {warning.removeprefix(f'{path}: ')}")
    for keyword, severity, message in findings:
        if severity != "unknown":
            say(f"  {severity}: {keyword} {message}")
    if unknown := [
        finding.keyword for finding in findings if finding.severity == "unknown"
    ]:
        say(f"  unknown: {', '.join(unknown)}")
    return sound
