"""What each file of a night is for.

The user's pattern beats the header, and the header beats the name. Pixels are read
only where those leave a doubt.
"""

import math
import os
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cache, partial, reduce
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from astropy.stats import mad_std

from sbigio._base.errors import collect_warnings
from sbigio._base.paths import PathLike, as_path, same_file
from sbigio._dispatch import by_suffix
from sbigio._header.standard import BIAS
from sbigio._image.inputs import Found, own_name
from sbigio._tools.calibration.frames import (
    Frame,
    level_of,
    option,
    read_pixels,
    sample,
)

#: In the order in which they are looked for: a flat's dark is a dark.
KINDS = ("dark", "bias", "flat", "light")
#: Kind: what a name may call it, if it has no other word.
_PLAIN_NAMES = {
    "dark": "(flat)?darks?(flats?)?",
    "bias": "bias(es)?",
    "flat": "(sky|dome|twi|twilight)?flats?(fields?)?",
    "light": "lights?",
}
#: Words that do not make a name any less plain.
_OF_ANY_FRAME = "master|(?<![a-z])(bin|deg|frames?|gain|ms|sec|temp)(?![a-z])"
#: A flat below this level has been scaled, and is not in adu.
_SCALED_FLAT = 10

#: "exclude" or a kind: the patterns that the user has given for it.
Patterns = Mapping[str, Sequence[str]]


def settle_kinds(frames: list[Frame], patterns: Patterns) -> None:
    """Give each frame its kind, or the reason why it is left out."""
    disputed = defaultdict(list)
    for frame in frames:
        chosen = _kind_by_pattern(frame, patterns)
        if chosen == "exclude":
            frame.problem = f"excluded by {option('exclude')}"
            continue
        frame.kind = chosen or _kind_by_header(frame)
        if frame.kind != "light" or not chosen:
            _notice_bias(frame)
        if not frame.problem:
            _notice_master(frame)
            _check(frame, is_chosen=bool(chosen))
        named = _kind_in_name(frame)[0]
        is_typed = frame.stated_type and not (chosen or frame.problem)
        if is_typed and named and frame.kind not in _spellings(frame, named):
            disputed[frame.kind, named].append(frame)
    for (kind, named), members in disputed.items():
        advice = option(named, _pattern_for(members, named))
        for frame in members:
            frame.notes += (
                f"named like a {named}, but a {kind} by the header, which is followed; "
                f"to overrule it, pass {advice}",
            )
    _leave_out_copies([frame for frame in frames if not frame.problem])
    _settle_pedestals([frame for frame in frames if not frame.problem])


def matches(frame: Frame, pattern: str) -> bool:
    """Say whether a pattern fits a file's name, subfolder or path below an input.

    The path may also start with the input itself.
    """
    pattern, name = pattern.replace("\\", "/").lower(), frame.name.lower()
    searched = frame.path.parents[len(frame.found.subfolder.parts)]
    for start in (searched.as_posix(), searched.absolute().name):
        pattern = pattern.removeprefix(f"{start.lower()}/")
    return any(fnmatchcase(each, pattern) for each in (name, *name.split("/")))


def found_in(folder: PathLike | None, files: list[Found]) -> set[Path]:
    """Return the files that a search has come upon in a folder, such as the output."""
    if folder is None:
        return set()
    is_folder = cache(partial(same_file, as_path(folder)))
    return {
        file.path
        for file in files
        if not file.named
        if any(map(is_folder, file.path.parents[: len(file.subfolder.parts) + 1]))
    }


def _kind_by_pattern(frame: Frame, patterns: Patterns) -> str:
    """Return "exclude", or else the kind with the longest pattern that fits."""
    fitting = [
        (kind == "exclude", len(pattern), kind)
        for kind, given in patterns.items()
        for pattern in given
        if matches(frame, pattern)
    ]
    return max(fitting, key=lambda each: each[:2])[2] if fitting else ""


def _kind_by_header(frame: Frame) -> str:
    if frame.stated_type:
        return next((kind for kind in KINDS if kind in frame.stated_type), "")
    kind, is_plain = _kind_in_name(frame)  # SBIG's files do not record it
    if kind in ("", "light"):
        return "light"
    if not is_plain and frame.exposure != 0 and _shows_stars(frame, kind):
        frame.notes += (
            f"named like a {kind}, but shows stars, so it is a light; to overrule "
            f"that, pass {option(kind)}",
        )
        return "light"
    return kind


def _kind_in_name(frame: Frame) -> tuple[str, bool]:
    """Return the kind that the file's name suggests, or else its nearest folder's.

    With it comes whether that is plain, as in dark_030s.ST7 but not dark_nebula.ST7.
    """
    stem = own_name(frame.path).stem
    *below, searched = frame.place.parents[: len(frame.found.subfolder.parts) + 1]
    names = [stem, *(folder.name for folder in below)]
    for name in [*names, searched.name]:
        # Only by itself, since the name of a light may tell the camera's offset.
        if re.fullmatch(r"(?i)(zero|offset)s?[\W\d_]*", name):
            return "bias", True
        telling = re.sub(_OF_ANY_FRAME, "", name.lower())
        words = "".join(re.findall("[a-z]{2,}", telling))
        for kind in KINDS:
            if re.fullmatch(_PLAIN_NAMES[kind], words):
                return kind, True
            # An input may be called anything, and "twilight" is no light.
            if name in names and kind != "light" and kind in words:
                return kind, False
    return "", False


def _spellings(frame: Frame, named: str) -> list[str]:
    """Return the kinds that a name does not contradict."""
    kinds = [named, *(kind for kind in KINDS if kind in frame.name.lower())]
    return [*kinds, "bias"] if named == "dark" else kinds


def _pattern_for(frames: list[Frame], kind: str) -> str:
    names = [frame.name for frame in frames]
    start = os.path.commonprefix(names)  # noqa: RUF071 (as text)
    word = re.match(f"(?i).*?{kind}[a-z]*", start)
    return f"{word[0]}*" if word else f"*{kind}*"


def _notice_bias(frame: Frame) -> None:
    """Take an exposure of 0 s for a bias, unless it is a very short flat, rounded."""
    is_flat = frame.kind == "flat" and _kind_in_name(frame)[0] != "bias"
    if frame.exposure == 0 and frame.kind and not is_flat:
        frame.kind = "bias"


def _notice_master(frame: Frame) -> None:
    if frame.kind in ("", "light") or not frame.shape:
        return
    is_called_so = "master" in frame.stated_type + frame.path.name.lower()
    frame.is_master = is_called_so or "M" in frame.steps or frame.count > 1
    if frame.kind == "flat" and frame.has_floats:
        frame.is_scaled = True  # for now, so that any values can be read
        values = _peek(frame)
        frame.is_scaled = values is not None and level_of(sample(values)) < _SCALED_FLAT
        frame.is_master |= frame.is_scaled
    # A program that calls a flat a master has finished it, unless CALSTAT says not.
    is_finished = "master" in frame.stated_type and not frame.has_calstat
    if frame.is_scaled or (frame.kind == "flat" and is_finished and frame.is_raw):
        frame.steps, frame.pedestal = "BD", 0


def _check(frame: Frame, is_chosen: bool) -> None:
    """Leave out a frame that cannot serve as what it is."""
    kind, stated = frame.kind, frame.stated_type
    if not frame.shape:
        frame.kind, frame.problem = "", "not one plane of a camera's counts"
    elif not kind:
        flags = ", ".join(map(option, ("bias", "dark", "flat")))
        frame.problem = (
            f"its type is {stated!r}; to use it, pass {flags} or {option('light')}"
        )
    elif "F" in frame.steps and not frame.is_master:
        frame.kind, frame.problem = "", "it has been flat-fielded already"
    elif kind == "light" and "master" in stated and not is_chosen:
        frame.kind = ""
        frame.problem = f"a finished stack; to calibrate it, pass {option('light')}"
    elif kind in ("bias", "dark") and "D" in frame.steps:
        frame.problem = f"a dark has been subtracted from this {kind}"
    elif kind in ("bias", "dark") and not frame.is_raw:
        if kind == "bias" or not frame.is_master:
            frame.problem = f"a bias has been subtracted from this {kind}"
    elif kind == "dark" and math.isnan(frame.exposure):
        frame.problem = "this dark does not record its exposure time"


def _peek(frame: Frame) -> np.ndarray | None:
    """Return a frame's pixels. If they are damaged, whoever uses them will say so."""
    with suppress(Exception), collect_warnings():
        return read_pixels(frame).values if frame.shape else None
    return None


def _shows_stars(frame: Frame, kind: str) -> bool:
    """Say whether a supposed calibration frame, such as dark_nebula.ST7, has stars."""
    values = _peek(frame)
    if values is None or min(values.shape) < 32:
        return False
    left, right = sample(values[:, 2:]), sample(values[:, :-2])
    noise = mad_std(left.astype(np.float32) - right, ignore_nan=True)
    threshold = 5 * max(float(noise), 1.0)
    if kind == "flat":  # a twilight flat has stars too, but they are faint beside it
        threshold = max(threshold, level_of(sample(values)))
    # Unlike a hot pixel or a bad column, a star fills a block and is dark all around.
    ninths = [
        values[y : y - 2 or None : 3, x : x - 2 or None : 3]
        for y, x in np.ndindex(3, 3)
    ]
    blocks = reduce(np.minimum, ninths).astype(np.float32)
    around = [blocks[:-6, 3:-3], blocks[6:, 3:-3], blocks[3:-3, :-6], blocks[3:-3, 6:]]
    return bool((blocks[3:-3, 3:-3] > np.max(around, axis=0) + threshold).sum() >= 5)


def _leave_out_copies(frames: list[Frame]) -> None:
    """Use each exposure once, though it was compressed, converted or calibrated."""
    namesakes: dict[Any, list[Frame]] = defaultdict(list)
    for frame in sorted(frames, key=lambda f: (f.is_ours, len(f.path.name))):
        when = None if math.isnan(frame.start) else frame.start
        # Biases and darks are often copied into the folder of each target.
        is_anywhere = when and frame.kind in ("bias", "dark")
        folder = None if is_anywhere else frame.place.parent
        alike = namesakes[frame.kind, _bare_name(frame.path), when, frame.shape]
        for other in alike:
            if frame.is_ours and frame.kind == "light" and other.is_raw:
                frame.problem = "it was calibrated from a frame that is here too"
            elif folder in (None, other.place.parent) and _are_equal(frame, other):
                frame.problem = "it is a copy of a frame that is used"
        if frame.problem:
            frame.kind = ""
        else:
            alike.append(frame)


def _bare_name(path: Path) -> str:
    """Return what m31.ST7, m31.fits and m31.ST7.fits.fz have in common."""
    name = PurePosixPath(own_name(path).name)
    while by_suffix(name):
        name = name.with_suffix("")
    return name.name.lower()


def _are_equal(first: Frame, second: Frame) -> bool:
    values, others = _peek(first), _peek(second)
    return values is not None and others is not None and np.array_equal(values, others)


def _settle_pedestals(frames: Iterable[Frame]) -> None:
    """Bring raw frames to one pedestal, which goes with the bias; clear the others.

    A raw frame that records none is as the camera gave it, and needs no shift.
    """
    recorded = defaultdict(list)
    for frame in frames:
        if frame.is_raw and not math.isnan(frame.pedestal):
            recorded[frame.shape].append(frame)
        elif not math.isnan(frame.pedestal):
            frame.shift = frame.pedestal
        elif not frame.is_raw and not frame.is_from_fits:
            # SBIG's programs always add it, even in old files that do not record it.
            frame.shift = -BIAS
            frame.notes += (f"it records no PEDESTAL, so {-BIAS} is assumed",)
    for members in recorded.values():
        values = [frame.pedestal for frame in members]
        usual = -BIAS if -BIAS in values else statistics.mode(values)
        for frame in members:
            frame.shift = frame.pedestal - usual
            if frame.shift:
                frame.notes += (f"its PEDESTAL differs, so {frame.shift:g} is added",)
