"""Describe files, from their headers alone."""

import argparse
import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits

from sbigio import sbfitsext
from sbigio._base.errors import FormatError, UsageError, warn
from sbigio._base.source import Source, open_source
from sbigio._dispatch import by_marker, for_reading
from sbigio._header.cards import Keywords, shape_in
from sbigio._header.dialects import is_in_adu, quietly_standard
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import as_header, comments_of, plain_keywords
from sbigio._image.contract import Fact, Format
from sbigio._tools.summing import FEW, counted
from sbigio.cli import _table
from sbigio.cli._arguments import add_paths
from sbigio.cli._summary import Summary, for_each
from sbigio.cli._terminal import room, say, tell

#: Name in the summary: (the keywords that may have it, its unit).
_SUMMARY = {
    "object": (("OBJECT", "TARGNAME"), ""),
    "date": (("DATE-OBS",), ""),
    "exposure": (("EXPTIME",), "s"),
    "type": (("IMAGETYP",), ""),
    "filter": (("FILTER",), ""),
    "instrument": (("INSTRUME",), ""),
    "detector": (("DETECTOR",), ""),
    "telescope": (("TELESCOP",), ""),
    "observer": (("OBSERVER",), ""),
    "temperature": (("CCD-TEMP",), "C"),
    "color": (("BAYERPAT", "CTYPE3"), ""),
    "unit": (("BUNIT",), ""),
    "note": (("NOTE",), ""),
}
#: What programs write where they have nothing to say.
_PLACEHOLDERS = ("", "none", "n/a", "unknown")


class _Description(NamedTuple):
    format: Format
    shape: tuple[int, ...]
    facts: list[Fact]
    #: The header, if it was asked for.
    header: fits.Header | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add = parser.add_argument
    add(
        "--table",
        action="store_true",
        help="print a line for each file, shortened to fit a terminal unless --all "
        "is given; the kind is the type of frame, or else the format",
    )
    add("--header", action="store_true", help="show the whole FITS header")
    add("--json", action="store_true", help="print a JSON list")


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    if options.table and (options.header or options.json):
        raise UsageError("--table goes with neither --header nor --json")
    describe = partial(_describe, with_header=options.header)
    files, failed = for_each(options.paths, describe, summary)
    count = f"{counted(len(files), 'file')} described"
    if failed:
        count += f", {failed} failed"
    if options.json:
        _show_json(files)
        count = ""
    elif options.table:
        _show_table(files, None if summary.show_all else room(sys.stdout))
    else:
        for path, file in files.items():
            _show_file(path, file)
        if len(files) > FEW and not options.header:
            count += "; --table prints a line for each"
    summary.end(count)
    return 1 if failed else 0


def _describe(path: Path, with_header: bool) -> _Description:
    with open_source(path) as file:
        format = for_reading(file, None)
        header = as_header(format.getheader(file))
        facts = _facts(file, format, header)
    return _Description(
        format, shape_in(header), facts, header if with_header else None
    )


def _facts(file: Source, format: Format, header: fits.Header) -> list[Fact]:
    keywords, facts = _standard_keywords(header), []
    for name, (candidates, unit) in _SUMMARY.items():
        known = [key for key in candidates if keywords.get(key) not in (None, "")]
        if known:
            facts.append(Fact(name, keywords[known[0]], unit))
    facts += _position_facts(header)
    for name, keyword in by_marker(keywords).summary_keywords.items():
        facts.append(Fact(name, keywords.get(keyword)))
    if format.summarize:
        facts += format.summarize(file)
    return [fact for fact in facts if fact.value not in (None, "")]


def _standard_keywords(header: fits.Header) -> Keywords:
    keywords = plain_keywords(header)
    if f"{PREFIX}FMT" in keywords:  # our own, and so standard already
        return keywords
    if not keywords.get("BUNIT") and is_in_adu(keywords, header["BITPIX"] > 0):
        keywords["BUNIT"] = "adu"
    return quietly_standard(keywords, comments_of(header))


def _position_facts(header: fits.Header) -> list[Fact]:
    angles: dict[str, Any] = {}
    try:
        if (target := sbfitsext.get_target(header)) is not None:
            angles |= {"ra": target.ra, "dec": target.dec}
    except FormatError as error:
        warn(str(error))
    try:
        if (site := sbfitsext.get_site(header)) is not None:
            angles |= {"latitude": site.lat, "longitude": site.lon}
    except FormatError as error:
        warn(str(error))
    return [Fact(k, round(float(angle.deg), 5), "deg") for k, angle in angles.items()]


def _show_json(files: dict[Path, _Description]) -> None:
    records = []
    for path, (format, shape, facts, header) in files.items():
        record: dict[str, Any] = {"path": str(path), "format": format.name}
        record |= {"shape": shape} | {fact.name: fact.value for fact in facts}
        if header is not None:
            record["header"] = plain_keywords(header)
        records.append(record)
    for line in json.dumps(records, indent=2).replace("\x7f", r"\u007f").split("\n"):
        say(line)


def _show_table(files: dict[Path, _Description], width: int | None) -> None:
    rows = {}
    for path, (format, shape, facts, _) in files.items():
        values = {fact.name: fact.value for fact in _for_people(facts)}
        rows[path] = _table.row(format.name, shape, values)
    for line in _table.lines(rows, width) if rows else []:
        say(line)


def _show_file(path: Path, file: _Description) -> None:
    size = " x ".join(map(str, file.shape[::-1])) or "no image"
    say(f"{path}: {file.format.title}, {size}")
    if file.header is not None:
        _show_header(file.header)
        return
    for name, value, unit, _ in _for_people(file.facts):
        tell(f"  {name.replace('_', ' '):13}{value} {unit}".rstrip())


def _for_people(facts: list[Fact]) -> Iterator[Fact]:
    """Leave out what says nothing, and the digits that no instrument has measured."""
    for fact in facts:
        if isinstance(fact.value, float):
            value = round(fact.value, 2) if fact.unit == "C" else fact.value
            yield fact._replace(value=float(f"{value:.8g}"))
        elif fact.is_telling and str(fact.value).strip().lower() not in _PLACEHOLDERS:
            yield fact


def _show_header(header: fits.Header) -> None:
    text = header.tostring(padding=False, endcard=False)
    for start in range(0, len(text), 80):
        say(text[start : start + 80].rstrip())
