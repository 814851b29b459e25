"""Optional dependencies, and progress bars."""

import importlib
from collections.abc import Iterable, Iterator
from typing import Any, Self

import tqdm

#: The packages of each extra. Advice names them, since sbigio is not on PyPI.
EXTRAS = {
    "plot": "matplotlib",
    "dask": "dask distributed",
    "geo": "dask netCDF4 pyproj rasterio xarray",
}


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; run: "
            f"python -m pip install {EXTRAS[extra]}"
        ) from error


class _NoBar:
    """Does what a bar does, unseen. Even a disabled tqdm would start a thread."""

    total = 0

    def __init__(self, items: Iterable[Any] | None) -> None:
        self._items = () if items is None else items

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def update(self, amount: int = 1) -> None:
        pass


def progress_bar(
    wanted: bool, items: Iterable[Any] | None = None, **options: Any
) -> Any:
    """Return a tqdm bar that shows only on a terminal, and only for long work."""
    if not wanted:
        return _NoBar(items)
    return tqdm.tqdm(items, disable=None, delay=0.5, leave=False, **options)
