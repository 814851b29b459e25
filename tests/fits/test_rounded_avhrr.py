"""A CoastWatch file whose floats were rounded comes back exactly, or with a warning."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from ..builders import cwf_file, noise
from ..helpers import converted, written
from .tools import fits_bytes, fpack, needs_fpack

SCENE = cwf_file(noise((40, 120), sigma=20, dtype=np.int16))


def as_hdus():
    return sbigio.open(io.BytesIO(SCENE))


def temperatures(content):
    return CCDData.read(io.BytesIO(content), format="avhrr").data


@pytest.fixture
def through_fpack(save):
    def through_fpack(hdulist, *flags):
        packed = fpack(save(written(hdulist, "fits"), "x.fits"), *flags)
        assert not np.array_equal(fits.getdata(packed), hdulist[0].data)
        return converted(packed.read_bytes(), "avhrr")

    return through_fpack


@needs_fpack
@pytest.mark.parametrize("flags", [[], ["-q", "1"], ["-q", "-0.5"]])
def test_counts_undo_the_rounding(flags, through_fpack):
    assert through_fpack(as_hdus(), *flags) == SCENE


def test_astropy_rounds_too():
    image, *others = as_hdus()
    rounded = fits.CompImageHDU(image.data, image.header, quantize_level=2)
    assert converted(fits_bytes(fits.PrimaryHDU(), rounded, *others), "avhrr") == SCENE


@needs_fpack
@pytest.mark.parametrize(("where", "change"), [(np.s_[5, 5], 3), (np.s_[:], 0.1)])
def test_an_edit_still_wins(where, change, through_fpack):
    hdulist = as_hdus()
    hdulist[0].data[where] += change
    with pytest.warns(sbigio.FormatWarning, match="has rounded the floats"):
        back = through_fpack(hdulist)
    found = (temperatures(back) - temperatures(SCENE))[where].mean()
    assert found == pytest.approx(change, rel=0.1)


@needs_fpack
def test_without_counts_there_is_a_warning(through_fpack):
    hdulist = as_hdus()
    del hdulist["COUNTS"]
    with pytest.warns(sbigio.FormatWarning, match="fpack -g -q 0"):
        through_fpack(hdulist)
