"""Make a video's settings file true of a copy that has other frames or pixels.

The file is edited line by line, so that settings which sbigio does not know stay.
A line that the cut has made false, and that cannot be worked out, is left out.
"""

import re
from datetime import datetime, timedelta
from typing import NamedTuple, TypeAlias

import numpy as np

from sbigio._image.follow import shift_pattern
from sbigio.ser import _times
from sbigio.ser._header import BAYER, Header
from sbigio.ser._sidecar import firecapture
from sbigio.ser._sidecar.programs import binning, integer, pair
from sbigio.ser._sidecar.read import (
    Sidecar,
    plain_key,
    wide_encoding,
)

#: Key: its new value, or None to leave the line out.
_Edits: TypeAlias = dict[str, str | None]
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")
_SETTING = re.compile(r"([^=]*)(=[ \t]*)(.*?)(\s*)", re.DOTALL | re.ASCII)
_BYTE_ORDER_MARKS = ("\ufeff", "\xef\xbb\xbf")
_COUNTS = ("framecount", "frames captured")
#: Keys that describe the whole capture: its times, rate, and the planet's longitudes.
_OF_ALL_FRAMES = re.compile(
    r"(jd)?(start|mid|end)(capture|\(ut\))?|timestamp|date|jd|duration|limit"
    r"|capture limit|fps \(avg\.\)|actualframerate|dropped ?frames|cm(i{0,3}|[123])"
)
_OF_ALL_PIXELS = re.compile(r"histogramm?(\(.*\))?|noise\(.*\)")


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
    raw = sidecar.path.read_bytes()
    # Latin-1 gives every byte back, whatever the code page really is.
    encoding = wide_encoding(raw) or "latin-1"
    text = raw.decode(encoding, "replace")
    mark = next((mark for mark in _BYTE_ORDER_MARKS if text.startswith(mark)), "")
    edits = _edits(sidecar, change)
    if "filename" in edits and encoding == "latin-1":
        edits["filename"] = change.name.encode(errors="replace").decode("latin-1")
    lines = [_edited(line, edits) for line in _LINE.findall(text.removeprefix(mark))]
    if sidecar.has_frame_lines:
        lines = _with_frame_lines(lines, change)
    return (mark + "".join(lines)).encode(encoding, "replace")


def _edited(line: str, edits: _Edits) -> str:
    setting = _SETTING.fullmatch(line)
    if not setting or plain_key(setting[1]) not in edits:
        return line
    key, equals, _, ending = setting.groups()
    value = edits[plain_key(key)]
    return "" if value is None else key + equals + value + ending


def _edits(sidecar: Sidecar, change: Change) -> _Edits:
    values = sidecar.values
    edits = _color_edits(values, change)
    is_whole_capture = _is_whole_capture(values, change)
    if change.is_cropped or not is_whole_capture:
        edits |= dict.fromkeys(filter(_OF_ALL_PIXELS.fullmatch, values))
        edits["filename"] = change.name
    if change.is_cropped:
        edits |= _area_edits(values, change)
    if not is_whole_capture:
        edits |= _time_edits(values, change)
        edits |= dict.fromkeys(_COUNTS, str(len(change.frames)))
    return edits


def _is_whole_capture(values: dict[str, str], change: Change) -> bool:
    """Say whether the new video has all that was captured, as far as one can tell."""
    counts = [integer(values.get(key, "")) for key in _COUNTS]
    return change.has_all_frames and (change.was_intact or len(change.frames) in counts)


def _area_edits(values: dict[str, str], change: Change) -> _Edits:
    top, left = change.corner
    edits: _Edits = {}
    for key, step in {"pan": left, "tilt": top, "startx": left, "starty": top}.items():
        origin = integer(values.get(key, ""))
        edits[key] = None if origin is None else str(origin + step)
    corner = pair(values.get("roi(offset)", ""))
    edits["roi(offset)"] = f"{corner[0] + left}x{corner[1] + top}" if corner else None
    bins = binning(values.get("binning") or values.get("bin", "")) or (1, 1)
    unbinned = change.old.width * bins[0], change.old.height * bins[1]
    for key in values.keys() & {"roi", "capture area", "capture area size"}:
        # Some programs count the sensor's pixels here, and some the frame's.
        across, down = bins if pair(values[key]) == unbinned else (1, 1)
        sign = " * " if "*" in values[key] else "x"
        edits[key] = f"{change.new.width * across}{sign}{change.new.height * down}"
    return edits


def _color_edits(values: dict[str, str], change: Change) -> _Edits:
    """Follow a Bayer pattern, and a colour or depth that the caller has corrected."""
    edits: _Edits = {}
    new_pattern = BAYER.get(change.new.color_id)
    for key, value in values.items():
        pattern = _pattern_in(value)
        if pattern is None or not re.search("bayer|pattern|colou?r", key):
            continue
        moved = shift_pattern(pattern, *change.corner)
        right = new_pattern if change.color_is_given else moved
        if right != pattern:
            edits[key] = right[: len(value)] if right else None
    if change.color_is_given or change.old.dtype != change.new.dtype:
        for key in values.keys() & {"colour space", "colour format"} - edits.keys():
            edits[key] = _color_space(values[key], change)
    return edits


def _pattern_in(value: str) -> str | None:
    """Return the pattern that a value names; ZWO may give only its first row."""
    named = (each for each in BAYER.values() if value.upper() in (each, each[:2]))
    return next(named, None)


def _color_space(old: str, change: Change) -> str:
    new = change.new
    bits = 8 * new.dtype.itemsize
    if new.planes == 3:
        return f"RGB{3 * bits}"
    # ZWO's programs say RAW of mono frames too.
    is_raw = new.color != "MONO" or old.upper().startswith("RAW")
    return f"RAW{bits}" if is_raw else f"MONO{bits}"


def _time_edits(values: dict[str, str], change: Change) -> _Edits:
    """Date the capture from its earliest to its latest frame."""
    edits: _Edits = dict.fromkeys(filter(_OF_ALL_FRAMES.fullmatch, values))
    known = change.utc[change.utc != 0]
    if not len(known):
        if change.frames[0] == 0:  # it still starts when the capture did
            for key in ("date", "start", "start(ut)", "startcapture", "timestamp"):
                edits.pop(key, None)
        return edits
    start, end = int(known.min()), int(known.max())
    zone = firecapture.zone(values)
    for name, ticks in {"start": start, "mid": (start + end) // 2, "end": end}.items():
        edits[f"{name}capture"] = f"{_times.isoformat(ticks)}Z"
        edits[f"{name}(ut)"] = _clock(ticks, like=values.get("start(ut)", ""))
        # Local times need both Start and Start(UT) to tell the zone.
        if values.keys() >= {"start", "start(ut)"}:
            edits[name] = _clock(ticks + zone, like=values["start"])
    edits["timestamp"] = edits["startcapture"]
    edits["date"] = _date(start + zone, firecapture.date_form(values))
    edits["duration"] = f"{(end - start) / _times.SECOND:.3f}s"
    return edits


def _as_datetime(ticks: int) -> datetime:
    return datetime.min + timedelta(microseconds=ticks // 10)


def _clock(ticks: int, like: str) -> str:
    """Write a time of day as FireCapture does, to the millisecond."""
    form = "%H:%M:%S.%f" if ":" in like else "%H%M%S.%f"
    return _as_datetime(ticks).strftime(form)[:-3]


def _date(ticks: int, form: str) -> str | None:
    """Write a date in a form such as ddMMyy; None for a form that is not known."""
    for letters, code in {"yyyy": "%Y", "yy": "%y", "MM": "%m", "dd": "%d"}.items():
        form = form.replace(letters, code)
    if not re.fullmatch(r"(%[Yymd][-./_ ]?){3}", form):
        return None
    return _as_datetime(ticks).strftime(form)


def _with_frame_lines(lines: list[str], change: Change) -> list[str]:
    """Give each new frame the line that it had, with its new number."""
    matches = [firecapture.FRAME_LINE.match(line) for line in lines]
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
