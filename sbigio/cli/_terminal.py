"""Printing that fits the terminal, and that a file cannot abuse."""

import errno
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


def say(line: str = "", file: TextIO | None = None) -> None:
    """Print one line, with control codes and what cannot be encoded escaped."""
    file = file or sys.stdout
    safe = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    encoding = file.encoding or "utf-8"
    with _noticing_closed_pipe():
        print(safe.encode(encoding, "backslashreplace").decode(encoding), file=file)


def tell(sentence: str, file: TextIO | None = None) -> None:
    """Print a sentence: broken between words on a terminal, and else as one line."""
    file = file or sys.stdout
    width = room(file)
    if width is None:
        say(sentence, file)
        return
    for line in textwrap.wrap(
        sentence,
        width,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    ):
        say(line, file)


def room(file: TextIO) -> int | None:
    """Return how long a line may be; None if the stream is no terminal."""
    # Windows' console starts a new line once the last column is filled.
    return max(shutil.get_terminal_size().columns - 1, 20) if file.isatty() else None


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
    tell(f"sbigio: {kind}: {message}", sys.stderr)
