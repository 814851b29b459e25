"""Join images or videos into one SER video; the way back from convert --split."""

import argparse

import sbigio
from sbigio._base.errors import UsageError, collect_warnings
from sbigio._base.source import plain_name
from sbigio._tools.summing import counted
from sbigio.cli._arguments import add_output, add_paths, folder_for
from sbigio.cli._summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "the new video, such as video.ser")
    parser.add_argument(
        "--color",
        type=str.upper,
        help="how to mark the frames: MONO, RGB, BGR, RGGB and so on",
    )
    parser.add_argument(
        "--depth",
        type=int,
        choices=range(1, 17),
        metavar="BITS",
        help="how many bits to declare for a sample",
    )
    parser.add_argument(
        "--lossy", action="store_true", help="round and clip pixels that do not fit"
    )
    parser.epilog = "No settings file is written beside the new video."


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    target = options.output
    if plain_name(target).suffix.lower() != ".ser":
        raise UsageError(f"join writes a SER video, so {target} should end in .ser")
    with folder_for(target):
        sbigio.ser.join(
            options.paths,
            target,
            overwrite=options.overwrite,
            color=options.color,
            depth=options.depth,
            spec_flag=None,
            lossy=options.lossy,
            progress=True,
        )
    with collect_warnings(), sbigio.ser.open(target, sidecar=False) as video:
        count, unordered = len(video), video.timing().out_of_order
    if len(unordered):
        summary.add(
            "warning",
            f"{target}: frame {unordered[0]} is no later than the one before "
            f"({len(unordered)} in all); check the order of the inputs",
        )
    summary.end(f"{target}: joined {counted(count, 'frame')}")
    return 0
