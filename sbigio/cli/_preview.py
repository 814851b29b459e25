"""Draw an image, or a contact sheet of a video or a folder."""

import argparse

from sbigio._base.paths import as_path
from sbigio._base.target import names_folder
from sbigio._image.inputs import own_name
from sbigio._tools.previews import draw
from sbigio.cli._arguments import add_output, add_paths, folder_for
from sbigio.cli._summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "the picture, such as m31.png, or its folder, such as pictures/")
    parser.add_argument(
        "--frame", type=int, metavar="N", help="draw one frame of a video"
    )
    parser.epilog = "A sheet shows up to 12 frames or 48 files, evenly spread."


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    target = options.output
    if names_folder(target):
        target += _name_for(options.paths)
    with folder_for(target):
        _, content, failed = draw(
            options.paths, target, options.frame, options.overwrite, progress=True
        )
    summary.end(
        f"{target}: drew {content}" + (f", {len(failed)} failed" if failed else "")
    )
    return 1 if failed else 0


def _name_for(paths: list[str]) -> str:
    """Name a picture after its file or folder, if it has only one."""
    source = as_path(paths[0])
    if len(paths) > 1 or not source.exists():  # which a pattern does not
        return "sheet.png"
    name = source.resolve().name if source.is_dir() else own_name(source).stem
    return f"{name or 'sheet'}.png"
