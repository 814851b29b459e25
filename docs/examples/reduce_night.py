"""Calibrate a night of SBIG and FITS frames with bias, dark and flat frames.

With no folder given, a synthetic night is made first. The command
"sbigio calibrate" does the same, and has more options.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData

import sbigio


def reduce_night(folder: Path, output: Path, **options: object) -> int:
    """Print the plan, carry it out, and return how many lights were written."""
    plan = sbigio.Calibration(folder, output=output, full_names=True, **options)
    print(plan, end="\n\n")
    with warnings.catch_warnings(record=True) as of_masters:
        warnings.simplefilter("always")
        outcomes = plan.write(output, overwrite=True)
    messages = {str(each.message): each.message for each in of_masters}
    for outcome in outcomes:
        if outcome.error:
            print(outcome.error, file=sys.stderr)
        else:
            print(f"{outcome.source} -> {outcome.target}")
        for text in outcome.warnings:  # each for the first light that has it
            messages.setdefault(text.removeprefix(str(outcome.source)), text)
    for message in messages.values():
        print(message, file=sys.stderr)
    return sum(not outcome.error for outcome in outcomes)


def make_night(folder: Path) -> Path:
    """Write bias, dark, flat and light frames of an imaginary camera."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    sky = CCDData.read(sbigio.data.SBIG_IMAGE, apply_pedestal=True).data / 30
    y, x = np.indices(sky.shape)
    response = 1 - ((x - 80) ** 2 + (y - 60) ** 2) / 40_000
    dark_current = rng.exponential(0.5, sky.shape)
    kinds = [("bias", 0, 0), ("dark", 30, 0), ("flat", 2, 10_000), ("light", 30, sky)]
    for kind, seconds, light in kinds:
        for number in range(1, 4 if kind == "light" else 6):
            signal = rng.poisson(seconds * (dark_current + light * response))
            pixels = np.rint(signal + rng.normal(1000, 5, sky.shape)).clip(0, 65535)
            meta = {"EXPTIME": float(seconds), "FILTER": "V", "EGAIN": 1.0}
            meta["DATE-OBS"] = f"2004-03-08T21:{29 + number}:00"
            frame = CCDData(pixels, unit="adu", meta=meta)
            frame.write(folder / f"{kind}{number}.ST7", overwrite=True)
    return folder


def main() -> None:
    """Reduce the folder that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="your own frames")
    add("-o", "--output", type=Path, default="reduced", help="a folder for the results")
    for kind in ("bias", "dark", "flat"):
        add(f"--{kind}", metavar="PATTERN", help=f"names of the {kind} frames")
    add("--gain", type=float, help="electrons per adu, in place of the files' EGAIN")
    add("--saturation", type=int, help="in adu, in place of the files' DATAMAX")
    add("--recursive", action="store_true", help="take the frames in subfolders too")
    options = vars(parser.parse_args())
    folder = options.pop("folder") or make_night(options["output"] / "synthetic")
    if not folder.is_dir():
        parser.error(f"{folder} is no folder")
    try:
        written = reduce_night(folder, **options)
    except ValueError as error:
        parser.error(str(error))
    except OSError as error:
        parser.exit(1, f"{error}\n")
    if not written:
        parser.exit(1, f"{folder} has no light frames that can be reduced\n")


if __name__ == "__main__":
    main()
