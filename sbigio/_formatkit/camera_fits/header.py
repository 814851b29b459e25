"""The header of a camera's image."""

from typing import Any

from astropy.io import fits

from sbigio import sbfitsext
from sbigio._fitstools.angles import parse_angle
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.meta import as_header, plain_keywords
from sbigio._formatkit.plain_fits.read import add_inherited
from sbigio._formatkit.reading import apply_overrides

#: The keywords whose values `normalize` may take to be in another unit.
_CONVERTED = ("FOCALLEN", "PEDESTAL", "EGAIN")


def full_header(image: Any, hdulist: fits.HDUList) -> fits.Header:
    """Return a copy of an image's header, with the primary one if that is another."""
    header = as_header(image.header)
    if image is not hdulist[0]:
        add_inherited(as_header(hdulist[0].header), header)
    return header


def standard_header(
    stored: fits.Header, given: Meta | None, bunit: str | None
) -> fits.Header:
    """Normalize a header together with the user's cards, which may settle a doubt."""
    values = plain_keywords(given or {})
    apply_overrides(stored, given, bunit)
    for keyword in ("CHECKSUM", "DATASUM"):  # astropy would write them as they are
        stored.remove(keyword, ignore_missing=True)
    # The user's values are in mm and count eastwards, whatever the file's do.
    if (longitude := parse_angle(values.get("SITELONG"))) is not None:
        stored["LONG-OBS"] = longitude
    exact = {key: values[key] for key in _CONVERTED if key in values}
    for keyword in exact:
        stored[keyword] = None
    return apply_overrides(sbfitsext.normalize(stored), exact, None)
