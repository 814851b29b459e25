import bz2
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import cwf_file
from ..helpers import EXAMPLES, read
from .maps import MAPS, assert_same_places, lon_lat

xr = pytest.importorskip("xarray")
pyproj = pytest.importorskip("pyproj")
pytest.importorskip("netCDF4")

# xarray says this of any files that share a grid mapping, or differ in their times.
pytestmark = pytest.mark.filterwarnings(
    "ignore:In a future version of xarray the default value for (compat|join)"
)

SHAPE = (5, 140)
COUNTS = 1321 + np.arange(700).reshape(SHAPE) % 100  # 290 K and up
GRAPHICS = (COUNTS % 16).astype(np.uint8)
SST = cwf_file(COUNTS, GRAPHICS)


@pytest.fixture
def archive(save, tmp_path):
    """Three scenes of four files, which differ in all that they may."""
    for day, satellite, algorithm in [
        (3, 0xD5D3, 207),
        (1, 0xD5D1, 201),
        (2, 0xD5D2, 209),
    ]:
        scene = {0: satellite, 58: 800 + day, 51: day % 2}
        layout = "flat" if day == 2 else "B"
        counts = np.full(SHAPE, 1785 if day == 2 else 1301 + 20 * day)  # 289 + day K
        files = {
            "sst.cwf": cwf_file(counts, GRAPHICS, layout, scene | {24: algorithm}),
            "ch4.gz": gzip.compress(
                cwf_file(COUNTS, GRAPHICS // 2, "B", scene | {24: 4})
            ),
            "cloud": cwf_file(np.full(SHAPE, day - 1), None, "cloud", scene),
            "zenith.cwf": cwf_file(COUNTS, None, "ancillary", scene | {51: 2}),
        }
        for name, content in files.items():
            save(content, f"archive/{9 - day}_{name}")
    return tmp_path / "archive"


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files whose pixels have been decoded."""
    from sbigio.avhrr import _xarray

    names, read_pixels = [], _xarray.read_pixels

    def spy(source, salvage):
        names.append(source.path.name)
        return read_pixels(source, salvage)

    monkeypatch.setattr(_xarray, "read_pixels", spy)
    return names


def test_a_map_follows_cf(save):
    ds = xr.open_dataset(save(SST, "G9035814.SS1"))
    assert (ds.sst.dims, ds.sst.dtype) == (("time", "y", "x"), np.float32)
    np.testing.assert_allclose(ds.sst[0], 290 + (COUNTS - 1321) / 20, atol=2e-5)
    np.testing.assert_array_equal(ds.sst_graphics[0], GRAPHICS)
    assert ds.time.values == [np.datetime64("2002-08-02T20:57:10.250")]
    assert (ds.sst.units, ds.sst.standard_name) == ("K", "sea_surface_temperature")
    assert (ds.sst_algorithm.item(), ds.sst_platform.item()) == (
        "nlsst_split",
        "NOAA-16",
    )
    assert ds.sst_graphics.flag_meanings == "grid coast land"
    assert ds.sst_graphics.flag_masks.tolist() == [2, 4, 8]
    assert ds[ds.sst.grid_mapping].grid_mapping_name == "mercator"


@pytest.mark.parametrize(
    ("layout", "words", "name", "units"),
    [
        *(("B", {24: code}, "sst", "K") for code in [6, *range(201, 211)]),
        ("B", {24: 1, 25: 0}, "avhrr_ch1", "percent"),
        ("B", {24: 3, 25: 0}, "avhrr_ch3_albedo", "percent"),
        ("B", {24: 4, 22: 0}, "avhrr_ch4_counts", "count"),
        ("B", {24: 0}, "infrared_temperature", "K"),
        ("ancillary", {}, "sat_zenith", "degree"),
        ("ancillary", {24: 105}, "scan_time", "h"),
    ],
)
def test_names_and_units(layout, words, name, units):
    content = cwf_file(COUNTS - 500, None, layout, words)
    variable = xr.open_dataset(io.BytesIO(content))[name]
    assert variable.units == units
    np.testing.assert_array_equal(variable[0], read(content, None).data)


def test_what_the_shift_uncovers_is_missing_and_never_clear():
    words = {42: 2, 43: -1}
    sst = xr.open_dataset(io.BytesIO(cwf_file(COUNTS, GRAPHICS, words=words)))
    bits = np.zeros(SHAPE, np.uint8)
    bits[1, 0] = 65
    cloud = xr.open_dataset(io.BytesIO(cwf_file(bits, None, "cloud", words))).cloud
    assert (cloud.dtype, cloud[0, 0, 2], sst.sst[0, 0, 2]) == (np.uint8, 65, 292)
    np.testing.assert_array_equal(cloud == 128, sst.sst.isnull())
    np.testing.assert_array_equal(sst.sst_graphics[0], GRAPHICS)
    meanings = dict(zip(cloud.flag_masks, cloud.flag_meanings.split(), strict=True))
    assert meanings[16] == "day_thermal_uniformity_or_night_cirrus"
    assert (meanings[64], meanings[128]) == ("day_gross_thermal", "no_data")


@pytest.mark.parametrize("name", MAPS)
def test_places_by_wkt_and_by_cf_attributes(name):
    ds = xr.open_dataset(io.BytesIO(cwf_file(COUNTS, words=MAPS[name])))
    attributes = ds.spatial_ref.attrs
    without_wkt = {key: value for key, value in attributes.items() if key != "crs_wkt"}
    for crs in map(pyproj.CRS.from_cf, [attributes, without_wkt]):
        proj = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        found = proj.transform(*np.meshgrid(ds.x, ds.y))
        assert_same_places(found, lon_lat(MAPS[name], *np.indices(SHAPE)))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_rioxarray_knows_the_grid(save):
    pytest.importorskip("rioxarray")
    crs, transform = sbigio.avhrr.grid(read(SST, None))
    path = save(SST, "a.cwf")
    for options in [{}, {"decode_coords": "all"}]:
        sst = xr.open_dataset(path, **options).sst
        for array in [sst, (sst - 273.15).mean("time")]:
            assert array.rio.crs == crs
            assert array.rio.transform()[:6] == pytest.approx(transform, abs=1e-3)


def test_unmapped_and_undated(save, tmp_path):
    path = save(cwf_file(COUNTS, words={3: 0, 56: 0, 57: 0, 58: 0}), "a.cwf")
    with pytest.warns(FormatWarning, match=r"a\.cwf: it has no date"):
        ds = xr.open_dataset(path)
    assert ds.sst.shape == (1, *SHAPE)
    assert {"time", "y", "x", "spatial_ref"}.isdisjoint(ds.variables)
    ds.to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").equals(ds)


def test_scenes_are_joined_without_decoding_any(archive, decoded, tmp_path):
    ds = xr.open_mfdataset(f"{archive}/*")
    assert decoded == []
    assert ds.time.dt.day.values.tolist() == [1, 2, 3]
    assert ds.sst_platform.values.tolist() == ["NOAA-14", "NOAA-15", "NOAA-16"]
    assert list(ds.sst_algorithm.values) == [
        "mcsst_split",
        "nlsst_triple",
        "nlsst_split",
    ]
    assert list(ds.cloud_day_night.values) == ["night", "day", "night"]
    assert ds.sst[1, 0, 0] == 291
    assert decoded == ["7_sst.cwf"]
    assert ds.sst.where(ds.cloud < 2).mean() == 290.5
    np.testing.assert_array_equal(ds.avhrr_ch4_graphics[0], GRAPHICS // 2)
    ds.to_netcdf(tmp_path / "all.nc")
    assert xr.load_dataset(tmp_path / "all.nc").identical(ds)
    ds.close()


@pytest.mark.filterwarnings("ignore:variable .* dask array with dtype=object")
@pytest.mark.parametrize("lacking", ["8_sst.cwf", "7_cloud", "8_ch4.gz"])
def test_a_scene_may_lack_a_variable(archive, decoded, tmp_path, lacking):
    whole = xr.open_mfdataset(f"{archive}/*").load()
    (archive / lacking).unlink()
    decoded.clear()
    ds = xr.open_mfdataset(f"{archive}/*")
    assert decoded == []
    ds.to_netcdf(tmp_path / "all.nc")
    back = xr.load_dataset(tmp_path / "all.nc")
    gaps = {
        name: back[name].isnull().any(["y", "x"])
        for name in ("sst", "cloud", "avhrr_ch4")
    }
    assert back.sst_algorithm[2] == "nlsst_split"
    assert sum(gap.sum() for gap in gaps.values()) == 1
    for name, gap in gaps.items():
        np.testing.assert_array_equal(back[name][~gap.values], whole[name][~gap.values])


@pytest.mark.filterwarnings("error")
def test_scenes_are_joined_alike_with_the_coming_defaults(archive):
    files = sorted(archive.iterdir())
    today = xr.open_mfdataset(files, compat="no_conflicts").load()
    for order in (files[::-1], files[1::2] + files[::2]):
        coming = xr.open_mfdataset(
            order,
            data_vars="minimal",
            coords="minimal",
            compat="override",
            join="exact",
        )
        assert coming.identical(today)


@pytest.mark.parametrize("other", [{58: 803}, {24: 4}], ids=["later", "same scene"])
def test_xarray_can_be_told_to_refuse_another_projection(save, other):
    def joined(prime_longitude):
        words = MAPS["polar"] | other | {14: prime_longitude}
        files = [
            save(cwf_file(COUNTS, words=MAPS["polar"]), "a.cwf"),
            save(cwf_file(COUNTS, words=words), "b.cwf"),
        ]
        return xr.open_mfdataset(
            files, join="outer", compat="no_conflicts", combine_attrs="no_conflicts"
        )

    assert joined(-150).spatial_ref.straight_vertical_longitude_from_pole == -150
    with pytest.raises(xr.MergeError, match=r"crs_wkt|source_projection"):
        joined(-100)


def test_anomalies_from_a_monthly_mean(archive):
    months = xr.open_mfdataset(f"{archive}/*").sst.groupby("time.month")
    assert (months - months.mean())[:, 0, 0].values.tolist() == [-1, 0, 1]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_on_a_cluster_of_processes(archive):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        for options in ({}, {"parallel": True}):
            ds = xr.open_mfdataset(f"{archive}/*", **options)
            assert ds.sst.where(ds.cloud < 2).mean().compute() == 290.5


def test_a_dataset_outlives_its_stream_and_its_folder(save, tmp_path, monkeypatch):
    with save(SST, "a.cwf").open("rb") as stream:
        from_stream = xr.open_dataset(stream)
    monkeypatch.chdir(tmp_path)
    from_path = xr.open_dataset("a.cwf")
    monkeypatch.chdir(tmp_path.parent)
    for ds in (from_stream, from_path):
        assert pickle.loads(pickle.dumps(ds)).sst[0, 0, [3, 0]].values.tolist() == [
            pytest.approx(290.15),
            290,
        ]


def test_a_file_that_is_replaced_or_cut(save):
    ds = xr.open_dataset(save(SST, "a.cwf"))
    save(cwf_file(COUNTS, words={58: 101}), "a.cwf")
    with pytest.raises(FormatError, match=r"a\.cwf: it has changed"):
        ds.load()
    path = save(SST[:1100], "cut.cwf")
    with pytest.raises(FormatError, match=r"cut\.cwf: .*salvage=True"):
        xr.load_dataset(path)
    with pytest.warns(FormatWarning, match="the rest are masked"):
        assert xr.load_dataset(path, salvage=True).sst.count() == 75


def test_xarrays_own_keywords(save):
    path = save(SST, "a.cwf")
    assert list(xr.open_dataset(path, drop_variables="sst_graphics")) == ["sst"]
    assert xr.open_dataset(path, decode_times=False).time == 1028321830250
    assert xr.open_dataset(path, decode_cf=False).time == 1028321830250
    chunked = xr.open_dataset(path, engine="sbigio", chunks={"x": 50})
    assert chunked.identical(xr.open_dataset(path))


def zipped(*names):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, SST)
    return stream.getvalue()


def test_the_engine_refuses_other_formats():
    with pytest.raises(FormatError, match="all that this engine opens"):
        xr.open_dataset(sbigio.data.SBIG_IMAGE, engine="sbigio")


# netCDF4 compares the fill value with a string, of which numpy 1.24 warns.
@pytest.mark.filterwarnings("ignore:elementwise comparison failed")
def test_the_time_survives_netcdf_3(save, tmp_path):
    ds = xr.open_dataset(save(zipped("a"), "a.zip"))
    ds.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    time = xr.load_dataset(tmp_path / "a.nc").time
    assert time.values == [np.datetime64("2002-08-02T20:57:10.250")]
    assert "_FillValue" not in time.encoding


def test_the_guess_agrees_with_identify(save):
    guess = xr.backends.list_engines()["sbigio"].guess_can_open
    contents = [*EXAMPLES.values(), b"", SST[:135], SST[:136], gzip.compress(SST)[:30]]
    contents += [module.compress(SST) for module in (gzip, bz2, lzma)]
    contents += [zipped("a"), zipped("a", "b"), zipped("a", "__MACOSX/a")]
    contents += [b"\xd5" + bytes([letter]) + SST[2:] for letter in range(256)]
    contents += [
        cwf_file([[1]], words={place: word})
        for place in range(68)
        for word in (-1, 0, 2, 3, 4)
    ]
    expected = [sbigio.identify(io.BytesIO(each)) == "avhrr" for each in contents]
    assert 100 < sum(expected) < len(expected) - 100
    assert [guess(each) for each in contents] == expected
    stream = io.BytesIO(gzip.compress(SST))
    stream.seek(7)
    assert (guess(stream), stream.tell()) == (True, 7)
    folder = save(SST, "a.cwf").parent
    others = [None, 3, {}, folder, folder / "none", "\0", "s3://a/b", io.StringIO("a")]
    assert not any(map(guess, others))


def test_other_files_are_opened_without_sbigio_and_ours_without_an_import(save):
    path = save(SST, "a.cwf")
    xr.Dataset({"a": 1}).to_netcdf(path.with_suffix(".nc"))
    program = """if True:
        import sys, xarray
        xarray.load_dataset("a.nc")
        assert "_sbigio_xarray" in sys.modules
        assert not {"astropy", "sbigio"} & set(sys.modules)
        assert xarray.open_dataset("a.cwf").sst[0, 0, 0] == 290
    """
    subprocess.run([sys.executable, "-c", program], cwd=path.parent, check=True)
