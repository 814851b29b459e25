"""What the subcommands share: arguments, and printing that a file cannot abuse."""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from sbigio._base.errors import describe
from sbigio._tools.folders import find_images, no_images

#: The library's messages name its keywords and functions; these are ours.
_ADVICE = {
    r"(use|pass) overwrite=True": "use --overwrite",
    r"sbigio\.ser\.repair\(\)": "'sbigio repair'",
    r"; sbigio\.identify\(\) tells its format": "",
    r"; pass format= to learn why one does not fit": "",
    r"sbigio\.getheader\(\)": "'sbigio info'",
    r"pass (salvage=True|lossy=True|product=)": r"in Python, pass \1",
}


class UsageError(Exception):
    """The arguments cannot be carried out together."""


def add_paths(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name the inputs."""
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="a file, a folder or a pattern like *.ST7",
    )


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Add the arguments that name the output and allow replacing it."""
    parser.add_argument("-o", "--output", required=True, metavar="TARGET", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace what exists")


def say(line: str = "", file: TextIO | None = None) -> None:
    """Print one line, with control codes and what cannot be encoded escaped."""
    file = file or sys.stdout
    safe = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    encoding = file.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=file)


def reworded(message: str) -> str:
    """Return a message of the library with the way out that a command has."""
    for pattern, ours in _ADVICE.items():
        message = re.sub(pattern, ours, message)
    return message


def complain(kind: str, message: str) -> None:
    """Print an error or a warning."""
    sys.stdout.flush()
    say(f"sbigio: {kind}: {reworded(message)}", sys.stderr)


def for_each(paths: list[str], action: Callable[[Path], bool]) -> int:
    """Act on every image, reporting those that fail; return the exit status."""
    found = find_images(paths)
    if not found:
        raise no_images(" ".join(paths))
    status = 0
    for file in found:
        try:
            status |= not action(file.path)
        except BrokenPipeError:
            raise
        except (OSError, ValueError) as error:
            complain("error", describe(error, file.path))
            status = 1
    return status
