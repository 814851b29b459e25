"""Whatever holds the images, they are combined alike, and within the limits."""

import errno
import gzip
import io
import os
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._base.source import Source
from sbigio._stack import recipe
from sbigio._tools.combine import reading

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import warnings_allowed

CUBE = noise((6, 20, 70))
MEDIAN = np.median(CUBE, axis=0)


@pytest.fixture
def darks(save):
    return [save(sbig_file(frame), f"darks/d{i}.ST7") for i, frame in enumerate(CUBE)]


@pytest.fixture
def video(save):
    return save(ser_file(CUBE, stamps(len(CUBE))), "dark.ser")


def reusing_one_array():
    ccd = CCDData(np.empty(CUBE.shape[1:]), unit="adu")
    for frame in CUBE:
        ccd.data[:] = frame + 0.5
        yield ccd


FORMS = {
    "paths": lambda paths: paths,
    "array of names": lambda paths: np.array([str(path) for path in paths]),
    "commas": lambda paths: ",".join(map(str, paths)),
    "folder": lambda paths: paths[0].parent,
    "pattern": lambda paths: str(paths[0].parent / "d*.ST7"),
    "glob": lambda paths: paths[0].parent.glob("*"),
    "streams": lambda paths: [io.BytesIO(path.read_bytes()) for path in paths],
    "collection": lambda paths: sbigio.ImageFileCollection(paths[0].parent),
    "ccds": lambda paths: sbigio.ImageFileCollection(paths[0].parent).ccds(),
    "mixed": lambda paths: [*paths[:3], *map(CCDData.read, paths[3:])],
    "arrays": lambda _: list(CUBE),
    "array": lambda _: CUBE,
    "cube": lambda _: CCDData(CUBE, unit="adu"),
    "strided": lambda _: np.asfortranarray(CUBE),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mem_limit", [20_000, 1e9])
def test_forms_of_the_stack(darks, form, mem_limit):
    master = sbigio.combine(FORMS[form](darks), "median", mem_limit=mem_limit)
    np.testing.assert_array_equal(master.data, MEDIAN)
    assert (master.meta["NCOMBINE"], master.unit) == (6, "adu")
    assert type(master) is type(CCDData.read(darks[0]))


def test_a_generator_may_reuse_its_array():
    master = sbigio.combine(reusing_one_array(), "median")
    np.testing.assert_array_equal(master.data, MEDIAN + 0.5)


def test_mixed_formats_and_types(darks, save, tmp_path):
    sbigio.convert(darks[1], tmp_path / "1.fits")
    fraction = CCDData.read(darks[2])
    fraction.data += 0.25
    fraction.write(tmp_path / "2.fits")
    zipped = save(gzip.compress(darks[3].read_bytes()), "3.sbig.gz")
    paths = [darks[0], tmp_path / "1.fits", tmp_path / "2.fits", zipped, darks[0]]
    master = sbigio.combine(paths, "sum", mem_limit=20_000)
    np.testing.assert_array_equal(master.data, CUBE[[0, 1, 2, 3, 0]].sum(0) + 0.25)


def test_masked_arrays():
    masked = np.ma.masked_greater(CUBE, 1010)
    master = sbigio.combine(masked)
    np.testing.assert_array_equal(master.mask, masked.mask.all(axis=0))
    np.testing.assert_allclose(master.data, masked.mean(axis=0).filled(np.nan))


def test_keywords_reach_the_readers(darks, video):
    master = sbigio.combine(darks, "median", apply_pedestal=True, unit="electron")
    np.testing.assert_array_equal(master.data, MEDIAN - 100)
    assert (master.unit, master.meta["PEDESTAL"]) == ("electron", 0)
    part = sbigio.combine(video, "sum", frame=slice(1, 4), header={"OBJECT": "M1"})
    np.testing.assert_array_equal(part.data, CUBE[1:4].sum(axis=0))
    assert part.meta["OBJECT"] == "M1"


@pytest.mark.parametrize("mem_limit", [9000, 200_000, 1e9])
@pytest.mark.parametrize("shape", [(3, 9, 11), (40, 6, 30, 3), (5, 100, 110)])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "median"},
        {"method": "sum"},
        {"sigma_clip": True, "sigma_clip_low_thresh": 1, "uncertainty": True},
        {"method": "median", "scale": lambda pixels: 1 / pixels.mean()},
    ],
)
def test_a_video_is_its_frames(save, shape, options, mem_limit):
    color = 101 if len(shape) == 4 else 0
    content = ser_file(noise(shape), stamps(shape[0]), color, flag=1, order=">")
    path = save(content, "v.ser")
    sbigio.convert(path, path.with_suffix(".fits"))
    with sbigio.ser.open(path) as video:
        expected = sbigio.combine(list(video), **options)
        for form in (video, path, video[:], path.with_suffix(".fits")):
            master = sbigio.combine(form, mem_limit=mem_limit, **options)
            np.testing.assert_allclose(master.data, expected.data, 1e-6)
            assert master.meta["NCOMBINE"] == shape[0]


def test_several_videos(video):
    master = sbigio.combine([video, video], "sum")
    np.testing.assert_array_equal(master.data, 2 * CUBE.sum(axis=0))
    assert master.meta["NCOMBINE"] == 12


def test_videos_of_other_colours_give_one_warning(video, save):
    rggb, grbg = (save(ser_file(CUBE, stamps(6), id), f"{id}.ser") for id in (8, 9))
    for pair in ([video, rggb], [rggb, grbg]):
        with pytest.warns(FormatWarning, match="differ in colour pattern") as caught:
            sbigio.combine(pair)
        assert len(caught) == 1


@pytest.mark.parametrize("keyword", ["XPOSURE", "ITIME"])
def test_a_sum_adds_up_every_card_for_the_exposure(keyword):
    frame = CCDData(CUBE[0], unit="adu", meta={"EXPTIME": 5, keyword: 5})
    assert sbigio.combine([frame, frame], "sum").meta[keyword] == 10


def test_videos_in_a_list_are_read_and_not_mapped(video, monkeypatch):
    monkeypatch.delattr(Source, "map")
    seen = []
    master = sbigio.combine([video, video], scale=lambda a: seen.append(a.dtype) or 1)
    np.testing.assert_allclose(master.data, CUBE.mean(axis=0))
    assert seen == 12 * [np.float32]


def test_cards_that_differ_between_the_frames_of_a_cube_are_left_out():
    with sbigio.wfc3.imsets(sbigio.data.WFC3_IR_RAW) as reads:
        cube = reads.ramp().cube
        with pytest.warns(FormatWarning, match="exposure time: SAMPTIME"):
            by_read = sbigio.combine(reads, "median")
    with pytest.warns(FormatWarning, match=r"SAMPTIME is .* in the cube\[1\]"):
        master = sbigio.combine(cube, "median")
    np.testing.assert_array_equal(master.data, by_read.data)
    assert ("SAMPTIME" in cube.meta, "SAMPTIME" in master.meta) == (True, False)


def test_colour_images_keep_their_planes(tmp_path):
    cube = noise((4, 3, 5, 9))
    for index, image in enumerate(cube):
        fits.writeto(tmp_path / f"{index}.fit", image)
    weights = noise(cube.shape, seed=1)
    master = sbigio.combine(tmp_path, unit="adu", weights=weights)
    np.testing.assert_allclose(master.data, np.average(cube * 1.0, 0, weights))


def test_a_misfit_is_named(darks, save):
    small = save(sbig_file(CUBE[0, :5]), "small.ST7")
    with pytest.raises(FormatError, match=r"small.ST7: its shape is \(5, 70\).*d0.ST7"):
        sbigio.combine([*darks, small])
    with pytest.raises(FormatError, match=r"images\[6\]: its unit is 'electron'"):
        sbigio.combine([*darks, CCDData.read(darks[0], unit="electron")])
    with pytest.raises(FormatError, match=r"junk.ST7: "):
        sbigio.combine([*darks, save(b"junk", "junk.ST7")])
    with pytest.raises(FileNotFoundError, match="gone"):
        sbigio.combine([*darks, "gone.ST7"])
    with pytest.raises(FileNotFoundError, match="flat"):
        sbigio.combine(darks[0].parent / "flat*")
    with pytest.raises(ValueError, match="no images"):
        sbigio.combine([])
    with pytest.raises(TypeError, match=r"images\[1\] is int"):
        sbigio.combine([darks[0], 5])


def test_warnings_from_threads_name_their_file_and_our_line(darks):
    for path in darks[2:]:
        path.write_bytes(path.read_bytes() + bytes(5000))
    with pytest.warns(FormatWarning) as caught:
        sbigio.combine(darks)
    names = [str(warning.message).split(": ")[0] for warning in caught]
    assert names == [str(path) for path in darks[2:]]
    assert {warning.filename for warning in caught} == {__file__}


def test_output_file(darks, tmp_path):
    target = tmp_path / "master.fits"
    sbigio.combine(darks, "median", output_file=target)
    np.testing.assert_array_equal(fits.getdata(target), MEDIAN)
    with pytest.raises(FileExistsError, match="overwrite_output=True"):
        sbigio.combine(darks, output_file=target)
    sbigio.combine(darks, "sum", output_file=target, overwrite_output=True)
    np.testing.assert_array_equal(fits.getdata(target), CUBE.sum(axis=0))
    with pytest.raises(FileNotFoundError, match="No such folder"):
        sbigio.combine(darks, output_file=tmp_path / "none" / "master.fits")
    for stack in (darks, iter(darks)):
        with pytest.raises(ValueError, match="one of the images"):
            sbigio.combine(stack, output_file=darks[1], overwrite_output=True)


@pytest.fixture
def temporary_files(monkeypatch):
    made, original = [], tempfile.TemporaryFile

    def spy(*args, **options):
        made.append(original(*args, **options))
        return made[-1]

    monkeypatch.setattr(tempfile, "TemporaryFile", spy)
    return made


@pytest.mark.parametrize(
    "options",
    [
        {"method": "median"},
        {"method": "sum"},
        {"method": "median", "scale": np.mean, "uncertainty": True},
        {"clip_extrema": True, "sigma_clip": True, "uncertainty": True},
    ],
)
def test_many_files_in_little_memory(save, monkeypatch, temporary_files, options):
    frame = noise((100, 300))
    paths = [save(sbig_file(frame, compressed=False), "a.ST7")] * 50
    expected = sbigio.combine(paths, **options)
    assert temporary_files == []
    reads, read_image = [], reading.read_image
    monkeypatch.setattr(
        reading, "read_image", lambda *a, **k: reads.append(1) or read_image(*a, **k)
    )
    tracemalloc.start()
    try:
        master = sbigio.combine(paths, mem_limit=2e6, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(master.data, expected.data)
    assert peak < 2e6 + 17 * frame.size
    assert len(reads) == 50
    assert [file.closed for file in temporary_files] == [True]


@pytest.mark.skipif(sys.platform != "linux", reason="counts the entries of /proc")
def test_few_files_are_open_at_a_time(video, tmp_path):
    flagged = CCDData(CUBE[0], unit="adu", flags=CUBE[1].astype("u1"))
    sbigio.write(flagged, tmp_path / "flagged.fits")
    counts = []

    def count_open_files(_):
        counts.append(len(list(Path("/proc/self/fd").iterdir())))
        return 1

    with warnings_allowed():
        sbigio.combine([video, tmp_path / "flagged.fits"] * 40, scale=count_open_files)
    assert max(counts) - counts[0] < 30


def test_an_interruption_leaves_nothing_behind(darks, monkeypatch, temporary_files):
    tiles = []

    def interrupted(*arguments):
        tiles.append(1)
        raise KeyboardInterrupt

    monkeypatch.setattr(recipe.Recipe, "apply", interrupted)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        sbigio.combine(darks * 10, "median", mem_limit=300_000)
    assert 0 < len(tiles) <= 4
    assert threading.active_count() == threads
    assert [file.closed for file in temporary_files] == [True]


def test_a_full_temporary_folder(darks, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OSError, match=r"raise mem_limit, or set .* TMPDIR"):
        sbigio.combine(darks, mem_limit=20_000)
