"""What is written of a part of a map is true, or unknown with a warning."""

import io

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning

from ..builders import cwf_file, noise
from ..helpers import converted, read, written
from .maps import MAPS, assert_same_places, lon_lat, wrapped

COUNTS = noise((20, 90), 1000, 40).astype(np.int16)
GRAPHICS = (COUNTS % 16).astype(np.uint8)
ROWS, COLUMNS = np.indices(COUNTS.shape)
SHIFT = {42: 2, 43: -1}


def places(ccd):
    return ccd.wcs.pixel_to_world_values(*np.indices(ccd.shape)[::-1])


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("part", [np.s_[3:9, 20:], np.s_[:5, :70]], ids=["mid", "top"])
def test_a_crop(name, part):
    words = {15: -12917, 16: 17941} | MAPS[name] | SHIFT
    whole = read(cwf_file(COUNTS, GRAPHICS, words=words), None)
    crop = whole[part]
    lon, lat = lon_lat(words, ROWS[part], COLUMNS[part])
    back = read(written(crop, "avhrr"), None)
    for meta in (crop.meta, back.meta):
        assert meta["CWIOFF"] == words[15] + COLUMNS[part][0, 0]
        assert meta["CWJOFF"] == words[16] + ROWS[part][0, 0]
        assert [meta[key] for key in ("CWLAT1", "CWLAT2", "CWLON1", "CWLON2")] == (
            pytest.approx(
                [lat.min(), lat.max(), *wrapped([lon[:, 0].min(), lon[:, -1].max()])],
                abs=1 / 128,
            )
        )
        assert (meta["CWHSHIFT"], meta["CWVSHIFT"], "SBIOHIDE" in meta) == (0, 0, False)
    assert_same_places(places(back), (lon, lat))
    np.testing.assert_array_equal(back.data, whole.data[part])
    np.testing.assert_array_equal(back.flags, GRAPHICS[part])
    assert (whole.meta["CWIOFF"], whole.meta["CWHSHIFT"]) == (words[15], 2)


def test_a_step_that_lands_on_a_coarser_grid():
    part = np.s_[1::2, 1::2]  # both offsets are odd
    coarse = read(cwf_file(COUNTS, GRAPHICS), None)[part]
    assert (coarse.meta["CWRES"], coarse.meta["CWIOFF"]) == (2.2, -6458)
    back = read(written(coarse, "avhrr"), None)
    assert_same_places(places(back), lon_lat({}, ROWS[part], COLUMNS[part]))


@pytest.mark.parametrize(
    "part", [np.s_[::-1], np.s_[:, ::-1], np.s_[::2, ::2], np.s_[1::2]], ids=str
)
def test_what_no_coastwatch_grid_can_hold(part, tmp_path):
    ccd = read(cwf_file(COUNTS, GRAPHICS, words=SHIFT), None)[part]
    assert not {"CWIOFF", "CWJOFF", "CWRES", "CWLAT1"} & set(ccd.meta)
    ccd.write(tmp_path / "a.fits")
    found = places(CCDData.read(tmp_path / "a.fits"))
    assert_same_places(found, lon_lat({}, ROWS[part], COLUMNS[part]))
    for wcs in (ccd.wcs, None):
        ccd.wcs = wcs
        with pytest.warns(FormatWarning, match="marked as unmapped"):
            back = read(written(ccd, "avhrr"), None)
        assert (back.wcs, back.meta["CWIOFF"], back.meta["CWHSHIFT"]) == (None, 0, 0)
        np.testing.assert_array_equal(back.data, ccd.data)
        np.testing.assert_array_equal(back.flags, GRAPHICS[part])


def test_two_flips_come_back_to_the_grid():
    ccd = read(cwf_file(COUNTS, GRAPHICS, words=SHIFT), None)[::-1][::-1][2:]
    back = read(written(ccd, "avhrr"), None)
    assert_same_places(places(back), lon_lat({}, ROWS[2:], COLUMNS[2:]))
    np.testing.assert_array_equal(back.data, ccd.data)


@pytest.mark.parametrize("part", [np.s_[2:, 5:], np.s_[::-1, ::2]], ids=str)
def test_counts_keep_their_shift(part):
    content = cwf_file(COUNTS, words=SHIFT | {3: 0, 15: 0, 16: 0})
    back = read(written(read(content, None, calibrate=False)[part], "avhrr"), None)
    inside = np.s_[2:-2, 2:-2]
    np.testing.assert_array_equal(
        back.data[inside], read(content, None).data[part][inside]
    )


def test_words_that_cannot_follow_are_cleared_with_a_warning():
    words = {3: 0, 15: 0, 16: 0, 4: 5000, 41: 97, 42: 3}
    part = read(cwf_file(COUNTS, words=words), None, calibrate=False)[:, ::2]
    with pytest.warns(FormatWarning, match="CWNONZRO, CWHSHIFT, CWLAT1 could not"):
        header = sbigio.avhrr.read_header(io.BytesIO(written(part, "avhrr")))
    assert [header.words[place] for place in (4, 41, 42)] == [0, 0, 0]


@pytest.mark.parametrize("part", [np.s_[::-1], np.s_[3:, 5:]], ids=str)
def test_pixels_that_are_assigned_lose_their_place(part):
    ccd = read(cwf_file(COUNTS, words=SHIFT), None)
    ccd.data, ccd.mask = ccd.data[part], None
    with pytest.warns(FormatWarning, match="marked as unmapped"):
        back = read(written(ccd, "avhrr"), None)
    assert back.wcs is None
    np.testing.assert_array_equal(back.data, ccd.data)


@pytest.mark.parametrize("name", ["mercator", "polar", "linear"])
@pytest.mark.parametrize("via_fits", [False, True])
def test_cropped_hdus_need_their_reference_pixel_moved(name, via_fits):
    content = cwf_file(COUNTS, GRAPHICS, words=MAPS[name])
    with sbigio.open(
        io.BytesIO(converted(content, "fits") if via_fits else content)
    ) as hdus:
        for hdu in hdus:
            hdu.data = hdu.data[3:, 5:]
        with pytest.warns(FormatWarning, match="marked as unmapped"):
            assert read(written(hdus, "avhrr"), None).wcs is None
        hdus[0].header["CRPIX1"] -= 5
        hdus[0].header["CRPIX2"] -= 3
        back = read(written(hdus, "avhrr"), None)
    assert_same_places(places(back), lon_lat(MAPS[name], ROWS[3:, 5:], COLUMNS[3:, 5:]))


@pytest.mark.parametrize(
    "part", [np.s_[[1, 5, 6]], np.s_[:0], COUNTS > 1020], ids=range(3)
)
def test_an_index_that_leaves_no_grid(part):
    ccd = read(cwf_file(COUNTS, GRAPHICS, words=SHIFT), None)
    assert "CWIOFF" not in ccd[part].meta
