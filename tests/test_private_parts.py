"""What we lean on in astropy and ccdproc, though they do not promise it.

A failure here means that one of them has changed. The uses are in
sbigio/_base/astropy_private.py and sbigio/collection.py.
"""

import ast
import copy
import inspect
import io
import pkgutil
import re
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio
from sbigio._base import astropy_private as private
from sbigio.collection import ImageFileCollection

PIXELS = np.array([[0, 1, 32767], [32768, 40000, 65535]], np.uint16)


@pytest.fixture
def path(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("n", "B", array=[5, 6, 7, 8])])
    hdus = [fits.PrimaryHDU(PIXELS), fits.ImageHDU(PIXELS), table]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    return tmp_path / "a.fits"


def parameters(function):
    return list(inspect.signature(function).parameters)[1:]


def spy_on(kind, name):
    method = getattr(kind, name)
    return mock.patch.object(kind, name, autospec=True, side_effect=method)


def test_a_card_keeps_all_of_its_state_in_immutable_attributes():
    card = fits.Card.fromstring("EXPTIME =                  1.5 / Seconds")
    assert (card.keyword, card.value) == ("EXPTIME", 1.5)
    assert not any(vars(kind).get("__slots__") for kind in fits.Card.__mro__)
    assert {type(value) for value in vars(card).values()} <= {
        str,
        float,
        bool,
        type(None),
    }
    clone = private.clone_card(card)
    assert vars(clone) == vars(copy.copy(card))
    clone.value = 2.5
    clone.comment = "Changed"
    assert (card.value, card.comment) == (1.5, "Seconds")
    assert fits.Card.fromstring(clone.image).value == 2.5


def test_a_header_keeps_all_of_its_state_in_its_cards_and_two_indices():
    header = fits.Header([("A", 1), ("HISTORY", "x"), ("DP1", "AXIS.1: 1")])
    assert set(vars(header)) == set(vars(fits.Header()))
    containers = {k for k, v in vars(header).items() if not isinstance(v, bool)}
    assert containers == {"_cards", "_keyword_indices", "_rvkc_indices"}
    before = header.tostring()
    clone = private.clone_header(header)
    assert clone.tostring() == before
    clone.insert(0, ("B", 2))
    clone["A"], clone["HISTORY"], clone["DP1.AXIS.1"] = 3, "y", 4
    assert (clone["A"], list(clone["HISTORY"]), clone["DP1"]) == (
        3,
        ["x", "y"],
        "AXIS.1: 4.0",
    )
    assert (header.tostring(), header["A"], header["DP1.AXIS.1"]) == (before, 1, 1)


def test_a_card_can_take_the_place_of_another():
    header = fits.Header([("A", 1), ("B", 2), ("C", 3)])
    private.replace_card(header, fits.Card("B", "new"), "B")
    assert header.tostring() == fits.Header({"A": 1, "B": "new", "C": 3}).tostring()
    assert header["B"] == "new"


def test_astropys_reader_parts_a_wcs_from_its_header_with_the_function_that_we_call():
    header = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}).to_header()
    fits.PrimaryHDU(PIXELS, header).writeto(file := io.BytesIO())
    stored = fits.Header.fromstring(file.getvalue())
    file.seek(0)
    ccd = CCDData.read(file, format="fits", unit="adu")
    meta, wcs = private.wcs_as_astropy_reads(stored)
    assert list(meta) == list(ccd.meta)
    assert wcs.to_header() == ccd.wcs.to_header()
    assert "CTYPE1" in stored


def test_the_rice_codec_codes_one_tile():
    codec = private.rice_codec(2, 100)
    pixels = np.arange(100, dtype=">i2")
    coded = np.frombuffer(codec.encode(pixels), np.uint8)
    assert len(coded) < pixels.nbytes
    np.testing.assert_array_equal(codec.decode(coded), pixels)


def test_the_error_of_a_codec_is_known_by_its_name():
    with pytest.raises(Exception, match="decompression") as caught:
        private.rice_codec(2, 1000).decode(np.full(8, 255, np.uint8))
    assert private.is_codec_error(caught.value)
    assert not private.is_codec_error(ValueError())


def test_astropy_makes_slices_and_results_from_the_parts_that_we_give():
    class Marked(private.DerivedParts, CCDData):
        def _sliced_parts(self, item, shape):
            return {"meta": {"item": item, "shape": shape}}

        def _computed_parts(self, other, shape):
            return {"meta": {"other": other.data.tolist(), "shape": shape}}

    ccd = Marked(PIXELS, unit="adu", wcs=WCS(naxis=2))
    assert (ccd[[1]].meta, ccd[[1]].wcs) == ({"item": [1], "shape": (1, 3)}, None)
    assert ccd.multiply(2, handle_meta="first_found").meta == {
        "other": 2,
        "shape": (2, 3),
    }


@pytest.mark.parametrize("number", [0, 1, 2])
def test_an_hdu_shows_whether_its_data_are_loaded(path, number):
    with fits.open(path, memmap=False) as hdulist:
        hdu = hdulist[number]
        assert private.is_on_disk(hdu)
        assert not private.is_loaded(hdu)
        assert hdu.data is not None
        assert private.is_loaded(hdu)
        assert not private.is_on_disk(hdu)


def test_assigned_data_are_not_on_disk(path):
    with fits.open(path) as hdulist:
        hdulist[1].data = PIXELS + 1
        assert not private.is_on_disk(hdulist[1])
    assert not private.is_on_disk(fits.ImageHDU())


def test_stored_bytes_can_be_read_through_astropys_file(path):
    with fits.open(path) as hdulist:
        assert private.read_stored_bytes(hdulist[2], 1, 2) == bytes([6, 7])
        assert not private.is_loaded(hdulist[2])


@pytest.fixture(params=[fits.PrimaryHDU, fits.ImageHDU])
def late(request):
    class Late(private.LateData, request.param):
        def make_data(self):
            return np.full((2, 3), 7, np.int16)

    return Late.from_header(request.param(np.zeros((2, 3), np.int16)).header)


def test_a_delayed_hdu_keeps_its_header_and_makes_no_data(late):
    assert (late.shape, late.header["BITPIX"]) == ((2, 3), 16)
    assert not private.is_loaded(late)
    assert late.data is late.data


def test_astropys_setter_updates_the_header(late):
    late.data = np.ones((4, 5), np.float32)
    assert (late.header["NAXIS1"], late.header["BITPIX"]) == (5, -32)
    assert late.data.sum() == 20


def test_astropy_asks_has_data_before_it_writes(late):
    assert isinstance(fits.ImageHDU._has_data, property)
    ours = private.LateData._has_data.fget
    spy = mock.Mock(side_effect=ours)
    with mock.patch.object(private.LateData, "_has_data", property(spy)):
        late.writeto(stream := io.BytesIO())
    assert spy.called
    assert fits.getdata(io.BytesIO(stream.getvalue())).tolist() == [[7] * 3] * 2


#: The methods of ccdproc that the collection overrides, with their parameters.
OVERRIDES = {
    "_fits_files_in_directory": ["extensions", "compressed"],
    "_get_files": [],
    "_dict_from_fits_header": ["file_name", "input_summary", "missing_marker"],
    "_fits_summary": ["header_keywords"],
    "_generator": [
        *("return_type", "save_with_name", "save_location", "overwrite"),
        *("do_not_scale_image_data", "return_fname", "ccd_kwargs", "kwd"),
    ],
}


@pytest.mark.parametrize("name", OVERRIDES)
def test_ccdproc_calls_the_method_that_we_override(path, name):
    found = parameters(getattr(ccdproc.ImageFileCollection, name))
    # Only old versions have clobber.
    assert [each for each in found if each != "clobber"] == OVERRIDES[name]
    with spy_on(ImageFileCollection, name) as spy:
        assert len(list(ImageFileCollection(path.parent).headers())) == 1
    assert spy.called


@pytest.mark.parametrize(
    ("method", "return_type"),
    [("headers", "header"), ("hdus", "hdu"), ("data", "data"), ("ccds", "ccd")],
)
def test_each_of_ccdprocs_generators_names_its_return_type(path, method, return_type):
    with mock.patch.object(ImageFileCollection, "_generator") as generator:
        getattr(ImageFileCollection(path.parent), method)()
    assert generator.call_args.args == (return_type,)


def test_ccdproc_remembers_whether_all_keywords_were_asked_for(path):
    assert ccdproc.ImageFileCollection(path.parent, "*")._all_keywords
    assert not ccdproc.ImageFileCollection(path.parent, ["naxis"])._all_keywords


PACKAGE = Path(sbigio.__file__).parent
MODULES = [
    module.name
    for module in pkgutil.walk_packages([str(PACKAGE)], "sbigio.")
    if not module.name.endswith(("__main__", "setup_package"))
    and find_spec(module.name).origin.endswith(".py")  # a build adds compiled ones
]
PARENTS = ("astropy", "ccdproc")
#: Public in spite of the underscore: of named tuples, of os, and of Jupyter.
DOCUMENTED = {
    *("_asdict", "_field_defaults", "_fields", "_make", "_replace"),
    *("_exit", "_repr_png_"),
}
#: Ways into an object's insides that need no private name.
BACK_DOORS = {"__dict__", "__class__", "__new__", "fset", "fget", "DELAYED"}


def is_private(name):
    return re.fullmatch(r"_[A-Za-z]\w*", str(name)) is not None


@cache
def nodes_of(thing):
    if thing.__module__.startswith("sbigio"):  # which need not be where it is written
        return [
            node
            for module in MODULES
            for definition in module_nodes(module)
            if isinstance(definition, ast.ClassDef)
            and definition.name == thing.__name__
            for node in ast.walk(definition)
        ]
    return list(ast.walk(ast.parse(inspect.getsource(thing))))


@cache
def module_nodes(name):
    """Read a module without importing it, which may need an optional package."""
    return list(ast.walk(ast.parse(Path(find_spec(name).origin).read_text("utf-8"))))


def private_members(nodes):
    """Return the private names that code defines, or uses on self."""
    names = set()
    for node in nodes:
        match node:
            case ast.Attribute(value=ast.Name("self" | "cls"), attr=name):
                names.add(name)
            case ast.Attribute(value=ast.Call(func=ast.Name("super")), attr=name):
                names.add(name)
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                names.add(name)
    return set(filter(is_private, names))


def parents_private_names(kind):
    names = set()
    for parent in kind.__mro__:
        if parent.__module__.startswith(PARENTS):
            names |= private_members(nodes_of(parent))
    return names


@pytest.fixture(scope="module")
def only_ours():
    """The private names of sbigio that the classes it handles do not have too."""
    names = set()
    for module in MODULES:
        names |= private_members(module_nodes(module))
    for kind in fits.Card, fits.Header, fits.ImageHDU, fits.HDUList, CCDData:
        names -= parents_private_names(kind)
    return names


def intrusions(nodes, only_ours):
    """Return the ways in which code reaches into objects that are not ours."""
    own = private_members(nodes) | only_ours | DOCUMENTED
    found = set()
    for node in nodes:
        match node:
            case ast.Attribute(attr=name) if name in BACK_DOORS:
                found.add(name)
            case ast.Attribute(attr=name) if is_private(name) and name not in own:
                found.add(name)
            case ast.Attribute(attr="fileinfo"):
                found.add("fileinfo")
            case ast.Call(func=ast.Name("vars")):
                found.add("vars")
            case ast.Call(
                func=ast.Name("getattr" | "hasattr" | "setattr"),
                args=[_, ast.Constant(name), *_],
            ) if is_private(name) and name not in only_ours:
                found.add(name)
            case ast.Import() | ast.ImportFrom():
                words = re.findall(r"\w+", ast.unparse(node).partition(" as ")[0])
                if words[1] in PARENTS:
                    found.update(filter(is_private, words))
    return found


@pytest.mark.parametrize(
    "code",
    [
        "hdu._file.close()",
        "'data' in vars(hdu)",
        "hdu.__class__ = Ours",
        "getattr(card, '_image', None)",
        "hdu.fileinfo()['file']",
        "from astropy.io.fits.file import _File",
        "import astropy.io.fits._utils",
    ],
)
def test_the_search_finds_each_kind_of_use(code, only_ours):
    assert intrusions(list(ast.walk(ast.parse(code))), only_ours)


def test_no_other_module_reaches_into_private_parts(only_ours):
    found = {
        name: uses
        for name in MODULES
        if name != private.__name__
        and (uses := intrusions(module_nodes(name), only_ours))
    }
    # These read only what is documented: the mode, offsets, or that there is a file.
    users = ["nullarray", "_hdu.unpacking", "_fits.write"]
    assert found == {f"sbigio.{name}": {"fileinfo"} for name in users}


def inherited_private_names(kind):
    """Return the private names in a class that astropy or ccdproc gave it."""
    theirs = parents_private_names(kind)
    if not theirs:
        return set()
    ours = set()
    for base in kind.__mro__:
        if base.__module__.startswith("sbigio") and base.__module__ != private.__name__:
            ours |= private_members(nodes_of(base))
    return ours & theirs


def test_only_the_collection_shares_private_names_with_its_parent():
    """This also fails if a parent gains a name that we use for something else."""
    found = {
        kind: names
        for module in MODULES
        if not module.endswith("._xarray")  # it needs xarray, and extends only that
        for kind in vars(import_module(module)).values()
        if inspect.isclass(kind)
        and kind.__module__.startswith("sbigio")
        and (names := inherited_private_names(kind))
    }
    assert found == {ImageFileCollection: {*OVERRIDES, "_all_keywords"}}
