"""Combine images, or the frames of a video, into a master frame."""

import argparse
from typing import Any

import numpy as np
from astropy import units as u

import sbigio
from sbigio._base.errors import UsageError
from sbigio._dispatch import for_writing
from sbigio._image.inputs import find_images, no_images
from sbigio._stack.recipe import METHODS
from sbigio._tools.summing import counted
from sbigio.cli._arguments import add_output, add_paths, folder_for
from sbigio.cli._summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "the file to write, such as master.fits or master.fits.fz")
    add = parser.add_argument
    add("--method", choices=METHODS, default="average", help="average by default")
    add(
        "--sigma-clip",
        type=float,
        metavar="SIGMA",
        help="reject values this many robust deviations from their pixel's median",
    )
    add(
        "--scale",
        choices=["median", "mean"],
        help="divide each image by its own median or mean, as for flats",
    )
    add("--uncertainty", action="store_true", help="add the uncertainty of each pixel")
    add("--apply-pedestal", action="store_true", help="remove the camera's pedestal")
    add("--unit", help="the unit of the pixels, for FITS files that state none")
    add("--mem-limit", type=float, metavar="BYTES", help="the most memory, like 500e6")
    parser.epilog = (
        "The master is float32, or float64 for a sum. If any file fails, none is made."
    )


def run(options: argparse.Namespace, summary: Summary) -> int:
    """Carry out this subcommand."""
    settings = _settings(options)
    try:
        for_writing(options.output, None)
    except sbigio.FormatError as error:
        raise UsageError(error) from None
    # Unlike a list in Python, overlapping patterns name each file once.
    found = find_images(options.paths)
    if not found:
        raise no_images(" ".join(options.paths))
    for each in found:
        if each.problem:
            raise each.problem
    with folder_for(options.output):
        master = sbigio.combine(
            [each.path for each in found],
            options.method,
            output_file=options.output,
            overwrite_output=options.overwrite,
            # float32 would round a sum above 2**24.
            dtype=np.float64 if options.method == "sum" else np.float32,
            uncertainty=options.uncertainty,
            progress=True,
            **settings,
        )
    frames = counted(master.meta["NCOMBINE"], "frame")
    summary.end(f"{options.output}: the {options.method} of {frames}")
    return 0


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `combine` for the options that were given."""
    settings: dict[str, Any] = {}
    if options.sigma_clip is not None:
        if not options.sigma_clip > 0:
            raise UsageError("--sigma-clip must be above 0")
        settings |= {
            "sigma_clip": True,
            "sigma_clip_low_thresh": options.sigma_clip,
            "sigma_clip_high_thresh": options.sigma_clip,
            "sigma_clip_func": "median",
            "sigma_clip_dev_func": "mad_std",
        }
    if options.mem_limit is not None:
        if not options.mem_limit >= 1e6:
            raise UsageError("--mem-limit is in bytes, and must be at least 1e6")
        settings["mem_limit"] = options.mem_limit
    if options.scale:
        level = np.nanmedian if options.scale == "median" else np.nanmean
        settings["scale"] = lambda pixels: 1 / level(pixels)
    if options.apply_pedestal:
        settings["apply_pedestal"] = True
    if options.unit:
        # astropy's own error would explain how to define a unit in Python.
        if isinstance(u.Unit(options.unit, parse_strict="silent"), u.UnrecognizedUnit):
            raise ValueError(f"--unit {options.unit} is no known unit; try adu")
        settings["unit"] = options.unit
    return settings
