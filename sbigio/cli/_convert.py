"""Convert files to FITS, or to another format."""

import argparse
import re
from typing import Any

import sbigio
from sbigio._base.errors import UsageError
from sbigio._base.text import to_number
from sbigio._dispatch import EXPORTS, FORMATS
from sbigio._header.cards import COMMENTARY, STRUCTURAL, long_keyword
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX
from sbigio._header.standard import KEYWORDS
from sbigio._image.correction import SAME
from sbigio._image.inputs import no_images
from sbigio.cli._arguments import (
    add_output,
    add_paths,
    add_workers,
    executor_for,
)
from sbigio.cli._report import count, note_the_rest, report, report_verified
from sbigio.cli._summary import Summary

_SETTINGS = (
    *("format", "layout", "checksum", "split", "shift_time"),
    *("overwrite", "skip_existing", "verify", "jobs"),
)
_LOGICAL = {"T": True, "True": True, "F": False, "False": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser, "--all-warnings")
    add_output(parser, "a folder; for one input, a file such as m31.fits will do")
    add = parser.add_argument
    add(
        "--format",
        choices=[*FORMATS, *EXPORTS, SAME],
        metavar="NAME",
        help=f"one of {', '.join([*FORMATS, *EXPORTS, SAME])}; by default that of "
        "the target's suffix, or fits. fz is FITS compressed without loss, sbfitsext "
        "is FITS with its header in the standard form, and same keeps each file's "
        "format and name. netcdf and geotiff are for AVHRR maps",
    )
    add(
        "--set",
        type=_card,
        action="append",
        metavar="KEY=VALUE",
        help="set a header card; may be repeated. A value is a number, T or F, or "
        "else text; for digits as text, write \"ID='007'\"",
    )
    add(
        "--shift-time",
        type=float,
        metavar="SECONDS",
        help="add to every date and stamp: -20 if the clock was 20 s fast. An "
        "ST-4 frame has no date, so its modification time moves",
    )
    add(
        "--layout",
        choices=["imset"],
        help="write SCI, ERR and DQ extensions, as HST files have",
    )
    add(
        "--split",
        action="store_true",
        help="write a FITS file for each frame of a video",
    )
    add(
        "--checksum",
        action="store_true",
        help="add checksums to plain FITS; fz always has them",
    )
    add(
        "--skip-existing",
        action="store_true",
        help="resume, or add to an archive: skip what is converted. An output is known "
        "by its content; a long video's by some frames only, unless you add --verify",
    )
    add(
        "--verify",
        action="store_true",
        help="read each output back, and compare it with its source",
    )
    add_workers(parser)


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    settings = {name: getattr(options, name) for name in _SETTINGS}
    with executor_for(options.scheduler) as executor:
        try:
            outcomes = sbigio.convert_all(
                options.paths,
                options.output,
                header=_header(options.set or []),
                executor=executor,
                progress=True,
                **settings,
            )
        except ValueError as error:  # a file's errors are in its outcome
            raise UsageError(error) from None
    if not outcomes:
        raise no_images(" ".join(options.paths))
    report(outcomes, summary)
    ending = count(outcomes, "converted")
    if options.verify:
        ending += f"; {report_verified(outcomes, summary)}"
        note_the_rest(options.paths, options.output, outcomes, summary)
    summary.end(ending)
    return 1 if any(outcome.status == "failed" for outcome in outcomes) else 0


def _card(argument: str) -> tuple[str, Any]:
    """Read KEY=VALUE. A value in quotes is text, whatever it looks like."""
    name, equals, text = (part.strip() for part in argument.partition("="))
    keyword = name.upper()
    if not equals or long_keyword(keyword) != keyword:
        raise argparse.ArgumentTypeError(f"{argument!r} is not KEY=VALUE")
    if STRUCTURAL.fullmatch(keyword) or keyword.startswith(PREFIX):
        raise argparse.ArgumentTypeError(f"{keyword} says how the file is stored")
    if keyword == "DATE-OBS" and parse_iso(text.strip("'\"")) is None:
        raise argparse.ArgumentTypeError("DATE-OBS must be YYYY-MM-DDThh:mm:ss")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return keyword, text[1:-1]
    kind = KEYWORDS[keyword].type if keyword in KEYWORDS else None
    if kind is str or keyword in COMMENTARY:
        return keyword, text
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return keyword, int(text)
    if (number := to_number(text)) is not None:
        return keyword, number
    if kind and text:
        raise argparse.ArgumentTypeError(f"{keyword} must be a number, not {text!r}")
    return keyword, None if kind else _LOGICAL.get(text, text)


def _header(cards: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the last value of each keyword, but every line of commentary."""
    lines = {key: [text for each, text in cards if each == key] for key in COMMENTARY}
    return dict(cards) | {key: texts for key, texts in lines.items() if texts}
