"""From an image's header to the primary header and that of SCI."""

from copy import copy

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fits.imset import primary_header_for
from sbigio._header.cards import card_image
from sbigio._header.embedded import version_card
from sbigio._image.reading import SPELLINGS, format_unit, parse_unit
from sbigio._wcs.keywords import is_coordinate, remove_coordinates
from sbigio.wfc3._to_keywords import BOTH_VALUES, DIVIDER, json_lists, json_value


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
    return primary, science


def spell_unit(unit: u.UnitBase, header: fits.Header) -> str:
    """Return BUNIT as the header has it, or else as STScI's programs expect it."""
    try:
        if parse_unit(str(header.get("BUNIT", "?"))) == unit:
            return header["BUNIT"]
    except FormatError:
        pass
    spellings = (name for name, known in SPELLINGS.items() if known == unit)
    return next(spellings, format_unit(unit))
