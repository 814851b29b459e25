"""Describe everything that is public. ``python -m tests.interface`` records it."""

import argparse
import inspect
import json
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from unittest import mock

from astropy.io import fits
from astropy.io.registry.compat import default_registry
from astropy.nddata import CCDData
from astropy.table import Table

import sbigio
import sbigio.cli

RECORD = Path(__file__).with_name("interface.json")


def without_address(default):
    """Name a function, whose repr differs from run to run."""
    is_function = callable(default) and default is not inspect.Parameter.empty
    return default.__name__ if is_function else default


def parameters(function):
    """Return a signature as text, without its annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty, default=without_address(p.default))
        for p in signature.parameters.values()
    ]
    return [str(p) if p.kind != p.KEYWORD_ONLY else f"*, {p}" for p in bare]


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("sbigio")


def class_members(name, kind):
    has_own_parameters = hasattr(kind, "_fields") or is_ours(kind.__init__)
    if kind is sbigio.ser.Writer:  # only create() has the private object that it takes
        has_own_parameters = False
    yield name, parameters(kind) if has_own_parameters else []
    for parent in filter(is_ours, reversed(kind.__mro__)):
        for member, value in vars(parent).items():
            if not member.startswith("_"):
                yield (
                    f"{name}.{member}",
                    parameters(value) if inspect.isfunction(value) else [],
                )


def module_members(module):
    for member in module.__all__:
        name, value = f"{module.__name__}.{member}", getattr(module, member)
        if inspect.ismodule(value):
            yield name, []
            yield from module_members(value)
        elif inspect.isclass(value):
            yield from class_members(name, value)
        else:
            yield name, parameters(value) if inspect.isfunction(value) else []


def registered_functions():
    tables = {"read": default_registry._readers, "write": default_registry._writers}
    for verb, table in tables.items():
        for (format, kind), (function, _) in table.items():
            if is_ours(function) and kind in (CCDData, Table, fits.HDUList):
                yield f"{kind.__name__}.{verb}(format={format})", parameters(function)


def command_line_flags():
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True
    ) as parse:
        parse.side_effect = SystemExit
        with suppress(SystemExit):
            sbigio.cli.main([])
    parser = parse.call_args[0][0]
    for name, command in parser._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            for flag in action.option_strings:
                yield f"sbigio {name} {flag}", []


def describe():
    """Return each public name, with its parameters if it has some."""
    modules = sbigio, sbigio.cli, import_module("sbigio.collection")
    found = [item for module in modules for item in module_members(module)]
    return dict(sorted([*found, *registered_functions(), *command_line_flags()]))


def record(path):
    lines = [f"{json.dumps(name)}: {json.dumps(p)}" for name, p in describe().items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(RECORD)
