"""Keep the sharpest fifth of a planetary video, dark-subtracted and cropped.

With no video given, a synthetic one is made, with its darks.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.time import Time

import sbigio

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit("this needs matplotlib; run: python -m pip install matplotlib")


def to_grey(frame: np.ndarray) -> np.ndarray:
    """Add up the colours and each 2 x 2 cell, so that no Bayer pattern is left."""
    plane = frame.sum(axis=0) if frame.ndim == 3 else frame
    height, width = (size // 2 for size in plane.shape)
    return (
        plane[: 2 * height, : 2 * width].reshape(height, 2, width, 2).sum(axis=(1, 3))
    )


def sharpness(grey: np.ndarray) -> float:
    """Return how steep an image is for its brightness, which thin cloud changes."""
    down, across = np.gradient(grey)
    return float(np.sum(down**2 + across**2) / (np.sum(grey**2) or 1))


def box_around_planet(grey: np.ndarray, margin: int) -> tuple[slice, slice]:
    """Return the rows and columns of the frame that hold the planet."""
    low, high = np.percentile(grey, [1, 99.9])
    cells = np.nonzero(grey > low + (high - low) / 5)
    if not cells[0].size:
        raise ValueError("no planet is in the frames, once the dark is subtracted")
    rows, columns = (
        slice(max(2 * axis.min() - margin, 0), 2 * (axis.max() + 1) + margin)
        for axis in cells
    )
    return rows, columns


def calibrate(frame: CCDData, dark: np.ndarray, crop: tuple[slice, slice]) -> CCDData:
    """Subtract the dark from a frame, and crop it."""
    frame.data -= dark
    return frame[..., *crop]


def keep_best(
    source: Path, darks: Path, target: Path, share: float, *, overwrite: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Write the new video; return each frame's sharpness, and the frames chosen."""
    with sbigio.ser.open(darks) as video:
        dark = video.combine("median").data
    with sbigio.ser.open(source) as video:
        if dark.shape != video.shape[1:]:
            raise ValueError(
                f"the frames of {darks} have the shape {dark.shape}, but those of "
                f"{source} have {video.shape[1:]}; take darks of the same size"
            )
        scores = np.array(
            [sharpness(to_grey(frame - dark)) for frame in video.arrays()]
        )
        count = max(round(share * len(video)), 1)
        best = np.sort(np.argsort(scores)[-count:])  # in the order of time
        total = sum(to_grey(video.array(index) - dark) for index in best)
        crop = box_around_planet(total, margin=12)

        # cut writes the new file of settings; join then replaces the raw pixels.
        sbigio.ser.cut(source, target, best, crop=crop, overwrite=overwrite)
        # Each frame brings its own time. lossy=True rounds, and clips noise below 0.
        frames = (calibrate(video[index], dark, crop) for index in best)
        sbigio.ser.join(frames, target, overwrite=True, lossy=True)
    return scores, best


def draw(scores: np.ndarray, best: np.ndarray) -> Figure:
    """Return the plot of each frame's sharpness, with the chosen frames marked."""
    percent = 100 * scores / scores.max()
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axes = figure.add_subplot()
    axes.plot(percent, ".-", color="grey", lw=0.6, label="left out")
    axes.plot(best, percent[best], "o", color="tab:blue", label=f"kept ({len(best)})")
    axes.set_xlabel("Frame")
    axes.set_ylabel("Sharpness (% of the best)")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def compare(source: Path, target: Path, scores: np.ndarray, best: np.ndarray) -> Figure:
    """Return a picture of the source's worst frame and the new video's best."""
    with sbigio.ser.open(source) as old, sbigio.ser.open(target) as new:
        figure = sbigio.preview([old[scores.argmin()], new[scores[best].argmax()]])
    figure.axes[0].set_title(f"The worst frame of {source.name}")
    figure.axes[1].set_title(f"The best frame of {target.name}")
    return figure


def make_videos(planet: Path, darks: Path) -> None:
    """Write 100 Bayer frames of a banded planet in changing seeing, and 20 darks."""
    random = np.random.default_rng(2)
    y, x = np.indices((192, 256))
    y, x = (y - 90) / 44, (x - 141) / 47
    disc = np.clip(1 - x**2 - y**2, 0, None) ** 0.3
    belts = 1 - 0.4 * np.sin(9 * y) ** 2 * np.exp(-((y / 0.6) ** 2))
    spot = 1 - 0.35 * np.exp(-(((x - 0.3) / 0.16) ** 2) - ((y - 0.36) / 0.08) ** 2)
    moon_shadow = np.hypot(x + 0.35, y + 0.02) > 0.05
    spectrum = np.fft.fft2(3000 * disc * belts * spot * moon_shadow)
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(256), np.fft.fftfreq(192)))
    filters = np.tile([[1.0, 0.85], [0.85, 0.6]], (96, 128))  # RGGB
    dark = 100 + 2500 * (random.random(disc.shape) < 0.002)  # with hot pixels

    def seen(blur: float) -> np.ndarray:
        image = np.fft.ifft2(spectrum * np.exp(-2 * (np.pi * blur * frequency) ** 2))
        return random.poisson(dark + filters * image.real.clip(0))

    frames = map(seen, random.lognormal(0.7, 0.45, 100))
    times = Time("2024-11-03T23:40:00") + np.arange(100) * 10 * u.ms
    sbigio.ser.join(frames, planet, times=times, color="RGGB", overwrite=True)
    frames = (random.poisson(dark) for _ in range(20))
    sbigio.ser.join(frames, darks, color="RGGB", overwrite=True)


def main() -> None:
    """Select from the video that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path)
    parser.add_argument("--darks", type=Path, help="a video taken with the cap on")
    parser.add_argument("--share", type=float, default=0.2, help="of frames to keep")
    parser.add_argument("-o", "--output", type=Path, default="best.ser")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()
    if options.video is None:
        if options.darks:
            parser.error("--darks is for a video of your own; name that too")
        options.video, options.darks = (
            Path("synthetic.ser"),
            Path("synthetic_darks.ser"),
        )
        make_videos(options.video, options.darks)
    if options.darks is None:
        parser.error("a video of your own needs --darks")
    if not 0 < options.share <= 1:
        parser.error("--share is a fraction, such as 0.2")

    target = options.output
    if target.exists() and not options.overwrite:
        parser.error(f"{target} exists; pass --overwrite, or another name with -o")
    if target.exists() and target.samefile(options.darks):
        parser.error(f"{target} is the darks; choose another name with -o")
    scores, best = keep_best(
        options.video, options.darks, target, options.share, overwrite=options.overwrite
    )
    name = target.with_suffix("")
    draw(scores, best).savefig(f"{name}_sharpness.png", dpi=100)
    compare(options.video, target, scores, best).savefig(f"{name}_frames.png")
    print(f"wrote the best {len(best)} of {len(scores)} frames to {target}")


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
