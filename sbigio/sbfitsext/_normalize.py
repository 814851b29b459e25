"""Rewrite another program's header so that it follows the standard."""

import re

from astropy.io import fits

from sbigio._base.text import to_ascii
from sbigio._header.cards import Card, Keywords, Meta, edits, make_header, with_cards
from sbigio._header.dialects import standard_keywords
from sbigio._header.meta import as_header, comments_of, plain_keywords
from sbigio._header.standard import KEYWORDS, LARGEST_STORABLE, unknown_card
from sbigio.sbfitsext._coordinates import EQUINOX_NAME
from sbigio.sbfitsext._time import NOT_THE_START

#: Keyword: what its comment may say that stays true and that nothing else tells.
_TELLING_COMMENTS: dict[str, re.Pattern[str]] = {
    "DATE-OBS": NOT_THE_START,
    "OBJCTRA": EQUINOX_NAME,
    "OBJCTDEC": EQUINOX_NAME,
}
_COMMENTS = {name: keyword.comment for name, keyword in KEYWORDS.items()} | {
    "SITELONG": "Longitude of the site, positive to the east",
    "LONG-OBS": "[deg] Longitude, positive to the east",
}


def normalize(header: Meta) -> fits.Header:
    """Return a new header in which other programs' dialects follow SBFITSEXT.

    The standard's keywords get its units and forms, and are filled in from
    other names for them, such as ``EXPOSURE``, ``FRAME``, ``RA`` or
    ``OBSGEO-L``. Missing mandatory keywords are added as unknown, and ``BUNIT``
    as adu. Cards that astropy cannot parse are recovered. All other cards are
    kept, and a second pass changes nothing. :doc:`/sbfitsext` lists the rules.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        The header, which is not changed.

    Returns
    -------
    `~astropy.io.fits.Header`

    Warns
    -----
    FormatWarning
        Where a value is ambiguous. It is then left as it is.

    Notes
    -----
    Numbers may be in quotes or have a decimal comma, and angles may be written as
    ``+44:17:42:99``, ``N42d56m11s9`` or ``51N 28 12``. Of a repeated keyword, the
    first counts. A length or gain of 0 is unknown. A westward longitude is turned to
    the east, and ``LONG-OBS`` is added to show it. The history letters of CCDOPS 3
    are spelled out.

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.sbfitsext.normalize({"EXPOSURE": 60, "FRAME": "Dark"})
    >>> header["EXPTIME"], header["IMAGETYP"]
    (60.0, 'Dark Frame')
    """
    before = plain_keywords(header)
    after = standard_keywords(before, comments_of(header))
    if str(after.get("BUNIT") or "adu").lower() == "adu":
        after["BUNIT"] = "adu"
    changed = edits(after, before).keys() | _retyped(after, before)
    new_values = {key: value for key, value in after.items() if key in changed}
    result = _with_new_values(as_header(header), new_values)
    # ccdproc warns about a repeated keyword.
    while "SWMODIFY" in result and result.count("SWMODIFY") > 1:
        result.add_history(f"Modified by {result['SWMODIFY', 1]}")
        del result["SWMODIFY", 1]
    _add_mandatory(result)
    return result


def _retyped(after: Keywords, before: Keywords) -> set[str]:
    return {key for key in before if type(after[key]) is not type(before[key])}


def _with_new_values(header: fits.Header, values: Keywords) -> fits.Header:
    cards = [_card(header, key, values[key]) for key in values if key != "HISTORY"]
    new = [card for card in cards if card.keyword not in header]
    header = with_cards(
        header, {header.index(card.keyword): card for card in cards if card not in new}
    )
    for card in make_header(new).cards:
        header.append(card)
    if "HISTORY" in values:
        header.remove("HISTORY", ignore_missing=True, remove_all=True)
        for line in values["HISTORY"]:
            header.add_history(to_ascii(line))
    return header


def _card(header: fits.Header, keyword: str, value: object) -> Card:
    old = header.comments[keyword] if keyword in header else ""
    telling = _TELLING_COMMENTS.get(keyword)
    if telling and telling.search(old):
        return Card(keyword, value, old)
    # Any other old comment may name the old unit.
    return Card(keyword, value, _COMMENTS.get(keyword, old))


def _add_mandatory(header: fits.Header) -> None:
    if header.get("BITPIX") == 16:
        header.setdefault("BSCALE", 1)
        header.setdefault("BZERO", 0)
    if "DATAMAX" not in header and header.get("BITPIX") in (8, 16):
        top = 255 if header["BITPIX"] == 8 else 32767
        level = header.get("BZERO", 0) + header.get("BSCALE", 1) * top
        header["DATAMAX"] = int(level), LARGEST_STORABLE
    for name in KEYWORDS:
        if name not in header and (card := unknown_card(name, "Not recorded")):
            header[name] = card.value, card.comment
