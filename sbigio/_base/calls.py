"""Let a function be called as its counterpart in astropy or ccdproc is."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: The positional and the named arguments of a call.
Arguments: TypeAlias = tuple[Sequence[Any], dict[str, Any]]


def also_called(
    translate: Callable[..., Arguments],
) -> Callable[[_Function], _Function]:
    """Decorate a function, so that ``translate`` first puts a call in its terms."""

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def call(*args: Any, **options: Any) -> Any:
            ours, named = translate(*args, **options)
            return function(*ours, **named)

        return cast(_Function, call)

    return decorate


def by_name(
    names: Sequence[str], args: Sequence[Any], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the options, with arguments that have these names in this order."""
    if len(args) > len(names):
        raise TypeError("there are too many positional arguments")
    named = dict(zip(names, args, strict=False))
    if twice := named.keys() & options.keys():
        raise TypeError(f"{', '.join(sorted(twice))} is given twice")
    return named | options
