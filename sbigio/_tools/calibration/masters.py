"""The pixels of masters: medians of raw frames, or a ready file.

Pixels are in adu and variances in adu squared. A number that is not known is NaN,
and so is everything that is computed from it.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import harmonic_mean
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.stats import sigma_clipped_stats

from sbigio import sbfitsext
from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.machine import cores, in_threads, usable_memory
from sbigio._base.text import to_number
from sbigio._header.cards import Card, put_card
from sbigio._header.dates import parse_iso
from sbigio._image.counts import is_scaled_to_one
from sbigio._stack.engine import combine_stack
from sbigio._stack.header import Headers
from sbigio._stack.recipe import Combined, Recipe, Strip
from sbigio._tools.calibration.frames import (
    ELECTRONS,
    NOISE,
    PIXELS_SUM,
    Frame,
    Pixels,
    checksum,
    level_of,
    read_image,
    read_pixels,
    reason,
    sample,
    without_file,
)
from sbigio._tools.calibration.rules import Choice, Master
from sbigio._tools.combine.store import Store, compact
from sbigio._wcs.keywords import remove_coordinates

#: Frames beyond so many bytes wait in a temporary file; and the bytes to combine in.
_FOR_FRAMES, _FOR_WORK = 2e9, 2e8
#: What 1 stands for in the floats of Siril and PixInsight.
_FULL_RANGE = 65535
#: The cards that tell how raw pixels were stored, or what levels they had.
_OF_RAW_PIXELS = (
    *("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM"),
    *("DATAMIN", "DATAMAX", "SATURATE", "CBLACK", "CWHITE"),
)


class MasterImage(NamedTuple):
    """A master's float32 pixels, and a header that has all else that is known of it."""

    values: np.ndarray
    mask: np.ndarray
    header: fits.Header

    def number(self, keyword: str) -> float:
        """Return the value of a card."""
        number = to_number(self.header.get(keyword))
        return math.nan if number is None else number

    @property
    def share(self) -> float:
        """Its variance over that of one of its frames; 0 if their count is unknown."""
        count = self.number("NCOMBINE")
        # That of a median is larger than that of a mean.
        return (math.pi / 2 if count > 2 else 1) / count if count >= 1 else 0


#: Returns the image of a master that has been made.
Supply = Callable[[Master], MasterImage]


class Subtraction(NamedTuple):
    """The bias and the dark current of a frame, as its masters tell them."""

    frame: Frame
    choice: Choice
    bias: MasterImage | None
    dark: MasterImage | None

    @classmethod
    def of(cls, frame: Frame, choice: Choice, supply: Supply) -> "Subtraction":
        """Fetch the masters that were chosen."""
        bias, dark = (supply(master) if master else None for master in choice[:2])
        return cls(frame, choice, bias, dark)

    def current(self, part: Callable[[np.ndarray], np.ndarray]) -> Any:
        """Return the scaled dark in a part of the image, less the bias if any."""
        if not (self.dark and self.choice.dark):
            return np.float32(0)
        dark, scale = part(self.dark.values), self.choice.dark_scale(self.frame)
        if self.bias and self.choice.dark.first.is_raw:
            dark = dark - part(self.bias.values)
        return dark if scale == 1 else dark * np.float32(scale)

    def offset(self, part: Callable[[np.ndarray], np.ndarray]) -> Any:
        """Return all that is to be taken from the stored values in that part."""
        offset = self.current(part)
        if self.bias and self.frame.is_raw:
            offset = offset + part(self.bias.values)
        return offset - np.float32(self.frame.shift) if self.frame.shift else offset

    @property
    def key(self) -> tuple[object, ...]:
        """What is equal if two offsets are."""
        names = (master and master.name for master in self.choice[:2])
        frame = self.frame
        return (*names, self.choice.dark_scale(frame), frame.is_raw, frame.shift)

    @property
    def masks(self) -> list[np.ndarray]:
        """The bad pixels of the masters."""
        return [master.mask for master in (self.bias, self.dark) if master]


class Made(NamedTuple):
    """A master, and what was noticed while it was made."""

    #: None if no frame could be used.
    image: MasterImage | None
    notes: list[tuple[Frame, str]]
    #: For each frame that was used, its `unmasked_peak`.
    peaks: dict[Frame, float]


class _Reading(NamedTuple):
    """A frame that goes into a master."""

    frame: Frame
    header: fits.Header
    saturation: float
    #: Its typical value; for a flat, in each colour and without the offset.
    levels: list[float]
    subtraction: Subtraction
    peak: float


def make_master(master: Master, supply: Supply) -> Made:
    """Make a master from those of its frames that can be used."""
    notes: list[tuple[Frame, str]] = []
    used: list[_Reading] = []
    first_two: list[np.ndarray] = []
    with closing(Store(master.first.shape, usable_memory(_FOR_FRAMES))) as store:
        for reading, pixels in _read_all(master, supply, notes):
            used.append(reading)
            if len(first_two) < 2:
                first_two.append(sample(pixels.values).astype(np.float32))
            # A ready master keeps the values of its bad pixels.
            bad = None if master.is_ready else pixels.mask
            store.add(pixels.values, bad, None, borrowed=False)
        if not used:
            return Made(None, notes, {})
        is_plain = master.kind != "flat" and not any(r.frame.shift for r in used)
        recipe = Recipe("median") if is_plain else _Median("median", frames=tuple(used))
        values, mask, *_ = combine_stack(store, recipe, np.float32, _FOR_WORK)
    if master.is_ready and pixels.mask is not None:
        mask |= pixels.mask
    header = _header(master, used)
    if master.kind == "flat":
        _finish_flat(values, mask, header, used)
    else:
        mask |= values >= min(each.saturation + each.frame.shift for each in used)
        noise = _noise(first_two) if len(used) > 1 else master.first.measured_noise
        if noise >= 0:
            put_card(header, Card(NOISE, noise, "[adu] Noise of one frame"))
        notes += _strays(master, used, level_of(sample(values)), noise)
    put_card(header, Card(PIXELS_SUM, checksum(values), "CRC-32 of the pixels"))
    peaks = {each.frame: each.peak for each in used if not master.is_ready}
    return Made(MasterImage(values, mask, header), notes, peaks)


def read_master(path: Path) -> MasterImage:
    """Read back a master that was written."""
    values, header, mask = read_image(path)
    return MasterImage(
        values, np.zeros(values.shape, bool) if mask is None else mask, header
    )


def unmasked_peak(pixels: Pixels, level: float) -> float:
    """Return a frame's greatest value, if it stands out and is not masked."""
    peak = float(np.fmax.reduce(pixels.values, axis=None))
    return peak if 2 * level < peak < pixels.saturation else math.nan


def for_floats(header: fits.Header, frame: Frame) -> fits.Header:
    """Return a frame's header in the standard's form, for its calibrated pixels."""
    header = sbfitsext.normalize(header)
    for keyword in (*_OF_RAW_PIXELS, "NAXIS3", "NAXIS4"):
        header.remove(keyword, ignore_missing=True, remove_all=True)
    header["BITPIX"], header["NAXIS"], header["BUNIT"] = -32, 2, "adu"
    if header.get("DATE") and not parse_iso(header["DATE"]):  # which FITS forbids
        header.add_history(f"The raw file's DATE was {header.pop('DATE')}")
    if frame.overrides.gain:
        header["EGAIN"] = frame.overrides.gain
    if frame.filter:
        put_card(header, Card("FILTER", frame.filter, "Optical filter"))
    return header


def calstat(frame: Frame, choice: Choice) -> str:
    """Return the steps that a frame will have had. A dark takes the bias with it."""
    steps = frame.steps + "B" + "D" * bool(choice.dark) + "F" * bool(choice.flat)
    return "".join(letter for letter in "BDF" if letter in steps)


def _read_all(
    master: Master, supply: Supply, notes: list[tuple[Frame, str]]
) -> Iterator[tuple[_Reading, Pixels]]:
    """Yield the frames that can be used, and add to the notes."""
    subtractions = [
        Subtraction.of(frame, master.choices.get(frame, Choice()), supply)
        for frame in master.frames
    ]

    def read(subtraction: Subtraction) -> tuple[Any, list[str]]:
        with collect_warnings() as said:
            try:
                return _read(subtraction), said
            except Exception as error:
                return None, [f"left out of {master.name}: {reason(error)}"]

    with closing(in_threads(read, subtractions, cores())) as results:
        for frame, (result, said) in zip(master.frames, results, strict=True):
            notes += [(frame, text) for text in without_file(said, frame)]
            if result:
                yield result


def _read(subtraction: Subtraction) -> tuple[_Reading, Pixels]:
    frame = subtraction.frame
    pixels = read_pixels(frame)
    values = compact(pixels.values)
    if frame.kind != "flat" and is_scaled_to_one(values) and not frame.is_ours:
        warn(f"its values are scaled to 1, which is taken for {_FULL_RANGE} adu")
        values = values * np.float32(_FULL_RANGE)
        pixels = pixels._replace(saturation=frame.overrides.saturation or _FULL_RANGE)
    if frame.kind == "flat":
        levels = _flat_levels(values, pixels.saturation, subtraction)
        level = min(levels)
    else:
        level = level_of(sample(values))
        levels = [level + frame.shift]
    mask = pixels.mask if pixels.mask is not None and pixels.mask.any() else None
    pixels = pixels._replace(values=values, mask=mask)
    peak = unmasked_peak(pixels, level)
    reading = _Reading(
        frame, pixels.header, pixels.saturation, levels, subtraction, peak
    )
    return reading, pixels


def _flat_levels(
    values: np.ndarray, saturation: float, subtraction: Subtraction
) -> list[float]:
    if np.mean(sample(values) >= saturation) > 0.1:
        raise FormatError("more than a tenth of it is saturated")
    parts = [partial(_sample_of, color) for color in subtraction.frame.colors]
    levels = [level_of(part(values) - subtraction.offset(part)) for part in parts]
    if not all(level > 0 for level in levels):
        raise FormatError("it is no brighter than its dark")
    return levels


def _sample_of(color: tuple[slice, slice], values: np.ndarray) -> np.ndarray:
    return sample(values[color])


@dataclass(frozen=True)
class _Median(Recipe):
    """The median of frames less their offsets; flats are also scaled to 1.

    That is done to each tile as it is combined, so that frames wait in 16 bits.
    """

    frames: tuple[_Reading, ...] = ()

    def apply(self, strip: Strip, pixels: slice) -> Combined:
        """Combine these ``pixels`` of every frame."""
        values = strip.values.astype(np.float32)
        offsets: dict[object, Any] = {}
        for row, each in zip(values, self.frames, strict=True):
            if (key := each.subtraction.key) not in offsets:
                offsets[key] = each.subtraction.offset(lambda a: a.reshape(-1)[pixels])
            row -= offsets[key]
        first = self.frames[0].frame
        if first.kind != "flat":
            return super().apply(Strip(values, strip.mask), pixels)
        # A frame that names no colour pattern has one level for all four places.
        levels = np.array([np.resize(r.levels, 4) for r in self.frames], np.float32)
        if any(len(each.levels) > 1 for each in self.frames):
            rows, columns = divmod(np.arange(pixels.start, pixels.stop), first.shape[1])
            values /= levels[:, rows % 2 * 2 + columns % 2]
        else:
            values /= levels[:, :1]
        saturation = np.array([[r.saturation] for r in self.frames], np.float32)
        mask = strip.mask
        if strip.values.max() >= saturation.min():
            mask = (strip.values >= saturation) | (False if mask is None else mask)
        return super().apply(Strip(values, mask), pixels)


def _header(master: Master, used: list[_Reading]) -> fits.Header:
    first = used[0].frame
    with collect_warnings():  # the rules have allowed whatever differs
        if master.is_ready:
            header = for_floats(used[0].header, first)
            header["NCOMBINE"] = int(first.count) if first.count >= 1 else None
            return header
        headers = Headers(used[0].header)
        for each in used:
            headers.add(str(each.frame.path), each.header, 1)
        header = for_floats(headers.finish(Recipe("median")), first)
    remove_coordinates(header)
    header["IMAGETYP"] = f"Master {master.kind.title()}"
    if master.kind == "flat":
        steps = [set(calstat(r.frame, r.subtraction.choice)) for r in used]
        header["CALSTAT"] = "".join(sorted(set.intersection(*steps))) + "M"
        header["PEDESTAL"] = 0
        for keyword in ("EXPTIME", "EXPOSURE", "EXP", "EGAIN"):  # scaled away
            header.remove(keyword, ignore_missing=True)
    else:
        header["CALSTAT"] = "M"
        header.remove("FILTER", ignore_missing=True)  # no light passed it
        if not math.isnan(master.exposure):
            header["EXPTIME"] = master.exposure
        pedestals = [r.frame.pedestal - r.frame.shift for r in used]
        header["PEDESTAL"] = next(
            (round(p) for p in pedestals if not math.isnan(p)), None
        )
    return header


def _finish_flat(
    values: np.ndarray, mask: np.ndarray, header: fits.Header, used: list[_Reading]
) -> None:
    """Give each colour a mean of 1, so that the lamp's is lost; bad pixels become 1."""
    first = max((each.frame for each in used), key=lambda frame: frame.is_mosaic)
    mask |= ~(values > 0)
    subtractions = {each.subtraction.key[:2]: each.subtraction for each in used}
    for bad in (bad for each in subtractions.values() for bad in each.masks):
        mask |= bad
    electrons = []
    for number, color in enumerate(first.colors):
        pixels, is_bad = values[color], mask[color]
        mean = 1.0 if is_bad.all() else float(pixels.mean(dtype=float, where=~is_bad))
        pixels /= np.float32(mean)
        pixels[is_bad] = 1
        levels = [each.levels[number % len(each.levels)] for each in used]
        electrons.append(mean * first.gain * harmonic_mean(levels))
    if not (first.is_scaled or math.isnan(first.gain)):
        text = " ".join(f"{each:.4g}" for each in electrons)
        put_card(header, Card(ELECTRONS, text, "Electrons in a pixel of one frame"))


def _noise(two: list[np.ndarray]) -> float:
    difference = two[0] - two[1]
    difference = difference[np.isfinite(difference)]
    deviation = sigma_clipped_stats(difference, sigma=5)[2]
    return float(f"{deviation / math.sqrt(2):.6g}")


def _strays(
    master: Master, used: list[_Reading], level: float, noise: float
) -> list[tuple[Frame, str]]:
    """Point out frames that may not belong, such as a dark with a light leak."""
    limit = max(20, 5 * noise)
    note = f"its level is over {limit:.0f} adu from {master.name}'s; look at it"
    return [(each.frame, note) for each in used if abs(each.levels[0] - level) > limit]
