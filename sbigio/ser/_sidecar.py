"""Capture settings, from FireCapture's packed fields and from files beside a video."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from sbigio._base.config import conf
from sbigio._base.errors import warn
from sbigio._base.source import plain_name
from sbigio._base.text import decode, one_line, to_number
from sbigio._fitstools.cards import Keywords
from sbigio._fitstools.dates import full_year, parse_iso
from sbigio._fitstools.standard import frame_type
from sbigio.ser._header import Header

_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
_SUFFIXES = (".CameraSettings.txt", ".txt", ".TXT")
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "m": 60}
_NOTHING = ("", "-", "none", "n/a", "unknown")
_LINE = re.compile(r"^([^=\r\n]{1,60})=([^\r\n]{0,200})", re.MULTILINE)
#: Programs fill the text fields with these when the user has not.
_PLACEHOLDER = re.compile(
    r"(unknown ?)?(observer|instrument|telescope)?", re.IGNORECASE
)


def packed_settings(header: Header) -> Keywords:
    """Return what the text fields say, unpacking FireCapture's settings from them."""
    texts = {
        "OBSERVER": header.observer,
        "INSTRUME": header.instrument,
        "TELESCOP": header.telescope,
    }
    found: Keywords = {}
    for keyword, text in texts.items():
        if not _PLACEHOLDER.fullmatch(text):
            found[keyword] = text
        # There are no separators, so that even a camera's name touches "temp=".
        values = re.findall(rf"(fps|gain|exp|temp|offset)={_NUMBER}", text, re.ASCII)
        numbers = {name: to_number(value) or 0.0 for name, value in values}
        camera = re.match(r"(?:ASI|QHY|TIS)=(.*?)(?:temp=.*)?$", text)
        if camera:
            found[keyword] = camera[1].strip()
        elif numbers and keyword == "INSTRUME":
            found[keyword] = text.partition("temp=")[0].strip()
        elif numbers:
            del found[keyword]
        if "exp" in numbers:
            found["EXPTIME"] = round(numbers["exp"] / 1000, 12)
        names = {"gain": "GAIN", "temp": "CCD-TEMP", "offset": "OFFSET"}
        found |= {names[name]: numbers[name] for name in names if name in numbers}
    return found


def read_sidecar(video: Path | None, sidecar: Any) -> Keywords:
    """Return the settings in a named file, or else in the one beside a video."""
    named = isinstance(sidecar, str | os.PathLike)
    if named:
        paths = [Path(sidecar)]
    elif sidecar and video:
        paths = [video.with_name(plain_name(video).stem + end) for end in _SUFFIXES]
    else:
        return {}
    for path in paths:
        try:
            if named or path.is_file():
                settings = _settings(_text(_read_beginning(path)), path.name)
                if settings or named or path.name.endswith(_SUFFIXES[0]):
                    return settings or _warn_ignored(path, "it has no known settings")
        except (OSError, ValueError) as error:
            return _warn_ignored(path, getattr(error, "strerror", None) or str(error))
    return {}


def _warn_ignored(path: Path, reason: str) -> Keywords:
    warn(f"{path.name} is ignored, because {reason}; sidecar=False silences this")
    return {}


def _read_beginning(path: Path) -> bytes:
    if path.stat().st_size > conf.max_sidecar_bytes:
        raise ValueError("it is larger than sbigio.conf.max_sidecar_bytes")
    with path.open("rb") as file:
        return file.read(2**17)  # the settings come first, then a line per frame


def _text(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif raw[:64].count(0) > len(raw[:64]) // 3:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    else:
        text = "\n".join(map(decode, raw.removeprefix(codecs.BOM_UTF8).splitlines()))
    return text.replace("\r", "\n")


def _settings(text: str, name: str) -> Keywords:
    values: dict[str, str] = {}
    for key, value in _LINE.findall(text):
        value = one_line(value).strip('"')
        if value.lower() not in _NOTHING and not value.endswith("(off)"):
            values.setdefault(" ".join(key.lower().split()), value)
    title = next(filter(None, map(one_line, text.split("\n"))), "")[:80]
    found: Keywords
    if camera := re.fullmatch(r"\[(.+)\]", title):
        version = values.get("sharpcapversion", "")
        found = {"INSTRUME": camera[1], "SWCREATE": f"SharpCap {version}".strip()}
    elif software := re.search(r"FireCapture( +v?[\d.]+\w*)?", title, re.IGNORECASE):
        found = {"SWCREATE": software[0]}
    elif {"camera", "shutter"} <= values.keys() or name.endswith(_SUFFIXES[0]):
        found = {}
    else:
        return {}  # the observer's own notes
    found = _known_settings(values, name) | found
    start = values.get("startcapture") or _firecapture_start(values)
    if parse_iso(start):
        found["DATE-OBS"] = start
    return found


def _known_settings(values: dict[str, str], name: str) -> Keywords:
    """Return the keywords of the keys that we know; the first of each one counts."""
    found: Keywords = {}
    for key, value in values.items():
        # SharpCap names the key after the filter wheel.
        key = "filter" if re.search(r"filter ?wheel|\befw\b", key) else key
        if key in _KEYS:
            *keywords, read = _KEYS[key]
            parsed = read(value)
            if parsed is None:
                warn(f"{name}: {key}={value} cannot be read, and is taken as unknown")
            else:
                if len(keywords) == 1:
                    parsed = [parsed]
                found = dict(zip(keywords, parsed, strict=True)) | found
    return found


def _number(text: str) -> float | None:
    match = re.fullmatch(rf"{_NUMBER}(?:\s*[^\s\d.,].*)?", text.replace("\u2212", "-"))
    return to_number(match[1]) if match else None


def _celsius(text: str) -> float | None:
    value = _number(text)
    if value is not None and text.endswith("F"):
        return round((value - 32) / 1.8, 2)
    return value


def _seconds(text: str) -> float | None:
    plain = re.sub("[\u00b5\u03bc]", "u", text.lower())
    match = re.fullmatch(rf"{_NUMBER}\s*({'|'.join(_SECONDS)})?(?:\s*\(.*\))?", plain)
    if not match or (value := to_number(match[1])) is None:
        return None
    # Versions of SharpCap that write no unit mean seconds; FireCapture always has one.
    return round(value * _SECONDS[match[2] or "s"], 12)


def _pair(text: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"(\d{1,6})\s*[x\u00d7]\s*(\d{1,6})", text.lower(), re.ASCII)
    return (int(match[1]), int(match[2])) if match else None


def _binning(text: str) -> tuple[int, int] | None:
    if text.lower() in ("no", "off", "false"):
        return 1, 1
    single = re.fullmatch(r"(?:bin ?)?([1-9])(?:[.,]0+)?x?", text.lower())
    return (int(single[1]), int(single[1])) if single else _pair(text)


def _integer(text: str) -> int | None:
    value = _number(text)
    return int(value) if value is not None and value.is_integer() else None


#: Key in lower case: (keyword or keywords, how to read the value).
_KEYS: dict[str, tuple[Any, ...]] = {
    "camera": ("INSTRUME", str),
    "observer": ("OBSERVER", str),
    "scope": ("TELESCOP", str),
    "filter": ("FILTER", str),
    "profile": ("OBJECT", str),
    "target": ("OBJECT", str),
    "target name": ("OBJECT", str),
    "frametype": ("IMAGETYP", lambda text: frame_type(text) or text),
    "focallength": ("FOCALLEN", _number),
    "shutter": ("EXPTIME", _seconds),
    "exposure": ("EXPTIME", _seconds),
    "gain": ("GAIN", _number),
    "analogue gain": ("GAIN", _number),
    "offset": ("OFFSET", _number),
    "sensor temperature": ("CCD-TEMP", _celsius),
    "temperature": ("CCD-TEMP", _celsius),
    "target temperature": ("SET-TEMP", _celsius),
    "binning": ("XBINNING", "YBINNING", _binning),
    "roi(offset)": ("XORGSUBF", "YORGSUBF", _pair),
    "pan": ("XORGSUBF", _integer),
    "tilt": ("YORGSUBF", _integer),
}


def _firecapture_start(values: dict[str, str]) -> str | None:
    """Put together Date and Start(UT), where the order of the date is certain."""
    date = values.get("date", "")
    form = values.get("date_format", "")
    clock = re.fullmatch(
        r"(\d\d):?(\d\d):?(\d\d(?:[.,]\d+)?)", values.get("start(ut)", "")
    )
    if re.fullmatch(r"\d\d\.\d\d\.\d{4}", date):
        form = "dd.MM.yyyy"
    if not clock or len(form) != len(date):
        return None
    year, month, day = (
        "".join(
            digit for digit, letter in zip(date, form, strict=True) if letter == field
        )
        for field in "yMd"
    )
    if not re.fullmatch(r"\d{2,4}", year, re.ASCII):
        return None
    return f"{full_year(int(year), 70)}-{month}-{day}T{':'.join(clock.groups())}"
