"""Which frames make one master, and which masters a frame gets. No pixel is read.

======  =========================  ==================================================
Master  Its frames share           Of those that fit a frame, the best has
======  =========================  ==================================================
bias    setup, night, temperature  the temperature, the nearest night, three frames
        within 10 degrees          or more
dark    setup, night, exposure,    the temperature, the exposure, the nearest night,
        temperature within 2       three frames or more, the longest exposure
flat    setup, night, filter       the filter, the nearest night, three frames or
        (or else folder)           more, the camera's settings
======  =========================  ==================================================

A setup is a frame's geometry and its settings; a flat fits by the geometry alone.
What a header does not record agrees with anything.
"""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from sbigio._tools.calibration.frames import Frame

_HOUR = 3600
#: A longer pause starts a new master.
NIGHT_GAP = 12 * _HOUR
#: And a longer one a new series of lights, as a winter's day is shorter than that.
_SERIES_GAP = 6 * _HOUR
#: Degrees within which darks are equally cold, and within which biases are.
_DARK_DEGREES, _BIAS_DEGREES = 2.0, 10.0
#: Exposure times whose ratio is below this are equal.
_EXPOSURE_RATIO = 1.01
#: With fewer frames, a median keeps their cosmic rays.
_ENOUGH_FRAMES = 3

Frames = list[Frame]


@dataclass(eq=False)
class Group:
    """Frames that are alike."""

    frames: Frames

    @property
    def first(self) -> Frame:
        """The frame that stands for all in kind, filter and steps."""
        return self.frames[0]

    @cached_property
    def geometry(self) -> dict[str, Any]:
        """All that the frames record of it."""
        return {k: v for frame in self.frames for k, v in frame.geometry.items()}

    @cached_property
    def setup(self) -> dict[str, Any]:
        """The geometry and the settings."""
        settings = {k: v for frame in self.frames for k, v in frame.settings.items()}
        return self.geometry | settings

    @cached_property
    def exposure(self) -> float:
        """The middle one of the exposure times."""
        times = sorted(known(frame.exposure for frame in self.frames))
        return times[len(times) // 2] if times else math.nan

    @cached_property
    def temperature(self) -> float:
        """The mean temperature."""
        return fmean(known(frame.temperature for frame in self.frames) or [math.nan])

    @cached_property
    def span(self) -> tuple[float, float]:
        """When the first frame began, and the last."""
        starts = known(frame.start for frame in self.frames) or [math.nan]
        return min(starts), max(starts)


@dataclass(eq=False)
class Master(Group):
    """A master that is to be made from raw frames, or one file that is ready."""

    name: str = ""
    #: For a flat, what is subtracted from each of its frames.
    choices: dict[Frame, "Choice"] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """Whether it is a "bias", a "dark" or a "flat"."""
        return self.first.kind

    @property
    def is_ready(self) -> bool:
        """Whether it was made earlier."""
        return self.first.is_master

    @property
    def is_thin(self) -> bool:
        """Whether it is known to be of too few frames."""
        count = self.first.count if self.is_ready else len(self.frames)
        return count < _ENOUGH_FRAMES

    @property
    def tells_noise(self) -> bool:
        """Whether the read noise can be had from it."""
        return len(self.frames) > 1 or self.first.measured_noise >= 0


class Choice(NamedTuple):
    """The masters that a frame gets."""

    bias: Master | None = None
    dark: Master | None = None
    flat: Master | None = None
    #: Those that can tell the read noise, the best first.
    noise: tuple[Master, ...] = ()

    def dark_scale(self, frame: Frame) -> float:
        """Return how many times the dark is subtracted."""
        if self.dark is None:
            return 0
        return _dark_scale(frame.exposure, self.dark)

    def bias_scale(self, frame: Frame) -> float:
        """Return how many times the bias is, besides what the dark has in it."""
        in_dark = self.dark_scale(frame) if self.dark and self.dark.first.is_raw else 0
        return frame.is_raw - in_dark

    @property
    def applied(self) -> list[Master]:
        """The masters that change the pixels."""
        return [master for master in (self.bias, self.dark, self.flat) if master]


def known(numbers: Iterable[float]) -> list[float]:
    """Return the numbers that are not NaN."""
    return [number for number in numbers if not math.isnan(number)]


def differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """Name the values that two setups both record, and that differ."""
    return [key for key, value in first.items() if second.get(key, value) != value]


# Grouping


def group_masters(frames: Frames, kind: str, pool: bool) -> list[Master]:
    """Sort the frames of one kind into masters."""
    nights = [] if pool else [_by_night]
    splits = {
        "bias": [_by_setup, *nights, _by_bias_temperature, *nights],
        "dark": [_by_setup, *nights, _by_exposure, _by_temperature, *nights],
        "flat": [_by_filter, _by_setup, *nights],
    }
    raw = [frame for frame in frames if not frame.is_master]
    masters = [Master(members) for members in _split(raw, splits[kind])]
    return masters + [Master([frame]) for frame in frames if frame.is_master]


def group_alike(frames: Frames) -> list[Group]:
    """Sort lights or flats into groups, all of whose frames get the same masters."""
    splits = [_by_steps, _by_filter, _by_own_setup, _by_series]
    return [
        Group(each) for each in _split(frames, [*splits, _by_exposure, _by_temperature])
    ]


def is_made_from(ready: Master, raw: Master) -> bool:
    """Say whether a ready master seems to be of the same frames as another."""
    first, last = raw.span
    return (
        ready.kind == raw.kind
        and first - 1 <= ready.span[0] <= last + 1
        and not differences(ready.setup, raw.setup)
        and (ready.kind != "dark" or _is_as_long(ready.exposure, raw))
        and (ready.kind != "flat" or ready.first.filter == raw.first.filter)
        and (ready.kind == "flat" or not _too_warm_or_cold(ready, raw))
    )


def _split(
    frames: Frames, splits: Iterable[Callable[[Frames], list[Frames]]]
) -> list[Frames]:
    """Split frames in several ways in turn, and keep the order of the files."""
    groups = [frames] if frames else []
    for split in splits:
        groups = [part for group in groups for part in split(group)]
    place = {frame: number for number, frame in enumerate(frames)}
    groups = [sorted(group, key=place.__getitem__) for group in groups]
    return sorted(groups, key=lambda group: place[group[0]])


def _by_value(frames: Frames, value: Callable[[Frame], Hashable]) -> list[Frames]:
    groups = defaultdict(list)
    for frame in frames:
        groups[value(frame)].append(frame)
    return list(groups.values())


def _by_steps(frames: Frames) -> list[Frames]:
    return _by_value(frames, lambda frame: frame.steps)


def _by_filter(frames: Frames) -> list[Frames]:
    return _by_value(frames, lambda frame: frame.filter or frame.place.parent)


def _by_own_setup(frames: Frames) -> list[Frames]:
    return _by_value(frames, lambda f: frozenset((f.geometry | f.settings).items()))


def _by_setup(frames: Frames) -> list[Frames]:
    groups: list[Frames] = []
    for alike in _by_own_setup(frames):
        setup = Group(alike[:1]).setup
        fitting = (each for each in groups if not differences(setup, Group(each).setup))
        if group := next(fitting, None):
            group += alike
        else:
            groups.append(alike)
    return groups


def _by_night(frames: Frames, gap: float = NIGHT_GAP) -> list[Frames]:
    """Split at long pauses. Frames of no date join a night if it is the only one."""
    undated = [frame for frame in frames if math.isnan(frame.start)]
    dated = [frame for frame in frames if not math.isnan(frame.start)]
    nights: list[Frames] = []
    for frame in sorted(dated, key=lambda frame: frame.start):
        if not nights or frame.start - nights[-1][-1].start > gap:
            nights.append([])
        nights[-1].append(frame)
    return [frames] if len(nights) < 2 else [*nights, *filter(None, [undated])]


def _by_series(frames: Frames) -> list[Frames]:
    return _by_night(frames, _SERIES_GAP)


def _by_exposure(frames: Frames) -> list[Frames]:
    groups, unknown = _windows(
        frames, lambda f: f.exposure, lambda s: s * _EXPOSURE_RATIO
    )
    return [*groups, *filter(None, [unknown])]


def _by_temperature(frames: Frames, degrees: float = _DARK_DEGREES) -> list[Frames]:
    groups, unknown = _windows(frames, lambda f: f.temperature, lambda t: t + degrees)
    return [groups[0] + unknown, *groups[1:]] if groups else [unknown]


def _by_bias_temperature(frames: Frames) -> list[Frames]:
    return _by_temperature(frames, _BIAS_DEGREES)


def _windows(
    frames: Frames, value: Callable[[Frame], float], reach: Callable[[float], float]
) -> tuple[list[Frames], Frames]:
    """Return groups of close values, and the frames that have no value.

    The fullest range is taken first, so that a stray frame does not split the others.
    """
    rest = sorted((f for f in frames if not math.isnan(value(f))), key=value)
    groups = []
    while rest:
        values = [value(frame) for frame in rest]
        ends = [bisect_right(values, max(reach(each), each)) for each in values]
        start = max(range(len(rest)), key=lambda index: ends[index] - index)
        groups.append(rest[start : ends[start]])
        del rest[start : ends[start]]
    return groups, [frame for frame in frames if math.isnan(value(frame))]


# Choosing


def fitting(group: Group, masters: list[Master], kind: str) -> list[Master]:
    """Return the masters of a kind whose setup allows them for some frames."""
    setup = group.geometry if kind == "flat" else group.setup
    return [m for m in masters if m.kind == kind and not differences(setup, m.setup)]


def choose_subtraction(group: Group, masters: list[Master]) -> Choice | None:
    """Return the bias and the dark for some frames; None if their bias must stay."""
    frame = group.first
    biases = sorted(
        fitting(group, masters, "bias"), key=lambda m: _bias_faults(group, m)
    )
    darks = sorted(
        fitting(group, masters, "dark"), key=lambda m: _dark_faults(group, m)
    )
    equal = [dark for dark in darks if _is_as_long(group.exposure, dark)]
    others = sorted(darks, key=lambda dark: dark.exposure)
    # A frame that the camera has dark-subtracted has the noise of such a dark.
    sources = [*equal, *biases] if "D" in frame.steps else [*biases, *others]
    noise = tuple(master for master in sources if master.tells_noise)[:2]
    if "D" in frame.steps:
        return Choice(noise=noise)
    for dark in [*([] if math.isnan(group.exposure) else darks), None]:
        choice = Choice(dark=dark, noise=noise)
        if not any(choice.bias_scale(each) for each in group.frames):
            return choice
        if biases:
            return choice._replace(bias=biases[0])
    return None


def choose_flat(group: Group, masters: list[Master]) -> list[Master]:
    """Return the best flat for some lights; or several, if nothing tells which."""
    flats, name = fitting(group, masters, "flat"), group.first.filter
    flats.sort(key=lambda flat: _flat_faults(group, flat))
    # r is not R, unless there is no other.
    for same in (str.__eq__, lambda a, b: a.lower() == b.lower()):
        if name and (found := [f for f in flats if same(name, f.first.filter)]):
            return found[:1]
    flats = [flat for flat in flats if not (name and flat.first.filter)]
    flats = _all_best(flats, lambda flat: _mismatch_of_folders(group.first, flat))
    flats = _all_best(flats, lambda flat: _nights_apart(group, flat))
    # The flats of one filter, or of one folder, are no rivals.
    best: dict[object, Master] = {}
    for flat in flats:
        first = flat.first
        folder = first.place if flat.is_ready else first.place.parent
        best.setdefault(first.filter or folder, flat)
    return list(best.values())


def _bias_faults(group: Group, bias: Master) -> tuple[float, ...]:
    return (
        _too_warm_or_cold(group, bias, _BIAS_DEGREES),
        _nights_apart(group, bias),
        bias.is_thin,
        *_lesser_faults(group, bias),
    )


def _dark_faults(group: Group, dark: Master) -> tuple[float, ...]:
    return (
        _too_warm_or_cold(group, dark),
        not _is_as_long(group.exposure, dark),
        _nights_apart(group, dark),
        dark.is_thin,
        -round(dark.exposure),  # a long one has less noise for each second
        *_lesser_faults(group, dark),
    )


def _flat_faults(group: Group, flat: Master) -> tuple[float, ...]:
    return (
        _nights_apart(group, flat),
        flat.is_thin,
        bool(differences(group.setup, flat.setup)),
        flat.is_ready,
        _seconds_apart(group, flat),
    )


def _lesser_faults(group: Group, master: Master) -> tuple[float, ...]:
    degrees = abs(group.temperature - master.temperature)
    return (
        master.is_ready,
        math.inf if math.isnan(degrees) else round(degrees),
        _seconds_apart(group, master),
    )


def _all_best(masters: list[Master], fault: Callable[[Master], Any]) -> list[Master]:
    least = min(map(fault, masters), default=0)
    return [master for master in masters if fault(master) == least]


def _mismatch_of_folders(light: Frame, flat: Master) -> tuple[bool, bool, int]:
    """Rank a flat by its folders that are named as a light's, or as its filter.

    The least is the best. A master's name counts most, since it stands for the folder
    of its frames; then the flat's own folder, and then the number of others.
    """
    names = {name.lower() for name in (*light.place.parent.parts, light.filter) if name}
    folders = {name.lower() for name in flat.first.place.parent.parts}
    own = {flat.first.place.parent.name.lower(), flat.first.filter.lower()}
    stem = f"_{_in_words(flat.first.path.stem)}_"
    by_name = flat.is_ready and any(
        f"_{_in_words(name)}_" in stem for name in names - {"flat"}
    )
    by_own_folder = by_name or bool(own & names)
    return not by_name, not by_own_folder, -len(names & folders)


def _in_words(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower())


def is_as_cold(group: Group, master: Master) -> bool:
    """Say whether two temperatures agree, as far as they are known."""
    return not _too_warm_or_cold(group, master)


def _too_warm_or_cold(group: Group, master: Group, step: float = _DARK_DEGREES) -> int:
    """Return by how many steps two temperatures differ beyond the first."""
    degrees = abs(group.temperature - master.temperature)
    return math.ceil(degrees / step) - 1 if degrees > step else 0


def _is_as_long(exposure: float, dark: Master) -> bool:
    return math.isclose(exposure, dark.exposure, rel_tol=_EXPOSURE_RATIO - 1)


def _dark_scale(exposure: float, dark: Master) -> float:
    return 1 if _is_as_long(exposure, dark) else exposure / dark.exposure


def _seconds_apart(group: Group, master: Master) -> float:
    gap = max(master.span[0] - group.span[1], group.span[0] - master.span[1])
    return math.inf if math.isnan(gap) else max(gap, 0)


def _nights_apart(group: Group, master: Master) -> float:
    gap = _seconds_apart(group, master)
    return gap if math.isinf(gap) else math.ceil(gap / (2 * NIGHT_GAP) - 0.5)
