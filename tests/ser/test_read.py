import io
import pickle

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import noise, ser_file, stamps
from ..helpers import assert_valid_fits, converted, read, through_fits, written

FRAMES = noise((5, 8, 12))
PATTERNS = {0: None, 8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
PATTERNS |= {16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC", 100: None, 101: None}


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("color", "pattern"), PATTERNS.items())
def test_every_colour(save, color, pattern, dtype):
    level = np.iinfo(dtype).max / 3
    planar = noise((4, 3, 8, 12) if color >= 100 else (4, 8, 12), level, dtype=dtype)
    stored = np.moveaxis(planar, 1, 3) if color >= 100 else planar
    content = ser_file(stored[..., ::-1] if color == 101 else stored, stamps(4), color)
    path = save(content, "video.ser")
    cube, frame = CCDData.read(path), CCDData.read(path, frame=2)
    assert (cube.dtype, frame.dtype) == (dtype, np.float32)
    np.testing.assert_array_equal(cube.data, planar)
    np.testing.assert_array_equal(frame.data, planar[2])
    assert (frame.meta.get("BAYERPAT"), frame.meta["ROWORDER"]) == (pattern, "TOP-DOWN")
    with sbigio.ser.open(path) as video:
        np.testing.assert_array_equal(list(video.arrays()), planar)
    assert through_fits(content, "ser") == written(cube, "ser") == content


@pytest.mark.parametrize("depth", range(1, 17))
def test_values_are_never_shifted_or_masked(depth):
    frames = FRAMES + 60000 if depth > 8 else FRAMES.astype(np.uint8)
    content = ser_file(frames, depth=depth)
    ccd = read(content, "ser")
    np.testing.assert_array_equal(ccd.data, frames)
    in_one_byte = [128, 192, 224, 240, 248, 252, 254, 255]
    in_two_bytes = [511, 1023, 2047, 4095, 8191, 16383, 32767, 65535]
    assert ccd.meta["DATAMAX"] == [*in_one_byte, *in_two_bytes][depth - 1]
    assert (ccd.meta["SERDEPTH"], through_fits(content, "ser")) == (depth, content)


@pytest.mark.parametrize(
    "frame", [0, -1, np.int64(3), slice(1, 3), slice(None, None, -2)]
)
def test_choosing_frames(save, frame):
    path = save(ser_file(FRAMES, stamps(5)), "video.ser")
    with sbigio.ser.open(path) as video:
        for ccd in (CCDData.read(path, frame=frame), video[frame]):
            np.testing.assert_array_equal(ccd.data, FRAMES[frame])
            assert ccd.meta["DATE-OBS"] == video.times[frame].reshape(-1)[0].isot
    with sbigio.open(path, frame=frame) as hdulist:
        chosen = np.atleast_1d(np.arange(5)[frame])
        assert hdulist["FRAMES"].data["frame"].tolist() == chosen.tolist()


def test_frames_that_are_not_there():
    with sbigio.ser.open(io.BytesIO(ser_file(FRAMES))) as video:
        for frame in (5, -6, slice(3, 3)):
            with pytest.raises(IndexError, match="they are 0 to 4") as caught:
                video[frame]
            assert isinstance(caught.value, FormatError)
        with pytest.raises(TypeError, match="index or a slice"):
            video[1.5]


def test_a_video_is_a_sequence(save):
    with sbigio.ser.open(
        save(ser_file(FRAMES, stamps(5)), "v.ser"), unit="ct"
    ) as video:
        assert (len(video), video.shape, video.header.color) == (5, (5, 8, 12), "MONO")
        frames, cube = list(video), video[:]
        np.testing.assert_array_equal(video.array(-2), FRAMES[-2])
        with pickle.loads(pickle.dumps(video)) as twin:
            assert twin[1].unit == "ct"
    np.testing.assert_array_equal([frame.data for frame in frames], cube.data)
    assert len({frame.meta["DATE-OBS"] for frame in frames}) == 5
    with pytest.raises(ValueError, match="closed"):
        video.array(0)


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        (ser_file(FRAMES, file_id=b"SomeRecorder"), "a.SER", "ser"),
        (ser_file(FRAMES, file_id=b"FireCaptureV24"), "a.dat", "ser"),
        (ser_file(FRAMES, file_id=b"SomeRecorder"), "a.dat", None),
        (b"\xac\xed\x00\x05sr\x00\x13java.util.ArrayList" * 20, "java.ser", None),
        (
            b"II\x97\x01\x20\x02\x22\x41\0\0\x52\x41\0\0" + b"\1\0\0\0" * 90,
            "tem.ser",
            None,
        ),
        (b"FireCapture v2.7 Settings\n" * 20, "log.txt", None),
    ],
    ids=["unknown ID", "known ID", "neither", "Java", "microscope", "log"],
)
def test_identification(save, content, name, expected):
    path = save(content, name)
    assert sbigio.identify(path) == expected
    if expected:
        assert CCDData.read(path).shape == FRAMES.shape


TINY = noise((40, 2, 4))  # whose trailer is longer than a frame


@pytest.mark.parametrize(
    ("content", "frames", "timed"),
    [
        (ser_file(FRAMES, count=0), FRAMES, 0),
        (ser_file(FRAMES, count=0)[:-1], FRAMES[:4], 0),
        (ser_file(FRAMES)[:-100], FRAMES[:4], 0),
        (ser_file(FRAMES, count=2**31 - 1), FRAMES, 0),
        (ser_file(FRAMES, count=-1), FRAMES, 0),
        (ser_file(FRAMES, count=2), FRAMES, 0),
        (ser_file(FRAMES, stamps(5), count=4), FRAMES, 5),
        (ser_file(FRAMES, stamps(5), count=0), FRAMES, 5),
        (ser_file(TINY, stamps(40), count=0), TINY, 40),
        (ser_file(TINY, stamps(40), count=41), TINY, 40),
        (ser_file(TINY, stamps(30), count=0), TINY, 30),
        (ser_file(noise((40, 2, 4), 2300, 9), count=0), noise((40, 2, 4), 2300, 9), 0),
    ],
    ids=range(12),
)
def test_a_wrong_count(save, content, frames, timed):
    path = save(content, "video.ser")
    message = f"holds {len(frames)} whole frames"
    with pytest.warns(FormatWarning, match=message):
        video = sbigio.ser.open(path)
    with video:
        np.testing.assert_array_equal(video[:].data, frames)
        assert video.ticks.tolist() == stamps(timed) + [0] * (len(frames) - timed)
    with pytest.warns(FormatWarning, match=message):
        sbigio.ser.repair(path, path.with_name("fixed.ser"))
    times = stamps(timed) + [0] * (len(frames) - timed) if timed else ()
    assert path.with_name("fixed.ser").read_bytes() == ser_file(frames, times)
    assert path.read_bytes() == content


def test_no_whole_frame(save):
    path = save(ser_file(FRAMES[:0], observer=b"Us") + b"\0" * 50, "video.ser")
    assert sbigio.ser.read_header(path).width == 12
    assert (sbigio.getheader(path)["NAXIS3"], len(sbigio.ser.open(path))) == (0, 0)
    with pytest.raises(FormatError, match=r"video\.ser: the file holds no whole frame"):
        CCDData.read(path)
    with sbigio.open(path) as hdulist:
        assert (hdulist[0].data, hdulist[0].header["OBSERVER"]) == (None, "Us")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"color": 5}, "ColorID is 5"), ({"depth": 24}, "PixelDepthPerPlane is 24")],
)
def test_an_impossible_header(change, message):
    with pytest.raises(FormatError, match=message):
        read(ser_file(FRAMES, **change), None)


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (b"Us\0left \xff over", "Us"),
        ("Jürgen".encode("latin-1"), "Jurgen"),
        ("Jürgen".encode(), "Jurgen"),
        (b"x" * 40, "x" * 40),
        (b"padded".ljust(40), "padded"),
        (b"a\n\x1b[31m'\x7f\x81", "a [31m'"),
        (b"Unknown Observer", ""),
        ("星".encode() * 13, r"\u661f" * 13),
    ],
)
def test_text_fields(save, field, expected):
    content = ser_file(FRAMES, observer=field)
    assert read(content, "ser").meta["OBSERVER"] == expected
    assert_valid_fits(save(converted(content, "fits"), "video.fits"))
    assert through_fits(content, "ser") == content


def test_beyond_four_gibibytes_and_beyond_memory(tmp_path):
    frame, count = noise((1, 1000, 1000)), 25_000
    content = ser_file(frame, count=count)
    with (tmp_path / "huge.ser").open("wb") as file:
        file.write(content[:178])
        file.seek(178 + (count - 1) * frame.nbytes)
        file.write(content[178:])
    np.testing.assert_array_equal(CCDData.read(file.name, frame=-1).data, frame[0])
    cube = CCDData.read(file.name)
    np.testing.assert_array_equal(cube.data[-1], frame[0])
    assert (len(cube.data), cube.data[12_345].any()) == (count, False)


def test_editing_a_mapped_cube_changes_nothing_else(save):
    path = save(ser_file(FRAMES), "video.ser")
    with sbigio.ser.open(path) as video:
        video[:].data[:] = 0
        np.testing.assert_array_equal(video[:].data, FRAMES)
    assert path.read_bytes() == ser_file(FRAMES)


@pytest.mark.parametrize(
    ("level", "sigma", "dtype"), [(9.5, 0.5, "u1"), (2300, 8, "u2")]
)
def test_the_pixels_of_a_long_dark_are_no_trailer(level, sigma, dtype):
    frames = noise((20_000, 16, 16), level, sigma, dtype=dtype)
    with pytest.warns(FormatWarning, match="20000 whole frames"):
        assert not sbigio.ser.open(io.BytesIO(ser_file(frames, count=0))).ticks.any()


def test_a_bare_header_is_empty_but_not_damaged():
    content = ser_file(FRAMES[:0])
    (finding,) = sbigio.check(io.BytesIO(content))
    assert finding == ("FRAMES", "error", "are missing: the video is empty")
    assert through_fits(content, "ser") == content
