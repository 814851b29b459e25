import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.wcs import WCS

from sbigio import FormatWarning

from ..builders import cwf_file, noise
from ..helpers import read, through_fits, written

COUNTS = noise((40, 60))
RADIUS = 6371.2
GRIDS = {
    "linear": {3: 3, 8: 5, 15: -1500, 16: -800},
    "mercator": {3: 1, 8: 110, 15: -12917, 16: 17941},
    "across the equator": {3: 1, 8: 5000, 15: 100, 16: 510},
    "across the date line": {3: 1, 8: 5000, 15: 380, 16: 600},
    "polar": {3: 2, 8: 147, 14: -105, 15: 8000, 16: 10500},
    "Alaska": {3: 2, 8: 294, 14: -132, 15: 4000, 16: 5000},
}


def position(words, column, row):
    """The formulas of NOAA's library, for a pixel counted from 0."""
    size = words[8] / 100
    x, y = (column + words[15]) * size, (row + words[16]) * size
    if words[3] == 3:
        return x, -y
    if words[3] == 1:
        latitude = 2 * np.arctan(np.exp(4.14159203 - y / RADIUS)) - np.pi / 2
        return np.degrees([x / RADIUS, latitude])
    x, y, scale = x - 12193, y - 12193, RADIUS * (1 + np.sin(np.pi / 3))
    prime = {-132: -132.5}.get(words[14], words[14])
    angles = np.degrees([np.arctan2(x, y), 2 * np.arctan(np.hypot(x, y) / scale)])
    return prime + angles[0], 90 - angles[1]


def assert_on_grid(ccd, words):
    row, column = np.indices(ccd.shape)
    lon, lat = np.subtract(
        ccd.wcs.wcs_pix2world(column, row, 0), position(words, column, row)
    )
    np.testing.assert_allclose([(lon + 180) % 360 - 180, lat], 0, atol=1e-9)


@pytest.mark.parametrize("words", GRIDS.values(), ids=GRIDS)
def test_projections(words, tmp_path):
    content = cwf_file(COUNTS, words=words)
    ccd = read(content, None)
    assert_on_grid(ccd, words)
    ccd.write(tmp_path / "map.fits")
    assert written(CCDData.read(tmp_path / "map.fits"), "avhrr") == content


def test_the_published_coordinates():
    wcs = read(cwf_file(np.zeros((512, 512), int)), None).wcs
    lon, lat = wcs.wcs_pix2world([0, 8], [0, 0], 0)
    np.testing.assert_allclose(
        [*lon, lat[0]], [-127.777901, -127.698763, 51.212974], atol=5e-6
    )


@pytest.mark.parametrize(
    ("stated", "true"),
    [
        ({3: 3, 8: 0, 15: 70, 16: -9}, {8: 1}),
        (
            {3: 3, 8: 5, 15: 0, 16: 0, 4: 5120, 5: 4864, 6: -9216, 7: -9600},
            {15: -1500, 16: -800},
        ),
        ({3: 2, 8: 150, 14: -150, 15: 7840, 16: 10290}, {8: 147, 15: 8000, 16: 10500}),
        (
            {3: 2, 8: 290, 14: 180, 15: 4000, 16: 5000},
            {8: 294, 14: -179.07, 15: 3946, 16: 4932},
        ),
        ({3: 2, 8: 147, 14: 179, 15: 8000, 16: 10500}, {14: 179.65}),
    ],
)
def test_header_repairs(stated, true):
    content = cwf_file(COUNTS, words=stated)
    assert_on_grid(read(content, None), stated | true)
    assert through_fits(content, "avhrr") == content


def test_maps_without_a_wcs():
    assert read(cwf_file(COUNTS, words={3: 0}), None).wcs is None
    south = cwf_file(COUNTS, words=GRIDS["polar"] | {13: -1})
    with pytest.warns(FormatWarning, match="south polar"):
        ccd = read(south, None)
    assert (ccd.wcs, written(ccd, "avhrr")) == (None, south)


@pytest.mark.parametrize("words", GRIDS.values(), ids=GRIDS)
def test_a_part_of_a_map_stays_in_its_place(words):
    part = read(cwf_file(COUNTS, words=words), None)[5:30, 7:]
    expected = words | {15: words[15] + 7, 16: words[16] + 5}
    assert_on_grid(read(written(part, "avhrr"), None), expected)
    flipped = CCDData(part.data[::-1], unit="K", meta={"ROWORDER": "BOTTOM-UP"})
    flipped.wcs = part.wcs.deepcopy()
    flipped.wcs.wcs.crpix[1] = 26 - part.wcs.wcs.crpix[1]
    flipped.wcs.wcs.cdelt[1] *= -1
    back = read(written(flipped, "avhrr"), None)
    assert_on_grid(back, expected)
    np.testing.assert_array_equal(back.data, part.data)


def test_another_wcs_is_a_warning():
    ccd = read(cwf_file(COUNTS), None)
    off_grid = ccd.wcs.deepcopy()
    off_grid.wcs.crpix += 0.5
    for ccd.wcs in (off_grid, WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})):
        with pytest.warns(FormatWarning, match="not one of CoastWatch's grids"):
            assert read(written(ccd, "avhrr"), None).wcs is None
