import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio

from ..helpers import assert_valid_fits, sha256, written

NAMES = [
    f"ref_{name}.cwf"
    for name in [
        "ch1_linear_120x700_comp",
        "ch2_mercator_512_comp",
        "ch4_polar_512_comp",
        "ch4_polar_alaska_fixups_150x200_comp",
        "ch4_rawcounts_unmapped_150x200_comp",
        "cloud_mercator_512",
        "satzen_mercator_512",
        "scantime_linear_150x200",
        "sst_linear_512_comp",
        "sst_mercator_150x200_comp",
        "sst_mercator_150x200_shifted_comp",
        "sst_mercator_150x200_uncomp",
        "sst_mercator_512_comp",
        "sst_mercator_512_uncomp",
    ]
]
#: Our name: that in NOAA's library.
ATTRIBUTES = {
    "projection": "projection_type",
    "variable": "channel_number",
    "data_id": "data_id",
    "data_set": "data_set_type",
    "scene_time": "orbit_time",
    "orbit_class": "satellite_type",
    "orbit_direction": "orbit_type",
    "calibration": "calibration_type",
    "gap_filling": "fill_type",
    "first_latitude": "start_latitude",
    "last_longitude": "end_longitude",
    "column_offset": "grid_ioffset",
    "row_offset": "grid_joffset",
    "horizontal_shift": "horizontal_shift",
    "compositing": "composite_type",
}


@pytest.fixture(params=NAMES)
def case(request, corpus):
    return corpus / f"avhrr/{request.param}", corpus.expected("avhrr")[request.param]


def test_every_file_is_tested(corpus):
    assert sorted(corpus.expected("avhrr")) == NAMES


@pytest.mark.usefixtures("each_codec")
def test_counts_and_graphics(case):
    path, expected = case
    ccd = CCDData.read(path, dtype="stored")
    assert sha256(ccd.data.astype(np.uint16)) == expected["counts_sha256"]
    assert (ccd.flags is not None and sha256(ccd.flags)) == (
        expected.get("graphics_sha256") or False
    )
    assert written(ccd, "avhrr") == path.read_bytes()


def test_values(case):
    path, expected = case
    ccd = CCDData.read(path)
    data = ccd.data.astype(float) - 273.15 * (ccd.unit == "K")
    for pixel in expected["pixels"]:
        value = np.nan if pixel["value"] is None else pixel["value"]
        if ccd.unit == "h":  # the library's own values are wrong
            value = pixel["count"] // 100 + pixel["count"] % 100 / 60
        assert data[pixel["row"], pixel["col"]] == pytest.approx(
            value, abs=5e-5, nan_ok=True
        )
    if ccd.mask is not None and ccd.unit != "h":
        assert ccd.mask.sum() == expected["n_missing"]
        assert np.nanmean(data) == pytest.approx(expected["mean_valid"], abs=5e-5)


def test_header(case):
    path, expected = case
    header, attributes = sbigio.avhrr.read_header(path), expected["attributes"]
    assert list(header.words[:68]) == expected["header_words_0_67"]
    assert header.satellite.lower() == attributes["satellite_id"]
    for ours, theirs in ATTRIBUTES.items():
        assert getattr(header, ours) == attributes[theirs]


def test_coordinates(case):
    path, expected = case
    wcs = CCDData.read(path).wcs
    assert (wcs is None) == ("latlon" not in expected)
    for point in expected.get("latlon", []):
        lon, lat = wcs.wcs_pix2world(point["col"], point["row"], 0)
        assert abs((lon - point["lon"] + 180) % 360 - 180) < 2e-5
        assert abs(lat - point["lat"]) < 2e-5


def test_round_trips(case, tmp_path):
    path, _ = case
    sbigio.convert(path, tmp_path / "map.fits")
    assert_valid_fits(tmp_path / "map.fits")
    sbigio.convert(tmp_path / "map.fits", tmp_path / "map.cwf")
    assert (tmp_path / "map.cwf").read_bytes() == path.read_bytes()
    ccd = CCDData.read(path)
    assert written(ccd, "avhrr") == path.read_bytes()
    stock = CCDData.read(tmp_path / "map.fits")
    np.testing.assert_array_equal(stock.data, ccd.data)
    np.testing.assert_array_equal(stock.mask, ccd.mask)
    assert stock.unit == ccd.unit
