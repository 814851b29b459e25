"""Measure a star in every frame of a SER video, and plot it against true times.

With no video given, a synthetic occultation is made and measured.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.time import Time
from astropy.timeseries import TimeSeries

import sbigio

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit("this needs matplotlib; run: python -m pip install matplotlib")


def measure(video: sbigio.ser.Video, x: float, y: float, radius: float) -> TimeSeries:
    """Return the light inside a circle, less the sky in a ring around it."""
    height, width = video.shape[-2:]
    if not (0 <= x <= width - 1 and 0 <= y <= height - 1):
        raise ValueError(
            f"the star at column {x:g}, row {y:g} is outside the frame, which has "
            f"{width} columns and {height} rows; --star takes the column first"
        )
    rows, columns = np.indices((height, width))
    distance = np.hypot(columns - x, rows - y)
    star = np.nonzero(distance <= radius)
    sky = np.nonzero((distance > 1.5 * radius) & (distance <= 3 * radius))
    if not (star[0].size and sky[0].size):
        raise ValueError(f"--radius {radius:g} leaves no pixel for the star or the sky")
    flux = []
    for frame in video.arrays():
        grey = frame.sum(axis=0) if frame.ndim == 3 else frame
        flux.append(np.sum(grey[star] - np.median(grey[sky])))

    timed = np.setdiff1d(np.arange(len(video)), video.timing().missing)
    times = Time(np.array(video.mid_times.isot)[timed], precision=7)  # without a mask
    series = TimeSeries(time=times, data={"frame": timed})
    series["flux"] = np.array(flux)[timed] * u.adu
    series["dropped_before"] = count_dropped(video, timed)
    return series


def count_dropped(video: sbigio.ser.Video, timed: np.ndarray) -> np.ndarray:
    """Return how many frames were dropped just before each of those with a time."""
    timing, times = video.timing(), video.times
    dropped = np.zeros(len(timed), int)
    for row in np.flatnonzero(np.isin(timed, timing.gaps)):
        before, frame = timed[row - 1], timed[row]
        intervals = float((times[frame] - times[before]).sec * timing.frame_rate.value)
        dropped[row] = round(intervals) - (frame - before)
    return dropped


def draw(series: TimeSeries, title: str) -> Figure:
    """Return the plot of a light curve, with a band wherever frames were dropped."""
    origin = Time(series.time[0].isot[:19])  # the whole second before the first frame
    seconds = (series.time - origin).to_value(u.s)
    flux = series["flux"].value
    gaps = np.flatnonzero(series["dropped_before"])

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.add_subplot()
    # NaN breaks the line, which would otherwise bridge what was not observed.
    axes.plot(
        np.insert(seconds, gaps, np.nan), np.insert(flux, gaps, np.nan), ".-", lw=0.6
    )
    bands = [
        axes.axvspan(seconds[row - 1], seconds[row], color="tab:red", alpha=0.25, lw=0)
        for row in gaps
    ]
    if bands:
        label = f"{series['dropped_before'].sum()} dropped frames"
        axes.legend(bands[:1], [label], loc="lower right", bbox_to_anchor=(1, 1))
    axes.axhline(0, color="grey", lw=0.6)
    axes.set_xlabel(f"Middle of the exposure (seconds after {origin.iso[:19]} UTC)")
    axes.set_ylabel("Flux (adu)")
    axes.set_title(title, loc="left")
    return figure


def make_occultation(path: Path) -> None:
    """Write 8 s of a star that is hidden from 3.21 s to 4.93 s, stamped at the end."""
    random = np.random.default_rng(1)
    rows, columns = np.indices((48, 64))
    star = np.exp(-((columns - 30) ** 2 + (rows - 22) ** 2) / (2 * 1.5**2))
    star *= 6000 / star.sum()
    with sbigio.ser.create(path, overwrite=True) as writer:
        for start in 0.04 * np.delete(np.arange(200), [45, 46, 47, 160]):
            end = start + 0.04
            hidden = np.clip(min(end, 4.93) - max(start, 3.21), 0, None) / 0.04
            frame = random.poisson(300 + (1 - hidden) * star)
            writer.write(frame, Time("2024-03-01T21:14:05") + end * u.s)


def open_video(path: Path, stamp: str, exposure: float | None) -> sbigio.ser.Video:
    """Open a video so that it gives true times, or say what it lacks for that."""
    with sbigio.ser.open(path) as video:
        if video.times.mask.all():
            raise ValueError(f"{path} has no timestamps, so there is nothing to time")
        if exposure is None and video[0].meta.get("EXPTIME") is None:
            raise ValueError(f"{path} records no exposure; give --exposure in seconds")
    header = None if exposure is None else {"EXPTIME": exposure}
    return sbigio.ser.open(path, stamp=stamp, header=header)


def main() -> None:
    """Measure the video that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path)
    parser.add_argument("--star", nargs=2, type=float, metavar=("COLUMN", "ROW"))
    parser.add_argument("--radius", type=float, default=5, help="in pixels")
    parser.add_argument("--stamp", choices=["start", "middle", "end"])
    parser.add_argument("--exposure", type=float, help="in seconds, if not recorded")
    parser.add_argument("-o", "--output", type=Path, default="light_curve.ecsv")
    options = parser.parse_args()
    if options.video is None:
        if options.star or options.stamp or options.exposure:
            parser.error("--star, --stamp and --exposure are for a video of your own")
        options.video = Path("occultation.ser")
        options.star, options.stamp, options.exposure = (30, 22), "end", 0.04
        make_occultation(options.video)
    if not (options.star and options.stamp):
        parser.error(
            "a video of your own needs --star, and --stamp to say which moment of an "
            "exposure its timestamps mark"
        )

    with open_video(options.video, options.stamp, options.exposure) as video:
        series = measure(video, *options.star, options.radius)
    picture = options.output.with_suffix(".png")
    series.write(options.output, overwrite=True)
    draw(series, options.video.name).savefig(picture, dpi=100)
    print(f"wrote {options.output} and {picture}")


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
