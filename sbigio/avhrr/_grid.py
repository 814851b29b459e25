"""A map's place on the Earth as a GIS describes it: a CRS and an affine transform."""

import math
from typing import NamedTuple

import numpy as np
from astropy.wcs import WCS

from sbigio._base.errors import FormatError
from sbigio._image.writing import Writable, as_image
from sbigio.avhrr._wcs import POLAR_SCALE, RADIUS

_SPHERE = f"+R={1000 * RADIUS:.0f}"
#: The decimals to keep, which hides the rounding errors of the way through a WCS.
_METRE_DECIMALS, _DEGREE_DECIMALS = 6, 11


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
        return _in_metres(crs, affine, POLAR_SCALE)
    affine[0, 2] += longitude
    west, east = _longitude_range(affine[0], shape)
    # A WCS may say 200 or -185 degrees; start the map between -180 and 180.
    whole_turns = _wrapped(west) - west
    affine[0, 2] += whole_turns
    meridian = _central_meridian(west + whole_turns, east + whole_turns)
    if projection == "MER":
        affine[0, 2] -= meridian
        return _in_metres(f"+proj=merc +lon_0={meridian:.10g}", affine, RADIUS)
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
