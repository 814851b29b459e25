"""The WCS of an imset, with the distortion tables that live in other HDUs."""

from astropy.io import fits
from astropy.wcs import WCS

from sbigio._base.errors import FormatError, warn
from sbigio._wcs.keywords import FRAME, WCS_ERRORS, is_coordinate, parse_wcs, wcs_keys
from sbigio.wfc3._keywords import DIVIDER


def find_key(wcs_key: str, header: fits.Header) -> str:
    """Return the letter of the WCS that the caller chose, or "" for the primary."""
    if not isinstance(wcs_key, str):
        raise TypeError(f"wcs_key must be a letter, or ' ', not {wcs_key!r}")
    key = wcs_key.strip().upper()
    alternates = [each for each in wcs_keys(header) if each]
    if key and key not in alternates:
        names = [header.get(f"WCSNAME{each}", "no name") for each in alternates]
        there = ", ".join(map("{} ({})".format, alternates, names)) or "none"
        raise FormatError(
            f"there is no alternate WCS {wcs_key!r}; the imset has {there}, and "
            "without wcs_key= you get its primary WCS"
        )
    return key


def read_wcs(header: fits.Header, hdulist: fits.HDUList, wcs_key: str) -> WCS | None:
    """Return a full WCS of an image's merged header, if it has one."""
    key = find_key(wcs_key, header)
    if not header.get(f"CTYPE1{key}"):
        return None
    # Old files have EQUINOX only in the primary header.
    place = header.index(DIVIDER)
    cards = list(header.cards)
    inherited = [c for c in cards[place:] if c.keyword in FRAME or is_coordinate(c)]
    try:
        return parse_wcs(fits.Header(cards[:place] + inherited), hdulist, key)
    except WCS_ERRORS as error:
        reason = " ".join(str(error).split())
        warn(f"the WCS cannot be read, and the image has none ({reason})")
        return None
