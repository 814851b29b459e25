"""The capture programs whose settings files are read, and how they spell values."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import erfa
import numpy as np

from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio._header.standard import format_angle, frame_type, parse_angle
from sbigio.ser._times import DAY, ORIGIN_JD

_NUMBER = r"([-+]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?)"
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "m": 60}
_POINTING = r"(?i)RA ?= ?(.+?)[,;] ?Dec ?= ?(.+?) ?\((JNOW|J2000)\)"


def _number(text: str) -> float | None:
    """Read a number, whatever unit or remark follows it."""
    match = re.fullmatch(rf"{_NUMBER}(?:\s*[^\s\d.,].*)?", text.replace("\u2212", "-"))
    return to_number(match[1]) if match else None


def integer(text: str) -> int | None:
    """Read a whole number."""
    value = _number(text)
    return int(value) if value is not None and value.is_integer() else None


def _celsius(text: str) -> float | None:
    """Read a temperature, which may be in Fahrenheit."""
    value = _number(text)
    if value is not None and text.endswith("F"):
        return round((value - 32) / 1.8, 2)
    return value


def _seconds(text: str) -> float | None:
    """Read a duration."""
    plain = re.sub("[\u00b5\u03bc]", "u", text.lower())
    match = re.fullmatch(rf"{_NUMBER}\s*({'|'.join(_SECONDS)})?(?:\s*\(.*\))?", plain)
    if not match or (value := to_number(match[1])) is None or value < 0:
        return None
    # Versions of SharpCap that write no unit mean seconds; the others always have one.
    return round(value * _SECONDS[match[2] or "s"], 12)


def pair(text: str) -> tuple[int, int] | None:
    """Read two numbers, as in 640x480 or 640 * 480."""
    match = re.fullmatch(r"(\d{1,6})\s*[x*\u00d7]\s*(\d{1,6})", text.lower(), re.ASCII)
    return (int(match[1]), int(match[2])) if match else None


def binning(text: str) -> tuple[int, int] | None:
    """Read the binning of both axes."""
    if text.lower() in ("no", "off", "false"):
        return 1, 1
    single = re.fullmatch(r"(?:bin ?)?([1-9])(?:[.,]0+)?x?", text.lower())
    return (int(single[1]), int(single[1])) if single else pair(text)


def _image_type(text: str) -> str:
    """Read the kind of frame, in the standard's words if it has any for it."""
    return frame_type(text) or text


def pointing(text: str, ticks: int) -> Keywords:
    """Read where a mount points, as J2000. JNOW takes the time, in ``ticks``."""
    match = re.search(_POINTING, text)
    if not match:
        return {}
    hours = parse_angle(match[1].replace(",", "."), hours=True)
    dec = parse_angle(match[2].replace(",", "."))
    if hours is None or dec is None or not 0 <= hours < 24 or abs(dec) > 90:
        return {}
    if match[3].upper() == "JNOW":
        if not ticks:
            return {}
        hours, dec = _apparent_to_j2000(hours, dec, ticks / DAY)
    return {
        "OBJCTRA": format_angle(hours, signed=False),
        "OBJCTDEC": format_angle(dec, signed=True),
    }


def _apparent_to_j2000(hours: float, dec: float, days: float) -> tuple[float, float]:
    # ERFA counts right ascension from another origin than the equinox.
    intermediate = np.radians(15 * hours) + erfa.eo06a(ORIGIN_JD, days)
    ra, dec, _ = erfa.atic13(intermediate, np.radians(dec), ORIGIN_JD, days)
    return float(np.degrees(ra)) / 15, float(np.degrees(dec))


class Key(NamedTuple):
    """What one line of a sidecar gives."""

    #: Makes a value of the text, or one for each of several keywords.
    read: Callable[[str], Any]
    keywords: tuple[str, ...]


def _key(reader: Callable[[str], Any], *keywords: str) -> Key:
    return Key(reader, keywords)


class Program(NamedTuple):
    """How to find, recognise and read the sidecar of one capture program."""

    #: For SWCREATE; empty if several programs write the same file.
    name: str
    #: The sidecar's name, from the ``stem`` or the whole ``name`` of the video.
    file_name: str
    #: Keys that no other program writes.
    own_keys: frozenset[str]
    #: By key in lower case. Of two keys for one keyword, the earlier here counts.
    keys: dict[str, Key]


#: What any program may write, or an observer may add by hand.
_COMMON_KEYS = {
    "camera": _key(str, "INSTRUME"),
    "observer": _key(str, "OBSERVER"),
    "scope": _key(str, "TELESCOP"),
    "filter": _key(str, "FILTER"),
    "target": _key(str, "OBJECT"),
    "target name": _key(str, "OBJECT"),
    "profile": _key(str, "OBJECT"),
    "frametype": _key(_image_type, "IMAGETYP"),
    "focallength": _key(_number, "FOCALLEN"),
    "shutter": _key(_seconds, "EXPTIME"),
    "exposure": _key(_seconds, "EXPTIME"),
    "gain": _key(_number, "GAIN"),
    "analogue gain": _key(_number, "GAIN"),
    "offset": _key(_number, "OFFSET"),
    "sensor temperature": _key(_celsius, "CCD-TEMP"),
    "sensor temp": _key(_celsius, "CCD-TEMP"),
    "temperature": _key(_celsius, "CCD-TEMP"),
    "target temperature": _key(_celsius, "SET-TEMP"),
    "binning": _key(binning, "XBINNING", "YBINNING"),
    "roi(offset)": _key(pair, "XORGSUBF", "YORGSUBF"),
    "pan": _key(integer, "XORGSUBF"),
    "tilt": _key(integer, "YORGSUBF"),
}

#: ZWO calls the offset so. For a webcam, brightness is something else.
ZWO_KEYS = {"brightness": _key(_number, "OFFSET")}

SHARPCAP = Program(
    name="SharpCap",
    file_name="{stem}.CameraSettings.txt",
    own_keys=frozenset({"sharpcapversion", "capture area", "colour space"}),
    keys=_COMMON_KEYS,
)
ASICAP = Program(
    name="",  # ASIAIR writes it too
    file_name="{name}.txt",
    own_keys=frozenset({"capture area size", "colour format", "bin", "startx"}),
    keys={
        **_COMMON_KEYS,
        **ZWO_KEYS,
        "bin": _key(binning, "XBINNING", "YBINNING"),
        "startx": _key(integer, "XORGSUBF"),
        "starty": _key(integer, "YORGSUBF"),
    },
)
FIRECAPTURE = Program(
    name="FireCapture",
    file_name="{stem}.txt",
    own_keys=frozenset({"start(ut)", "roi(offset)", "date_format"}),
    keys={**_COMMON_KEYS, "targettemp": _key(_celsius, "SET-TEMP")},
)

#: In the order in which their sidecars are looked for.
PROGRAMS = (SHARPCAP, ASICAP, FIRECAPTURE)
KNOWN_KEYS = frozenset(key for program in PROGRAMS for key in program.keys)
