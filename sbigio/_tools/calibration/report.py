"""A plan as a table with a row for each file, and as text that fits on a screen."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from astropy.table import Table

from sbigio._tools.calibration.frames import Frame
from sbigio._tools.calibration.plan import MASTER_KINDS, Plan, date_of
from sbigio._tools.calibration.rules import Choice, Group, Master, known
from sbigio._tools.summing import Message, sum_up

_COLUMNS = ("file", "kind", "master", "bias", "dark", "dark_scale", "flat", "note")
_HEADINGS = ("kind", "files", "date", "exposure", "temp", "filter")
_RIGHT_ALIGNED = ("files", "exposure", "temp")
_WIDTH = 79


def as_table(plan: Plan) -> Table:
    """Return a row for each file."""
    goes_into = {frame: m.name for m in plan.masters for frame in m.frames}
    rows = []
    for frame in plan.frames:
        choice = plan.choices.get(frame, Choice())
        bias, dark, flat = (master.name if master else "" for master in choice[:3])
        scale = choice.dark_scale(frame) if dark else math.nan
        file = (str(frame.path), frame.kind, goes_into.get(frame, ""))
        rows.append((*file, bias, dark, scale, flat, "; ".join(plan.notes(frame))))
    types = [float if name == "dark_scale" else str for name in _COLUMNS]
    return Table(rows=rows or None, names=_COLUMNS, dtype=types)


def as_text(plan: Plan, remarks: list[str]) -> str:
    """Return a line for each group, and then the notes and any other remarks."""
    needed = {m.name for choice in plan.choices.values() for m in choice.applied}
    spare = [m for m in plan.masters if m.is_ready and m.name not in needed]
    shown = sorted((m for m in plan.masters if m not in spare), key=_place_in_list)
    rows = [_master_row(plan, master) for master in shown]
    rows += _light_rows(plan)
    notes = [(f.path, note) for f in plan.frames for note in plan.notes(f)]
    notes += [(m.first.path, "not used: no frame needs this master") for m in spare]
    lines = list(_aligned(rows)) if rows else []
    for number, note in enumerate([*once_each(notes), *remarks]):
        lines += [] if number or not rows else [""]
        lines += textwrap.wrap(
            note,
            _WIDTH,
            initial_indent="* ",
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def once_each(notes: Iterable[tuple[Path, str]]) -> list[str]:
    """Say each note once, with its files or their number."""
    # By their exact words, because here a filter's name or a number matters.
    groups = defaultdict(list)
    for path, note in notes:
        groups[note].append(Message(str(path), note))
    return [line for group in groups.values() for line in sum_up(group)]


def _place_in_list(master: Master) -> tuple[int, str, float]:
    exposure = master.exposure if master.kind == "dark" else 0
    return MASTER_KINDS.index(master.kind), date_of(master.span[0]), exposure


def _master_row(plan: Plan, master: Master) -> tuple[list[str], list[str]]:
    """Return the cells of a master's line, and the words of its last column."""
    words = [f"{'is' if master.is_ready else '->'} {master.name}"]
    if applied := _applied(plan, master.frames):
        words += [f"less {applied[0]}", *applied[1:]]
    return _cells(master), words


def _light_rows(plan: Plan) -> list[tuple[list[str], list[str]]]:
    """Return a line for the lights of each date, filter and choice of masters."""
    alike: dict[tuple[str, str, Any], list[Frame]] = defaultdict(list)
    for group in plan.lights:
        choice = plan.choices.get(group.first)
        masters = None if choice is None else tuple(choice.applied)
        alike[date_of(group.span[0]), group.first.filter, masters] += group.frames
    rows = []
    for (*_, masters), frames in sorted(alike.items(), key=lambda each: each[0][:2]):
        instead = "NOT CALIBRATED" if masters is None else "needs none"
        rows.append((_cells(Group(frames)), _applied(plan, frames) or [instead]))
    return rows


def _cells(group: Group) -> list[str]:
    first = group.first
    exposures = _range(known(frame.exposure for frame in group.frames), ".4g")
    return [
        first.kind,
        str(len(group.frames)),
        date_of(group.span[0]),
        exposures and f"{exposures} s",
        "" if math.isnan(group.temperature) else f"{round(group.temperature)} C",
        first.filter if first.kind in ("flat", "light") else "",
    ]


def _applied(plan: Plan, frames: list[Frame]) -> list[str]:
    """Name the masters that some frames get, a scaled dark with its factor."""
    scales: dict[Master, list[float]] = defaultdict(list)
    for frame in frames:
        choice = plan.choices.get(frame, Choice())
        for master in choice.applied:
            is_dark = master is choice.dark
            scales[master].append(choice.dark_scale(frame) if is_dark else 1)
    return [
        f"{master.name} x {_range(factors, '.2g')}".removesuffix(" x 1")
        for master, factors in scales.items()
    ]


def _range(numbers: list[float], form: str) -> str:
    ends = [f"{end(numbers):{form}}" for end in (min, max)] if numbers else []
    return "-".join(dict.fromkeys(ends))


def _aligned(rows: list[tuple[list[str], list[str]]]) -> Iterator[str]:
    """Yield the lines of the table, whose last column runs on below where it must."""
    rows = [(list(_HEADINGS), ["masters"]), *rows]
    widths = [
        max(map(len, column)) for column in zip(*(row[0] for row in rows), strict=True)
    ]
    for cells, words in rows:
        line = "".join(
            f"{cell:{'>' if heading in _RIGHT_ALIGNED else '<'}{width}} "
            for cell, width, heading in zip(cells, widths, _HEADINGS, strict=True)
        )
        indent = len(line)
        for number, word in enumerate(words):
            word += "," if number + 1 < len(words) else ""
            if len(line) + 1 + len(word) > _WIDTH:
                yield line.rstrip()
                line = " " * min(indent, _WIDTH - 1 - len(word))
            line += f" {word}"
        yield line
