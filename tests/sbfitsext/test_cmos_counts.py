"""Cameras of 12 and 14 bits, whose files hold a multiple of their counts."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import ImageFileCollection, sbfitsext


@pytest.mark.parametrize(
    ("pixels", "cards", "masked"),
    [
        ([16, 65488, 65504, 65520], {}, [65504, 65520]),
        ([4, 65520, 65532], {}, [65532]),
        ([1, 65520, 65534, 65535], {}, [65535]),
        ([16, 65504, 65520], {"DATAMAX": 65535}, []),
    ],
)
def test_saturation_is_found_below_65535(tmp_path, pixels, cards, masked):
    path = tmp_path / "a.fits"
    fits.writeto(path, np.array([pixels], "u2"), fits.Header({"EXPTIME": 1} | cards))
    options = {"mask_saturated": True}
    plain = next(ImageFileCollection(tmp_path).ccds(ccd_kwargs=options))
    for ccd in (plain, CCDData.read(path, format="sbfitsext", **options)):
        assert ccd.data[ccd.mask].tolist() == masked


def test_the_gain_is_that_of_the_saved_counts(tmp_path):
    header = fits.Header({"EGAIN": 4.0, "EGAINSAV": 0.25})
    assert sbfitsext.normalize(header)["EGAIN"] == 0.25
    fits.writeto(path := tmp_path / "a.fits", np.ones((2, 2), "u2"), header)
    ccd = CCDData.read(path, format="sbfitsext", header={"EGAIN": 0.3})
    assert ccd.meta["EGAIN"] == 0.3
