"""Images that keep their stored integers never wrap around."""

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

from ..builders import sbig_file, ser_file
from ..helpers import converted, read


def stored(level):
    return read(sbig_file(np.full((4, 6), level, "u2")), "sbig", dtype="stored")


def archived(level):
    return read(converted(sbig_file(np.full((4, 6), level, "u2")), "fz"), "fz")


def cube(level):
    return read(ser_file(np.full((2, 4, 6), level, "u1")), "ser")


@pytest.mark.parametrize("image", [stored, archived, cube])
def test_calibration_goes_below_zero(image):
    light, bias = image(100), image(101)
    exposures = {"dark_exposure": 1 * u.s, "data_exposure": 1 * u.s}
    for result in [
        ccdproc.subtract_bias(light, bias),
        ccdproc.subtract_bias(light, CCDData(bias.data, unit="adu")),
        ccdproc.subtract_dark(light, bias, **exposures),
        ccdproc.ccd_process(light, master_bias=bias),
        light.subtract(light, bias),
    ]:
        assert (result.data == -1).all()
    assert light.dtype.kind == bias.dtype.kind == "u"


def test_sums_and_products_go_above_the_largest_integer():
    image = stored(40000)
    assert (image.add(image).data == 80000).all()
    assert (image.multiply(2).data == 80000).all()
    assert (image.multiply(image).data == 1.6e9).all()


def test_an_uncertainty_is_propagated_with_the_true_squares():
    first, second = stored(3000), stored(4000)
    for image in first, second:
        image.uncertainty = StdDevUncertainty(np.ones((4, 6)))
    np.testing.assert_allclose(first.multiply(second).uncertainty.array, 5000)
    assert first.uncertainty.parent_nddata is first
