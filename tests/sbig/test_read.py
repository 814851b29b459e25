import io
from datetime import date, time

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import noise, sbig_file
from ..helpers import cards, read, through_fits

PIXELS = noise((5, 40), sigma=80)


def meta(**fields):
    return read(sbig_file(PIXELS, **fields), "sbig").meta


@pytest.mark.usefixtures("each_codec")
@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (7, 1), (1, 300), (5, 257), (400, 765)])
def test_pixels(shape, compressed):
    pixels = noise(shape, sigma=80)
    pixels[1::3] = noise(pixels[1::3].shape, 30000, 9000)  # rows that are stored raw
    ccd = read(sbig_file(pixels, compressed), "sbig")
    assert (ccd.dtype, ccd.unit, ccd.mask) == (np.float32, u.adu, None)
    np.testing.assert_array_equal(ccd.data, pixels)


@pytest.mark.parametrize("name", ["a.SBIG", "a.st7", "a.237", "a.001", "a", "a.fts"])
def test_any_name_will_do(save, name):
    path = save(sbig_file(PIXELS), name)
    np.testing.assert_array_equal(CCDData.read(path).data, PIXELS)


def test_keywords():
    assert dict(cards(meta())) == {
        "SIMPLE": True,
        "BITPIX": 16,
        "NAXIS": 2,
        "NAXIS1": 40,
        "NAXIS2": 5,
        "BSCALE": 1,
        "BZERO": 32768,
        "BUNIT": "adu",
        "ROWORDER": "TOP-DOWN",
        "OBJECT": "",
        "TELESCOP": "",
        "XORGSUBF": None,
        "YORGSUBF": None,
        "INSTRUME": "SBIG ST-7 Dual CCD Camera",
        "OBSERVER": "Night Shift",
        "DATE-OBS": "2004-03-08T21:30:05.000",
        "EXPTIME": 30,
        "EACHSNAP": 15,
        "CCD-TEMP": -10.25,
        "XPIXSZ": 9,
        "YPIXSZ": 6.8,
        "EGAIN": 2.3,
        "XBINNING": 2,
        "YBINNING": 2,
        "RESMODE": 1,
        "EXPSTATE": "125",
        "FOCALLEN": 2540,
        "APTAREA": 32258,
        "APTDIA": 202.663,
        "RESPONSE": 2500,
        "CBLACK": 90,
        "CWHITE": 490,
        "PEDESTAL": -100,
        "DATAMAX": 60000,
        "SWCREATE": "CCDOPS 5.10",
        "SWACQUIR": "CCDOPS 5.10",
        "NOTE": "first light",
        "FILTER": "Red",
        "TRAKTIME": 2.5,
        "SNAPSHOT": 2,
        "SBSTDVER": "SBFITSEXT Version 1.0",
        "LONGSTRN": "OGIP 1.0",
    }


def test_typed_header():
    header = sbigio.sbig.read_header(io.BytesIO(sbig_file(PIXELS, Shiftime="1,5")))
    assert header[:6] == ("ST-7", True, 5, 40, 3, 1)
    assert (header.date, header.time) == (date(2004, 3, 8), time(21, 30, 5))
    assert (header.exposure, header.x_pixel_size, header.pedestal) == (3000, 0.009, 0)
    assert header.extra == (("Shiftime", "1,5"),)
    assert header.state == {
        "anti_blooming": "low",
        "double_correlated_sampling": True,
        "dc_restore": False,
        "anti_blooming_rate": "fixed",
        "auto_bias": True,
    }


@pytest.mark.parametrize(
    "style",
    [
        {"newline": "\r\n"},
        {"newline": "\n"},
        {"newline": "\r"},
        {"newline": " \t\r\n\r\n"},
        {"equals": "="},
        {"equals": "  =\t"},
        {"case": str.upper},
        {"case": str.lower},
        {"padding": b" "},
        {"padding": b"\xff"},
        {"encoding": "utf-8-sig"},
        {"Temperature": "-10,25", "E_gain": "2,30", "X_pixel_size": "0,009"},
        {"User_3": "Exposure = 30,000, Each_exposure = 15,000", "Exposure": "1"},
        {"User_3": "-"},
        {"User_4": "Y2Kyear=2004"},
        {"Date": "03/08/2004", "User_4": None},
        {"Date": "3-8-04", "User_4": None},
        {"Date": "2004-03-08", "Time": "9:30:05 PM"},
        {"Date": "03/08/104", "User_4": None},
        {"History": "-"},
        {"File_version": "1", "Background": "+90.0"},
    ],
    ids=str,
)
def test_headers_as_they_are_really_written(style):
    content = sbig_file(PIXELS, **style)
    assert cards(read(content, None).meta) == cards(meta())
    assert through_fits(content, "sbig") == content


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_accents(encoding):
    content = sbig_file(PIXELS, Observer="Jürgen Åse", Note="-5°C", encoding=encoding)
    assert sbigio.sbig.read_header(io.BytesIO(content)).observer == "Jürgen Åse"
    header = read(content, "sbig").meta
    assert (header["OBSERVER"], header["NOTE"]) == ("Jurgen Ase", "-5degC")
    assert through_fits(content, "sbig") == content


@pytest.mark.parametrize(
    "note", ["Height = 9 Width=2", "End", "a=b", "Temp: 20", "it's 8' wide", "50% &"]
)
def test_a_value_is_only_a_value(note):
    content = sbig_file(PIXELS, Note=note)
    ccd = read(content, "sbig")
    assert (ccd.shape, ccd.meta["NOTE"]) == (PIXELS.shape, note)
    assert through_fits(content, "sbig") == content


def test_only_the_size_is_needed():
    header = read(sbig_file(PIXELS, base={}, camera="My old camera"), None).meta
    assert (header["INSTRUME"], header["OBSERVER"]) == ("My old camera", "")
    assert [header[key] for key in ("EXPTIME", "PEDESTAL", "XBINNING")] == [None] * 3
    assert "DATE-OBS" not in header
    assert {f.severity for f in sbigio.sbfitsext.check(header)} == {"unknown"}


@pytest.mark.parametrize(
    ("fields", "keyword", "expected"),
    [
        (
            {"Exposure": "1", "User_3": "Exposure = 0.004, Each_exposure = 0.002"},
            "EXPTIME",
            0.004,
        ),
        ({"Exposure": "0", "User_3": None}, "EXPTIME", 0),
        ({"Date": "01/02/85", "User_4": None}, "DATE-OBS", "2085-01-02T21:30:05.000"),
        ({"Date": "01/02/86", "User_4": None}, "DATE-OBS", "1986-01-02T21:30:05.000"),
        (
            {"Date": "01/02/85", "User_4": "Y2KYear = 1985"},
            "DATE-OBS",
            "1985-01-02T21:30:05.000",
        ),
        ({"User_3": "Guide exposure = 2 s"}, "EXPTIME", 30),
        ({"User_3": "Exposure = 5 min"}, "USER_3", "Exposure = 5 min"),
        ({"User_3": "Exposure = 1e-3"}, "EXPTIME", 0.001),
        ({"User_4": "Y2KYear = 0000"}, "DATE-OBS", "2004-03-08T21:30:05.000"),
        ({"Time": None}, "DATE-OBS", "2004-03-08"),
        ({"Background": "-20", "Range": "65536"}, "CWHITE", 65516),
        ({"Pedestal": "1000"}, "PEDESTAL", 900),
        ({"Focal_length": "0.000"}, "FOCALLEN", None),
        ({"Filter": "None"}, "FILTER", None),
        ({"Track_time": "0"}, "TRAKTIME", None),
        ({"Observer": ""}, "OBSERVER", ""),
        ({"User_2": "-"}, "INSTRUME", "ST-7"),
        ({"Sat_level": None}, "DATAMAX", 65535),
        ({"Right_ascension": "12 30 00"}, "SBIG RIGHT_ASCENSION", "12 30 00"),
        ({"History": "D"}, "SWMODIFY", "CCDOPS 5.10"),
    ],
)
def test_one_keyword(fields, keyword, expected):
    assert meta(**fields).get(keyword) == expected


@pytest.mark.parametrize(
    ("camera", "mode", "expected"),
    [
        ("ST-7", 0, (1, 1)),
        ("ST-8XME", 2, (3, 3)),
        ("ST-10", 4 + 5 * 256, (2, 5)),
        ("ST-9", 3, (1, 1)),
        ("ST-2K", 7, (2, 2)),
        ("ST-1K", 9, (9, 9)),
        ("STF-8300", 10 + 4 * 256, (4, 4)),
        ("ST-i", 2 + 3 * 256, (1, 3)),
        ("ST-237", 2, (3, 3)),
        ("PixCel255", 1, (2, 2)),
        ("PixCel255", 2, (None, None)),
        ("ST-7", 10, (None, None)),
        *[(serial, 1, (None, None)) for serial in ("ST-4X", "ST-5", "ST-6", "STV")],
    ],
)
def test_binning(camera, mode, expected):
    for names in (
        {"camera": camera, "User_2": "-"},
        {"camera": "SBIG", "User_2": camera},
    ):
        header = meta(Readout_mode=mode, **names)
        assert (header["XBINNING"], header["YBINNING"]) == expected


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"User_2": "SBIG ST-2K Color Dual CCD Camera"}, "BGGR"),
        ({"History": "wD"}, "BGGR"),
        ({"History": "wL"}, None),
        ({"History": "w", "Readout_mode": "1"}, None),
        ({"User_2": "SBIG STF-8050 Color"}, None),
    ],
)
def test_one_shot_colour(fields, expected):
    header = meta(**{"Readout_mode": "0"} | fields)
    assert (header["ONESHOT"], header.get("BAYERPAT")) == (True, expected)


def test_history():
    assert list(meta(History="0Dv#")["HISTORY"]) == [
        "Dark Subtraction",
        "Rotate 180 Degrees",
        "Unknown history code #",
    ]


def test_pedestal_and_saturation():
    content = sbig_file([[0, 100, 59999, 60000]])
    ccd = read(content, "sbig", apply_pedestal=True, mask_saturated=True)
    assert ccd.data.tolist() == [[-100, 0, 59899, 59900]]
    assert ccd.mask.tolist() == [[False, False, False, True]]
    levels = [ccd.meta[key] for key in ("PEDESTAL", "DATAMAX", "CBLACK", "CWHITE")]
    assert levels == [0, 59900, -10, 390]
    with pytest.raises(FormatError, match="'uint16' cannot hold"):
        read(content, "sbig", apply_pedestal=True, dtype="stored")
    with sbigio.open(
        io.BytesIO(content), apply_pedestal=True, mask_saturated=True
    ) as hdus:
        assert (hdus[0].data[0, 0], hdus["MASK"].data.sum()) == (-100, 1)


def test_an_unknown_pedestal_is_not_invented():
    content = sbig_file([[500]], Pedestal=None)
    with pytest.warns(FormatWarning, match="no Pedestal"):
        assert read(content, "sbig", apply_pedestal=True).data[0, 0] == 500
    ccd = read(content, "sbig", apply_pedestal=True, header={"PEDESTAL": -100})
    assert ccd.data[0, 0] == 400


@pytest.mark.parametrize(
    ("field", "keyword"),
    [("Temperature", "CCD-TEMP"), ("Date", "DATE-OBS"), ("Pedestal", "PEDESTAL")],
)
@pytest.mark.parametrize("value", ["warm", "nan", "1e999", "13/45/99"])
def test_an_unreadable_field_is_a_warning(field, keyword, value):
    with pytest.warns(FormatWarning, match=f"{field} = '{value}'"):
        assert meta(**{field: value}).get(keyword) is None


@pytest.mark.parametrize("value", [None, "", "0", "-5", "five", "2.5"])
@pytest.mark.parametrize("field", ["Height", "Width"])
def test_the_size_must_be_readable(save, field, value):
    with pytest.raises(FormatError, match=rf"bad\.st7: {field} is"):
        CCDData.read(save(sbig_file(PIXELS, **{field: value}), "bad.st7"))


def test_a_repeated_size_must_agree():
    with pytest.raises(FormatError, match="Height is both '5' and '4'"):
        meta(height="4")


def test_a_missing_end_is_a_warning():
    content = sbig_file(PIXELS).replace(b"End", b"\0\0\0", 1)
    with pytest.warns(FormatWarning, match="no End line"):
        assert read(content, "sbig").shape == PIXELS.shape


def test_much_data_after_the_image_is_a_warning():
    content = sbig_file(noise((100, 50)), compressed=False, Height="10")
    with pytest.warns(FormatWarning, match="9000 bytes follow"):
        assert through_fits(content, "sbig") == content


def test_an_hdulist_keeps_the_stored_integers():
    with sbigio.open(io.BytesIO(sbig_file(PIXELS))) as hdulist:
        assert [type(hdu) for hdu in hdulist] == [fits.PrimaryHDU]
        assert hdulist[0].data.dtype == np.uint16


def test_a_year_that_contradicts_the_date_is_a_warning():
    with pytest.warns(FormatWarning, match="year 2004 is used"):
        assert meta(Date="01/01/05")["DATE-OBS"].startswith("2004-01-01")
