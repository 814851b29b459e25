"""Draw an image, or a contact sheet of a video or a folder."""

import argparse

import sbigio
from sbigio.cli._terminal import add_output, add_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "the picture, such as m31.png")
    parser.add_argument(
        "--frame", type=int, metavar="N", help="draw one frame of a video"
    )


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    failed = sbigio.preview(
        options.paths,
        options.output,
        frame=options.frame,
        overwrite=options.overwrite,
        progress=True,
    )
    return 1 if failed else 0
