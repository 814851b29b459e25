"""The cards that hold world coordinates: their kinds, and reading or removing them."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning

from sbigio._base.astropy_private import wcs_as_astropy_reads
from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords, Meta, value_of

#: The usual keywords of a primary WCS of two axes, for code that has plain values.
WCS_KEYWORD = (
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(CD|PC|PV)\d_\d+|[AB]P?_(ORDER|\d+_\d+)"
    r"|WCSAXES|L(ON|AT)POLE|RADEC?SYS|MJDREF"
)

_PER_WCS = (
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CNAME|CRDER|CSYER)\d|(CD|PC|PV|PS)\d_\d+"
    r"|WCS(AXES|NAME|TYPE)|L(ON|AT)POLE|REST(FRQ|WAV)"
)
#: The polynomials of SIP. All WCSs of a header whose CTYPE ends in -SIP share them.
SIP = r"[AB]P?_(ORDER|DMAX|\d+_\d+)"
#: The plate solution of the Digitized Sky Survey, which wcslib prefers to other cards.
PLATE = r"PLT(RA[HMS]|DEC(SN|[DMS]))|PPO\d|AMD[XY]\d+|CNPIX[12]"
#: The primary WCS, but for its tables and its frame.
SOLUTION = (
    rf"{_PER_WCS}|{SIP}|{PLATE}"
    r"|CROTA\d|(CD|PC)00\d00\d|(CQDIS|DQ)\d|WAT\d_\d+"
)
#: These also qualify the telescope's position, so they outlast a WCS.
FRAME = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
#: An alternate WCS. The last letter is its key.
ALTERNATE = rf"({_PER_WCS}|RADESYS|EQUINOX|[AB]_ORDER)[A-Z]"
#: What refers to the distortion tables in other HDUs.
TABLES = r"(D2IM|D2IMDIS|D2IMERR|DP|CPDIS|CPERR)\d|AXISCORR"
#: IRAF's way from the detector's pixels to those of the image.
PHYSICAL = r"LTV\d|LTM\d_\d"
# All of these but the frame, and the position angle that STScI derives from them.
_COORDINATES = f"{SOLUTION}|{ALTERNATE}|{TABLES}|{PHYSICAL}|ORIENTAT"

#: When and where an image was taken. wcslib reads these too, but the header owns them.
OBSERVATION = (
    r"(DATE|MJD)-(OBS|BEG|AVG|END)|OBSGEO-[LBHXYZ]|OBSORBIT|[BJ]EPOCH|XPOSURE|TELAPSE"
    r"|TSTART|TSTOP|TIME(SYS|OFFS|DEL|PIXR)|TIM(SY|RD)ER|TREF(POS|DIR)|PLEPHEM"
)

#: What astropy raises for unsound cards; for some faults of SIP, a MemoryError.
WCS_ERRORS = (LookupError, MemoryError, TypeError, ValueError, fits.VerifyError)

# Warning filters are global, so only one thread at a time may change them.
_lock = threading.RLock()

#: A WCS has a scale if it has one of these.
_SCALES = ("CDELT1", "CD1_1", "CD1_2", "PC1_1", "PC1_2", "AMDX1")
_THIRD_AXIS = r"WCSAXES|(NAXIS|C[A-Z]{4})3|(CD|PC)(3_\d|\d_3)"


def take_wcs(meta: fits.Header, hdulist: fits.HDUList) -> WCS | None:
    """Return the WCS of a header, and remove its cards."""
    # Sequence Generator Pro names a projection and a centre, but gives no scale.
    if not meta.get("CTYPE1") or not any(keyword in meta for keyword in _SCALES):
        return None
    try:
        wcs = parse_wcs(_for_wcslib(meta), hdulist)
    except WCS_ERRORS as error:
        reason = " ".join(str(error).split())
        warn(f"the WCS cannot be used, so its cards stay in the header ({reason})")
        return None
    remove_cards(
        meta,
        lambda card: is_of_kind(card, SOLUTION, TABLES) and not is_colour_axis(card),
    )
    return wcs


def split_wcs(
    meta: fits.Header, hdulist: fits.HDUList
) -> tuple[fits.Header, WCS | None]:
    """Return a header's other cards and its WCS, as astropy's reader parts them.

    Unlike there, the header keeps its dates, and no sound WCS is passed over.
    """
    with quiet_fixes():
        rest, wcs = wcs_as_astropy_reads(meta)
    for keyword in meta:
        is_wanted = re.fullmatch(OBSERVATION, keyword) or keyword == "EQUINOX"
        if is_wanted and keyword not in rest:
            rest.append(meta.cards[keyword])
    has_tables = any(re.fullmatch(TABLES, keyword) for keyword in meta)
    has_quoted_numbers = isinstance(value_of(meta, "CRVAL1"), str)
    if has_tables or has_quoted_numbers or wcs is None:
        wcs = take_wcs(meta.copy(), hdulist)
    return rest, wcs


def _for_wcslib(meta: fits.Header) -> fits.Header:
    header = meta.copy()
    for card in header.cards:
        # wcslib passes over the numbers that PixInsight writes as text.
        is_text = isinstance(card.rawvalue, str)
        if is_text and (is_of_kind(card, SOLUTION) or card.keyword == "EQUINOX"):
            number = to_number(card.rawvalue)
            if number is not None:
                card.comment = ""
                card.value = int(number) if number.is_integer() else number
    # PixInsight's PV1_2 = 0 would put the centre of a tangent plane at infinity.
    if (
        str(header["CTYPE1"]).endswith("-TAN")
        and header.get("PV1_1") == header.get("PV1_2") == 0
    ):
        del header["PV1_1"], header["PV1_2"]
    if has_sip(header):  # which astropy has for two axes only, even in a colour image
        remove_kinds(header, _THIRD_AXIS)
        header["NAXIS"] = 2
    return header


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


def solution_in(meta: Meta) -> Keywords:
    """Return the values of a header's cards for its primary WCS."""
    names = [name for name in meta if re.fullmatch(SOLUTION, str(name).upper())]
    values = {name.upper(): value_of(meta, name) for name in names}
    return {name: value for name, value in values.items() if value not in (None, "RGB")}


def has_sip(header: fits.Header, key: str = "") -> bool:
    """Say whether a WCS asks for the polynomials of SIP."""
    return str(header.get(f"CTYPE1{key}")).endswith("-SIP")


def is_colour_axis(card: fits.Card) -> bool:
    """Say whether a card only marks an image's planes as red, green and blue."""
    return card.keyword == "CTYPE3" and "'RGB" in card.image


def is_coordinate(card: fits.Card) -> bool:
    """Say whether a card ties a position to a pixel."""
    return is_of_kind(card, _COORDINATES) and not is_colour_axis(card)


def remove_cards(
    header: fits.Header, is_unwanted: Callable[[fits.Card], object]
) -> bool:
    """Remove some cards, and say whether there were any."""
    places = [place for place, card in enumerate(header.cards) if is_unwanted(card)]
    for place in reversed(places):
        del header[place]
    return bool(places)


def remove_kinds(header: fits.Header, *kinds: str) -> bool:
    """Remove the cards whose keywords match, and say whether there were any."""
    return remove_cards(header, lambda card: is_of_kind(card, *kinds))


def is_of_kind(card: fits.Card, *kinds: str) -> bool:
    """Say whether a card's keyword matches one of the patterns."""
    return any(re.fullmatch(kind, card.rawkeyword) for kind in kinds)


def remove_coordinates(header: fits.Header) -> bool:
    """Remove every WCS, LTV and LTM, and say whether there were any."""
    return remove_cards(header, is_coordinate)
