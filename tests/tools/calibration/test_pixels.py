"""The arithmetic: against the truth of a simulation, against ccdproc, and by hand."""

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from ...helpers import assert_valid_fits, warnings_allowed
from .nights import LIGHTS, SIZE, SKY, STARS, Camera, night_with_every_trap

SLOPE = np.array([0.5, 0.5, 1, 1, 1.5, 1.5])


def test_a_night_with_every_trap(tmp_path):
    night, out = night_with_every_trap(tmp_path / "night"), tmp_path / "out"
    plan = sbigio.Calibration(night.folder, full_names=True)
    with warnings_allowed() as caught:
        outcomes = plan.write(out)
    assert {each.source.name: each.status for each in outcomes} == {
        "small.fits": "failed"
    } | dict.fromkeys(LIGHTS, "converted")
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
    for path in out.rglob("*.fits"):
        assert_valid_fits(path)
    flat = CCDData.read(out / "masters" / "master_flat_B.fits")
    np.testing.assert_allclose(flat.data, night.response["B"], rtol=0.02)

    cut, saturated = (str(each.message) for each in caught)
    assert "dark_cut.ST7: left out of master_dark_60s" in cut
    assert "flat_full.ST7: left out of master_flat_V_2: more than a tenth" in saturated
    assert len(plan.table) == len(list(night.folder.iterdir())) - 1  # notes.txt
    assert all(row["master"] or row["flat"] or row["note"] for row in plan.table)


@pytest.mark.parametrize("seconds", [60, 45], ids=["equal dark", "scaled dark"])
@pytest.mark.usefixtures("each_codec")
def test_the_pixels_are_those_of_ccdprocs_steps(tmp_path, seconds):
    camera = Camera(tmp_path)
    for n in range(4):
        camera.as_fits(f"bias{n}.fits", camera.expose(0), 0, "BIAS")
        camera.as_fits(f"dark{n}.fits", camera.expose(60), 60, "DARK")
        camera.as_fits(f"flat{n}.fits", camera.expose(2 + n, 6000), 2 + n, "FLAT")
    camera.as_fits("m51.fits", camera.expose(seconds, camera.sky), seconds, "LIGHT")

    def read(pattern):
        paths = sorted(tmp_path.glob(pattern))
        return [CCDData.read(path, format="sbfitsext") for path in paths]

    bias, dark = (
        ccdproc.combine(read(f"{k}*"), method="median") for k in ("bias", "dark")
    )
    current = ccdproc.subtract_bias(dark, bias)

    def without_dark(frame):
        options = {"exposure_time": "EXPTIME", "exposure_unit": u.s, "scale": True}
        return ccdproc.subtract_dark(
            ccdproc.subtract_bias(frame, bias), current, **options
        )

    flats = [without_dark(frame) for frame in read("flat*")]
    flat = ccdproc.combine(flats, method="median", scale=lambda a: 1 / np.ma.median(a))
    theirs = ccdproc.flat_correct(without_dark(*read("m51*")), flat)

    plan = sbigio.Calibration(tmp_path)
    (ours,) = plan.ccds()
    np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-5, atol=1e-3)
    (outcome,) = plan.write(tmp_path / "out")
    written = CCDData.read(outcome.target)
    np.testing.assert_array_equal(written.data, ours.data)
    np.testing.assert_array_equal(written.mask, ours.mask)
    np.testing.assert_array_equal(written.uncertainty.array, ours.uncertainty.array)
    assert ours.dtype == ours.uncertainty.array.dtype == np.float32


def test_a_mosaic_of_many_strips_and_tiles(plain):
    rng = np.random.default_rng(0)
    shape = (401, 701)
    lamp = np.tile([[3, 2], [2, 1]], (201, 351))[:401, :701]
    dark = rng.integers(100, 200, shape)
    flat = np.rint(lamp * rng.uniform(8000, 12_000, shape))
    light = rng.integers(1000, 2000, shape)
    plain.several("dark", dark, EGAIN=1, BAYERPAT="RGGB")
    plain.several("flat", dark + flat, EGAIN=1, BAYERPAT="RGGB")
    plain.add("m51.fits", dark + light, EGAIN=1, BAYERPAT="RGGB")
    plain.reduce()
    variance = np.empty(shape)
    for color in (np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)):
        variance[color] = np.pi / 2 / 3 / flat[color]
        flat[color] /= flat[color].mean()
    result = plain["m51.fits"]
    np.testing.assert_allclose(result.data, light / flat, rtol=1e-5)
    hot = np.fmax(dark - np.median(dark), 0) * (1 + np.pi / 2 / 3)
    expected = np.sqrt(hot + light + light**2 * variance) / flat
    np.testing.assert_allclose(result.uncertainty.array, expected, rtol=0.005)


def test_a_dark_is_not_scaled_without_a_bias(plain):
    plain.add("dark.ST7", 160), plain.add("same.ST7", 1000)
    plain.add("short.ST7", 1000, 30)
    assert "scaled only with a bias" in plain.reduce()
    assert (plain["same.ST7"].data == 840).all()
    assert not (plain.out / "short.ST7.fits").exists()


def test_the_header_says_what_was_done(plain):
    plain.add("bias.fits", 100, 0), plain.add("dark.fits", 160, 300)
    plain.add("flat.fits", 9000, 1, FILTER="V")
    plain.add("m51.fits", 1000, 200, FILTER="V", OBJECT="M 51", CBLACK=900)
    plain.reduce(gain=2)
    expected = {
        "CALSTAT": "BDF",
        "BIASFILE": "master_bias",
        "FLATFILE": "master_flat_V",
    }
    expected |= {"DARKFILE": "master_dark_300s", "DARKSCAL": pytest.approx(2 / 3)}
    expected |= {"EXPTIME": 200, "EGAIN": 2, "OBJECT": "M 51", "CBLACK": None}
    header = plain["m51.fits"].meta
    assert {key: header.get(key) for key in expected} == expected


def test_frames_with_different_pedestals(plain):
    plain.add("dark.ST7", 160 - 50, Pedestal=50), plain.add("m51.ST7", 1000)
    assert "its PEDESTAL differs, so 50 is added" in plain.reduce()
    assert (plain["m51.ST7"].data == 840).all()


def test_an_old_dark_subtracted_frame_records_no_pedestal(plain):
    plain.add("m51.ST7", 600, Pedestal=None, History="D")
    assert "-100 is assumed" in plain.reduce()
    assert (plain["m51.ST7"].data == 500).all()


def test_there_is_no_uncertainty_without_a_gain(plain):
    plain.several("dark", 160), plain.add("m51.fits", 1060)
    assert "no uncertainty, as the gain" in plain.reduce()
    assert plain["m51.fits"].uncertainty is None
    plain.reduce(gain=4)
    assert (plain["m51.fits"].uncertainty.array == 15).all()


@pytest.mark.parametrize("seconds", [60, 30])
def test_one_dark_takes_the_read_noise_from_the_biases(tmp_path, seconds):
    camera = Camera(tmp_path)
    for n in range(5):
        camera.as_fits(f"bias{n}.fits", camera.expose(0), 0, "BIAS")
    camera.as_fits("dark.fits", camera.expose(60), 60, "DARK")
    camera.as_fits("m51.fits", camera.expose(seconds, 1), seconds, "LIGHT")
    (ccd,) = sbigio.Calibration(tmp_path).ccds()
    pulls = (ccd.data - seconds * camera.response["V"]) / ccd.uncertainty.array
    assert pulls.std() == pytest.approx(1, abs=0.05)


def test_a_masters_noise_leaves_out_cosmic_rays(tmp_path):
    camera = Camera(tmp_path)
    darks = np.random.default_rng(1).normal(1000, 10, (2, SIZE, SIZE)).round()
    darks[0, 5, :60] += np.geomspace(50, 30_000, 60).round()
    for number, dark in enumerate(darks):
        camera.as_fits(f"dark{number}.fits", dark, 60, "DARK")
    camera.as_fits("m51.fits", darks[1] + 500, 60, "LIGHT")
    with warnings_allowed():
        sbigio.Calibration(tmp_path).write(tmp_path / "out")
    (master,) = (tmp_path / "out" / "masters").glob("*.fits")
    assert fits.getval(master, "SBIONOIS") == pytest.approx(10, rel=0.02)


def test_the_read_noise_of_the_header(plain):
    plain.add("dark.fits", 160), plain.add("m51.fits", 160 + 28, EGAIN=2, RDNOISE=10)
    plain.reduce()
    np.testing.assert_allclose(
        plain["m51.fits"].uncertainty.array, (2 * 25 + 14) ** 0.5
    )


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
    plain.reduce(saturation=4095)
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
    solved_one, other = sbigio.Calibration(plain.folder).ccds()
    assert (solved_one.wcs.wcs.crval.tolist(), other.wcs) == ([30, 5], None)


def test_flats_at_another_gain_and_flats_that_the_camera_subtracted(plain):
    plain.add("dark.fits", 160, GAIN="100"), plain.add("bias.fits", 300, 0, GAIN=0)
    plain.add("flat1.fits", 300 + 9000 * SLOPE, 1, GAIN=0)
    plain.add("flat2.ST7", 100 + 4000 * SLOPE, 1, History="R", Filter=None)
    plain.add("m51.fits", 160 + 500 * SLOPE, GAIN=100)
    plain.reduce()
    assert plain["masters/master_flat"].meta["NCOMBINE"] == 2
    np.testing.assert_allclose(plain["m51.fits"].data, 500, rtol=1e-6)


def test_a_flats_saturated_values_are_left_out(plain):
    bright = np.full((4, 6), 60_100)
    bright[0, 0] = 65535
    dim = np.full((4, 6), 10_100)
    dim[0, 0] = 15_100
    (
        plain.add("dark.fits", 100),
        plain.add("flat1.fits", bright),
        plain.add("flat2.fits", dim),
    )
    plain.reduce()
    flat = plain["masters/master_flat"]
    assert flat.data[0, 0] / flat.data[1, 1] == pytest.approx(1.5)
    assert not flat.mask.any()


def test_a_gain_that_may_be_for_twelve_bits(plain):
    plain.add("dark.fits", 160, EGAIN=4)
    plain.add("m51.fits", 16 * np.arange(100, 124).reshape(4, 6), EGAIN=4)
    assert "pass gain=0.25 (--gain)" in plain.reduce()
    assert "steps of 16" not in plain.reduce(gain=0.25)


def test_a_level_at_which_the_camera_clips(plain):
    plain.add("dark.fits", 360)
    plain.several("m51_", [1200] * 5 + [64_000])
    assert plain.reduce().count("saturation=64000 (--saturation)") == 1
    assert "--saturation" not in plain.reduce(saturation=64_000)
    assert plain["m51_0.fits"].mask[0].tolist() == [False] * 5 + [True]


def test_a_dark_that_is_brighter_than_the_light(plain):
    plain.add("dark.fits", 3000), plain.several("m51_", 1500), plain.add("z.fits", 3001)
    assert plain.reduce().count("most of the result is negative") == 3
    with pytest.warns(sbigio.FormatWarning, match="m51_0.fits: most of") as caught:
        assert len(list(sbigio.Calibration(plain.folder).ccds())) == 4
    assert len(caught) == 1


def test_a_stray_dark_is_pointed_out(plain):
    plain.several("dark", 160), plain.add("dark9.fits", 900)
    assert (
        "dark9.fits: its level is over 20 adu from master_dark_60s's" in plain.reduce()
    )


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
def test_other_types_of_pixel(plain, dtype):
    (
        plain.several("dark", -40, dtype=dtype),
        plain.add("flat.fits", 9000 * SLOPE - 40, dtype=dtype),
    )
    plain.add("m51.fits", np.broadcast_to(500 * SLOPE - 40, (1, 4, 6)), dtype=dtype)
    plain.reduce()
    np.testing.assert_allclose(plain["m51.fits"].data, np.full((4, 6), 500), rtol=1e-6)
    assert_valid_fits(plain.out / "m51.fits.fits")


def test_a_lights_own_mask_and_missing_values_are_masked(plain):
    plain.add("dark.fits", 160)
    path = plain.add("m51.fits", [np.nan] + [1000] * 5, dtype="f4")
    fits.append(
        path, np.tile(np.uint8([0] * 5 + [1]), (4, 1)), fits.Header({"EXTNAME": "MASK"})
    )
    plain.reduce()
    assert plain["m51.fits"].mask[0].tolist() == [True] + [False] * 4 + [True]


def test_st4_and_compressed_frames(tmp_path):
    for name, level in [
        ("dark.st4", 20),
        ("a.st4", 120),
        ("b.fits.fz", 130),
        ("c.fits.gz", 140),
    ]:
        frame = CCDData(
            np.full((165, 192), level, "u1"), unit="adu", meta={"EXPTIME": 5.0}
        )
        sbigio.write(frame, tmp_path / name)
    results = sbigio.Calibration(tmp_path).ccds()
    assert [np.unique(ccd.data).tolist() for ccd in results] == [[100], [110], [120]]
