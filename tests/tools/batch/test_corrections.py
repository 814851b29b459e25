"""Setting cards and shifting times while converting, judged by other readers."""

import gzip
import io
import os
import shutil
import struct
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import sbigio
from sbigio import FormatWarning
from sbigio.cli import main

from ...builders import (
    START,
    hst_primary,
    noise,
    null_hdu,
    raw_hdu,
    sbig_file,
    ser_file,
    st4_file,
    stamps,
)
from ...helpers import EXAMPLES, converted

pytestmark = pytest.mark.usefixtures("here")

PIXELS = noise((6, 8))
FRAMES = noise((4, 6, 8), level=100, sigma=9, dtype="u1")
SECOND = 10**7
DATES = {"DATE-OBS": "2024-03-01T23:59:50", "MJD-OBS": 60370.5, "EXPTIME": 30.0}
HST = {"DATE-OBS": "2011-02-19", "TIME-OBS": "23:00:00", "EXPSTART": 55611.5}


def camera(checksum=False, **cards):
    stream = io.BytesIO()
    fits.PrimaryHDU(PIXELS, fits.Header(DATES | cards)).writeto(
        stream, checksum=checksum
    )
    return stream.getvalue()


def hubble():
    science = raw_hdu(PIXELS, ROUTTIME=55611.75)
    others = null_hdu("ERR", 0.0, (6, 8)) + null_hdu("DQ", 0, (6, 8))
    return hst_primary(TARGNAME="X", **HST) + science + others


def put(name, content):
    path = Path("in", name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return path


def correct(target="out", format="same", **options):
    """Convert the folder, verified; return the warnings."""
    outcomes = sbigio.convert_all("in", target, format=format, verify=True, **options)
    assert [outcome.error for outcome in outcomes] == [""] * len(outcomes)
    return [text for outcome in outcomes for text in outcome.warnings]


@pytest.fixture
def night():
    put("a.ST7", sbig_file(PIXELS, Date="12/31/03", Time="23:59:50", User_4=None))
    put("b.fit", camera())
    put("c.fits.gz", gzip.compress(camera(checksum=True)))
    put("d.fits.fz", converted(camera(checksum=True), "fz"))
    put("h_raw.fits", hubble())
    put("m.cwf", EXAMPLES["avhrr"])
    put("v.ser", ser_file(FRAMES, stamps(4)))
    put("w.fits", converted(ser_file(FRAMES, stamps(4)), "fits", checksum=True))
    return {path.name: path.read_bytes() for path in Path("in").iterdir()}


def start_of(path):
    return sbigio.sbfitsext.get_time(sbigio.getheader(path))


@pytest.mark.parametrize("format", ["same", "fits", "fz"])
def test_every_format_is_shifted_and_no_input_changes(night, format):
    options = {"header": {"OBSERVER": "Club"}, "shift_time": 20.25, "format": format}
    outcomes = sbigio.convert_all("in", "out", verify=True, **options)
    for outcome in outcomes:
        assert (outcome.status, outcome.error) == ("converted", "")
        step = start_of(outcome.target) - start_of(outcome.source)
        assert step.sec == pytest.approx(20.25, abs=1e-6)
        header = sbigio.getheader(outcome.target)
        has_room = format != "same" or outcome.source.suffix != ".cwf"
        assert (header["OBSERVER"] == "Club") == has_room == (not outcome.warnings)
        if header.get("SIMPLE") and format != "same":
            assert str(header["HISTORY"]).count("shifted by +20.25 s") == 1
        assert outcome.source.read_bytes() == night[outcome.source.name]
    if format == "same":
        assert {path.name for path in Path("out").iterdir()} == set(night)
    again = sbigio.convert_all("in", "out", skip_existing=True, verify=True, **options)
    assert {outcome.status for outcome in again} == {"skipped"}


@pytest.mark.parametrize("format", ["same", "fits", "fz"])
@pytest.mark.parametrize(
    "other",
    [
        {"shift_time": 21},
        {"shift_time": 0},
        {"header": {"OBSERVER": "B"}},
        {"header": {}},
    ],
    ids=str,
)
def test_an_output_with_other_corrections_is_not_kept(night, format, other):
    Path("in/m.cwf").unlink()  # which has no room for OBSERVER
    options = {"header": {"OBSERVER": "A"}, "shift_time": 20, "format": format}
    sbigio.convert_all("in", "out", **options)
    again = sbigio.convert_all("in", "out", skip_existing=True, **options | other)
    assert "skipped" not in {outcome.status for outcome in again}


def test_without_corrections_the_same_format_is_a_copy(night):
    assert correct() == []
    for name, content in night.items():
        unzip = gzip.decompress if name.endswith(".gz") else bytes
        assert unzip(Path("out", name).read_bytes()) == unzip(content)


def test_a_video_differs_only_in_its_dates_and_stamps():
    times = [*stamps(3), 0]
    put("v.ser", ser_file(FRAMES, times, local=START + 3600 * SECOND) + b"tail")
    correct(shift_time=-0.0000003, header={"TELESCOP": "C8"})
    later = [time and time - 3 for time in times]
    fields = {"local": START + 3600 * SECOND - 3, "utc": START - 3, "telescope": b"C8"}
    assert Path("out/v.ser").read_bytes() == ser_file(FRAMES, later, **fields) + b"tail"


def test_an_sbig_file_gets_its_own_fields_and_keeps_its_rows(night):
    correct(shift_time=20, header={"EXPTIME": 12.5})
    made = Path("out/a.ST7").read_bytes()
    for line in [b"Date = 01/01/04", b"Time = 00:00:10", b"Exposure = 1250"]:
        assert line in made[:2048]
    assert made[2048:] == night["a.ST7"][2048:]


def test_fits_keeps_every_other_card_and_valid_checksums(night):
    correct(shift_time=43200, header={"TARGNAME": "M 13"})
    with fits.open("out/h_raw.fits") as hdus:
        primary = hdus[0].header
        assert [primary[key] for key in HST] == ["2011-02-20", "11:00:00", 55612.0]
        assert (primary["TARGNAME"], hdus[1].header["ROUTTIME"]) == ("M 13", 55612.25)
    old, new = night["b.fit"], Path("out/b.fit").read_bytes()
    changed = {
        new[at : at + 8]
        for at in range(0, len(new), 80)
        if new[at : at + 80] not in old
    }
    assert changed == {b"DATE-OBS", b"MJD-OBS ", b"TARGNAME", b"HISTORY "}
    sbigio.convert("out/d.fits.fz", "unpacked.fits")
    for name in ["out/c.fits.gz", "out/d.fits.fz", "out/w.fits", "unpacked.fits"]:
        with fits.open(name, disable_image_compression=True) as hdus:
            sums = [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus]
        assert set(sums) == {(1, 1)}


def test_a_correction_hides_no_damage():
    put("a.fits", camera(checksum=True).replace(b"30.0", b"31.0"))
    assert "fails its checksum" in correct(shift_time=5)[0]
    assert any(finding.is_damage for finding in sbigio.check("out/a.fits"))


@pytest.mark.skipif(not shutil.which("fpack"), reason="needs fpack")
def test_rounded_tiles_stay_as_fpack_stored_them():
    Path("in").mkdir()
    fits.writeto("in/a.fits", noise((64, 64)) / np.float32(7), fits.Header(DATES))
    subprocess.run(["fpack", "-D", "-Y", "in/a.fits"], check=True)
    assert correct(shift_time=20) == []
    assert (fits.getdata("out/a.fits.fz") == fits.getdata("in/a.fits.fz")).all()
    subprocess.run(["funpack", "out/a.fits.fz"], check=True)
    assert fits.getval("out/a.fits", "DATE-OBS") == "2024-03-02T00:00:10"


@pytest.mark.parametrize(
    "options",
    [{"shift_time": 30 * u.s}, {"header": {"DATE-OBS": "2021-08-19T22:16:00.1234567"}}],
)
def test_a_videos_stamps_move_in_every_form(options):
    video = ser_file(FRAMES, stamps(4), telescope=b"exp=2.0")
    later = [time + 30 * SECOND for time in stamps(4)]
    cube = converted(video, "fits", stamp="start")
    for content in (
        converted(video, "fits", **options),
        converted(cube, "fz", **options),
    ):
        table = fits.getdata(io.BytesIO(content), "FRAMES")
        assert table["ticks"].tolist() == later
        assert table["time"][0] == "2021-08-19T22:16:00.1234567"
        assert list(struct.unpack("<4q", converted(content, "ser")[-32:])) == later
    assert table["time_mid"][0] == "2021-08-19T22:16:00.1244567"


def test_the_frames_of_a_split_video_are_corrected():
    put("v.ser", ser_file(FRAMES, stamps(4)))
    options = {"format": "fits", "split": True, "shift_time": 30}
    correct(header={"OBJECT": "Mars"}, **options)
    header = fits.getheader("out/v_000001.fits")
    assert (header["DATE-OBS"], header["OBJECT"]) == (
        "2021-08-19T22:16:00.1334568",
        "Mars",
    )
    for name, status in [("Mars", "skipped"), ("Io", "converted")]:
        (outcome,) = sbigio.convert_all(
            "in", "out", header={"OBJECT": name}, skip_existing=True, **options
        )
        assert outcome.status == status


SHARPCAP = """[ZWO ASI290MM]
Exposure=10ms
Notes=2021-08-19 was clear
StartCapture={0}T{1}.1234567Z
JDStartCapture={2}
"""
FIRECAPTURE = """FireCapture v2.7  Settings
Observer=Zoë
Date={0}
Date_format=ddMMyy
Start={1}
Start(UT)={2}.410
Frame 1:\tUT {3} {2}.410
Frame 2:\tUT {3} {2}.420
"""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text", "before", "after"),
    [
        (
            "v.CameraSettings.txt",
            SHARPCAP,
            ["2021-08-19", "22:15:30", "2459446,427432"],
            ["2021-08-20", "04:15:30", "2459446,677432"],
        ),
        (
            "v.txt",
            FIRECAPTURE,
            ["311221", "08_15_30.410 PM", "191530", "311221"],
            ["010122", "02_15_30.410 AM", "011530", "010122"],
        ),
    ],
    ids=["SharpCap", "FireCapture"],
)
def test_a_settings_file_is_shifted_in_its_own_form(
    name, text, before, after, encoding
):
    text = text.replace("\n", "\r\n")
    put("v.ser", ser_file(FRAMES[:2], local=0, utc=0))
    put(name, text.format(*before).encode(encoding))
    assert correct(shift_time=6 * 3600) == []
    title, _, rest = text.format(*after).partition("\r\n")
    expected = f"{title}\r\nShifted by sbigio=+21600s\r\n{rest}"
    assert Path("out", name).read_bytes() == expected.encode(encoding)
    correct("cubes", "fits", shift_time=6 * 3600)
    assert start_of("cubes/v.fits") == start_of("out/v.ser")
    assert (start_of("out/v.ser") - start_of("in/v.ser")).sec == pytest.approx(21600)


def test_a_date_of_unknown_order_does_not_stay_false():
    put("v.ser", ser_file(FRAMES, stamps(4)))
    put("v.txt", b"FireCapture\nShutter=1ms\nDate=010203\nStart=235950.000\n")
    assert "date=010203 cannot be moved" in correct(shift_time=20)[0]
    assert Path("out/v.txt").read_text().endswith("Shutter=1ms\nStart=000010.000\n")


def test_settings_that_share_a_field_are_kept_in_fits_and_missed_in_ser():
    put("v.ser", ser_file(FRAMES, stamps(4), telescope=b"fps=50.0gain=300exp=20.00"))
    correct(format="fits", header={"TELESCOP": "C8"})
    assert fits.getval("out/v.fits", "EXPTIME") == 0.02
    with pytest.warns(FormatWarning, match="no room for EXPTIME, GAIN"):
        sbigio.convert("in/v.ser", "v.ser", format="same", header={"TELESCOP": "C8"})


def test_the_only_date_of_an_st4_frame_is_its_modification_time():
    path = put("a.st4", st4_file(noise((165, 192), 100, 9)))
    os.utime(path, (1e9, 1e9))
    assert "no date to shift" in correct(shift_time=20, header={"NOTE": "second"})[0]
    assert Path("out/a.st4").read_bytes() == st4_file(
        noise((165, 192), 100, 9), b"second"
    )
    assert Path("out/a.st4").stat().st_mtime == 1e9 + 20


def test_an_old_date_moves_unless_its_order_is_in_doubt():
    put("a.fits", camera(**{"DATE-OBS": "31/12/98", "UT": "23:59:50"}))
    put("b.fits", camera(**{"DATE-OBS": "03/04/98", "UT": "23:59:50"}))
    moved, refused = sbigio.convert_all("in", "out", format="same", shift_time=20)
    header = fits.getheader(moved.target)
    assert (header["DATE-OBS"], header["UT"]) == ("01/01/99", "00:00:10")
    assert "day or the month first" in refused.error


@pytest.mark.parametrize(
    ("name", "fault", "value", "message"),
    [
        (
            "b.fit",
            "sbigio._fits.correct.moved",
            lambda k, value, *_: value,
            "DATE-OBS is",
        ),
        ("v.ser", "sbigio.ser._correct.edited_rows", lambda part, *_: part, "DATE-OBS"),
        ("w.fits", "sbigio._fits.correct.edited_rows", lambda part, *_: part, "stamps"),
        (
            "a.ST7",
            "sbigio._image.correction.move_dates",
            lambda *_: None,
            "DATE-OBS is",
        ),
        (
            "b.fit",
            "sbigio._api.copy_bytes",
            lambda _, out, __: out.write(b"?"),
            "bytes",
        ),
    ],
)
def test_verifying_finds_a_faulty_correction(
    night, monkeypatch, name, fault, value, message
):
    monkeypatch.setattr(fault, value)
    (outcome,) = sbigio.convert_all(
        f"in/{name}", "out", format="same", shift_time=5, verify=True
    )
    assert message in outcome.error
    assert not outcome.target.exists()


def test_no_input_is_its_own_output(night):
    outcomes = sbigio.convert_all(
        "in", "in", format="same", shift_time=1, overwrite=True
    )
    assert all("its own output" in outcome.error for outcome in outcomes)
    with pytest.raises(ValueError, match="its own output"):
        sbigio.convert("in/b.fit", "in/b.fit", overwrite=True, shift_time=1)
    for _ in range(2):
        correct("in/out", shift_time=1, overwrite=True)
    assert {path.name for path in Path("in/out").iterdir()} == set(night)


@pytest.mark.parametrize("format", ["same", "fits"])
def test_a_video_is_corrected_in_bounded_memory(format):
    put("v.ser", ser_file(np.ones((100, 500, 600), "u1"), stamps(100)))
    tracemalloc.start()
    try:
        correct(format=format, shift_time=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # of 30e6


def test_the_command_line_gives_each_value_its_type():
    put("a.fits", camera())
    cards = [
        "object=1999",
        "GAIN=120",
        "EXPTIME=1,5",
        "DARK=T",
        "ID='007'",
        "A LONG KEY=a=b",
    ]
    words = [word for card in cards for word in ("--set", card)]
    assert main(["convert", "in", "-o", "out", "--shift-time", "-20", *words]) == 0
    header = fits.getheader("out/a.fits")
    found = [header[card.partition("=")[0]] for card in cards]
    assert found == ["1999", 120, 1.5, True, "007", "a=b"]
    assert header["DATE-OBS"] == "2024-03-01T23:59:30"


@pytest.mark.parametrize(
    "words",
    [
        *("--set OBJECT", "--set BZERO=0", "--set EXPTIME=long", "--set DATE-OBS=noon"),
        *("--shift-time nan", "--shift-time 1 --set DATE-OBS=2024-03-01"),
        "--format same --split",
    ],
)
def test_wrong_corrections_are_refused_at_once(words):
    put("a.fits", camera())
    try:
        status = main(["convert", "in", "-o", "out", *words.split()])
    except SystemExit as stop:
        status = stop.code
    assert (status, Path("out").exists()) == (2, False)
