"""CoastWatch images as an xarray Dataset. Importing this module imports xarray.

Pickles of lazy Datasets name this module, its classes and `_read_block`.
"""

import io
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sbigio._base.errors import FormatError, warn
from sbigio._base.optional import require
from sbigio._base.source import FileLike, open_source, position_kept
from sbigio.avhrr._cf import (
    GLOBAL_ATTRIBUTES,
    NO_CLOUD_DATA,
    Layer,
    MapFile,
    Pixels,
    describe,
    graphics_attributes,
    is_sst,
    read_layer,
    read_pixels,
)
from sbigio.avhrr._header import KNOWN_SIZE, identify
from sbigio.avhrr._wcs import Grid, pixel_centres

DIMENSIONS = ("time", "y", "x")
#: rioxarray finds this name even where arithmetic has dropped the attributes.
#: It has no index: one would stop xarray joining different projections, but xarray
#: cannot subtract a monthly mean from data that have an index on a scalar.
GRID_MAPPING = "spatial_ref"
#: CF allows no fill value on an axis.
_AXIS_ENCODING = {"_FillValue": None}
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class _File:
    """A file to decode later, perhaps in another process. Nothing is kept open."""

    name: str
    #: Where the file is, or the bytes of a stream.
    content: Path | bytes
    header: bytes
    salvage: bool

    def read(self) -> Pixels:
        file: Any = self.content
        if isinstance(file, bytes):
            file = io.BytesIO(file)
            file.name = self.name
        with open_source(file, self.salvage) as source:
            if source.read(0, KNOWN_SIZE) != self.header:
                raise FormatError("it has changed since it was opened; open it again")
            return read_pixels(source, self.salvage)


class _LazyArray(BackendArray):
    """One of a file's `Pixels`. A stream of deltas can only be decoded whole."""

    def __init__(self, file: _File, part: str, shape: Any, dtype: Any) -> None:
        self.file, self.part = file, part
        self.shape, self.dtype = (1, *shape), np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> np.ndarray:
        whole = getattr(self.file.read(), self.part)[np.newaxis]
        return np.array(whole[key])  # a copy, or one pixel would keep all in memory


def open_dataset(file: FileLike, *, salvage: bool, **decoding: Any) -> xr.Dataset:
    """Read a file's header, and return a Dataset that reads the pixels when needed."""
    with position_kept(file), open_source(file, salvage) as source:
        if not identify(source):
            raise FormatError(
                "it is not a CoastWatch IMGMAP file, which is all that this engine "
                "opens; try sbigio.open()"
            )
        layer = read_layer(source)
        content: Path | bytes
        if source.path and not hasattr(file, "read") and source.path.is_file():
            content = source.path
        else:
            content = source.read(0, source.size)
        unread = _File(source.name, content, source.read(0, KNOWN_SIZE), salvage)

        def lazy(part: str, dtype: Any) -> Any:
            array = _LazyArray(unread, part, layer.shape, dtype)
            return indexing.LazilyIndexedArray(array)

        values, graphics = lazy("values", layer.dtype), lazy("graphics", np.uint8)
        return _decode(encode([layer], values, graphics), **decoding)


def open_series(maps: list[MapFile], salvage: bool) -> xr.Dataset:
    """Return the files of one variable and grid, with a dask chunk for each."""
    dask_array = require("dask.array", "geo")
    layers = [each.layer for each in maps]
    unread = [
        _File(str(path), path.absolute(), header, salvage) for path, header, _ in maps
    ]
    # With a random name, so that a cluster keeps no result of files since replaced.
    files = dask_array.from_array(np.array(unread), chunks=1, name=False)

    def lazy(part: str, dtype: Any) -> Any:
        return files.map_blocks(
            _read_block,
            part,
            new_axis=[1, 2],
            chunks=(1, *layers[0].shape),
            meta=np.empty((0, 0, 0), dtype),
        )

    values, graphics = lazy("values", layers[0].dtype), lazy("graphics", np.uint8)
    return _decode(encode(layers, values, graphics))


def _read_block(files: np.ndarray, part: str) -> np.ndarray:
    return getattr(files.item().read(), part)[np.newaxis]


def join(series: list[xr.Dataset]) -> xr.Dataset:
    """Put the variables of one grid on one axis of time."""
    # For a pass that lacks a variable. NaN would turn bits and text into other types.
    gaps: dict[Any, Any] = {
        name: np.zeros((), variable.dtype)  # no graphics, and empty text
        for dataset in series
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "uU"
    }
    gaps["cloud"] = np.uint8(NO_CLOUD_DATA)
    # They share only the grid mapping, which need not be compared.
    return xr.merge(series, join="outer", compat="override", fill_value=gaps)


def _decode(encoded: xr.Dataset, **decoding: Any) -> xr.Dataset:
    dataset = xr.decode_cf(encoded, **decoding)
    for name in dataset.variables.keys() - {"time"}:
        # One file's type may not suit a series. A scene that lacks its cloud mask
        # gets NaN, which uint8 would save as "clear".
        dataset.variables[name].encoding.pop("dtype", None)
    dataset.set_close(_nothing_to_close)
    return dataset


def _nothing_to_close() -> None:
    """Stand in for ``close``, which ``open_mfdataset`` calls for every file."""


def encode(layers: list[Layer], values: Any, graphics: Any) -> xr.Dataset:
    """Return a Dataset as a netCDF file would store it.

    The layers are of one variable and grid, and the arrays have a plane for each.
    """
    layer = layers[0]
    name, attributes = describe(layer.keywords)
    labels = _labels(layers, name)
    coordinates = _time_axis(layers)
    shared = {}
    global_attributes = dict(GLOBAL_ATTRIBUTES)
    if place := layer.grid:
        coordinates |= _map_axes(place, layer.shape)
        labels[GRID_MAPPING] = xr.Variable((), np.int32(0), _grid_mapping(place.crs))
        shared["grid_mapping"] = GRID_MAPPING
        # Joining in time can compare these attributes, but never the grid mapping's.
        global_attributes["source_projection"] = place.crs
    shared["coordinates"] = " ".join(labels)
    images = {name: xr.Variable(DIMENSIONS, values, attributes | shared)}
    if layer.has_graphics:
        # Under one name, xarray would read every file of a scene to compare them,
        # and refuse to join the files if they differed.
        images[f"{name}_graphics"] = xr.Variable(
            DIMENSIONS, graphics, graphics_attributes() | shared
        )
    return xr.Dataset(images | labels, coordinates, global_attributes)


def _labels(layers: list[Layer], name: str) -> dict[str, xr.Variable]:
    """Return what may differ from one scene to the next, as text along ``time``."""

    def label(keyword: str, long_name: str) -> xr.Variable:
        texts = (layer.keywords.get(keyword) for layer in layers)
        known = [text if isinstance(text, str) else "" for text in texts]
        return xr.Variable("time", np.array(known), {"long_name": long_name})

    labels = {f"{name}_platform": label("TELESCOP", "satellite")}
    of_sst = is_sst(layers[0].keywords)
    if of_sst:
        labels[f"{name}_algorithm"] = label("CWVAR", "algorithm of the temperatures")
    if of_sst or name == "cloud":
        labels[f"{name}_day_night"] = label("CWSCENE", "day, night or both")
    return labels


def _time_axis(layers: list[Layer]) -> dict[str, xr.Variable]:
    starts = [start for layer in layers if (start := layer.start)]
    if len(starts) < len(layers):
        warn("it has no date, so time has no coordinate by which to join other scenes")
        return {}
    attributes = {
        "standard_name": "time",
        "long_name": "start of the pass",
        "axis": "T",
        "units": f"milliseconds since {_EPOCH}",
        "calendar": "standard",
    }
    # As floats, which are exact here, because netCDF 3 has no 64-bit integers.
    milliseconds = [
        float((start - _EPOCH) // timedelta(milliseconds=1)) for start in starts
    ]
    return {"time": xr.Variable("time", milliseconds, attributes, _AXIS_ENCODING)}


def _map_axes(place: Grid, shape: tuple[int, int]) -> dict[str, xr.Variable]:
    if place.is_in_degrees:
        meanings = [("longitude", "degrees_east"), ("latitude", "degrees_north")]
    else:
        meanings = [("projection_x_coordinate", "m"), ("projection_y_coordinate", "m")]
    return {
        axis: xr.Variable(
            axis,
            centres,
            {"standard_name": standard_name, "units": units, "axis": axis.upper()},
            _AXIS_ENCODING,
        )
        for axis, centres, (standard_name, units) in zip(
            "xy", pixel_centres(place, shape), meanings, strict=True
        )
    }


@cache
def _grid_mapping(crs: str) -> dict[str, Any]:
    attributes = require("pyproj", "geo").CRS(crs).to_cf()
    if attributes["grid_mapping_name"] == "polar_stereographic":
        attributes["latitude_of_projection_origin"] = 90.0  # which CF requires
    # CF allows only one of this and standard_parallel.
    attributes.pop("scale_factor_at_projection_origin", None)
    # CF wants the names of the meridian, the ellipsoid and the datum all together or
    # not at all, and NOAA's sphere has none.
    del attributes["prime_meridian_name"]
    known = {key: value for key, value in attributes.items() if value != "unknown"}
    return known | {"long_name": "map projection"}
