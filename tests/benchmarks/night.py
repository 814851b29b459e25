"""``sbigio calibrate`` as a whole program, Python's start included."""

import compileall
import shutil
import subprocess
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from .jobs import Job, command, python, resident

SMALL, LARGE = (1020, 1530), (3520, 4656)
#: Kind: its share of six frames, their seconds, and the light in each second.
NIGHT = {
    "bias": (1, 0, 0),
    "dark": (1, 60, 0),
    "flat": (1, 2, 10_000),
    "light": (3, 60, 5),
}
SIRIL = """requires 1.0.0
set32bits
stack bias_ median -nonorm -out=master_bias
stack dark_ median -nonorm -out=master_dark
preprocess flat_ -bias=master_bias
stack pp_flat_ median -norm=mul -out=master_flat
preprocess light_ -dark=master_dark -flat=master_flat
"""
COMMAND = "import sys, sbigio.cli; assert sbigio.cli.main() == 0"
QUIETLY = f"""import io; sys.stdout = io.StringIO()
{COMMAND}
sys.stdout = sys.__stdout__"""
WITHOUT_C = "from sbigio import _codecs; _codecs.active = _codecs.NUMPY; "


def make_night(folder, shape, files=120, suffix=".fit"):
    folder.mkdir()
    compileall.compile_dir(sbigio.__path__[0], quiet=2)  # as an install does
    rng = np.random.default_rng(0)
    current = rng.exponential(0.2, shape).astype(np.float32)
    response = np.linspace(0.9, 1.1, shape[1], dtype=np.float32)
    deviates = rng.standard_normal(shape, np.float32)
    start = datetime(2020, 3, 1, 18)
    for kind, (share, seconds, light) in NIGHT.items():
        signal = seconds * (current + light * response)
        noise = np.sqrt(signal / 2.3 + 7**2)
        meta = {"EXPTIME": float(seconds), "FILTER": "V", "EGAIN": 2.3, "CCD-TEMP": -10}
        for number in range(1, round(files * share / 6) + 1):
            pixels = noise * np.roll(deviates, rng.integers(deviates.size))
            pixels = np.rint(pixels + signal + 1000).astype(np.uint16)
            start += timedelta(seconds=seconds + 5)
            meta["DATE-OBS"] = start.isoformat()
            path = folder / f"{kind}_{number:05}{suffix}"
            if suffix == ".fit":
                fits.writeto(path, pixels, fits.Header(meta | {"IMAGETYP": kind}))
            else:
                CCDData(pixels, unit="adu", meta=meta).write(path)
    return folder


@contextmanager
def against_siril(folder, flags=(), shape=SMALL, peak_target=None):
    if not shutil.which("siril-cli"):
        yield "Siril is not installed"
        return
    night, ours, theirs = (
        make_night(folder / "night", shape),
        folder / "a",
        folder / "b",
    )
    (script := folder / "job.ssf").write_text(SIRIL)
    arguments = ["calibrate", night, "-o", ours, *flags]

    def reset():
        for output in (ours, theirs):
            shutil.rmtree(output, ignore_errors=True)
        theirs.mkdir()  # Siril writes beside its frames
        for path in night.iterdir():
            (theirs / path.name).hardlink_to(path)

    def agree(*_):
        # Siril scales to 1, and its flat by the middle of the image.
        mine = fits.getdata(ours / "light_00060.fits", memmap=False)
        ratio = mine / fits.getdata(theirs / "pp_light_00060.fit", memmap=False)
        # It also replaces the dark's hot pixels by their neighbours.
        dark = fits.getdata(ours / "masters/master_dark_60s.fits", memmap=False)
        is_usual = dark < np.percentile(dark, 90)
        np.testing.assert_allclose(ratio[is_usual], 65535, rtol=0.005)

    reset()
    siril = ["siril-cli", "-d", theirs, "-s", script]
    yield Job(
        partial(command, *arguments),
        partial(subprocess.run, siril, check=True, capture_output=True),
        agree,
        reset,
        partial(resident, QUIETLY, *arguments),
        peak_target,
    )


@contextmanager
def without_c(folder, suffix):
    night = make_night(folder / "night", SMALL, suffix=suffix)
    outputs = folder / "numpy", folder / "c"

    def agree(*_):
        assert len({(each / "light_00060.fits").read_bytes() for each in outputs}) == 1

    yield Job(
        partial(python, WITHOUT_C + COMMAND, "calibrate", night, "-o", outputs[0]),
        partial(python, COMMAND, "calibrate", night, "-o", outputs[1]),
        agree,
        lambda: [shutil.rmtree(output, ignore_errors=True) for output in outputs],
        peak=lambda: None,
    )


@contextmanager
def large_plan(folder):
    def plan(files):
        night = make_night(folder / str(files), (8, 8), files)
        return partial(python, COMMAND, "calibrate", night, "--dry-run")

    def agree(large, small):
        assert ("2500" in str(large), "250" in str(small)) == (True, True)

    yield Job(plan(5000), plan(500), agree, peak=lambda: None)


PIXELS_ONLY = partial(against_siril, flags=["--pixels-only"])
JOBS = {
    "Night, pixels only, against Siril": (PIXELS_ONLY, 1.0),
    "Night, with errors, against Siril": (against_siril, 1.4),
    "Night of 16 megapixels, against Siril": (
        partial(PIXELS_ONLY, shape=LARGE, peak_target=1500),
        0.75,
    ),
    "Night of FITS, numpy codec": (partial(without_c, suffix=".fit"), 2),
    "Night of SBIG, numpy codec": (partial(without_c, suffix=".ST8"), 2),
    "Night's plan, 5000 files against 500": (large_plan, 12),
}
