"""``variable=`` says what an image is, whatever header it has borrowed."""

import numpy as np
import pytest
from astropy.nddata import CCDData

from ..builders import cwf_file
from ..helpers import read, written

SHAPE = (4, 140)
#: Kind of file: the layout and the words that make one.
DONORS = {
    "sst": ("B", {}),
    "flat": ("flat", {}),
    "visible": ("packed", {24: 1, 25: 0}),
    "raw": ("B", {22: 0, 24: 4}),
    "angle": ("ancillary", {22: 0, 30: 0, 31: 0, 34: 1}),
    "time": ("ancillary", {22: 0, 24: 105, 30: 0, 31: 0, 34: 1}),
    "cloud": ("cloud", {22: 0, 30: 0, 31: 0}),
}
#: Variable: a unit, a value, its kind of data, and words 30, 31, 34 and 35.
VARIABLES = {
    "mcsst": ("K", 290, "infrared", [1, 2, 0, 0]),
    "avhrr_ch5": ("adu", 700, "infrared", [1, 2, 0, 0]),
    "avhrr_ch2": ("%", 40, "visible", [1, 2, 0, 0]),
    "solar_zenith": ("deg", 100.5, "ancillary", [0, 0, 1, 2]),
    "scan_time": ("h", 19.5, "ancillary", [0, 0, 1, 2]),
    "cloud": ("", 65, "cloud", [0, 0, 0, 0]),
}


def words_of(content):
    return np.frombuffer(content[:136], ">i2")


@pytest.mark.parametrize("has_native_cards", [True, False])
@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("donor", DONORS)
def test_any_header_with_any_variable(donor, variable, has_native_cards):
    layout, words = DONORS[donor]
    old = read(cwf_file(np.full(SHAPE, 30), None, layout, words), None)
    meta = {k: v for k, v in old.meta.items() if has_native_cards or k[:4] != "SBIO"}
    unit, value, kind, image_words = VARIABLES[variable]
    ccd = CCDData(np.full(SHAPE, value), unit=unit, meta=meta, wcs=old.wcs)
    content = written(ccd, "avhrr", variable=variable)
    new = read(content, None)
    assert (new.unit, new.meta["CWVAR"], new.meta["CWDATA"]) == (unit, variable, kind)
    np.testing.assert_allclose(new.data, value, atol=0.025)
    assert words_of(content)[[30, 31, 34, 35]].tolist() == image_words
    for keyword in ("DATE-OBS", "TELESCOP", "CWIOFF", "CWNODE"):
        assert new.meta[keyword] == old.meta[keyword]


@pytest.mark.parametrize("donor", ["sst", "raw", "cloud"])
def test_values_under_the_header_of_counts_keep_the_shift(donor):
    layout, words = DONORS[donor]
    content = cwf_file(np.full(SHAPE, 30), None, layout, words | {42: 3})
    meta = read(content, None, calibrate=False).meta
    ccd = CCDData(np.full(SHAPE, 290.0), unit="K", meta=meta)
    new = read(written(ccd, "avhrr", variable="mcsst"), None)
    np.testing.assert_array_equal(new.data[0, 2:4], [np.nan, 290])


def test_a_mask_made_from_a_shifted_map_stays_in_place():
    counts = np.resize([900, 1300, 1300], SHAPE)
    sst = read(cwf_file(counts, np.full(SHAPE, 8), words={42: 2, 43: -1}), None)
    cold = CCDData((sst.data < 271).astype(np.uint8), unit="", meta=sst.meta)
    new = read(written(cold, "avhrr", variable="cloud"), None)
    np.testing.assert_array_equal(new.data, cold.data)


def test_an_sstmap_header():
    content = cwf_file(np.full((512, 512), 9), None, "packed", {52: 0}, base={})
    meta = read(content, "avhrr", product="sstmap").meta
    ccd = CCDData(np.full((512, 512), 290.0), unit="K", meta=meta)
    new = read(written(ccd, "avhrr", variable="mcsst"), None)
    assert (new.meta["CWVAR"], new.data[0, 0]) == ("mcsst", 290)
    with pytest.raises(ValueError, match="omit variable="):
        written(ccd, "avhrr", variable="mcsst", product="sstmap")
