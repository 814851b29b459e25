"""Read files in full, and report damage and faults in their headers."""

import argparse
from functools import partial
from pathlib import Path
from warnings import catch_warnings

import sbigio
from sbigio.cli._terminal import add_paths, for_each, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    parser.add_argument(
        "--integrity",
        action="store_true",
        help="fail only damaged files, not intact ones with faults in their headers",
    )


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    return for_each(options.paths, partial(_check, integrity=options.integrity))


def _check(path: Path, integrity: bool) -> bool:
    try:
        findings, warnings = _examine(path)
    except sbigio.FormatError:
        is_known = sbigio.identify(path) is not None
        say(f"{path}: FAILED, {'damaged' if is_known else 'damaged or not an image'}")
        raise
    if any(finding.is_damage for finding in findings):
        passed, verdict = False, "FAILED, damaged"
    elif not warnings and all(finding.severity != "error" for finding in findings):
        passed, verdict = True, "ok"
    elif integrity:
        passed, verdict = True, "ok, intact but with findings"
    else:
        passed, verdict = False, "FAILED, intact but with findings"
    say(f"{path}: {verdict}")
    _list(findings, warnings)
    return passed


def _examine(path: Path) -> tuple[list[sbigio.Finding], list[str]]:
    """Return a file's findings, and its warnings."""
    with catch_warnings(record=True, action="always", category=UserWarning) as caught:
        findings = sbigio.check(path)
    warnings = [
        str(each.message).removeprefix(f"{path}: ")
        for each in caught
        if issubclass(each.category, UserWarning)
    ]
    return findings, list(dict.fromkeys(warnings))


def _list(findings: list[sbigio.Finding], warnings: list[str]) -> None:
    for warning in warnings:
        say(f"  warning: {warning}")
    unknown = []
    for keyword, severity, message in findings:
        if severity == "unknown":
            unknown.append(keyword)
        elif not message.endswith(tuple(warnings)):  # damage may be told as both
            say(f"  {severity}: {keyword} {message}")
    if unknown:
        say(f"  unknown: {', '.join(unknown)}")
