"""netCDF and GeoTIFF files of a CoastWatch image, and how they are verified."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.optional import require
from sbigio._base.source import FileLike, Source, open_source
from sbigio._base.target import open_target
from sbigio.avhrr._cf import NO_CLOUD_DATA, Layer, Pixels, describe, is_sst, read_whole

#: How far a pixel of an export may be from its place, in degrees: about 10 cm.
_TOLERANCE = 1e-6


def write_netcdf(
    source: Source, target: FileLike, /, *, overwrite: bool, progress: bool
) -> None:
    """Write what `xarray.open_dataset` gives for a file, compressed."""
    dataset = _as_dataset(*read_whole(source))
    for name in dataset.data_vars:
        dataset[name].encoding |= {"zlib": True, "complevel": 4}
    with open_target(target, overwrite) as file, _scratch_file() as scratch:
        dataset.to_netcdf(scratch, engine="netcdf4")
        file.write(scratch.read_bytes())


def verify_netcdf(source: Source, made: Path, /) -> None:
    """Raise a FormatError unless a netCDF file has its source's values and places."""
    with collect_warnings():  # writing has given them
        layer, pixels = read_whole(source)
        expected = _as_dataset(layer, pixels)
    with _scratch_file() as scratch:
        scratch.write_bytes(_content(made))
        try:
            found = require("xarray", "geo").load_dataset(scratch, engine="netcdf4")
        except (OSError, RuntimeError) as error:
            raise FormatError("the netCDF file cannot be read back") from error
    for name, variable in expected.variables.items():
        if name not in found.variables or not variable.equals(found.variables[name]):
            raise FormatError(f"{name} differs in the netCDF file")
    if layer.wcs is not None:
        rows, columns = _landmarks(layer)
        crs = found["spatial_ref"].attrs.get("crs_wkt")
        _verify_places(layer, crs, found.x.values[columns], found.y.values[rows])


def write_geotiff(
    source: Source, target: FileLike, /, *, overwrite: bool, progress: bool
) -> None:
    """Write the values as the one band of a compressed GeoTIFF file."""
    rasterio = require("rasterio", "geo")
    layer, (values, _) = read_whole(source)
    name, attributes = describe(layer.keywords)
    if "flag_masks" in attributes:
        attributes["flag_masks"] = " ".join(map(str, attributes["flag_masks"]))
    rows, columns = layer.shape
    profile: dict[str, Any] = {"height": rows, "width": columns, "count": 1}
    profile |= {"driver": "GTiff", "compress": "deflate", "dtype": values.dtype}
    profile["nodata"] = NO_CLOUD_DATA if name == "cloud" else np.nan
    if place := layer.grid:
        profile |= {"crs": place.crs, "transform": rasterio.Affine(*place.transform)}
    else:
        warn("it is not a map, so a GIS cannot place the TIFF file")
    with open_target(target, overwrite) as file, rasterio.MemoryFile() as memory:
        with _open_tiff(memory, **profile) as tiff:
            tiff.write(values, 1)
            tiff.set_band_description(1, name)
            tiff.set_band_unit(1, attributes.get("units", ""))
            tiff.update_tags(1, **attributes)
            tiff.update_tags(**_scene_tags(layer))
        file.write(memory.read())


def verify_geotiff(source: Source, made: Path, /) -> None:
    """Raise a FormatError unless a GeoTIFF file has its source's values and places."""
    rasterio = require("rasterio", "geo")
    with collect_warnings():  # writing has given them
        layer, (values, _) = read_whole(source)
    try:
        with rasterio.MemoryFile(_content(made)) as memory, _open_tiff(memory) as tiff:
            found, crs, transform = tiff.read(1), tiff.crs, tiff.transform
            tags = tiff.tags()
    except rasterio.errors.RasterioError as error:
        raise FormatError("the GeoTIFF file cannot be read back") from error
    if not np.array_equal(found, values, equal_nan=True):
        raise FormatError("the values differ in the GeoTIFF file")
    if not _scene_tags(layer).items() <= tags.items():
        raise FormatError("the times or the satellite differ in the GeoTIFF file")
    if layer.wcs is not None:
        x, y = rasterio.transform.xy(transform, *_landmarks(layer))
        _verify_places(layer, crs and crs.to_wkt(), x, y)


def _as_dataset(layer: Layer, pixels: Pixels) -> Any:
    xarray = require("xarray", "geo")
    require("netCDF4", "geo")
    from sbigio.avhrr._xarray import encode

    values, graphics = pixels.values[np.newaxis], pixels.graphics[np.newaxis]
    dataset = xarray.decode_cf(encode([layer], values, graphics))
    # CF allows no dimension of time without a coordinate.
    return dataset if "time" in dataset.coords else dataset.squeeze("time")


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """Give a temporary path, since the netCDF library cannot use a stream."""
    with TemporaryDirectory(prefix="sbigio-") as folder:
        yield Path(folder, "export.nc")


def _open_tiff(memory: Any, **profile: Any) -> Any:
    """Open a TIFF file without rasterio's warning that it is not a map."""
    with warnings.catch_warnings():
        category = require("rasterio.errors", "geo").NotGeoreferencedWarning
        warnings.simplefilter("ignore", category)
        return memory.open(**profile)


def _scene_tags(layer: Layer) -> dict[str, str]:
    keywords = {
        "platform": "TELESCOP",
        "time_coverage_start": "DATE-OBS",
        "time_coverage_end": "DATE-END",
        "day_night": "CWSCENE",
    }
    if is_sst(layer.keywords):
        keywords["sst_algorithm"] = "CWVAR"
    tags = {tag: layer.keywords.get(keyword) for tag, keyword in keywords.items()}
    return {tag: text for tag, text in tags.items() if text and isinstance(text, str)}


def _content(path: Path) -> bytes:
    """Return the bytes of a file, which may have been compressed as a whole."""
    with open_source(path) as file:
        return file.read(0, file.size)


def _landmarks(layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of nine pixels, from corner to corner."""
    steps = [[0, size // 2, size - 1] for size in layer.shape]
    rows, columns = np.meshgrid(*steps, indexing="ij")
    return rows.ravel(), columns.ravel()


def _verify_places(layer: Layer, crs: str | None, x: Any, y: Any) -> None:
    """Compare where PROJ puts an export's landmarks with where the WCS has them."""
    if not crs or layer.wcs is None:
        raise FormatError("the export has no coordinate system")
    pyproj = require("pyproj", "geo")
    system = pyproj.CRS(crs)
    to_degrees = pyproj.Transformer.from_crs(
        system, system.geodetic_crs, always_xy=True
    )
    lon, lat = to_degrees.transform(np.asarray(x), np.asarray(y))
    rows, columns = _landmarks(layer)
    true_lon, true_lat = layer.wcs.pixel_to_world_values(columns, rows)
    east = ((lon - true_lon + 180) % 360 - 180) * np.cos(np.radians(true_lat))
    error = np.hypot(east, lat - true_lat)[np.isfinite(true_lat)].max(initial=0)
    if not error <= _TOLERANCE:
        raise FormatError(f"the export is up to {error:.2g} degrees from its place")
