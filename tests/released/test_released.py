"""Files that releases have written must open, whole, for ever. Never change them.

Each folder has the files and a ``values.json``: for each file its format, the sum of
its first image, some cards, and the file that it must convert back to, if any.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio

from ..helpers import written

CASES = {
    f"{path.parent.name}/{name}": (path.parent / name, expected)
    for path in sorted(Path(__file__).parent.glob("*/values.json"))
    for name, expected in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize(("path", "expected"), CASES.values(), ids=CASES)
def test_a_released_file(path, expected):
    assert sbigio.identify(path) == expected["format"]
    header = sbigio.getheader(path)
    assert {key: header[key] for key in expected["cards"]} == expected["cards"]
    with sbigio.open(path) as hdulist:
        image = next(hdu.data for hdu in hdulist if hdu.data is not None)
        assert np.nansum(image, dtype=float) == pytest.approx(expected["sum"], rel=1e-9)
        if "restores" in expected:
            original = path.with_name(expected["restores"])
            assert written(hdulist, sbigio.identify(original)) == original.read_bytes()


def test_a_released_journal_and_merged_header():
    folder = Path(__file__).parent / "version1"
    with sbigio.ser.open(folder / "unfinished.ser") as video:
        assert video.times[1].isot == "2021-08-19T22:15:30.1334568"
    with sbigio.open(folder / "merged.fits") as hdulist:
        ccd = CCDData(hdulist[0].data, unit="adu", meta=hdulist[0].header)
    assert written(ccd, "wfc3").index(b"NSAMP") < 2880  # back in the primary header
