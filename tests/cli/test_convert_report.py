"""``convert`` says all that an archivist must know, in few lines."""

import shutil
import sys

import pytest
from astropy.io import fits

import sbigio
from sbigio.cli import main

from ..builders import noise, sbig_file, ser_file

PIXELS = noise((8, 8))


@pytest.fixture
def night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "night").mkdir()
    return tmp_path / "night"


@pytest.fixture
def convert(capsys):
    def convert(*arguments):
        assert main(["convert", *arguments]) == 0
        return capsys.readouterr().err.splitlines()

    return convert


def test_like_warnings_are_summed_up(night, convert):
    for number in range(12):
        frame = sbig_file(PIXELS, Date=f"99/99/{number}")
        (night / f"m {number}.ST7").write_bytes(frame)
    (night / "z.ST7").write_bytes(sbig_file(PIXELS, Temperature="cold"))
    lines = convert("night", "-o", "out")
    assert len(lines) == 3
    assert "12 files, such as" in lines[0]
    assert "z.ST7" in lines[1]
    assert "--all" in lines[2]
    assert len(convert("night", "-o", "again", "--all-warnings")) == 13


def test_a_night_of_repeated_names_is_summed_up(night, convert):
    for offset in (0, 1):
        for name in "abcdefgh":
            (night / f"{name}.ST7").write_bytes(sbig_file(PIXELS + offset))
        lines = convert("night", "-o", "out", "--skip-existing")
    assert len(lines) == 2
    assert "8 files, such as" in lines[0]


def test_a_second_run_says_once_how_to_resume(night, run):
    for name in "abcdefgh":
        (night / f"{name}.ST7").write_bytes(sbig_file(PIXELS))
    arguments = ("convert", "night", "-o", "out")
    assert run(*arguments, "--verify")[1].endswith("0 failed; 8 verified\n")
    status, _, err = run(*arguments)
    assert (status, err.count("--skip-existing"), err.count("\n")) == (1, 1, 2)
    assert run(*arguments, "--all")[2].count("already exists") == 8


def test_a_missing_extra_is_reported_once(night, run, monkeypatch):
    for name in "abcdefgh":
        shutil.copy(sbigio.data.AVHRR_SST, night / f"{name}.cwf")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    status, _, err = run("convert", "night", "-o", "out", "--format", "geotiff")
    assert (status, err.count("python -m pip install")) == (1, 1)


def test_every_file_to_keep_is_named_by_itself_or_by_its_pattern(night, convert):
    (night / "whole.ser").write_bytes(ser_file(PIXELS[None]))
    for name in [*(f"{number}.fits" for number in range(8)), "other.fit"]:
        fits.writeto(night / name, PIXELS, fits.Header({"SPECIAL": 1}))
    lines = convert("night", "-o", "out", "--format", "ser", "--verify")
    (line,) = (line for line in lines if "verified only in part" in line)
    assert "each of the 8 files night" in line
    assert "*.fits, night" in line
    assert "other.fit: " in line


@pytest.mark.parametrize("target", [".", "night", "night/out"])
def test_what_is_passed_over_is_noted_wherever_the_target_is(target, night, convert):
    (night / "m31.ST7").write_bytes(sbig_file(PIXELS))
    (night / "log.txt").write_text("clouds")
    (note,) = convert("night", "-o", target, "--verify")
    assert note.endswith("log.txt")
    assert "m31" not in note
