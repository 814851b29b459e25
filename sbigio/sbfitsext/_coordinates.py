"""A header's time, target and site as astropy objects."""

from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from sbigio._base.errors import FormatError, check_choice, warn
from sbigio._base.text import to_number
from sbigio._fitstools.angles import parse_angle
from sbigio._fitstools.cards import Keywords, Meta
from sbigio._fitstools.dates import start_of_exposure
from sbigio._fitstools.dialects import longitude_doubt
from sbigio._fitstools.meta import plain_keywords


def get_time(header: Meta) -> Time | None:
    """Return the start of the exposure.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header with ``DATE-OBS``, and perhaps ``TIME-OBS`` or ``UT``. It is
        in UTC unless ``TIMESYS`` names another scale.

    Returns
    -------
    `~astropy.time.Time` or None
        None if the header has no date; with a warning, if it has one that is
        unreadable or ambiguous. A date without a time is midnight, with a
        warning.
    """
    keywords = plain_keywords(header)
    moment = start_of_exposure(keywords)
    if moment is None:
        return None
    if not moment.has_clock:
        warn(f"DATE-OBS {moment.isoformat()!r} has no time of day; midnight is used")
    precision = min(max(len(moment.fraction), 3), 9)
    scale = str(keywords.get("TIMESYS") or "UTC").strip().lower()
    if scale not in ("utc", "tai", "tt", "tdb"):
        if scale not in ("ut", "gmt"):
            warn(f"TIMESYS {keywords['TIMESYS']!r} is not known; UTC is used")
        scale = "utc"
    return Time(moment.isoformat(), format="isot", scale=scale, precision=precision)


def get_target(header: Meta) -> SkyCoord | None:
    """Return the centre of the image on the sky.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header with ``OBJCTRA`` and ``OBJCTDEC``.

    Returns
    -------
    `~astropy.coordinates.SkyCoord` or None
        None if either is unknown. The standard names no frame; ICRS is used.

    Raises
    ------
    FormatError
        If a value is no angle, or ``OBJCTRA`` is a bare number, which could be
        hours or degrees.
    """
    keywords = plain_keywords(header)
    if to_number(keywords.get("OBJCTRA")) is not None:
        raise FormatError(
            f"OBJCTRA = {keywords['OBJCTRA']} could be hours or degrees; "
            "write it as 'HH MM SS.SSS'"
        )
    ra = _angle(keywords, "OBJCTRA", 24)
    dec = _angle(keywords, "OBJCTDEC", 90)
    if ra is None or dec is None:
        return None
    return SkyCoord(ra * u.hourangle, dec * u.deg)


def get_site(header: Meta, *, positive: str | None = None) -> EarthLocation | None:
    """Return the place of the observation.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header with ``SITELAT`` and ``SITELONG``. The height is ``SITEELEV``
        or ``ALT-OBS`` in metres, or else zero.
    positive : {"east", "west"}, optional
        Which way ``SITELONG`` counts; the standard does not say. By default
        east, with a warning for programs that are known to count westwards.

    Returns
    -------
    `~astropy.coordinates.EarthLocation` or None
        None if the latitude or the longitude is unknown.

    Raises
    ------
    FormatError
        If a value is no angle.
    """
    check_choice("positive", positive, None, "east", "west")
    keywords = plain_keywords(header)
    lat = _angle(keywords, "SITELAT", 90)
    lon = _angle(keywords, "SITELONG", 360)
    if lat is None or lon is None:
        return None
    if positive is None and (doubt := longitude_doubt(keywords)):
        warn(f"{doubt}; east is used unless you pass positive='west'")
    height = to_number(keywords.get("SITEELEV", keywords.get("ALT-OBS"))) or 0
    return EarthLocation.from_geodetic(-lon if positive == "west" else lon, lat, height)


def _angle(keywords: Keywords, name: str, largest: float) -> float | None:
    value = keywords.get(name)
    if value in (None, ""):
        return None
    angle = parse_angle(value, hours=name == "OBJCTRA")
    if angle is None or abs(angle) > largest:
        raise FormatError(
            f"{name} = {value!r} is no angle up to {largest}; write it as "
            "'SDD MM SS.SSS'"
        )
    return angle
