"""Stand-ins for code that is imported only when it is first used.

They keep ``import sbigio`` quick, and spare a program the formats that it never
reads. Beside each use stands the real import, under ``if TYPE_CHECKING:``, so that
mypy and editors see the real names.
"""

import os
import sys
import threading
from collections.abc import Callable, Collection, Mapping
from functools import partial
from importlib import import_module
from inspect import signature
from types import ModuleType
from typing import Any

#: The modules that some thread is importing, and the news that one is done.
_under_way: list[str] = []
_progress = threading.Condition()


def _import(name: str) -> ModuleType:
    with _progress:
        _under_way.append(name)
    try:
        return import_module(name)
    finally:
        with _progress:
            _under_way.remove(name)
            _progress.notify_all()


def _before_fork() -> None:
    """Let other threads finish, or the child would wait for their imports for ever."""
    _progress.acquire()
    # The limit is for an import that itself waits for this thread.
    _progress.wait_for(lambda: not _under_way, timeout=10)


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=_progress.release,
        after_in_child=_progress.release,
    )


def _find(module: str, name: str) -> Any:
    return getattr(_import(module), name)


class Function:
    """Stands for the function that ``get`` returns, with its help and signature."""

    def __init__(self, get: Callable[[], Callable[..., Any]]) -> None:
        self._get = get

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        """Call the real function."""
        return self._get()(*args, **options)

    @property
    def __doc__(self) -> str | None:  # type: ignore[override]
        return self._get().__doc__

    def __getattr__(self, name: str) -> Any:
        if name == "__wrapped__":
            return self._get()
        if name == "__signature__":
            return signature(self._get())
        if name in ("__name__", "__qualname__", "__annotations__"):
            return getattr(self._get(), name)
        raise AttributeError(name)


class Module:
    """Stands for a module. It offers only functions and classes, to be called."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Function:
        # Tools that look through a module's contents ask for such names as __wrapped__.
        if name.startswith("_"):
            raise AttributeError(name)
        return Function(partial(_find, self._name, name))


def public_names(
    package: str, contents: Mapping[str, list[str]], modules: Collection[str] = ()
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the ``__getattr__`` and ``__dir__`` of a package.

    ``contents`` lists the public names in each of its modules, and ``modules``
    are public themselves.
    """
    homes = {name: module for module, names in contents.items() for name in names}
    owner = sys.modules[package]

    def find(name: str) -> Any:
        if name in modules:
            return _import(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = _find(f"{package}.{homes[name]}", name)
        setattr(owner, name, value)  # so that it is not looked for again
        return value

    return find, lambda: list(owner.__all__)
