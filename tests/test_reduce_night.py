"""docs/examples/reduce_night.py on a simulated night, whose true fluxes are known."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

from .builders import sbig_file
from .helpers import assert_valid_fits

SCRIPT = Path(__file__).parents[1] / "docs" / "examples" / "reduce_night.py"
SIZE, GAIN, READ_NOISE, SATURATION = 120, 2.0, 6.0, 50_000
#: Row, column, and adu in each second. The last star saturates.
STARS = [(20, 20, 4000), (60, 60, 4000), (100, 30, 4000), (30, 90, 30_000)]
SKY = 3.0  # adu in each second, for each pixel


class Camera:
    """A camera with fixed patterns, hot pixels and a vignetted field."""

    def __init__(self, folder, binning=1):
        self.folder, self.binning = folder, binning
        self.rng = rng = np.random.default_rng(binning)
        y, x = np.indices((SIZE, SIZE))
        self.bias = 900 + 200 * binning + 0.2 * x + rng.normal(0, 3, x.shape)
        self.current = np.where(rng.random(x.shape) < 0.02, 30, 1.5) * binning
        fields = {"V": 1 - ((x - 60) ** 2 + (y - 60) ** 2) / 25_000, "B": 1 + x / 300}
        self.response = {name: field / field.mean() for name, field in fields.items()}
        self.sky = SKY + sum(
            rate * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 8) / (8 * np.pi)
            for row, column, rate in STARS
        )

    def expose(self, seconds, light=0, filter="V"):
        electrons = GAIN * seconds * (self.current + light * self.response[filter])
        counts = self.rng.poisson(electrons) / GAIN
        return counts + self.rng.normal(self.bias, READ_NOISE)

    def as_sbig(self, name, pixels, seconds, filter="V", **fields):
        fields = {
            "Exposure": round(100 * seconds),
            "User_3": None,
            "Pedestal": 0,
        } | fields
        content = sbig_file(
            np.rint(pixels).clip(0, SATURATION).astype("u2"),
            Filter=filter,
            E_gain=GAIN,
            Sat_level=SATURATION,
            Readout_mode=self.binning - 1,
            Temperature=-10,
            **fields,
        )
        (self.folder / name).write_bytes(content)

    def as_fits(self, name, pixels, seconds, kind, filter="V", **more):
        cards = {"SWCREATE": "N.I.N.A. 3.2", "IMAGETYP": kind, "EXPOSURE": seconds}
        cards |= {"FILTER": filter, "EGAIN": GAIN, "CCD-TEMP": -10.3}
        cards |= {"XBINNING": self.binning, "YBINNING": self.binning}
        cards |= {"DATAMAX": SATURATION} | more
        counts = np.rint(pixels).clip(0, SATURATION).astype("u2")
        fits.writeto(self.folder / name, counts, fits.Header(cards))


def run(capsys, *arguments):
    """Run the script, and return what it prints."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [str(SCRIPT), *map(str, arguments)])
        runpy.run_path(str(SCRIPT), run_name="__main__")
    return capsys.readouterr()


#: Light frame: its exposure time.
LIGHTS = {
    "exact.ST7": 60,
    "blue.fits": 60,
    "scaled.ST7": 45,
    "auto.ST7": 60,
    "binned.fits": 60,
}
UNUSED = [
    "notes.txt",
    "small.fits",
    "done.ST7",
    "dark_cut.ST7",
    "flat_full.ST7",
    "m.fits",
]


@pytest.fixture
def night(tmp_path):
    (folder := tmp_path / "night").mkdir()
    camera, binned = Camera(folder), Camera(folder, binning=2)
    for n in range(5):
        camera.as_sbig(f"bias{n}.ST7", camera.expose(0), 0)
        camera.as_sbig(f"dark60_{n}.ST7", camera.expose(60), 60)
        camera.as_fits(f"a{n}.fits", camera.expose(2), 2, "DARK", filter="BV"[n % 2])
        camera.as_sbig(f"flat_v{n}.ST7", camera.expose(2, 9000 + 2000 * n), 2)
        camera.as_fits(
            f"b{n}.fits", camera.expose(3 + n, 5000, "B"), 3 + n, "FLAT", "B"
        )
        binned.as_fits(f"c{n}.fits", binned.expose(60), 60, "Dark Frame")
        binned.as_fits(f"d{n}.fits", binned.expose(60, 400), 60, "Flat Field")
        # Darks of a warmer sensor, with three times the dark current.
        camera.as_fits(f"e{n}.fits", camera.expose(180), 60, "DARK", **{"CCD-TEMP": 0})
    camera.as_sbig("exact.ST7", camera.expose(60, camera.sky), 60)
    camera.as_fits("blue.fits", camera.expose(60, camera.sky, "B"), 60, "LIGHT", "B")
    camera.as_sbig("scaled.ST7", camera.expose(45, camera.sky), 45)
    subtracted = camera.expose(60, camera.sky) - camera.expose(60) + 100
    camera.as_sbig("auto.ST7", subtracted, 60, History="R")
    binned.as_fits("binned.fits", binned.expose(60, binned.sky), 60, "LIGHT")

    (folder / "notes.txt").write_text("Clear, some wind")
    camera.as_fits("small.fits", camera.expose(60)[:50], 60, "LIGHT")
    camera.as_sbig("done.ST7", subtracted, 60, History="DF")
    (folder / "dark_cut.ST7").write_bytes((folder / "dark60_0.ST7").read_bytes()[:5000])
    camera.as_sbig("flat_full.ST7", camera.expose(2, 40_000), 2)
    camera.as_fits("m.fits", camera.expose(60), 60, "Master Dark")
    return camera


def test_a_night_with_every_trap(night, tmp_path, capsys):
    out = tmp_path / "out"
    printed = run(capsys, night.folder, "-o", out)
    assert sorted(p.name for p in out.glob("*.fits")) == sorted(
        f"{n}.fits" for n in LIGHTS
    )
    y, x = np.indices((SIZE, SIZE))
    for name, seconds in LIGHTS.items():
        ccd = CCDData.read(out / f"{name}.fits")
        truth = night.sky * seconds
        for row, column, _ in STARS[:-1]:
            aperture = np.hypot(y - row, x - column) < 8
            flux = (ccd.data - SKY * seconds)[aperture].sum()
            assert flux == pytest.approx(
                (truth - SKY * seconds)[aperture].sum(), rel=0.01
            )
        assert ccd.mask[30, 90], name
        assert ccd.mask.sum() < 30
        # In units of the stated error, the scatter is 1: on the sky, and on the stars.
        pulls = (ccd.data - truth) / ccd.uncertainty.array
        assert abs(pulls[~ccd.mask].mean()) < 0.1, name
        assert pulls[~ccd.mask].std() == pytest.approx(1, abs=0.07), name
        assert pulls[~ccd.mask & (truth > 1000)].std() == pytest.approx(1, abs=0.15), (
            name
        )
        assert (ccd.meta["PEDESTAL"], "DATAMAX" in ccd.meta) == (0, False)
    assert_valid_fits(out / "exact.ST7.fits")

    left_out = [line.partition(": not used: ")[0] for line in printed.err.splitlines()]
    assert sorted(left_out) == sorted(UNUSED)
    used = [line.partition(" -> ")[0].split(", ") for line in printed.out.splitlines()]
    accounted = sorted([*left_out, *(name for names in used for name in names)])
    assert accounted == sorted(path.name for path in night.folder.iterdir())

    assert sorted(path.stem for path in (out / "masters").iterdir()) == [
        *("master_bias", "master_dark_2s", "master_dark_60s", "master_dark_60s_2"),
        *("master_dark_60s_3", "master_flat_B", "master_flat_V", "master_flat_V_2"),
    ]
    flat = CCDData.read(out / "masters" / "master_flat_B.fits")
    np.testing.assert_allclose(flat.data, night.response["B"], rtol=0.02)


def level(save, name, value, seconds, **fields):
    fields |= {"Exposure": 100 * seconds, "User_3": None}
    return save(sbig_file(np.full((4, 6), value), **fields), f"night/{name}.ST8").parent


def test_a_dark_is_not_scaled_without_a_bias(save, tmp_path, capsys):
    level(save, "dark", 160, 60), level(save, "same", 1000, 60)
    printed = run(capsys, level(save, "short", 1000, 30), "-o", tmp_path / "out")
    assert (fits.getdata(tmp_path / "out/same.ST8.fits") == 840).all()
    assert not (tmp_path / "out/short.ST8.fits").exists()
    assert "short.ST8: not used: " in printed.err
    assert "scaled only with a bias" in printed.err


def test_frames_with_different_pedestals(save, tmp_path, capsys):
    level(save, "dark", 160 - 50, 60, Pedestal=50)
    run(capsys, level(save, "m51", 1000, 60, Pedestal=0), "-o", tmp_path / "out")
    assert (fits.getdata(tmp_path / "out/m51.ST8.fits") == 840).all()


def test_an_old_dark_subtracted_frame_records_no_pedestal(save, tmp_path, capsys):
    folder = level(save, "m51", 600, 60, Pedestal=None, History="D")
    assert "-100 is assumed" in run(capsys, folder, "-o", tmp_path / "out").err
    assert (fits.getdata(tmp_path / "out/m51.ST8.fits") == 500).all()


def test_there_is_no_uncertainty_without_a_gain(save, tmp_path, capsys):
    for name, value in [("dark1", 160), ("dark2", 160), ("m51", 1060)]:
        folder = level(save, name, value, 60, E_gain=None)
    assert "no uncertainty" in run(capsys, folder, "-o", tmp_path / "a").out
    assert CCDData.read(tmp_path / "a/m51.ST8.fits").uncertainty is None
    run(capsys, folder, "-o", tmp_path / "b", "--gain", 4)
    assert (CCDData.read(tmp_path / "b/m51.ST8.fits").uncertainty.array == 15).all()


def test_earlier_results_are_not_taken_for_frames(save, capsys):
    level(save, "dark", 160, 60)
    folder = level(save, "m51/1", 1000, 60).parent
    first, second = (
        run(capsys, folder, "--recursive", "-o", folder / "out") for _ in "12"
    )
    assert first == second
    assert (fits.getdata(folder / "out/m51/1.ST8.fits") == 840).all()
