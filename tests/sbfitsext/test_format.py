"""Reading and writing a camera's FITS, by name and as a file in a mixed folder."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import DistortionLookupTable

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._api import read_image
from sbigio._image.counts import UnknownUnitError
from sbigio.sbfitsext import get_site, get_time

from ..builders import sbig_file
from ..helpers import assert_valid_fits, converted, read, warnings_allowed, written
from .frames import PIXELS, frame

CARDS = ["EXPOSURE= 30", "IMAGETYP= 'LIGHT'", "DATE-OBS= '2020-01-02T03:04:05'"]
SKY = ["CRPIX1  = 1", "CRPIX2  = 1", "CRVAL1  = 150.0", "CRVAL2  = 20.0"]
TAN = ["CTYPE1  = 'RA---TAN'", "CTYPE2  = 'DEC--TAN'"]
SCALE = ["CD1_1   = -0.001", "CD2_2   = 0.001"]
SIP = ["CTYPE1  = 'RA---TAN-SIP'", "CTYPE2  = 'DEC--TAN-SIP'"]
SIP += ["A_ORDER = 2", "B_ORDER = 2", "A_2_0   = 0.01"]
COLOUR = np.stack([PIXELS, PIXELS + 1, PIXELS + 2])


@pytest.fixture(params=["sbfitsext", None], ids=["by name", "in a folder"])
def load(request):
    def load(content, **options):
        return read_image(io.BytesIO(content), request.param, **options)

    return load


def as_bytes(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    return stream.getvalue()


def test_it_is_used_only_by_name(save):
    path = save(frame(*CARDS), "a.fits")
    assert sbigio.identify(path) == "fits"
    assert CCDData.read(path, unit="adu").meta["IMAGETYP"] == "LIGHT"
    assert read_image(path).meta["IMAGETYP"] == "LIGHT"
    assert sbigio.getheader(path, "sbfitsext")["IMAGETYP"] == "Light Frame"
    assert CCDData.read(path, format="sbfitsext").meta["EXPTIME"] == 30


def test_counts_are_adu(load):
    ccd = load(frame(*CARDS))
    np.testing.assert_array_equal(ccd.data, PIXELS.astype("f4"), strict=True)
    assert ccd.unit == ccd.meta["BUNIT"] == "adu"
    assert load(frame("SWCREATE= 'N.I.N.A.'", pixels=PIXELS / 2)).unit == "adu"
    assert load(frame(*CARDS, "BUNIT   = 'ELECTRONS'")).unit == "electron"
    assert load(frame(*CARDS), header={"BUNIT": "s"}).unit == "s"
    assert load(frame(*CARDS), dtype="stored").dtype == np.uint16


@pytest.mark.parametrize(
    "content",
    [
        frame(),
        frame(*CARDS, pixels=PIXELS / 2),
        frame(*CARDS, "PROGRAM = 'Siril 1.2'", pixels=PIXELS / 200),
        frame(*CARDS, "BUNIT   = 'Data Value'"),
    ],
    ids=["no exposure", "floats", "a stack", "unreadable"],
)
def test_an_unknown_unit_has_its_own_error(content):
    with pytest.raises(UnknownUnitError, match="pass unit="):
        read_image(io.BytesIO(content))
    assert read_image(io.BytesIO(content), unit="adu").unit == "adu"


def test_a_scaled_stack(load):
    content = frame("SWCREATE= 'SharpCap'", pixels=(PIXELS / 200).astype("f4"))
    with pytest.warns(FormatWarning, match="may be scaled"):
        assert load(content).dtype == np.float32
    assert load(content, unit="").unit == ""


@pytest.mark.parametrize(("largest", "dtype"), [(2**24, "f4"), (2**24 + 1, "f8")])
def test_the_sums_of_a_stack_stay_exact(largest, dtype):
    ccd = read(frame(pixels=np.full((2, 2), largest, "i4")), "sbfitsext")
    assert (ccd.dtype, int(ccd.data[0, 0])) == (dtype, largest)


@pytest.mark.parametrize("stored", ["i4", "u4", "i8", "f8"])
@pytest.mark.parametrize(("format", "dtype"), [("fits", "f8"), ("sbfitsext", "f4")])
def test_only_sbfitsext_narrows_a_wide_type(stored, format, dtype, tmp_path):
    path = tmp_path / "wide.fits"
    fits.writeto(path, np.array([[2, 70000]], stored), fits.Header({"BUNIT": "adu"}))
    ccd = read_image(path, format=format)
    assert ccd.dtype == dtype
    assert ccd.data.tolist() == [[2, 70000]]


@pytest.mark.parametrize(
    "cards",
    [
        ["PEDESTAL= -100"],
        ["PEDESTAL= '-100'"],
        ["PEDESTAL= 100 / Value in DN added to enforce positivity"],
        ["SWCREATE= 'CCDSoft 5'", "BIAS    = 100"],
        ["ORIGIN  = 'CCDOPS 3.5'", "PEDESTAL= 0"],
    ],
    ids=str,
)
def test_the_pedestal_is_applied_as_for_sbig_and_once(load, cards):
    options = {"apply_pedestal": True, "mask_saturated": True}
    sbig = read(sbig_file(PIXELS, Pedestal=0, Sat_level=140), "sbig", **options)
    content = frame(*CARDS, *cards, "SATURATE= 140")
    for _ in range(2):
        ccd = load(content, **options)
        np.testing.assert_array_equal(ccd.data, sbig.data, strict=True)
        np.testing.assert_array_equal(ccd.mask, PIXELS >= 140)
        assert (ccd.meta["PEDESTAL"], ccd.meta["SATURATE"]) == (0, 40)
        assert sbigio.sbfitsext.normalize(ccd.meta)["PEDESTAL"] == 0
        content = written(ccd, "fits")


def test_a_pedestal_that_is_unknown_or_gone(load):
    for card, reason in [("", "records no Pedestal"), ("SUBDARK = T", "ccdproc has")]:
        content = frame(*CARDS, card, "PEDESTAL= -100" if card else "")
        with pytest.warns(FormatWarning, match=reason):
            assert load(content, apply_pedestal=True).data[0, 0] == 100


def test_given_cards_are_in_the_standards_terms(load):
    content = frame("ORIGIN  = 'CCDOPS 3'", "PEDESTAL= 0", "FOCALLEN= 80")
    ccd = load(content, apply_pedestal=True, header={"PEDESTAL": -7, "FOCALLEN": 900})
    assert (ccd.data[0, 0], ccd.meta["FOCALLEN"]) == (93, 900)


def test_given_cards_settle_a_doubt():
    content = frame(
        "DATE-OBS= '06/07/97'", "UT      = '01:02:03'", "SWCREATE= 'TheSkyX'"
    )
    given = {"DATE-OBS": "1997-06-07", "SITELAT": 40, "SITELONG": -120}
    meta = read(content, "sbfitsext", header=given).meta
    assert meta["DATE-OBS"] == "1997-06-07T01:02:03.000"
    assert get_site(meta).lon.deg == pytest.approx(-120)


def test_saturation(load):
    def count(*cards, pixels=PIXELS):
        return load(
            frame(*CARDS, *cards, pixels=pixels), mask_saturated=True
        ).mask.sum()

    assert count(pixels=np.where(PIXELS > 145, 65535, PIXELS).astype("u2")) == 2
    assert count("DATAMAX = 147") == 1
    assert count("DATAMIN = 100", "DATAMAX = 147") == 0  # only the image's range
    with pytest.warns(FormatWarning, match="no saturation level"):
        assert count("BUNIT   = 'adu'", pixels=PIXELS / 2) == 0


def test_wcs_mask_and_uncertainty_arrive(load):
    more = ["DATE-AVG= '2020-01-02T03:04:21'", "OBSGEO-B= 40.0", "OBSGEO-L= -120.0"]
    ccd = read(frame(*CARDS, *SKY, *TAN, *SCALE, *more), "sbfitsext")
    ccd.mask, ccd.uncertainty = PIXELS < 102, VarianceUncertainty(PIXELS / 2)
    ccd.flags = (PIXELS % 4).astype("u1")
    again = load(written(ccd, "fits"), mask_saturated=True, header={"DATAMAX": 147})
    assert again.wcs.pixel_to_world_values(0, 1) == pytest.approx((150, 20.001))
    assert np.flatnonzero(again.mask).tolist() == [0, 1, 47]
    np.testing.assert_array_equal(again.flags, PIXELS % 4)
    assert isinstance(again.uncertainty, VarianceUncertainty)
    np.testing.assert_array_equal(again.uncertainty.array, PIXELS / 2)
    assert get_time(again.meta, "middle").isot == "2020-01-02T03:04:21.000"
    assert again.meta["OBSGEO-L"] == -120


@pytest.mark.parametrize("projection", [TAN, SIP], ids=["TAN", "SIP"])
def test_a_solved_colour_image(projection):
    cards = [*CARDS, *SKY, *SCALE, *projection]
    right = np.array(read(frame(*cards), "sbfitsext").wcs.pixel_to_world_values(7, 5))
    ccd = read(frame(*cards, pixels=COLOUR), "sbfitsext")
    np.testing.assert_array_equal(ccd.data, COLOUR)
    again = read(written(ccd, "sbfitsext"), "sbfitsext")
    for each, place in [(again, (7, 5)), (ccd[1], (7, 5)), (ccd[:, 1:, 2:], (5, 4))]:
        assert each.wcs.celestial.pixel_to_world_values(*place) == pytest.approx(right)


def test_a_wcs_in_quotes(load):
    quoted = [f"{card[:10]}'{card[10:]}'" for card in SKY + SCALE]
    quoted += ["PV1_1   = '0'", "PV1_2   = '0'"]
    wcs = load(frame(*CARDS, *TAN, *quoted)).wcs
    assert wcs.pixel_to_world_values(0, 1) == pytest.approx((150, 20.001))


def test_distortion_tables_arrive(load):
    ccd = load(frame(*CARDS, *SKY, *TAN, *SCALE))
    table = np.full((2, 2), 0.5, "f4")
    ccd.wcs.cpdis1 = DistortionLookupTable(table, (1, 1), (1, 1), (8, 8))
    ccd.wcs.cpdis2 = DistortionLookupTable(table, (1, 1), (1, 1), (8, 8))
    wcs = load(written(ccd, "fits")).wcs
    assert wcs.pixel_to_world_values(0, 0)[1] == pytest.approx(20.0005)


def test_cards_that_make_no_wcs_stay():
    ccd = read(frame(*SKY, *TAN), "sbfitsext")
    assert (ccd.wcs, ccd.meta["CRVAL1"]) == (None, 150)
    with pytest.warns(FormatWarning, match="WCS cannot be used"):
        ccd = read(frame(*SKY, *SCALE, TAN[0], "CTYPE2  = 'DEC--XYZ'"), "sbfitsext")
    assert (ccd.wcs, ccd.meta["CRVAL1"]) == (None, 150)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_an_image_in_an_extension(kind):
    content = as_bytes(
        fits.PrimaryHDU(header=fits.Header({"EXPOSURE": 30, "OBJECT": "M 1"})),
        fits.BinTableHDU.from_columns([fits.Column("A", "J", array=[1])], name="LOG"),
        kind(PIXELS, name="ONE"),
        kind(PIXELS + 1, name="TWO"),
    )
    for options, first in [({}, 100), ({"hdu": "TWO"}, 101)]:
        ccd = read(content, "sbfitsext", **options)
        header = sbigio.getheader(io.BytesIO(content), "sbfitsext", **options)
        assert (ccd.data[0, 0], ccd.meta["OBJECT"]) == (first, "M 1")
        assert ccd.meta["EXPTIME"] == header["EXPTIME"] == 30
    with pytest.raises(FormatError, match="'LOG' holds no image"):
        read(content, "sbfitsext", hdu="LOG")
    with sbigio.open(io.BytesIO(content), "sbfitsext") as hdulist:
        np.testing.assert_array_equal(hdulist[0].data, PIXELS, strict=True)
        assert [hdu.name for hdu in hdulist[1:]] == ["LOG", "TWO"]
        assert hdulist["TWO"].data[0, 0] == 101


def test_what_was_read_can_be_written_by_astropy(load, tmp_path):
    content = frame(*CARDS, *SKY, *TAN, *SCALE, "NOTES   = 'a\tb'", "FWHM    = 2:5")
    with warnings_allowed():  # astropy's own reader has its say first
        ccd = load(content)
    ccd.write(tmp_path / "a.fits")
    header = fits.getheader(tmp_path / "a.fits")
    assert (header["NOTES"], header["FWHM"], ccd.wcs.wcs.crval[0]) == (
        "a b",
        "2:5",
        150,
    )


def test_an_old_checksum_is_not_passed_on(tmp_path):
    fits.PrimaryHDU(PIXELS).writeto(tmp_path / "a.fits", checksum=True)
    CCDData.read(tmp_path / "a.fits", format="sbfitsext").write(tmp_path / "b.fits")
    assert "CHECKSUM" not in fits.getheader(tmp_path / "b.fits")


def test_check_judges_the_header_as_it_is_stored():
    def errors(content):
        findings = sbigio.check(io.BytesIO(content), "sbfitsext")
        return {each.keyword for each in findings if each.severity == "error"}

    assert "EXPTIME" in errors(frame(*CARDS))
    assert errors(converted(frame(*CARDS), "sbfitsext")) == set()


def test_writing_leaves_its_input(tmp_path):
    with sbigio.open(io.BytesIO(frame(*CARDS, "AIRMASS = 1,5"))) as hdulist:
        sbigio.write(hdulist, tmp_path / "a.fits", "sbfitsext")
        assert hdulist[0].header["IMAGETYP"] == "LIGHT"
    pixels, header = fits.getdata(tmp_path / "a.fits", header=True)
    np.testing.assert_array_equal(pixels, PIXELS)
    assert (header["IMAGETYP"], header["AIRMASS"]) == ("Light Frame", 1.5)
    assert_valid_fits(tmp_path / "a.fits")
