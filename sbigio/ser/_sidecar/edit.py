"""Make a video's settings file true of a copy that has other frames or pixels.

The file is edited line by line, so that settings which sbigio does not know stay.
A line that the cut has made false, and that cannot be worked out, is left out.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sbigio._base.text import decode
from sbigio._image.follow import shift_pattern
from sbigio.ser import _times
from sbigio.ser._header import BAYER, Header
from sbigio.ser._sidecar.dates import DATE_LINES, date_edits, decimal
from sbigio.ser._sidecar.programs import binning, integer, pair
from sbigio.ser._sidecar.read import (
    Sidecar,
    plain_key,
    wide_encoding,
)

#: Key: its new value, or None to leave the line out.
_Edits: TypeAlias = dict[str, str | None]
_LINE = r"[^\r\n]*(?:\r\n|\r|\n|\Z)"
_SETTING = re.compile(r"([^=]*)(=[ \t]*)(.*?)(\s*)", re.DOTALL | re.ASCII)
_BYTE_ORDER_MARKS = ("\ufeff", "\xef\xbb\xbf")
_FRAME_NUMBER = re.compile(r"[ \t]*Frame[ \t]+(\d{1,9}):", re.ASCII | re.IGNORECASE)
_COUNTS = ("framecount", "frame count", "frames captured", "frames")
#: Keys that describe the whole capture: its length, its rate, and the sky just then.
_OF_ALL_FRAMES = (
    r"duration|(capture )?limit|total ?exposure.*|.*(dropped|stacked).*"
    r"|(actual|average|avg).*(fps|rate)|fps ?\(.*\)"
    r"|cm ?(i{0,3}|[123])|alt(itude)?|az(imuth)?|airmass"
)
_OF_ALL_PIXELS = r"histogramm?(\(.*\))?|noise\(.*\)"
_OF_DEPTH = r".*(bit ?depth|bits per pixel).*|\d+[- ]?bit|depth"
_OF_COLOR = "bayer|pattern|colou?r|format"
_SIZES = ("roi", "capture area", "capture area size", "resolution")
#: A pattern, or only its first row, as in "Force RGGB", "GR" or "BayerRG8".
_PATTERN = (
    rf"(?i)(?:(?<![a-z])|(?<=bayer))({'|'.join(BAYER.values())}|RG|GR|GB|BG)(?![a-z])"
)


class Change(NamedTuple):
    """How a new video differs from its source."""

    old: Header
    new: Header
    #: The new file's name.
    name: str
    #: The source's frames that it has, and their UTC ticks.
    frames: np.ndarray
    utc: np.ndarray
    #: Whether those are all of the source's frames, in their order.
    has_all_frames: bool
    #: Whether the source has as many frames as its header says.
    was_intact: bool
    #: The source's row and column at its first pixel.
    corner: tuple[int, int]
    #: Whether the caller has said what the colour is.
    color_is_given: bool

    @property
    def is_cropped(self) -> bool:
        """Whether some rows or columns are left out."""
        return (self.old.height, self.old.width) != (self.new.height, self.new.width)


def edit_sidecar(sidecar: Sidecar, change: Change) -> bytes:
    """Return the content of the new video's sidecar."""
    edits = _edits(sidecar.values, change)

    def edit(lines: list[str], encoding: str) -> list[str]:
        lines = [edit_setting(line, edits.get, encoding) for line in lines]
        return _with_frame_lines(lines, change)

    return edit_lines(sidecar, edit)


def edit_lines(sidecar: Sidecar, edit: Callable[[list[str], str], list[str]]) -> bytes:
    """Return a sidecar as ``edit`` makes it, which gets the lines and the encoding."""
    raw = sidecar.path.read_bytes()
    # Latin-1 gives every byte back, whatever the code page really is.
    encoding = wide_encoding(raw) or "latin-1"
    text = raw.decode(encoding, "replace")
    mark = next((mark for mark in _BYTE_ORDER_MARKS if text.startswith(mark)), "")
    lines = edit(re.findall(_LINE, text.removeprefix(mark)), encoding)
    return (mark + "".join(lines)).encode(encoding, "replace")


def edit_setting(
    line: str, new_value: Callable[[str, str], str | None], encoding: str
) -> str:
    """Return a line with the ``new_value`` for its key and value; None drops it."""
    setting = _SETTING.fullmatch(line)
    if not setting:
        return line
    key, equals, old, ending = setting.groups()
    is_bytes = encoding == "latin-1"
    name = plain_key(decode(key.encode(encoding)) if is_bytes else key)
    old = decode(old.encode(encoding)) if is_bytes else old
    if (value := new_value(name, old)) == old:
        return line
    if value is None:
        return ""
    if is_bytes:
        value = value.encode(errors="replace").decode(encoding)
    return key + equals + value + ending


def _edits(values: dict[str, str], change: Change) -> _Edits:
    edits = _color_edits(values, change)
    if change.old.depth != change.new.depth:
        edits |= _left_out(_OF_DEPTH, values)
    if change.is_cropped:
        edits |= _size_edits(values, change) | _origin_edits(values, change)
    is_whole_capture = _is_whole_capture(values, change)
    if not is_whole_capture:
        edits |= _left_out(_OF_ALL_FRAMES, values) | _time_edits(values, change)
        edits |= dict.fromkeys(_COUNTS, str(len(change.frames)))
    if change.is_cropped or not is_whole_capture:
        edits |= _left_out(_OF_ALL_PIXELS, values)
    if edits:
        edits["filename"] = change.name
    return edits


def _left_out(keys: str, values: dict[str, str]) -> _Edits:
    return dict.fromkeys(key for key in values if re.fullmatch(keys, key))


def _is_whole_capture(values: dict[str, str], change: Change) -> bool:
    """Say whether the new video has all that was captured, as far as one can tell."""
    counts = [integer(values.get(key, "")) for key in _COUNTS]
    return change.has_all_frames and (change.was_intact or len(change.frames) in counts)


def _size_edits(values: dict[str, str], change: Change) -> _Edits:
    edits: _Edits = {"width": str(change.new.width), "height": str(change.new.height)}
    for key in values.keys() & _SIZES:
        if pair(values[key]):
            across, down = _scale(values, key, change.old)
            sign = " * " if "*" in values[key] else "x"
            edits[key] = f"{change.new.width * across}{sign}{change.new.height * down}"
        elif key != "resolution":  # FireCapture's is in arcseconds
            edits[key] = None
    return edits


def _scale(values: dict[str, str], key: str, old: Header) -> tuple[int, int]:
    """Return the binning if a size counts the sensor's pixels, not the frame's."""
    bins = binning(values.get("binning") or values.get("bin", "")) or (1, 1)
    unbinned = old.width * bins[0], old.height * bins[1]
    return bins if pair(values.get(key, "")) == unbinned else (1, 1)


def _origin_edits(values: dict[str, str], change: Change) -> _Edits:
    """Move the corner of the capture area, as a slice of the video would."""
    top, left = change.corner
    steps = {"pan": left, "tilt": top, "startx": left, "starty": top}
    # If the size counts the sensor's pixels, no file says whether the corner does.
    if any(_scale(values, key, change.old) != (1, 1) for key in _SIZES):
        return dict.fromkeys([*steps, "roi(offset)"] if top or left else [])
    edits: _Edits = {}
    for key, step in steps.items():
        origin = integer(values.get(key, ""))
        edits[key] = None if origin is None else str(origin + step)
    corner = pair(values.get("roi(offset)", ""))
    edits["roi(offset)"] = f"{corner[0] + left}x{corner[1] + top}" if corner else None
    return edits


def _color_edits(values: dict[str, str], change: Change) -> _Edits:
    """Follow a Bayer pattern, and a colour or depth that the caller has corrected."""
    edits: _Edits = {}
    for key in [key for key in values if re.search(_OF_COLOR, key)]:
        if (value := _with_new_pattern(values[key], change)) != values[key]:
            edits[key] = value
    if change.color_is_given or change.old.dtype != change.new.dtype:
        for key in values.keys() & {"colour space", "colour format"}:
            edits[key] = _color_space(values[key], change)
    return edits


def _with_new_pattern(value: str, change: Change) -> str | None:
    """Correct the pattern that a value names; None if the frames now have none."""
    match = re.search(_PATTERN, value)
    if not match:
        return value
    named = match[1].upper()
    old = next(each for each in BAYER.values() if each.startswith(named))
    new: str | None = shift_pattern(old, *change.corner)
    if change.color_is_given:
        new = BAYER.get(change.new.color_id)
    if new == old:
        return value
    return new and value[: match.start()] + new[: len(named)] + value[match.end() :]


def _color_space(old: str, change: Change) -> str:
    new = change.new
    bits = 8 * new.dtype.itemsize
    if new.planes == 3:
        return f"RGB{3 * bits}"
    # ZWO's programs say RAW of mono frames too.
    is_raw = new.color != "MONO" or old.upper().startswith("RAW")
    return f"RAW{bits}" if is_raw else f"MONO{bits}"


def _time_edits(values: dict[str, str], change: Change) -> _Edits:
    """Date the capture from its earliest to its latest frame, if those have times."""
    start = int(change.utc[change.frames.argmin()])
    end = int(change.utc[change.frames.argmax()])
    known = change.utc[change.utc != 0]
    start, end = start and int(known.min()), end and int(known.max())
    mid = (start + end) // 2 if start and end else 0
    edits = date_edits(values, {"start": start, "mid": mid, "end": end})
    if not start and change.frames[0] == 0:  # it still starts when the capture did
        for key, line in DATE_LINES.items():
            if line.moment == "start":
                edits.pop(key, None)
    if mid and "duration" in values:
        seconds = (end - start) / _times.SECOND
        edits["duration"] = decimal(seconds, 3, like=values["duration"]) + "s"
    return edits


def _with_frame_lines(lines: list[str], change: Change) -> list[str]:
    """Give each new frame the line that it had, with its new number."""
    matches = [_FRAME_NUMBER.match(line) for line in lines]
    by_frame = {int(match[1]) - 1: match for match in matches if match}
    if not by_frame or (change.was_intact and change.has_all_frames):
        return lines
    if change.was_intact and max(by_frame) >= change.old.frame_count:
        by_frame = {}  # there is no telling which lines are of these frames
    newline = "\r\n" if lines[0].endswith("\r\n") else "\n"
    renumbered = []
    for number, frame in enumerate(change.frames.tolist(), 1):
        if match := by_frame.get(frame):
            line = match.string.rstrip("\r\n")
            before, after = line[: match.start(1)], line[match.end(1) :]
            renumbered.append(f"{before}{number}{after}{newline}")
    first = next(index for index, match in enumerate(matches) if match)
    others = [line for line, match in zip(lines, matches, strict=True) if not match]
    return [*others[:first], *renumbered, *others[first:]]
