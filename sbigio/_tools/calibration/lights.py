"""The arithmetic of a light: its pixels, its mask, its uncertainty and its header."""

import math
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from sbigio._base.errors import warn
from sbigio._header.cards import Card, put_card
from sbigio._image.reading import make_ccddata
from sbigio._tools.calibration.frames import (
    ELECTRONS,
    NOISE,
    Frame,
    level_of,
    option,
    read_pixels,
    sample,
)
from sbigio._tools.calibration.masters import (
    MasterImage,
    Subtraction,
    Supply,
    calstat,
    for_floats,
    unmasked_peak,
)
from sbigio._tools.calibration.rules import Choice
from sbigio._wcs.keywords import take_wcs

#: A sky of zero makes half of the pixels negative, so a warning takes more.
_TOO_NEGATIVE = 2 / 3


class Correction:
    """What is the same for all lights with the same masters and exposure."""

    def __init__(
        self,
        frame: Frame,
        choice: Choice,
        supply: Supply,
        pixels_only: bool,
        names: list[str],
    ) -> None:
        """Prepare for a light; ``names`` are those of the masters that are applied."""
        self.pixels_only, self.cards = pixels_only, _cards(frame, choice, names)
        subtraction = Subtraction.of(frame, choice, supply)
        flat = supply(choice.flat) if choice.flat else None
        self.offset = np.broadcast_to(subtraction.offset(np.asarray), frame.shape)
        self.flat = flat.values if flat else None
        self.mask = np.zeros(frame.shape, bool)
        #: The variance that the result would have without any light, before the flat.
        self.variance: np.ndarray | None = None
        #: That of the flat, over its square.
        self.flat_variance: np.ndarray | None = None
        if pixels_only:
            return
        for mask in subtraction.masks + ([flat.mask] if flat else []):
            self.mask |= mask
        variance = _dark_variance(subtraction, supply)
        if not (frame.count > 1 or math.isnan(frame.gain) or np.isnan(variance).all()):
            self.variance = np.broadcast_to(np.float32(variance), frame.shape)
            self.flat_variance = _flat_variance(flat) if flat else None


def _cards(frame: Frame, choice: Choice, names: list[str]) -> list[Card]:
    """Return the cards that say what is done."""
    cards = [
        Card("IMAGETYP", "Light Frame", "Type of frame"),
        Card("PEDESTAL", 0, "Add to pixels for a zero base"),
        Card("CALSTAT", calstat(frame, choice), "Corrected for Bias, Dark, Flat"),
    ]
    for master, name in zip(choice.applied, names, strict=True):
        cards.append(Card(f"{master.kind.upper()}FILE", name, f"Master {master.kind}"))
    if choice.dark:
        scale = float(choice.dark_scale(frame))
        cards.append(Card("DARKSCAL", scale, "Factor for the dark current"))
    return cards


def _dark_variance(subtraction: Subtraction, supply: Supply) -> Any:
    frame, choice, bias, dark = subtraction
    sources = (image for image in map(supply, choice.noise) if NOISE in image.header)
    source = next(sources, None)
    noise = source.number(NOISE) if source else frame.read_noise

    def of_one_frame(master: MasterImage, is_raw: bool = True) -> np.ndarray:
        """Add to the noise at some level the shot noise of what lies above it."""
        model = master if NOISE in master.header else source
        level = level_of(sample((model or master).values)) if is_raw else 0
        above = np.fmax(master.values - np.float32(level), 0)
        return (model.number(NOISE) if model else noise) ** 2 + above / frame.gain

    if "D" in frame.steps:  # one dark, with as much noise as the frame's own
        return 2 * (of_one_frame(source) if source else noise**2)
    own = of_one_frame(bias) if bias else noise**2
    of_masters = choice.bias_scale(frame) ** 2 * bias.share * own if bias else 0
    if dark and choice.dark:
        scale, is_raw = choice.dark_scale(frame), choice.dark.first.is_raw
        of_dark = of_one_frame(dark, is_raw)
        of_masters = of_masters + scale**2 * dark.share * of_dark
        if is_raw and not bias:
            own = of_dark
        else:
            own = own + np.fmax(subtraction.current(np.asarray), 0) / frame.gain
    return own + of_masters


def _flat_variance(flat: MasterImage) -> np.ndarray | None:
    """Return a flat's relative shot noise, squared, if we know how it was made."""
    electrons = np.array(str(flat.header.get(ELECTRONS, "")).split(), np.float32)
    if len(electrons) not in (1, 4):
        return None
    variance = flat.share / flat.values
    for number, count in enumerate(np.resize(electrons, 4)):
        variance[number // 2 :: 2, number % 2 :: 2] /= count
    return variance


class Light:
    """A light that has been read. Its results are worked out for any rows."""

    def __init__(self, frame: Frame, correction: Correction) -> None:
        self._frame, self._correction = frame, correction
        self._raw = raw = read_pixels(frame)
        self.has_uncertainty = self._correction.variance is not None
        self.header = for_floats(raw.header, frame)
        for card in correction.cards:
            put_card(self.header, card)
        some = sample(raw.values)
        self.peak = unmasked_peak(raw, level_of(some[::3, ::3]))
        if np.mean(some < sample(self._correction.offset)) > _TOO_NEGATIVE:
            warn(
                "most of the result is negative; check that its dark and bias have its "
                "temperature and settings, and that no light leaked into them"
            )
        if frame.gain > 0 and not (frame.is_gain_certain or correction.pixels_only):
            _check_gain(some, frame.gain)

    @property
    def raw_values(self) -> np.ndarray:
        """The pixels as they were stored."""
        return self._raw.values

    def values(self, rows: slice) -> np.ndarray:
        """Return calibrated pixels."""
        values = self._signal(rows)
        if self._correction.flat is not None:
            values /= self._correction.flat[rows]
        return values

    def mask(self, rows: slice) -> np.ndarray:
        """Return which pixels are saturated, have no value, or are bad in a master."""
        raw = self._raw
        level = raw.saturation
        if raw.values.dtype.kind in "iu" and math.isfinite(level):
            level = math.ceil(level)  # so that the pixels need not become floats
        mask = ~(raw.values[rows] < level) | self._correction.mask[rows]
        return mask if raw.mask is None else mask | raw.mask[rows]

    def uncertainty(self, rows: slice) -> np.ndarray:
        """Return standard deviations."""
        correction = self._correction
        assert correction.variance is not None
        signal = self._signal(rows)
        np.maximum(signal, 0, out=signal)
        for_each_adu: Any = np.float32(1 / self._frame.gain)
        if correction.flat_variance is not None:
            for_each_adu = for_each_adu + signal * correction.flat_variance[rows]
        signal *= for_each_adu
        signal += correction.variance[rows]
        np.sqrt(signal, out=signal)
        if correction.flat is not None:
            signal /= correction.flat[rows]
        return signal

    def as_ccddata(self) -> CCDData:
        """Return the whole result."""
        everything = slice(None)
        uncertainty = None
        if self.has_uncertainty:
            uncertainty = StdDevUncertainty(self.uncertainty(everything), copy=False)
        return make_ccddata(
            self.values(everything),
            self.header,
            mask=self.mask(everything),
            uncertainty=uncertainty,
            wcs=take_wcs(self.header, fits.HDUList()),
        )

    def _signal(self, rows: slice) -> np.ndarray:
        signal = self._raw.values[rows].astype(np.float32)
        signal -= self._correction.offset[rows]
        return signal


def _check_gain(some: np.ndarray, gain: float) -> None:
    """Warn if the gain may be for other counts than those in the file."""
    if some.dtype.kind not in "iu":
        return
    varying_bits = int(np.bitwise_or.reduce(some - some.min(), axis=None))
    # Cameras of 12 or 14 bits store 16 or 4 times what they count.
    step = next((step for step in (16, 4) if varying_bits % step == 0), None)
    if step and len(np.unique(some)) > 20:
        warn(
            f"its values go in steps of {step}, so the uncertainty may be low; if "
            f"EGAIN is for one step, pass {option('gain', gain / step)}"
        )
