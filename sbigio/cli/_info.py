"""Describe files, from their headers alone."""

import argparse
import json
from pathlib import Path
from typing import Any

from astropy.io import fits

from sbigio import sbfitsext
from sbigio._base.errors import FormatError, warn
from sbigio._base.source import Source, open_source
from sbigio._dispatch import by_marker, for_reading
from sbigio._header.cards import Keywords, shape_in
from sbigio._header.dialects import is_in_adu, quietly_standard
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import as_header, comments_of, plain_keywords
from sbigio._image.contract import Fact, Format
from sbigio.cli._terminal import add_paths, for_each, say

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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    parser.add_argument(
        "--header", action="store_true", help="show the whole FITS header"
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    records: list[dict[str, Any]] = []

    def describe(path: Path) -> bool:
        with open_source(path) as file:
            format = for_reading(file, None)
            header = as_header(format.getheader(file))
            facts = _facts(file, format, header)
        shape = list(shape_in(header))
        if options.json:
            record: dict[str, Any] = {
                "path": str(path),
                "format": format.name,
                "shape": shape,
            }
            record |= {fact.name: fact.value for fact in facts}
            if options.header:
                record["header"] = plain_keywords(header)
            records.append(record)
            return True
        size = " x ".join(map(str, shape[::-1])) or "no image"
        say(f"{path}: {format.title}, {size}")
        if options.header:
            _show_header(header)
        else:
            _show_facts(facts)
        return True

    status = for_each(options.paths, describe)
    if options.json:
        text = json.dumps(records, indent=2).replace("\x7f", r"\u007f")
        for line in text.split("\n"):
            say(line)
    return status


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


def _show_facts(facts: list[Fact]) -> None:
    for name, value, unit in facts:
        say(f"  {name.replace('_', ' '):13}{value} {unit}".rstrip())


def _show_header(header: fits.Header) -> None:
    text = header.tostring(padding=False, endcard=False)
    for start in range(0, len(text), 80):
        say(text[start : start + 80].rstrip())
