"""Copy an interrupted or mislabelled SER video to one that any program reads."""

import argparse
from typing import Any

import sbigio
from sbigio._base.errors import FormatError, warn
from sbigio._base.paths import as_path
from sbigio._base.target import names_folder
from sbigio._dispatch import FORMATS
from sbigio._tools.summing import counted
from sbigio.cli._arguments import add_output, folder_for
from sbigio.cli._summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    parser.add_argument("video", metavar="IN", help="the video, which is never changed")
    add_output(parser, "the new video, such as new.ser, or its folder, such as new/")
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


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    return copy(options, summary)


def copy(options: argparse.Namespace, summary: Summary, **part: Any) -> int:
    """Copy the whole video, or the part that the keywords of `ser.cut` choose."""
    source, target = as_path(options.video), options.output
    if names_folder(target):
        target += source.name
    # A pipe can be read only once.
    format = sbigio.identify(source) if source.is_file() else None
    if format and not FORMATS[format].open_frames:
        raise FormatError(
            f"{options.video}: this is {FORMATS[format].title}, and not a SER video; "
            "'sbigio check' tells whether it is damaged"
        )
    names = ("color", "depth", "byteorder", "sidecar", "overwrite")
    settings = {name: getattr(options, name) for name in names}
    with folder_for(target):
        sbigio.ser.cut(options.video, target, progress=True, **settings, **part)
    if as_path(target).is_file():
        new = sbigio.ser.read_header(target)
        _warn_if_clipped(part.get("crop"), new)
        frames = counted(new.frame_count, "frame")
        summary.end(f"{target}: copied {frames} of {new.width} x {new.height} pixels")
    return 0


def _warn_if_clipped(crop: tuple[slice, slice] | None, new: sbigio.ser.Header) -> None:
    sizes = {"rows": new.height, "columns": new.width}
    for (axis, size), asked in zip(sizes.items(), crop or (), strict=False):
        # An open range, or one that counts from the end, asks for no certain size.
        start, stop = asked.start or 0, asked.stop or 0
        if start >= 0 and stop - start > size:
            warn(
                f"--crop asks for {axis} {start}:{stop}, but the frames have only "
                f"{start + size}; {axis} {start}:{start + size} are copied"
            )
