"""Both ways against netpbm, which has an ST-4 writer and reader of its own."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy.nddata import CCDData

from ..helpers import read, through_fits, written

pytestmark = pytest.mark.skipif(not shutil.which("pgmtost4"), reason="needs netpbm")

PIXELS = np.random.default_rng(4).integers(0, 256, (165, 192), np.uint8)
PGM = b"P5\n192 165\n255\n" + PIXELS.tobytes()


def test_we_read_what_netpbm_writes():
    content = subprocess.check_output(["pgmtost4"], input=PGM)
    ccd = read(content, "st4")
    np.testing.assert_array_equal(ccd.data, PIXELS)
    # pgmtost4 always writes the numbers 7, 8, 9 and 10.
    values = [ccd.meta[key] for key in ("EXPTIME", "FOCALLEN", "APTAREA", "CALFACT")]
    assert values == [0.07, 203.2, 5806.44, 10]
    assert ccd.meta["NOTE"] == "This was created by Pgmtost4"
    assert through_fits(content, "st4") == content


def test_netpbm_reads_what_we_write(save):
    meta = {"NOTE": "M1", "EXPTIME": 3, "FOCALLEN": 254, "APTAREA": 645.16}
    ccd = CCDData(PIXELS, unit="adu", meta=meta | {"CALFACT": 2.5})
    path = save(written(ccd, "st4"), "m1.st4")
    result = subprocess.run(["st4topgm", path], capture_output=True, check=True)
    assert result.stdout == PGM
    assert dict(re.findall(r"st4topgm: (.+): +(\S+)", result.stderr.decode())) == {
        "Comment": "M1",
        "Exposure time (1/100 s)": "300",
        "Focal length (in)": "10",
        "Aperture area (sq in)": "1",
        "Calibration factor": "2.5",
    }
