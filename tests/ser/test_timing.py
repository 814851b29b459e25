"""Rates, gaps and exposures, from the stamps of fine and coarse clocks."""

import io

import numpy as np
import pytest

import sbigio
from sbigio import FormatWarning

from ..builders import ser_file, ticks

START = ticks("2024-03-01T21:00:00")
MS = 10_000
#: In ticks: the clock's step, and that to which a program rounds the stamps.
CLOCKS = {
    "100 ns": (1, 1),
    "1 ms": (MS, 1),
    "10 ms": (10 * MS, 1),
    "15.625 ms": (156_250, 1),
    "15.6 ms": (156_001, 1),
    "15.625 ms, as milliseconds": (156_250, MS),
}
RATES = [5, 25, 30, 50, 60, 67, 90, 100, 120, 200, 370, 420, 500, 510, 750, 1000, 1500]
each_clock = pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)


def stamped(numbers, rate, clock=(1, 1), jitter=0):
    """Return what a clock shows when some of a camera's frames arrive."""
    step, unit = clock
    delays = np.random.default_rng(rate).uniform(0, jitter, len(numbers))
    times = 3217 + (np.asarray(numbers) + delays) * 10**7 / rate
    return START + (times // step * step // unit * unit).astype(np.int64)


def video(times, **options):
    content = ser_file(np.ones((len(times), 1, 1), "u1"), list(map(int, times)))
    return sbigio.ser.open(io.BytesIO(content), **options)


@each_clock
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_a_steady_camera(clock, jitter):
    for rate in RATES:
        timing = video(stamped(range(400), rate, clock, jitter)).timing()
        assert timing.frame_rate.value == pytest.approx(rate, rel=0.005)
        assert (rate, *timing.gaps, *timing.out_of_order) == (rate,)


@each_clock
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_dropped_frames(clock, jitter):
    for rate in RATES:
        # Single frames, or as many as fill two steps of the clock and the jitter.
        lost = int(2 * clock[0] * rate / 10**7 + 2 * jitter) + 1
        numbers = np.arange(1000)
        for gap in (130, 420, 777):
            numbers[gap:] += lost
        timing = video(stamped(numbers, rate, clock, jitter)).timing()
        assert timing.frame_rate.value == pytest.approx(rate, rel=0.005)
        assert (rate, *timing.gaps, *timing.out_of_order) == (rate, 130, 420, 777)


@pytest.mark.parametrize("rate", [1, 25, 64, 100, 1000])
@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_a_round_rate_is_not_taken_for_a_coarse_clock(rate, share):
    numbers = np.flatnonzero(np.random.default_rng(0).random(1000) > share)
    timing = video(stamped(numbers, rate)).timing()
    assert timing.frame_rate.value == pytest.approx(rate)
    assert timing.gaps.tolist() == (np.flatnonzero(np.diff(numbers) > 1) + 1).tolist()


def test_a_coarse_clock_does_not_excuse_a_step_back():
    times = stamped(range(400), 200, CLOCKS["15.625 ms"])
    times[300:] -= 10**7
    times[7] = 0
    timing = video(times).timing()
    assert timing.frame_rate.value == pytest.approx(200, rel=0.005)
    assert [frames.tolist() for frames in timing[1:]] == [[], [300], [7]]


@pytest.mark.parametrize("stamp", [None, "end"])
@pytest.mark.parametrize("exposure", [40, 0.08])
def test_an_exposure_longer_than_the_interval(stamp, exposure):
    with pytest.warns(FormatWarning, match=f"{exposure} s is longer .* at most 0.04"):
        video(stamped(range(10), 25), stamp=stamp, header={"EXPTIME": exposure})


@each_clock
@pytest.mark.parametrize("count", [1, 2, 3, 10, 400])
def test_an_exposure_that_fills_the_interval_is_quiet(clock, count):
    for rate in RATES:
        times = stamped(range(count), rate, clock, jitter=0.2)
        video(times[::-1], stamp="end", header={"EXPTIME": 1 / rate})


def test_a_recorded_exposure_is_doubted_where_it_matters(save):
    times = stamped(range(10), 25).tolist()
    path = save(ser_file(np.ones((10, 1, 1), "u1"), times), "v.ser")
    save(b"[Camera]\nExposure=40\n", "v.CameraSettings.txt")
    assert ("EXPTIME", "advice") in [finding[:2] for finding in sbigio.check(path)]
    with pytest.warns(FormatWarning, match="40 s is longer"):
        sbigio.getheader(path, stamp="middle")


def test_stamps_in_bursts_do_not_shorten_the_interval():
    numbers = np.arange(100)
    video(stamped(numbers // 4 * 4 + numbers % 4 / 50, 25), header={"EXPTIME": 0.04})
