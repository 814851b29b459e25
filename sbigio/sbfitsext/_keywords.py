"""The keywords of SBFITSEXT 1.0: the table behind building, checking and the docs."""

from typing import Any, NamedTuple

from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._fitstools.cards import Card, Keywords, Meta, keywords_of, make_header
from sbigio._fitstools.embedded import original_texts, text_cards
from sbigio.sbfitsext._values import format_angle

STANDARD_VERSION = "SBFITSEXT Version 1.0"
FRAME_TYPES = ("Light Frame", "Dark Frame", "Bias Frame", "Flat Field")


class Keyword(NamedTuple):
    """One keyword of the standard."""

    type: type
    mandatory: bool
    description: str
    unit: str = ""
    #: The shape of a text value: "date", "hours", "degrees" or "frame type".
    form: str = ""

    @property
    def comment(self) -> str:
        """The comment of its card."""
        return f"[{self.unit}] {self.description}" if self.unit else self.description


KEYWORDS = {
    "OBJECT": Keyword(str, True, "Name of the target"),
    "TELESCOP": Keyword(str, True, "Telescope"),
    "INSTRUME": Keyword(str, True, "Camera"),
    "OBSERVER": Keyword(str, True, "Observer"),
    "DATE-OBS": Keyword(str, True, "Start of the exposure, UTC", form="date"),
    "EXPTIME": Keyword(float, True, "Total exposure time", "s"),
    "CCD-TEMP": Keyword(float, True, "Sensor temperature", "deg_C"),
    "XPIXSZ": Keyword(float, True, "Pixel width, after binning", "um"),
    "YPIXSZ": Keyword(float, True, "Pixel height, after binning", "um"),
    "XBINNING": Keyword(int, True, "Binning along a row"),
    "YBINNING": Keyword(int, True, "Binning along a column"),
    "XORGSUBF": Keyword(int, True, "First column of the subframe"),
    "YORGSUBF": Keyword(int, True, "First row of the subframe"),
    "EGAIN": Keyword(float, True, "Gain", "electron/adu"),
    "FOCALLEN": Keyword(float, True, "Focal length", "mm"),
    "APTDIA": Keyword(float, True, "Aperture diameter", "mm"),
    "APTAREA": Keyword(float, True, "Aperture area", "mm2"),
    "CBLACK": Keyword(int, True, "Level to display as black"),
    "CWHITE": Keyword(int, True, "Level to display as white"),
    "PEDESTAL": Keyword(int, True, "Add to pixels for a zero base"),
    "DATAMAX": Keyword(int, True, "Saturation level"),
    "SWCREATE": Keyword(str, True, "Software that made the image"),
    "SBSTDVER": Keyword(str, True, "Standard that this header follows"),
    "SWMODIFY": Keyword(str, False, "Software that changed the image"),
    "FILTER": Keyword(str, False, "Optical filter"),
    "TRAKTIME": Keyword(float, False, "Exposure time of the guider", "s"),
    "SNAPSHOT": Keyword(int, False, "Number of images combined"),
    "SET-TEMP": Keyword(float, False, "Set point of the cooler", "deg_C"),
    "IMAGETYP": Keyword(str, False, "Type of frame", form="frame type"),
    "OBJCTRA": Keyword(str, False, "Right ascension of the centre", form="hours"),
    "OBJCTDEC": Keyword(str, False, "Declination of the centre", form="degrees"),
    "CENTAZ": Keyword(str, False, "Azimuth of the centre", form="degrees"),
    "CENTALT": Keyword(str, False, "Altitude of the centre", form="degrees"),
    "SITELAT": Keyword(str, False, "Latitude of the site", form="degrees"),
    "SITELONG": Keyword(str, False, "Longitude of the site", form="degrees"),
}


def plain_keywords(meta: Meta) -> Keywords:
    """Return the values of a header or a dict, quantities in the standard's units."""
    keywords = {
        keyword: _number(keyword, value) if isinstance(value, u.Quantity) else value
        for keyword, value in keywords_of(meta).items()
    }
    return keywords | original_texts(keywords)


def as_header(meta: Meta) -> fits.Header:
    """Return a copy of a header, or a valid header for any dict."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    keywords = plain_keywords(meta)
    riding = text_cards(keywords)
    keywords |= {card.keyword: card.value for card in riding}
    return make_header(
        Card(keyword, line)
        for keyword, value in keywords.items()
        for line in (value if isinstance(value, list) else [value])
    )


def _number(keyword: str, quantity: u.Quantity) -> Any:
    known = KEYWORDS.get(keyword)
    if known and known.unit:
        try:
            return float(quantity.to_value(known.unit, u.temperature()))
        except u.UnitsError:
            raise FormatError(
                f"{keyword} is {quantity}, but must be convertible to {known.unit}"
            ) from None
    if known and known.form in ("hours", "degrees"):
        signed = known.form == "degrees"
        return format_angle(quantity.to_value(u.deg if signed else u.hourangle), signed)
    return quantity.value.item() if known else str(quantity)
