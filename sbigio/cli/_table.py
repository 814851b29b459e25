"""The table of ``info --table``, which fits into the terminal."""

from itertools import takewhile
from pathlib import Path
from typing import Any

from sbigio._base.text import to_number
from sbigio._header.standard import frame_type

_HEADINGS = ("file", "kind", "size", "date", "exposure", "filter", "temp", "object")
_RIGHT_ALIGNED = ("size", "exposure", "temp")
_WITHOUT_SECONDS = len("2024-03-01T21:00")
#: A file's name is shortened last, and no further than this.
_SHORTEST_NAME = 12


def row(format: str, shape: tuple[int, ...], facts: dict[str, Any]) -> dict[str, str]:
    """Return the cells of a file. Its kind is its type of frame, or else its format."""
    kind = frame_type(str(facts.get("type", ""))) or format
    exposure, temperature = (
        to_number(facts.get(k)) for k in ("exposure", "temperature")
    )
    return {
        "kind": kind.lower().removesuffix(" frame").removesuffix(" field"),
        "size": "x".join(map(str, shape[::-1])),
        "date": str(facts.get("date", "")).partition(".")[0],
        "exposure": "" if exposure is None else f"{float(f'{exposure:.4g}'):g} s",
        "filter": str(facts.get("filter", "")),
        "temp": "" if temperature is None else f"{round(temperature, 1):g} C",
        "object": str(facts.get("object", "")),
    }


def lines(rows: dict[Path, dict[str, str]], room: int | None) -> list[str]:
    """Return the headings and a line for each file, at most ``room`` wide if it can."""
    named = zip(_without_common_folder(list(rows)), rows.values(), strict=True)
    table = [{heading: heading for heading in _HEADINGS}]
    table += [{"file": name} | cells for name, cells in named]
    widths = {name: max(len(cells[name]) for cells in table) for name in _HEADINGS}
    if room:
        _narrow(widths, room)
    return [
        " ".join(_cell(name, cells[name], widths[name]) for name in _HEADINGS).rstrip()
        for cells in table
    ]


def _without_common_folder(paths: list[Path]) -> list[str]:
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [str(Path(*path.parts[shared:])) for path in paths]


def _narrow(widths: dict[str, int], room: int) -> None:
    """Take what is too much from the columns that can best spare it."""

    def excess() -> int:
        return max(sum(widths.values()) + len(widths) - 1 - room, 0)

    if excess():
        widths["date"] = min(widths["date"], _WITHOUT_SECONDS)
    for name, least in [
        ("filter", len("filter")),
        ("object", len("object")),
        ("file", _SHORTEST_NAME),
    ]:
        widths[name] = max(widths[name] - excess(), min(widths[name], least))


def _cell(column: str, text: str, width: int) -> str:
    if len(text) > width:
        if column == "date":
            text = text[:width]
        elif column == "file":  # names tend to differ at their ends
            text = "..." + text[3 - width :]
        else:
            text = text[: width - 2] + ".."
    return text.rjust(width) if column in _RIGHT_ALIGNED else text.ljust(width)
