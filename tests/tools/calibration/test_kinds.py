"""What each file is taken for."""

import shutil

import numpy as np
import pytest
from astropy.io import fits

import sbigio

from ...helpers import assert_valid_fits, warnings_allowed
from .nights import SKY, Camera


def kinds(plain, **options):
    return {name: row["kind"] for name, row in plain.plan(**options).items()}


@pytest.mark.parametrize(
    ("name", "stated", "seconds", "kind"),
    [
        ("a.fits", "Dark Frame", 60, "dark"),
        ("a.fits", "DARKFLAT", 2, "dark"),
        ("a.fits", "zero", 0.1, "bias"),
        ("a.fits", "Light Frame", 0, "bias"),
        ("a.fits", "DARK", 0, "bias"),
        ("a.fits", "FLAT", 0, "flat"),
        ("bias.fits", "FLAT", 0, "bias"),
        ("a.fits", "science", 60, "light"),
        ("flat1.fits", "LIGHT", 2, "light"),
        ("a.fits", "arc", 60, ""),
        ("a.fits", "Master Light", 60, ""),
        ("a.fits", None, 60, "light"),
        ("Flat_Dark_2.fits", None, 2, "dark"),
        ("twilight_flat.fits", None, 2, "flat"),
        ("Darks/60/1.fits", None, 60, "dark"),
        ("offsets/1.fits", None, 0.001, "bias"),
        ("m31_gain100_offset30.fits", None, 60, "light"),
        ("with_darks/light_1.fits", None, 60, "light"),
    ],
)
def test_the_header_beats_the_name(plain, name, stated, seconds, kind):
    plain.add(name, 1000, seconds, IMAGETYP=stated)
    assert kinds(plain) == {name: kind}


def test_an_inputs_own_name_counts_only_if_it_is_plain(plain):
    plain.add("darks/1.ST7", 160), plain.add("dark_site/2.ST7", 1000)
    plan = sbigio.Calibration([plain.folder / "darks", plain.folder / "dark_site"])
    assert list(plan.table["kind"]) == ["dark", "light"]


@pytest.mark.parametrize(
    "pattern",
    ["QUARTZ*", "lamps", "cal/lamps/*", "cal\\*\\q*", "in/cal/*", ["x", "*_1.fits"]],
)
def test_a_pattern_beats_the_header(plain, pattern):
    (
        plain.add("cal/lamps/Quartz_1.fits", 9000, IMAGETYP="LIGHT"),
        plain.add("m51.fits", 1000),
    )
    assert kinds(plain, flat=pattern) == {
        "cal/lamps/Quartz_1.fits": "flat",
        "m51.fits": "light",
    }


def test_exclude_wins_and_then_the_longest_pattern(plain):
    for name in ("dark1", "dark2", "dark_nebula"):
        plain.add(f"{name}.fits", 1000)
    options = {"dark": "dark*", "light": "dark_n*", "exclude": "*2*"}
    assert list(kinds(plain, **options).values()) == ["dark", "", "light"]
    assert "--exclude" in plain.plan(**options)["dark2.fits"]["note"]


def test_an_option_that_fits_nothing_is_said(plain):
    plain.add("m51.fits", 1000)
    text = str(sbigio.Calibration(plain.folder, flat="lamp*", filter_keyword="wheel"))
    assert 'flat="lamp*" (--flat) fits no file' in text
    assert "no file has the card WHEEL" in text


def test_a_name_that_contradicts_the_card_gets_the_flag_that_settles_it(plain):
    plain.several("skyflat_", 9000, IMAGETYP="LIGHT")
    (
        plain.several("flatdark_", 100, IMAGETYP="DARK"),
        plain.add("dark0.fits", 100, 0, IMAGETYP="DARK"),
    )
    rows = plain.plan()
    assert 'flat="skyflat*" (--flat)' in rows["skyflat_0.fits"]["note"]
    assert rows["flatdark_0.fits"]["note"] == rows["dark0.fits"]["note"] == ""
    assert set(kinds(plain, flat="skyflat*").values()) == {"bias", "dark", "flat"}


def test_lights_that_are_named_like_calibration_frames(tmp_path):
    camera = Camera(tmp_path)
    lights = ["dark_nebula.ST7", "flatiron.ST7", "tobias.ST7"]
    for name in lights:
        camera.as_sbig(name, camera.expose(60, camera.sky), 60)
    camera.as_sbig("mydark.ST7", camera.expose(60), 60)
    camera.as_sbig("skyflat.ST7", camera.expose(60, 300 + camera.sky / 20), 60)
    plan = sbigio.Calibration(tmp_path)
    assert list(plan.table["kind"]) == ["light", "light", "dark", "flat", "light"]
    assert sum("shows stars" in note for note in plan.table["note"]) == 3
    for ccd in plan.ccds():
        assert np.median(ccd.data) == pytest.approx(60 * SKY, rel=0.03)
        assert ccd.meta["IMAGETYP"] == "Light Frame"
    assert sbigio.Calibration(tmp_path, dark="*dark*").table["kind"][0] == "dark"


def test_every_image_that_is_not_used_has_its_reason(plain):
    plain.add("dark.fits", 160), plain.add("done.fits", 800, CALSTAT="BDF")
    (
        plain.add("colour.fits", np.ones((3, 4, 6))),
        plain.add("arc.fits", 900, IMAGETYP="arc"),
    )
    plain.add("dark_d.ST7", 100, History="D"), plain.add("dark_b.fits", 60, CALSTAT="B")
    (
        plain.add("dark_t.fits", 160, None),
        plain.add("electrons.fits", 9, BUNIT="electron"),
    )
    (plain.folder / "cut.fits").write_bytes(b"SIMPLE  =  ")
    for sample in (
        sbigio.data.SER_VIDEO,
        sbigio.data.AVHRR_SST,
        sbigio.data.WFC3_IR_RAW,
    ):
        shutil.copy(sample, plain.folder)
    notes = {name: row["note"] for name, row in plain.plan().items()}
    assert notes.pop("dark.fits") == ""
    assert "--light" in notes["arc.fits"]
    assert notes.pop("cut.fits").startswith(
        "not calibrated: the header of HDU 0 is cut"
    )
    assert len(notes) == 10
    assert all(note.startswith("not used: ") for note in notes.values())


def test_a_master_in_pixinsights_own_format_is_named(plain):
    plain.add("m51.fits", 1000).with_name("masterDark.xisf").write_bytes(b"XISF0100")
    text = " ".join(str(sbigio.Calibration(plain.folder)).split())
    assert "masterDark.xisf: not used: sbigio does not read this format" in text


def test_an_exposure_counts_once(plain):
    dark = plain.add("m51/dark.ST7", 160)
    sbigio.convert(dark, dark.with_suffix(".fits"))
    sbigio.convert(plain.add("m51/1.fits", 1000), plain.folder / "m51/1.fits.fz")
    (
        plain.add("m13/dark.ST7", 160),
        plain.add("m13/1.fits", 1000),
        plain.add("m13/1.fit", 999),
    )
    assert {name for name, kind in kinds(plain).items() if kind} == {
        *("m13/dark.ST7", "m13/1.fits", "m13/1.fit", "m51/1.fits")
    }


def test_real_headers(corpus, tmp_path):
    for path in (corpus / "sbfitsext").iterdir():
        shutil.copy(path, tmp_path)
        with fits.open(path) as hdulist:
            hdulist[0].data = np.full_like(hdulist[0].data, 50)
            hdulist[0].header.remove("HISTORY", ignore_missing=True, remove_all=True)
            hdulist[0].header.remove("CALSTAT", ignore_missing=True)
            hdulist.writeto(tmp_path / f"zero_{path.name}", output_verify="ignore")
    plan = sbigio.Calibration(tmp_path, bias="zero*")
    with warnings_allowed():
        outcomes = plan.write(tmp_path / "out")
    assert len(outcomes) >= 4
    for outcome in outcomes:
        assert outcome.status == "converted", outcome.error
        assert_valid_fits(outcome.target)
