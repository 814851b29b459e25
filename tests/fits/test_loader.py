"""Plain and cameras' FITS have one loader: what they share, and where they differ."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty

from sbigio import FormatError
from sbigio._api import read_image

from .tools import fits_bytes

PIXELS = np.arange(12, dtype="u2").reshape(3, 4)
ADU = fits.Header({"BUNIT": "adu"})
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10.0, "CRVAL2": 5.0}
SKY |= {"CD1_1": 1e-4, "CD2_2": 1e-4, "RADESYS": "ICRS", "BUNIT": "adu"}
both = pytest.mark.parametrize("format", ["fits", "sbfitsext"])


@pytest.fixture
def read(save):
    def read(format, *hdus, **options):
        return read_image(save(fits_bytes(*hdus), "a.fit"), format, **options)

    return read


def null(name, value):
    cards = {"NPIX1": 4, "NPIX2": 3, "PIXVALUE": value}
    return fits.ImageHDU(header=fits.Header(cards), name=name)


@both
def test_every_part_is_read(read, format):
    ccd = CCDData(PIXELS, unit="adu", mask=PIXELS > 9, psf=np.ones((3, 3)))
    ccd.uncertainty = VarianceUncertainty(PIXELS * 2.0)
    found = read(format, *ccd.to_hdu(), fits.ImageHDU(PIXELS % 2, name="FLAGS"))
    assert found.data.tolist() == PIXELS.tolist()
    assert found.mask.tolist() == ccd.mask.tolist()
    assert found.flags.tolist() == (PIXELS % 2).tolist()
    assert found.psf.tolist() == ccd.psf.tolist()
    assert isinstance(found.uncertainty, VarianceUncertainty)
    assert found.uncertainty.array.tolist() == (PIXELS * 2).tolist()


@both
def test_null_arrays_are_expanded(read, format):
    ccd = read(format, fits.PrimaryHDU(PIXELS, ADU), null("MASK", 1), null("FLAGS", 4))
    assert ccd.mask.tolist() == [[True] * 4] * 3
    assert ccd.flags.tolist() == [[4] * 4] * 3


@both
def test_the_users_cards_reach_the_wcs(read, format):
    hdu = fits.PrimaryHDU(PIXELS, fits.Header(SKY))
    ccd = read(format, hdu, header={"CRVAL1": 20.0})
    assert ccd.wcs.wcs.crval.tolist() == [20, 5]
    assert "CRVAL1" not in ccd.meta


@both
def test_an_uncertainty_of_another_shape_is_left_out(read, format):
    other = fits.ImageHDU(np.ones((2, 2)), name="UNCERT")
    assert read(format, fits.PrimaryHDU(PIXELS, ADU), other).uncertainty is None


@both
def test_a_table_is_refused_as_the_image(read, format):
    table = fits.BinTableHDU.from_columns([fits.Column("n", "J", array=[1])])
    with pytest.raises(FormatError, match=r"a\.fit: HDU 1 holds no image; leave out"):
        read(format, fits.PrimaryHDU(PIXELS, ADU), table, hdu=1)


def test_a_scaled_extension_does_not_keep_its_scale(read):
    image = fits.ImageHDU(PIXELS / 2, ADU)
    image.scale("int16", bscale=0.5, bzero=3)
    ccd = read("fits", fits.PrimaryHDU(), image)
    assert ccd.data.tolist() == (PIXELS / 2).tolist()
    assert not {"BSCALE", "BZERO"} & set(ccd.meta)


@pytest.mark.parametrize(("format", "dtype"), [("fits", "f8"), ("sbfitsext", "f4")])
def test_each_keeps_its_type_for_int32(read, format, dtype):
    assert read(format, fits.PrimaryHDU(PIXELS.astype("i4"), ADU)).dtype == dtype


def test_plain_fits_has_the_header_and_wcs_that_astropy_gives(read, tmp_path):
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M1", "NEXTEND": 1}))
    ours = read("fits", primary, fits.ImageHDU(PIXELS, fits.Header(SKY)))
    theirs = CCDData.read(tmp_path / "a.fit")
    assert list(ours.meta.items()) == list(theirs.meta.items())
    assert ours.wcs.to_header() == theirs.wcs.to_header()


def test_named_flags_of_several_kinds_are_a_collection(read):
    hdus = [fits.PrimaryHDU(PIXELS, ADU), fits.ImageHDU(PIXELS % 2, name="FLAGS_HOT")]
    assert read("fits", *hdus).flags is None
    flags = read("fits", *hdus, hdu_flags="FLAGS").flags
    assert list(flags) == ["HOT"]
    assert flags["HOT"].tolist() == (PIXELS % 2).tolist()
    hdus[1].data = np.ones((2, 2))
    with pytest.raises(FormatError, match=r"FLAGS_HOT has the shape \(2, 2\)"):
        read("fits", *hdus, hdu_flags="FLAGS")
