"""Imports point one way, and the public names are the promised ones."""

import ast
from pathlib import Path

import pytest

import sbigio
from sbigio._dispatch import FORMATS

PACKAGE = Path(sbigio.__file__).parent
FORMAT_FOLDERS = FORMATS.keys() - {"fits"}
#: What knows of all formats, from the bottom up.
ABOVE = ["_formats", "connect", "_core", "_folders", "_verify", "_batch", "_dask"]
ABOVE += ["_preview", "collection", "data", "__init__", "cli", "__main__"]


def level(name):
    return 2 + ABOVE.index(name) if name in ABOVE else int(name in FORMAT_FOLDERS)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            assert own == "connect" or not name.startswith("astropy.io.registry")
            if name.startswith("sbigio.") and (other := name.split(".")[1]) != own:
                assert level(other) < level(own) or level(other) == level(own) == 0, (
                    path
                )


@pytest.mark.parametrize("name", sorted(FORMAT_FOLDERS))
def test_the_formats_have_one_shape(name):
    files = {path.stem for path in (PACKAGE / name).glob("*.py")}
    assert {"_entry", "_to_keywords", "_from_keywords", "_read", "_write"} <= files


def test_every_public_name_exists():
    assert all(hasattr(sbigio, name) for name in sbigio.__all__)
    assert set(sbigio.__all__) <= set(dir(sbigio))
