"""The cards that hold world coordinates: which they are, and how to read them."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning

#: The usual keywords of a primary WCS of two axes, for code that has plain values.
WCS_KEYWORD = re.compile(
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(CD|PC|PV)\d_\d+|[AB]P?_(ORDER|\d+_\d+)"
    r"|WCSAXES|L(ON|AT)POLE|RADEC?SYS|MJDREF"
)

_PER_WCS = (
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CNAME|CRDER|CSYER)\d|(CD|PC|PV|PS)\d_\d+"
    r"|WCS(AXES|NAME|TYPE)|L(ON|AT)POLE|REST(FRQ|WAV)"
)
#: The polynomials of SIP. All WCSs of a header whose CTYPE ends in -SIP share them.
SIP = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
#: The plate solution of the Digitized Sky Survey, which wcslib prefers to other cards.
PLATE = re.compile(r"PLT(RA[HMS]|DEC(SN|[DMS]))|PPO\d|AMD[XY]\d+|CNPIX[12]")
#: The primary WCS, but for its tables and its frame.
SOLUTION = re.compile(
    rf"{_PER_WCS}|{SIP.pattern}|{PLATE.pattern}"
    r"|CROTA\d|(CD|PC)00\d00\d|(CQDIS|DQ)\d|WAT\d_\d+"
)
#: These also qualify the telescope's position, so they outlast a WCS.
FRAME = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
#: An alternate WCS. The last letter is its key.
ALTERNATE = re.compile(rf"({_PER_WCS}|RADESYS|EQUINOX|[AB]_ORDER)[A-Z]")
#: What refers to the distortion tables in other HDUs.
TABLES = re.compile(r"(D2IM|D2IMDIS|D2IMERR|DP|CPDIS|CPERR)\d|AXISCORR")
#: IRAF's way from the detector's pixels to those of the image.
PHYSICAL = re.compile(r"LTV\d|LTM\d_\d")
# All of these but the frame, and the position angle that STScI derives from them.
_COORDINATES = re.compile(
    "|".join(kind.pattern for kind in (SOLUTION, ALTERNATE, TABLES, PHYSICAL))
    + "|ORIENTAT"
)

#: What astropy raises for unsound cards; for some faults of SIP, a MemoryError.
WCS_ERRORS = (LookupError, MemoryError, TypeError, ValueError, fits.VerifyError)

# Warning filters are global, so only one thread at a time may change them.
_lock = threading.RLock()


@contextmanager
def quiet_fixes() -> Iterator[None]:
    """Keep wcslib from reporting harmless repairs, such as to a unit's spelling."""
    with _lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        yield


def wcs_keys(header: fits.Header) -> list[str]:
    """Return the key of each WCS in a header: "" for the primary, or a letter."""
    found = (re.fullmatch(r"(?:CTYPE|CRPIX)1([A-Z]?)", keyword) for keyword in header)
    return sorted({match[1] for match in found if match})


def has_sip(header: fits.Header, key: str = "") -> bool:
    """Say whether a WCS asks for the polynomials of SIP."""
    return str(header.get(f"CTYPE1{key}")).endswith("-SIP")


def parse_wcs(
    header: fits.Header, hdulist: fits.HDUList | None = None, key: str = ""
) -> WCS:
    """Return one WCS of a header, with the tables that it has in ``hdulist``.

    Unlike astropy, this leaves out SIP where CTYPE does not ask for it: a
    drizzled image may keep the polynomials of the exposures that made it.
    """
    unwanted = [] if has_sip(header, key) else [SIP]
    if hdulist is None:
        unwanted.append(TABLES)
    cards = [card for card in header.cards if not is_of_kind(card, *unwanted)]
    with quiet_fixes():
        return WCS(fits.Header(cards), hdulist, key=key or " ")


def is_colour_axis(card: fits.Card) -> bool:
    """Say whether a card only marks an image's planes as red, green and blue."""
    return card.keyword == "CTYPE3" and "'RGB" in card.image


def is_coordinate(card: fits.Card) -> bool:
    """Say whether a card ties a position to a pixel."""
    return bool(_COORDINATES.fullmatch(card.rawkeyword)) and not is_colour_axis(card)


def remove_cards(
    header: fits.Header, is_unwanted: Callable[[fits.Card], object]
) -> bool:
    """Remove some cards, and say whether there were any."""
    places = [place for place, card in enumerate(header.cards) if is_unwanted(card)]
    for place in reversed(places):
        del header[place]
    return bool(places)


def remove_kinds(header: fits.Header, *kinds: re.Pattern[str]) -> bool:
    """Remove the cards whose keywords match, and say whether there were any."""
    return remove_cards(header, lambda card: is_of_kind(card, *kinds))


def is_of_kind(card: fits.Card, *kinds: re.Pattern[str]) -> bool:
    """Say whether a card's keyword matches one of the patterns."""
    return any(kind.fullmatch(card.rawkeyword) for kind in kinds)


def remove_coordinates(header: fits.Header) -> bool:
    """Remove every WCS, LTV and LTM, and say whether there were any."""
    return remove_cards(header, is_coordinate)
