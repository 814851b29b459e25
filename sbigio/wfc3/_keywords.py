"""Merge an imset's header with the primary header, and part the two again."""

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fitstools.cards import COMMENTARY, STRUCTURAL, card_image
from sbigio._fitstools.embedded import PREFIX, version_card
from sbigio._formatkit.imset_layout import identity
from sbigio._formatkit.plain_fits import inherited
from sbigio._formatkit.reading import SPELLINGS, format_unit, parse_unit

#: Stands before the primary header's cards, and lists those that both headers had.
_DIVIDER = f"{PREFIX}PRIM"


def merge(primary: fits.Header, science: fits.Header) -> fits.Header:
    """Return SCI's cards, then those of the primary header that it lacks."""
    both = [key for key in primary if key in science and not STRUCTURAL.fullmatch(key)]
    shared = " ".join(dict.fromkeys(k for k in both if k not in COMMENTARY))
    marks = card_image(_DIVIDER, shared, "Also in the primary header, which follows")
    if version_card().keyword not in science:
        marks += card_image(*version_card())
    cards = [*fits.Header.fromstring(marks).cards, *inherited(primary, science)]
    header = science.copy()
    header.extend(cards, strip=False, useblanks=False, end=True)
    return header


def part(header: fits.Header) -> tuple[fits.Header, fits.Header]:
    """Undo `merge`; return the primary header and that of SCI."""
    if _DIVIDER not in header:
        return identity(header), header
    place = header.index(_DIVIDER)
    primary, science = header[place + 1 :], header[:place]
    primary.remove(version_card().keyword, ignore_missing=True)
    for keyword in str(header[_DIVIDER]).split():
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
