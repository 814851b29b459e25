"""Calibrate a night of SBIG and FITS frames with bias, dark and flat frames.

Each light frame gets the calibration frames that match it. Every file is either
used or named with the reason. With no folder given, a synthetic night is made first.
"""

# The parts, in order:
#   1. Frame: one file, and what its header says
#   2. Finding the frames of a night
#   3. Making the masters
#   4. Calibrating a frame
#   5. The command line
# Pixels are in adu and variances in adu squared. A number that is not known is NaN,
# and so is everything that is computed from it.

import argparse
import math
import re
import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

import ccdproc
import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty, block_reduce
from astropy.stats import mad_std, sigma_clipped_stats

import sbigio

#: Kind of frame: its IMAGETYP.
KINDS = {
    "bias": "Bias Frame",
    "dark": "Dark Frame",
    "flat": "Flat Field",
    "light": "Light Frame",
}
#: A flat must agree with a frame in all of these that both record.
GEOMETRY = [
    *("NAXIS1", "NAXIS2", "XBINNING", "YBINNING", "XORGSUBF", "YORGSUBF"),
    *("ROWORDER", "FLIPSTAT"),
]
#: A bias or a dark must also agree in these.
SETTINGS = ["GAIN", "OFFSET", "ISOSPEED"]
#: Darks within this many degrees count as equally cold.
TEMPERATURE_TOLERANCE = 2.0
#: SBIG's programs always add 100, even in old files that do not record it.
SBIG_PEDESTAL = -100
#: Step: its letter in CALSTAT, and the cards that ccdproc and IRAF write for it.
STEP_CARDS = {
    "bias": ("B", "SUBBIAS", "ZEROCOR"),
    "dark": ("D", "SUBDARK", "DARKCOR"),
    "flat": ("F", "FLATCOR", "FLATCOR"),
}
#: Step: its HISTORY in CCDOPS and MaxIm DL, in Siril, and in PixInsight.
STEP_HISTORY = {
    "bias": "Bias Subtraction|with a (master|synthetic) bias|masterBias.enabled: true",
    "dark": "Dark Subtraction|with a master dark|masterDark.enabled: true",
    "flat": "Flat Field|with a master flat|masterFlat.enabled: true",
}
#: The endings of compressed copies.
PACKED = (".fz", ".gz", ".zip")
#: The variance of each pixel, or one for all.
Variance = np.ndarray | float


class UnusableError(Exception):
    """A frame cannot be used; the message says why."""


def note(name: str, message: str) -> None:
    """Say something about a file that its owner should know."""
    print(f"{name}: {message}", file=sys.stderr)


def not_used(name: str, reason: object) -> None:
    """Say why a file is left out."""
    note(name, f"not used: {reason}")


def sample(pixels: np.ndarray) -> np.ndarray:
    """Return enough pixels, from all over an image, for a level or a noise."""
    step = pixels.size // 100_000 | 1  # odd, so that it meets every colour of a mosaic
    return pixels.ravel()[::step]


def level_of(pixels: np.ndarray) -> float:
    """Return the typical value of an image."""
    return float(np.nanmedian(sample(pixels)))


def save(image: CCDData, path: Path) -> None:
    """Write FITS, with the mask and the uncertainty."""
    path.parent.mkdir(parents=True, exist_ok=True)
    sbigio.write(image, path, overwrite=True)


# 1. Frame: one file, and what its header says


class Frame:
    """A file of the night, with its normalized header."""

    def __init__(self, name: str, path: Path, header: fits.Header) -> None:
        self.name, self.path, self.header = name, path, header
        self.format = sbigio.identify(path)
        #: A key of KINDS, once it is known.
        self.kind = ""
        #: Cards to read the file with, in place of its own.
        self.corrections: dict[str, object] = {}
        #: What to add to the pixels, so that their zero is that of the other frames.
        self.shift = 0.0
        self.exposure = self.number("EXPTIME")
        self.temperature = self.number("CCD-TEMP")
        self.filter = self.text("FILTER")
        self.history = [str(line) for line in header.get("HISTORY", [])]
        self.geometry = {key: self.value(key) for key in GEOMETRY}
        self.geometry["flips and rotations"] = [
            line for line in self.history if line.startswith(("Flip ", "Rotate "))
        ]
        self.settings = {key: self.value(key) for key in SETTINGS}
        # Each program has its own names for cameras and their modes.
        for key in ("INSTRUME", "READOUTM"):
            self.settings[f"{key} in {self.text('SWCREATE')}"] = self.value(key)

    def text(self, keyword: str) -> str:
        """Return the value of a card as text, which is empty if there is none."""
        value = self.header.get(keyword)
        return "" if value is None else str(value).strip()

    def number(self, keyword: str) -> float:
        """Return the value of a card as a number, which is NaN if there is none."""
        try:
            return float(self.corrections.get(keyword, self.text(keyword)))
        except ValueError:
            return math.nan

    def value(self, keyword: str) -> object:
        """Return a card's value in a form that can be compared, or None."""
        if math.isnan(number := self.number(keyword)):
            return self.text(keyword).upper() or None
        return number

    def has_had(self, step: str) -> bool:
        """Say whether the camera or a program has done a step already."""
        letter, *cards = STEP_CARDS[step]
        return (
            letter in self.text("CALSTAT")
            or any(card in self.header for card in cards)
            or any(re.search(STEP_HISTORY[step], line) for line in self.history)
        )

    @property
    def is_raw(self) -> bool:
        """Whether the bias level is still in the pixels."""
        return not self.has_had("bias") and not self.has_had("dark")

    @property
    def is_stack(self) -> bool:
        """Whether it was made from several exposures."""
        return any(self.number(key) > 1 for key in ("SNAPSHOT", "NCOMBINE", "STACKCNT"))

    @property
    def gain(self) -> float:
        """Electrons for each adu."""
        return self.number("EGAIN") or math.nan

    @property
    def read_noise(self) -> float:
        """The read noise in adu, if the header gives it in electrons."""
        keyword = "RDNOISE" if "RDNOISE" in self.header else "READNOIS"
        return (self.number(keyword) or math.nan) / self.gain

    @property
    def colours(self) -> list[tuple[slice, slice]]:
        """The four places of a colour mosaic, or else the whole image."""
        if len(self.text("BAYERPAT")) == 4:
            return [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
        return [np.s_[:, :]]

    def has_geometry_of(self, other: "Frame") -> bool:
        """Say whether two frames show the same pixels of the sensor, the same way."""
        return agree(self.geometry, other.geometry)

    def has_setup_of(self, other: "Frame") -> bool:
        """Say whether two frames have the same geometry and camera settings."""
        return self.has_geometry_of(other) and agree(self.settings, other.settings)

    def has_filter_of(self, other: "Frame") -> bool:
        """Say whether two frames name the same filter; r is not R."""
        return self.filter == other.filter

    def is_as_long_as(self, other: "Frame") -> bool:
        """Say whether two exposure times are known, and agree within 1%."""
        return math.isclose(self.exposure, other.exposure, rel_tol=0.01)

    def degrees_from(self, other: "Frame") -> float:
        """Return the difference of two sensor temperatures; 0 if it is not known."""
        return np.nan_to_num(abs(self.temperature - other.temperature))

    def is_as_cold_as(self, other: "Frame") -> bool:
        """Say whether two sensor temperatures agree, as far as they are known."""
        return self.degrees_from(other) <= TEMPERATURE_TOLERANCE

    def read(self) -> CCDData:
        """Read the pixels. Saturation is masked now, before any step shifts it."""
        try:
            image = CCDData.read(
                self.path,
                format="sbfitsext" if self.format == "fits" else "sbig",
                header=self.corrections,
                mask_saturated=True,
            )
        except (sbigio.FormatError, OSError) as error:
            raise UnusableError(error) from None
        if self.header["BITPIX"] < 0 and 0 < np.nanmax(image.data) <= 1:
            raise UnusableError("its values have been scaled to 1, so they are not adu")
        image.data += self.shift
        image.uncertainty = None  # it is worked out anew
        return image


def agree(first: dict[str, object], second: dict[str, object]) -> bool:
    """Say whether two sets of values are the same, where both are known."""
    pairs = ((value, second.get(key)) for key, value in first.items())
    return all(a == b for a, b in pairs if a is not None and b is not None)


# 2. Finding the frames of a night


def find_frames(folder: Path, options: argparse.Namespace) -> list[Frame]:
    """Return the frames that can be used, and name every other file."""
    night = sbigio.ImageFileCollection(
        folder, normalize=True, recursive=options.recursive
    )
    headers = {name: header for header, name in night.headers(return_fname=True)}
    frames = []
    for path in list_files(folder, options):
        name = path.relative_to(folder).as_posix()
        try:
            if name not in headers:
                raise UnusableError("it is no image, is unreadable, or is a copy")
            if name.removesuffix(path.suffix) in headers and path.suffix in PACKED:
                raise UnusableError(f"it is a compressed copy of {path.stem}")
            frame = Frame(name, path, headers[name])
            check_is_camera_frame(frame)
            correct_header(frame, options)
            settle_kind(frame, options)
            check_can_be_used(frame)
        except UnusableError as reason:
            not_used(name, reason)
        else:
            frames.append(frame)
    for frame in frames:
        if not frame.is_raw:
            remove_pedestal(frame)
    for members in group([f for f in frames if f.is_raw], Frame.has_geometry_of):
        equalize_pedestals(members)
    return frames


def list_files(folder: Path, options: argparse.Namespace) -> list[Path]:
    """Return all the files of a night, but for the results of an earlier run."""
    paths = folder.glob("**/*" if options.recursive else "*")
    files = sorted(path for path in paths if path.is_file())
    output = options.output.resolve()
    if options.recursive and folder.resolve() in output.parents:
        not_used(str(options.output), "it is the folder for the results")
        return [path for path in files if output not in path.resolve().parents]
    return files


def check_is_camera_frame(frame: Frame) -> None:
    """Raise UnusableError for a video, a colour image, a map and the like."""
    if frame.format not in ("sbig", "fits"):
        raise UnusableError("it is neither SBIG Type 3 nor a camera's FITS")
    if frame.header["NAXIS"] != 2 or frame.header["BUNIT"] != "adu":
        raise UnusableError("it is not one plane of a camera's counts")


def correct_header(frame: Frame, options: argparse.Namespace) -> None:
    """Settle a frame's gain and saturation level."""
    if options.gain:
        frame.corrections["EGAIN"] = options.gain
    if options.saturation:
        frame.corrections["DATAMAX"] = options.saturation
    # With DATAMIN beside it, DATAMAX is only the image's brightest pixel.
    is_level = options.saturation or "DATAMIN" not in frame.header
    if not frame.is_raw and is_level and frame.number("DATAMAX") > 0:
        # The subtraction has lowered the saturated pixels, by an unknown amount.
        frame.corrections["DATAMAX"] = round(0.9 * frame.number("DATAMAX"))


def settle_kind(frame: Frame, options: argparse.Namespace) -> None:
    """Give a frame its kind, by its header or else by its name."""
    if stated := frame.text("IMAGETYP").lower():
        # "dark" comes first, because a flat's dark is a dark.
        kinds = (kind for kind in ("dark", "bias", "flat", "light") if kind in stated)
        frame.kind = next(kinds, "")
    else:  # Type 3 files do not record it
        frame.kind = kind_by_name(frame, options)
        frame.corrections["IMAGETYP"] = KINDS[frame.kind]
    if frame.kind == "dark" and frame.exposure == 0:
        frame.kind = "bias"


def kind_by_name(frame: Frame, options: argparse.Namespace) -> str:
    """Tell a frame's kind from its own name, or else from those of its subfolders."""
    path = frame.name.lower()
    for name in reversed(path.split("/")):
        for kind in ("bias", "dark", "flat"):
            if pattern := getattr(options, kind):
                if fnmatchcase(path if "/" in pattern else name, pattern.lower()):
                    return kind
            elif kind in name:
                # dark_030s.ST7 is plain enough, but dark_nebula.ST7 has another word.
                has_other_word = re.search(
                    "[a-z]{2}", Path(name).stem.replace(kind, " ")
                )
                if not has_other_word or not shows_stars(frame, kind):
                    return kind
                advice = f"if it is a {kind}, name it with --{kind}"
                note(frame.name, f"it shows stars, so it is a light frame; {advice}")
                return "light"
    return "light"


def shows_stars(frame: Frame, kind: str) -> bool:
    """Say whether a supposed calibration frame, such as dark_nebula.ST7, has stars."""
    pixels = frame.read().data
    if min(pixels.shape) < 32:
        return False
    noise = mad_std(sample(pixels[:, 2:] - pixels[:, :-2]), ignore_nan=True)
    threshold = 5 * max(noise, 1)
    if kind == "flat":  # a twilight flat has stars too, but they are faint beside it
        threshold = max(threshold, level_of(pixels))
    # Unlike a hot pixel or a bad column, a star fills a block and is dark all around.
    blocks = block_reduce(pixels, 3, func=np.min)
    around = [blocks[:-6, 3:-3], blocks[6:, 3:-3], blocks[3:-3, :-6], blocks[3:-3, 6:]]
    is_star = blocks[3:-3, 3:-3] > np.max(around, axis=0) + threshold
    return is_star.sum() >= 5


def check_can_be_used(frame: Frame) -> None:
    """Raise UnusableError if a frame's header tells that it must be left out."""
    stated = frame.text("IMAGETYP")
    if not frame.kind:
        raise UnusableError(f"its type, {stated!r}, is none of {', '.join(KINDS)}")
    if "master" in stated.lower():
        raise UnusableError("it is a master that was made earlier")
    if frame.has_had("flat"):
        raise UnusableError("it has been flat-fielded already")
    if frame.kind in ("bias", "dark") and not frame.is_raw:
        raise UnusableError(f"a {frame.kind} frame must be raw, and this one is not")
    if frame.kind == "dark" and math.isnan(frame.exposure):
        raise UnusableError("its exposure time is not recorded")


def remove_pedestal(frame: Frame) -> None:
    """Have the constant taken away that kept a subtraction's result positive."""
    if "SUBBIAS" in frame.header or "SUBDARK" in frame.header:
        frame.shift = 0  # ccdproc adds none, but keeps the raw frame's card
    elif math.isnan(frame.number("PEDESTAL")):
        frame.shift = SBIG_PEDESTAL if frame.format == "sbig" else 0
        note(frame.name, f"it records no PEDESTAL, so {frame.shift} is assumed")
    else:
        frame.shift = frame.number("PEDESTAL")
    frame.corrections["PEDESTAL"] = 0


def equalize_pedestals(frames: list[Frame]) -> None:
    """Have raw frames brought to one pedestal, which will go with the bias.

    A frame that records none is as the camera gave it, and needs no shift. The same
    holds in MaxIm DL, whose PEDESTAL is only what it has added itself.
    """
    recorded = {}
    for frame in frames:
        pedestal = frame.number("PEDESTAL")
        is_maxims_zero = pedestal == 0 and "MaxIm" in frame.text("SWCREATE")
        if not math.isnan(pedestal) and not is_maxims_zero:
            recorded[frame] = pedestal
    if not recorded:
        return
    values = list(recorded.values())
    usual = SBIG_PEDESTAL if SBIG_PEDESTAL in values else statistics.mode(values)
    for frame in frames:
        frame.shift = recorded.get(frame, usual) - usual
        frame.corrections["PEDESTAL"] = round(usual)
        if frame.shift:
            note(frame.name, f"its PEDESTAL differs, so {frame.shift:g} is added to it")


def group(
    frames: list[Frame], *tests: Callable[[Frame, Frame], bool]
) -> list[list[Frame]]:
    """Sort frames into groups in which every two pass all the tests."""
    groups: list[list[Frame]] = []
    for frame in frames:
        for members in groups:
            if all(test(frame, other) for test in tests for other in members):
                members.append(frame)
                break
        else:
            groups.append([frame])
    return groups


# 3. Making the masters


@dataclass
class Master:
    """The median of a group of calibration frames."""

    name: str
    frames: list[Frame]
    image: CCDData
    #: The variance of one of the frames.
    frame_variance: Variance

    @property
    def first(self) -> Frame:
        """The frame that stands for all in exposure time, temperature and filter."""
        return self.frames[0]

    @property
    def variance(self) -> Variance:
        """The variance of the median, which is larger than that of a mean."""
        count = len(self.frames)
        return self.frame_variance / count * (math.pi / 2 if count > 2 else 1)


#: Kind of frame: its masters.
Masters = dict[str, list[Master]]


def make_masters(frames: list[Frame], folder: Path) -> Masters:
    """Make and save the masters; the flats last, because they need the others."""
    masters: Masters = {"bias": [], "dark": [], "flat": []}
    tests = {
        "bias": [Frame.has_setup_of],
        "dark": [Frame.has_setup_of, Frame.is_as_long_as, Frame.is_as_cold_as],
        "flat": [Frame.has_setup_of, Frame.has_filter_of],
    }
    for kind, made in masters.items():
        for members in group([f for f in frames if f.kind == kind], *tests[kind]):
            if kind == "flat":
                master = make_flat(members, masters)
            else:
                master = make_bias_or_dark(members)
            if master is None:
                continue
            master.name = free_name(master.name, [other.name for other in made])
            master.image.meta["IMAGETYP"] = f"Master {kind.title()}"
            made.append(master)
            path = folder / f"{master.name}.fits"
            save(master.image, path)
            print(f"{', '.join(frame.name for frame in master.frames)} -> {path}")
    return masters


def free_name(wish: str, taken: list[str]) -> str:
    """Return a name for a file that is not taken, also where case is ignored."""
    name = wish = re.sub(r"[^\w.-]", "_", wish)
    number = 1
    while name.lower() in map(str.lower, taken):
        number += 1
        name = f"{wish}_{number}"
    return name


def median(
    members: list[Frame], read: Callable[[Frame], CCDData]
) -> tuple[CCDData | None, list[Frame]]:
    """Return the median of the frames that can be read, and those frames."""
    used = []

    def images() -> Iterator[CCDData]:  # one at a time, so that memory is bounded
        for frame in members:
            try:
                image = read(frame)
            except UnusableError as reason:
                not_used(frame.name, reason)
                continue
            used.append(frame)
            # Without its WCS, which ccdproc would pass on to the light frames.
            yield CCDData(image.data, unit=image.unit, mask=image.mask, meta=image.meta)

    readable = images()
    first = next(readable, None)
    if first is None:
        return None, []
    image = sbigio.combine(chain([first], readable), method="median", dtype="float32")
    image.uncertainty = None  # the scatter of so few frames is a poor measure
    return image, used


def make_bias_or_dark(members: list[Frame]) -> Master | None:
    """Combine bias frames or darks, and measure their noise."""
    first_two, levels = [], []

    def read(frame: Frame) -> CCDData:
        image = frame.read()
        image.meta.remove("FILTER", ignore_missing=True)  # no light passed it
        levels.append(level_of(image.data))
        if len(first_two) < 2:
            first_two.append(image.data)
        return image

    image, used = median(members, read)
    if image is None:
        return None
    first, level = used[0], level_of(image.data)
    noise = first.read_noise
    if len(used) > 1:
        difference = sample(first_two[0] - first_two[1])
        noise = sigma_clipped_stats(difference, sigma=5)[2] / math.sqrt(2)
    for frame, own_level in zip(used, levels, strict=True):
        if abs(own_level - level) > max(5 * noise, 20):
            offset = f"{own_level - level:+.0f} adu"
            note(frame.name, f"its level is {offset} from its master's; look at it")
    # Hot pixels have the shot noise of their own dark current as well.
    variance = np.float32(noise**2) + np.fmax(image.data - level, 0) / first.gain
    name = "master_bias" if first.kind == "bias" else f"master_dark_{first.exposure:g}s"
    return Master(name, used, image, variance)


def make_flat(members: list[Frame], masters: Masters) -> Master | None:
    """Combine flats, each without its bias and dark, and scale the result to 1.

    Each colour of a mosaic is scaled by itself, so that the lamp's colour is lost.
    """
    colours = members[0].colours
    levels = []  # of each frame, in each colour

    def read(frame: Frame) -> CCDData:
        image = frame.read()
        if image.mask.mean() > 0.1:
            raise UnusableError("more than a tenth of it is saturated")
        image = Subtraction(frame, masters).apply(image)
        own_levels = [level_of(image.data[colour]) for colour in colours]
        if not all(level > 0 for level in own_levels):
            raise UnusableError("it is no brighter than its dark")
        for colour, level in zip(colours, own_levels, strict=True):
            image.data[colour] /= level
        levels.append(own_levels)
        for keyword in ("EXPTIME", "EXPOSURE", "EXP", "EGAIN"):  # scaled away
            image.meta.remove(keyword, ignore_missing=True)
        return image

    image, used = median(members, read)
    if image is None:
        return None
    image.mask = np.ma.getmaskarray(image) | ~(image.data > 0)
    variance = np.empty_like(image.data)
    for colour, its_levels in zip(colours, np.transpose(levels), strict=True):
        pixels, is_bad = image.data[colour], image.mask[colour]
        mean = pixels[~is_bad].mean(dtype=float)
        pixels /= mean
        pixels[is_bad] = 1
        electrons = mean * used[0].gain * statistics.harmonic_mean(its_levels)
        variance[colour] = pixels / electrons  # shot noise
    return Master(f"master_flat_{used[0].filter}".rstrip("_"), used, image, variance)


# 4. Calibrating a frame


def fitting(
    masters: list[Master], frame: Frame, test: Callable[[Frame, Frame], bool]
) -> list[Master]:
    """Return the masters whose frames all pass a test together with this frame."""
    found = [m for m in masters if all(test(frame, other) for other in m.frames)]
    # A frame of unknown binning, say, fits masters that do not fit each other.
    their_frames = [other for master in found for other in master.frames]
    if len(found) > 1 and len(group(their_frames, test)) > 1:
        names = " and ".join(master.name for master in found)
        note(frame.name, f"its header does not tell which of {names} fits it")
    return found


def choose_dark(frame: Frame, darks: list[Master], can_scale: bool) -> Master | None:
    """Return the best dark for a frame, if any can be used."""

    def faults(dark: Master) -> tuple[float, ...]:  # the worst comes first
        return (
            not dark.first.is_as_cold_as(frame),
            not dark.first.is_as_long_as(frame),
            -round(dark.first.exposure),  # a long one has less noise for each second
            dark.first.degrees_from(frame),
        )

    darks = fitting(darks, frame, Frame.has_setup_of)
    if not can_scale or math.isnan(frame.exposure):
        darks = [dark for dark in darks if dark.first.is_as_long_as(frame)]
    return min(darks, key=faults, default=None)


def choose_flat(frame: Frame, flats: list[Master]) -> Master | None:
    """Return the flat of a frame's filter, if possible one with its camera settings."""
    exact = [flat for flat in flats if flat.first.has_filter_of(frame)]
    name = frame.filter.lower()
    flats = exact or [flat for flat in flats if flat.first.filter.lower() == name]
    flats = fitting(flats, frame, Frame.has_geometry_of)
    flat = max(flats, key=lambda flat: flat.first.has_setup_of(frame), default=None)
    if flat and not flat.first.has_filter_of(frame):
        note(frame.name, f"its filter {frame.filter} is taken for {flat.first.filter}")
    return flat


class Subtraction:
    """How the bias and the dark current are taken out of one frame."""

    def __init__(self, frame: Frame, masters: Masters) -> None:
        self.frame = frame
        biases = fitting(masters["bias"], frame, Frame.has_setup_of)
        self.bias = biases[0] if biases else None
        can_scale = self.bias is not None and not frame.has_had("dark")
        self.dark = choose_dark(frame, masters["dark"], can_scale)
        # What is subtracted: "nothing", "bias", "dark", or "scaled dark" with a bias.
        if frame.has_had("dark"):
            self.method = "nothing"
        elif frame.is_raw and self.dark and self.dark.first.is_as_long_as(frame):
            self.method = "dark"  # such a dark holds the bias too
        elif self.bias and self.dark:
            self.method = "scaled dark"
        elif self.bias and frame.is_raw:
            self.method = "bias"
        elif not frame.is_raw:
            self.method = "nothing"
        else:
            raise UnusableError(
                "there is no bias frame of its size, binning and settings, and no such "
                "dark of its exposure time; a dark can be scaled only with a bias"
            )

    @property
    def scale(self) -> float:
        """The frame's exposure time over that of its dark."""
        return self.frame.exposure / self.dark.first.exposure

    def apply(self, image: CCDData) -> CCDData:
        """Return the frame's image with nothing but the light in it."""
        if self.method in ("bias", "scaled dark") and self.frame.is_raw:
            image = ccdproc.subtract_bias(image, self.bias.image)
        if self.method == "dark":
            image = self.subtract_dark(image, self.dark.image, 1)
        if self.method == "scaled dark":
            current = ccdproc.subtract_bias(self.dark.image, self.bias.image)
            image = self.subtract_dark(image, current, self.scale)
        image.meta["PEDESTAL"] = 0  # it went with the bias
        for keyword in ("DATAMAX", "SATURATE", "CBLACK", "CWHITE"):  # raw levels
            image.meta.remove(keyword, ignore_missing=True)
        return image

    def subtract_dark(self, image: CCDData, dark: CCDData, scale: float) -> CCDData:
        """Subtract a multiple of a dark, and say if it is a poor one."""
        if not self.dark.first.is_as_cold_as(self.frame):
            note(self.frame.name, f"{self.dark.name} was taken at another temperature")
        if scale > 3:
            note(self.frame.name, f"{self.dark.name} is so short that it adds noise")
        if scale != 1:  # ccdproc would scale it in float64, which is slower
            dark = CCDData(
                dark.data * np.float32(scale), unit=dark.unit, mask=dark.mask
            )
        exposure = self.frame.exposure * u.s
        return ccdproc.subtract_dark(
            image, dark, data_exposure=exposure, dark_exposure=exposure
        )

    def variance(self) -> Variance:
        """Return the variance that the result would have without any light."""
        bias, dark = self.bias, self.dark
        if self.method == "dark":
            return dark.frame_variance + dark.variance
        if self.method == "bias":
            return bias.frame_variance + bias.variance
        if self.method == "scaled dark":
            current = self.scale * np.fmax(dark.image.data - bias.image.data, 0)
            return (
                bias.frame_variance
                + current / self.frame.gain
                + (1 - self.scale) ** 2 * bias.variance
                + self.scale**2 * dark.variance
            )
        # The camera has subtracted one dark, with as much noise as the frame's own.
        if alike := dark or bias:
            return 2 * alike.frame_variance
        return 2 * self.frame.read_noise**2

    def describe(self) -> list[str]:
        """Return words for what is done, and for what is not."""
        if self.frame.has_had("dark"):
            return ["dark subtracted earlier"]
        if self.method == "dark":
            return [self.dark.name]
        bias = self.bias.name if self.frame.is_raw else "bias subtracted earlier"
        if self.method == "scaled dark":
            return [bias, f"{self.dark.name} times {self.scale:.3g}"]
        return [bias, "NO dark can be used for it"]


def calibrate(frame: Frame, masters: Masters) -> tuple[CCDData, list[str]]:
    """Return a calibrated light frame, and words for what was done to it."""
    image = frame.read()
    if frame.is_raw and not masters["bias"] and not masters["dark"]:
        return image, ["NOT calibrated: the night has no bias or dark frames"]
    check_gain(frame, image)
    subtraction = Subtraction(frame, masters)
    image, done = subtraction.apply(image), subtraction.describe()
    shot_variance = np.fmax(image.data, 0) / frame.gain
    variance = subtraction.variance() + shot_variance
    if flat := choose_flat(frame, masters["flat"]):
        image = ccdproc.flat_correct(image, flat.image, norm_value=np.float32(1))
        variance = (variance + image.data**2 * flat.variance) / flat.image.data**2
        done.append(flat.name)
    else:
        done.append("NO flat matches its filter, size and binning")
    if frame.is_stack:
        note(frame.name, "it is a stack, but is calibrated as if it were one exposure")
        done.append("no uncertainty, as it is a stack")
    elif np.isnan(variance).all():
        done.append("no uncertainty, as the gain or the read noise is not known")
    else:
        image.uncertainty = StdDevUncertainty(np.sqrt(variance, dtype=np.float32))
    image.data = image.data.astype(np.float32, copy=False)
    return image, done


def check_gain(frame: Frame, image: CCDData) -> None:
    """Say if the gain may be for other counts than those in the file."""
    is_settled = "EGAIN" in frame.corrections or "EGAINSAV" in frame.header
    if is_settled or math.isnan(frame.gain):
        return
    values = np.unique(sample(image.data))
    # Cameras of 12 or 14 bits store 16 or 4 times what they count.
    for step in (16, 4):
        if len(values) > 20 and not (np.diff(values) % step).any():
            doubt = f"its values go in steps of {step}, so the uncertainty may be low"
            advice = f"if EGAIN is for one step, pass --gain {frame.gain / step:.4g}"
            note(frame.name, f"{doubt}; {advice}")
            return


def reduce_night(frames: list[Frame], output: Path) -> list[Path]:
    """Make the masters, and calibrate each light frame with those that match it."""
    masters = make_masters(frames, output / "masters")
    written = []
    for frame in (frame for frame in frames if frame.kind == "light"):
        try:
            image, done = calibrate(frame, masters)
        except UnusableError as reason:
            not_used(frame.name, reason)
            continue
        written.append(output / f"{frame.name}.fits")
        save(image, written[-1])
        print(f"{frame.name} -> {written[-1]} ({'; '.join(done)})")
    return written


# 5. The command line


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
        text = f"names of the {kind} frames that do not say so (default: *{kind}*)"
        add(f"--{kind}", metavar="PATTERN", help=text)
    add("--gain", type=float, help="electrons per adu, in place of the files' EGAIN")
    add("--saturation", type=int, help="in adu, in place of the files' DATAMAX")
    add("--recursive", action="store_true", help="take the frames in subfolders too")
    options = parser.parse_args()
    for name in ("gain", "saturation"):
        if (value := getattr(options, name)) is not None and not value > 0:
            parser.error(f"--{name} must be above zero")
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is no folder")
    if options.folder and options.folder.resolve() == options.output.resolve():
        parser.error("the results would be mixed with the frames; choose another -o")
    folder = options.folder or make_night(options.output / "synthetic")
    if not reduce_night(find_frames(folder, options), options.output):
        parser.exit(1, f"{folder} has no light frames that can be reduced\n")


if __name__ == "__main__":
    main()
