"""A SER video as a lazy dask array."""

from typing import Any

import numpy as np

from sbigio._base.source import PathLike


class _Chunks:
    """An array-like that holds a path, and no open file."""

    def __init__(
        self, path: PathLike, byteorder: str, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.path, self.byteorder = path, byteorder
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        from sbigio.ser._video import _reopen

        with _reopen(self.path, self.byteorder, False) as video:
            # The file may have grown since, and a copy lets go of the map.
            return np.array(video[: self.shape[0]].data[index], self.dtype)
