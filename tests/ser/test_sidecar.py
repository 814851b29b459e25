import codecs

import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning

from ..builders import noise, ser_file, stamps
from ..helpers import read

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


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("v.txt", FIRECAPTURE, FIRECAPTURE_CARDS),
        ("v.CameraSettings.txt", SHARPCAP, SHARPCAP_CARDS),
    ],
    ids=["FireCapture", "SharpCap"],
)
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
