"""How regularly a video was recorded, even if its clock is coarser than its frames."""

import numpy as np
from astropy import units as u

from sbigio.ser._times import SECOND, Timing

_MILLISECOND = SECOND // 1000
#: The steps of coarse clocks: whole seconds, Windows' two, and whole milliseconds.
_CLOCK_STEPS = (SECOND, SECOND // 64, SECOND // 100, _MILLISECOND)
#: So many intervals show a clock's rhythm; fewer are faults of the capture.
_SEVERAL = 5


def timing(ticks: np.ndarray) -> Timing:
    """Describe the UTC ticks of a video."""
    frames, missing = np.flatnonzero(ticks), np.flatnonzero(ticks == 0)
    times = ticks[frames]
    intervals = np.diff(times) / np.diff(frames)
    if not (intervals > 0).any():
        return Timing(None, frames[:0], frames[1:], missing)
    step = _clock_step(np.diff(times))
    # The median may be a whole step off, so the fit is made a second time.
    period = float(np.median(intervals[intervals > 0]))
    for _ in range(2):
        # The clock rounds up or down an interval that has itself varied by a quarter.
        longest = max(1.5 * period, (np.ceil(1.25 * period / step) + 0.5) * step)
        late = intervals > longest
        early = intervals < 0 if 0.75 * period < step else intervals <= 0
        period = _slope(frames, times, breaks=late | early) or period
    return Timing(SECOND / period * u.Hz, frames[1:][late], frames[1:][early], missing)


def _clock_step(intervals: np.ndarray) -> int:
    """Return the step of the clock that gave these intervals, in ticks."""
    forward = intervals[intervals > 0]
    # FireCapture rounds any clock to milliseconds.
    slack = _MILLISECOND // 10 if (forward % _MILLISECOND).any() else _MILLISECOND
    for step in _CLOCK_STEPS:
        nearest = np.maximum(np.rint(forward / step), 1) * step
        fits = np.mean(abs(forward - nearest) < slack) > 0.95
        if fits and not _may_be_the_camera(np.rint(intervals / step)):
            return step
    return 1


def _may_be_the_camera(steps: np.ndarray) -> bool:
    """Tell exactly 100 frames a second, say, from a clock that steps by 10 ms.

    Such a clock would repeat stamps, or take a double step at even distances.
    """
    if np.median(steps) != 1 or np.sum(steps == 0) >= _SEVERAL:
        return False
    distances = np.diff(np.flatnonzero(steps == 2))
    return len(distances) < _SEVERAL or distances.std() > distances.mean() / 2


def _slope(frames: np.ndarray, times: np.ndarray, breaks: np.ndarray) -> float:
    """Fit the ticks per frame to all the runs between breaks; 0 if there is no run."""
    runs = np.cumsum(np.r_[0, breaks])

    def centered(values: np.ndarray) -> np.ndarray:
        values = values - values[0]  # a float cannot hold a whole count of ticks
        return values - (np.bincount(runs, values) / np.bincount(runs))[runs]

    x, y = centered(frames), centered(times)
    return round(float(x @ y / (x @ x)), 4) if x.any() else 0


def longest_exposure(ticks: np.ndarray) -> float:
    """Return the most seconds that frames with these stamps can have been exposed."""
    times = np.sort(ticks[ticks != 0])
    # Over several frames, because stamps may be coarse or come in bursts.
    count = min(len(times) - 1, 32)
    span = float(np.median(times[count:] - times[:-count])) if count > 0 else 0
    if not span:
        return np.inf
    step = max(_clock_step(np.diff(times)), SECOND // 64)  # few stamps do not show it
    return (span + step) / count / SECOND
