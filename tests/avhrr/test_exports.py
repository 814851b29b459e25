import gzip
import io
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._base.source import open_source
from sbigio._dispatch import FORMATS

from ..builders import cwf_file, noise
from ..helpers import converted, warnings_allowed
from .maps import MAPS, assert_same_places, lon_lat

xr = pytest.importorskip("xarray")
rasterio = pytest.importorskip("rasterio")
warp = pytest.importorskip("rasterio.warp")
pytest.importorskip("netCDF4")
pytest.importorskip("pyproj")

COUNTS = noise((6, 140), 1000, 40).astype(np.int16)
COUNTS[2, 3] = 0
SST = cwf_file(COUNTS, COUNTS.astype(np.uint8) % 16)
EXPORTS = {export.suffixes[0]: export for export in FORMATS["avhrr"].exports}

each_export = pytest.mark.parametrize("suffix", EXPORTS)


def verify(suffix, source, made):
    with open_source(source) as file:
        EXPORTS[suffix].verify(file, made)


def by_gdal(path, name, rows, columns):
    """Return the band, and the longitudes and latitudes of some pixels."""
    with rasterio.open(
        f'netcdf:"{path}":{name}' if path.suffix == ".nc" else path
    ) as file:
        x, y = rasterio.transform.xy(file.transform, rows, columns)
        return file.read(1), np.array(warp.transform(file.crs, "EPSG:4326", x, y))


@each_export
def test_gdal_agrees_with_noaas_library(corpus, tmp_path, suffix):
    for name, expected in corpus.expected("avhrr").items():
        if "latlon" not in expected:
            continue
        source, made = corpus / f"avhrr/{name}", tmp_path / f"{name}{suffix}"
        sbigio.convert(source, made)
        verify(suffix, source, made)
        rows, columns, *places = np.transpose(
            [
                [point[key] for key in ("row", "col", "lon", "lat")]
                for point in expected["latlon"]
            ]
        )
        band, found = by_gdal(made, next(iter(xr.open_dataset(source))), rows, columns)
        assert_same_places(found, places, 2e-5)
        np.testing.assert_array_equal(band, CCDData.read(source).data)


@each_export
@pytest.mark.parametrize("name", MAPS)
def test_awkward_places(save, tmp_path, suffix, name):
    source, made = (
        save(cwf_file(COUNTS, words=MAPS[name]), "a"),
        tmp_path / f"a{suffix}",
    )
    sbigio.convert(source, made)
    verify(suffix, source, made)
    rows, columns = np.array([0, 5, 5]), np.array([0, 70, 139])
    _, found = by_gdal(made, "sst", rows, columns)
    assert_same_places(found, lon_lat(MAPS[name], rows, columns))


def test_netcdf_is_what_xarray_opens(save, tmp_path):
    sbigio.convert(save(SST, "a.cwf"), tmp_path / "a.nc")
    made = xr.load_dataset(tmp_path / "a.nc")
    assert made.identical(xr.open_dataset(tmp_path / "a.cwf"))
    assert made.sst.encoding["zlib"]


def test_what_a_geotiff_says_of_itself():
    with rasterio.open(io.BytesIO(converted(SST, "geotiff"))) as file:
        assert (file.descriptions, file.units) == (("sst",), ("K",))
        assert np.argwhere(file.read_masks(1) == 0).tolist() == [[2, 3]]
        assert file.tags()["sst_algorithm"] == "nlsst_split"
        assert file.tags()["time_coverage_start"] == "2002-08-02T20:57:10.250"
    cloud = cwf_file(COUNTS % 2, None, "cloud", {42: 1})
    with rasterio.open(io.BytesIO(converted(cloud, "geotiff"))) as file:
        assert file.dtypes == ("uint8",)
        assert file.read(1, masked=True).count(axis=0)[:2].tolist() == [0, 6]
        assert file.tags(1)["flag_masks"] == "1 2 4 8 16 32 64 128"


@each_export
@pytest.mark.parametrize(
    "other",
    [
        cwf_file(COUNTS + 1),
        cwf_file(COUNTS, COUNTS.astype("u1") % 16, words={15: -12916}),
    ],
    ids=["values", "place"],
)
def test_verifying_can_fail(save, suffix, other):
    source, export = save(SST, "a.cwf"), EXPORTS[suffix].name
    verify(suffix, source, save(gzip.compress(converted(SST, export)), "good.part"))
    with pytest.raises(FormatError, match=r"differ|from its place"):
        verify(suffix, source, save(converted(other, export), "other.part"))
    with pytest.raises(FormatError, match="cannot be read back"):
        verify(suffix, source, save(converted(SST, export)[:99], "cut.part"))


@each_export
def test_an_unmapped_image(save, tmp_path, suffix):
    source, made = (
        save(cwf_file(COUNTS, words={3: 0}), "a.cwf"),
        tmp_path / f"a{suffix}",
    )
    with warnings_allowed() as caught:
        sbigio.convert(source, made)
        verify(suffix, source, made)
    said = ["GIS cannot place" in str(each.message) for each in caught]
    assert said == ([True] if suffix == ".tif" else [])


@each_export
def test_an_existing_file_is_safe(save, tmp_path, suffix):
    made = save(b"old", f"out/a{suffix}")
    with pytest.raises(FileExistsError):
        sbigio.convert(save(SST, "a.cwf"), made)
    with pytest.raises(FormatError, match="cut after"):
        sbigio.convert(save(SST[:1200], "cut.cwf"), made, overwrite=True)
    assert [path.read_bytes() for path in made.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("export", "module"), [("netcdf", "netCDF4"), ("geotiff", "rasterio")]
)
def test_without_the_extra(monkeypatch, export, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"needs {module}.*pip install.* {module}"):
        converted(SST, export)


@each_export
def test_fits_gives_the_same_export_as_its_original(save, tmp_path, suffix):
    content = cwf_file(COUNTS, COUNTS.astype(np.uint8) % 16, words={42: 2})
    source, made = save(converted(content, "fits"), "a.fits"), tmp_path / f"a{suffix}"
    sbigio.convert(source, made)
    verify(suffix, save(content, "a.cwf"), made)
    with pytest.raises(FormatError, match="uncalibrated counts"):
        converted(converted(content, "fits", calibrate=False), EXPORTS[suffix].name)


@each_export
def test_an_edited_part_by_way_of_fits(save, tmp_path, suffix):
    part = CCDData.read(save(SST, "a.cwf"))[4:0:-1, 5::2]
    part.data += 0.013  # less than a count
    part.mask[0, 0] = True
    part.write(tmp_path / "a.fits")
    sbigio.convert(tmp_path / "a.fits", made := tmp_path / f"a{suffix}")
    verify(suffix, tmp_path / "a.fits", made)
    band, found = by_gdal(made, "sst", [0, 3], [0, 10])
    expected = np.where(part.mask, np.nan, part.data)
    rows = np.array([4, 1])
    if suffix == ".nc":  # GDAL turns a netCDF file north up
        expected, rows = expected[::-1], rows[::-1]
    np.testing.assert_array_equal(band, expected)
    assert_same_places(found, lon_lat({}, rows, np.array([5, 25])))


def test_an_uncertainty_is_not_dropped_in_silence(save, tmp_path):
    ccd = CCDData.read(save(SST, "a.cwf"))
    ccd.uncertainty = StdDevUncertainty(np.ones(ccd.shape))
    ccd.write(tmp_path / "a.fits")
    with pytest.warns(FormatWarning, match="cannot hold the uncertainty"):
        sbigio.convert(tmp_path / "a.fits", tmp_path / "a.nc")


def test_sst_in_celsius_keeps_its_meaning_and_its_algorithm(save, tmp_path):
    kelvin = CCDData.read(save(SST, "a.cwf"))
    kelvin.convert_unit_to(u.deg_C, u.temperature()).write(tmp_path / "a.fits")
    sbigio.convert(tmp_path / "a.fits", tmp_path / "a.nc")
    sst = xr.load_dataset(tmp_path / "a.nc").sst_celsius
    np.testing.assert_allclose(sst[0], kelvin.data - 273.15, atol=1e-4)
    assert sst.units == "degree_Celsius"
    assert sst.standard_name == "sea_surface_temperature"
    assert sst.sst_celsius_algorithm.item() == "nlsst_split"
