"""The arguments that several commands have."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path

from sbigio._base import disk
from sbigio._base.optional import require
from sbigio._base.paths import as_path


def add_paths(parser: argparse.ArgumentParser, *other_names_of_all: str) -> None:
    """Add the arguments that name the inputs, and that list them all in messages."""
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help='a file, a folder or a pattern like "*.ST7"; files may be compressed with '
        "gzip, bzip2, xz, zip or fpack",
    )
    parser.add_argument(
        "--all",
        *other_names_of_all,
        action="store_true",
        help="list every file, also where many have a like message",
    )


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Add the arguments that name the output and allow replacing it."""
    parser.add_argument("-o", "--output", required=True, metavar="TARGET", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace what exists")


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say where a batch is worked on."""
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "-j",
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="work in N processes; if one is killed, only its current file fails",
    )
    where("--scheduler", metavar="ADDRESS", help="work on a dask cluster")


@contextmanager
def executor_for(scheduler: str | None) -> Iterator[Executor | None]:
    """Connect to the dask cluster at an address, if there is one."""
    if scheduler:
        with require("distributed", "dask").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    else:
        yield None


@contextmanager
def folder_for(output: str) -> Iterator[None]:
    """Make the folder of an output, and remove it again if nothing comes of it."""
    parents = as_path(output).parents
    new: list[Path] = [folder for folder in parents if not folder.exists()]
    if new:
        disk.make_folder(new[0])
    try:
        yield
    except BaseException:
        with suppress(OSError):
            for folder in new:
                folder.rmdir()
        raise
