"""A stack of image files as a lazy dask array."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.wcs import WCS

from sbigio._api import read_image
from sbigio._base.errors import FormatError, collect_warnings, naming_file, warn
from sbigio._base.optional import require
from sbigio._base.source import open_source
from sbigio._dispatch import for_reading
from sbigio._header.cards import Keywords, keywords_of
from sbigio._image.contract import only
from sbigio._image.counts import UnknownUnitError
from sbigio._image.inputs import find_files
from sbigio._image.reading import parse_unit
from sbigio._wcs.keywords import WCS_KEYWORD, quiet_fixes


def to_dask(paths: Any, **options: Any) -> Any:
    """Stack images of one shape, in any formats, as a lazy dask array.

    The first image is read now, for its shape and type. Each chunk is one
    image and opens its file by the absolute path, so it works on a cluster
    whose workers see the files there. The headers are compared now, and an image
    whose unit or map differs from the first one's gives a warning.

    Parameters
    ----------
    paths : path, collection, or a list of them
        The files, in the order of the first axis. A folder or a pattern such
        as ``"night/*.ST7"`` stands for its images, in the order of their names.
    **options
        Keywords for the readers, such as ``dtype=`` or ``apply_pedestal=``.

    Returns
    -------
    ``dask.array.Array``
        The pixels, without masks.

    Examples
    --------
    >>> import sbigio
    >>> files = sbigio.ser.split(sbigio.data.SER_VIDEO, "frames")
    >>> stack = sbigio.to_dask("frames/*.fits")
    >>> stack.shape
    (12, 64, 80)
    >>> stack.max(axis=(1, 2))[:3].compute().tolist()
    [211.0, 210.0, 202.0]
    """
    dask, dask_array = require("dask", "dask"), require("dask.array", "dask")
    files = [path.absolute() for path in find_files(paths)]
    if not files:
        raise ValueError("there are no images to stack")
    first = _pixels(files[0], options)
    _warn_of_differences(files, options)
    read = dask.delayed(read_layer, pure=False)
    return dask_array.stack(
        [
            dask_array.from_delayed(
                read(file, first.shape, first.dtype, options), first.shape, first.dtype
            )
            for file in files
        ]
    )


def read_layer(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, options: Any
) -> np.ndarray:
    """Return the pixels of one file of a stack."""
    data = _pixels(path, options | {"dtype": dtype})
    with naming_file(str(path)):
        if data.shape != shape:
            raise FormatError(f"its shape is {data.shape}, but the stack's is {shape}")
    return data


def _pixels(path: Path, options: dict[str, Any]) -> np.ndarray:
    try:
        return read_image(path, **options).data
    except UnknownUnitError:  # an array has no unit, so any will do
        return read_image(path, **options | {"unit": "adu"}).data


def _warn_of_differences(files: list[Path], options: dict[str, Any]) -> None:
    """Warn of what an array cannot show: that its planes do not belong together."""
    headers = {file: _keywords(file, options) for file in files}
    readable = {file: header for file, header in headers.items() if header}
    maps = {file: _map_of(header) for file, header in readable.items()}
    _warn_unless_equal("map", maps, len(files))
    if options.get("unit") is None:
        units = {
            file: _unit_of(header["BUNIT"])
            for file, header in readable.items()
            if header.get("BUNIT")
        }
        _warn_unless_equal("unit", units, len(files))


def _warn_unless_equal(name: str, values: dict[Path, object], total: int) -> None:
    if not values:
        return
    first = next(iter(values))
    if others := [file for file in values if values[file] != values[first]]:
        warn(
            f"{len(others)} of the {total} images, such as {others[0]}, "
            f"differ in {name} from {first}; stack only images that match"
        )


def _keywords(path: Path, options: dict[str, Any]) -> Keywords:
    # What is wrong with a file is reported when its pixels are read.
    with collect_warnings(), suppress(OSError, FormatError), open_source(path) as file:
        reader = for_reading(file, options.get("format"), **options)
        header = reader.getheader(file, **only(options, reader.options.header))
        return keywords_of(header) | {k: header.get(k) for k in ("NAXIS1", "NAXIS2")}
    return {}


def _unit_of(bunit: object) -> object:
    try:
        return parse_unit(str(bunit))
    except FormatError:
        return bunit


def _map_of(keywords: Keywords) -> object:
    """Return where the corners of a map of the Earth are; nothing, for other images.

    Images of the sky are left out, because no two of them point exactly alike.
    """
    if not str(keywords.get("CTYPE1")).startswith("TLON"):
        return ()
    cards = sorted(
        item for item in keywords.items() if re.fullmatch(WCS_KEYWORD, item[0])
    )
    return _corners(tuple(cards), (keywords["NAXIS1"], keywords["NAXIS2"]))


@lru_cache(maxsize=16)  # most stacks have one map
def _corners(cards: tuple[tuple[str, Any], ...], size: tuple[int, int]) -> object:
    with quiet_fixes():
        corners = WCS(dict(cards), naxis=2).calc_footprint(axes=size)
    return np.nan_to_num(corners % 360).round(6).tolist()
