"""A SER video as a lazy dask array."""

from typing import Any

import numpy as np

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.optional import require
from sbigio._base.source import PathLike
from sbigio.ser._capture import Capture
from sbigio.ser._read import open_capture

_CHUNK_BYTES = 2**26


def to_dask(capture: Capture, frames_per_chunk: int | None) -> Any:
    """Return all frames as an array whose chunks reopen the file."""
    dask_array = require("dask.array", "dask")
    path = capture.source.path
    if path is None:
        raise ValueError("to_dask needs a video that was opened by its path")
    header = capture.header
    shape = capture.count, *header.frame_shape
    step = frames_per_chunk or max(_CHUNK_BYTES // header.frame_bytes, 1)
    state = path.stat()
    identity = path, state.st_size, state.st_mtime_ns, capture.byteorder, step
    return dask_array.from_array(
        Chunks(path, capture.byteorder, shape, header.dtype),
        chunks=(step, *header.frame_shape),
        name=f"ser-{require('dask.base', 'dask').tokenize(*identity)}",
        meta=np.empty((0,) * len(shape), header.dtype),
        fancy=False,
    )


class Chunks:
    """An array-like that holds a path, and no open file."""

    def __init__(
        self, path: PathLike, byteorder: str, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.path = path
        self.byteorder = byteorder
        self.shape = shape
        self.dtype = dtype
        self.ndim = len(shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        # dask passes a slice or an integer for each axis.
        first, *within = index if isinstance(index, tuple) else (index,)
        frames = range(self.shape[0])[first]  # the file may have grown
        if isinstance(frames, int):
            return self[frames : frames + 1, *within][0]
        if not frames:
            return np.empty((0, *self.shape[1:]), self.dtype)[:, *within]
        # The first opening has given the warnings.
        with collect_warnings(), open_capture(self.path, self.byteorder) as capture:
            if capture.count < self.shape[0]:
                raise FormatError("the file has lost frames since to_dask was called")
            # A copy lets go of the map.
            return np.array(capture.map(frames)[:, *within], self.dtype)
