import codecs
import pickle

import pytest
from astropy.coordinates import SkyCoord
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning

from ...builders import noise, ser_file, stamps
from ...helpers import read

FRAMES = noise((2, 8, 12))
FIRECAPTURE = """FireCapture v2.7  Settings
------------------------------------
Observer=Zoë
Scope=C11
Camera=ZWO ASI290MM
Filter=IR 742
Profile=Jupiter
FocalLength=5600mm (F/20)
Date=080619
Date_format=ddMMyy
Start(UT)=174126.410
LT=UT -5h
Binning=no
ROI=640x480
ROI(Offset)=648x304
Shutter=2.500ms
Gain=298 (49%)
Gamma=50 (off)
Offset=12 (off)
Sensor temperature=27.5 °C
"""
FIRECAPTURE_CARDS = {
    "OBSERVER": "Zoe",
    "TELESCOP": "C11",
    "INSTRUME": "ZWO ASI290MM",
    "FILTER": "IR 742",
    "OBJECT": "Jupiter",
    "FOCALLEN": 5600,
    "EXPTIME": 0.0025,
    "XBINNING": 1,
    "YBINNING": 1,
    "XORGSUBF": 648,
    "YORGSUBF": 304,
    "GAIN": 298,
    "CCD-TEMP": 27.5,
    "OFFSET": None,
    "SWCREATE": "FireCapture v2.7",
}
SHARPCAP = """[QHY174M]
FrameType=Dark
Pan=8
Tilt=16
Binning=2x2
Capture Area=640x480
ZWO FilterWheel (1)=Red
Exposure=315.5000µs
Analogue Gain=120
Offset=30
Temperature=-9.5
Target Temperature=-10
Mount=RA=12:00:00,Dec=+10:00:00 (JNOW)
SharpCapVersion=4.1.11
"""
SHARPCAP_CARDS = {
    "INSTRUME": "QHY174M",
    "IMAGETYP": "Dark Frame",
    "FILTER": "Red",
    "XBINNING": 2,
    "YBINNING": 2,
    "XORGSUBF": 8,
    "YORGSUBF": 16,
    "GAIN": 120,
    "EXPTIME": 0.0003155,
    "OFFSET": 30,
    "CCD-TEMP": -9.5,
    "SET-TEMP": -10,
    "SWCREATE": "SharpCap 4.1.11",
}
ASICAP = """[ZWO ASI178MC]
Exposure = 12.5ms
Auto Exp Max Exp = 30000ms
Gain = 210
Bin = 2
Brightness = 15
Capture Area Size = 12 * 8
Colour Format = RAW16
Debayer Type = RGGB
Temperature = -4.5 C
StartX = 40
StartY = 24
StartCapture = 2021-08-19T22:15:30.123Z
EndCapture = 2021-08-19T22:15:31.123Z
FrameCount = 5
"""
ASICAP_CARDS = {
    "INSTRUME": "ZWO ASI178MC",
    "EXPTIME": 0.0125,
    "GAIN": 210,
    "OFFSET": 15,
    "XBINNING": 2,
    "YBINNING": 2,
    "XORGSUBF": 40,
    "YORGSUBF": 24,
    "CCD-TEMP": -4.5,
    "SWCREATE": "",
}
PROGRAMS = {
    "FireCapture": ("v.txt", FIRECAPTURE, FIRECAPTURE_CARDS),
    "SharpCap": ("v.CameraSettings.txt", SHARPCAP, SHARPCAP_CARDS),
    "ASICap": ("v.ser.txt", ASICAP, ASICAP_CARDS),
}
each_program = pytest.mark.parametrize(
    ("name", "text", "expected"), PROGRAMS.values(), ids=PROGRAMS
)


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
)
@each_program
def test_sidecars(save, name, text, expected, encoding, newline, mark):
    save(text.replace(".5", f"{mark}5").replace("\n", newline).encode(encoding), name)
    header = CCDData.read(save(ser_file(FRAMES), "v.ser"), frame=1).meta
    assert {keyword: header.get(keyword) for keyword in expected} == expected


@pytest.mark.parametrize("mark", [b".", b","])
def test_packed_fields(mark):
    fields = {"observer": b"offset=4", "instrument": b"ASI=ZWO ASI290MM Minitemp=-2.5"}
    fields["telescope"] = b"fps=80.00gain=30exp=0.38"
    content = ser_file(FRAMES, **{k: v.replace(b".", mark) for k, v in fields.items()})
    header = read(content, "ser").meta
    expected = {"INSTRUME": "ZWO ASI290MM Mini", "TELESCOP": "", "OBSERVER": ""}
    expected |= {"EXPTIME": 0.00038, "GAIN": 30, "CCD-TEMP": -2.5, "OFFSET": 4}
    assert {keyword: header[keyword] for keyword in expected} == expected


def test_choosing_the_sidecar(save):
    path = save(ser_file(FRAMES, observer=b"Us", local=0, utc=0), "v.ser")
    save(FIRECAPTURE.encode(), "v.txt")
    header = sbigio.getheader(path)
    assert (header["OBSERVER"], header["DATE-OBS"]) == (
        "Us",
        "2019-06-08T17:41:26.4100000",
    )
    assert sbigio.getheader(path, sidecar=False)["EXPTIME"] is None
    other = save(SHARPCAP.encode(), "elsewhere.txt")
    assert sbigio.getheader(path, sidecar=other)["GAIN"] == 120


def test_a_sidecar_is_no_edit(save, tmp_path):
    path = save(ser_file(FRAMES, stamps(2)), "v.ser")
    save(FIRECAPTURE.encode(), "v.txt")
    sbigio.convert(path, tmp_path / "v.fits")
    sbigio.convert(tmp_path / "v.fits", tmp_path / "back.ser")
    assert (tmp_path / "back.ser").read_bytes() == path.read_bytes()


def test_the_observers_own_notes_are_not_settings(save):
    save(b"Seeing=poor\nExposure=too long\n", "v.txt")
    assert sbigio.getheader(save(ser_file(FRAMES), "v.ser"))["EXPTIME"] is None


@pytest.mark.parametrize(
    "content",
    [
        b"",
        bytes(range(256)),
        codecs.BOM_UTF16_LE + b"\0\xd8x",
        b"[Cam]\nExposure=long\n",
    ],
)
def test_a_bad_sidecar_is_a_warning(save, content):
    save(content, "v.CameraSettings.txt")
    with pytest.warns(FormatWarning, match=r"v\.CameraSettings\.txt"):
        assert CCDData.read(save(ser_file(FRAMES), "v.ser")).meta["EXPTIME"] is None


def test_a_sidecar_over_the_limit_is_ignored(save):
    save(FIRECAPTURE.encode(), "v.txt")
    with (
        sbigio.conf.set_temp("max_sidecar_bytes", 100),
        pytest.warns(FormatWarning, match="max_sidecar_bytes"),
    ):
        assert sbigio.getheader(save(ser_file(FRAMES), "v.ser"))["EXPTIME"] is None


@pytest.mark.parametrize(
    ("text", "celsius"), [("81.5 °F", 27.5), ("-4F", -20), ("14,9 F", -9.5)]
)
def test_fahrenheit_becomes_celsius(tmp_path, text, celsius):
    (tmp_path / "a.ser").write_bytes(ser_file(FRAMES, stamps(2)))
    settings = FIRECAPTURE.replace("27.5 °C", text)
    (tmp_path / "a.txt").write_text(settings, encoding="utf-8")
    assert sbigio.getheader(tmp_path / "a.ser")["CCD-TEMP"] == celsius


def header_with(save, text, name="v.CameraSettings.txt", **fields):
    save(text.encode(), name)
    return sbigio.getheader(save(ser_file(FRAMES, **fields), "v.ser"))


@each_program
@pytest.mark.parametrize(
    "comment", ["# Gain=1", "Good seeing\n\n[checked]", "; not with FireCapture"]
)
def test_a_comment_at_the_top_does_no_harm(save, comment, name, text, expected):
    header = header_with(save, f"{comment}\n{text}", name)
    assert {keyword: header.get(keyword) for keyword in expected} == expected


@each_program
def test_a_named_sidecar_is_known_by_its_content(save, name, text, expected):
    video = save(ser_file(FRAMES), "v.ser")
    header = sbigio.getheader(video, sidecar=save(text.encode(), "renamed.log"))
    assert {keyword: header.get(keyword) for keyword in expected} == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("[Cam]\nExposure=6.4E-05", {"EXPTIME": 6.4e-5}),
        ("[Cam]\nExposure=1,5e+2ms\nGain=1.2E2", {"EXPTIME": 0.15, "GAIN": 120}),
        ("[Cam]\nSensor Temp=-25E-1", {"CCD-TEMP": -2.5}),
        ("[ZWO ASI120MM]\nBrightness=7", {"OFFSET": 7}),
        ("[ZWO ASI120MM]\nBrightness=7\nOffset=9", {"OFFSET": 9}),
        ("[Webcam]\nBrightness=7", {"OFFSET": None}),
        ("[Cam]\nSubtract Dark=C:\\d.fits\nApply Flat=None", {"CALSTAT": "D"}),
        ("[Cam]\nScope=Unknown_Scope", {"TELESCOP": ""}),
        (
            "[Cam]\nEQMOD ASCOM=RA=05:35:17.3,Dec=-05:23:28 (J2000)",
            {"OBJCTRA": "05 35 17.300", "OBJCTDEC": "-05 23 28.000"},
        ),
        ("[Cam]\nMount=RA=05:35:17,Dec=-05:23:28 (JNOW)", {"OBJCTRA": None}),
    ],
)
def test_single_settings(save, lines, expected):
    header = header_with(save, lines)
    assert {keyword: header.get(keyword) for keyword in expected} == expected


def test_jnow_becomes_j2000(save):
    date = "2021-08-19T22:15:30"
    lines = f"[Cam]\nMount=RA=21:55:10,Dec=-13:50:20 (JNOW)\nStartCapture={date}Z"
    header = header_with(save, lines)
    found = SkyCoord(header["OBJCTRA"], header["OBJCTDEC"], unit=("hourangle", "deg"))
    # From astropy's TETE frame, which is not used here because it may download tables.
    true = SkyCoord(328.497196, -13.941721, unit="deg")
    assert found.separation(true).arcsec < 0.1


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        ("[Cam]\nGain=1\nTimeStamp=2020-02-03T04:05:06.5Z", "2020-02-03T04:05:06.5"),
        ("Date=010322\nStart=010000.5\nStart(UT)=230000.5", "2022-02-28T23:00:00.5"),
        ("Date=280222\nStart=220000.5\nStart(UT)=030000.5", "2022-03-01T03:00:00.5"),
        (
            "Date=020322\nStart=030000\nStart(UT)=130000\nLT=UT +14h",
            "2022-03-01T13:00:00.0",
        ),
    ],
    ids=["SharpCap 3", "east of midnight", "west of midnight", "far east"],
)
def test_the_start_in_a_sidecar(save, lines, start):
    text = f"{lines}\nDate_format=ddMMyy\nShutter=1ms"
    assert header_with(save, text, "v.txt", utc=0)["DATE-OBS"] == f"{start}000000"


def test_a_sidecar_in_the_home_folder(save, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    save(ser_file(FRAMES), "v.ser")
    save(SHARPCAP.encode(), "other.txt")
    assert sbigio.getheader("~/v.ser", sidecar="~/other.txt")["GAIN"] == 120
    monkeypatch.chdir(tmp_path)
    with sbigio.ser.open("v.ser", sidecar="other.txt") as video:
        pickled = pickle.dumps(video)
    monkeypatch.chdir(tmp_path.parent)
    with pickle.loads(pickled) as twin:
        assert twin[0].meta["GAIN"] == 120


def test_zwos_file_without_a_camera_or_without_anything(save):
    assert header_with(save, "Exposure = 20ms", "v.ser.txt")["EXPTIME"] == 0.02
    with pytest.warns(FormatWarning, match=r"v\.ser\.txt is ignored, .* empty"):
        header_with(save, "", "v.ser.txt")


def test_a_comment_after_a_value(save):
    header = header_with(save, "[Cam]\nExposure=2ms  # checked\nScope=C11 #2 ; ours")
    assert (header["EXPTIME"], header["TELESCOP"]) == (0.002, "C11 #2")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Юля", "cp1251"), ("星野", "gbk"), ("星野", "cp932")]
)
def test_another_code_page_is_a_warning(save, name, encoding):
    text = f"[Cam]\nObserver={name}\nGain=3"
    assert header_with(save, text)["OBSERVER"] == ascii(name).strip("'")
    save(text.encode(encoding), "v.CameraSettings.txt")
    with pytest.warns(FormatWarning, match="OBSERVER .* save that file as UTF-8"):
        assert sbigio.getheader(save(ser_file(FRAMES), "v.ser"))["GAIN"] == 3
    save("[Cam]\nObserver=Conceição".encode("cp1252"), "v.CameraSettings.txt")
    assert sbigio.getheader(save(ser_file(FRAMES), "v.ser"))["OBSERVER"] == "Conceicao"
