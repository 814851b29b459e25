import io

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError
from sbigio.avhrr import grid

from ..builders import cwf_file, noise
from ..helpers import read
from .maps import MAPS, assert_same_places, lon_lat, wrapped

pyproj = pytest.importorskip("pyproj")

COUNTS = noise((20, 90), 1000, 40).astype(np.int16)
ROWS, COLUMNS = np.indices(COUNTS.shape)


def through_proj(ccd, rows, columns):
    crs, (a, b, c, d, e, f) = grid(ccd)
    i, j = columns + 0.5, rows + 0.5
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    return to_degrees.transform(a * i + b * j + c, d * i + e * j + f)


def test_against_noaas_library(corpus):
    compared = 0
    for name, expected in corpus.expected("avhrr").items():
        ccd = CCDData.read(corpus / f"avhrr/{name}")
        for point in expected.get("latlon", []):
            found = through_proj(ccd, point["row"], point["col"])
            assert_same_places(found, (point["lon"], point["lat"]), 2e-5)
            compared += 1
    assert compared > 50


@pytest.mark.parametrize("name", MAPS)
def test_there_and_back(name):
    ccd = read(cwf_file(COUNTS, words=MAPS[name]), None)
    lon, lat = lon_lat(MAPS[name], ROWS, COLUMNS)
    assert_same_places(through_proj(ccd, ROWS, COLUMNS), (lon, lat))
    crs, (a, _, c, _, e, f) = grid(ccd)
    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    x, y = to_map.transform(wrapped(lon), lat)
    np.testing.assert_allclose((x - c) / a, COLUMNS + 0.5, atol=1e-6)
    np.testing.assert_allclose((y - f) / e, ROWS + 0.5, atol=1e-6)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize(
    "part",
    [np.s_[3:9, 70:], np.s_[-1:, :1], np.s_[1::2, 5::3], np.s_[::-1, 80:3:-2]],
    ids=str,
)
def test_a_slice(name, part):
    ccd = read(cwf_file(COUNTS, words=MAPS[name]), None)[part]
    found = through_proj(ccd, *np.indices(ccd.shape))
    assert_same_places(found, lon_lat(MAPS[name], ROWS[part], COLUMNS[part]))


def test_hdus_give_the_same_round_numbers():
    content = cwf_file(COUNTS, words=MAPS["polar"])
    with sbigio.open(io.BytesIO(content)) as hdulist:
        assert grid(hdulist) == grid(read(content, None))
        assert grid(hdulist).transform == (1470, 0, -376405, 0, -1470, -3032525)


def test_what_is_no_coastwatch_map():
    with pytest.raises(FormatError, match="no WCS"):
        grid(read(cwf_file(COUNTS, words={3: 0}), None))
    tilted = read(cwf_file(COUNTS), None)
    tilted.wcs.wcs.crval = 10, 20
    with pytest.raises(FormatError, match="not that of a linear"):
        grid(tilted)
