"""Calibrate a night of SBIG and FITS frames with bias, dark and flat frames.

Each light frame gets the calibration frames that match it. Every file is either
used or named with the reason. With no folder given, a synthetic night is made first.
"""

import argparse
import math
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import ccdproc
import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.stats import sigma_clipped_stats

import sbigio

#: Frames match if they agree in all of these that both record.
SETUP = [
    *("NAXIS1", "NAXIS2", "XBINNING", "YBINNING", "XORGSUBF", "YORGSUBF"),
    *("ROWORDER", "GAIN", "OFFSET"),
]
#: Darks within this many degrees count as equally cold.
TEMPERATURE_TOLERANCE = 2.0
#: SBIG's programs always add 100, even in old files that do not record it.
SBIG_PEDESTAL = -100
#: Step: its letter in CALSTAT, ccdproc's card for it, and SBIG's words in HISTORY.
STEPS = {
    "bias": ("B", "SUBBIAS", "Bias Subtraction"),
    "dark": ("D", "SUBDARK", "Dark Subtraction"),
    "flat": ("F", "FLATCOR", "Flat Field"),
}


class UnusableError(Exception):
    """A frame cannot be used; the message says why."""


def note(name: str, message: str) -> None:
    """Say something about a file that its owner should know."""
    print(f"{name}: {message}", file=sys.stderr)


def not_used(name: str, reason: object) -> None:
    """Say why a file is left out."""
    note(name, f"not used: {reason}")


@dataclass
class Frame:
    """A file of the night, and what its header says."""

    name: str
    path: Path
    header: fits.Header
    #: Whether to bring the pixels to a zero base when reading them.
    apply_pedestal: bool = False

    @property
    def kind(self) -> str | None:
        """One of "dark", "bias", "flat" and "light". A flat's dark is a dark."""
        stated = str(self.header.get("IMAGETYP")).lower()
        return next((k for k in ("dark", "bias", "flat", "light") if k in stated), None)

    def number(self, keyword: str) -> float | None:
        """Return the value of a card, if it is a number."""
        value = self.header.get(keyword)
        return value if isinstance(value, int | float) else None

    def has_had(self, step: str) -> bool:
        """Say whether the camera or a program has done a step already."""
        letter, card, words = STEPS[step]
        return (
            letter in str(self.header.get("CALSTAT") or "")
            or card in self.header
            or any(words in line for line in self.header.get("HISTORY", []))
        )

    @property
    def is_raw(self) -> bool:
        """Whether the bias level is still in the pixels."""
        return not self.has_had("bias") and not self.has_had("dark")

    @property
    def gain(self) -> float | None:
        """Electrons for each adu."""
        return self.number("EGAIN") or None

    def matches(self, other: "Frame") -> bool:
        """Say whether two frames have the same size, binning and camera settings."""
        pairs = ((self.header.get(key), other.header.get(key)) for key in SETUP)
        return all(a == b for a, b in pairs if a is not None and b is not None)

    def is_as_long_as(self, other: "Frame") -> bool:
        """Say whether two exposure times agree within 1%."""
        mine, theirs = self.number("EXPTIME"), other.number("EXPTIME")
        if mine is None or theirs is None:
            return False
        return math.isclose(mine, theirs, rel_tol=0.01)

    def is_as_cold_as(self, other: "Frame") -> bool:
        """Say whether two sensor temperatures agree, as far as they are known."""
        mine, theirs = self.number("CCD-TEMP"), other.number("CCD-TEMP")
        if mine is None or theirs is None:
            return True
        return abs(mine - theirs) <= TEMPERATURE_TOLERANCE

    def has_filter_of(self, other: "Frame") -> bool:
        """Say whether two frames name the same filter, or both name none."""
        mine, theirs = (str(f.header.get("FILTER") or "") for f in (self, other))
        return mine.strip() == theirs.strip()

    def read(self) -> CCDData:
        """Read the pixels. Saturation is masked now, before any step shifts it."""
        is_fits = sbigio.identify(self.path) == "fits"
        # The user may have given the gain, and the pedestal may be assumed.
        known = {key: self.number(key) for key in ("EGAIN", "PEDESTAL")}
        try:
            return CCDData.read(
                self.path,
                format="sbfitsext" if is_fits else "sbig",
                header={
                    key: value for key, value in known.items() if value is not None
                },
                mask_saturated=True,
                apply_pedestal=self.apply_pedestal,
            )
        except (sbigio.FormatError, OSError) as error:
            raise UnusableError(error) from None


def find_frames(folder: Path, options: argparse.Namespace) -> list[Frame]:
    """Return the frames that can be used, and name every other file."""
    # Type 3 files do not record what kind of frame they are, so their names tell.
    image_types = {
        options.bias: "Bias Frame",
        options.dark: "Dark Frame",
        options.flat: "Flat Field",
        "*": "Light Frame",
    }
    night = sbigio.ImageFileCollection(
        folder, image_types=image_types, normalize=True, recursive=options.recursive
    )
    headers = {name: header for header, name in night.headers(return_fname=True)}
    frames, output = [], options.output.resolve()
    holds_results = folder.resolve() in output.parents
    for path in sorted(folder.glob("**/*" if options.recursive else "*")):
        if not path.is_file() or (holds_results and output in path.resolve().parents):
            continue
        name = path.relative_to(folder).as_posix()
        if name not in headers:
            not_used(name, "it is no image, is unreadable, or is a copy of another")
            continue
        frame = Frame(name, path, headers[name])
        if options.gain:
            frame.header["EGAIN"] = options.gain
        if reason := why_unusable(frame):
            not_used(name, reason)
        else:
            frames.append(frame)
    choose_pedestals(frames)
    return frames


def why_unusable(frame: Frame) -> str | None:
    """Return what is wrong with a frame, as far as its header tells."""
    stated = str(frame.header.get("IMAGETYP"))
    if sbigio.identify(frame.path) not in ("sbig", "fits"):
        return "it is neither SBIG Type 3 nor a camera's FITS"
    if frame.header["NAXIS"] != 2 or frame.header["BUNIT"] != "adu":
        return "it is not one plane of a camera's counts"
    if frame.kind is None:
        return f"its type, {stated!r}, is none of light, dark, bias and flat"
    if "master" in stated.lower():
        return "it is a master that another program has made"
    if frame.has_had("flat"):
        return "it has been flat-fielded already"
    if frame.kind in ("bias", "dark") and not frame.is_raw:
        return f"a {frame.kind} frame must be raw, and this one is not"
    if frame.kind == "dark" and frame.number("EXPTIME") is None:
        return "its exposure time is not recorded"
    return None


def choose_pedestals(frames: list[Frame]) -> None:
    """Decide which frames are read with their PEDESTAL applied."""
    raw = {frame.number("PEDESTAL") for frame in frames if frame.is_raw}
    # A pedestal that all share goes with the bias. Where some frames record none,
    # applying that of the others would put an offset between them.
    raw_frames_differ = len(raw) > 1 and None not in raw
    for frame in frames:
        if frame.is_raw:
            frame.apply_pedestal = raw_frames_differ
            continue
        # After a subtraction, a constant is added to keep the pixels positive.
        if frame.number("PEDESTAL") is None:
            is_sbig = sbigio.identify(frame.path) == "sbig"
            frame.header["PEDESTAL"] = guess = SBIG_PEDESTAL if is_sbig else 0
            note(frame.name, f"it records no PEDESTAL, so {guess} is assumed")
        frame.apply_pedestal = True


def group(
    frames: list[Frame], kind: str, *tests: Callable[..., bool]
) -> list[list[Frame]]:
    """Sort the frames of one kind into groups that pass the tests among themselves."""
    groups: list[list[Frame]] = []
    for frame in (frame for frame in frames if frame.kind == kind):
        for members in groups:
            if all(test(frame, other) for test in tests for other in members):
                members.append(frame)
                break
        else:
            groups.append([frame])
    return groups


@dataclass
class Master:
    """The median of a group of calibration frames."""

    name: str
    #: The first frame of the group, whose header stands for all.
    frame: Frame
    image: CCDData
    #: For a bias or a dark, the variance of one frame; None if it is not known.
    frame_variance: np.ndarray | None
    #: The variance of the master itself; None if it is not known.
    variance: np.ndarray | None


def median_variance(frame_variance: np.ndarray | None, count: int) -> np.ndarray | None:
    """Return the variance of a median, which is larger than that of a mean."""
    if frame_variance is None:
        return None
    return frame_variance / count * (math.pi / 2 if count > 2 else 1)


class Calibration:
    """A night's masters, and their use on frames."""

    def __init__(self, frames: list[Frame], folder: Path) -> None:
        self.folder = folder
        self.masters: dict[str, list[Master]] = {"bias": [], "dark": [], "flat": []}
        for members in group(frames, "bias", Frame.matches):
            self.add_unlit_master(members, "bias")
        same_dark = Frame.matches, Frame.is_as_long_as, Frame.is_as_cold_as
        for members in group(frames, "dark", *same_dark):
            self.add_unlit_master(members, f"dark_{members[0].number('EXPTIME'):g}s")
        for members in group(frames, "flat", Frame.matches, Frame.has_filter_of):
            self.add_master_flat(members)

    def add_unlit_master(self, members: list[Frame], name: str) -> None:
        """Combine bias frames or darks, and measure their noise."""
        first_two: list[np.ndarray] = []

        def read(frame: Frame) -> CCDData:
            image = frame.read()
            image.meta.remove("FILTER", ignore_missing=True)  # no light passed it
            if len(first_two) < 2:
                first_two.append(image.data)
            return image

        image, used = combine(members, read)
        if image is None:
            return
        if len(first_two) == 2:
            difference = sample(first_two[0] - first_two[1])
            noise = sigma_clipped_stats(difference, sigma=5)[2] / math.sqrt(2)
        else:
            noise = read_noise(used[0])
        variance = None
        if noise is not None and used[0].gain:
            # Hot pixels have the shot noise of their own dark current as well.
            excess = np.fmax(image.data - np.nanmedian(sample(image.data)), 0)
            variance = np.float32(noise**2) + excess / used[0].gain
        self.add(name, used, image, variance, median_variance(variance, len(used)))

    def add_master_flat(self, members: list[Frame]) -> None:
        """Combine flats, each without its bias and dark and scaled to a level of 1."""
        levels = []

        def read(frame: Frame) -> CCDData:
            image = frame.read()
            if image.mask is not None and image.mask.mean() > 0.1:
                raise UnusableError("more than a tenth of it is saturated")
            image, _, _ = self.subtract(frame, image)
            level = float(np.nanmedian(sample(image.data)))
            if not level > 0:
                raise UnusableError("it is no brighter than its dark")
            levels.append(level)
            image.data /= level
            for keyword in ("EXPTIME", "EXPOSURE"):  # scaled away
                image.meta.remove(keyword, ignore_missing=True)
            return image

        image, used = combine(members, read)
        if image is None:
            return
        image.mask = np.ma.getmaskarray(image) | ~(image.data > 0)
        image.data[image.mask] = 1
        variance = None
        if used[0].gain:
            electrons = used[0].gain / np.mean(np.reciprocal(levels))
            variance = median_variance(image.data / np.float32(electrons), len(used))
        mean = np.float32(image.data[~image.mask].mean(dtype=float))
        image.data /= mean
        if variance is not None:
            variance /= mean**2
        name = f"flat_{used[0].header.get('FILTER') or ''}".rstrip("_")
        self.add(name, used, image, None, variance)

    def add(
        self,
        name: str,
        used: list[Frame],
        image: CCDData,
        frame_variance: np.ndarray | None,
        variance: np.ndarray | None,
    ) -> None:
        """Keep a master, and save it."""
        masters = self.masters[used[0].kind]
        name = wish = "master_" + re.sub(r"[^\w.-]", "_", name)
        number = 1
        while name.lower() in [master.name.lower() for master in masters]:
            number += 1
            name = f"{wish}_{number}"
        masters.append(Master(name, used[0], image, frame_variance, variance))
        image.meta["IMAGETYP"] = f"Master {used[0].kind.title()}"
        path = self.folder / f"{name}.fits"
        save(image, path)
        print(f"{', '.join(frame.name for frame in used)} -> {path}")

    def matching(self, kind: str, frame: Frame) -> list[Master]:
        """Return the masters of one kind that were taken with a frame's settings."""
        return [each for each in self.masters[kind] if each.frame.matches(frame)]

    def choose_dark(self, frame: Frame, can_scale: bool) -> Master | None:
        """Return the dark of the frame's exposure time, or the best one to scale."""
        darks = self.matching("dark", frame)
        darks = [dark for dark in darks if dark.frame.is_as_cold_as(frame)] or darks
        for dark in darks:
            if dark.frame.is_as_long_as(frame):
                return dark
        darks = [dark for dark in darks if dark.frame.number("EXPTIME") > 0]
        if not darks or not can_scale or frame.number("EXPTIME") is None:
            return None
        # The longest has the least noise for each second.
        return max(darks, key=lambda dark: dark.frame.number("EXPTIME"))

    def variance_after_auto_dark(self, frame: Frame) -> np.ndarray | None:
        """Return the variance of two unlit exposures: a frame's own, and its dark's."""
        dark = self.choose_dark(frame, can_scale=False)
        for master in filter(None, [dark, *self.matching("bias", frame)]):
            if master.frame_variance is not None:
                return 2 * master.frame_variance
        noise = read_noise(frame)
        return None if noise is None else np.float32(2 * noise**2)

    def subtract(
        self, frame: Frame, image: CCDData
    ) -> tuple[CCDData, np.ndarray | None, list[Master]]:
        """Take the bias and the dark current out of an image.

        Returns the result, the variance that it would have without any light (if
        that is known), and the masters that were used.
        """
        bias = next(iter(self.matching("bias", frame)), None)
        if frame.has_had("dark"):
            return image, self.variance_after_auto_dark(frame), []
        dark = self.choose_dark(frame, can_scale=bias is not None)
        if dark and not dark.frame.is_as_cold_as(frame):
            note(frame.name, f"{dark.name} was taken at another temperature")
        if frame.is_raw and dark and dark.frame.is_as_long_as(frame):
            # Such a dark holds the bias too.
            image = subtract_dark(image, dark.image, 1)
            return image, total(dark.frame_variance, dark.variance), [dark]
        if bias is None:
            if not frame.is_raw:
                return image, None, []
            raise UnusableError(
                "there is no bias frame of its size, binning and settings, and no such "
                "dark of its exposure time; a dark can be scaled only with a bias"
            )
        if frame.is_raw:
            image = ccdproc.subtract_bias(image, bias.image)
        if dark is None:
            return image, total(bias.frame_variance, bias.variance), [bias]
        scale = frame.number("EXPTIME") / dark.frame.number("EXPTIME")
        current = ccdproc.subtract_bias(dark.image, bias.image)
        variance = None
        if frame.gain and bias.variance is not None and dark.variance is not None:
            variance = total(
                bias.frame_variance,
                np.fmax(scale * current.data, 0) / frame.gain,
                (1 - scale) ** 2 * bias.variance,
                scale**2 * dark.variance,
            )
        return subtract_dark(image, current, scale), variance, [bias, dark]

    def reduce(self, frame: Frame) -> tuple[CCDData, list[str]]:
        """Return a calibrated light frame, and words for what was done to it."""
        image = frame.read()
        if frame.is_raw and not self.masters["bias"] and not self.masters["dark"]:
            return image, ["NOT calibrated: the night has no bias or dark frames"]
        image, variance, used = self.subtract(frame, image)
        done = [master.name for master in used]
        if not frame.is_raw:
            done.insert(0, "dark" if frame.has_had("dark") else "bias")
            done[0] += " subtracted earlier"
        if variance is not None and frame.gain:
            variance = variance + np.fmax(image.data, 0) / frame.gain  # shot noise
        else:
            variance = None
        flats = self.matching("flat", frame)
        flat = next((each for each in flats if each.frame.has_filter_of(frame)), None)
        if flat is None:
            done.append("NO flat matches its filter, size and binning")
        else:
            image = ccdproc.flat_correct(image, flat.image, norm_value=1)
            done.append(flat.name)
            if variance is not None and flat.variance is not None:
                variance = (
                    variance + image.data**2 * flat.variance
                ) / flat.image.data**2
            else:
                variance = None
        if variance is None:
            image.uncertainty = None
            done.append("no uncertainty, as the gain or the read noise is not known")
        else:
            image.uncertainty = StdDevUncertainty(np.sqrt(variance, dtype=np.float32))
        image.data = image.data.astype(np.float32, copy=False)
        image.meta["PEDESTAL"] = 0  # it went with the bias
        for keyword in ("DATAMAX", "CBLACK", "CWHITE"):  # levels of the raw pixels
            image.meta.remove(keyword, ignore_missing=True)
        return image, done


def combine(
    members: list[Frame], read: Callable[[Frame], CCDData]
) -> tuple[CCDData | None, list[Frame]]:
    """Return the median of the frames that can be read, and those frames."""
    used = []

    def images() -> Iterator[CCDData]:  # one at a time, so that memory is bounded
        for frame in members:
            try:
                yield read(frame)
            except UnusableError as reason:
                not_used(frame.name, reason)
            else:
                used.append(frame)

    readable = images()
    first = next(readable, None)
    if first is None:
        return None, []
    return sbigio.combine(
        chain([first], readable), method="median", dtype="float32"
    ), used


def subtract_dark(image: CCDData, dark: CCDData, scale: float) -> CCDData:
    """Subtract a dark after multiplying it by a scale."""
    return ccdproc.subtract_dark(
        image, dark, data_exposure=scale * u.s, dark_exposure=1 * u.s, scale=scale != 1
    )


def read_noise(frame: Frame) -> float | None:
    """Return the read noise in adu, if the header gives it in electrons."""
    electrons = frame.number("RDNOISE") or frame.number("READNOIS")
    return electrons / frame.gain if electrons and frame.gain else None


def sample(pixels: np.ndarray) -> np.ndarray:
    """Return enough pixels, from all over an image, for a level or a noise."""
    step = pixels.size // 100_000 | 1  # odd, so that it meets every colour of a mosaic
    return pixels.ravel()[::step]


def total(*variances: np.ndarray | None) -> np.ndarray | None:
    """Add variances; the sum is unknown if one of them is."""
    return None if any(each is None for each in variances) else sum(variances)


def save(image: CCDData, path: Path) -> None:
    """Write FITS, with the mask and the uncertainty."""
    path.parent.mkdir(parents=True, exist_ok=True)
    sbigio.write(image, path, overwrite=True)


def reduce_night(frames: list[Frame], output: Path) -> list[Path]:
    """Make the masters, and calibrate each light frame with those that match it."""
    calibration = Calibration(frames, output / "masters")
    written = []
    for frame in (frame for frame in frames if frame.kind == "light"):
        try:
            image, done = calibration.reduce(frame)
        except UnusableError as reason:
            not_used(frame.name, reason)
            continue
        written.append(output / f"{frame.name}.fits")
        save(image, written[-1])
        print(f"{frame.name} -> {written[-1]} ({'; '.join(done)})")
    return written


def make_night(folder: Path) -> Path:
    """Write bias, dark, flat and light frames of an imaginary camera."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    sky = CCDData.read(sbigio.data.SBIG_IMAGE, apply_pedestal=True).data / 30
    y, x = np.indices(sky.shape)
    response = 1 - ((x - 80) ** 2 + (y - 60) ** 2) / 40_000
    dark_current = rng.exponential(0.5, sky.shape)
    kinds = [("bias", 0, 0), ("dark", 30, 0), ("flat", 2, 10_000), ("light", 30, sky)]
    for kind, seconds, light in kinds:
        for number in range(1, 4 if kind == "light" else 6):
            signal = rng.poisson(seconds * (dark_current + light * response))
            pixels = np.rint(signal + rng.normal(1000, 5, sky.shape)).clip(0, 65535)
            meta = {"EXPTIME": float(seconds), "FILTER": "V", "EGAIN": 1.0}
            meta["DATE-OBS"] = f"2004-03-08T21:{29 + number}:00"
            frame = CCDData(pixels, unit="adu", meta=meta)
            frame.write(folder / f"{kind}{number}.ST7", overwrite=True)
    return folder


def main() -> None:
    """Reduce the folder that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="your own frames")
    add("-o", "--output", type=Path, default="reduced", help="a folder for the results")
    for kind in ("bias", "dark", "flat"):
        text = f"names of the {kind} frames that do not say so (default: %(default)s)"
        add(f"--{kind}", default=f"*{kind}*", metavar="PATTERN", help=text)
    add("--gain", type=float, help="electrons per adu, in place of the files' EGAIN")
    add("--recursive", action="store_true", help="take the frames in subfolders too")
    options = parser.parse_args()
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is no folder")
    if options.folder and options.folder.resolve() == options.output.resolve():
        parser.error("the results would be mixed with the frames; choose another -o")
    folder = options.folder or make_night(options.output / "synthetic")
    if not reduce_night(find_frames(folder, options), options.output):
        parser.exit(1, f"{folder} has no light frames that can be reduced\n")


if __name__ == "__main__":
    main()
