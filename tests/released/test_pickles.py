"""What releases have pickled must load. Never change the pickles.

Their paths are relative to the folder of that release's files, and their arrays are
stored as lists, which any numpy loads.
"""

import inspect
import io
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.utils import minversion

import sbigio

from ..helpers import written

HERE = Path(__file__).parent
PICKLE = HERE / "pickles-0.1.pickle"
PACKAGES = [
    sbigio,
    sbigio.avhrr,
    sbigio.sbfitsext,
    sbigio.sbig,
    sbigio.ser,
    sbigio.st4,
    sbigio.wfc3,
]
FILES = PICKLE.with_name("version1")
needs_recent_libraries = pytest.mark.skipif(
    not (minversion("numpy", "2") and minversion("astropy", "8")),
    reason="these images were pickled with numpy 2's masks and astropy 8's WCS",
)


@pytest.fixture
def old(monkeypatch):
    monkeypatch.chdir(FILES)
    things = pickle.loads(PICKLE.read_bytes())
    with things["video"], things["imsets"]:
        yield things


def test_it_loads_before_sbigio_is_imported():
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, PICKLE], cwd=FILES, check=True)


def test_functions_and_classes(old):
    assert old["public"] == {name: pkgutil.resolve_name(name) for name in old["public"]}
    assert all(isinstance(kind, type) for kind in old["private"])


def test_values(old):
    assert old["finding"] == sbigio.Finding("BUNIT", "advice", "is missing")
    assert (type(old["error"]), old["outcome"].status) == (
        sbigio.FormatError,
        "converted",
    )
    assert old["sbig_header"] == sbigio.sbig.read_header("frame.sbig")
    assert old["ser_header"] == sbigio.ser.read_header("video.ser")
    assert old["avhrr_header"] == sbigio.avhrr.read_header("map.cwf")
    assert isinstance(old["timing"], sbigio.ser.Timing)


def test_what_gives_pixels(old):
    frame, cube = CCDData.read("frame.sbig").data, CCDData.read("video.ser").data
    read, *arguments = old["dask_task"]
    np.testing.assert_array_equal(read(*arguments), frame)
    np.testing.assert_array_equal(old["hdulist"][0].data, frame)
    np.testing.assert_array_equal(old["video"][1].data, cube[1])
    np.testing.assert_array_equal(old["chunks"][1:2, :, :], cube[1:2])
    np.testing.assert_array_equal(old["imsets"].array("TIME"), old["null"].array())


@pytest.fixture
def load(monkeypatch):
    """Load one of the things that version 0.2 pickled, by its name."""
    monkeypatch.chdir(HERE / "release-0.2")
    pickles = pickle.loads((HERE / "pickles-0.2.pickle").read_bytes())
    return lambda name: pickle.loads(pickles[name])


def test_functions_and_classes_of_0_2(load):
    public = load("public")
    assert public == {name: pkgutil.resolve_name(name) for name in public}
    assert load("conf") is type(sbigio.conf)


def test_values_of_0_2(load):
    files = {"sbig": "frame.sbig", "st4": "frame.st4", "ser": "video.ser"}
    for format, name in (files | {"avhrr": "map.cwf"}).items():
        assert load("headers")[format] == getattr(sbigio, format).read_header(name)
    assert load("grid") == sbigio.avhrr.grid(CCDData.read("map.cwf"))
    assert load("outcome")[:3] == (Path("frame.sbig"), Path("frame.fits"), "converted")
    assert {finding.is_damage for finding in load("findings")} == {False, True}
    _, no_frame, no_unit = load("errors")
    assert isinstance(no_frame, IndexError)
    assert isinstance(no_unit, sbigio.FormatError)
    with load("video") as video:
        assert load("timing").frame_rate == video.timing().frame_rate


@needs_recent_libraries
@pytest.mark.parametrize("name", ["frame.sbig", "video.ser", "map.cwf"])
def test_an_image_of_0_2_is_sliced_and_written_like_a_new_one(load, name):
    old, new = load(name), CCDData.read(name)
    format = sbigio.identify(name)
    assert written(old, format) == written(new, format)
    assert old[1:, 1:].meta == new[1:, 1:].meta


@needs_recent_libraries
@pytest.mark.parametrize(
    ("name", "lost"), [("flipped", "BAYERPAT"), ("cropped", "the WCS")]
)
def test_an_image_of_0_2_remembers_that_it_was_given_other_pixels(load, name, lost):
    with pytest.warns(sbigio.FormatWarning, match=f"{lost}.* could not follow"):
        load(name).to_hdu()


def test_what_gives_pixels_in_0_2(load):
    frame, cube = CCDData.read("frame.sbig").data, CCDData.read("video.ser").data
    last_read = CCDData.read("ramp_raw.fits", format="wfc3").data
    read, *arguments = load("dask_task")
    same = np.testing.assert_array_equal
    same(read(*arguments), frame)
    same(load("combined").data, frame)
    same(load("imset_list")["SCI"].data, frame)
    same(next(load("collection").data()), frame)
    same(load("chunks")[1:2, :, :], cube[1:2])
    same(load("imset").data, last_read)
    same(load("reads")[-1].data, last_read)
    same(load("ramp")[0].data[-1], last_read)
    same(load("uint16_hdu").data, last_read)
    same(load("hdulist")["SCI", 1].data, last_read)
    same(load("null_hdu").data, load("null").array())
    with load("imsets") as imsets:
        same(imsets[0].data, last_read)


def test_a_lazy_dataset_of_0_2(load):
    xarray = pytest.importorskip("xarray")
    xarray.testing.assert_equal(load("dataset"), xarray.open_dataset("map.cwf"))


class Names(pickle.Unpickler):
    """Notes which of our modules a pickle names."""

    def modules(self):
        self.found = set()
        self.load()
        return {name for name in self.found if name.startswith("sbigio")}

    def find_class(self, module, name):
        self.found.add(module)
        return super().find_class(module, name)


@needs_recent_libraries
def test_new_pickles_name_only_places_that_never_move(load):
    names = pickle.loads((HERE / "pickles-0.2.pickle").read_bytes()).keys()
    things = [load(name) for name in names - {"public", "dataset"}]
    things += [
        getattr(package, name) for package in PACKAGES for name in package.__all__
    ]
    things = [
        thing
        for thing in things
        if not inspect.ismodule(thing) and thing is not sbigio.conf
    ]
    named = Names(io.BytesIO(pickle.dumps(things))).modules()
    assert {name for name in named if "._" in name} == {"sbigio._stable"}


@needs_recent_libraries
def test_a_pickle_of_0_2_loads_before_sbigio_is_imported():
    code = (
        "import pickle, sys; things = pickle.load(open(sys.argv[1], 'rb')); "
        "pickle.loads(things['flipped'])"
    )
    command = [sys.executable, "-c", code, HERE / "pickles-0.2.pickle"]
    subprocess.run(command, cwd=HERE / "release-0.2", check=True)
