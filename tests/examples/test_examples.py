"""The scripts in docs/examples, and the samples that they use."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from matplotlib.image import imread

import sbigio

from ..builders import sbig_file
from ..helpers import assert_valid_fits
from ..make_samples import generate

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"


def run(script, folder, *arguments):
    subprocess.run(
        [sys.executable, EXAMPLES / script, *arguments], cwd=folder, check=True
    )


def test_the_synthetic_night_recovers_the_sky(tmp_path):
    run("reduce_night.py", tmp_path)
    paths = sorted(tmp_path.glob("reduced/*.fits"))
    assert_valid_fits(paths[0])
    sky = CCDData.read(sbigio.data.SBIG_IMAGE, apply_pedestal=True).data
    ratio = np.mean([fits.getdata(path) for path in paths], axis=0) / sky
    centre, corner = np.median(ratio[40:80, 60:100]), np.median(ratio[:20, :20])
    assert len(paths) == 3
    assert corner / centre == pytest.approx(1, abs=0.02)  # vignetted by a fifth before


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ({"zero1": (100, 0), "dark1": (160, 60), "dark2": (160, 60)}, 1000 - 100 - 30),
        ({"dark": (130, 30)}, 1000 - 130),
    ],
    ids=["bias and darks", "one dark"],
)
def test_the_users_own_night(save, tmp_path, frames, expected):
    for name, (level, seconds) in (frames | {"m51": (1000, 30)}).items():
        content = sbig_file(np.full((4, 6), level), Exposure=100 * seconds, User_3=None)
        save(content, f"night/{name}.ST8")
    run("reduce_night.py", tmp_path, "night", "--bias", "zero*", "-o", "out")
    assert (fits.getdata(tmp_path / "out/m51.ST8.fits") == expected).all()


def test_the_map(tmp_path):
    run("sst_map.py", tmp_path)
    picture = imread(tmp_path / "sst_map.png")
    (north_red, _, north_blue), (south_red, _, south_blue) = picture[[50, 420], 200, :3]
    assert north_blue - north_red > south_blue - south_red  # the north is the colder


def test_the_samples_are_what_their_script_makes(tmp_path):
    generate(tmp_path)
    for name in sbigio.data.__all__:
        sample = getattr(sbigio.data, name)
        with sbigio.open(sample) as kept, sbigio.open(tmp_path / sample.name) as made:
            for old, new in zip(kept, made, strict=True):
                np.testing.assert_array_equal(new.data, old.data)


def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )
    exec(code, {})
    assert sbigio.identify("cluster.fits") == "fits"
