"""docs/examples/reduce_night.py on a simulated night, whose true fluxes are known."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

from .. import builders
from ..helpers import assert_valid_fits

SCRIPT = Path(__file__).parents[2] / "docs" / "examples" / "reduce_night.py"
SIZE, GAIN, READ_NOISE, SATURATION = 120, 2.0, 6.0, 50_000
#: Row, column, and adu in each second. The last star saturates.
STARS = [(20, 20, 4000), (60, 60, 4000), (100, 30, 4000), (30, 90, 30_000)]
SKY = 3.0  # adu in each second, for each pixel


def sbig_file(pixels, **fields):
    return builders.sbig_file(pixels, Number_exposures=1, **fields)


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


class Plain:
    """A night without noise, of FITS frames unless a name says otherwise."""

    def __init__(self, tmp_path, capsys):
        self.folder, self.out, self.capsys = tmp_path / "in", tmp_path / "out", capsys

    def add(self, name, value, seconds=60, dtype="u2", **cards):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        pixels = np.broadcast_to(value, (4, 6)).astype(dtype)
        if name.endswith(".ST7"):
            fields = {"Exposure": 100 * seconds, "User_3": None, "Pedestal": 0} | cards
            path.write_bytes(sbig_file(pixels, **fields))
        else:
            fits.writeto(path, pixels, fits.Header({"EXPTIME": seconds} | cards))

    def reduce(self, *arguments):
        return run(self.capsys, self.folder, "-o", self.out, *arguments)

    def __getitem__(self, name):
        return CCDData.read(self.out / f"{name}.fits")


@pytest.fixture
def plain(tmp_path, capsys):
    return Plain(tmp_path, capsys)


def test_lights_that_are_named_like_calibration_frames(tmp_path, capsys):
    (folder := tmp_path / "night").mkdir()
    camera = Camera(folder)
    lights = ["dark_nebula.ST7", "flatiron.ST7", "tobias.ST7"]
    for name in lights:
        camera.as_sbig(name, camera.expose(60, camera.sky), 60)
    camera.as_sbig("mydark.ST7", camera.expose(60), 60)
    camera.as_sbig("skyflat.ST7", camera.expose(60, 300 + camera.sky / 20), 60)
    printed = run(capsys, folder, "-o", tmp_path / "a")
    assert sorted(path.stem for path in (tmp_path / "a").glob("*.fits")) == lights
    assert printed.err.count("it shows stars") == 3
    assert np.median(fits.getdata(tmp_path / "a/tobias.ST7.fits")) == pytest.approx(
        60 * SKY, rel=0.03
    )
    printed = run(capsys, folder, "-o", tmp_path / "b", "--dark", "*dark*")
    assert "dark_nebula.ST7, mydark.ST7 -> " in printed.out
    assert "mydark.ST7: its level is -" in printed.err


def test_subfolders_tell_the_kind(plain):
    plain.add("Darks/60/1.ST7", 160), plain.add("m51/1.ST7", 1000)
    plain.reduce("--recursive")
    assert (plain["m51/1.ST7"].data == 840).all()
    assert plain["m51/1.ST7"].meta["IMAGETYP"] == "Light Frame"


def test_raw_frames_with_and_without_a_pedestal(plain):
    plain.add("dark.ST7", 160)
    plain.add("shifted.ST7", 950, Pedestal=50)
    plain.add("none.fits", 1000)
    plain.add("maxim.fits", 1000, PEDESTAL=0, SWCREATE="MaxIm DL Version 6.14")
    plain.add("zeroed.fits", 900, PEDESTAL=0)
    plain.reduce()
    for name in ("shifted.ST7", "none.fits", "maxim.fits", "zeroed.fits"):
        assert (plain[name].data == 840).all(), name


@pytest.mark.parametrize(
    ("value", "cards"),
    [
        (940, {"CALSTAT": "BD", "PEDESTAL": -100}),
        (1000, {"CALSTAT": "B", "PEDESTAL": -100}),
        (840, {"SUBDARK": "ccd=<CCDData>", "PEDESTAL": -100}),
        (900, {"SUBBIAS": "ccd=<CCDData>", "PEDESTAL": -100}),
        (840, {"DARKCOR": "Dark count correction image is Dark"}),
        (840, {"HISTORY": "Calibrated with a master dark"}),
        (840, {"HISTORY": "ImageCalibration.masterDark.enabled: true"}),
        (1000, {"HISTORY": "ImageCalibration.masterDark.enabled: false"}),
    ],
)
def test_no_step_of_another_program_is_done_twice(plain, value, cards):
    plain.add("bias.fits", 100, 0), plain.add("dark.fits", 160)
    plain.add("m51.fits", value, **cards)
    plain.reduce()
    assert (plain["m51.fits"].data == 840).all()


def test_saturation_below_the_recorded_level(plain):
    plain.add("auto.ST7", [600] * 5 + [64_600], History="R", Sat_level=65535)
    plain.reduce()
    assert plain["auto.ST7"].mask[0].tolist() == [False] * 5 + [True]
    plain.add("dark.fits", 161), plain.add("m51.fits", [4000] * 5 + [4095])
    plain.reduce("--saturation", 4095)
    assert plain["m51.fits"].mask[0].tolist() == [False] * 5 + [True]


def test_bad_pixels_of_masters_are_masked(plain):
    dark, flat = np.full((2, 4, 6), [[[161]], [[20_161]]])
    dark[0, 0], flat[1, 1], flat[2, 2] = 65535, 65535, 100
    for n in "12":
        (
            plain.add(f"dark{n}.fits", dark, EGAIN=1),
            plain.add(f"flat{n}.fits", flat, EGAIN=1),
        )
    plain.add("m51.fits", 1001, EGAIN=1)
    plain.reduce()
    result = plain["m51.fits"]
    assert np.argwhere(result.mask).tolist() == [[0, 0], [1, 1], [2, 2]]
    assert (result.data[~result.mask] == 840).all()
    assert np.isfinite(result.uncertainty.array[~result.mask]).all()


def test_a_mosaic_keeps_its_colours(plain):
    response = np.array([0.9, 0.9, 1, 1, 1.1, 1.1])
    plain.add("dark.fits", 100)
    for n, lamp in enumerate([[[30, 20], [20, 5]], [[10, 20], [20, 30]]]):
        flat = 1000 * np.tile(lamp, (2, 3)) * response
        plain.add(f"flat{n}.fits", np.rint(100 + flat), BAYERPAT="RGGB")
    colours = np.tile([[100, 200], [200, 400]], (2, 3))
    plain.add("m51.fits", np.rint(100 + colours * response), BAYERPAT="RGGB")
    plain.reduce()
    np.testing.assert_allclose(plain["m51.fits"].data, colours, rtol=1e-5)


def test_a_plate_solution_stays_with_its_own_frame(plain):
    def solved(ra):
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra, "CRVAL2": 5}
        return cards | {"CRPIX1": 1, "CRPIX2": 1, "CDELT1": -1e-3, "CDELT2": 1e-3}

    (
        plain.add("dark.fits", 160, **solved(10)),
        plain.add("flat.fits", 9000, **solved(20)),
    )
    plain.add("a.fits", 1000, **solved(30)), plain.add("b.fits", 1000)
    plain.reduce()
    assert plain["a.fits"].wcs.wcs.crval.tolist() == [30, 5]
    assert plain["b.fits"].wcs is None


def test_filters_that_differ_in_case(plain):
    slope = np.array([0.5, 0.5, 1, 1, 1.5, 1.5])
    plain.add("dark.fits", 100)
    for n, (name, response) in enumerate([("R", slope), ("r", slope[::-1])]):
        plain.add(f"flat{n}.fits", 100 + 9000 * response, FILTER=name)
        plain.add(f"{n}.fits", 100 + 500 * response, FILTER=name)
    plain.add("flat2.fits", 100 + 9000 * slope, FILTER="Ha")
    plain.add("2.fits", 100 + 500 * slope, FILTER="HA")
    assert plain.reduce().err == "2.fits: its filter HA is taken for Ha\n"
    for n in range(3):
        np.testing.assert_allclose(plain[f"{n}.fits"].data, 500, rtol=1e-6)


def test_flats_at_another_gain_and_flats_that_the_camera_subtracted(plain):
    slope = np.array([0.5, 0.5, 1, 1, 1.5, 1.5])
    plain.add("dark.fits", 160, GAIN="100"), plain.add("bias.fits", 300, 0, GAIN=0)
    plain.add(
        "flat1.fits",
        300 + 9000 * slope,
        1,
        GAIN=0,
        **{"DATE-OBS": "2004-03-08T21:00:00"},
    )
    plain.add("flat2.ST7", 100 + 4000 * slope, 1, History="R", Filter=None)
    plain.add("m51.fits", 160 + 500 * slope, GAIN=100)
    assert "flat1.fits, flat2.ST7 -> " in plain.reduce().out
    np.testing.assert_allclose(plain["m51.fits"].data, 500, rtol=1e-6)


def test_unknown_binning_beside_known(plain):
    plain.add("dark0.fits", 160), plain.add("dark1.fits", 160, XBINNING=1)
    plain.add("dark2.fits", 400, XBINNING=2)
    plain.add("a.fits", 1000, XBINNING=2), plain.add("b.fits", 1000)
    assert plain.reduce().err.startswith("b.fits: its header does not tell which")
    assert (plain["a.fits"].data == 600).all()


def test_the_dark_is_the_nearest_that_can_be_used(plain):
    for name, value, seconds, degrees in [
        (1, 300, 60, 5),
        (2, 160, 60, -7),
        (3, 9, 2, -10),
    ]:
        plain.add(f"dark{name}.fits", value, seconds, **{"CCD-TEMP": degrees})
    plain.add("m51.fits", 1000, **{"CCD-TEMP": -10})
    assert "another temperature" in plain.reduce().err
    assert (plain["m51.fits"].data == 840).all()


def test_a_missing_or_short_dark_is_said(plain):
    plain.add("dark0.fits", 100, 0), plain.add("m51.fits", 1000)
    assert "(master_bias; NO dark" in plain.reduce().out
    plain.add("dark2.fits", 102, 2, IMAGETYP="DARKFLAT")
    assert "so short" in plain.reduce().err
    assert (plain["m51.fits"].data == 840).all()


@pytest.mark.filterwarnings("ignore::sbigio.FormatWarning")
def test_frames_that_the_masters_do_not_fit(plain):
    camera = {"SWCREATE": "N.I.N.A.", "INSTRUME": "One", "DATE-OBS": "2020-01-02"}
    plain.add("dark.fits", 160, **camera), plain.add("good.fits", 1000, **camera)
    plain.add("good.fits.gz", 1000, **camera)
    plain.add("other_camera.fits", 1000, **camera | {"INSTRUME": "Two"})
    plain.add("flipped.ST7", 1000, History="L")
    plain.add("scaled.fits", 0.02, dtype="f4"), plain.add("sum.fits", 3000, STACKCNT=3)
    err = plain.reduce().err
    assert err.count("not used") == 4
    assert "sum.fits: it is a stack" in err
    assert {path.stem for path in plain.out.glob("*.fits")} == {"good.fits", "sum.fits"}


def test_a_gain_that_may_be_for_twelve_bits(plain):
    plain.add("dark.fits", 160, EGAIN=4)
    plain.add("m51.fits", 16 * np.arange(100, 124).reshape(4, 6), EGAIN=4)
    assert "pass --gain 0.25" in plain.reduce().err
    assert not plain.reduce("--gain", 0.25).err
