"""The error and the warning, and how both come to name their file."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from astropy.utils.exceptions import AstropyUserWarning

_subject: ContextVar[str | None] = ContextVar("sbigio_subject", default=None)
_collected: ContextVar[list[str] | None] = ContextVar("sbigio_warnings", default=None)
_damage: ContextVar[list["Damage"] | None] = ContextVar("sbigio_damage", default=None)
#: Whether the reader of a message has typed a command, and not called a function.
on_command_line: ContextVar[bool] = ContextVar("sbigio_command_line", default=False)

#: The errors that a file, an argument or the machine can cause.
_EXPECTED = (ImportError, MemoryError, OSError, RuntimeError, ValueError)


class FormatError(ValueError):
    """A file is damaged or of another format, or data do not fit a format."""

    #: The file concerned, if there is one. The message starts with it.
    filename: str | None = None


class UsageError(ValueError):
    """An argument is wrong, whatever the files hold. A command exits with 2."""


class FormatWarning(AstropyUserWarning):
    """A file was read or written, but something was odd or could not be kept."""


class Finding(NamedTuple):
    """One thing that a check has to say about a header or a file."""

    #: The keyword or extension concerned.
    keyword: str
    #: ``"error"`` (missing, or of the wrong type or form), ``"unknown"``
    #: (present, with no value) or ``"advice"``.
    severity: Literal["error", "unknown", "advice"]
    #: What is the matter.
    message: str

    @property
    def is_damage(self) -> bool:
        """Whether part of the file is lost or changed, and not just badly described."""
        return isinstance(self, Damage)


class Damage(Finding):
    """A finding that part of a file is lost or changed. Its severity is "error"."""

    __slots__ = ()


@contextmanager
def naming_file(name: str) -> Iterator[None]:
    """Start every FormatError and `warn` inside the block with a file's name."""
    token = _subject.set(name)
    try:
        yield
    except FormatError as error:
        if error.filename is None:
            error.filename = name
            error.args = (f"{name}: {error}",)
        raise
    finally:
        _subject.reset(token)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collect what `warn` would say. Unlike a filter, this is safe with threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Give a FormatWarning that points at the user's own call."""
    message = _named(message)
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("sbigio.", "astropy.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FormatWarning, level)


def _named(message: object) -> str:
    name = _subject.get()
    return f"{name}: {message}" if name else str(message)


@contextmanager
def adopting_warnings() -> Iterator[None]:
    """Have other packages' warnings named and collected, as those of `warn` are.

    This holds for the whole process, so enter it before starting threads.
    """
    if isinstance(warnings.showwarning, _Adopter):
        yield
        return
    with warnings.catch_warnings():
        # By default, Python would show a text only for the first file that has it.
        warnings.simplefilter("always", append=True)
        warnings.showwarning = _Adopter(warnings.showwarning)
        yield


@dataclass
class _Adopter:
    """Stands before the function that shows warnings."""

    show: Callable[..., None]

    def __call__(self, message: Any, *args: Any, **kwargs: Any) -> None:
        text = str(message) if isinstance(message, FormatWarning) else _named(message)
        if (messages := _collected.get()) is not None:
            messages.append(text)
        else:
            message.args = (text,)
            self.show(message, *args, **kwargs)


@contextmanager
def noting_damage() -> Iterator[list[Damage]]:
    """List what `warn_damage` says inside the block. It still warns."""
    found: list[Damage] = []
    token = _damage.set(found)
    try:
        yield found
    finally:
        _damage.reset(token)


def warn_damage(message: str) -> None:
    """Warn that part of a file is lost, which ``check`` then reports as damage."""
    found = _damage.get()
    finding = Damage("FILE", "error", f"is damaged: {message}")
    if found is not None and finding not in found:
        found.append(finding)
    warn(message)


@contextmanager
def worded_for(command_line: bool) -> Iterator[None]:
    """Say who reads the messages that are made inside the block."""
    token = on_command_line.set(command_line)
    try:
        yield
    finally:
        on_command_line.reset(token)


def way_out(python: str, command: str) -> str:
    """Return the advice that the reader of a message can follow."""
    return command if on_command_line.get() else python


def in_python(advice: str) -> str:
    """Return advice that only a Python program can follow."""
    return way_out(advice, f"in Python, {advice}")


def other_format(problem: str) -> FormatError:
    """Return the error for a file that a reader does not recognise."""
    return FormatError(problem + way_out("; sbigio.identify() tells its format", ""))


def check_choice(keyword: str, value: object, *choices: object) -> None:
    """Refuse an argument that is none of the choices."""
    if value not in choices:
        if on_command_line.get():
            keyword = f"--{keyword}"
            choices = tuple(choice for choice in choices if choice is not None)
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{keyword} must be one of {listed}, not {value!r}")


def describe(error: Exception, name: object = None) -> str:
    """Put an error into one line that starts with the file concerned."""
    if isinstance(error, OSError) and error.strerror:
        name, text = error.filename or name, error.strerror
    elif isinstance(error, _EXPECTED):
        name = None if getattr(error, "filename", None) else name
        text = str(error) or type(error).__name__
    else:
        text = f"unexpected {error!r}; this is a fault of sbigio, so please report it"
    return f"{name}: {text}" if name else text
