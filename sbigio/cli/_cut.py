"""Copy some frames of a SER video, or a part of each, to a new one."""

import argparse

from sbigio.cli import _repair
from sbigio.cli._summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    _repair.add_arguments(parser)
    parser.add_argument(
        "--frames",
        type=_frames,
        metavar="LIST",
        help="numbers from 0 and ranges, in any order, such as 8,3,20:30; a range "
        "stops before its second number, and either may be left out",
    )
    parser.add_argument(
        "--between",
        nargs=2,
        metavar=("START", "END"),
        help="UTC times such as 2024-03-01T21:00:05.5; a frame at END is left out",
    )
    parser.add_argument(
        "--crop",
        type=_crop,
        metavar="ROWS,COLUMNS",
        help="two ranges, such as 10:90,20:120",
    )


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    part = {name: getattr(options, name) for name in ("frames", "between", "crop")}
    return _repair.copy(options, summary, **part)


def _frames(text: str) -> list[int | slice]:
    try:
        return [_range(part) if ":" in part else int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not A:B or a list, such as 100:250 or 8,3,20:30"
        ) from None


def _crop(text: str) -> tuple[slice, slice]:
    try:
        rows, columns = map(_range, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ROWS,COLUMNS, such as 10:90,20:120"
        ) from None
    return rows, columns


def _range(text: str) -> slice:
    bounds = [int(part) if part.strip() else None for part in text.split(":")]
    if len(bounds) not in (2, 3) or bounds[2:] == [0]:
        raise ValueError(text)
    return slice(*bounds)
