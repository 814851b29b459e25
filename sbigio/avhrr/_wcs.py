"""A map's place on the Earth: as a FITS WCS, and as a GIS's CRS and transform.

Each of the three projections is a grid on a sphere. Pixel (i, j), counted from 1 at
the top left, is at x = (i + column_offset - 1) r and y = (j + row_offset - 1) r.
Header words become a WCS, and a WCS becomes either words again or a `Grid`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from astropy.wcs import WCS

from sbigio._base.errors import FormatError, warn
from sbigio._header.cards import Keywords
from sbigio._image.writing import Writable, as_image
from sbigio.avhrr._header import WORDS, Header

_RADIUS = 6371.2  # km
_EQUATOR = 4.14159203 * _RADIUS  # y of the Mercator grid; not quite (1 + pi) R
_POLE = 12193  # km; x and y of the polar grid
_POLAR_SCALE = _RADIUS * (1 + math.sin(math.radians(60))) / 2  # true at 60 degrees

#: Projection: (its FITS code, degrees for each unit of resolution).
_PROJECTIONS = {
    "linear": ("CAR", 1.0),
    "mercator": ("MER", math.degrees(1 / _RADIUS)),
    "polar": ("STG", math.degrees(1 / _POLAR_SCALE)),
}
# The headers for Alaska had no room for the true values.
_TRUE_RESOLUTION = {1.5: 1.47, 2.9: 2.94}
_TRUE_LONGITUDE = {-132: -132.5, 180: -179.07, 179: 179.65}

_SPHERE = f"+R={1000 * _RADIUS:.0f}"
#: The decimals to keep, which hides the rounding errors of the way through a WCS.
_METRE_DECIMALS, _DEGREE_DECIMALS = 6, 11


def _round_half_away(value: float) -> int:
    return int(math.copysign(math.floor(abs(value) + 0.5), value))


def _repaired_grid(header: Header) -> tuple[float, int, int]:
    """Return the pixel size and the two offsets, as NOAA's library repairs them."""
    size, left, top = header.resolution, header.column_offset, header.row_offset
    if header.projection == "linear":
        size = size or 0.01
        if not left and not top:
            west = min(header.first_longitude, header.last_longitude)
            north = max(header.first_latitude, header.last_latitude)
            left, top = _round_half_away(west / size), -_round_half_away(north / size)
    elif header.projection == "polar" and size in _TRUE_RESOLUTION:
        true_size = _TRUE_RESOLUTION[size]
        left = _round_half_away(left * size / true_size)
        top = _round_half_away(top * size / true_size)
        size = true_size
    return size, left, top


def wcs_keywords(header: Header) -> Keywords:
    """Return the WCS cards of a map; none, for an image that cannot be placed."""
    if header.projection not in _PROJECTIONS:
        return {}
    size, left, top = _repaired_grid(header)
    if size <= 0:
        warn(f"the map has no WCS, because its resolution is {size}")
        return {}
    if header.projection == "polar" and header.hemisphere < 0:
        warn("the map has no WCS, because the south polar grid is not known")
        return {}
    code, degrees = _PROJECTIONS[header.projection]
    if header.projection == "polar":
        origin = _POLE / size - left + 1, _POLE / size - top + 1
        centre = _TRUE_LONGITUDE.get(header.prime_longitude, header.prime_longitude), 90
    else:
        # The reference point must be on the equator, or FITS tilts the projection.
        equator = _EQUATOR / size if header.projection == "mercator" else 0
        origin = (header.shape[1] + 1) / 2, equator - top + 1
        centre = (origin[0] + left - 1) * size * degrees, 0
    keywords: Keywords = {"CTYPE1": f"TLON-{code}", "CTYPE2": f"TLAT-{code}"}
    for axis, sign in [(1, 1), (2, -1)]:
        keywords[f"CUNIT{axis}"] = "deg"
        keywords[f"CRPIX{axis}"] = float(origin[axis - 1])
        keywords[f"CRVAL{axis}"] = float(centre[axis - 1])
        keywords[f"CDELT{axis}"] = sign * size * degrees
    if header.projection == "polar":
        keywords["LONPOLE"] = 180.0
    return keywords


def make_wcs(keywords: Keywords) -> WCS | None:
    """Return the WCS of plain cards, which is much quicker than parsing a header."""
    if not keywords.get("CTYPE1"):
        return None
    wcs = WCS(naxis=2)
    for name in ("ctype", "cunit", "crpix", "crval", "cdelt"):
        setattr(wcs.wcs, name, [keywords[f"{name.upper()}{axis}"] for axis in (1, 2)])
    if "LONPOLE" in keywords:
        wcs.wcs.lonpole = keywords["LONPOLE"]
    wcs.wcs.set()
    return wcs


def _landmarks(wcs: WCS, shape: tuple[int, int], bottom_up: bool) -> np.ndarray:
    """Return the longitudes and latitudes of nine pixels, from the top left on."""
    y, x = np.meshgrid(*(np.linspace(0, size - 1, 3) for size in shape), indexing="ij")
    if bottom_up:
        y = y[::-1]
    return np.array(wcs.all_pix2world(x.ravel(), y.ravel(), 0))


def _gives_landmarks(header: Header, landmarks: np.ndarray) -> bool:
    wcs = make_wcs(wcs_keywords(header))
    if wcs is None:
        return False
    lon, lat = _landmarks(wcs, header.shape, bottom_up=False) - landmarks
    east = ((lon + 180) % 360 - 180) * np.cos(np.radians(landmarks[1]))
    off_the_globe = np.isnan(landmarks[1])
    close = np.hypot(east, lat) < 1e-3 * wcs.wcs.cdelt[0]
    return bool((close | off_the_globe).all())


def gives_wcs(header: Header, wcs: WCS, bottom_up: bool) -> bool:
    """Say whether a header puts its pixels where a WCS does."""
    if _projection_of(wcs) is None:
        return False
    return _gives_landmarks(header, _landmarks(wcs, header.shape, bottom_up))


def _projection_of(wcs: WCS) -> str | None:
    names = {f"TLON-{code}": name for name, (code, _) in _PROJECTIONS.items()}
    return names.get(wcs.wcs.ctype[0]) if wcs.naxis == 2 else None


def grid_words(wcs: WCS, header: Header, bottom_up: bool) -> dict[str, Any] | None:
    """Return the words with which a header gives this WCS; None if none do."""
    if (projection := _projection_of(wcs)) is None:
        return None
    lon, lat = landmarks = _landmarks(wcs, header.shape, bottom_up)
    step = wcs.pixel_scale_matrix[0, 0]
    size = round(step / _PROJECTIONS[projection][1], 2)
    if not 0 < size < 327 or not np.isfinite(landmarks).all():
        return None
    column, row = wcs.wcs.crpix[0], wcs.wcs.crpix[1]
    if bottom_up:
        row = header.shape[0] + 1 - row
    values: dict[str, Any] = {"projection": projection, "resolution": size}
    if projection == "polar":
        stated = {true: word for word, true in _TRUE_LONGITUDE.items()}
        prime = (wcs.wcs.crval[0] + 180) % 360 - 180
        values |= {
            "prime_longitude": stated.get(round(prime, 2), prime),
            "hemisphere": 1,
        }
        left, top = _POLE / size - column + 1, _POLE / size - row + 1
    else:
        equator = _EQUATOR / size if projection == "mercator" else 0
        left, top = wcs.wcs.crval[0] / step - column + 1, equator - row + 1
    lon = (lon + 180) % 360 - 180
    values |= {"column_offset": left, "row_offset": top}
    values |= {"first_latitude": lat.min(), "last_latitude": lat.max()}
    values |= {"first_longitude": lon[::3].min(), "last_longitude": lon[2::3].max()}
    if max(abs(left), abs(top)) >= 2**15 - 1:
        return None
    words = list(header.words)
    for name, value in values.items():
        words[WORDS[name].place] = WORDS[name].encode(value)
    return values if _gives_landmarks(Header(tuple(words)), landmarks) else None


class Grid(NamedTuple):
    """Where the pixels of a map are, in the terms of pyproj, rasterio and GDAL."""

    #: The coordinate system, as a PROJ string.
    crs: str
    #: (a, b, c, d, e, f), for x = a column + b row + c and y = d column + e row + f.
    #: Columns and rows count from the outer corner of the first pixel, whose centre
    #: is at (0.5, 0.5). x and y are in metres, or in degrees for a linear map.
    transform: tuple[float, float, float, float, float, float]

    @property
    def is_in_degrees(self) -> bool:
        """Whether x and y are longitude and latitude, and not metres."""
        return self.crs.startswith("+proj=longlat")


def grid(ccd: Writable) -> Grid:
    """Return the coordinate system and the affine transform of a CoastWatch map.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        A linear, Mercator or north polar map, or a slice of one.

    Returns
    -------
    `Grid`
        If the map crosses the date line, its coordinate system is centred
        there, so that x has no jump.

    Raises
    ------
    sbigio.FormatError
        If the image has no WCS, or one that is not a CoastWatch projection.

    Examples
    --------
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> grid = sbigio.avhrr.grid(CCDData.read(sbigio.data.AVHRR_SST))
    >>> grid.crs
    '+proj=merc +lon_0=0 +R=6371200 +units=m'
    >>> round(grid.transform[0])  # a pixel's width, in the projection's metres
    4400
    """
    image = as_image(ccd, lazy=True)
    wcs = image.full_wcs()
    if wcs is None:
        raise FormatError("the image has no WCS, so it is not a map and has no grid")
    return grid_of_wcs(wcs, image.data.shape)


def grid_of_wcs(wcs: WCS, shape: tuple[int, ...]) -> Grid:
    """Return the grid of an image of this shape."""
    projection = _projection_code(wcs)
    # From pixel corners to the plane of the projection, which FITS has in degrees.
    steps = wcs.pixel_scale_matrix
    affine = np.column_stack([steps, steps @ (0.5 - wcs.wcs.crpix)])
    longitude = wcs.wcs.crval[0]
    if projection == "STG":
        crs = f"+proj=stere +lat_0=90 +lat_ts=60 +lon_0={_wrapped(longitude):.10g}"
        return _in_metres(crs, affine, _POLAR_SCALE)
    affine[0, 2] += longitude
    west, east = _longitude_range(affine[0], shape)
    # A WCS may say 200 or -185 degrees; start the map between -180 and 180.
    whole_turns = _wrapped(west) - west
    affine[0, 2] += whole_turns
    meridian = _central_meridian(west + whole_turns, east + whole_turns)
    if projection == "MER":
        affine[0, 2] -= meridian
        return _in_metres(f"+proj=merc +lon_0={meridian:.10g}", affine, _RADIUS)
    wrap = f" +lon_wrap={meridian:.10g}" if meridian else ""
    return _rounded(f"+proj=longlat{wrap} {_SPHERE}", affine, _DEGREE_DECIMALS)


def _projection_code(wcs: WCS) -> str:
    """Return the FITS code of a projection, if it is set up as CoastWatch's are."""
    if isinstance(wcs, WCS) and wcs.naxis == 2 and not wcs.has_distortion:
        wcs.wcs.set()
        code = wcs.wcs.ctype[0].removeprefix("TLON-")
        # The latitude of the reference point, and the turn about it.
        aspect = wcs.wcs.crval[1], wcs.wcs.lonpole
        usual = {"CAR": (0, 0), "MER": (0, 0), "STG": (90, 180)}
        if aspect == usual.get(code) and not wcs.wcs.get_pv():
            return code
    raise FormatError(
        "the WCS is not that of a linear, Mercator or north polar CoastWatch map"
    )


def _longitude_range(to_x: np.ndarray, shape: tuple[int, ...]) -> tuple[float, float]:
    """Return the extremes of the pixels' centres, from a transform's first row."""
    rows, columns = shape[-2:]
    corners = [[x, y, 1] for x in (0.5, columns - 0.5) for y in (0.5, rows - 0.5)]
    longitudes = (corners @ to_x).round(_DEGREE_DECIMALS)
    return longitudes.min(), longitudes.max()


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _central_meridian(west: float, east: float) -> float:
    """Return a longitude that has the whole map within 180 degrees of it."""
    if east <= 180:
        return 0
    return 180 if west >= 0 else (west + east) / 2


def _in_metres(projection: str, affine: np.ndarray, radius_km: float) -> Grid:
    metres = affine * math.radians(1000 * radius_km)
    return _rounded(f"{projection} {_SPHERE} +units=m", metres, _METRE_DECIMALS)


def _rounded(crs: str, affine: np.ndarray, decimals: int) -> Grid:
    # Adding zero turns -0.0 into 0.0.
    a, b, c, d, e, f = (affine.round(decimals) + 0.0).ravel().tolist()
    return Grid(crs, (a, b, c, d, e, f))


def pixel_centres(place: Grid, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the x of each column and the y of each row."""
    a, b, c, d, e, f = place.transform
    if b or d:
        raise FormatError("the map is rotated, so it has no x and y; write GeoTIFF")
    x = c + a * (np.arange(shape[1]) + 0.5)
    y = f + e * (np.arange(shape[0]) + 0.5)
    # Rounded, so that overlapping parts of one grid have equal coordinates.
    decimals = _DEGREE_DECIMALS if place.is_in_degrees else _METRE_DECIMALS
    return x.round(decimals - 1), y.round(decimals - 1)
