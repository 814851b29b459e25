"""Describe files, from their headers alone."""

import argparse
import json
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

import sbigio
from sbigio._base.errors import diverted
from sbigio._dispatch import FORMATS
from sbigio._fitstools.cards import keywords_of
from sbigio.cli._terminal import add_paths, for_each, say

#: Name in the summary: (the keywords that may have it, its unit).
_SUMMARY = {
    "object": (("OBJECT", "TARGNAME"), ""),
    "date": (("DATE-OBS",), ""),
    "exposure": (("EXPTIME",), " s"),
    "type": (("IMAGETYP",), ""),
    "filter": (("FILTER",), ""),
    "instrument": (("INSTRUME",), ""),
    "detector": (("DETECTOR",), ""),
    "telescope": (("TELESCOP",), ""),
    "observer": (("OBSERVER",), ""),
    "temperature": (("CCD-TEMP",), " C"),
    "color": (("BAYERPAT", "CTYPE3"), ""),
    "projection": (("CWPROJ",), ""),
    "unit": (("BUNIT",), ""),
    "note": (("NOTE",), ""),
}
_UNITS = {name: unit for name, (_, unit) in _SUMMARY.items()} | {"frame_rate": " Hz"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    parser.add_argument(
        "--header", action="store_true", help="show the whole FITS header"
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    records = []

    def describe(path: Path) -> bool:
        header = sbigio.getheader(path)
        record = _summary(path, header)
        if options.json:
            records.append(
                record | ({"header": keywords_of(header)} if options.header else {})
            )
        else:
            _show(record, header if options.header else None)
        return True

    status = for_each(options.paths, describe)
    if options.json:
        for line in (
            json.dumps(records, indent=2).replace("\x7f", r"\u007f").split("\n")
        ):
            say(line)
    return status


def _summary(path: Path, header: fits.Header) -> dict[str, Any]:
    format, keywords = sbigio.identify(path), keywords_of(header)
    shape = [header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)]
    record: dict[str, Any] = {"path": str(path), "format": format, "shape": shape}
    for name, (candidates, _) in _SUMMARY.items():
        values = (keywords.get(keyword) for keyword in candidates)
        record[name] = next(
            (value for value in values if value not in (None, "")), None
        )
    if format == "ser":
        with diverted(), sbigio.ser.open(path) as video:  # getheader has warned
            timing = video.timing()
        rate = None if timing.frame_rate is None else round(timing.frame_rate.value, 3)
        record |= {"frames": shape[0], "frame_rate": rate, "gaps": len(timing.gaps)}
        record |= {
            "out_of_order": len(timing.out_of_order),
            "untimed": len(timing.missing),
        }
    elif format == "wfc3":
        record["imsets"] = len(Table.read(path, format=format))
    return {name: value for name, value in record.items() if value is not None}


def _show(record: dict[str, Any], header: fits.Header | None) -> None:
    path, format, shape = (
        record.pop("path"),
        record.pop("format", "fits"),
        record.pop("shape"),
    )
    size = " x ".join(map(str, shape[::-1])) or "no image"
    say(f"{path}: {FORMATS[format].title}, {size}")
    if header is None:
        for name, value in record.items():
            say(f"  {name.replace('_', ' '):13}{value}{_UNITS.get(name, '')}")
        return
    text = header.tostring(padding=False, endcard=False)
    for start in range(0, len(text), 80):
        say(text[start : start + 80].rstrip())
