"""Stacks, shortened ramps and drizzled images, as STScI's programs need them."""

import io

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from stsci.tools import check_files, fileutil

import sbigio
from sbigio import FormatWarning
from sbigio._api import read_image

from ..helpers import read, written
from .test_edits import PIXELS, SKY, findings, hdus, hst_file, imsets

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


def exposure(hour, flags, shift=1e-7):
    """An image whose pointing differs a little from the others', as in flight."""
    start = 55611 + hour / 24
    primary = {"ROOTNAME": f"ib{hour}", "TARGNAME": "M 4", "IDCTAB": "iref$idc.fits"}
    primary |= {"DATE-OBS": "2011-02-19", "TIME-OBS": f"{hour:02}:00:00"}
    primary |= {"EXPSTART": start, "EXPEND": start + 0.001, "EXPTIME": 86.4}
    primary |= {"PA_V3": 190 + hour / 1000}
    science = SKY | {"CRVAL1": 10 + hour * shift, "LTV1": -7.0, "IDCTAB": "N/A"}
    quality = np.zeros(PIXELS.shape, "i2")
    quality[0, : len(flags)] = flags
    return read(hst_file(primary, [science | {"NGOODPIX": hour}], DQ=quality), "wfc3")


@pytest.mark.parametrize("through_fits", [False, True])
def test_a_stack_as_stsci_tools_sees_it(tmp_path, through_fits):
    master = sbigio.combine([exposure(6, [16, 4]), exposure(3, [256])])
    if through_fits:
        master = read_image(io.BytesIO(written(master, "fits")))
    master.write(path := str(tmp_path / "stack_flt.fits"), format="wfc3")
    header = fileutil.getHeader(f"{path}[sci,1]")
    year = fileutil.decimal_date(header["DATE-OBS"], header["TIME-OBS"])
    assert year == fileutil.decimal_date("2011-02-19", "03:00:00")
    with fits.open(path, memmap=False) as hdulist:
        assert check_files.checkPA_V3([hdulist]) == []
        assert check_files.checkNGOODPIX([hdulist]) == []
        primary, science = hdulist[0].header, hdulist["SCI"].header
        assert hdulist["DQ"].data[0, :3].tolist() == [16 | 256, 0, 0]
    assert (primary["DATE-OBS"], primary["TARGNAME"]) == ("2011-02-19", "M 4")
    assert (primary["EXPSTART"], primary["EXPEND"]) == (55611.125, 55611.251)
    assert (primary["PA_V3"], primary["IDCTAB"]) == (190.006, "iref$idc.fits")
    assert "ROOTNAME" not in primary
    assert (science["BUNIT"], science["IDCTAB"]) == ("ELECTRONS", "N/A")
    assert (science["LTV1"], science["NGOODPIX"]) == (-7, PIXELS.size - 1)


def test_a_dithered_stack_keeps_only_its_place_on_the_detector():
    with pytest.warns(FormatWarning, match="not aligned"):
        master = sbigio.combine([exposure(hour, [], shift=0.01) for hour in (1, 2)])
    with hdus(written(master, "wfc3")) as hdulist:
        assert hdulist["SCI"].header["LTV1"] == -7
        assert "CRVAL1" not in hdulist["SCI"].header
        assert "PA_V3" not in hdulist[0].header


def test_a_stack_follows_edits_to_flags():
    first, second = exposure(1, [16, 16]), exposure(2, [16, 16])
    second.data += 10
    first.flags[0, 0], first.flags[0, 2] = 0, 16384
    master = sbigio.combine([first, second])
    np.testing.assert_array_equal(master.data[0, :4], [0, np.nan, 12, 8])
    master.flags[0, 3] = 8
    assert read(written(master, "wfc3"), "wfc3").mask[0, :4].tolist() == [0, 1, 0, 1]


def ramp_file(has_end=True):
    primary = {"FILENAME": "a_ima.fits", "NSAMP": 4, "EXPTIME": 259.2}
    primary |= {"EXPSTART": 55000.0, "EXPEND": 55000.003}
    reads = [
        {"SAMPNUM": n, "SAMPTIME": round(86.4 * n, 1)}
        | ({"ROUTTIME": 55000 + n / 1000} if has_end else {})
        for n in (3, 2, 1, 0)
    ]
    return hst_file(primary, reads)


def without_imsets(content, *versions):
    hdulist = hdus(content)
    return fits.HDUList(
        [hdulist[0], *(h for h in hdulist[1:] if h.ver not in versions)]
    )


SHORTENED = {
    "cube": lambda content: imsets(content).ramp().cube[:2],
    "cube twice": lambda content: imsets(content).ramp().cube[::-1][1:][1:],
    "cube's read": lambda content: imsets(content).ramp().cube[1],
    "list": lambda content: imsets(content)[2:],
    "read": lambda content: imsets(content)[2],
    "HDUs": lambda content: without_imsets(content, 1, 2),
    "one imset's HDUs": lambda content: without_imsets(content, 1, 2, 4),
    "chosen": lambda content: sbigio.open(io.BytesIO(content), sampnum=1),
}


@pytest.mark.parametrize("has_end", [True, False])
@pytest.mark.parametrize("shorten", SHORTENED.values(), ids=SHORTENED)
def test_a_shortened_ramp_ends_with_its_last_read(shorten, has_end):
    content = written(shorten(ramp_file(has_end)), "wfc3")
    primary = fits.getheader(io.BytesIO(content))
    times = [primary[keyword] for keyword in ("EXPSTART", "EXPTIME", "EXPEND")]
    assert times == [55000, 86.4, 55000.001]
    assert "NSAMP" not in findings(content)


def test_a_ramp_keeps_the_time_of_its_last_read_or_the_users():
    cube = imsets(ramp_file()).ramp().cube
    assert (cube[1:].meta["EXPTIME"], cube[:3].meta["EXPTIME"]) == (259.2, 172.8)
    part, hdulist = cube[:3], without_imsets(ramp_file(), 1)
    part.meta["EXPTIME"], hdulist[0].header["EXPTIME"] = 200, 100
    for data, seconds in [(part, 200), (hdulist, 100)]:
        primary = fits.getheader(io.BytesIO(written(data, "wfc3")))
        assert (primary["EXPTIME"], primary["EXPEND"]) == (seconds, 55000.002)


def test_a_real_ramp_that_is_shortened(corpus):
    path = corpus / "hst/ibxy07p9q_ima.fits"
    with sbigio.wfc3.imsets(path) as reads:
        content = written(reads.ramp().cube[:3, 5:-5, 5:-5], "wfc3")
    primary, last = fits.getheader(io.BytesIO(content)), fits.getheader(path, "SCI", 2)
    assert primary["EXPTIME"] == last["SAMPTIME"] == 0.55563
    assert primary["EXPEND"] == last["ROUTTIME"]


WEIGHTS = PIXELS % 50
CONTEXT = np.arange(2 * PIXELS.size, dtype="i4").reshape(2, *PIXELS.shape)


def drizzled(context=CONTEXT[0], **primary):
    return read(hst_file(primary, WHT=WEIGHTS, CTX=context), "wfc3")


@pytest.mark.parametrize("context", [CONTEXT, CONTEXT[0], CONTEXT[0] * 0 + 1, None])
def test_a_drizzled_image_keeps_its_weights_and_context(context):
    ccd = drizzled(context).multiply(2 * u.one, handle_meta="first_found")[:6, ::-1]
    ccd.mask[1, 1] = True
    weights = WEIGHTS[:6, ::-1].copy()
    weights[1, 1] = 0
    with fits.open(io.BytesIO(content := written(ccd, "wfc3"))) as hdulist:
        assert [hdu.name for hdu in hdulist[1:]] == ["SCI", "WHT", "CTX"]
        np.testing.assert_array_equal(hdulist["SCI"].data, ccd.data)
        np.testing.assert_array_equal(hdulist["WHT"].data, weights)
        assert hdulist["WHT"].header["CRPIX1"] == hdulist["SCI"].header["CRPIX1"] == 8
        part = None if context is None else context[..., :6, ::-1]
        np.testing.assert_array_equal(hdulist["CTX"].data, part)
    np.testing.assert_array_equal(read(content, "wfc3").mask, ccd.mask)


def test_a_drizzled_image_keeps_the_errors_and_flags_that_it_is_given():
    ccd = drizzled()
    ccd.uncertainty, ccd.flags = StdDevUncertainty(PIXELS), (PIXELS == 7) * 16
    back = read(written(ccd, "wfc3"), "wfc3")
    np.testing.assert_array_equal(back.uncertainty.array, PIXELS)
    assert back.flags[0, 7] == 16


@pytest.mark.parametrize("sign", [{"NDRIZIM": 4}, {"FILENAME": "a_drc.fits"}])
def test_a_drizzled_image_that_has_lost_its_weights(sign):
    ccd = read_image(io.BytesIO(written(drizzled(**sign), "fits")))
    with pytest.warns(FormatWarning, match="WHT and CTX are not known"):
        back = read(written(ccd, "wfc3"), "wfc3")
    assert back.uncertainty is None
    np.testing.assert_array_equal(back.mask, WEIGHTS == 0)


def test_a_real_drizzled_cutout(corpus):
    path = corpus / "hst/sample_mvm_drc.fits"
    content = written(read(path.read_bytes(), "wfc3")[2:, :7], "wfc3")
    with fits.open(io.BytesIO(content)) as hdulist:
        assert [hdu.name for hdu in hdulist[1:]] == ["SCI", "WHT", "CTX"]
        weights = fits.getdata(path, "WHT")[2:, :7]
        np.testing.assert_array_equal(hdulist["WHT"].data, weights)


def test_a_card_that_astropy_leaves_in_the_header_is_no_edit():
    ccd = read(hst_file(science=[SKY | {"WCSTYPE": "a priori"}]), "wfc3")
    plain = read_image(io.BytesIO(written(ccd, "fits")))
    assert read(written(plain, "wfc3"), "wfc3").meta["CRVAL1"] == 10  # and no warning
