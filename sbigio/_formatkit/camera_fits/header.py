"""The header and the WCS of a camera's image."""

import re
from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from sbigio import sbfitsext
from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._fitstools.angles import parse_angle
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.meta import as_header, plain_keywords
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
from sbigio._formatkit.plain_fits.read import inherited
from sbigio._formatkit.reading import apply_overrides

_SCALES = ("CDELT1", "CD1_1", "CD1_2", "PC1_1", "PC1_2", "AMDX1")
_THIRD_AXIS = re.compile(r"WCSAXES|(NAXIS|C[A-Z]{4})3|(CD|PC)(3_\d|\d_3)")


def full_header(image: Any, hdulist: fits.HDUList) -> fits.Header:
    """Return a copy of an image's header, with the primary one if that is another."""
    header = as_header(image.header)
    if image is not hdulist[0]:
        primary = as_header(hdulist[0].header)
        header.extend(inherited(primary, header), strip=False, end=True)
    return header


def standard_header(
    stored: fits.Header, given: Meta | None, bunit: str | None
) -> fits.Header:
    """Normalize a header together with the user's cards, which may settle a doubt."""
    values = plain_keywords(given or {})
    apply_overrides(stored, given, bunit)
    # The user's values are in mm and count eastwards, whatever the file's do.
    if (longitude := parse_angle(values.get("SITELONG"))) is not None:
        stored["LONG-OBS"] = longitude
    exact = {key: values[key] for key in ("FOCALLEN", "PEDESTAL") if key in values}
    for keyword in exact:
        stored[keyword] = None
    return apply_overrides(sbfitsext.normalize(stored), exact, None)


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
    if has_sip(header):  # which astropy has for two axes only, even in a colour image
        remove_kinds(header, _THIRD_AXIS)
        header["NAXIS"] = 2
    return header
