"""The header and the WCS of a camera's image."""

from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from sbigio import sbfitsext
from sbigio._base.errors import warn
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.dialects import CONVERTED_IN_PLACE
from sbigio._fitstools.meta import as_header, plain_keywords
from sbigio._fitstools.wcs import WCS_KEYWORD, quiet_fixes
from sbigio._formatkit.plain_fits.read import inherited
from sbigio._formatkit.plain_fits.to_ccddata import OBSERVATION_KEYWORD
from sbigio._formatkit.reading import apply_overrides

_SCALES = ("CDELT1", "CD1_1", "CD1_2", "PC1_1", "PC1_2")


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
    meta = sbfitsext.normalize(apply_overrides(stored, given, bunit))
    # The user's values are in the standard's units, whatever the file's are.
    values = plain_keywords(given or {})
    exact = {key: values[key] for key in CONVERTED_IN_PLACE if key in values}
    return apply_overrides(meta, exact, None)


def take_wcs(meta: fits.Header) -> WCS | None:
    """Return the WCS of a header, and remove its cards, as astropy's reader does."""
    # Sequence Generator Pro names a projection and a centre, but gives no scale.
    if not meta.get("CTYPE1") or not any(keyword in meta for keyword in _SCALES):
        return None
    try:
        with quiet_fixes():
            # astropy has distortion for two axes only, even in a colour image.
            wcs = WCS(meta, naxis=2 if "A_ORDER" in meta else None)
            held = set(wcs.to_header(relax=True))
    except (KeyError, MemoryError, ValueError) as error:  # wcslib raises all three
        reason = " ".join(str(error).split())
        warn(f"the WCS cannot be used, so its cards stay in the header ({reason})")
        return None
    for keyword in set(meta):
        is_wcs = keyword in held or WCS_KEYWORD.fullmatch(keyword)
        if is_wcs and not OBSERVATION_KEYWORD.fullmatch(keyword):
            meta.remove(keyword, remove_all=True)
    return wcs
