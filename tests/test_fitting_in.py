"""What works with ccdproc and astropy works with us, and gives the same."""

import inspect

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.utils.exceptions import AstropyUserWarning

import sbigio
from sbigio import FormatError, FormatWarning

from .builders import noise

IMAGES = [CCDData(plane.astype(float), unit="adu") for plane in noise((5, 4, 6))]
FLT = sbigio.data.WFC3_UVIS_FLT


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((), {"img_list": IMAGES, "method": "sum"}),
        ((IMAGES,), {"unit": "adu"}),
        ((IMAGES,), {"hdu": 1, "memmap": False, "format": "fits"}),
        ((IMAGES, None), {"method": "median"}),
        ((IMAGES, None, "median"), {}),
        ((IMAGES, None, "sum", None, [1, 2, 3, 4, 5], 1e9, True, 0, 2), {}),
    ],
)
def test_combine_is_called_as_ccdprocs_is(args, options):
    theirs = ccdproc.combine(*args, **options)
    np.testing.assert_allclose(sbigio.combine(*args, **options).data, theirs.data)


def test_combine_takes_all_of_ccdprocs_arguments_by_place():
    _, *parameters, _ = inspect.signature(ccdproc.combine).parameters.values()
    master = sbigio.combine(IMAGES, *(each.default for each in parameters))
    np.testing.assert_allclose(master.data, np.mean(IMAGES, axis=0))


@pytest.mark.parametrize("kind", [str, lambda path: path])
def test_the_second_argument_of_combine_may_be_the_output(tmp_path, kind):
    sbigio.combine(IMAGES, kind(path := tmp_path / "master.fits"), method="median")
    np.testing.assert_array_equal(fits.getdata(path), np.median(IMAGES, axis=0))


def test_mistakes_in_a_call_of_combine():
    with pytest.raises(ValueError, match="medain"):
        sbigio.combine(IMAGES, "medain")
    with pytest.raises(TypeError, match="method is given twice"):
        sbigio.combine(IMAGES, None, "sum", method="sum")
    with pytest.warns(FormatWarning, match="the images are in 'adu'"):
        assert sbigio.combine(IMAGES, unit="electron").unit == "adu"


@pytest.mark.parametrize("hdu", [4, ("SCI", 2)])
def test_combine_takes_an_imset_by_its_hdu(hdu):
    master = sbigio.combine([FLT, FLT], hdu=hdu)
    good = ~master.mask
    assert master.meta["CCDCHIP"] == 1
    np.testing.assert_array_equal(master.data[good], fits.getdata(FLT, 4)[good])


@pytest.fixture
def camera_file(tmp_path):
    data = noise((4, 6))
    variance = VarianceUncertainty(data / 2)
    ccd = CCDData(data, unit="adu", mask=data % 2 == 0, uncertainty=variance)
    hdulist = ccd.to_hdu("BAD", "VAR", key_uncertainty_type="KIND")
    hdulist.writeto(tmp_path / "light.fits", checksum=True)
    return tmp_path / "light.fits"


NAMES = {"hdu_mask": "BAD", "hdu_uncertainty": "VAR", "key_uncertainty_type": "KIND"}


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((), {"memmap": False, "checksum": True}),
        ((), {"hdu": 0, "lazy_load_hdus": False, "ignore_blank": True, "cache": False}),
        ((), NAMES),
        ((0, "adu", "VAR", "BAD", None, "KIND"), {}),
    ],
)
def test_sbfitsext_is_read_as_fits_is(camera_file, args, options):
    theirs = CCDData.read(camera_file, *args, format="fits", **options)
    ours = CCDData.read(camera_file, *args, format="sbfitsext", **options)
    np.testing.assert_array_equal(ours.data, theirs.data)
    np.testing.assert_array_equal(ours.mask, theirs.mask)
    assert repr(ours.uncertainty) == repr(theirs.uncertainty)


def test_sbfitsext_leaves_no_file_mapped_and_knows_its_keywords(camera_file):
    ccd = CCDData.read(camera_file, format="sbfitsext", memmap=True)
    ccd.write(camera_file, format="sbfitsext", overwrite=True, checksum=True)
    with sbigio.open(camera_file, "sbfitsext", memmap=True, checksum=True) as hdulist:
        np.testing.assert_array_equal(hdulist[0].data, noise((4, 6)))
    with fits.open(camera_file) as hdulist:
        assert hdulist[0].verify_checksum() == 1
    with pytest.raises(TypeError, match="did you mean memmap"):
        CCDData.read(camera_file, format="sbfitsext", memap=True)


@pytest.mark.parametrize(
    "read",
    [
        lambda path, **options: CCDData.read(path, format="sbfitsext", **options),
        lambda path, **options: CCDData.read(path, format="wfc3", chip=1, **options),
        lambda path, **options: sbigio.open(path, "sbfitsext", **options).close(),
        sbigio.getheader,
    ],
)
def test_checksums_are_verified_on_request(tmp_path, read):
    sbigio.convert(FLT, path := tmp_path / "a_flt.fits", checksum=True)
    read(path, checksum=True)
    path.write_bytes(path.read_bytes().replace(b"'HST ", b"'hst ", 1))
    read(path, memmap=False)
    with pytest.warns(AstropyUserWarning, match="Checksum verification failed"):
        read(path, checksum=True)


def test_a_compressed_extension_is_read_by_place(camera_file, tmp_path):
    sbigio.convert(camera_file, path := tmp_path / "light.fits.fz")
    for hdu in (0, 1):
        np.testing.assert_array_equal(CCDData.read(path, hdu).data, noise((4, 6)))


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((0,), {}),
        ((2,), {"memmap": False}),
        ((np.int64(-1),), {}),
        (("err",), {}),
        (("DQ", 2), {}),
        ((("SCI", 2),), {}),
        (("SCI",), {"extver": 2}),
        ((), {"ext": 5}),
        ((), {"ext": ("ERR", 2)}),
        ((), {"extname": "DQ"}),
        ((), {"extname": "SCI", "extver": 2}),
    ],
)
def test_getheader_is_called_as_astropys_is(args, options):
    ours = sbigio.getheader(FLT, *args, **options)
    theirs = fits.getheader(FLT, *args, **options)
    for keyword in ("SIMPLE", "EXTNAME", "EXTVER", "CCDCHIP"):
        assert ours.get(keyword) == theirs.get(keyword)
    assert ours["INSTRUME"] == "WFC3"


def test_getheader_of_the_extensions_of_other_formats():
    video = sbigio.data.SER_VIDEO
    assert sbigio.getheader(video, 0) == sbigio.getheader(filename=video)
    assert sbigio.getheader(video, "ser") == sbigio.getheader(video)
    assert sbigio.getheader(video, "FRAMES")["XTENSION"] == "BINTABLE"
    with pytest.raises(FormatError, match="there is no extension 'SCI'"):
        sbigio.getheader(video, "SCI")


@pytest.mark.parametrize("options", [{"ext": 2}, {"extver": 2}, {"chip": 1}])
def test_getheader_takes_only_one_choice(options):
    with pytest.raises(TypeError, match="extension"):
        sbigio.getheader(FLT, 1, **options)
