"""The capture programs whose sidecars are read: a row for each."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sbigio.ser import _setting_values as read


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
    "frametype": _key(read.image_type, "IMAGETYP"),
    "focallength": _key(read.number, "FOCALLEN"),
    "shutter": _key(read.seconds, "EXPTIME"),
    "exposure": _key(read.seconds, "EXPTIME"),
    "gain": _key(read.number, "GAIN"),
    "analogue gain": _key(read.number, "GAIN"),
    "offset": _key(read.number, "OFFSET"),
    "sensor temperature": _key(read.celsius, "CCD-TEMP"),
    "sensor temp": _key(read.celsius, "CCD-TEMP"),
    "temperature": _key(read.celsius, "CCD-TEMP"),
    "target temperature": _key(read.celsius, "SET-TEMP"),
    "binning": _key(read.binning, "XBINNING", "YBINNING"),
    "roi(offset)": _key(read.pair, "XORGSUBF", "YORGSUBF"),
    "pan": _key(read.integer, "XORGSUBF"),
    "tilt": _key(read.integer, "YORGSUBF"),
}

#: ZWO calls the offset so. For a webcam, brightness is something else.
ZWO_KEYS = {"brightness": _key(read.number, "OFFSET")}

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
        "bin": _key(read.binning, "XBINNING", "YBINNING"),
        "startx": _key(read.integer, "XORGSUBF"),
        "starty": _key(read.integer, "YORGSUBF"),
    },
)
FIRECAPTURE = Program(
    name="FireCapture",
    file_name="{stem}.txt",
    own_keys=frozenset({"start(ut)", "roi(offset)", "date_format"}),
    keys={**_COMMON_KEYS, "targettemp": _key(read.celsius, "SET-TEMP")},
)

#: In the order in which their sidecars are looked for.
PROGRAMS = (SHARPCAP, ASICAP, FIRECAPTURE)
KNOWN_KEYS = frozenset(key for program in PROGRAMS for key in program.keys)
