"""SBFITSEXT 1.0: its keywords, the forms of their values, and a new header."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits

from sbigio._base.errors import warn
from sbigio._base.pixels import bitpix
from sbigio._base.text import to_number
from sbigio._header.cards import COMMENTARY, Card, Keywords, make_header


class Keyword(NamedTuple):
    """One keyword of the standard."""

    type: type
    mandatory: bool
    description: str
    unit: str = ""
    #: The shape of a text value: "date", "hours", "degrees" or "frame type".
    form: str = ""

    @property
    def comment(self) -> str:
        """The comment of its card."""
        return f"[{self.unit}] {self.description}" if self.unit else self.description


STANDARD_VERSION = "SBFITSEXT Version 1.0"
MM_PER_INCH = 25.4
#: The counts that SBIG cameras add to every pixel, on top of a Type 3 Pedestal.
BIAS = 100
#: The comment of a DATAMAX that stands in for the saturation level.
LARGEST_STORABLE = "Not recorded; the largest storable value"

KEYWORDS = {
    "OBJECT": Keyword(str, True, "Name of the target"),
    "TELESCOP": Keyword(str, True, "Telescope"),
    "INSTRUME": Keyword(str, True, "Camera"),
    "OBSERVER": Keyword(str, True, "Observer"),
    "DATE-OBS": Keyword(str, True, "Start of the exposure, UTC", form="date"),
    "EXPTIME": Keyword(float, True, "Total exposure time", "s"),
    "CCD-TEMP": Keyword(float, True, "Sensor temperature", "deg_C"),
    "XPIXSZ": Keyword(float, True, "Pixel width, after binning", "um"),
    "YPIXSZ": Keyword(float, True, "Pixel height, after binning", "um"),
    "XBINNING": Keyword(int, True, "Binning along a row"),
    "YBINNING": Keyword(int, True, "Binning along a column"),
    "XORGSUBF": Keyword(int, True, "First column of the subframe"),
    "YORGSUBF": Keyword(int, True, "First row of the subframe"),
    "EGAIN": Keyword(float, True, "Gain", "electron/adu"),
    "FOCALLEN": Keyword(float, True, "Focal length", "mm"),
    "APTDIA": Keyword(float, True, "Aperture diameter", "mm"),
    "APTAREA": Keyword(float, True, "Aperture area", "mm2"),
    "CBLACK": Keyword(int, True, "Level to display as black"),
    "CWHITE": Keyword(int, True, "Level to display as white"),
    "PEDESTAL": Keyword(int, True, "Add to pixels for a zero base"),
    "DATAMAX": Keyword(int, True, "Saturation level"),
    "SWCREATE": Keyword(str, True, "Software that made the image"),
    "SBSTDVER": Keyword(str, True, "Standard that this header follows"),
    "SWMODIFY": Keyword(str, False, "Software that changed the image"),
    "FILTER": Keyword(str, False, "Optical filter"),
    "TRAKTIME": Keyword(float, False, "Exposure time of the guider", "s"),
    "SNAPSHOT": Keyword(int, False, "Number of images combined"),
    "SET-TEMP": Keyword(float, False, "Set point of the cooler", "deg_C"),
    "IMAGETYP": Keyword(str, False, "Type of frame", form="frame type"),
    "OBJCTRA": Keyword(str, False, "Right ascension of the centre", form="hours"),
    "OBJCTDEC": Keyword(str, False, "Declination of the centre", form="degrees"),
    "CENTAZ": Keyword(str, False, "Azimuth of the centre", form="degrees"),
    "CENTALT": Keyword(str, False, "Altitude of the centre", form="degrees"),
    "SITELAT": Keyword(str, False, "Latitude of the site", form="degrees"),
    "SITELONG": Keyword(str, False, "Longitude of the site", form="degrees"),
}

_COMMENTS = {name: keyword.comment for name, keyword in KEYWORDS.items()} | {
    "BUNIT": "Unit of the pixel values",
    "ROWORDER": "The first row is the top of the picture",
    "BAYERPAT": "Colour filters, from the first pixel on",
}

_FRAME_WORDS = {
    "Light Frame": "light|object|science",
    "Dark Frame": "dark|darkflat|flatdark",
    "Bias Frame": "bias|zero|offset",
    "Flat Field": "(sky|dome|twilight)?flat",
}
FRAME_TYPES = tuple(_FRAME_WORDS)

_MAS_PER_DEGREE = 3_600_000
_MINUTES_OR_SECONDS = r"\d\d?(?:[.,]\d*)?"
_SEXAGESIMAL = re.compile(
    rf"""(?P<before>[-+NSEW]?) \s* (?P<whole>\d{{1,3}})
    (?: (?P<between>[NSEW]) \s* | (?:deg|[\s:hd*\N{{DEGREE SIGN}}])+ )
    (?P<minutes>{_MINUTES_OR_SECONDS})
    (?: [\s:m']+ (?P<seconds>{_MINUTES_OR_SECONDS})
        (?: [:s] (?P<fraction>\d+) )?  # Prism's 42:99 and AudeLA's 42s99
    )?
    [\sms'"]* (?P<after>[NSEW]?)""",
    re.ASCII | re.VERBOSE,
)
_DECIMAL_ANGLE = r"(?a)([NSEW])\s*([\d.,]+)|([\d.,]+)\s*([NSEW])"

#: The texts are those of SBIG's own FITS export, so that other programs know them.
#: The specification lacks C, and calls [ one-sided sharpening.
HISTORY_TEXTS = {
    "@": "Unknown Modification",
    "A": "Image Co-Addition",
    "B": "Scale ADU Values",
    "C": "Crop Image",
    "D": "Dark Subtraction",
    "E": "Remove Cool Pixels",
    "F": "Flat Field",
    "G": "Smooth Pixels",
    "H": "Sharpen Pixels",
    "I": "Pseudo Flat Field",
    "J": "Quantize ADU Values",
    "K": "Remove Warm Pixels",
    "L": "Flip Horizontally",
    "M": "Flip Vertically",
    "N": "Zoom In",
    "O": "Further Additional Modifications",
    "P": "Log Scale ADU Values",
    "Q": "Combine Pixels",
    "R": "Auto Dark Subtraction",
    "S": "Replicate Pixels",
    "T": "Clip ADU Values",
    "U": "Compress Dynamic Range",
    "V": "RGB Merge Version 2",
    "W": "RGB Merge Version 3",
    "X": "Translate Image",
    "Y": "Invert ADU Values",
    "Z": "Sharpen Pixels Asymmetrically",
    "[": "Expand Dynamic Range",
    "\\": "Modernize",
    "]": "Resample Pixel Size",
    "^": "Average Images",
    "_": "Add/Subtract ADU Constant",
    "`": "Multiply/Divide ADU by Constant",
    "a": "Enlarge Image",
    "b": "Reduce Image",
    "c": "Repair Column",
    "d": "Adaptive Dark Subtraction",
    "e": "Make Pseudo 3-D Image",
    "f": "Auto Dark Subtraction with Hot Pixel Removal",
    "g": "Dark Subtraction with Hot Pixel Removal",
    "h": "LR Deconvolve Image",
    "i": "Spatial Median Filter",
    "j": "Set ADU Saturation Level",
    "k": "DDP Image",
    "l": "Rotate Image",
    "m": "Fix TDI Background",
    "n": "ME CCD Spike Removal",
    "o": "Fix Bloomed Stars",
    "p": "Remove Image Gradient",
    "q": "Extract RGB",
    "r": "Extract Luminance",
    "s": "Rotate Clockwise",
    "t": "Rotate Counter-Clockwise",
    "u": "Median Combine 3 Images",
    "v": "Rotate 180 Degrees",
    "w": "Raw Single Shot Color",
}

_LETTERS = {text.lower(): letter for letter, text in HISTORY_TEXTS.items()}
_UNKNOWN_LETTER = r"Unknown history code ([!-~])"


def build_header(
    shape: tuple[int, ...],
    dtype: np.dtype,
    keywords: Keywords,
    comments: Mapping[str, str],
    native: Iterable[Card] = (),
) -> fits.Header:
    """Return a header with every mandatory keyword, known or not.

    Keywords that are None are unknown. ``comments`` are for those that are not
    in the standard; ``native`` cards come last.
    """
    values: Keywords = {"BUNIT": "adu", "ROWORDER": "TOP-DOWN"}
    values |= {key: value for key, value in keywords.items() if value not in (None, "")}
    values["SBSTDVER"] = STANDARD_VERSION
    if "DATAMAX" not in values:
        values["DATAMAX"] = int(np.iinfo(dtype).max)
        comments = {**comments, "DATAMAX": LARGEST_STORABLE}
    comments = {**_COMMENTS, **comments}
    cards = _structural_cards(shape, dtype)
    for name in KEYWORDS:
        if name in values:
            cards.append(Card(name, values.pop(name), comments[name]))
        elif card := unknown_card(name, "Not recorded in the source file"):
            cards.append(card)
    notes = [Card(name, line) for name in COMMENTARY for line in values.pop(name, ())]
    cards += [Card(key, value, comments.get(key, "")) for key, value in values.items()]
    cards.append(Card("LONGSTRN", "OGIP 1.0", "Long text goes on in CONTINUE cards"))
    return make_header([*cards, *native, *notes])


def unknown_card(name: str, comment: str) -> Card | None:
    """Return the card for a value that is not known, or None if it is left out.

    Only mandatory keywords have one, and FITS allows none for a date or DATAMAX.
    """
    keyword = KEYWORDS.get(name)
    if keyword is None or not keyword.mandatory or name in ("DATE-OBS", "DATAMAX"):
        return None
    return Card(name, "" if keyword.type is str else None, comment)


def _structural_cards(shape: tuple[int, ...], dtype: np.dtype) -> list[Card]:
    is_uint16 = dtype.kind == "u" and dtype.itemsize == 2
    return [
        Card("SIMPLE", True, "Conforms to the FITS standard"),
        Card("BITPIX", bitpix(dtype), "Type of the pixels"),
        Card("NAXIS", len(shape), "Number of axes"),
        *(Card(f"NAXIS{axis}", size) for axis, size in enumerate(shape[::-1], 1)),
        Card("BSCALE", 1),
        Card("BZERO", 32768 if is_uint16 else 0),
    ]


def to_standard(keyword: str, value: Any) -> Any:
    """Return a value in the type and form of the standard, if it has one."""
    known = KEYWORDS.get(keyword)
    if known is None or value in (None, "") or known.form == "date":
        return value
    if known.form == "hours" and to_number(value) is not None:
        warn(f"{keyword} = {value} could be hours or degrees, so it is left as it is")
        return value
    result = _standard_form(known, value)
    if result is None:
        warn(f"{keyword} = {value!r} has no standard form, so it is left as it is")
        return value
    return result


def _standard_form(known: Keyword, value: Any) -> Any:
    if known.type is not str:
        number = to_number(value)
        if known.type is int and number is not None and number.is_integer():
            return int(number)
        return number
    if known.form == "frame type":
        return frame_type(str(value))
    if known.form in ("hours", "degrees"):
        angle = parse_angle(value, hours=known.form == "hours")
        if angle is None:
            return None
        return format_angle(angle, signed=known.form == "degrees")
    return value if isinstance(value, str) else str(value)


def frame_type(text: str) -> str | None:
    """Return the standard's name for a spelling of IMAGETYP.

    It has none for a master frame, which must not pass for one of the frames that
    it was made from, and so is "Master Dark" or the like.
    """
    word = re.sub(r"frames?|field|image|[\s_-]", "", text.lower())
    for name, spellings in _FRAME_WORDS.items():
        if re.fullmatch(spellings, word):
            return name
        if re.fullmatch(f"master({spellings})|({spellings})master", word):
            return f"Master {name.split()[0]}"
    return None


def diameter(area: float | None) -> float | None:
    """Return the diameter of an unobstructed aperture."""
    return round(2 * math.sqrt(area / math.pi), 3) if area and area > 0 else None


def parse_angle(value: Any, hours: bool = False) -> float | None:
    """Read a number or a sexagesimal angle, in degrees or else in ``hours``."""
    if (number := to_number(value)) is not None:
        return number
    if match := re.fullmatch(_DECIMAL_ANGLE, str(value).strip()):
        number = to_number(match[2] or match[3])
        return -number if number and (match[1] or match[4]) in "SW" else number
    if not (match := _SEXAGESIMAL.fullmatch(str(value).strip())):
        return None
    minutes = to_number(match["minutes"])
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    seconds = to_number((match["seconds"] or "0") + fraction)
    if minutes is None or seconds is None or minutes >= 60 or seconds > 60:
        return None
    size = int(match["whole"]) + minutes / 60 + seconds / 3600
    if hours and re.search("[d*\N{DEGREE SIGN}]", match[0]):
        size /= 15
    elif not hours and "h" in match[0]:
        size *= 15
    # The sign is read by itself: that of "-00 30 00" is lost in int("-00").
    signs = set(match.group("before", "between", "after"))
    return -size if signs & {"-", "S", "W"} else size


def format_angle(angle: float, signed: bool) -> str:
    """Write an angle as the standard does: SDD MM SS.SSS."""
    # astropy 6.1 carries 59.999 seconds into the minutes. So the angle is rounded
    # here, and written with a fourth decimal, which is zero and is dropped.
    size = Angle(round(abs(angle) * _MAS_PER_DEGREE) / _MAS_PER_DEGREE, "deg")
    text = str(size.to_string(sep=" ", precision=4, pad=True)).removesuffix("0")
    if angle < 0:
        return f"-{text}"
    return f"+{text}" if signed else text


def history_texts(letters: str) -> list[str]:
    """Spell out a string of history letters, in which 0 is no operation."""
    return [
        HISTORY_TEXTS.get(letter, f"Unknown history code {letter}")
        for letter in letters
        if letter not in "0 "
    ]


def history_letter(text: str) -> str:
    """Return the letter for a line of HISTORY, or nothing if it has none."""
    other = re.fullmatch(_UNKNOWN_LETTER, text.strip())
    return other[1] if other else _LETTERS.get(text.strip().lower(), "")
