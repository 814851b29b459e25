"""The ``sbigio`` command, a thin layer over the library."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from astropy import log

import sbigio
from sbigio._base.errors import UsageError, adopting_warnings, describe, worded_for
from sbigio._tools.summing import listed_as
from sbigio.cli import (
    _calibrate,
    _check,
    _combine,
    _convert,
    _cut,
    _info,
    _join,
    _preview,
    _repair,
)
from sbigio.cli._summary import Summary
from sbigio.cli._terminal import complain, flush, tell

__all__ = ["main"]

_COMMANDS = {
    "info": _info,
    "convert": _convert,
    "check": _check,
    "combine": _combine,
    "calibrate": _calibrate,
    "preview": _preview,
    "cut": _cut,
    "repair": _repair,
    "join": _join,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    arguments : list of str, optional
        By default those of the program.

    Returns
    -------
    int
        The exit status: 0, 1 if a file failed, or 130 after Ctrl-C. A mistake
        in the arguments exits with 2.
    """
    if arguments is None:
        # Or Python would search all of astropy for garbage, also when it exits.
        gc.freeze()
    options = _parser().parse_args(arguments)
    level = log.level
    try:
        log.setLevel("WARNING")
        with worded_for(command_line=True):
            status = _run(options)
        flush()
        return status
    except UsageError as error:
        options.parser.error(str(error))
    except BrokenPipeError:
        # Otherwise Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ImportError, MemoryError, OSError, RuntimeError, ValueError) as error:
        complain("error", describe(error))
    except KeyboardInterrupt:
        complain("error", "interrupted; no partial file is left")
        return 130
    finally:
        log.setLevel(level)
    return 1


def _run(options: argparse.Namespace) -> int:
    """Carry out a command, whose warnings are summed up however it ends."""
    summary = Summary(show_all=getattr(options, "all", False))
    with warnings.catch_warnings(), listed_as(summary):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda text, *_, **__: summary.add("warning", str(text))
        try:
            with adopting_warnings():
                return options.run(options, summary)
        finally:
            summary.end()


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Print an error as all others are printed."""
        self.print_usage(sys.stderr)
        tell(f"{self.prog}: error: {message}", sys.stderr)
        self.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sbigio",
        description="Work with SBIG, SER, AVHRR CoastWatch, HST and FITS files.",
        epilog="The exit status is 0, 1 if a file failed, 2 for wrong arguments, or "
        "130 after Ctrl-C.",
    )
    version = f"sbigio {sbigio.__version__} (codec: {sbigio.active_codec()})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser
