"""The header owns times and the site, and ``ccd.wcs`` only coordinates."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio
from sbigio import FormatWarning
from sbigio.sbfitsext import get_site, get_time

from ..builders import hst_primary, null_hdu, raw_hdu, ser_file, stamps
from ..helpers import converted, read, warnings_allowed, written
from .test_edit_chains import SKY, camera_file, hst_file

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

START = {"EXPTIME": 30.0, "DATE-OBS": "2024-03-01T23:59:50"}
LATER = {"DATE-AVG": "2024-03-02T00:00:05", "DATE-END": "2024-03-02T00:00:20"}
SITE = {"OBSGEO-L": 8.5, "OBSGEO-B": 47.0, "OBSGEO-H": 400.0}
STACK = START | SITE | {"DATE-AVG": "2024-03-02T00:02:05", "TIMESYS": "TAI"}


def header_of(image):
    return fits.getheader(io.BytesIO(written(image, "fits")))


def plain(**cards):
    return CCDData.read(io.BytesIO(camera_file(**cards)), format="fits", unit="adu")


@pytest.mark.parametrize("relax", [True, False])
def test_a_borrowed_wcs_brings_no_dates(relax):
    ccd = read(camera_file(EXPTIME=30), "sbfitsext")
    ccd.wcs = WCS(fits.Header(SKY | STACK))
    header = ccd.to_hdu(wcs_relax=relax)[0].header
    assert header["CRVAL1"] == SKY["CRVAL1"]
    assert not [
        key for key in header if key.startswith(("DATE", "MJD-", "OBSG", "TIME"))
    ]


@pytest.mark.parametrize("start", [START["DATE-OBS"], "2024-03-02T00:01:50"])
def test_a_plain_frame_gets_no_dates_from_its_stack(start):
    ccd = plain(**START | {"DATE-OBS": start})
    ccd.wcs = WCS(fits.Header(SKY | STACK))
    with pytest.warns(FormatWarning, match="DATE-AVG.* of another exposure"):
        assert dict(header_of(ccd)["DATE-*"]) == {"DATE-OBS": start}


@pytest.mark.parametrize("format", ["sbfitsext", "fz"])
def test_a_removed_date_stays_away(format):
    content = converted(camera_file(**SKY, **START, **LATER), format)
    ccd = read(content, format)
    del ccd.meta["DATE-AVG"], ccd.meta["DATE-OBS"]
    header = header_of(ccd[1:])
    assert (list(header["DATE-*"]), list(header["MJD-*"])) == (["DATE-END"], [])


@pytest.mark.parametrize("format", ["fits", "sbig"])
def test_what_astropy_moves_into_the_wcs_is_not_lost(format):
    ccd = plain(**SKY, **START, **LATER, **SITE)
    assert "DATE-AVG" not in ccd.meta
    with warnings_allowed():  # SBIG cannot hold the WCS
        header = sbigio.getheader(io.BytesIO(written(ccd, format)))
    assert {key: header[key] for key in LATER | SITE} == LATER | SITE


def test_a_geocentric_site_stays_in_our_header():
    site = {"OBSGEO-X": 4310000.0, "OBSGEO-Y": 644000.0, "OBSGEO-Z": 4642000.0}
    ccd = read(converted(camera_file(**SKY, **START, **site), "fz"), "fz")
    assert get_site(header_of(ccd)).y.value == 644000


@pytest.mark.parametrize(
    ("keyword", "before", "after"),
    [
        ("DATE-AVG", "2024-03-02T00:00:05.250", "2024-03-02T00:00:25.750"),
        ("DATE-BEG", "2024-03-01T23:59:50Z", "2024-03-02T00:00:10.5Z"),
        ("DATE-END", "2024-03-01T17:00:20-0700", "2024-03-01T17:00:40.5-0700"),
        ("DATE-LOC", "2024-03-01T18:59:50.0000001", "2024-03-01T19:00:10.5000001"),
        ("LOCALTIM", "3/1/2024 11:59:50.000 PM STD", "03/02/2024 12:00:10.500 AM STD"),
        ("TIME-OBS", "23:59:50", "00:00:10.5"),
        ("DATE", "01/03/24", "02/03/24"),
        ("DATE", "2024-03-09T11:00:00", "2024-03-09T11:00:00"),
        ("MJD-OBS", 60370.5, pytest.approx(60370.5 + 20.5 / 86400, abs=1e-10)),
        ("BJD_TDB", 2460371.5, pytest.approx(2460371.5 + 20.5 / 86400, abs=1e-9)),
        ("JD", "2460371.0", "2460371.0002372684"),
        ("JD", 0.0, 0.0),
        ("MJDREF", 50000.0, 50000.0),
    ],
)
def test_a_new_start_moves_the_other_dates(keyword, before, after):
    content = camera_file(**START, **{keyword: before})
    given = {"DATE-OBS": "2024-03-02T00:00:10.5"}
    with sbigio.open(io.BytesIO(content), header=given) as hdulist:
        assert hdulist[0].header[keyword] == after


def test_a_date_that_is_given_too_is_not_moved():
    given = {"DATE-OBS": "2024-03-01T23:59:30", "DATE-END": "2024-03-02T00:00:01"}
    meta = read(camera_file(**START, **LATER), "sbfitsext", header=given).meta
    assert get_time(meta, "middle").isot == "2024-03-01T23:59:45.000"
    assert get_time(meta, "end").isot == "2024-03-02T00:00:01.000"


def test_a_date_that_cannot_be_moved_is_named():
    content = camera_file(**START, **{"DATE-LOC": "Friday night"})
    with pytest.warns(FormatWarning, match="DATE-LOC 'Friday night' .* not moved"):
        read(content, "sbfitsext", header={"DATE-OBS": "2024-03-01T23:00:00"})


def test_hst_dates_move_in_every_header():
    dates = {"DATE-OBS": "2011-02-19", "TIME-OBS": "00:00:00", "EXPSTART": 55611.0}
    content = hst_primary(**dates) + raw_hdu(np.ones((4, 6), "u2"), ROUTTIME=55611.5)
    given = {"DATE-OBS": "2011-02-18T18:00:00"}
    content += null_hdu("ERR", 0.0) + null_hdu("DQ", 0)
    image = read(content, "wfc3", header=given)
    for hdus in (
        sbigio.open(io.BytesIO(content), header=given),
        fits.open(io.BytesIO(written(image, "wfc3"))),
    ):
        primary = hdus[0].header
        assert (primary["TIME-OBS"], primary["EXPSTART"]) == ("18:00:00", 55610.75)
        assert hdus["SCI"].header["ROUTTIME"] == 55611.25


@pytest.mark.parametrize("start", ["2024-03-01T23:59:45", "2024-03-01T23:59:55"])
@pytest.mark.parametrize("at", ["middle", "end"])
def test_a_start_that_was_edited_alone_is_a_warning(start, at):
    with pytest.warns(FormatWarning, match="s long, and EXPTIME is 30"):
        get_time(START | LATER | {"DATE-OBS": start}, at)


def test_a_site_by_latitude_and_longitud():
    header = fits.Header({"LATITUDE": "+46:30:00", "LONGITUD": 96.25})
    assert get_site(header).lat.deg == pytest.approx(46.5)
    assert get_site(header).lon.deg == pytest.approx(96.25)
    assert get_site(header, positive="west").lon.deg == pytest.approx(-96.25)
    header.comments["LONGITUD"] = "West is positive"
    for each in header, sbigio.sbfitsext.normalize(header):
        assert get_site(each).lon.deg == pytest.approx(-96.25)


def solved():
    return read(camera_file(**SKY), "sbfitsext")


def hubble():
    return read(hst_file(), "wfc3")


@pytest.mark.parametrize("image", [solved, hubble])
@pytest.mark.parametrize("step", [lambda c: c, lambda c: c.copy(), lambda c: c[2:, 2:]])
def test_cards_that_the_user_has_set_are_written_or_named(image, step):
    ccd = image()
    ccd.meta.update(SKY | {"CRVAL1": 77.0})
    with pytest.warns(FormatWarning, match="because ccd.wcs says otherwise"):
        written(step(ccd), "fits")
    ccd.wcs = None
    assert header_of(step(ccd))["CRVAL1"] == 77


def test_cards_that_agree_with_the_wcs_are_no_conflict():
    ccd = hubble()
    ccd.wcs.wcs.crval = [10.001, ccd.wcs.wcs.crval[1]]
    ccd.meta["CRVAL1"] = 10.001
    with warnings_allowed() as said:
        assert header_of(ccd)["CRVAL1"] == 10.001
    assert not [each for each in said if "says otherwise" in str(each.message)]


def test_the_table_of_a_video_follows_a_new_start():
    video = ser_file(np.ones((3, 4, 6), "u1"), stamps(3))
    given = {"DATE-OBS": "2021-08-19T22:15:31.1234567"}
    later = [time + 10**7 for time in stamps(3)]
    streamed = converted(video, "fits", header=given, sidecar=False)
    assert fits.getdata(io.BytesIO(streamed), "FRAMES")["ticks"].tolist() == later
    with sbigio.open(io.BytesIO(video), header=given) as hdulist:
        assert hdulist["FRAMES"].data["ticks"].tolist() == later
        assert np.frombuffer(written(hdulist, "ser")[-24:], "<i8").tolist() == later
