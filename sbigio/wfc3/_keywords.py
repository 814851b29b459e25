"""From the primary header and that of SCI to one header for the image, and back."""

import json
from copy import copy
from typing import Any

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fits.imset import primary_header_for
from sbigio._fits.read import inherited
from sbigio._header.cards import COMMENTARY, STRUCTURAL, card_image, value_of
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, pack, unpack, version_card
from sbigio._image.reading import SPELLINGS, format_unit, parse_unit
from sbigio._wcs.keywords import is_coordinate, remove_coordinates

#: Stands before the primary header's cards, and lists those that both headers had.
DIVIDER = f"{PREFIX}PRIM"
#: For those of them whose values differ: the primary header's, then that of SCI.
BOTH_VALUES = f"{PREFIX}PVAL"


def merge_headers(primary: fits.Header, science: fits.Header) -> fits.Header:
    """Return SCI's cards, then those of the primary header that it lacks."""
    both = [key for key in primary if key in science and not STRUCTURAL.fullmatch(key)]
    shared = list(dict.fromkeys(key for key in both if key not in COMMENTARY))
    comment = "Also in the primary header, which follows"
    marks = card_image(DIVIDER, " ".join(shared), comment)
    if version_card().keyword not in science:
        marks += card_image(*version_card())
    pairs = {
        key: [json_value(primary, key), json_value(science, key)] for key in shared
    }
    if differing := {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}:
        marks += json_card(BOTH_VALUES, differing).image
    cards = [*fits.Header.fromstring(marks).cards, *inherited(primary, science)]
    header = science.copy()
    header.extend(cards, strip=False, useblanks=False, end=True)
    return header


def json_value(header: fits.Header, keyword: str) -> Any:
    """Return a card's value as JSON can hold it; None if it is missing or unsound."""
    try:
        value = header.get(keyword)
    except fits.VerifyError:
        return None
    return value if isinstance(value, str | int | float) else None


def json_card(keyword: str, lists: dict[str, list[Any]]) -> fits.Card:
    """Return a card of ours that holds a list of values for some keywords."""
    text = json.dumps(lists, separators=(",", ":"))
    return fits.Card.fromstring(card_image(keyword, pack(text.encode())))


def json_lists(header: fits.Header, keyword: str) -> dict[str, list[Any]]:
    """Undo `json_card`. A card that is missing or damaged holds nothing."""
    try:
        lists = dict(json.loads(unpack(str(value_of(header, keyword))) or b""))
    except (RecursionError, TypeError, ValueError):
        return {}
    return {key: values for key, values in lists.items() if isinstance(values, list)}


def split_header(header: fits.Header) -> tuple[fits.Header, fits.Header]:
    """Undo `merge_headers`; return the primary header and that of SCI."""
    if DIVIDER not in header:
        return primary_header_for(header), header
    place = header.index(DIVIDER)
    primary, science = header[place + 1 :], header[:place]
    for keyword in (version_card().keyword, DIVIDER, BOTH_VALUES):
        primary.remove(keyword, ignore_missing=True, remove_all=True)
    as_read = json_lists(header, BOTH_VALUES)
    for keyword in str(header[DIVIDER]).split():
        if keyword in primary:  # removed from SCI, and then given again
            continue
        value = json_value(science, keyword)
        pair = as_read.get(keyword, [])
        if len(pair) == 2 and value in (pair[1], None):
            comment = science.comments[keyword] if keyword in science else ""
            primary.append(fits.Card.fromstring(card_image(keyword, pair[0], comment)))
        elif keyword in science:  # the same in both, or edited for both
            primary.append(copy(science.cards[keyword]))
    # Cards that were added later are at the end, but these belong to the image.
    if "CTYPE1" in primary and "CTYPE1" not in science:
        science.extend(filter(is_coordinate, primary.cards), end=True)
        remove_coordinates(primary)
    if "BUNIT" in primary:
        science["BUNIT"] = primary.pop("BUNIT")
    for each in (primary, science):
        _split_date(each)
    return primary, science


def _split_date(header: fits.Header) -> None:
    """Move a time of day from DATE-OBS to TIME-OBS, as STScI's programs need it."""
    start = parse_iso(value_of(header, "DATE-OBS"))
    if start is not None and start.has_clock:
        header["DATE-OBS"] = start.time.date().isoformat()
        header.set("TIME-OBS", start.time.time().isoformat(), after="DATE-OBS")


def spell_unit(unit: u.UnitBase, header: fits.Header) -> str:
    """Return BUNIT as the header has it, or else as STScI's programs expect it."""
    stated = str(header.get("BUNIT", "?"))
    # A stack, or plain FITS, leaves an HST image with astropy's spelling.
    is_respelled = DIVIDER in header and stated == format_unit(unit)
    try:
        if parse_unit(stated) == unit and not is_respelled:
            return stated
    except FormatError:
        pass
    spellings = (name for name, known in SPELLINGS.items() if known == unit)
    return next(spellings, format_unit(unit))
