"""A header's target and site as astropy objects."""

import re
from collections.abc import Mapping
from typing import Literal

from astropy import units as u
from astropy.coordinates import FK4, FK5, EarthLocation, SkyCoord
from astropy.time import Time

from sbigio._base.errors import check_choice, warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import start_of_exposure
from sbigio._header.dialects import (
    EAST_LONGITUDES,
    LATITUDES,
    SAME_PLACE,
    angle_of,
    counts_westwards,
    east_longitude,
    first_of,
    longitude_gap,
    longitude_of,
    site_longitude_name,
    target_of,
)
from sbigio._header.meta import comments_of, plain_keywords

#: An equinox, as a comment or the value of EQUINOX may name it.
EQUINOX_NAME = re.compile(r"(?i)\b(?:J(?P<year>2000)|JNOW|of date)\b")

_HEIGHTS = ("SITEELEV", "OBSGEO-H", "ALT-OBS")
_FIRST_FK5_YEAR = 1984


def get_target(header: Meta) -> SkyCoord | None:
    """Return the centre of the image on the sky.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header with ``OBJCTRA`` and ``OBJCTDEC``, or else ``RA`` and ``DEC``.

    Returns
    -------
    `~astropy.coordinates.SkyCoord` or None
        In ICRS, also if the header's ``EQUINOX`` is not 2000. None if either
        angle is unknown, or both are exactly zero.

    Raises
    ------
    FormatError
        If a value is not an angle, or ``OBJCTRA`` is a bare number that may be
        hours or degrees. In ``RA``, either fault gives a warning and None instead.

    Examples
    --------
    >>> import sbigio
    >>> header = {"OBJCTRA": "16 41 41.2", "OBJCTDEC": "+36 27 36"}
    >>> sbigio.sbfitsext.get_target(header).to_string()
    '250.422 36.46'
    """
    keywords, comments = plain_keywords(header), comments_of(header)
    target = target_of(keywords, comments)
    if target is None:
        return None
    ra, dec = target[0] * u.hourangle, target[1] * u.deg
    year = _equinox(keywords, comments)
    if year == 2000:
        return SkyCoord(ra, dec)
    if year < _FIRST_FK5_YEAR:
        frame = FK4(equinox=Time(year, format="byear", scale="tt"))
    else:
        frame = FK5(equinox=Time(year, format="jyear", scale="tt"))
    icrs = SkyCoord(ra, dec, frame=frame).icrs
    return SkyCoord(icrs.ra, icrs.dec)


def get_site(
    header: Meta, *, positive: Literal["east", "west"] | None = None
) -> EarthLocation | None:
    """Return the place of the observation.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header with ``SITELAT`` and ``SITELONG``, ``OBSGEO-B`` and
        ``OBSGEO-L``, ``LAT-OBS`` and ``LONG-OBS``, or ``LATITUDE`` and
        ``LONGITUD``. The height is ``SITEELEV``, ``OBSGEO-H`` or ``ALT-OBS`` in
        metres, or else zero. Failing those, ``OBSGEO-X``, ``-Y`` and ``-Z``.
    positive : {"east", "west"}, optional
        Which way the program counted ``SITELONG`` or ``LONGITUD``. By default
        the header's other longitudes decide, or else the program's name: west
        for TheSkyX, CCDSoft and sbig-util, and east for all others.

    Returns
    -------
    `~astropy.coordinates.EarthLocation` or None
        None if the latitude or the longitude is unknown, or both are exactly zero.

    Raises
    ------
    FormatError
        If a value is not an angle.

    Examples
    --------
    >>> import sbigio
    >>> header = {"SITELAT": "+34 13 30", "SITELONG": "118 03 36"}
    >>> site = sbigio.sbfitsext.get_site(header, positive="west")
    >>> print(f"{site.lat:.3f}, {site.lon:.3f}")
    34.225 deg, -118.060 deg
    """
    check_choice("positive", positive, None, "east", "west")
    keywords, comments = plain_keywords(header), comments_of(header)
    name = first_of(keywords, LATITUDES)
    latitude = None if name is None else angle_of(keywords, name, 90)
    longitude = _longitude(keywords, comments, positive)
    if latitude is None or longitude is None or latitude == longitude == 0:
        return _geocentric_site(keywords)
    heights = (to_number(keywords.get(name)) for name in _HEIGHTS)
    return EarthLocation.from_geodetic(
        longitude, latitude, next(filter(None, heights), 0)
    )


def _geocentric_site(keywords: Keywords) -> EarthLocation | None:
    metres = [to_number(keywords.get(f"OBSGEO-{axis}")) for axis in "XYZ"]
    if None in metres or not any(metres):
        return None
    return EarthLocation.from_geocentric(*metres, unit=u.m)


def _equinox(keywords: Keywords, comments: Mapping[str, str]) -> float:
    """Return the year of the target's equinox.

    The target's own comment comes first, since a plate solver sets EQUINOX anew.
    """
    keyword = first_of(keywords, ("EQUINOX", "EPOCH"))
    text = str(keywords[keyword]) if keyword else "2000"
    year = to_number(text.upper().lstrip("JB"))
    places = [comments.get("OBJCTRA", ""), comments.get("RA", ""), text]
    named = next(filter(None, map(EQUINOX_NAME.search, places)), None)
    if named and named["year"]:
        return 2000
    if year is not None and 1800 < year < 2200 and not (named and year == 2000):
        return year
    if not named:
        if year != 0:  # which stands for none
            warn(f"{keyword} = {text!r} is no equinox, so J2000 is used")
        return 2000
    if moment := start_of_exposure(keywords):
        return moment.time.year + (moment.time.timetuple().tm_yday - 1) / 365.25
    warn("the target is for the equinox of an unknown date, so J2000 is used")
    return 2000


def _longitude(
    keywords: Keywords, comments: Mapping[str, str], positive: str | None
) -> float | None:
    longitude = longitude_of(keywords, comments)
    east = east_longitude(keywords)
    name = site_longitude_name(keywords)
    if name is None or longitude is None:
        return longitude
    if positive is None:
        if east and longitude_gap(longitude, east) > SAME_PLACE:
            other = first_of(keywords, EAST_LONGITUDES)
            warn(f"{name} is used, but {other} = {east} is another place")
        return longitude
    is_settled = east is not None and counts_westwards(keywords, comments)
    if positive == "west" and is_settled:
        return longitude  # normalize may have turned the sign already
    written = angle_of(keywords, name, 360)
    return -written if positive == "west" else written
