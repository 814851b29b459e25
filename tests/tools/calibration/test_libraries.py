"""Masters that are ready: our own, and those of other programs."""

import shutil
import subprocess

import numpy as np
import pytest

import sbigio

from ...helpers import warnings_allowed
from .nights import Camera

SLOPE = np.array([0.5, 0.5, 1, 1, 1.5, 1.5])


@pytest.fixture
def camera(tmp_path):
    (tmp_path / "frames").mkdir(), (tmp_path / "lights").mkdir()
    camera = Camera(tmp_path / "frames")
    for n in range(1, 5):
        date = {"DATE-OBS": f"2020-03-01T22:0{n}:00"}
        camera.as_fits(f"bias_{n:05}.fit", camera.expose(0), 0, "BIAS", **date)
        dark = camera.expose(60)
        dark[3, 3] = 65535
        camera.as_fits(f"dark_{n:05}.fit", dark, 60, "DARK", **date)
        camera.as_fits(f"flat_{n:05}.fit", camera.expose(2, 9000), 2, "FLAT", **date)
    camera.folder = tmp_path / "lights"
    camera.as_fits("a.fits", camera.expose(45, camera.sky), 45, "LIGHT")
    return camera


@pytest.mark.parametrize(
    "options", [{}, {"format": "fz", "pixels_only": True}], ids=str
)
def test_our_masters_give_what_their_frames_gave(camera, here, options):
    assert sbigio.Calibration("frames").write("library", **options) == []
    (expected,) = sbigio.Calibration(["lights", "frames"]).ccds()
    (found,) = sbigio.Calibration(["lights", "library"]).ccds()
    np.testing.assert_allclose(found.data, expected.data, rtol=1e-6)
    np.testing.assert_allclose(
        found.uncertainty.array, expected.uncertainty.array, 1e-6
    )
    np.testing.assert_array_equal(found.mask, expected.mask)
    assert found.mask[3, 3]
    assert found.meta["DARKFILE"].startswith("master_dark_60s.fits")


def test_raw_frames_win_over_a_master_that_was_made_from_them(camera, here):
    sbigio.Calibration("frames").write("library")
    table = sbigio.Calibration(["library", "lights", "frames"]).table
    assert all("made from are here" in note for note in table["note"][:3])
    assert tuple(table["bias", "dark", "flat"][3]) == (
        *("master_bias", "master_dark_60s", "master_flat_V"),
    )


def test_our_flats_of_unknown_filter_remember_their_folders(plain):
    plain.add("bias.fits", 100, 0)
    plain.add("flat/B/1.fits", 100 + 9000 * SLOPE), plain.add("flat/V/1.fits", 9000)
    sbigio.Calibration(plain.folder).write(plain.out)
    plain.folder = plain.folder.with_name("later")
    plain.add("B/1.fits", 100 + 500 * SLOPE), plain.add("V/1.fits", 600)
    for ccd in sbigio.Calibration([plain.folder, plain.out]).ccds():
        np.testing.assert_allclose(ccd.data, 500, rtol=1e-6)


@pytest.mark.skipif(not shutil.which("siril-cli"), reason="Siril is not installed")
def test_sirils_masters(camera, here):
    (expected,) = sbigio.Calibration(["lights", "frames"]).ccds()
    steps = [
        f"stack {kind}_ median -nonorm -out=../lights/{kind}"
        for kind in ("bias", "dark")
    ]
    steps += ["preprocess flat_ -bias=../lights/bias"]
    steps += ["stack pp_flat_ median -norm=mul -out=../lights/flat"]
    script = camera.folder.with_name("job.ssf")
    script.write_text("\n".join(["requires 1.0.0", "set32bits", *steps, ""]))
    siril = ["siril-cli", "-d", script.with_name("frames"), "-s", script]
    subprocess.run(siril, check=True, capture_output=True, timeout=120)
    with pytest.warns(sbigio.FormatWarning, match="taken for 65535 adu"):
        (found,) = sbigio.Calibration("lights").ccds()
    good = ~expected.mask
    np.testing.assert_allclose(
        found.data[good], expected.data[good], rtol=0.005, atol=0.1
    )


@pytest.mark.parametrize(
    ("name", "value", "cards"),
    [
        ("a.fits", 160, {"IMAGETYP": "Master Dark"}),
        ("a.fits", 160, {"IMAGETYP": "DARK", "CALSTAT": "M"}),
        ("a.fits", 160, {"IMAGETYP": "DARK", "STACKCNT": 20}),
        ("a.fits", 160, {"IMAGETYP": "DARK", "SNAPSHOT": 20}),
        ("MasterDark.fits", 160, {}),
        ("a.fits", 60 + 100, {"IMAGETYP": "DARK", "CALSTAT": "BM", "PEDESTAL": -100}),
        (
            "a.fits",
            60,
            {"IMAGETYP": "DARK", "COMBINED": True, "SUBBIAS": "ccd=<CCDData>"},
        ),
        ("a.fits", 160 / 65535, {"IMAGETYP": "Master Dark"}),
    ],
)
@pytest.mark.parametrize("seconds", [60, 30])
def test_a_master_dark_is_used_as_it_is(plain, name, value, cards, seconds):
    plain.add(name, value, dtype="f4", **cards), plain.add("bias.fits", 100, 0)
    plain.add("dark_raw.fits", 900, 300)
    plain.add(
        "m51.fits", 600 + seconds, seconds, at=1, degrees=-10, GAIN=100, OFFSET=30
    )
    plain.reduce(exclude="dark_raw*" if seconds == 30 else None)
    np.testing.assert_allclose(plain["m51.fits"].data, 500, rtol=1e-6)
    assert plain["m51.fits"].meta["DARKFILE"] == name
    assert not (plain.out / "masters/master_dark_60s.fits").exists()


def test_a_master_dark_without_its_bias_needs_one(plain):
    plain.add("a.fits", 60, IMAGETYP="DARK", CALSTAT="BM")
    plain.add("raw.fits", 660), plain.add("without_b.fits", 560, CALSTAT="B")
    assert "there is no bias" in plain.reduce()
    assert (plain["without_b.fits"].data == 500).all()
    assert not (plain.out / "raw.fits.fits").exists()


@pytest.mark.parametrize(
    ("value", "cards"),
    [
        (1.01 * SLOPE, {"IMAGETYP": "FLAT"}),
        (0.4 * SLOPE, {"IMAGETYP": "Master Flat"}),
        (9000 * SLOPE, {"IMAGETYP": "Master Flat"}),
        (9000 * SLOPE + 100, {"IMAGETYP": "FLAT", "CALSTAT": "BDM", "PEDESTAL": -100}),
        (9000 * SLOPE + 300, {"IMAGETYP": "Master Flat", "CALSTAT": "M"}),
        (9000 * SLOPE + 300, {"IMAGETYP": "FLAT", "NCOMBINE": 9}),
    ],
)
def test_a_master_flat(plain, value, cards):
    plain.add("a.fits", value, 1, dtype="f4", **cards), plain.add("bias.fits", 300, 0)
    plain.add("m51.fits", 300 + 500 * SLOPE, FILTER="V")
    assert "taken for that of a.fits, which names none" in plain.reduce()
    np.testing.assert_allclose(plain["m51.fits"].data, 500, rtol=1e-6)


def test_a_library_is_read_and_listed_only_as_far_as_it_is_needed(plain):
    for seconds in range(10, 310, 10):
        path = plain.add(f"d{seconds}.fits", 160, seconds, IMAGETYP="Master Dark")
        if seconds != 60:
            path.write_bytes(path.read_bytes()[:2880])
    plain.add("m51.fits", 1000)
    plan = sbigio.Calibration(plain.folder)
    assert "29 files, such as" in " ".join(str(plan).split())
    assert len(str(plan).splitlines()) < 15
    with warnings_allowed() as caught:
        assert [each.status for each in plan.write(plain.out)] == ["converted"]
    assert not caught
