"""One file of a night: what its header says, and its pixels."""

import math
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings, describe, way_out
from sbigio._base.pixels import allocate
from sbigio._base.source import Source, open_source
from sbigio._base.text import to_number
from sbigio._dispatch import for_reading
from sbigio._fits.fz import open_if_packed
from sbigio._fits.read import array_named
from sbigio._hdu.scan import card_value, fits_errors, scan
from sbigio._header.cards import Keywords, shape_in
from sbigio._header.dates import parse_iso
from sbigio._header.dialects import COUNTS, quietly_standard
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import as_header, comments_of, plain_keywords
from sbigio._image.counts import is_scaled_to_one, saturation_level, stated_unit
from sbigio._image.inputs import Found
from sbigio._image.writing import main_hdu

#: Our cards, which docs/fits-additions.rst describes.
NOISE, ELECTRONS, PIXELS_SUM, MADE_WITH = "SBIONOIS", "SBIOELEC", "SBIOCRC", "SBIOWITH"

#: A step's letter in CALSTAT: the cards that ccdproc and IRAF write for it.
_STEP_CARDS = {
    "B": ("SUBBIAS", "ZEROCOR"),
    "D": ("SUBDARK", "DARKCOR"),
    "F": ("FLATCOR",),
}
#: The same: its HISTORY in CCDOPS and MaxIm DL, in Siril, and in PixInsight.
_STEP_HISTORY = {
    "B": "Bias Subtraction|with a (master|synthetic) bias|masterBias.enabled: true",
    "D": "Dark Subtraction|with a master dark|masterDark.enabled: true",
    "F": "Flat Field|with a master flat|masterFlat.enabled: true",
}
#: These say which pixels of the sensor a frame shows, and which way round.
_GEOMETRY = ("XBINNING", "YBINNING", "XORGSUBF", "YORGSUBF", "ROWORDER", "FLIPSTAT")
#: These decide the level and the noise of its bias.
_SETTINGS = ("GAIN", "OFFSET", "ISOSPEED")
#: These tell where it saturates.
_LEVELS = ("DATAMIN", "DATAMAX", "SATURATE")
#: About so many pixels give a level or a noise.
_SAMPLE = 40_000
#: So many are read at a time, and converted while they are in the cache.
_AT_ONCE = 2**18


class Overrides(NamedTuple):
    """What the user knows better than the headers."""

    filter_keyword: str
    gain: float | None
    saturation: float | None


@dataclass(eq=False, slots=True)
class Frame:
    """What is known of a file. An unknown number is NaN, and an unknown text empty."""

    found: Found
    #: Where it is, also for a process with another working directory.
    place: Path
    overrides: Overrides

    # What its header says.

    shape: tuple[int, ...] = ()
    has_floats: bool = False
    #: IMAGETYP, in lower case.
    stated_type: str = ""
    #: The start in seconds since 1970, the seconds of exposure, and degrees Celsius.
    start: float = math.nan
    exposure: float = math.nan
    temperature: float = math.nan
    filter: str = ""
    #: The known values that a flat must share with a light, and the further ones
    #: that a bias or a dark must.
    geometry: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    #: The steps that it has had, as letters of CALSTAT, and M if it is a master.
    steps: str = ""
    has_calstat: bool = False
    #: How many frames were stacked to make it.
    count: float = math.nan
    is_mosaic: bool = False
    #: Electrons for each adu, and whether that is surely for the stored counts.
    gain: float = math.nan
    is_gain_certain: bool = False
    #: In adu: from RDNOISE, or as measured for one of our masters.
    read_noise: float = math.nan
    measured_noise: float = math.nan
    #: What the header says is to be added, so that zero means no light.
    pedestal: float = math.nan
    is_from_fits: bool = True
    is_ours: bool = False
    #: A checksum of its cards, which changes when they are edited.
    header_sum: int = 0

    # What has been decided.

    #: "bias", "dark", "flat" or "light"; empty if it is none of these.
    kind: str = ""
    is_master: bool = False
    #: Whether it is a flat whose values are near 1.
    is_scaled: bool = False
    #: What is added to its pixels, so that their zero is that of the other frames.
    shift: float = 0.0
    #: Why it cannot be used.
    problem: str = ""
    notes: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        """The file, as the user would name it."""
        return self.found.path

    @property
    def name(self) -> str:
        """Its path below the folder that was searched."""
        return (self.found.subfolder / self.path.name).as_posix()

    @property
    def is_raw(self) -> bool:
        """Whether the bias is still in its pixels."""
        return "B" not in self.steps and "D" not in self.steps

    @property
    def colors(self) -> list[tuple[slice, slice]]:
        """The four places of a colour mosaic, or else the whole image."""
        if self.is_mosaic:
            return [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
        return [np.s_[:, :]]


class Pixels(NamedTuple):
    """A frame's image, as it is stored."""

    values: np.ndarray
    header: fits.Header
    #: The file's own mask.
    mask: np.ndarray | None
    #: The least value that is saturated.
    saturation: float


def option(name: str, value: object = None) -> str:
    """Spell an option of `Calibration` for the reader of a note."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return way_out(f"{name}= ({flag})", flag)
    text = f'"{value}"' if isinstance(value, str) else f"{value:.6g}"
    return way_out(f"{name}={text} ({flag})", f"{flag} {text}")


def reason(error: Exception) -> str:
    """Put an error into words without its file, so that many files can share them."""
    if isinstance(error, MemoryError):
        return "there is not enough memory for it"
    return describe(error).removeprefix(f"{getattr(error, 'filename', None)}: ")


def without_file(warnings: list[str], frame: Frame) -> list[str]:
    """Do the same with the warnings of a frame, and give each once."""
    return [text.removeprefix(f"{frame.place}: ") for text in dict.fromkeys(warnings)]


def read_frame(found: Found, overrides: Overrides) -> Frame:
    """Read a file's header. What is wrong with it becomes its ``problem``.

    A file that can be read, but is no camera's frame, has neither that nor a shape.
    """
    frame = Frame(found, found.path.absolute(), overrides)
    try:
        if found.problem:
            raise found.problem
        # What a reader has to say, it says again when the pixels are read.
        with collect_warnings(), open_source(found.path) as file:
            reader = for_reading(file, None)
            if not (reader.open_frames or reader.choose_hdu):
                _take_header(frame, reader.getheader(file))
    except Exception as error:
        frame.problem = reason(error)
    return frame


def _take_header(frame: Frame, header: fits.Header) -> None:
    cards = quietly_standard(plain_keywords(header), comments_of(header))
    shape = shape_in(header)
    if len(shape) < 2 or math.prod(shape[:-2]) != 1 or not all(shape):
        return
    if not _is_in_counts(cards):
        return
    frame.shape, frame.has_floats = shape[-2:], header["BITPIX"] < 0
    frame.stated_type = _text(cards, "IMAGETYP").lower()
    if moment := parse_iso(cards.get("DATE-OBS")):
        frame.start = moment.time.replace(tzinfo=UTC).timestamp()
    # In SharpCap's stacks EXPTIME is the total.
    frame.exposure = _number(cards, "SUBEXP", "EXPTIME")
    frame.temperature = _number(cards, "CCD-TEMP")
    frame.filter = _text(cards, frame.overrides.filter_keyword) or _text(
        cards, "FILTER"
    )
    frame.geometry, frame.settings = _setup(cards, frame.shape)
    frame.steps, frame.has_calstat = _steps(cards), bool(_text(cards, "CALSTAT"))
    counts = [count for key in COUNTS if (count := _number(cards, key)) > 0]
    frame.count = max(counts, default=math.nan)
    frame.is_mosaic = len(_text(cards, "BAYERPAT")) == 4
    gain = frame.overrides.gain or _number(cards, "EGAIN")
    frame.gain = gain if gain > 0 else math.nan
    frame.is_gain_certain = bool(frame.overrides.gain) or "EGAINSAV" in cards
    frame.read_noise = (_number(cards, "RDNOISE", "READNOIS") or math.nan) / frame.gain
    frame.measured_noise = _number(cards, NOISE)
    frame.pedestal = _pedestal(cards, frame.is_raw)
    frame.is_from_fits = f"{PREFIX}FMT" not in cards
    frame.is_ours = PIXELS_SUM in cards
    frame.header_sum = zlib.crc32(ascii(cards).encode())


def _is_in_counts(cards: Keywords) -> bool:
    """Say whether the unit is adu. One that nobody knows, such as 'Data Value', is."""
    with suppress(FormatError):
        return stated_unit(None, cards) in (None, "adu", "ct", "1")
    return True


def _text(cards: Keywords, keyword: str) -> str:
    value = cards.get(keyword)
    return "" if value is None else str(value).strip()


def _number(cards: Keywords, *keywords: str) -> float:
    """Return the first of some cards that is a number."""
    numbers = (to_number(cards.get(keyword)) for keyword in keywords)
    return next((float(each) for each in numbers if each is not None), math.nan)


def _setup(
    cards: Keywords, shape: tuple[int, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a frame's geometry and its settings, in a form that can be compared."""

    def known(keywords: tuple[str, ...], suffix: str = "") -> dict[str, Any]:
        texts = {key: text for key in keywords if (text := _text(cards, key))}
        return {
            key + suffix: text.upper() if to_number(text) is None else to_number(text)
            for key, text in texts.items()
        }

    history = cards.get("HISTORY", [])
    turns = tuple(line for line in history if line.startswith(("Flip ", "Rotate ")))
    # Each program has its own names for cameras and their modes.
    by_program = f" by {_text(cards, 'SWCREATE')}".removesuffix(" by ")
    geometry = {"size": shape, "flips and rotations": turns} | known(_GEOMETRY)
    return (
        geometry | known(("INSTRUME",), by_program),
        known(_SETTINGS) | known(("READOUTM",), by_program),
    )


def _steps(cards: Keywords) -> str:
    history = "\n".join(cards.get("HISTORY", []))
    calstat = _text(cards, "CALSTAT")
    steps = "".join(
        letter
        for letter, keywords in _STEP_CARDS.items()
        if letter in calstat
        or any(keyword in cards for keyword in keywords)
        or re.search(_STEP_HISTORY[letter], history)
    )
    # ccdproc's guide marks masters with COMBINED.
    return f"{steps}M" if "M" in calstat or cards.get("COMBINED") is True else steps


def _pedestal(cards: Keywords, is_raw: bool) -> float:
    if "SUBBIAS" in cards or "SUBDARK" in cards:
        return 0  # ccdproc takes it away, but leaves the card
    pedestal = _number(cards, "PEDESTAL")
    # MaxIm DL's is only what it has added itself, and not the camera's.
    if is_raw and pedestal == 0 and "MaxIm" in _text(cards, "SWCREATE"):
        return math.nan
    return pedestal


def read_pixels(frame: Frame) -> Pixels:
    """Read a frame's image. Only a master's values may have been scaled to 1."""
    values, header, mask = read_image(frame.place)
    if values.shape[-2:] != frame.shape:
        raise FormatError("the file has changed since the plan was made")
    values = values.reshape(frame.shape)
    if not (frame.is_master or frame.is_scaled) and is_scaled_to_one(values):
        raise FormatError(
            "its values have been scaled to 1, so they are not adu; use the camera's "
            "own file"
        )
    given = frame.overrides.saturation
    # Only these cards are mended if need be, as doing so for all takes time.
    levels = fits.Header([header.cards[key] for key in _LEVELS if key in header])
    level = given or saturation_level(values, as_header(levels)) or math.inf
    if not frame.is_raw and not frame.is_master:
        level *= 0.9  # the subtraction has lowered those pixels, by an unknown amount
    return Pixels(
        values, header, None if mask is None else mask.reshape(frame.shape), level
    )


def read_image(path: Path) -> tuple[np.ndarray, fits.Header, np.ndarray | None]:
    """Return the stored values of any format's image, its header and its mask."""
    with open_source(path) as stored, open_if_packed(stored) as file:
        reader = for_reading(file, None)
        if not reader.is_fits:
            ccd = reader.read_ccddata(file, dtype="stored")
            return ccd.data, ccd.meta, None
        header = reader.getheader(file)
        if (values := _plain_counts(file)) is not None:
            return values, header, None
        with reader.read_hdulist(file, memmap=False) as hdulist:
            with fits_errors("the image is damaged"):
                values = main_hdu(hdulist).data
            mask = array_named("MASK", hdulist, values.shape)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return values, header, None if mask is None else mask != 0


def _plain_counts(file: Source) -> np.ndarray | None:
    """Read a lone unsigned 16-bit image, as cameras write it, faster than astropy."""
    hdu, *others = scan(file)
    usual = {"BITPIX": 16, "BZERO": 32768, "BSCALE": 1, "BLANK": None}
    defaults = {"BSCALE": 1}
    if others or any(
        card_value(hdu.text, key, defaults.get(key)) != usual[key] for key in usual
    ):
        return None
    values = allocate(hdu.shape, np.uint16)
    for start in range(0, values.size, _AT_ONCE):
        part = values.reshape(-1)[start : start + _AT_ONCE]
        stored = file.array(hdu.data_start + 2 * start, part.size, ">u2")
        np.bitwise_xor(stored, np.uint16(0x8000), out=part)
    return values


def sample(values: np.ndarray) -> np.ndarray:
    """Return enough pixels, from all over an image, for a level or a noise."""
    # The step is odd, to meet each colour of a mosaic.
    step = math.isqrt(values.size // _SAMPLE) | 1
    return values[::step, ::step]


def level_of(values: np.ndarray) -> float:
    """Return the median of a `sample`; NaN if it has no number."""
    numbers = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    return float(np.median(numbers)) if numbers.size else math.nan


def checksum(values: np.ndarray) -> str:
    """Return what tells one image from another."""
    return f"{zlib.crc32(np.ascontiguousarray(values).data):08X}"
