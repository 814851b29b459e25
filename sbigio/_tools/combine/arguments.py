"""Check ccdproc's keywords, and put them in the terms of a recipe."""

import errno
import inspect
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u

from sbigio._base.calls import Arguments, by_name
from sbigio._base.errors import warn, way_out
from sbigio._base.paths import as_path, same_file
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike
from sbigio._base.target import check_target
from sbigio._dispatch import READER_OPTIONS, for_writing
from sbigio._image.contract import refuse_unknown
from sbigio._image.reading import UnitLike
from sbigio._stack.clipping import ExtremaClip, RangeClip, SigmaClip
from sbigio._stack.statistics import Function

#: What ``ccdproc.combine`` takes after the images, in its order.
_CCDPROCS_ORDER = (
    *("output_file", "method", "weights", "scale", "mem_limit"),
    *("clip_extrema", "nlow", "nhigh", "minmax_clip", "minmax_clip_min"),
    *("minmax_clip_max", "sigma_clip", "sigma_clip_low_thresh"),
    *("sigma_clip_high_thresh", "sigma_clip_func", "sigma_clip_dev_func", "dtype"),
    *("combine_uncertainty_function", "overwrite_output"),
)


def like_ccdproc(*args: Any, **options: Any) -> Arguments:
    """Put a call of ``ccdproc.combine`` in our terms, where the method comes second."""
    if not args and "img_list" in options:
        args = (options.pop("img_list"),)
    # A method is a word; a file's name needs a suffix, which tells the format.
    if len(args) == 2 and isinstance(args[1], str) and "." not in args[1]:
        return args, options
    return args[:1], by_name(_CCDPROCS_ORDER, args[1:], options)


def check_options(options: Mapping[str, Any], combine: Callable[..., Any]) -> None:
    """Refuse keywords that are neither those of ``combine`` nor a reader's."""
    own = set(inspect.signature(combine).parameters) - {"options"}
    refuse_unknown(options, {*own, *READER_OPTIONS, "format"}, "combine does not take")


def warn_of_unit(given: UnitLike, found: u.UnitBase) -> None:
    """Say so if ``unit`` was not used, because the images have another."""
    if given is not None and u.Unit(given) != found:
        option = way_out(f"unit='{given}'", f"--unit {given}")
        warn(f"{option} is only for files and arrays; the images are in '{found}'")


def extrema_clip(wanted: bool, low: int | None, high: int | None) -> ExtremaClip | None:
    """Interpret ``clip_extrema`` and its settings."""
    if wanted:
        return ExtremaClip(low or 0, high or 0)
    _warn_if_set("clip_extrema", (low, high), (1, 1))
    return None


def range_clip(wanted: bool, low: float | None, high: float | None) -> RangeClip | None:
    """Interpret ``minmax_clip`` and its settings."""
    if wanted:
        return RangeClip(
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    _warn_if_set("minmax_clip", (low, high), (None, None))
    return None


def sigma_clip(
    wanted: bool,
    low: float | None,
    high: float | None,
    center: Function,
    deviation: Function,
) -> SigmaClip | None:
    """Interpret ``sigma_clip`` and its settings."""
    if wanted:
        # ccdproc documents that the sign of a threshold does not matter.
        return SigmaClip(abs(low or 3), abs(high or 3), center, deviation)
    defaults = (3, 3, np.ma.mean, np.ma.std)
    _warn_if_set("sigma_clip", (low, high, center, deviation), defaults)
    return None


def _warn_if_set(
    switch: str, given: tuple[Any, ...], defaults: tuple[Any, ...]
) -> None:
    if given != defaults:
        warn(f"the settings for {switch} have no effect without {switch}=True")


def result_dtype(dtype: DType) -> np.dtype:
    """Interpret ``dtype``."""
    chosen = np.dtype(np.float64 if dtype is None else dtype)
    if chosen.kind not in "iuf":
        raise ValueError(
            f"dtype must be an integer or floating-point type, not {dtype}"
        )
    return chosen


def factors(scale: Any, count: int) -> np.ndarray | None:
    """Return a scale factor for each image."""
    if scale is None:
        return None
    values = np.asarray(scale, np.float64)
    if values.shape != (count,):
        raise ValueError(
            f"scale must be a function that returns a number, or {count} numbers, one "
            f"for each image; these have the shape {values.shape}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        warn(
            f"the scale of image {bad[0]}, counted from 0, is {values[bad[0]]}; if it "
            "has NaN pixels, scale with a function that skips them, like np.nanmedian"
        )
    return values


def weight_rows(weights: Any, count: int, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return a row of weights for each image."""
    if weights is None:
        return None
    values = np.asarray(weights)
    if values.shape not in ((count,), (count, *shape)):
        raise ValueError(
            f"weights must have the shape {(count,)} or {(count, *shape)}, not "
            f"{values.shape}"
        )
    return values.reshape(count, -1)


def check_output(output: FileLike, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse, before the work is done, an output that could not be written."""
    for_writing(output, None)
    if not isinstance(output, str | os.PathLike):
        return
    path = as_path(output)
    if any(same_file(path, each) for each in inputs):
        raise ValueError(
            f"{output} is one of the images to be combined; write the result "
            "elsewhere, or choose the images more narrowly"
        )
    if path.exists() and not overwrite:
        advice = way_out("pass overwrite_output=True", "pass --overwrite")
        raise FileExistsError(errno.EEXIST, f"The file exists; {advice}", str(output))
    if not check_target(path, overwrite).parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(path.parent))
