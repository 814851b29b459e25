import io
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from tqdm import tqdm

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import START, noise, ser_file, stamps
from ..helpers import converted, read, warnings_allowed, written

FRAMES = noise((5, 8, 12))
COLOUR = noise((2, 3, 8, 12))
CONTENT = ser_file(FRAMES, stamps(5), observer=b"Us")
UNDATED = {"local": 0, "utc": 0}


def image(pixels, **meta):
    return CCDData(pixels, unit="adu", meta=meta)


@pytest.mark.parametrize(
    ("ccd", "options", "expected"),
    [
        (image(FRAMES), {}, ser_file(FRAMES, **UNDATED)),
        (image(FRAMES * 1.0), {"times": stamps(5)}, ser_file(FRAMES, stamps(5))),
        (image(FRAMES), {"spec_flag": True}, ser_file(FRAMES, flag=1, **UNDATED)),
        (image(FRAMES), {"depth": 12}, ser_file(FRAMES, depth=12, **UNDATED)),
        (image(FRAMES.astype("u1")), {}, ser_file(FRAMES.astype("u1"), **UNDATED)),
        (image(FRAMES[:3]), {}, ser_file(FRAMES[:3], **UNDATED)),
        (image(COLOUR), {}, ser_file(np.moveaxis(COLOUR, 1, 3), color=100, **UNDATED)),
        (
            image(COLOUR[0]),
            {"color": "BGR"},
            ser_file(np.moveaxis(COLOUR[:1, ::-1], 1, 3), color=101, **UNDATED),
        ),
        (
            image(
                FRAMES[0],
                BAYERPAT="GRBG",
                TELESCOP="C8",
                **{"DATE-OBS": "2021-08-19T22:15:30.1234567"},
            ),
            {},
            ser_file(FRAMES[:1], [START], color=9, telescope=b"C8"),
        ),
        (image(FRAMES, ROWORDER="BOTTOM-UP"), {}, ser_file(FRAMES[:, ::-1], **UNDATED)),
    ],
    ids=range(10),
)
def test_bytes_are_those_of_the_specification(ccd, options, expected):
    assert written(ccd, "ser", **options) == expected


@given(
    arrays(np.uint16, array_shapes(min_dims=3, max_dims=3, max_side=12)),
    st.sampled_from([1, 256, 1024]),
    st.booleans(),
)
def test_our_own_files_are_never_misread(frames, factor, spec_flag):
    # Times 256 plus a constant, a smooth image looks byte-swapped.
    frames = (frames + np.arange(frames.shape[2], dtype="u2")) * np.uint16(factor) + 7
    for data in (image(frames), list(frames)):
        content = written(data, "ser", spec_flag=spec_flag)
        np.testing.assert_array_equal(read(content, "ser").data, frames)


def test_a_frame_keeps_its_own_time_and_depth():
    frames = FRAMES.astype(np.uint8)
    frame = read(ser_file(frames, stamps(5), depth=6), "ser", frame=3)
    assert written(frame, "ser") == ser_file(frames[3:4], stamps(5)[3:4], depth=6)
    frame.data += 1000
    assert read(written(frame, "ser"), "ser").meta["SERDEPTH"] == 16


def test_a_frame_without_a_time_is_not_given_one():
    frame = read(ser_file(FRAMES), "ser", frame=3)
    assert "DATE-OBS" not in read(written(frame, "ser"), "ser").meta


def test_edits_win():
    ccd = read(CONTENT, "ser")
    ccd.meta.update({"OBSERVER": "Them", "DATE-OBS": "2021-08-19T22:15:31.1234567"})
    later = [stamp + 10**7 for stamp in stamps(5)]
    expected = ser_file(FRAMES, later, observer=b"Them", local=later[0], utc=later[0])
    assert written(ccd, "ser") == expected
    ccd.meta["OBJECT"] = "Mars"
    with pytest.warns(FormatWarning, match="no field for OBJECT"):
        written(ccd, "ser")


def test_an_edited_time_wins():
    with sbigio.open(io.BytesIO(CONTENT)) as hdulist:
        hdulist["FRAMES"].data["time"][4] = "2021-08-19T22:15:31.1234567"
        with pytest.warns(FormatWarning, match="1 rows of FRAMES"):
            content = written(hdulist, "ser")
    assert content == ser_file(FRAMES, [*stamps(4), START + 10**7], observer=b"Us")


def test_times_that_cannot_come_along_are_a_warning():
    with pytest.warns(FormatWarning, match="5 times do not fit 2 frames"):
        written(CCDData(read(CONTENT, "ser"))[:2], "ser")
    many = ser_file(np.zeros((10_001, 1, 1), "u1"), stamps(10_001))
    with pytest.warns(FormatWarning, match="more than 10000 frames"):
        written(CCDData(read(many, "ser")), "ser")
    assert converted(converted(many, "fits"), "ser") == many


@pytest.mark.parametrize(
    ("ccd", "options", "message"),
    [
        (image(FRAMES), {"times": stamps(2)}, "2 times for 5 frames"),
        (image(FRAMES[0]), {"times": ["soon"]}, "'soon' is no time"),
        (image(FRAMES), {"depth": 8}, "0 to 255"),
        (image(np.zeros((2, 8, 12, 3))), {}, "planes first"),
        (image(np.zeros(5)), {}, "rows, columns"),
    ],
)
def test_refusals(ccd, options, message):
    with pytest.raises(FormatError, match=message):
        written(ccd, "ser", **options)


def test_cut(save, tmp_path):
    path = save(ser_file(FRAMES, stamps(5), order=">", flag=1), "in.ser")
    for frames in (slice(1, 4), slice(None, None, -2)):
        sbigio.ser.cut(path, tmp_path / "out.ser", frames, overwrite=True)
        expected = ser_file(FRAMES[frames], stamps(5)[frames], order=">", flag=1)
        assert (tmp_path / "out.ser").read_bytes() == expected
    with pytest.raises(FormatError, match="source itself"):
        sbigio.ser.cut(path, path, slice(2), overwrite=True)


def test_a_cut_keeps_a_byte_order_that_its_pixels_do_not_show(tmp_path):
    frames = np.concatenate([FRAMES, np.full_like(FRAMES, 1234)])
    content = io.BytesIO(ser_file(frames, order=">", flag=1))
    with warnings_allowed():  # the frames have no date
        sbigio.ser.cut(content, tmp_path / "out.ser", slice(5, None))
    assert (CCDData.read(tmp_path / "out.ser").data == 1234).all()


def test_split_and_join(save, tmp_path):
    paths = sbigio.ser.split(save(CONTENT, "v.ser"), tmp_path / "frames")
    assert [path.name for path in paths[::4]] == ["v_000000.fits", "v_000004.fits"]
    np.testing.assert_array_equal(fits.getdata(paths[3]), FRAMES[3])
    assert fits.getval(paths[3], "DATE-OBS") == "2021-08-19T22:15:30.1534570"
    sbigio.ser.join(paths, tmp_path / "again.ser")
    assert (tmp_path / "again.ser").read_bytes() == CONTENT
    with pytest.raises(FileExistsError):
        sbigio.ser.split(tmp_path / "v.ser", tmp_path / "frames")
    with pytest.raises(FormatError, match=r"frame 1 has the shape \(2, 2\)"):
        sbigio.ser.join([FRAMES[0], np.zeros((2, 2))], tmp_path / "bad.ser")
    assert not (tmp_path / "bad.ser").exists()


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "shape",
    [
        (300, 200, 200),
        (2, 2500, 2500),
        (2, 1500, 1500, 3),
        (12, 480, 640, 3),
        (900, 70, 70, 3),
    ],
)
def test_conversions_are_streamed(save, tmp_path, shape):
    frames = np.resize(noise(100_003), shape)
    path = save(
        ser_file(frames, stamps(shape[0]), 101 if len(shape) == 4 else 0), "v.ser"
    )
    cube, back = tmp_path / "v.fits", tmp_path / "back.ser"
    assert peak_memory(lambda: sbigio.convert(path, cube)) < frames.nbytes / 3
    assert peak_memory(lambda: sbigio.convert(cube, back)) < frames.nbytes / 3
    assert back.read_bytes() == path.read_bytes()
    planar = np.moveaxis(frames[..., ::-1], 3, 1) if len(shape) == 4 else frames
    np.testing.assert_array_equal(fits.getdata(cube), planar)


@pytest.mark.parametrize("name", ["v.fits", "v.fits.fz", "v.fits.gz"])
@pytest.mark.parametrize("shape", [(40, 200, 300, 3), (7, 700, 1100, 3)])
def test_long_colour_videos_keep_their_order(save, tmp_path, shape, name):
    frames = np.resize(noise(100_003).astype("u1"), shape)
    path = save(ser_file(frames, stamps(shape[0]), 100), "v.ser")
    sbigio.convert(path, tmp_path / name, frame=slice(None, None, -1))
    planar = np.moveaxis(frames[::-1], 3, 1)
    np.testing.assert_array_equal(fits.getdata(tmp_path / name), planar)
    sbigio.convert(tmp_path / name, tmp_path / "back.ser")
    pixels = (tmp_path / "back.ser").read_bytes()[178 : 178 + frames.nbytes]
    assert pixels == frames[::-1].tobytes()


def test_a_late_fraction_in_a_long_colour_cube_leaves_no_file(tmp_path):
    cube = np.zeros((20, 3, 200, 300), "f4")
    cube[15, 1, 7, 7] = 0.5
    fits.writeto(tmp_path / "c.fits", cube)
    with pytest.raises(FormatError, match=r"c.ser: a pixel is 0.5"):
        sbigio.convert(tmp_path / "c.fits", tmp_path / "c.ser")
    assert [path.name for path in tmp_path.iterdir()] == ["c.fits"]


@pytest.mark.parametrize("mem_limit", [500, 1e9])
@pytest.mark.parametrize("count", [1, 6, 7])
@pytest.mark.parametrize(
    ("method", "function"),
    [("average", np.mean), ("median", np.median), ("sum", np.sum)],
)
def test_combine(method, function, count, mem_limit):
    frames = noise((count, 3, 8, 12), 60000, 300)
    stored = np.moveaxis(frames[:, ::-1], 1, 3)
    content = ser_file(stored, color=101, order=">", flag=1, telescope=b"exp=250")
    master = sbigio.ser.open(io.BytesIO(content)).combine(method, mem_limit=mem_limit)
    np.testing.assert_allclose(
        master.data, function(frames.astype(float), axis=0), 1e-7
    )
    assert master.meta["NCOMBINE"] == count
    assert master.meta["EXPTIME"] == 0.25 * (count if method == "sum" else 1)


@pytest.mark.parametrize("method", ["average", "median"])
def test_combine_keeps_to_its_memory(save, method):
    frames = np.resize(noise(100_003), (100, 200, 200))
    with sbigio.ser.open(save(ser_file(frames), "dark.ser")) as video:
        result_size = frames[0].size * 4
        assert peak_memory(lambda: video.combine(method, 4e5)) < 4e5 + result_size + 5e4
        with pytest.raises(ValueError, match="mem_limit must be at least"):
            video.combine(method, mem_limit=1)
        with pytest.raises(ValueError, match="method must be one of"):
            video.combine("mode")


def test_times_left_behind_in_fits_are_a_warning():
    with (
        sbigio.open(io.BytesIO(CONTENT)) as hdus,
        pytest.warns(FormatWarning, match="FRAMES"),
    ):
        written(hdus[0], "ser")


def test_a_frame_taken_from_a_cube_does_not_get_the_first_frames_time():
    cube = read(CONTENT, "ser")
    assert written(cube[3], "ser") == written(read(CONTENT, "ser", frame=3), "ser")
    with pytest.warns(FormatWarning, match="do not fit"):
        content = written(CCDData(cube)[3], "ser")
    assert "DATE-OBS" not in read(content, "ser").meta


def test_a_date_given_to_a_frame_becomes_its_stamp():
    frame = read(ser_file(FRAMES), "ser", frame=3)
    frame.meta["DATE-OBS"] = "2021-08-19T22:15:30.1234567"
    assert written(frame, "ser") == ser_file(FRAMES[3:4], [START])


@pytest.mark.parametrize(
    ("x", "y", "expected"), [(1, 0, "GRBG"), (0, 1, "GBRG"), (3, 1, "BGGR")]
)
def test_bayer_offsets(x, y, expected):
    content = written(image(FRAMES, BAYERPAT="RGGB", XBAYROFF=x, YBAYROFF=y), "ser")
    assert read(content, "ser").meta["BAYERPAT"] == expected


def test_frames_that_do_not_belong_together():
    with pytest.raises(FormatError, match=r"not \(3, 8, 12\)"):
        written([read(CONTENT, "ser", frame=slice(3))], "ser")
    with pytest.raises(FormatError, match="is BGGR, but the video is RGGB"):
        written([image(FRAMES[0], BAYERPAT=name) for name in ("RGGB", "BGGR")], "ser")


def test_the_times_of_many_frames_are_streamed_too(save, tmp_path):
    count = 600_000
    times = (np.array(stamps(count)) * (np.arange(count) > 70_000)).tolist()
    path = save(ser_file(np.zeros((count, 1, 1), "u1"), times), "v.ser")
    cube, back = tmp_path / "v.fits", tmp_path / "back.ser"
    assert peak_memory(lambda: sbigio.convert(path, cube)) < 25 * count
    assert peak_memory(lambda: sbigio.convert(cube, back)) < 25 * count
    assert back.read_bytes() == path.read_bytes()


def test_edited_pixels_keep_their_byte_order():
    content = ser_file(FRAMES, order=">", flag=1)
    ccd = read(content, "ser")
    ccd.data[:] = 1234
    assert (read(written(ccd, "ser"), "ser").data == 1234).all()
    assert written(read(content, "ser", byteorder="little"), "ser") == content


@pytest.mark.parametrize("progress", [True, False])
def test_progress_counts_a_list_of_frames(tmp_path, monkeypatch, progress):
    screen = io.StringIO()
    screen.isatty = lambda: True

    def bar_without_delay(items, **options):
        return tqdm(items, **options | {"delay": 0, "file": screen})

    monkeypatch.setattr("tqdm.tqdm", bar_without_delay)
    frames = [CCDData(frame, unit="adu") for frame in FRAMES]
    sbigio.write(frames, tmp_path / "x.ser", progress=progress)
    assert ("0/5" in screen.getvalue()) == progress
    assert np.array_equal(CCDData.read(tmp_path / "x.ser").data, FRAMES)
