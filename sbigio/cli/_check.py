"""Read files in full, and report damage and faults in their headers."""

import argparse
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple
from warnings import catch_warnings

import sbigio
from sbigio._base.errors import describe
from sbigio._tools.summing import FEW, Message, counted, once_for_each_kind
from sbigio.cli._arguments import add_paths
from sbigio.cli._summary import Summary, for_each
from sbigio.cli._terminal import tell

_OK, _FINDINGS, _DAMAGED = "ok", "intact but with findings", "damaged"
#: The gravest come last, where they stay on the screen.
_LEVELS = ("unknown", "advice", "warning", "error", _DAMAGED)


class _Remark(NamedTuple):
    """A finding, a warning, or the error that stopped the reading."""

    level: str
    #: The keyword or extension that the text speaks of, if there is one.
    subject: str
    text: str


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
    remarks, unread = for_each(options.paths, _examine, summary)
    verdicts = {path: _verdict(remarks[path], options.integrity) for path in remarks}
    if summary.show_all or len(verdicts) <= FEW:
        for path, verdict in verdicts.items():
            tell(f"{path}: {'' if verdict == _OK else 'FAILED, '}{verdict}")

    for level in [_DAMAGED] if options.integrity else _LEVELS:
        if level == "unknown" and not summary.show_all:
            continue  # no fault: a satellite's map, say, has no camera to describe
        # Whoever has to replace the damaged files should not have to check again.
        name_all = level == _DAMAGED
        for line in once_for_each_kind(_messages(remarks, level), name_all=name_all):
            tell(f"{level}: {line}")

    counts = Counter(verdicts.values())
    counts["unreadable"] = unread
    kinds = [_OK, _FINDINGS, _DAMAGED, "unreadable"]
    parts = [f"{counts[k]} {k}" for k in kinds if counts[k] or k in (_OK, _DAMAGED)]
    summary.end(f"{counted(counts.total(), 'file')} checked: {', '.join(parts)}")
    return 0 if counts[_OK] == counts.total() else 1


def _examine(path: Path) -> list[_Remark]:
    try:
        with catch_warnings(record=True, action="always", category=UserWarning) as got:
            findings = sbigio.check(path)
    except sbigio.FormatError as error:
        return [_Remark(_DAMAGED, "", describe(error).removeprefix(f"{path}: "))]
    remarks = []
    for finding in findings:
        level = _DAMAGED if finding.is_damage else finding.severity
        if finding.is_damage and finding.keyword == "FILE":
            remarks.append(
                _Remark(level, "", finding.message.removeprefix("is damaged: "))
            )
        else:
            remarks.append(_Remark(level, finding.keyword, finding.message))
    for warning in got:
        text = str(warning.message).removeprefix(f"{path}: ")
        is_told = _Remark(_DAMAGED, "", text) in remarks
        if issubclass(warning.category, UserWarning) and not is_told:
            remarks.append(_Remark("warning", "", text))
    return list(dict.fromkeys(remarks))


def _verdict(remarks: list[_Remark], integrity: bool) -> str:
    levels = {remark.level for remark in remarks}
    if _DAMAGED in levels:
        return _DAMAGED
    return _FINDINGS if levels & {"error", "warning"} and not integrity else _OK


def _messages(remarks: dict[Path, list[_Remark]], level: str) -> list[Message]:
    """Word the remarks of a level. Keywords share a message if they share its files."""
    files = defaultdict(list)
    for path, of_file in remarks.items():
        for remark in of_file:
            if remark.level == level:
                files[remark].append(str(path))
    subjects = defaultdict(list)
    for remark, names in files.items():
        subjects[remark.text, tuple(names)].append(remark.subject)
    messages = []
    for (text, shared), listed in subjects.items():
        subject = listed[0] if len(listed) == 1 else f"each of {', '.join(listed)}"
        messages += [Message(name, f"{subject} {text}".lstrip()) for name in shared]
    return messages
