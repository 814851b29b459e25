"""The two scripts in docs/examples that work on videos."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time
from astropy.timeseries import TimeSeries
from matplotlib.image import imread

import sbigio

from ..builders import ser_file, stamps, ticks

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(script, arguments=""):
        monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    return run


def read_curve():
    return TimeSeries.read("light_curve.ecsv", time_column="time")


def test_the_synthetic_occultation_is_timed(run):
    run("light_curve.py")
    curve = read_curve()
    seconds = (curve.time - Time("2024-03-01T21:14:05")).to_value(u.s)
    taken = np.delete(np.arange(200), [45, 46, 47, 160])
    np.testing.assert_allclose(seconds, 0.04 * taken + 0.02, atol=2e-7, rtol=0)
    dropped = curve[curve["dropped_before"] > 0]
    assert dropped["frame"].tolist() == [45, 157]
    assert dropped["dropped_before"].tolist() == [3, 1]
    share = curve["flux"].value / 6000
    assert share[seconds < 3].mean() == pytest.approx(1, abs=0.02)
    # The light that is left in the frames around each edge gives its time.
    fading, rising = ((seconds > t) & (seconds < t + 0.12) for t in (3.16, 4.88))
    assert 3.16 + 0.04 * share[fading].sum() == pytest.approx(3.21, abs=0.005)
    assert 5.00 - 0.04 * share[rising].sum() == pytest.approx(4.93, abs=0.005)
    assert imread("light_curve.png").shape[:2] == (360, 800)


def test_the_users_own_star(run, save):
    frames = np.full((7, 30, 40), 20, np.uint8)
    frames[:, 10, 25] += np.arange(7, dtype=np.uint8) * 10
    times = [ticks(f"2024-03-01T21:00:0{second}") for second in (0, 1, 2, 3, 4, 5, 8)]
    times[2] = 0
    save(ser_file(frames, times), "v.ser")
    save(b"[Camera]\nExposure=500ms\n", "v.CameraSettings.txt")
    run("light_curve.py", "v.ser --star 25 10 --radius 2 --stamp start")
    curve = read_curve()
    assert curve["flux"].value.tolist() == [0, 10, 30, 40, 50, 60]
    assert curve["dropped_before"].tolist() == [0, 0, 0, 0, 0, 2]
    assert curve.time[-1].isot == "2024-03-01T21:00:08.2500000"


def test_the_synthetic_planet(run):
    run("best_frames.py")
    with sbigio.ser.open("best.ser") as video:
        assert (video.shape, video.header.color) == ((20, 112, 118), "RGGB")
        assert video[:].data[:, :6].mean() < 10  # the dark was 100
    for picture in ("best_frames.png", "best_sharpness.png"):
        assert imread(picture)[..., :3].std() > 0.05


def test_the_users_own_planet(run, save):
    y, x = np.indices((80, 100))
    distance = np.hypot(y - 40, x - 60)
    blurs = np.array([5, 4, 1, 6, 7, 8, 3, 0.5, 9, 4])[:, None, None]
    planets = np.rint(1000 * np.clip((10 - distance) / blurs, 0, 1)).astype("u2")
    dark = np.random.default_rng(0).integers(50, 900, y.shape, "u2")
    save(ser_file(planets + dark, stamps(10), color=9), "v.ser")
    save(ser_file(np.stack([dark] * 3), color=9), "darks.ser")
    save(b"[Camera]\nExposure=5ms\nPan=200\nTilt=100\n", "v.CameraSettings.txt")
    run("best_frames.py", "v.ser --darks darks.ser")
    with sbigio.ser.open("best.ser") as video:
        assert video.ticks.tolist() == [stamps(10)[2], stamps(10)[7]]
        cube = video[:]
    np.testing.assert_array_equal(cube.data, planets[[2, 7], 18:62, 38:82])
    cards = [cube.meta[key] for key in ("EXPTIME", "XORGSUBF", "YORGSUBF", "BAYERPAT")]
    assert cards == [0.005, 238, 118, "GRBG"]
    with pytest.raises(SystemExit):
        run("best_frames.py", "v.ser --darks darks.ser")


@pytest.mark.parametrize(
    ("script", "arguments"),
    [("best_frames.py", "--darks darks.ser"), ("light_curve.py", "--star 5 5")],
)
def test_options_for_a_video_need_the_video(run, capsys, script, arguments):
    with pytest.raises(SystemExit):
        run(script, arguments)
    assert "for a video of your own" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("script", "arguments", "message"),
    [
        ("light_curve.py", "v.ser --exposure .01 --star 22 35", "outside the frame"),
        ("light_curve.py", "v.ser --exposure .01 --star -1 5", "outside the frame"),
        ("light_curve.py", "v.ser --exposure .01 --star 5 5 --radius 99", "no pixel"),
        ("light_curve.py", "v.ser --star 5 5", "give --exposure in seconds"),
        ("light_curve.py", "small.ser --star 5 5", "has no timestamps"),
        ("light_curve.py", "absent.ser --star 5 5", "absent.ser"),
        ("best_frames.py", "v.ser --darks small.ser", "darks of the same size"),
        ("best_frames.py", "v.ser --darks v.ser", "no planet"),
        ("best_frames.py", "absent.ser --darks v.ser", "absent.ser"),
    ],
)
def test_what_cannot_be_done_is_explained(run, save, script, arguments, message):
    frames = np.full((3, 30, 40), 20, np.uint8)
    save(ser_file(frames, stamps(3)), "v.ser")
    save(ser_file(frames[:, :20]), "small.ser")
    stamp = " --stamp end" if script == "light_curve.py" else ""
    with pytest.raises(SystemExit, match=message):
        run(script, arguments + stamp)
    assert sorted(path.name for path in Path().iterdir()) == ["small.ser", "v.ser"]


@pytest.mark.parametrize("script", ["best_frames.py", "light_curve.py"])
def test_a_missing_extra_is_explained(run, monkeypatch, script):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(SystemExit, match="pip install matplotlib"):
        run(script)


def test_a_planet_needs_no_stamps_or_exposure(run, save):
    frames = np.full((5, 60, 60), 20, np.uint8)
    save(ser_file(frames, utc=0, local=0), "darks.ser")
    frames[:, 26:34, 26:34] = 200
    save(ser_file(frames, utc=0, local=0), "v.ser")
    run("best_frames.py", "v.ser --darks darks.ser")
    assert sbigio.ser.open("best.ser").shape == (1, 32, 32)
