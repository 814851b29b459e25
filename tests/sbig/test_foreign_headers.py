"""Writing Type 3 from the headers of other programs."""

import io

import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning
from sbigio.sbfitsext import get_site

from ..builders import sbig_file
from ..helpers import converted, read, written
from ..sbfitsext.frames import PIXELS, frame

STOCK_COMMENTS = [
    "  FITS (Flexible Image Transport System) format is defined in 'Astronomy",
    "  and Astrophysics', volume 376, page 359; bibcode: 2001A&A...376..359H",
]


def from_meta(meta):
    return written(CCDData(PIXELS, unit="adu", meta=meta), "sbig")


def native(content):
    return sbigio.sbig.read_header(io.BytesIO(content))


@pytest.mark.parametrize(
    ("meta", "field", "value"),
    [
        ({"EXPOSURE": 30}, "exposure", 3000),
        ({"EXP": "1,5"}, "exposure", 150),
        ({"EXPTIME": "", "EXPOSURE": 2}, "exposure", 200),
        ({"CREATOR": "Sequence Generator Pro"}, "user_1", "Sequence Generator Pro"),
        ({"SWCREATE": "CCDSoft 5", "BIAS": 90}, "pedestal", 10),
        ({"SWCREATE": "CCDSoft 5", "EXPSTATE": 293}, "exposure_state", 293),
        ({"ORIGIN": "WinScan 1.01", "FOCALLEN": 80}, "focal_length", 80),
        ({"ORIGIN": "WinScan 1.01", "PEDESTAL": 0}, "pedestal", 0),
        ({"BINNING": "2x2", "INSTRUME": "SBIG ST-8"}, "readout_mode", 1),
    ],
)
def test_a_dialect_reaches_the_field(meta, field, value):
    assert getattr(native(from_meta(meta)), field) == value


def test_a_programs_spellings_become_standard():
    meta = {"SWCREATE": "TheSkyX", "IMAGETYP": "LIGHT", "SITELAT": 40, "SITELONG": 120}
    header = read(from_meta(meta), "sbig").meta
    assert header["IMAGETYP"] == "Light Frame"
    assert get_site(header).lon.deg == pytest.approx(-120)


def test_a_comment_is_heeded_before_it_is_lost():
    cards = ["PEDESTAL= 50 / Value added", "SITELAT = 40", "SITELONG= 70 / [deg +W]"]
    header = read(converted(frame(*cards), "sbig"), "sbig").meta
    assert (header["PEDESTAL"], header["SITELONG"]) == (-50, "-70 00 00.000")


def test_unparsable_cards_are_recovered():
    source = frame("EXPTIME =   12,5", "OBJCTRA = 05:35:17.3", "OBJECT  = 'M 42")
    content = converted(source, "sbig")
    header = read(content, "sbig").meta
    assert native(content).exposure == 1250
    assert (header["OBJCTRA"], header["OBJECT"]) == ("05:35:17.3", "M 42")


@pytest.mark.parametrize(
    ("keyword", "field", "size"),
    [
        ("FILTER", "filter", 10),
        ("OBSERVER", "observer", 30),
        ("NOTE", "note", 70),
        ("SWCREATE", "user_1", 64),
        ("INSTRUME", "user_2", 64),
        ("USER_3", "user_3", 64),
    ],
)
def test_cut_text_is_kept_whole(keyword, field, size):
    text = "Baader-Ha-7nm-" * 6
    with pytest.warns(FormatWarning, match=f"{keyword} is longer.*other programs"):
        content = from_meta({keyword: text})
    ccd = read(content, "sbig")
    assert (ccd.meta[keyword], getattr(native(content), field)) == (text, text[:size])

    ccd.meta["OBJECT"] = "M 1"
    content = written(ccd, "sbig")
    assert read(content, "sbig").meta[keyword] == text
    assert getattr(native(content), field) == text[:size]

    ccd.meta[keyword] = "Red"
    assert read(written(ccd, "sbig"), "sbig").meta[keyword] == "Red"


def test_the_comments_that_fpack_adds_are_no_edit():
    original = sbig_file(PIXELS)
    hdulist = sbigio.open(io.BytesIO(original))
    for line in STOCK_COMMENTS:
        hdulist[0].header.add_comment(line)
    assert written(hdulist, "sbig") == original
    hdulist[0].header.add_comment("Windy")
    header = read(written(hdulist, "sbig"), "sbig").meta
    assert list(header["COMMENT"]) == ["Windy"]
