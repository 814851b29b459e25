"""Archives that mix regions, variables, copies, and damaged and foreign files."""

import gzip
import pickle
import sys

import numpy as np
import pytest

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.avhrr import open_scenes

from ..builders import cwf_file
from .maps import MAPS

xr = pytest.importorskip("xarray")
pytest.importorskip("dask")
pytest.importorskip("pyproj")

SHAPE = (5, 140)
LAND = np.full(SHAPE, 8, np.uint8)


def sst(day, words=()):
    """A map of 290 + ``day`` K, from that day of August; odd days are nights."""
    counts = np.full(SHAPE, 1321 + 20 * day)
    return cwf_file(counts, LAND, words={58: 800 + day, 51: day % 2} | dict(words))


def cloud(day):
    return cwf_file(np.full(SHAPE, day - 1), None, "cloud", {58: 800 + day})


def first_pixels(variable):
    return variable[:, 0, 0].values.tolist()


@pytest.fixture
def archive(save, tmp_path):
    save(sst(3), "archive/a.cwf")
    save(gzip.compress(sst(1, {0: 0xD5D1, 24: 201})), "archive/b.cwf.gz")
    save(sst(2), "archive/old/G0221420.SS1")
    for day in (1, 2, 3):
        save(cloud(day), f"archive/cloud{day}.cwf")
    return tmp_path / "archive"


def test_it_gives_what_xarray_does_for_a_tidy_archive(archive):
    files = list(archive.rglob("*.*"))
    expected = xr.open_mfdataset(files, join="outer", compat="no_conflicts").load()
    assert first_pixels(expected.sst) == [291, 292, 293]
    for paths in (archive, f"{archive}/**/*", iter(files), [archive, files[0]]):
        xr.testing.assert_identical(open_scenes(paths).load(), expected)
    assert first_pixels(open_scenes(archive / "a.cwf").sst) == [293]


def test_a_file_is_decoded_only_when_its_pixels_are_used(archive, save, monkeypatch):
    save(sst(4)[:1100], "archive/cut.cwf")
    monkeypatch.chdir(archive)
    passes = pickle.loads(pickle.dumps(open_scenes(".")))
    monkeypatch.chdir(archive.parent)
    nights = passes.sst.sel(time=passes.sst_day_night == "night")
    assert first_pixels(nights) == [291, 293]
    with pytest.raises(FormatError, match=r"cut\.cwf: .*salvage=True"):
        passes.load()
    with pytest.warns(FormatWarning, match="the rest are masked"):
        assert open_scenes(archive, salvage=True).sst[3].count().compute() == 75


def test_a_pass_may_lack_a_variable(save, tmp_path):
    save(cloud(1), "a.cwf")
    save(sst(2), "b.cwf")
    passes = open_scenes(tmp_path)
    np.testing.assert_array_equal(first_pixels(passes.sst), [np.nan, 292])
    assert first_pixels(passes.cloud) == [0, 128]
    assert first_pixels(passes.sst_graphics) == [0, 8]
    assert passes.cloud.dtype == passes.sst_graphics.dtype == np.uint8
    assert passes.sst_algorithm.values.tolist() == ["", "nlsst_split"]


def test_several_grids_are_listed(archive, save):
    other = save(sst(1, MAPS["linear"]), "archive/0.cwf")
    with pytest.raises(FormatError, match=r"2 grids.*like=") as caught:
        open_scenes(archive)
    most, fewest = str(caught.value).splitlines()[1:]
    assert most.endswith(f"6 files, such as {archive / 'a.cwf'}")
    assert fewest == (
        f"  linear, 5 x 140 pixels, centred on lon -132.22, lat 41.92: 1 file, {other}"
    )


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ({}, {15: -12916}),
        ({}, {8: 111}),
        ({}, {17: 4}),
        ({}, {3: 0}),
        (MAPS["polar"], {14: -100}),
        (MAPS["polar"] | {13: -1}, {15: 8000}),
        ({3: 0}, {4: 1280}),
    ],
    ids=["offset", "scale", "size", "no map", "meridian", "south polar", "unmapped"],
)
def test_like_chooses_one_grid(save, tmp_path, words, change):
    here = save(sst(1, words), "in/a.cwf")
    there = save(sst(2, words | change), "in/b.cwf")
    outside = save(sst(9, words), "c.cwf")
    with pytest.raises(FormatError, match="2 grids"):
        open_scenes(tmp_path / "in")
    for like, kelvin in [(here, 291), (there, 292), (outside, 291)]:
        passes = open_scenes(tmp_path / "in", like=like)
        assert passes.time.dt.day.values.tolist() == [kelvin - 290]
    with pytest.raises(
        FormatError, match=r"(?s)no file has the grid of .*b\.cwf.*a\.cwf"
    ):
        open_scenes(here, like=there)


def test_what_is_wrong_in_another_region_does_not_matter(archive, save):
    save(sst(1, MAPS["polar"] | {13: -1}), "archive/south.cwf")
    save(sst(1, MAPS["polar"] | {56: 0, 57: 0, 58: 0}), "archive/undated.cwf")
    assert open_scenes(archive, like=archive / "a.cwf").sizes["time"] == 3


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (sst(3, {24: 201}), r"a\.cwf \(nlsst_split\) and .*z\.cwf \(mcsst_split\)"),
        (sst(4, {58: 803, 51: 1}), "both hold the sst of 2002-08-03 20:57:10"),
        (cloud(1)[:-1] + b"\1", "both hold the cloud of 2002-08-01"),
    ],
    ids=["algorithm", "pixels", "cloud"],
)
def test_two_files_of_one_variable_and_time(archive, save, content, said):
    save(content, "archive/z.cwf")
    with pytest.raises(FormatError, match=said):
        open_scenes(archive)


def test_exact_copies_count_once(archive, save):
    save(gzip.compress(sst(3)), "archive/y.gz")
    save(cloud(1), "archive/z.cwf")
    with pytest.warns(FormatWarning, match=r"y\.gz, a copy of .*a\.cwf \(1 of 2"):
        assert first_pixels(open_scenes(archive).sst) == [291, 292, 293]


def test_other_files_are_passed_over_unless_named(archive, save):
    sbigio.convert(archive / "a.cwf", archive / "a.fits")
    save(b"", "archive/empty.fits")
    save(b"Order 17", "archive/README")
    assert open_scenes(archive).sizes["time"] == 3
    with pytest.raises(FormatError, match=r"a\.fits: it is not a CoastWatch"):
        open_scenes([archive, archive / "a.fits"])
    for nothing in (archive / "*.fits", archive / "*.ser", archive / "none", []):
        with pytest.raises(FileNotFoundError):
            open_scenes(nothing)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "the file is empty"),
        (b"<html>Not found</html>", "header is damaged"),
        (sst(4)[:500], "header is cut"),
        (sst(4, {56: 0, 57: 0, 58: 0}), "no date"),
    ],
    ids=["empty", "page", "cut", "undated"],
)
def test_a_file_that_cannot_be_placed_is_named(archive, save, content, said):
    save(content, "archive/bad.cwf")
    with pytest.raises(FormatError, match=rf"bad\.cwf: .*{said}"):
        open_scenes(archive)


def test_the_librarys_files(corpus):
    folder = corpus / "avhrr"
    like = folder / "ref_cloud_mercator_512.cwf"
    with pytest.raises(FormatError, match="grids"):
        open_scenes(folder)
    with pytest.raises(FormatError, match="both hold the sst"):
        open_scenes(folder, like=like)
    files = [path for path in folder.glob("*.cwf") if "uncomp" not in path.name]
    scene = open_scenes(files, like=like)
    assert {"sst", "cloud", "sat_zenith", "avhrr_ch2"} <= set(scene)
    np.testing.assert_array_equal(scene.cloud, xr.load_dataset(like).cloud)


@pytest.mark.parametrize("module", ["xarray", "dask.array"])
def test_without_the_extra(archive, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install dask .* xarray"):
        open_scenes(archive)
