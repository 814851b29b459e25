"""Copy some frames of a SER video to a new one, unchanged."""

import argparse

import sbigio
from sbigio.cli import _repair


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    _repair.add_arguments(parser)
    parser.add_argument(
        "--frames",
        required=True,
        type=_frames,
        metavar="A:B",
        help="from A, counting from 0, up to but without B; either may be left out",
    )


def _frames(text: str) -> slice:
    try:
        bounds = [int(part) if part.strip() else None for part in text.split(":")]
    except ValueError:
        bounds = []
    if len(bounds) not in (2, 3) or bounds[2:] == [0]:
        raise argparse.ArgumentTypeError(f"{text!r} is not A:B, such as 100:250")
    return slice(*bounds)


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    sbigio.ser.cut(
        options.video,
        options.output,
        options.frames,
        overwrite=options.overwrite,
        byteorder=options.byteorder,
        progress=True,
    )
    return 0
