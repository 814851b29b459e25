"""Joining frames and videos, and the way back from a split."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.cli import main

from ..builders import noise, ser_file, stamps

HOUR = 3600 * 10**7
FRAMES = noise((4, 8, 12))
TIMES = stamps(4)
DATES = {"utc": TIMES[0] - 520_000, "local": TIMES[0] + 2 * HOUR}
FLAT = np.full((4, 8, 12), 0x0500, "u2")
ORIGINALS = {
    "dates of its own": ser_file(FRAMES, TIMES, **DATES),
    "packed settings": ser_file(FRAMES, TIMES, telescope=b"gain=30exp=0.38\0\xfc"),
    "12 bits, Bayer": ser_file(FRAMES, TIMES, depth=12, color=9),
    "8 bits": ser_file(noise((4, 8, 12), 100, 9, dtype="u1"), TIMES),
    "BGR": ser_file(noise((4, 8, 12, 3)), TIMES, color=101),
    "flag 1": ser_file(FRAMES, TIMES, flag=1),
    "big-endian": ser_file(FRAMES.byteswap(), TIMES, flag=1),
    "a blank start": ser_file(np.r_[FLAT[:1], FRAMES[1:]], TIMES),
    "order in doubt": ser_file(FLAT, TIMES),
    "no stamps": ser_file(FRAMES, **DATES),
    "no dates": ser_file(FRAMES, utc=0, local=0),
    "empty stamps": ser_file(FRAMES, [0] * 4),
    "odd stamps": ser_file(FRAMES, [5, TIMES[2] | 2**62, TIMES[1], 0]),
    "local stamps": ser_file(FRAMES, [time + 2 * HOUR for time in TIMES], **DATES),
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_video(save, tmp_path, monkeypatch):
    save(ser_file(FRAMES, TIMES, **DATES), "v.ser")
    monkeypatch.chdir(tmp_path)


def sbigio_(line):
    return main(line.split())


def joined(images, **options):
    target = io.BytesIO()
    sbigio.ser.join(images, target, **options)
    return target.getvalue()


@pytest.mark.parametrize("content", ORIGINALS.values(), ids=ORIGINALS)
def test_the_way_back_from_a_split(save, capsys, content):
    save(content, "v.ser")
    assert sbigio_("convert v.ser -o frames --split") == 0
    for source in ("frames", "v.ser"):
        assert sbigio_(f"join {source} -o back.ser --overwrite") == 0
        assert Path("back.ser").read_bytes() == content
        assert capsys.readouterr().out.endswith("back.ser: joined 4 frames\n")


@pytest.mark.parametrize("options", ["--format fz", "--layout imset", "--checksum"])
def test_other_kinds_of_fits(save, capsys, options):
    save(b"[Camera]\nExposure=5ms\n", "v.CameraSettings.txt")
    assert sbigio_(f"convert v.ser -o frames --split {options}") == 0
    assert sbigio_("join frames/* -o back.ser.gz") == 0
    assert (
        gzip.decompress(Path("back.ser.gz").read_bytes()) == Path("v.ser").read_bytes()
    )
    assert not capsys.readouterr().err


def test_edits_beat_the_original():
    paths = sbigio.ser.split("v.ser", "frames")
    expected = ser_file(FRAMES, TIMES, observer=b"Us", **DATES)
    assert joined("frames", header={"OBSERVER": "Us"}) == expected
    fits.setval(paths[3], "DATE-OBS", value="2021-08-19T22:15:31.1234567")
    assert joined("frames") == ser_file(FRAMES, [*TIMES[:3], TIMES[0] + 10**7])


def test_new_pixels_that_would_mislead_are_marked():
    frames = list(sbigio.ser.open("v.ser"))
    for frame in frames:
        frame.data = FRAMES[0].byteswap()
    cube = CCDData.read(io.BytesIO(joined(frames)), format="ser")
    np.testing.assert_array_equal(cube.data[3], FRAMES[0].byteswap())


def test_a_part_of_a_big_endian_video_is_a_plain_one(save):
    paths = sbigio.ser.split(save(ORIGINALS["big-endian"], "big.ser"), "frames")
    assert joined(paths[:3], spec_flag=None) == ser_file(FRAMES[:3], TIMES[:3])
    assert joined(paths) == ser_file(FRAMES, TIMES)  # and so is all, by default


@pytest.mark.parametrize("given", [str, sbigio.ser.open])
def test_videos_follow_each_other(save, given):
    save(ser_file(FRAMES[:3], TIMES[:3]), "a.ser")
    save(ser_file(FRAMES[3:].byteswap(), TIMES[3:], flag=1), "b.ser")
    assert joined([given("a.ser"), given("b.ser")]) == ser_file(FRAMES, TIMES)
    assert joined(given("a.ser")) == Path("a.ser").read_bytes()


@pytest.mark.parametrize(
    ("other", "message", "remedy"),
    [
        (ser_file(FRAMES, TIMES, depth=12), "has 12 bits", {"depth": 16}),
        (ser_file(FRAMES, TIMES, color=8), "is RGGB", {"color": "MONO"}),
        (ser_file(FRAMES[:, :4], TIMES), r"shape \(4, 12\)", None),
    ],
    ids=["depth", "colour", "shape"],
)
def test_a_video_that_does_not_fit_is_named(save, other, message, remedy):
    save(other, "w.ser")
    with pytest.raises(FormatError, match=rf"^w\.ser: .*{message}"):
        sbigio.ser.join("*.ser", "all.ser")
    assert not Path("all.ser").exists()
    if remedy:
        assert joined("*.ser", **remedy) == ser_file(np.r_[FRAMES, FRAMES], TIMES * 2)


def test_a_video_as_fits_does_not_lose_its_times_in_silence():
    sbigio.convert("v.ser", "v.fits")
    with pytest.raises(FormatError, match=r"v\.fits: .*convert it to SER"):
        joined("v.fits")


def test_names_are_in_counting_order():
    for number in (1000000, 999999, 2):
        fits.writeto(f"f_{number}.fits", np.full((1, 1), number % 256, "u1"))
    assert list(joined("*.fits", depth=8)[178:]) == [2, 999999 % 256, 1000000 % 256]


def test_frames_out_of_order_are_reported(capsys):
    paths = sbigio.ser.split("v.ser", "frames")
    assert sbigio_(f"join {paths[1]} {paths[0]} -o back.ser") == 0
    assert "frame 1 is no later than the one before" in capsys.readouterr().err


def test_a_second_run_does_not_take_in_the_first():
    sbigio.ser.split("v.ser", "frames")
    for _ in range(2):
        sbigio.ser.join("frames", "frames/x.ser", overwrite=True)
    assert Path("frames/x.ser").read_bytes() == Path("v.ser").read_bytes()


@pytest.mark.parametrize("paths", ["v.ser", "w.ser v.ser", "*.ser", "."])
def test_an_input_is_never_replaced(save, capsys, paths):
    save(ser_file(FRAMES[:1], TIMES[:1]), "w.ser")
    before = Path("v.ser").read_bytes()
    assert sbigio_(f"join {paths} -o v.ser --overwrite") == 1
    assert "the target is one of the inputs" in capsys.readouterr().err
    assert Path("v.ser").read_bytes() == before


def test_an_interrupted_video_gives_its_whole_frames(save):
    save(ser_file(FRAMES)[:-10], "v.ser")
    with pytest.warns(FormatWarning, match="3 whole frames"):
        assert joined("v.ser") == ser_file(FRAMES[:3])


def test_an_input_that_is_no_image_is_named(save, capsys):
    save(b"clear all night", "notes.txt")
    assert sbigio_("join v.ser notes.txt -o all.ser") == 1
    assert "error: notes.txt: not an image" in capsys.readouterr().err


def test_the_target_is_a_video(capsys):
    with pytest.raises(SystemExit):
        sbigio_("join v.ser -o v.fits")
    assert "should end in .ser" in capsys.readouterr().err
