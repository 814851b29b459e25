"""Copy an interrupted SER video to a new one that any program reads."""

import argparse

import sbigio
from sbigio.cli._terminal import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    parser.add_argument("video", metavar="IN", help="the video, which is never changed")
    add_output(parser, "the new video")
    parser.add_argument(
        "--byteorder",
        choices=["little", "big"],
        help="of 16-bit pixels, if it is in doubt",
    )


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    sbigio.ser.repair(
        options.video,
        options.output,
        overwrite=options.overwrite,
        byteorder=options.byteorder,
        progress=True,
    )
    return 0
