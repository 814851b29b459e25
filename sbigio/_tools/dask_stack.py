"""A stack of image files as a lazy dask array."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sbigio._api import read_image
from sbigio._base.errors import FormatError, naming_file
from sbigio._base.extras import require
from sbigio._base.source import PathLike


def to_dask(paths: Iterable[PathLike], **options: Any) -> Any:
    """Stack images of one shape, in any formats, as a lazy dask array.

    The first image is read now, for its shape and type. Each chunk is one
    image and opens its file by the absolute path, so it works on a cluster
    whose workers see the files there.

    Parameters
    ----------
    paths : iterable of str or path-like
        The files, in the order of the first axis.
    **options
        Keywords for the readers, such as ``dtype=`` or ``apply_pedestal=``.

    Returns
    -------
    ``dask.array.Array``
        The pixels, without masks.
    """
    dask, dask_array = require("dask", "dask"), require("dask.array", "dask")
    files = [Path(path).expanduser().absolute() for path in paths]
    if not files:
        raise ValueError("there are no images to stack")
    options.setdefault("unit", "adu")  # an array has none, so FITS needs no BUNIT
    first = read_image(files[0], **options).data
    read = dask.delayed(_read, pure=False)
    return dask_array.stack(
        [
            dask_array.from_delayed(
                read(file, first.shape, first.dtype, options), first.shape, first.dtype
            )
            for file in files
        ]
    )


def _read(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, options: Any
) -> np.ndarray:
    data = read_image(path, **options | {"dtype": dtype}).data
    with naming_file(str(path)):
        if data.shape != shape:
            raise FormatError(f"its shape is {data.shape}, but the stack's is {shape}")
    return data
