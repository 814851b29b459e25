import io

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries
from hypothesis import given
from hypothesis import strategies as st

import sbigio
from sbigio import FormatWarning

from ..builders import START, noise, ser_file, stamps, ticks
from ..helpers import read, through_fits, written

FRAMES = noise((4, 8, 12))
HOUR = 3600 * 10**7
TIMES = [
    f"2021-08-19T22:15:30.{digits}" for digits in (1234567, 1334568, 1434569, 1534570)
]


def video(*args, **fields):
    return sbigio.ser.open(io.BytesIO(ser_file(*args, **fields)))


@pytest.mark.parametrize("kind", [Table, QTable, TimeSeries])
def test_a_table_of_times(save, kind):
    table = kind.read(save(ser_file(FRAMES, stamps(4)), "video.ser"))
    assert (type(table), table["time"].scale) == (kind, "utc")
    assert table["time"].isot.tolist() == TIMES
    assert (table["frame"].tolist(), table["ticks"].tolist()) == (
        [0, 1, 2, 3],
        stamps(4),
    )


def test_the_frames_extension():
    with sbigio.open(io.BytesIO(ser_file(FRAMES, stamps(3)))) as hdulist:
        table = hdulist["FRAMES"].data
        assert table["time"].tolist() == [*TIMES[:3], ""]
        assert table["ticks"].tolist() == [*stamps(3), 0]


@given(st.integers(ticks("1972-01-01T00:00:00"), ticks("2025-01-01T00:00:00")))
def test_times_are_exact_both_ways(stamp):
    with video(FRAMES[:1], [stamp]) as opened:
        assert ticks(opened.times[0].isot) == ticks(opened[0].meta["DATE-OBS"]) == stamp
        content = written(opened[:], "ser", times=opened.times)
    assert content[-8:] == stamp.to_bytes(8, "little")


def test_a_day_with_a_leap_second():
    text = "2016-12-31T23:59:59.9999999"
    assert video(FRAMES[:1], [ticks(text)]).times[0].isot == text


@pytest.mark.parametrize(
    ("times", "tail", "known"),
    [
        ((), b"", []),
        (stamps(2), b"", [0, 1]),
        (stamps(2), b"\1\2\3", [0, 1]),
        ([0] * 4, b"", []),
        ([START, 0, 12345, stamps(4)[3]], b"", [0, 3]),
        ([stamp | 1 << 62 for stamp in stamps(4)], b"", [0, 1, 2, 3]),
        ([stamp | 3 << 62 for stamp in stamps(4)], b"", [0, 1, 2, 3]),
        ((), noise(12, 2300, 9).tobytes(), []),  # pixels that look like dates
    ],
    ids=["missing", "short", "cut", "zero", "gaps", "UTC bit", "both bits", "junk"],
)
def test_missing_times_are_masked(times, tail, known):
    content = ser_file(FRAMES, times) + tail
    time = Table.read(io.BytesIO(content))["time"]
    assert np.flatnonzero(~np.broadcast_to(time.mask, 4)).tolist() == known
    for frame in range(1, 4):
        date = read(content, "ser", frame=frame).meta.get("DATE-OBS")
        assert date == (TIMES[frame] if frame in known else None)
    if len(times) in (0, 4):
        assert through_fits(content, "ser") == content


YEAR_126 = ticks("0126-11-20T00:40:02")


@pytest.mark.parametrize(
    ("times", "local", "utc", "expected"),
    [
        (stamps(4), START - 99, START - 99, TIMES[0]),
        (stamps(4), 0, 0, TIMES[0]),
        (stamps(4), START + 999, 0, TIMES[0]),
        ((), YEAR_126, START, TIMES[0]),
        ((), -5, START, TIMES[0]),
        ((), START + HOUR, START, TIMES[0]),
        ((), 0, 0, None),
        ((), START - 2**63, YEAR_126, None),
    ],
)
def test_the_best_sane_date(times, local, utc, expected):
    content = ser_file(FRAMES, times, local=local, utc=utc)
    assert read(content, "ser").meta.get("DATE-OBS") == expected
    assert through_fits(content, "ser") == content


def test_a_local_date_is_the_last_resort(save):
    path = save(ser_file(FRAMES, utc=0), "video.ser")
    with pytest.warns(FormatWarning, match="may not be UTC"):
        assert sbigio.getheader(path)["DATE-OBS"] == TIMES[0]
    save(b"[Cam]\nStartCapture=2021-08-19T20:15:30.5Z\n", "video.CameraSettings.txt")
    assert sbigio.getheader(path)["DATE-OBS"] == "2021-08-19T20:15:30.5000000"


def test_stamps_in_local_time():
    zone = -11 * HOUR // 2
    local = [stamp + zone for stamp in stamps(4)]
    content = ser_file(FRAMES, local, local=START + zone + 160_000)
    with pytest.warns(FormatWarning, match=r"local time, UTC-5\.5 h"):
        assert Table.read(io.BytesIO(content))["time"].isot.tolist() == TIMES
    with pytest.warns(FormatWarning, match="local time"):
        assert through_fits(content, "ser") == content


def test_a_late_cut_is_not_taken_for_local_time(tmp_path):
    times = stamps(4, step=HOUR)
    content = ser_file(FRAMES, times, local=START + 2 * HOUR)
    sbigio.ser.cut(io.BytesIO(content), tmp_path / "late.ser", slice(2, None))
    assert Table.read(tmp_path / "late.ser")["time"][0].isot.startswith(
        "2021-08-20T00:15"
    )


def test_timing():
    steps = np.array([0, 1, 2, 5, 6, 6, 7, 8, 4])
    times = (START + 200_000 * steps) * (steps != 7)
    timing = video(noise((9, 4, 4)), times.tolist()).timing()
    assert timing.frame_rate == 50 * u.Hz
    assert [frames.tolist() for frames in timing[1:]] == [[3], [5, 8], [6]]
    assert video(FRAMES).timing().frame_rate is None


def test_any_time_scale_is_written_as_utc():
    times = Time(TIMES).tai
    assert written(read(ser_file(FRAMES), "ser"), "ser", times=times) == ser_file(
        FRAMES, stamps(4)
    )


@pytest.mark.parametrize(("interval", "gaps"), [(200, [3]), (151, [3]), (150, [])])
def test_one_dropped_frame_is_a_gap_and_jitter_is_not(interval, gaps):
    times = START + 2000 * np.cumsum([0, 100, 100, interval, 100, 100])
    assert video(noise((6, 4, 4)), times.tolist()).timing().gaps.tolist() == gaps


def test_a_long_table_that_starts_without_times(save, tmp_path):
    frames = np.ones((70_000, 1, 2), "u1")
    times = [0] * 40_000 + stamps(30_000)
    sbigio.convert(save(ser_file(frames, times), "v.ser"), tmp_path / "v.fits")
    with fits.open(tmp_path / "v.fits", mode="update") as hdulist:
        assert hdulist["FRAMES"].data["frame"].tolist() == list(range(70_000))
        hdulist["FRAMES"].data["time"][-1] = "2030-01-01T00:00:00"
    with pytest.warns(FormatWarning, match="in 1 rows of FRAMES"):
        sbigio.convert(tmp_path / "v.fits", tmp_path / "back.ser")
    times[-1] = ticks("2030-01-01T00:00:00")
    assert (tmp_path / "back.ser").read_bytes() == ser_file(frames, times)
