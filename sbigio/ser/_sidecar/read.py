"""Find and read the settings file of a video."""

import codecs
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from sbigio._base import disk
from sbigio._base.config import conf, name_of_limit
from sbigio._base.errors import warn, way_out
from sbigio._base.paths import as_path
from sbigio._base.source import plain_name
from sbigio._base.text import decode, one_line
from sbigio._header.cards import Keywords
from sbigio._header.dates import parse_iso
from sbigio.ser import _times
from sbigio.ser._sidecar import firecapture
from sbigio.ser._sidecar.programs import (
    ASICAP,
    FIRECAPTURE,
    KNOWN_KEYS,
    PROGRAMS,
    SHARPCAP,
    ZWO_KEYS,
    Key,
    Program,
    pointing,
)

#: The settings come first; after them may be a line for each frame.
_SETTINGS_BYTES = 2**17
_NOTHING = r"(?i)-?|none|n/a|unknown(_\w+)?|.*\(off\)"
#: With a blank on both sides, because a name such as "C11 #2" has no comment.
_COMMENT = r"(^|\s+)(#|;|//)\s.*"
#: What no western word has: three bytes beyond ASCII in a row, or one and a symbol.
_GARBLED = re.compile(rb"[\x80-\xff]{3}|[\x80-\xbf][\x80-\xff]|[\x80-\xff][\x80-\xbf]")
_CAMERA = r"\[(.{1,78})\]"
_FIRECAPTURE = r"(?i)FireCapture( +v?[\d.]+\w*)?"
#: Letter in CALSTAT: the key that names the file which SharpCap has applied.
_CALIBRATIONS = {"D": "subtract dark", "F": "apply flat"}


class Sidecar(NamedTuple):
    """A sidecar that has been found and understood."""

    path: Path
    program: Program
    #: The texts of the settings that have a value, by key in lower case.
    values: dict[str, str]
    keywords: Keywords
    has_frame_lines: bool

    def text(self) -> str:
        """Read the whole file, with its lines for the frames."""
        return _decode(self.path.read_bytes())


def find_sidecar(video: Path | None, sidecar: Any) -> Sidecar | None:
    """Read the file that ``sidecar`` names or, if that is True, the video's own."""
    is_named = isinstance(sidecar, str | os.PathLike)
    if is_named:
        paths = [as_path(sidecar)]
    elif sidecar and video:
        paths = [path for path in places(video) if os.path.isfile(path)]  # noqa: PTH113
    else:
        return None
    for path in paths:
        try:
            found = _read(path)
        except (OSError, ValueError) as error:
            _warn_ignored(path, getattr(error, "strerror", None) or str(error))
            return None
        if found:
            return found
        if is_named or has_sharpcaps_name(path):
            _warn_ignored(path, "it has no known settings")
            return None
        if _has_zwos_name(path) and not path.stat().st_size:
            _warn_ignored(path, "it is empty")
    return None


def place_of(program: Program, video: Path) -> Path:
    """Return where a program puts the sidecar of a video."""
    plain = plain_name(video)
    return video.with_name(program.file_name.format(stem=plain.stem, name=plain.name))


def places(video: Path) -> list[Path]:
    """Return where the sidecar of a video is looked for, in that order."""
    usual = [place_of(program, video) for program in PROGRAMS]
    return list(dict.fromkeys([*usual, *(path.with_suffix(".TXT") for path in usual)]))


def has_sharpcaps_name(path: Path) -> bool:
    """Say whether a file's name alone makes it a sidecar, and nobody's notes."""
    return path.name.lower().endswith(".camerasettings.txt")


def _has_zwos_name(path: Path) -> bool:
    return path.name.lower().endswith(".ser.txt")


def _warn_ignored(path: Path, reason: str) -> None:
    silence = way_out("; sidecar=False silences this", "")
    warn(f"{path.name} is ignored, because {reason}{silence}")


def _read(path: Path) -> Sidecar | None:
    """Read a sidecar; None for any other text, such as the observer's notes."""
    if path.stat().st_size > conf.max_sidecar_bytes:
        raise ValueError(f"it is larger than {name_of_limit('max_sidecar_bytes')}")
    with disk.open_file(path, "rb") as file:
        raw = file.read(_SETTINGS_BYTES)
    text = _decode(raw)
    title, values = _split(text)
    has_frame_lines = firecapture.FRAME_LINE.search(text) is not None
    program = _recognise(path, title, values, has_frame_lines)
    if program is None:
        return None
    keywords = _keywords(program, title, values, path.name)
    if not keywords and not has_frame_lines:
        return None
    if not wide_encoding(raw):
        _warn_of_garbled_text(keywords, raw, path.name)
    return Sidecar(path, program, values, keywords, has_frame_lines)


def _warn_of_garbled_text(keywords: Keywords, raw: bytes, name: str) -> None:
    """Warn of text in another code page than the western one; a file names none."""
    for line in filter(_GARBLED.search, raw.splitlines()):
        text = decode(line)
        if text.encode() == line:
            continue
        for keyword, value in keywords.items():
            if not str(value).isascii() and value in one_line(text):
                warn(
                    f"{name}: {keyword} is neither UTF-8 nor Western European text, so "
                    "it is garbled; save that file as UTF-8"
                )


def wide_encoding(raw: bytes) -> str | None:
    """Return the name of a file's encoding if it is UTF-16 or UTF-32."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if raw.startswith("\ufeff".encode(encoding)):
            return encoding
    if raw[:64].count(0) > len(raw[:64]) // 3:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return None


def _decode(raw: bytes) -> str:
    if encoding := wide_encoding(raw):
        text = raw.decode(encoding, "replace")
    elif raw.isascii():
        text = raw.decode()
    else:
        # Line by line, because one program can mix encodings.
        text = "\n".join(map(decode, raw.removeprefix(codecs.BOM_UTF8).splitlines()))
    return text.replace("\ufeff", "").replace("\r", "\n")


def plain_key(key: str) -> str:
    """Return a key in lower case, with single blanks."""
    return " ".join(key.lower().split())


def _split(text: str) -> tuple[list[str], dict[str, str]]:
    """Return the lines above the first known setting, and the settings."""
    title: list[str] = []
    values: dict[str, str] = {}
    in_title = True
    for line in text.split("\n"):
        key, equals, value = line[:300].partition("=")
        if equals:
            key = plain_key(key)
            value = re.sub(_COMMENT, "", one_line(value)).strip('"')
            in_title = in_title and key not in KNOWN_KEYS
            if not re.fullmatch(_NOTHING, value):
                values.setdefault(key, value)
        elif in_title:
            title.append(one_line(key))
    return title, values


def _camera(title: list[str]) -> str | None:
    """Return the name in brackets that is nearest above the settings."""
    names = [match[1] for line in title if (match := re.fullmatch(_CAMERA, line))]
    return names[-1].strip() if names else None


def _firecapture_title(title: list[str]) -> str | None:
    """Return FireCapture's name, with its version if a line has that."""
    names = [match[0] for line in title if (match := re.search(_FIRECAPTURE, line))]
    return max(names, key=len, default=None)


def _recognise(
    path: Path, title: list[str], values: dict[str, str], has_frame_lines: bool
) -> Program | None:
    if has_sharpcaps_name(path):
        return SHARPCAP
    if has_frame_lines:
        return FIRECAPTURE
    if not values.keys() & KNOWN_KEYS:
        return None
    for program in PROGRAMS:
        if values.keys() & program.own_keys:
            return program
    if _camera(title):
        return ASICAP if _has_zwos_name(path) else SHARPCAP
    if _firecapture_title(title) or {"camera", "shutter"} <= values.keys():
        return FIRECAPTURE
    return ASICAP if _has_zwos_name(path) else None


def _keywords(
    program: Program, title: list[str], values: dict[str, str], name: str
) -> Keywords:
    camera = None if program is FIRECAPTURE else _camera(title)
    keys = program.keys
    if re.search(r"\b(ZWO|ASI\d)", camera or values.get("camera", "")):
        keys = keys | ZWO_KEYS
    found = _known_settings(keys, values, name)
    if camera:
        found["INSTRUME"] = camera
    if program is FIRECAPTURE:
        found["SWCREATE"] = _firecapture_title(title)
    elif camera:
        version = values.get("sharpcapversion", "")
        found["SWCREATE"] = f"{program.name} {version}".strip()
    found["DATE-OBS"] = start = _start(values)
    found["CALSTAT"] = "".join(
        letter
        for letter, key in _CALIBRATIONS.items()
        if values.get(key, "off").lower() not in ("off", "no", "false")
    )
    # SharpCap names these keys after the filter wheel and the mount.
    ticks = _times.from_moment(parse_iso(start))
    for key, value in values.items():
        if re.search(r"filter ?wheel|\befw\b", key):
            found.setdefault("FILTER", value)
        found = pointing(f"{key}={value}", ticks) | found
    return {key: value for key, value in found.items() if value not in (None, "")}


def _known_settings(
    keys: dict[str, Key], values: dict[str, str], name: str
) -> Keywords:
    found: Keywords = {}
    for key, (read, keywords) in keys.items():
        if key not in values:
            continue
        parsed = read(values[key])
        if parsed is None:
            warn(f"{name}: {key}={values[key]} cannot be read, and is taken as unknown")
            continue
        if len(keywords) == 1:
            parsed = [parsed]
        found = dict(zip(keywords, parsed, strict=True)) | found
    return found


def _start(values: dict[str, str]) -> str | None:
    # SharpCap 3 has only TimeStamp, which in later versions is just after the start.
    for key in ("startcapture", "timestamp"):
        if parse_iso(values.get(key)):
            return values[key]
    return _times.isoformat(firecapture.start(values))
