"""The WCS of an image, also where astropy's reader of CCDData gets it wrong."""

import re

from astropy.io import fits
from astropy.wcs import WCS

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.grid import value_of
from sbigio._fitstools.wcs import (
    SOLUTION,
    TABLES,
    WCS_ERRORS,
    has_sip,
    is_colour_axis,
    is_of_kind,
    parse_wcs,
    remove_cards,
    remove_kinds,
)

_SCALES = ("CDELT1", "CD1_1", "CD1_2", "PC1_1", "PC1_2", "AMDX1")
_THIRD_AXIS = re.compile(r"WCSAXES|(NAXIS|C[A-Z]{4})3|(CD|PC)(3_\d|\d_3)")


def misleads_astropy(header: fits.Header) -> bool:
    """Say whether a WCS has tables or quoted numbers, which astropy passes over."""
    has_tables = any(TABLES.fullmatch(keyword) for keyword in header)
    return has_tables or isinstance(value_of(header, "CRVAL1"), str)


def take_wcs(meta: fits.Header, hdulist: fits.HDUList) -> WCS | None:
    """Return the WCS of a header, and remove its cards, as astropy's reader does."""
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
