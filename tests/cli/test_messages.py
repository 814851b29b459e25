"""Every command says what it did, each finding once, and ends with a count."""

import os
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import sbigio
from sbigio._base.optional import EXTRAS
from sbigio._tools.summing import Message, group_alike

from ..builders import noise, sbig_file, ser_file, stamps

PIXELS = noise((8, 12))
FRAMES = noise((5, 8, 12))
MAXIM = {"SWCREATE": "MaxIm DL Version 6", "EXPTIME": 30.0, "BUNIT": "adu"}


@pytest.fixture
def night(save):
    """Twelve frames, each with another unreadable date."""
    for number in range(12):
        save(sbig_file(PIXELS, Date=f"99/99/{number}"), f"night/m {number}.ST7")


@pytest.fixture
def video(save):
    save(ser_file(FRAMES, stamps(5)), "v.ser")


@pytest.fixture
def terminal(monkeypatch):
    def switch_on():
        monkeypatch.setenv("COLUMNS", "80")
        for stream in (sys.stdout, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True)

    return switch_on


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("info night --table", "12 files described"),
        (
            "check night",
            "12 files checked: 0 ok, 12 intact but with findings, 0 damaged",
        ),
        ("convert night -o new/", "12 converted, 0 skipped, 0 failed"),
        ("combine night -o new/m.fits", "new/m.fits: the average of 12 frames"),
        ("join night -o new/v.ser", "new/v.ser: joined 12 frames"),
        ("preview night -o new/", "new/night.png: drew 12 of 12 files"),
    ],
)
def test_a_finding_stands_once_and_all_lists_it(run, night, line, count):
    _, out, err = run(*line.split())
    assert out.splitlines()[-1] == count
    assert (out + err).count("cannot be read") == 1
    assert re.search(r"12 files, such as .*night.m 0.ST7: Date", out + err)
    assert "--all" in err
    _, out, err = run(*line.replace("new/", "again/").split(), "--all")
    assert (out + err).count("cannot be read") == 12
    assert "--all" not in err


def test_messages_are_alike_whatever_their_names_and_numbers():
    messages = [
        Message("in/a.ST7", "File out/a.fits has 3 cards of 'x'"),
        Message("in/b/M 31 Ha.001", "File out/b/M 31 Ha.001.fits has -1.5 cards of ''"),
        Message("in/c.ST7", "NAXIS1 is missing"),
        Message("in/d.ST7", "NAXIS2 is missing"),
        Message("in/e.ST7", "row 1 is bad"),
        Message("in/e.ST7", "row 2 is bad"),
    ]
    assert [len(group) for group in group_alike(messages)] == [2, 1, 1, 1, 1]


def test_warnings_are_shown_before_an_error_that_stops_the_command(run, night, save):
    save(sbig_file(PIXELS[:4]), "night/z.ST7")
    status, out, err = run("combine", "night", "-o", "m.fits")
    assert (status, out) == (1, "")
    assert re.findall(r"sbigio: (\w+):", err) == ["warning", "note", "error"]


def test_check_says_in_one_line_what_a_whole_night_lacks(run):
    for number in range(20):
        fits.writeto(f"{number}.fits", PIXELS, fits.Header(MAXIM))
    status, out, _ = run("check", ".")
    finding, _ = out.splitlines()
    assert status == 1
    assert re.match(r"error: 20 files, .* each of .*EGAIN, .* is mandatory", finding)


def test_integrity_speaks_only_of_damage_and_names_every_damaged_file(run, night, save):
    fits.writeto("night/a.fits", PIXELS, fits.Header(MAXIM))
    expected = (0, "13 files checked: 13 ok, 0 damaged\n", "")
    assert run("check", "--integrity", "night") == expected
    for number in range(6):
        save(sbig_file(PIXELS)[: -9 - number], f"night/cut{number}.ST7")
    status, out, err = run("check", "--integrity", "night", "missing.ST7")
    assert (status, len(out.splitlines()), "missing.ST7" in err) == (1, 3, True)
    assert re.findall(r"cut(\d)\.ST7", out) == list("012345")
    assert out.endswith("20 files checked: 13 ok, 6 damaged, 1 unreadable\n")


def test_a_map_is_not_asked_about_its_camera(run):
    assert len(run("check", sbigio.data.AVHRR_SST)[1].splitlines()) == 2
    assert "CCD-TEMP" in run("check", sbigio.data.AVHRR_SST, "--all")[1]


def test_info_leaves_out_what_says_nothing_but_json_does_not(run, save):
    cards = {"FILTER": "None", "CCD-TEMP": -19.984783500000002}
    fits.writeto("a.fits", PIXELS, fits.Header(cards))
    save(ser_file(FRAMES), "v.ser")
    out = run("info", ".")[1]
    assert "-19.98 C\n" in out
    assert not re.search("None|gaps|order", out)
    out = run("info", ".", "--json")[1]
    assert all(text in out for text in ('"None"', "-19.9847835", '"gaps": 0'))
    assert out.endswith("]\n")


def test_the_table(run, save, terminal):
    cards = MAXIM | {"IMAGETYP": "LIGHT", "FILTER": "Ha", "CCD-TEMP": -19.9847}
    cards |= {"DATE-OBS": "2024-03-01T21:00:05.5", "OBJECT": "North America Nebula"}
    name = "North America 2024-03-01 Ha 30s 0001.fits"
    fits.writeto(save(b"", f"in/{name}"), PIXELS, fits.Header(cards))
    save(ser_file(FRAMES), "in/v.ser")
    whole = run("info", "--table", "in")[1]
    heading, light, video, _ = (" ".join(line.split()) for line in whole.splitlines())
    assert heading == "file kind size date exposure filter temp object"
    assert light == (
        f"{name} light 12x8 2024-03-01T21:00:05 30 s Ha -20 C North America Nebula"
    )
    assert video.startswith("v.ser ser 12x8x5")
    terminal()
    lines = run("info", "--table", "in")[1].splitlines()
    assert (len(lines), max(map(len, lines))) == (4, 79)
    assert "0001.fits light" in lines[1]
    assert run("info", "--table", "in", "--all")[1] == whole


def test_a_terminal_gets_lines_that_are_broken_between_words(run, night, terminal):
    words = run("check", "night")[1].split()
    terminal()
    out = run("check", "night")[1]
    assert max(map(len, out.splitlines())) < 80
    assert out.split() == words


@pytest.mark.parametrize(
    ("line", "warning", "count"),
    [
        ("repair v.ser -o new/", "", "new/v.ser: copied 5 frames of 12 x 8"),
        ("cut v.ser --frames 2 -o a.ser.gz", "", "a.ser.gz: copied 1 frame of 12 x 8"),
        ("cut v.ser --crop 2:,:-2 -o a.ser", "", "a.ser: copied 5 frames of 10 x 6"),
        ("cut v.ser --crop 5:15,: -o a.ser", "rows 5:8 are", "5 frames of 12 x 3"),
        ("cut v.ser --crop :,:20 -o a.ser", "columns 0:12 are", "5 frames of 12 x 8"),
        ("cut v.ser -o a.avi", "a.avi is a SER video", "5 frames of 12 x 8"),
        ("repair v.ser -o a.MP4", "a.MP4 is a SER video", "5 frames of 12 x 8"),
    ],
)
def test_cut_and_repair_say_what_they_wrote(run, video, line, warning, count):
    status, out, err = run(*line.split())
    assert (status, out.endswith(f"{count} pixels\n")) == (0, True)
    assert warning in err if warning else not err
    assert Path(out.partition(": ")[0]).is_file()


@pytest.mark.parametrize(
    ("times", "status"),
    [
        ("noon night", 2),
        ("2020-01-02T00:00 2020-01-01T00:00", 2),
        ("1990-01-01T00:00 1990-01-02T00:00", 1),
    ],
)
def test_times_that_no_video_could_have_are_wrong_arguments(run, video, times, status):
    assert run("cut", "v.ser", "--between", *times.split(), "-o", "a.ser")[0] == status


def test_no_file_is_written_under_a_folders_name(tmp_path):
    with pytest.raises(IsADirectoryError):
        sbigio.preview(np.ones((4, 4)), f"{tmp_path}{os.sep}pictures/")
    assert not list(tmp_path.iterdir())


def test_the_advice_names_the_packages_of_each_extra():
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    extras = tomllib.loads(text)["project"]["optional-dependencies"]
    for extra, packages in EXTRAS.items():
        assert packages.split() == [re.match(r"\w+", each)[0] for each in extras[extra]]


def test_all_lists_the_files_of_a_plans_notes(run, night):
    _, out, err = run("calibrate", "night", "--dry-run")
    assert (out.count("not calibrated"), "--all" in err) == (1, True)
    assert out.endswith("12 lights among 12 files; nothing was written\n")
    _, out, err = run("calibrate", "night", "--dry-run", "--all")
    assert (out.count("not calibrated"), "--all" in err) == (12, False)


@pytest.mark.parametrize(
    ("cards", "option", "remedy"),
    [
        ({"BUNIT": "photons?"}, [], "BUNIT=adu"),
        ({}, ["--apply-pedestal"], "PEDESTAL=-100"),
    ],
)
def test_advice_to_set_a_card_can_be_followed(run, cards, option, remedy):
    fits.writeto("a.fits", PIXELS, fits.Header(MAXIM | cards))
    assert (
        f"convert --set {remedy}"
        in run("combine", "a.fits", "-o", "m.fits", *option)[2]
    )
    assert run("convert", "a.fits", "-o", "b.fits", "--set", remedy)[0] == 0
    assert run("combine", "b.fits", "-o", "n.fits", *option)[::2] == (0, "")
