"""Copy an interrupted or mislabelled SER video to one that any program reads."""

import argparse
from typing import Any

import sbigio
from sbigio.cli._terminal import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    parser.add_argument("video", metavar="IN", help="the video, which is never changed")
    add_output(parser, "the new video")
    parser.add_argument(
        "--color",
        type=str.upper,
        help="what the frames of IN really are: MONO, RGB, BGR, RGGB and so on",
    )
    parser.add_argument(
        "--depth",
        type=int,
        choices=range(1, 17),
        metavar="BITS",
        help="how many bits the samples of IN really have",
    )
    parser.add_argument(
        "--byteorder",
        choices=["little", "big"],
        help="of 16-bit pixels, if it is in doubt",
    )
    parser.add_argument(
        "--no-sidecar",
        dest="sidecar",
        action="store_false",
        help="neither use nor copy the capture program's file of settings",
    )


def keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that ``repair`` and ``cut`` have in common."""
    names = ("color", "depth", "byteorder", "sidecar", "overwrite")
    return {name: getattr(options, name) for name in names} | {"progress": True}


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    sbigio.ser.repair(options.video, options.output, **keywords(options))
    return 0
