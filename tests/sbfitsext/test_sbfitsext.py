import pytest
from astropy import units as u
from astropy.io import fits

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.sbfitsext import check, get_site, get_target, get_time, normalize

from ..helpers import warnings_allowed


def complete(**changes):
    header = sbigio.getheader(sbigio.data.SBIG_IMAGE)
    header.update(OBJECT="M1", TELESCOP="C8", OBSERVER="Us", SWCREATE="It")
    header.update(XORGSUBF=0, YORGSUBF=0, **changes)
    return header


def findings(header):
    return [(finding.keyword, finding.severity) for finding in check(header)]


def test_a_complete_header_has_no_findings():
    optional = {
        "IMAGETYP": "Dark Frame",
        "OBJCTRA": "12 24 23.123",
        "CENTAZ": "359 00 00",
    }
    assert findings(complete(**optional, OBJCTDEC="-00 30 00", EXPTIME=3)) == []


@pytest.mark.parametrize(
    ("keyword", "value", "severity"),
    [
        ("EXPTIME", "30", "error"),
        ("EXPTIME", True, "error"),
        ("XBINNING", 1.0, "error"),
        ("INSTRUME", 7, "error"),
        ("DATE-OBS", "2004-03-08", "error"),
        ("DATE-OBS", "2004-13-08T00:00:00", "error"),
        ("OBJCTRA", "12:24:23", "error"),
        ("OBJCTRA", "25 00 00", "error"),
        ("SITELAT", "+46 61 00", "error"),
        ("CENTALT", 45.0, "error"),
        ("EGAIN", None, "unknown"),
        ("FILTER", "", "unknown"),
        ("IMAGETYP", "LIGHT", "advice"),
        ("FOCALLEN", 0.0, "advice"),
    ],
)
def test_one_finding(keyword, value, severity):
    assert findings(complete(**{keyword: value})) == [(keyword, severity)]


def test_missing_and_repeated_keywords():
    header = complete(SWMODIFY="one")
    header.append(("SWMODIFY", "two"))
    for keyword in ("BZERO", "EGAIN", "BUNIT", "DATE-OBS", "SBIOVERS"):
        del header[keyword]
    assert findings(header) == [
        ("BZERO", "error"),
        ("SWMODIFY", "advice"),
        ("DATE-OBS", "error"),
        ("EGAIN", "error"),
        ("BUNIT", "advice"),
    ]
    header = normalize(header)
    assert (header.count("SWMODIFY"), header["HISTORY"][0]) == (1, "Modified by two")


@pytest.mark.parametrize(
    ("given", "keyword", "expected"),
    [
        (
            {"DATE-OBS": "2001-02-03", "TIME-OBS": "04:05:06.7"},
            "DATE-OBS",
            "2001-02-03T04:05:06.700",
        ),
        (
            {"DATE-OBS": "23/08/98", "UT": "01:19:03"},
            "DATE-OBS",
            "1998-08-23T01:19:03.000",
        ),
        ({"DATE-OBS": "08/23/01"}, "DATE-OBS", "2001-08-23"),
        (
            {"DATE-OBS": "2001-02-03 00:30:00+01:00"},
            "DATE-OBS",
            "2001-02-02T23:30:00.000",
        ),
        ({"IMAGETYP": "LIGHT"}, "IMAGETYP", "Light Frame"),
        ({"IMAGETYP": "zero"}, "IMAGETYP", "Bias Frame"),
        ({"IMAGETYP": "dark_frame"}, "IMAGETYP", "Dark Frame"),
        ({"IMAGETYP": "Sky Flat"}, "IMAGETYP", "Flat Field"),
        ({"OBJCTDEC": "-00:30:00"}, "OBJCTDEC", "-00 30 00.000"),
        ({"OBJCTRA": "5h35m17.3s"}, "OBJCTRA", "05 35 17.300"),
        ({"CENTALT": 45.99999999}, "CENTALT", "+46 00 00.000"),
        ({"SITELONG": "96 27 12 W"}, "SITELONG", "-96 27 12.000"),
        ({"OBJCTRA": "15d30m00s"}, "OBJCTRA", "01 02 00.000"),
        ({"ORIGIN": "CCDOPS 3", "TEMPERAT": -5, "CCD-TEMP": -20}, "CCD-TEMP", -20.0),
        ({"EXPOSURE": 5}, "EXPTIME", 5.0),
        ({"XBINNING": 2.0}, "XBINNING", 2),
        ({"FOCALLEN": 0.0}, "FOCALLEN", None),
        ({"BUNIT": "ADU"}, "BUNIT", "adu"),
        ({"BUNIT": "electron"}, "BUNIT", "electron"),
    ],
)
def test_normalize(given, keyword, expected):
    result = normalize(fits.Header(given.items()))
    assert (result[keyword], type(result[keyword])) == (expected, type(expected))
    assert normalize(result) == result
    assert normalize(given)[keyword] == expected


@pytest.mark.parametrize(
    "given",
    [
        {"DATE-OBS": "06/07/97"},
        {"DATE-OBS": "last night"},
        {"IMAGETYP": "Tricolor Image"},
        {"OBJCTRA": 12.5},
        {"EXPTIME": "long"},
    ],
    ids=str,
)
def test_doubt_is_a_warning_and_no_guess(given):
    ((keyword, value),) = given.items()
    with pytest.warns(FormatWarning, match=keyword):
        assert normalize(given)[keyword] == value


def test_ccdsoft():
    given = {"SWCREATE": "CCDSoft Version 5.00", "EXPSTATE": 293, "BIAS": 100}
    given |= {"CENTAZ": 180.5, "SITELAT": "+53:14:00.00", "SITELONG": "-006:32:00.00"}
    header = normalize(given)
    keywords = ["EXPSTATE", "PEDESTAL", "CENTAZ", "SITELONG"]
    assert [header[k] for k in keywords] == [
        "125",
        -100,
        "+180 30 00.000",
        "+06 32 00.000",
    ]
    for each in (given, header):
        for positive in (None, "west"):
            site = get_site(each, positive=positive)
            assert site.lon.deg == pytest.approx(6.533333)
    assert get_site(given, positive="east").lon.deg == pytest.approx(-6.533333)


def test_old_ccdops(corpus):
    original = fits.getheader(corpus / "sbfitsext/ccdops351_pixcel255.fit")
    before = original.tostring()
    with pytest.warns(FormatWarning, match="day or the month"):
        header = normalize(original)
    expected = {"FOCALLEN": 2032, "APTAREA": 27741.88, "XPIXSZ": 10, "CCD-TEMP": -14.58}
    expected |= {"EGAIN": 1.25, "CBLACK": 2592, "CWHITE": 19558, "PEDESTAL": -100}
    expected |= {"DATAMAX": 32767, "BUNIT": "adu", "OBJECT": "M 16"}
    assert {keyword: header[keyword] for keyword in expected} == expected
    assert list(header["HISTORY"]) == ["Dark Subtraction"]
    assert original.tostring() == before
    with warnings_allowed():
        assert normalize(header) == header


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("ccdops547_st7.fit", []),
        ("maxim410_sip-wcs.fits", []),
        ("maxim515_aspen.fit", []),
        ("maxim521.fit", ["DATAMAX"]),  # floats have no ceiling to go by
        ("maxim618.fit", []),
    ],
)
def test_real_headers_become_standard(corpus, name, errors):
    original = fits.getheader(corpus / f"sbfitsext/{name}")
    header = normalize(original)
    assert [
        key for key, severity in findings(header) if severity != "unknown"
    ] == errors
    assert set(original) <= set(header)


def test_time_target_and_site():
    header = {"DATE-OBS": "2018-08-23T08:49:30.1234567", "ALT-OBS": 311}
    header |= {"OBJCTRA": "20 57 04.40", "OBJCTDEC": "-00 30 00"}
    header |= {"SITELAT": "46 52 00", "SITELONG": "-00 27 12"}
    assert get_time(header).isot == "2018-08-23T08:49:30.1234567"
    target, site = get_target(header), get_site(header)
    assert (target.ra.deg, target.dec.deg) == pytest.approx((314.268333, -0.5))
    assert (site.lat.deg, site.lon.deg) == pytest.approx((46.866667, -0.4533333))
    assert site.height.to_value(u.m) == pytest.approx(311)


def test_what_is_absent_or_wrong():
    assert [get({"OBJCTRA": ""}) for get in (get_time, get_target, get_site)] == [
        None
    ] * 3
    with pytest.warns(FormatWarning, match="no time of day"):
        assert get_time({"DATE-OBS": "2001-02-03"}).isot == "2001-02-03T00:00:00.000"
    with pytest.raises(FormatError, match="hours or degrees"):
        get_target({"OBJCTRA": 12.0, "OBJCTDEC": "0 0 0"})
    with pytest.raises(FormatError, match="SITELAT = '91 00 00'"):
        get_site({"SITELAT": "91 00 00", "SITELONG": "0 0 0"})


def test_time_scales_and_unreadable_clocks():
    assert get_time({"DATE-OBS": "2001-02-03T04:05:06", "TIMESYS": "TT"}).scale == "tt"
    with pytest.warns(FormatWarning, match="TIMESYS"):
        get_time({"DATE-OBS": "2001-02-03T04:05:06", "TIMESYS": "LOCAL"})
    with pytest.warns(FormatWarning, match="TIME-OBS"):
        normalize({"DATE-OBS": "2001-02-03", "TIME-OBS": "04 05 06"})


@pytest.mark.parametrize(
    ("degrees", "text"),
    [
        (0.0, "+00 00 00.000"),
        (-0.5, "-00 30 00.000"),
        (-1e-9, "-00 00 00.000"),
        (5 + 1 / 60, "+05 01 00.000"),
        (5 + 59.999 / 3600, "+05 00 59.999"),
        (5 + 59.9994 / 3600, "+05 00 59.999"),
        (-(9 + 59 / 60 + 59.9996 / 3600), "-10 00 00.000"),
        (-123.456789, "-123 27 24.440"),
    ],
)
def test_angles_are_rounded_with_carry_and_keep_their_sign(degrees, text):
    assert normalize({"SITELONG": degrees})["SITELONG"] == text
