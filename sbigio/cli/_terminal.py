"""What the subcommands share: arguments, and printing that a file cannot abuse."""

import argparse
import errno
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sbigio._base.errors import describe
from sbigio._base.optional import require
from sbigio._image.inputs import find_images, no_images


class UsageError(Exception):
    """The arguments cannot be carried out together."""


def add_paths(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name the inputs."""
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="a file, a folder or a pattern like *.ST7; files may be compressed with "
        "gzip, bzip2, xz, zip or fpack",
    )


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Add the arguments that name the output and allow replacing it."""
    parser.add_argument("-o", "--output", required=True, metavar="TARGET", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace what exists")


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say where a batch is worked on."""
    where = parser.add_mutually_exclusive_group().add_argument
    where("-j", "--jobs", type=int, default=1, metavar="N", help="work in N processes")
    where("--scheduler", metavar="ADDRESS", help="work on a dask cluster")


@contextmanager
def executor_for(scheduler: str | None) -> Iterator[Executor | None]:
    """Connect to the dask cluster at an address, if there is one."""
    if scheduler:
        with require("distributed", "dask").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    else:
        yield None


def say(line: str = "", file: TextIO | None = None) -> None:
    """Print one line, with control codes and what cannot be encoded escaped."""
    file = file or sys.stdout
    safe = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    encoding = file.encoding or "utf-8"
    with _noticing_closed_pipe():
        print(safe.encode(encoding, "backslashreplace").decode(encoding), file=file)


def flush() -> None:
    """Send on what has been printed."""
    with _noticing_closed_pipe():
        sys.stdout.flush()


@contextmanager
def _noticing_closed_pipe() -> Iterator[None]:
    """Raise BrokenPipeError also on Windows, which speaks of an invalid argument."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, "The pipe is closed") from error
        raise


def complain(kind: str, message: str) -> None:
    """Print an error or a warning."""
    flush()
    say(f"sbigio: {kind}: {message}", sys.stderr)


def for_each(paths: list[str], action: Callable[[Path], bool]) -> int:
    """Act on every image, reporting those that fail; return the exit status."""
    found = find_images(paths, by_products=True)
    if not found:
        raise no_images(" ".join(paths))
    status = 0
    for file in found:
        try:
            if file.problem:
                raise file.problem
            if not action(file.path):
                status = 1
        except BrokenPipeError:
            raise
        except (MemoryError, OSError, ValueError) as error:
            complain("error", describe(error, file.path))
            status = 1
    return status
