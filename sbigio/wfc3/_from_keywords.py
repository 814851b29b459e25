"""From an image's header to the primary header and that of SCI."""

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fitstools.embedded import version_card
from sbigio._formatkit.imset_layout import primary_header_for
from sbigio._formatkit.reading import SPELLINGS, format_unit, parse_unit
from sbigio.wfc3._to_keywords import DIVIDER


def split_header(header: fits.Header) -> tuple[fits.Header, fits.Header]:
    """Undo `merge_headers`; return the primary header and that of SCI."""
    if DIVIDER not in header:
        return primary_header_for(header), header
    place = header.index(DIVIDER)
    primary, science = header[place + 1 :], header[:place]
    primary.remove(version_card().keyword, ignore_missing=True)
    for keyword in str(header[DIVIDER]).split():
        if keyword in science:
            primary[keyword] = science[keyword], science.comments[keyword]
    if "BUNIT" in primary:  # added later, and so at the end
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
