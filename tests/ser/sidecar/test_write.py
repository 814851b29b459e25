"""The sidecar that cut and repair write, and the files that they leave alone."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import sbigio
from sbigio import FormatError, FormatWarning

from ...builders import noise, ser_file, ticks
from .test_read import ASICAP, SHARPCAP, each_program

FRAMES = noise((5, 8, 12))
TIMES = [ticks("2024-03-01T22:59:58") + 10**7 * second for second in range(5)]
CONTENT = ser_file(FRAMES, TIMES, color=8)
LOG = """FireCapture v2.7  Settings
Filename=v.ser
CMI=12.5 (during mid of capture)
Date=010324
Start=235958.000
Mid=000000.000
End=000002.000
Start(UT)=225958.000
Mid(UT)=230000.000
End(UT)=230002.000
Duration=4.000s
Date_format=ddMMyy
Frames captured=5
ROI=12x8
ROI(Offset)=100x200
FPS (avg.)=1
Shutter=2.500ms
Histogramm(max)=217
Frame 1:\tUT 010324 225958.000
Frame 2:\tUT 010324 225959.000
Frame 3:\tUT 010324 230000.000
Frame 4:\tUT 010324 230001.000
Frame 5:\tUT 010324 230002.000
"""
LOG_AFTER_CUT = """FireCapture v2.7  Settings
Filename=out.ser
Date=020324
Start=000000.000
Mid=000001.000
End=000002.000
Start(UT)=230000.000
Mid(UT)=230001.000
End(UT)=230002.000
Duration=2.000s
Date_format=ddMMyy
Frames captured=2
ROI=9x4
ROI(Offset)=103x202
Shutter=2.500ms
Frame 1:\tUT 010324 230002.000
Frame 2:\tUT 010324 230000.000
"""
CROP = np.s_[2:6, 3:]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_video(save, tmp_path, monkeypatch):
    save(CONTENT, "v.ser")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def files(tmp_path):
    return lambda: {path.name: path.read_bytes() for path in tmp_path.iterdir()}


@each_program
def test_the_settings_are_kept_and_the_origin_moves(save, files, name, text, expected):
    save(text.encode(), name)
    sbigio.ser.cut("v.ser", "out.ser", [4, 2], crop=CROP)
    moved = {"XORGSUBF": expected["XORGSUBF"] + 3, "YORGSUBF": expected["YORGSUBF"] + 2}
    header = sbigio.getheader("out.ser")
    assert {keyword: header.get(keyword) for keyword in expected} == expected | moved
    assert files().keys() == {"v.ser", name, "out.ser", name.replace("v.", "out.")}
    assert files()[name] == text.encode()


@pytest.mark.parametrize("times", [TIMES, ()], ids=["trailer", "log only"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_firecaptures_log(save, files, encoding, newline, times):
    def as_bytes(text):
        return f"{text}Comment=Юля\n".replace("\n", newline).encode(encoding)

    save(ser_file(FRAMES, times), "v.ser")
    save(as_bytes(LOG), "v.txt")
    sbigio.ser.cut("v.ser", "out.ser", [4, 2], crop=CROP)
    assert files()["out.txt"] == as_bytes(LOG_AFTER_CUT)
    assert Table.read("out.ser", sidecar=False)["ticks"].tolist() == TIMES[4:1:-2]


def lines_that_changed(old, new):
    return [line for line in new.decode().splitlines() if line not in old.splitlines()]


def test_zwos_file(save, files):
    save(ASICAP.encode(), "v.ser.txt")
    sbigio.ser.cut("v.ser", "out.ser", slice(1, 3), crop=CROP)
    assert lines_that_changed(ASICAP, files()["out.ser.txt"]) == [
        "Capture Area Size = 9 * 4",
        "Debayer Type = GRBG",
        "StartX = 43",
        "StartY = 26",
        "StartCapture = 2024-03-01T22:59:59.0000000Z",
        "EndCapture = 2024-03-01T23:00:00.0000000Z",
        "FrameCount = 2",
    ]


def test_a_corrected_colour_and_depth(save, files):
    text = "[Cam]\nColour Space=MONO8\nGain=3\n"
    save(ser_file(FRAMES, TIMES, depth=8), "v.ser")
    save(text.encode(), "v.CameraSettings.txt")
    sbigio.ser.repair("v.ser", "out.ser", depth=16, color="RGGB")
    changed = lines_that_changed(text, files()["out.CameraSettings.txt"])
    assert changed == ["Colour Space=RAW16"]


def after_cut(save, lines, *args, **options):
    """Return what becomes of some lines of a settings file."""
    save(f"[Cam]\nGain=3\n{lines}\n".replace("|", "\n").encode(), "v.ser.txt")
    sbigio.ser.cut("v.ser", "out.ser", *args, **options)
    (path,) = Path().glob("out.*txt")
    return "|".join(path.read_text("utf-8").splitlines()[2:])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Debayer Preview=Force RGGB", "Debayer Preview=Force GRBG"),
        (
            "Colour Space=BayerRG8|Debayer Type=gb",
            "Colour Space=BayerGR8|Debayer Type=BG",
        ),
        ("Colour Space=RGB24|Filter=RG", "Colour Space=RGB24|Filter=RG"),
        ("Resolution=12x8|Capture Area=Full", "Resolution=9x4"),
        ('Resolution=0.13"', 'Resolution=0.13"'),
        ("Capture\xa0Area=12x8", "Capture\xa0Area=9x4"),
        ("Binning=2|Capture Area=24x16|Pan=8", "Binning=2|Capture Area=18x8"),
    ],
)
def test_no_line_is_false_after_a_crop(save, old, new):
    assert after_cut(save, old, crop=CROP) == new


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("JDEndCapture=2460371,458356", "JDEndCapture=2460371,458345"),
        ("Duration=4,000s|ActualFrameRate=1,0fps", "Duration=1,000s"),
        ("JD=2460371.458333|Altitude=31.2|Frames Dropped=2", ""),
        ("GPS Time=2024-03-01T22:59:58|Notes=2024-03-01", "Notes=2024-03-01"),
        (
            "Start=23_59_58|Start(UT)=22_59_58",
            "Start=00_00_00.000|Start(UT)=23_00_00.000",
        ),
        ("Date=01.03.2024|Start=23:59:58", ""),  # in which zone?
        ("Time_format=KKmmss|Start(UT)=105958.000", "Time_format=KKmmss"),
        (
            "Time_format=KKmmss a|Date=01.03.2024|Start=115958 PM|Start(UT)=105958 PM",
            "Time_format=KKmmss a|Date=02.03.2024",
        ),
        ("SharpCapVersion=4.0.2024.0", "SharpCapVersion=4.0.2024.0"),
        ("Frame 1: 22_59_58|Frame 3: 23_00_00", "Frame 1: 23_00_00"),
    ],
)
def test_no_line_is_false_of_fewer_frames(save, old, new):
    assert after_cut(save, old, [2, 3]) == new


def test_no_line_is_false_of_another_colour_or_depth(save):
    old = "Filename=v.ser|Bit depth=16bit|Debayer Preview=Force RGGB"
    assert after_cut(save, old, color="MONO", depth=12) == "Filename=out.ser"


def test_a_last_frame_without_a_stamp_leaves_no_end(save):
    save(ser_file(FRAMES, [*TIMES[:4], 0]), "v.ser")
    old = "StartCapture=x|MidCapture=x|EndCapture=x|Duration=4s"
    assert (
        after_cut(save, old, slice(2, 5)) == "StartCapture=2024-03-01T23:00:00.0000000Z"
    )


@pytest.mark.parametrize(
    ("form", "clock", "expected"),
    [
        ("HH_mm_ss", "17_41_26.410", "2019-06-08T17:41:26.4100000"),
        ("KKmmss a", "054126.410 PM", "2019-06-08T17:41:26.4100000"),
        ("KKmmss a", "054126 AM.410", "2019-06-08T05:41:26.4100000"),
        ("KKmmss", "054126.410", None),
    ],
)
def test_firecaptures_clocks(save, form, clock, expected):
    save(ser_file(FRAMES, local=0, utc=0), "v.ser")
    log = f"Gain=3\nDate=08.06.2019\nTime_format={form}\nStart(UT)={clock}\n"
    save(log.encode(), "v.txt")
    assert sbigio.getheader("v.ser").get("DATE-OBS") == expected


def test_a_start_that_is_not_known_is_left_out(save, files):
    save(ser_file(FRAMES, local=0, utc=0), "v.ser")
    save(ASICAP.encode(), "v.ser.txt")
    sbigio.ser.cut("v.ser", "first.ser", slice(2))
    assert sbigio.getheader("first.ser")["DATE-OBS"] == "2021-08-19T22:15:30.1230000"
    assert b"EndCapture" not in files()["first.ser.txt"]
    with pytest.warns(FormatWarning, match="no date"):
        sbigio.ser.cut("v.ser", "last.ser", slice(2, None))
    assert "DATE-OBS" not in sbigio.getheader("last.ser")


def test_repair_of_an_intact_video_copies_both_files(save, files):
    save(ser_file(FRAMES), "v.ser")
    save(LOG.encode(), "v.txt")
    sbigio.ser.repair("v.ser", "out.ser")
    assert (files()["out.ser"], files()["out.txt"]) == (ser_file(FRAMES), LOG.encode())


def test_repair_of_a_cut_video_ends_the_log_with_it(save, files):
    save(ser_file(FRAMES)[:-200], "v.ser")
    save(LOG.encode(), "v.txt")
    with pytest.warns(FormatWarning, match="3 whole frames"):
        sbigio.ser.repair("v.ser", "out.ser")
    assert Table.read("out.ser")["ticks"].tolist() == TIMES[:3]
    log = files()["out.txt"].decode()
    assert log.endswith("Frame 3:\tUT 010324 230000.000\n")
    assert {"Frames captured=3", "End(UT)=230000.000"} <= set(log.splitlines())


@pytest.mark.parametrize("has_sidecar", [True, False])
@pytest.mark.parametrize("old", ["out.txt", "out.ser.txt", "out.CameraSettings.txt"])
def test_an_old_sidecar_goes_only_with_leave(save, files, old, has_sidecar):
    if has_sidecar:
        save(LOG.encode(), "v.txt")
    save(SHARPCAP.encode(), old)
    before = files()
    with pytest.raises(FileExistsError, match=old):
        sbigio.ser.cut("v.ser", "out.ser", 1)
    assert files() == before
    sbigio.ser.cut("v.ser", "out.ser", 1, overwrite=True)
    assert sbigio.getheader("out.ser")["EXPTIME"] == (0.0025 if has_sidecar else None)


def test_notes_are_never_replaced(save, files):
    save(LOG.encode(), "v.txt")
    save(b"[Jupiter]\nFireCapture crashed twice", "out.txt")
    sbigio.ser.cut("v.ser", "out.ser", 1, overwrite=True)
    assert files()["out.txt"].endswith(b"twice")
    assert sbigio.getheader("out.ser")["EXPTIME"] == 0.0025
    save(b"more notes", "out.ser.txt")
    with pytest.raises(FormatError, match=r"would replace out\.txt"):
        sbigio.ser.cut("v.ser", "out.ser", 1, overwrite=True)


@pytest.mark.parametrize("sidecar", [True, False])
@pytest.mark.parametrize("target", ["v.txt", "v.ser.gz", "v.dat", "other.ser"])
def test_another_videos_sidecar_is_never_touched(save, files, target, sidecar):
    for name in ("v.txt", "other.txt", "other.avi"):
        save(LOG.encode(), name)
    before = files()
    with pytest.raises(FormatError, match=r"sidecar.*choose"):
        sbigio.ser.cut("v.ser", target, 1, overwrite=True, sidecar=sidecar)
    assert files() == before


def test_a_named_sidecar_is_never_touched(save, files):
    save(LOG.encode(), "out.txt")
    with pytest.raises(FormatError, match="the source's"):
        sbigio.ser.cut("v.ser", "out.ser", 1, sidecar="out.txt", overwrite=True)
    assert files()["out.txt"] == LOG.encode()


def test_a_whole_copy_may_share_the_sidecar(save, files):
    save(LOG.encode(), "v.txt")
    sbigio.ser.repair("v.ser", "v.ser.gz")
    assert gzip.decompress(files()["v.ser.gz"]) == CONTENT
    assert files()["v.txt"] == LOG.encode()


def test_a_failure_changes_nothing(save, files, monkeypatch):
    for name in ("v.txt", "out.ser.txt", "out.ser"):
        save(LOG.encode(), name)
    before = files()
    monkeypatch.setattr(sbigio.ser._cut, "write_blocks", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sbigio.ser.cut("v.ser", "out.ser", 1, overwrite=True)
    assert files() == before


def test_a_stream_has_no_place_for_one(save):
    save(LOG.encode(), "v.txt")
    with pytest.warns(FormatWarning, match="not kept"):
        sbigio.ser.cut("v.ser", io.BytesIO(), 1)
    sbigio.ser.cut("v.ser", io.BytesIO(), 1, sidecar=False)


def test_the_home_folder(save, files, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    save(LOG.encode(), "log.txt")
    sbigio.ser.repair("~/v.ser", "~/out.ser", sidecar="~/log.txt")
    assert files().keys() == {"v.ser", "log.txt", "out.ser", "out.txt"}
