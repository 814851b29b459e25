"""Stand-ins for code that is imported only when it is first used.

They keep ``import sbigio`` quick, and spare a program the formats that it never
reads. Beside each use stands the real import, under ``if TYPE_CHECKING:``, so that
mypy and editors see the real names.
"""

import sys
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any


class Function:
    """Stands for a function, and has its name, help and signature."""

    def __init__(self, module: str, name: str) -> None:
        self._module = module
        self.__name__ = name

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return getattr(import_module(self._module), self.__name__)

    @property
    def __doc__(self) -> str | None:  # type: ignore[override]
        return self.__wrapped__.__doc__

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        """Call the real function."""
        return self.__wrapped__(*args, **options)


class Module:
    """Stands for a module. It offers only functions and classes, to be called."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Function:
        # Tools that look through a module's contents ask for such names as __wrapped__.
        if name.startswith("_"):
            raise AttributeError(name)
        return Function(self._name, name)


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
            return import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(f"{package}.{homes[name]}"), name)
        setattr(owner, name, value)  # so that it is not looked for again
        return value

    return find, lambda: list(owner.__all__)
