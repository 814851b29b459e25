"""Reduce a night of SBIG frames with ccdproc, with no conversion step.

With no folder given, a small synthetic night is made first.
"""

import argparse
from pathlib import Path

import ccdproc
import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

import sbigio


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
            meta = {"INSTRUME": "ST-7", "EXPTIME": float(seconds), "FILTER": "V"}
            frame = CCDData(pixels, unit="adu", meta=meta)
            frame.write(folder / f"{kind}{number}.ST7", overwrite=True)
    return folder


def master(frames: list[CCDData], **options: object) -> CCDData | None:
    """Return the median of some frames, if there are any."""
    if len(frames) < 2:
        return frames[0] if frames else None
    return ccdproc.combine(frames, method="median", dtype=np.float32, **options)


def reduce_night(night: sbigio.ImageFileCollection, output: Path) -> list[Path]:
    """Calibrate each light frame with the masters that the night allows."""
    bias = master(list(night.ccds(imagetyp="Bias Frame")))
    darks = night.ccds(imagetyp="Dark Frame")
    dark = master([ccdproc.ccd_process(dark, master_bias=bias) for dark in darks])

    def calibrate(frame: CCDData, flat: CCDData | None = None) -> CCDData:
        # Without a bias, the dark still holds the bias level and cannot be scaled.
        return ccdproc.ccd_process(
            frame,
            master_bias=bias,
            dark_frame=dark,
            master_flat=flat,
            exposure_key=ccdproc.Keyword("EXPTIME", u.s),
            exposure_unit=u.s,
            dark_scale=bias is not None,
        )

    flats = [calibrate(flat) for flat in night.ccds(imagetyp="Flat Field")]
    master_flats = {
        name: master(
            [flat for flat in flats if flat.meta.get("FILTER") == name],
            scale=lambda pixels: 1 / np.ma.median(pixels),
        )
        for name in {flat.meta.get("FILTER") for flat in flats}
    }
    written = []
    for light, name in night.ccds(imagetyp="Light Frame", return_fname=True):
        flat = master_flats.get(light.meta.get("FILTER"))
        reduced = calibrate(light, flat)
        if bias is not None or dark is not None:
            reduced.meta["PEDESTAL"] = 0  # it went with the bias or the dark
        written.append(output / f"{name}.fits")
        reduced.write(written[-1], overwrite=True)
        used = [
            n
            for n, m in [("bias", bias), ("dark", dark), ("flat", flat)]
            if m is not None
        ]
        print(f"{name} -> {written[-1]} ({', '.join(used) or 'no calibration frames'})")
    return written


def main() -> None:
    """Reduce the folder that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="your own frames")
    parser.add_argument("-o", "--output", type=Path, default="reduced", help="a folder")
    for kind in ("bias", "dark", "flat"):
        text = f"names of the {kind} frames (default: %(default)s)"
        parser.add_argument(
            f"--{kind}", default=f"*{kind}*", metavar="PATTERN", help=text
        )
    options = parser.parse_args()
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is no folder")
    options.output.mkdir(parents=True, exist_ok=True)
    # Type 3 files do not record what kind of frame they are.
    image_types = {
        options.bias: "Bias Frame",
        options.dark: "Dark Frame",
        options.flat: "Flat Field",
        "*": "Light Frame",
    }
    folder = options.folder or make_night(options.output / "synthetic")
    night = sbigio.ImageFileCollection(folder, image_types=image_types)
    if not reduce_night(night, options.output):
        parser.exit(1, f"{folder} has no light frames\n")


if __name__ == "__main__":
    main()
