"""The keywords of SBFITSEXT 1.0: the table behind building, checking and the docs."""

import math
import re
from typing import Any, NamedTuple

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.angles import format_angle, parse_angle

STANDARD_VERSION = "SBFITSEXT Version 1.0"
MM_PER_INCH = 25.4
#: The counts that SBIG cameras add to every pixel, on top of a Type 3 Pedestal.
BIAS = 100
#: The comment of a DATAMAX that stands in for the saturation level.
LARGEST_STORABLE = "Not recorded; the largest storable value"
_FRAME_WORDS = {
    "Light Frame": "light|object|science",
    "Dark Frame": "dark|darkflat|flatdark",
    "Bias Frame": "bias|zero|offset",
    "Flat Field": "(sky|dome|twilight)?flat",
}
FRAME_TYPES = tuple(_FRAME_WORDS)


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


def diameter(area: float | None) -> float | None:
    """Return the diameter of an unobstructed aperture."""
    return round(2 * math.sqrt(area / math.pi), 3) if area and area > 0 else None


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
