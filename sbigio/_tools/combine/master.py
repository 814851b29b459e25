"""``sbigio.combine``: check the arguments, gather the images, and make the master."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.typing import ArrayLike

from sbigio._api import write
from sbigio._base.calls import also_called
from sbigio._base.errors import FormatError, warn
from sbigio._base.machine import usable_memory
from sbigio._base.pixels import DType, bitpix
from sbigio._base.source import FileLike
from sbigio._image.follow import note_lost
from sbigio._image.reading import format_unit, make_ccddata
from sbigio._stack.engine import combine_stack
from sbigio._stack.recipe import Combined, Method, Recipe
from sbigio._tools.combine import arguments
from sbigio._tools.combine.gather import gather
from sbigio._tools.combine.items import list_items, paths_of, refuse_unused

#: How the first image was stored, which says nothing of the master.
_OF_THE_STORED_PIXELS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM")


@also_called(arguments.like_ccdproc)
def combine(
    images: Any,
    method: Method = "average",
    *,
    output_file: FileLike | None = None,
    overwrite_output: bool = False,
    weights: ArrayLike | None = None,
    scale: Callable[[np.ndarray], float] | ArrayLike | None = None,
    mem_limit: float = 16e9,
    clip_extrema: bool = False,
    nlow: int | None = 1,
    nhigh: int | None = 1,
    minmax_clip: bool = False,
    minmax_clip_min: float | None = None,
    minmax_clip_max: float | None = None,
    sigma_clip: bool = False,
    sigma_clip_low_thresh: float | None = 3,
    sigma_clip_high_thresh: float | None = 3,
    sigma_clip_func: Literal["mean", "median"] | Callable[..., Any] = np.ma.mean,
    sigma_clip_dev_func: Literal["std", "mad_std"] | Callable[..., Any] = np.ma.std,
    dtype: DType = None,
    uncertainty: bool = False,
    combine_uncertainty_function: Callable[..., Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> CCDData:
    """Combine images into a master bias, dark or flat.

    The keywords and the results are those of ``ccdproc.combine``, except that
    sigma clipping skips NaN, a value that is left out adds no weight, and the
    uncertainty must be asked for. Masked pixels and NaN are left out.
    ccdproc's ``img_list=`` and its order of positional arguments work too.

    Parameters
    ----------
    images : path, list, generator, collection, cube or video
        Files of any formats, folders, patterns such as ``"dark*.ST7"``,
        collections or CCDData. A video or a cube stands for all of its frames.
    method : {"average", "median", "sum"}, optional
        How to combine the values of each pixel.
    output_file : str or path-like, optional
        Also write the result, in the format that the suffix chooses.
    overwrite_output : bool, optional
        Replace ``output_file`` if it exists.
    weights : array-like, optional
        For an average or a sum: a weight for each image, or an array of the
        shape of the whole stack.
    scale : callable or array-like, optional
        A factor for each image, or a function that returns it when given the
        pixels. The images are multiplied by it after clipping.
    mem_limit : float, optional
        The most bytes to work in, besides the result; at most half of the
        machine's memory is used. Images that do not fit wait in a temporary file.
    clip_extrema : bool, optional
        Reject the ``nlow`` lowest and ``nhigh`` highest values of each pixel.
    nlow, nhigh : int, optional
        How many values ``clip_extrema`` rejects at each end.
    minmax_clip : bool, optional
        Reject values below ``minmax_clip_min`` or above ``minmax_clip_max``.
    minmax_clip_min, minmax_clip_max : float, optional
        The limits for ``minmax_clip``; None is no limit.
    sigma_clip : bool, optional
        Reject, in one pass, values that lie far from the centre of a pixel's values.
    sigma_clip_low_thresh, sigma_clip_high_thresh : float, optional
        How many deviations below and above the centre are allowed. Give
        `numpy.inf` for no limit; as in ccdproc, None and 0 mean 3.
    sigma_clip_func : {"mean", "median"} or callable, optional
        Gives the centre. A function must take ``axis=``.
    sigma_clip_dev_func : {"std", "mad_std"} or callable, optional
        Gives the deviation.
    dtype : data-type, optional
        The type of the result; float64 by default. The arithmetic is always
        in float64.
    uncertainty : bool, optional
        Add the uncertainty that ccdproc derives from the scatter of the values.
    combine_uncertainty_function : callable, optional
        Measures that scatter instead, and implies ``uncertainty=True``.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    **options
        Keywords for the readers, such as ``unit=`` or ``apply_pedestal=``.

    Returns
    -------
    `~astropy.nddata.CCDData`
        Masked where no value was left. Its ``flags`` are the OR of those of
        the values used, or of all values where an HST pixel has none left. Its
        header has the cards that all images share, ``NCOMBINE``, and the whole
        span of time as ``DATE-OBS`` and ``DATE-END``.

    Raises
    ------
    FormatError
        If an image differs from the first in shape or unit. Different
        exposure times or filters give a `FormatWarning`.

    Notes
    -----
    The shape (3, rows, columns) may mean three frames or one colour image. Unless its
    header tells, it is frames if the array is given alone, and colour if it is in a
    file or a list. ``frame=`` chooses frames from a video; for a FITS cube, read it
    and pass a slice.

    Sigma clipping measures the centre and the deviation from all of a pixel's values,
    masked ones included, as ccdproc does. Of functions, only numpy's mean, median and
    standard deviation and astropy's ``mad_std`` are as fast as the names.

    ``EXPTIME`` ignores scaling and weights. ``PEDESTAL`` and ``DATAMAX`` are scaled
    and added up as the pixels are, and ``SNAPSHOT``, ``STACKCNT`` and ``LIVETIME``
    are totals.

    A FITS cube can exceed ``mem_limit`` if it is a stream, is in an HST file, is read
    with ``checksum=True`` or with ``hdu=`` from a .fits.fz, or was compressed by
    another program with rounding or in tiles that span many frames.

    Examples
    --------
    Take the median of a video's frames. For files, give a pattern or a list.

    >>> import sbigio
    >>> master = sbigio.combine(
    ...     sbigio.data.SER_VIDEO, "median", output_file="master.fits"
    ... )
    >>> master.shape, master.meta["NCOMBINE"]
    ((64, 80), 12)
    """
    arguments.check_options(options, combine)
    clips = [
        arguments.extrema_clip(clip_extrema, nlow, nhigh),
        arguments.range_clip(minmax_clip, minmax_clip_min, minmax_clip_max),
        arguments.sigma_clip(
            sigma_clip,
            sigma_clip_low_thresh,
            sigma_clip_high_thresh,
            sigma_clip_func,
            sigma_clip_dev_func,
        ),
    ]
    recipe = Recipe(
        method,
        tuple(clip for clip in clips if clip is not None),
        uncertainty=uncertainty or combine_uncertainty_function is not None,
        uncertainty_function=combine_uncertainty_function,
    )
    if method == "median" and weights is not None:
        warn("a median has no use for weights, so they are left out")
        weights = None
    dtype = arguments.result_dtype(dtype)
    memory = usable_memory(mem_limit)
    items = list_items(images)
    refuse_unused(items, options)
    if output_file is not None:
        arguments.check_output(output_file, overwrite_output, paths_of(items))

    with ExitStack() as cleanup:
        found = gather(
            items,
            options,
            cleanup,
            memory=memory,
            scale_function=scale if callable(scale) else None,
            in_image_order=weights is not None and np.ndim(weights) > 1,
            progress=progress,
        )
        arguments.warn_of_unit(options.get("unit"), found.unit)
        count = found.stack.count
        recipe = replace(
            recipe,
            scale=arguments.factors(found.factors if callable(scale) else scale, count),
            weights=arguments.weight_rows(weights, count, found.shape),
            has_quality_flags=found.bad_bits != 0,
        )
        floats = dtype if dtype.kind == "f" else np.float64
        parts = combine_stack(
            found.stack, recipe, floats, memory - found.held, progress
        )

    data = parts.data if dtype.kind == "f" else _to_integers(parts, dtype)
    header = found.headers.finish(
        recipe, keeps_wcs=found.alignment.keeps_wcs, mask=parts.mask
    )
    note_lost(header, sorted(found.lost))
    header["BUNIT"] = format_unit(found.unit)
    for keyword in _OF_THE_STORED_PIXELS:
        header.remove(keyword, ignore_missing=True, remove_all=True)
    if "BITPIX" in header:
        header["BITPIX"] = bitpix(dtype)
    master = make_ccddata(
        data,
        header,
        found.unit,
        mask=parts.mask,
        flags=parts.flags,
        bad_bits=found.bad_bits,
        wcs=found.alignment.finish(header),
    )
    if parts.uncertainty is not None:
        master.uncertainty = StdDevUncertainty(parts.uncertainty, copy=False)
    if output_file is not None:
        write(master, output_file, overwrite=overwrite_output)
    return master


def _to_integers(parts: Combined, dtype: np.dtype) -> np.ndarray:
    """Drop the fractions, as ccdproc does, but never let a value wrap around."""
    whole = np.trunc(np.where(parts.mask, 0, parts.data))
    limits = np.iinfo(dtype)
    if not limits.min <= whole.min() <= whole.max() < limits.max + 1:
        raise FormatError(
            f"dtype={dtype.name!r} cannot hold the result, which runs from "
            f"{whole.min():g} to {whole.max():g}; choose a floating-point dtype"
        )
    return whole.astype(dtype)
