"""The times of a video follow its frames."""

import io
import pickle

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.ser import _slicing

from ..builders import noise, ser_file, stamps, ticks
from ..helpers import assert_valid_fits, cards, converted, read, written

FRAMES = noise((6, 8, 12))
TIMES = np.array(stamps(6)) + np.arange(6) ** 3
CONTENT = ser_file(FRAMES, TIMES.tolist(), color=8)
LONG_TIMES = np.array(stamps(10_010)) + np.arange(10_010) % 7
LONG = ser_file(np.zeros((10_010, 1, 2), "u1"), LONG_TIMES.tolist())
MIDDLE = {"stamp": "middle", "header": {"EXPTIME": 0.004}}
SECOND = 10**7


def stamps_of(content):
    with sbigio.ser.open(io.BytesIO(content)) as video:
        return video.ticks.tolist()


@pytest.mark.parametrize("options", [{}, MIDDLE])
@pytest.mark.parametrize(
    "item", [3, -1, slice(2, 5), slice(None, None, -2), [4, 0, 5], np.arange(6) % 4 > 0]
)
@pytest.mark.filterwarnings("ignore:.*no field for EXPTIME")
def test_picked_frames_have_their_own_stamps(item, options):
    part = read(CONTENT, "ser", **options)[item]
    expected = np.ravel(TIMES[item]).tolist()
    assert part.meta["SERFRAME"] == np.ravel(np.arange(6)[item])[0]
    assert stamps_of(written(part, "ser")) == expected
    assert stamps_of(converted(written(part, "fits"), "ser")) == expected
    if part.ndim == 3:
        assert stamps_of(written(list(part), "ser")) == expected


@pytest.mark.parametrize("options", [{}, MIDDLE])
@pytest.mark.parametrize("content", [CONTENT, ser_file(FRAMES)], ids=["timed", "not"])
@pytest.mark.parametrize("item", [0, 4, slice(1, None, 2)])
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_slice_has_the_header_that_the_reader_would_give(item, content, options):
    sliced = read(content, "ser", **options)[item]
    direct = read(content, "ser", frame=item, **options)
    assert dict(sliced.meta) == dict(direct.meta)


@pytest.mark.parametrize("options", [{}, MIDDLE])
@pytest.mark.parametrize("times", [TIMES, TIMES * (np.arange(6) % 3 > 0), TIMES[:0]])
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_each_frame_of_a_video_has_a_whole_header_of_its_own(times, options):
    content = ser_file(FRAMES, times.tolist())
    with sbigio.ser.open(io.BytesIO(content), **options) as video:
        for number, frame in enumerate(video):
            built = sbigio.getheader(io.BytesIO(content), frame=number, **options)
            assert frame.meta.tostring() == built.tostring()
            frame.meta["OBSERVER"] = "Someone"
            del frame.meta["BUNIT"]


def test_a_correction_of_the_clock_follows_a_slice():
    cube = read(CONTENT, "ser")
    cube.meta["DATE-OBS"] = "2021-08-19T22:15:31.1234567"
    assert ticks(cube[3].meta["DATE-OBS"]) == TIMES[3] + SECOND
    assert stamps_of(written(cube[1:][::2], "ser")) == (TIMES[1::2] + SECOND).tolist()


def test_a_long_video_keeps_its_times(save, tmp_path):
    cube = CCDData.read(save(LONG, "long.ser"))
    assert "SBIOTIME" not in cube.meta
    cube = pickle.loads(pickle.dumps(cube)).multiply(1, handle_meta="first_found")
    assert ticks(cube[::-1][5].meta["DATE-OBS"]) == LONG_TIMES[-6]
    assert (
        stamps_of(written(cube[[10_005, 2]], "ser")) == LONG_TIMES[[10_005, 2]].tolist()
    )
    cube[3:].write(tmp_path / "long.fits")
    assert_valid_fits(tmp_path / "long.fits")
    back = CCDData.read(tmp_path / "long.fits", format="sbfitsext")
    assert stamps_of(written(back[1:], "ser")) == LONG_TIMES[4:].tolist()


def test_copied_frames_of_a_long_video_do_not_keep_its_file_open(save):
    path = save(LONG, "long.ser")
    frames = CCDData.read(path)[[1, 2, 3]]
    frames.write(path, overwrite=True)  # Windows refuses while any part is mapped
    assert stamps_of(path.read_bytes()) == LONG_TIMES[1:4].tolist()


def test_a_very_long_video_has_its_times_in_a_table(monkeypatch):
    monkeypatch.setattr(_slicing, "MAX_IN_FITS", 10_000)
    content = written(read(LONG, "ser")[:2:-1], "fits")
    with sbigio.open(io.BytesIO(content)) as hdulist:
        assert hdulist["FRAMES"].data["frame"][0] == 10_009
    assert stamps_of(converted(content, "ser")) == LONG_TIMES[:2:-1].tolist()


def test_planes_of_a_colour_video_are_mono_frames():
    colour = np.stack([FRAMES, FRAMES + 1, FRAMES + 2], axis=-1)
    cube = read(ser_file(colour, TIMES.tolist(), color=100), "ser")
    green = ser_file(FRAMES[:3] + 1, TIMES[:3].tolist())
    assert written(cube[:3, 1], "ser") == green
    assert cards(cube[2][1].meta) == cards(cube[2, 1].meta)
    assert ticks(cube[2][1].meta["DATE-OBS"]) == TIMES[2]


def reversed_by_assignment(cube):
    cube.data = cube.data[::-1]
    return cube


@pytest.mark.parametrize("edit", [reversed_by_assignment, lambda cube: cube[:, 3]])
def test_times_that_cannot_follow_are_unknown(edit):
    cube = edit(read(ser_file(FRAMES, TIMES.tolist()), "ser"))
    with pytest.warns(FormatWarning, match="times could not follow"):
        assert "DATE-OBS" not in read(written(cube, "ser"), "ser").meta
    with pytest.warns(FormatWarning, match="DATE-OBS"):
        assert "DATE-OBS" not in read(written(cube, "fits"), "sbfitsext").meta


@pytest.mark.parametrize("digits", [3, 7])
def test_correcting_the_date_and_the_table_moves_the_stamps_once(digits):
    with sbigio.open(io.BytesIO(CONTENT)) as hdulist:
        table = hdulist["FRAMES"].data
        table["ticks"] += SECOND
        table["time"] = np.char.replace(table["time"], ":30.", ":31.")
        hdulist[0].header["DATE-OBS"] = table["time"][0][: 20 + digits]
        assert stamps_of(written(hdulist, "ser")) == (TIMES + SECOND).tolist()
        hdulist[0].header["DATE-OBS"] = "2021-08-19T22:15:33.1234567"
        with pytest.warns(FormatWarning, match=r"DATE-OBS is \+2 s from the first"):
            assert stamps_of(written(hdulist, "ser")) == (TIMES + 3 * SECOND).tolist()


@pytest.mark.parametrize("with_date", [True, False])
def test_trimming_the_cube_and_the_table_moves_no_stamp(with_date):
    with sbigio.open(io.BytesIO(CONTENT)) as hdulist:
        for hdu in hdulist:
            hdu.data = hdu.data[2:]
        if with_date:
            hdulist[0].header["DATE-OBS"] = hdulist["FRAMES"].data["time"][0]
        assert stamps_of(written(hdulist, "ser")) == TIMES[2:].tolist()


def test_times_from_a_sidecar_get_a_trailer_only_when_frames_are_picked(save):
    path = save(ser_file(FRAMES), "v.ser")
    lines = [f"Frame {n + 1}: UT 190821 221531.{n}00" for n in range(6)]
    path.with_suffix(".txt").write_text(
        "\n".join(["FireCapture v2.7  Settings", *lines])
    )
    logged = [ticks(f"2021-08-19T22:15:31.{n}") for n in range(6)]
    cube = CCDData.read(path)
    with pytest.warns(sbigio.FormatWarning, match="keep a copy of that log"):
        assert written(cube[:], "ser") == path.read_bytes()
    assert stamps_of(written(cube[::-1], "ser")) == logged[::-1]
    assert stamps_of(written(cube[2:], "ser")) == logged[2:]


@pytest.mark.parametrize("shape", [(24, 32, 3), (3, 32, 3), (24, 32, 4)])
def test_a_picture_with_its_colours_last_is_refused(shape):
    picture = CCDData(np.ones(shape, "u1"), unit="adu")
    with pytest.raises(FormatError, match="looks like one colour picture"):
        written(picture, "ser")
    content = written(picture, "ser", color="MONO")
    assert written(read(content, "ser"), "ser") == content
