"""The values in a sidecar, as capture programs spell them. None means unreadable."""

import re

import erfa
import numpy as np

from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio._header.standard import format_angle, frame_type, parse_angle
from sbigio.ser._times import DAY, ORIGIN_JD

_NUMBER = r"([-+]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:[eE][-+]?\d+)?)"
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "m": 60}
_POINTING = re.compile(r"RA ?= ?(.+?)[,;] ?Dec ?= ?(.+?) ?\((JNOW|J2000)\)", re.I)


def number(text: str) -> float | None:
    """Read a number, whatever unit or remark follows it."""
    match = re.fullmatch(rf"{_NUMBER}(?:\s*[^\s\d.,].*)?", text.replace("\u2212", "-"))
    return to_number(match[1]) if match else None


def integer(text: str) -> int | None:
    """Read a whole number."""
    value = number(text)
    return int(value) if value is not None and value.is_integer() else None


def celsius(text: str) -> float | None:
    """Read a temperature, which may be in Fahrenheit."""
    value = number(text)
    if value is not None and text.endswith("F"):
        return round((value - 32) / 1.8, 2)
    return value


def seconds(text: str) -> float | None:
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


def image_type(text: str) -> str:
    """Read the kind of frame, in the standard's words if it has any for it."""
    return frame_type(text) or text


def pointing(text: str, ticks: int) -> Keywords:
    """Read where a mount points, as J2000. JNOW takes the time, in ``ticks``."""
    match = _POINTING.search(text)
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
