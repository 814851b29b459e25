"""Optional dependencies, and progress bars."""

import importlib
from collections.abc import Iterable
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; in sbigio's folder, run: "
            f'pip install ".[{extra}]"'
        ) from error


def progress_bar(
    wanted: bool, items: Iterable[Any] | None = None, **options: Any
) -> Any:
    """Return a tqdm bar that shows only on a terminal, and only for long work."""
    from tqdm import tqdm

    return tqdm(
        items, disable=None if wanted else True, delay=0.5, leave=False, **options
    )
