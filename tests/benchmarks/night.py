"""The whole of docs/examples/reduce_night.py, against that of an older release.

``SBIGIO_OLDER`` names a folder with that release's source, its C built in place.
"""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from .jobs import Job, resident

SCRIPT = Path("docs", "examples", "reduce_night.py")
ROOT = Path(__file__).parents[2]
SHAPE = (1020, 1530)
#: Kind: how many frames, their seconds, and the light in each second.
NIGHT = {
    "bias": (20, 0, 0),
    "dark": (20, 60, 0),
    "flat": (20, 2, 10_000),
    "light": (60, 60, 5),
}


def make_night(folder):
    folder.mkdir()
    rng = np.random.default_rng(0)
    current = rng.exponential(0.2, SHAPE).astype(np.float32)
    for kind, (count, seconds, light) in NIGHT.items():
        signal = seconds * (current + light)
        noise = np.sqrt(signal / 2.3 + 7**2)
        meta = {"EXPTIME": float(seconds), "FILTER": "V", "EGAIN": 2.3}
        for number in range(count):
            pixels = 1000 + signal + noise * rng.standard_normal(SHAPE, np.float32)
            frame = CCDData(pixels.round(), unit="adu", meta=meta)
            frame.write(folder / f"{kind}{number:02}.ST8")


@contextmanager
def whole_night(folder):
    older = os.environ.get("SBIGIO_OLDER")
    if not older:
        yield "SBIGIO_OLDER is not set"
        return
    make_night(night := folder / "night")

    def reduce(root, output):
        command = [sys.executable, root / SCRIPT, night, "-o", folder / output]
        environment = os.environ | {"PYTHONPATH": str(root)}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return fits.getdata(folder / output / "light00.ST8.fits", memmap=False)

    def peak():
        code = "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
        quiet = f"import runpy; sys.stdout = None; {code}; sys.stdout = sys.__stdout__"
        return resident(quiet, ROOT / SCRIPT, night, "-o", folder / "ours")

    yield Job(
        lambda: reduce(ROOT, "ours"),
        lambda: reduce(Path(older), "older"),
        agree=lambda ours, theirs: np.testing.assert_allclose(ours, theirs, rtol=0.005),
        peak=peak,
    )


JOBS = {"Whole night, against an older release": (whole_night, None)}
