"""Choosing an imset, and masking by flags, when a file is opened or converted."""

import io
import pickle

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

import sbigio

from ..builders import ir_raw, noise, uvis_raw
from ..helpers import assert_valid_fits, converted, read

READS = noise((3, 4, 6))
UVIS = uvis_raw(chip1=READS[0], chip2=READS[1])


def names(hdulist):
    return [f"{hdu.name},{hdu.ver}" for hdu in hdulist[1:]]


def test_a_chosen_chip_keeps_its_nulls(save):
    path = save(converted(UVIS, "fits", chip=1), "chip1.fits")
    assert_valid_fits(path)
    with fits.open(path) as hdulist:
        assert names(hdulist) == ["SCI,2", "ERR,2", "DQ,2"]
        assert [hdu.size for hdu in hdulist[2:]] == [0, 0]
        assert hdulist[0].header["NEXTEND"] == 3
        np.testing.assert_array_equal(hdulist["SCI"].data, READS[0])


def test_a_chosen_read_survives_pickling():
    with sbigio.open(io.BytesIO(ir_raw(READS)), sampnum=1) as hdulist:
        copy = pickle.loads(pickle.dumps(hdulist))
    np.testing.assert_array_equal(copy["SCI"].data, READS[1])


def test_other_keywords_apply_to_the_chosen_chip():
    options = {"unit": "electron", "dtype": "f8", "header": {"OBJECT": "M31"}}
    with sbigio.open(io.BytesIO(UVIS), chip=1, **options) as hdulist:
        science = hdulist["SCI"]
        assert science.data.dtype == np.float64
        assert science.header["BUNIT"] == "electron"
        assert science.header["OBJECT"] == "M31"


def test_a_chosen_chip_converts_to_another_format():
    content = converted(UVIS, "ser", chip=1)
    np.testing.assert_array_equal(read(content, "ser").data.squeeze(), READS[0])


def test_masks_follow_their_imsets_and_are_replaced():
    with sbigio.open(io.BytesIO(UVIS)) as hdulist:
        hdulist["DQ", 2].data[0, :2] = 4, 16
        flagged = io.BytesIO()
        hdulist.writeto(flagged)
    masked = converted(flagged.getvalue(), "fits", bad_bits=4)
    with sbigio.open(io.BytesIO(masked), chip=1) as hdulist:
        assert names(hdulist) == ["SCI,2", "ERR,2", "DQ,2", "MASK,2"]
        assert np.flatnonzero(hdulist["MASK"].data).tolist() == [0]
    with sbigio.open(io.BytesIO(masked), bad_bits="HOT") as hdulist:
        assert names(hdulist)[6:] == ["MASK,1", "MASK,2"]
        assert np.flatnonzero(hdulist["MASK", 2].data).tolist() == [1]


def test_a_chosen_chip_keeps_its_distortion_tables(corpus, tmp_path):
    source, target = corpus / "hst/sample_ipppssoot_flc.fits", tmp_path / "chip1.fits"
    sbigio.convert(source, target, chip=1)
    with fits.open(source) as whole, fits.open(target) as part:
        np.testing.assert_array_equal(part["SCI"].data, whole["SCI", 2].data)
        before = WCS(whole["SCI", 2].header, whole, fix=False)
        after = WCS(part["SCI"].header, part, fix=False)
    assert after.cpdis1 is not None
    assert after.det2im1 is not None
    np.testing.assert_array_equal(
        after.all_pix2world([[900, 400]], 0), before.all_pix2world([[900, 400]], 0)
    )
