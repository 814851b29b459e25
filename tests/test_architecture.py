"""The folders are the layers, and imports point one way."""

import ast
from pathlib import Path

import pytest

import sbigio
from sbigio._dispatch import FORMATS

PACKAGE = Path(sbigio.__file__).parent
FORMAT_FOLDERS = sorted(path.parent.name for path in PACKAGE.glob("*/_entry.py"))
#: From the top down. Each imports only from the lines below its own.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["__init__"],
    ["collection", "_stable"],
    ["_tools"],
    ["_api"],
    ["connect"],
    ["_dispatch"],
    FORMAT_FOLDERS,
    ["_fits"],
    ["_stack"],
    ["_image"],
    ["sbfitsext", "nullarray"],
    ["_hdu"],
    ["_wcs"],
    ["_header"],
    ["_base"],
    ["_codecs"],
    ["data"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer_of(parts):
    """Return the layer of a dotted name; what is in none is from ``__init__``."""
    return parts[1] if len(parts) > 1 and parts[1] in DEPTH else "__init__"


IMPORTS = [
    (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path, name.split("."))
    for path in PACKAGE.rglob("*.py")
    for name in imports(path)
]
BETWEEN_LAYERS = [
    (own, path, parts)
    for own, path, parts in IMPORTS
    if parts[0] == "sbigio" and layer_of(parts) != own
]


def test_every_module_is_in_a_layer():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == DEPTH.keys()


def test_imports_point_down():
    assert len(BETWEEN_LAYERS) > 100
    upward = [
        (path, ".".join(parts))
        for own, path, parts in BETWEEN_LAYERS
        if DEPTH[layer_of(parts)] <= DEPTH[own]
    ]
    assert upward == []


def test_no_layer_takes_what_another_keeps_private():
    taken = {
        (own, part)
        for own, _, parts in BETWEEN_LAYERS
        for part in parts[2:]
        if part.startswith("_")
    }
    assert {each for each in taken if each[0] != "_stable"} == {("_dispatch", "_entry")}


def test_shared_code_knows_formats_only_through_the_table():
    importers = {
        o for o, _, parts in BETWEEN_LAYERS if layer_of(parts) in FORMAT_FOLDERS
    }
    # cli has commands for SER, and _stable names all that can be pickled.
    assert importers <= {"_dispatch", "__init__", "cli", "_stable"}
    named = [
        (path, node.lineno)
        for path in PACKAGE.rglob("*.py")
        if path.parent.name not in FORMAT_FOLDERS
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare)
        and any(getattr(n, "value", None) in FORMAT_FOLDERS for n in ast.walk(node))
    ]
    assert named == []


def test_only_connect_touches_the_registry():
    users = {o for o, _, parts in IMPORTS if parts[:3] == ["astropy", "io", "registry"]}
    assert users == {"connect"}


@pytest.mark.parametrize("name", FORMAT_FOLDERS)
def test_the_formats_have_one_shape(name):
    files = {path.stem for path in (PACKAGE / name).glob("*.py")}
    assert {"_entry", "_keywords", "_read", "_write"} <= files
    assert name in FORMATS
