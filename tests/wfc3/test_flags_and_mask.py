"""Of flags and mask, the one that the user has changed wins."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning
from sbigio._api import read_image

from ..helpers import read, written
from .test_edits import PIXELS, hst_file

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

FLAGS = np.zeros(PIXELS.shape, "i2")
FLAGS[0, :3] = 16

STEPS = {
    "nothing": lambda ccd: ccd,
    "copy": lambda ccd: ccd.copy(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda ccd: pickle.loads(pickle.dumps(ccd)),
    "slices": lambda ccd: ccd[:5, ::-1][:, ::-1],
    "product": lambda ccd: ccd.multiply(2 * u.one, handle_meta="first_found"),
    "sum": lambda ccd: ccd.add(ccd, handle_meta="first_found"),
    "unit": lambda ccd: ccd.convert_unit_to(u.electron),
    "fits": lambda ccd: through(ccd, "fits"),
    "sbfitsext": lambda ccd: through(ccd, "sbfitsext"),
}


def through(ccd, format):
    return read_image(io.BytesIO(written(ccd, format)), format)


def image(**options):
    return read(hst_file(DQ=FLAGS), "wfc3", **options)


def first_row(content, name="DQ"):
    with sbigio.open(io.BytesIO(content)) as hdulist:
        return hdulist[name].data[0, :6].tolist()


@pytest.mark.parametrize("edit_first", [True, False])
@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_each_pixel_follows_its_own_edit(step, edit_first):
    ccd = image() if edit_first else step(image())
    ccd.flags[0, 0] = 0
    ccd.flags[0, 3] |= 16384
    ccd.mask[0, 4] = True
    ccd = step(ccd) if edit_first else ccd
    assert first_row(written(ccd, "wfc3")) == [0, 16, 16, 16384, 4, 0]
    assert first_row(written(ccd, "fits"), "MASK") == [0, 1, 1, 1, 1, 0]
    assert ccd.to_hdu()["MASK"].data[0, :6].tolist() == [0, 1, 1, 1, 1, 0]


def test_an_unmasked_pixel_loses_its_flags_and_the_image_is_not_changed():
    ccd = image()
    ccd.mask[0, 1] = False
    ccd.flags[0, 5] = 8
    with pytest.warns(FormatWarning, match="1 pixels are flagged as bad but not"):
        assert first_row(written(ccd, "wfc3")) == [16, 0, 16, 0, 0, 8]
    assert ccd.flags[0, 1] == 16
    assert not ccd.mask[0, 5]


def test_flags_can_be_replaced_whole():
    ccd = image()
    ccd.flags = np.zeros(ccd.shape, int)
    assert first_row(written(ccd, "wfc3")) == [0] * 6


def test_a_flag_that_is_not_bad_masks_nothing():
    ccd = image(bad_bits="16")
    ccd.flags[0, 0], ccd.flags[0, 3] = 64, 64
    assert first_row(written(ccd, "wfc3")) == [64, 16, 16, 64, 0, 0]
    assert first_row(written(ccd, "fits"), "MASK") == [0, 1, 1, 0, 0, 0]


def test_a_cleared_flag_does_not_undo_the_mask_of_another_operand():
    ccd = image()
    ccd.flags[0, :2] = 0
    flat = CCDData(np.ones(ccd.shape), unit="", mask=PIXELS == 1)
    assert first_row(written(ccd.divide(flat), "wfc3")) == [0, 4, 16, 0, 0, 0]


def test_the_reads_of_a_ramp():
    with sbigio.wfc3.imsets(sbigio.data.WFC3_IR_RAW) as imsets:
        cube = imsets.ramp().cube
    cube.flags[1] |= 1024
    with fits.open(io.BytesIO(written(cube, "wfc3"))) as hdulist:
        values = [hdulist["DQ", n].header["PIXVALUE"] for n in (1, 2, 3, 4)]
    assert values == [0, 0, 1024, 0]


def test_flags_can_be_edited_in_a_pickle_that_has_no_record_of_them():
    ccd = image()
    ccd._state = replace(ccd._state, per_pixel={})
    ccd = pickle.loads(pickle.dumps(ccd))
    ccd.flags[0, :4] = 0, 16, 16, 8
    assert first_row(written(ccd, "wfc3")) == [0, 16, 16, 8, 0, 0]
