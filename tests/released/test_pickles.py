"""What version 0.1 pickled must load. Never change the pickle.

Its paths are relative to ``version1``, and its arrays are stored as lists, which
any numpy loads.
"""

import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio

PICKLE = Path(__file__).with_name("pickles-0.1.pickle")
FILES = PICKLE.with_name("version1")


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
