"""The extra header lines, which hold what the fields of Type 3 cannot."""

import json
from typing import Any

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._header.cards import Keywords, long_keyword, same
from sbigio._header.standard import KEYWORDS
from sbigio.sbig._header import SIZE, Text, parse
from sbigio.sbig._to_keywords import FITS_LINE, to_keywords

#: Keywords that the reader derives from others; their absence needs no line.
_DERIVED = {
    "APTDIA",
    "APTAREA",
    "ONESHOT",
    "SWACQUIR",
    "SWMODIFY",
    "RESMODE",
    "HISTORY",
}
#: Keywords without which others, or the pixels, would be misunderstood.
_VITAL = ("BUNIT", "BAYERPAT", "EQUINOX", "LONG-OBS", "OBSGEO-L")


def add_extra_lines(
    text: Text, kept: tuple[tuple[str, str], ...], wanted: Keywords
) -> bytes:
    """Add the kept lines, and one for each keyword that would not read back."""
    if len(text.to_bytes()) > SIZE:
        raise FormatError(
            f"the header's texts do not fit in {SIZE} bytes; shorten them"
        )
    with collect_warnings():
        found = to_keywords(parse(text._replace(extra=kept)))
    lines = [
        (FITS_LINE + long_keyword(keyword), _to_json(wanted.get(keyword)))
        for keyword in found | wanted
        if not same(wanted.get(keyword), found.get(keyword))
        and (wanted.get(keyword) not in (None, []) or keyword not in _DERIVED)
    ]
    dropped = []
    for key, value in sorted([*kept, *lines], key=_line_order):
        longer = text._replace(extra=(*text.extra, (key, value)))
        if len(longer.to_bytes()) == SIZE:
            text = longer
        else:
            dropped.append(key.removeprefix(FITS_LINE))
    if dropped:
        warn(f"the header has no room for {', '.join(dropped)}; write FITS to keep all")
    return text.to_bytes()


def _line_order(line: tuple[str, str]) -> tuple[bool, ...]:
    """Rank first the lines without which the image would be misunderstood."""
    key, value = line
    keyword = key.removeprefix(FITS_LINE)
    is_vital = value == "null" or keyword in _VITAL
    is_standard = keyword in KEYWORDS
    is_ours = key.startswith(FITS_LINE)
    return not is_vital, not is_standard, is_ours


def _to_json(value: Any) -> str:
    return json.dumps(value).replace(" = ", r" \u003d ")
