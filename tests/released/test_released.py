"""Files that releases have written must open, whole, for ever. Never change them.

Each folder has the files and a ``values.json``: for each file its format, the sum of
its first image, some cards, and the file that it must convert back to, if any.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio.cli import main

from ..helpers import converted, written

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


def test_the_upgrading_page_repacks_the_archives_of_release_02(tmp_path, monkeypatch):
    here = Path(__file__).parent
    page = (here.parents[1] / "docs" / "changelog.rst").read_text(encoding="utf-8")
    (command,) = re.findall(r"^ +sbigio (convert archive .*)", page, re.MULTILINE)
    old = sorted((here / "release-0.2").glob("*.fz"))
    (tmp_path / "archive").mkdir()
    for path in old:
        shutil.copy(path, tmp_path / "archive")
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 0
    new = sorted((tmp_path / "repacked").iterdir())
    assert [path.name for path in new] == [path.name for path in old]
    stored = set()
    for before, after in zip(old, new, strict=True):
        content = after.read_bytes()
        assert converted(content, "fits") == converted(before.read_bytes(), "fits")
        if name := CASES[f"release-0.2/{before.name}"][1].get("restores"):
            original = before.with_name(name)
            assert (
                converted(content, sbigio.identify(original)) == original.read_bytes()
            )
        with fits.open(after, disable_image_compression=True) as hdulist:
            headers = [hdu.header for hdu in hdulist if "ZIMAGE" in hdu.header]
        stored |= {(h["ZBITPIX"], h.get("ZQUANTIZ", h["ZCMPTYPE"])) for h in headers}
    assert stored == {(8, "RICE_1"), (16, "RICE_1"), (-32, "NONE")}
