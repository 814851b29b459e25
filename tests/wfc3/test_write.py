import io

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import (
    CCDData,
    InverseVariance,
    StdDevUncertainty,
    VarianceUncertainty,
)
from astropy.wcs import WCS

import sbigio
from sbigio import FormatError

from ..builders import cwf_file, ir_raw, noise, sbig_file, ser_file, stamps, uvis_raw
from ..helpers import assert_valid_fits, converted, read, written

READS = noise((3, 4, 6))


def layout(content):
    with fits.open(io.BytesIO(content)) as hdulist:
        return [(hdu.name, hdu.ver, bool(hdu.size)) for hdu in hdulist[1:]]


def test_ccddata_becomes_an_imset(save):
    ccd = CCDData(
        READS[0] * 1.0, unit=u.electron / u.s, meta={"EXPTIME": 3, "a long name": 1}
    )
    ccd.uncertainty = VarianceUncertainty(np.full((4, 6), 6.25))
    ccd.data[0, 1], ccd.flags = np.nan, np.zeros((4, 6), int)
    ccd.flags[0, 2:4], ccd.mask = 32768, np.arange(24).reshape(4, 6) < 3
    content = written(ccd, "wfc3")
    assert layout(content) == [("SCI", 1, True), ("ERR", 1, False), ("DQ", 1, True)]
    assert_valid_fits(save(content, "flt.fits"))
    back = read(content, "wfc3")
    assert (back.meta["BUNIT"], back.uncertainty.array[0, 0]) == ("ELECTRONS/S", 2.5)
    assert back.flags[0].tolist() == [4, 2, 32768, 32768, 0, 0]
    assert fits.getval(io.BytesIO(content), "EXPTIME") == 3


@pytest.mark.parametrize(
    "content", [uvis_raw(*READS[:2]), ir_raw(READS)], ids=["UVIS", "IR"]
)
def test_several_imsets_give_the_file_again(content):
    ours = written(
        list(sbigio.wfc3.imsets(io.BytesIO(content), dtype="stored")), "wfc3"
    )
    assert layout(ours) == layout(content)
    with (
        sbigio.open(io.BytesIO(content)) as before,
        sbigio.open(io.BytesIO(ours)) as after,
    ):
        for old, new in zip(before, after, strict=True):
            np.testing.assert_array_equal(new.data, old.data)
        assert set(after[0].header) == set(before[0].header)
        assert dict(after["SCI", 2].header) == dict(before["SCI", 2].header)


def test_the_spelling_follows_the_unit():
    ccd = read(ir_raw(READS), "wfc3").multiply(
        2 * u.electron / u.adu, handle_meta="first_found"
    )
    assert read(written(ccd, "wfc3"), "wfc3").meta["BUNIT"] == "ELECTRONS"


def test_flags_must_fit():
    with pytest.raises(FormatError, match="16 flags"):
        written(CCDData(READS[0], unit="adu", flags=np.full((4, 6), 2**16)), "wfc3")


@pytest.mark.parametrize(
    ("format", "content", "flags"),
    [
        ("sbig", sbig_file([[5, 60000, 7]]), [[0, 256, 0]]),
        ("sbig", sbig_file([[5, 6, 7]]), None),
        (
            "ser",
            ser_file(np.uint8([[[5, 6]], [[255, 7]]]), stamps(2)),
            [[[0, 0]], [[256, 0]]],
        ),
        ("ser", ser_file(READS, stamps(3)), None),
        ("avhrr", cwf_file([[0, 900, 2047]], np.uint8([[8, 4, 0]])), [[2, 0, 256]]),
    ],
    ids=["SBIG", "clean SBIG", "SER", "clean SER", "AVHRR"],
)
def test_every_format_as_an_imset(save, format, content, flags):
    with sbigio.open(io.BytesIO(content), layout="imset") as hdulist:
        assert [hdu.name for hdu in hdulist[:4]] == ["PRIMARY", "SCI", "ERR", "DQ"]
        assert (hdulist[0].data, hdulist["ERR"].data.any()) == (None, False)
        np.testing.assert_array_equal(hdulist["DQ"].data, flags or 0)
        hdulist.writeto(stream := io.BytesIO())
    for ours in (
        stream.getvalue(),
        converted(content, "fits", layout="imset"),
        converted(content, "wfc3"),
    ):
        assert layout(ours)[1:3] == [("ERR", 1, False), ("DQ", 1, bool(flags))]
        assert_valid_fits(save(ours, "imset.fits"))
        assert converted(ours, format) == content
        np.testing.assert_array_equal(
            read(ours, "wfc3").data, read(content, format).data
        )


def test_a_known_uncertainty_becomes_err():
    errors = VarianceUncertainty(READS[1] ** 2.0)
    content = written(
        CCDData(READS[0], errors, mask=READS[0] > 1000, unit="adu"), "fits"
    )
    with sbigio.open(io.BytesIO(content), layout="imset") as hdulist:
        np.testing.assert_array_equal(hdulist["ERR"].data, READS[1])
        np.testing.assert_array_equal(hdulist["DQ"].data, 2 * (READS[0] > 1000))


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (StdDevUncertainty, [[0.5, 2, 4]]),
        (VarianceUncertainty, [[0.25, 4, 16]]),
        (InverseVariance, [[4, 0.25, 0.0625]]),
    ],
)
@pytest.mark.parametrize("route", ["writer", "layout"])
def test_err_is_the_standard_deviation(kind, values, route):
    ccd = CCDData(np.ones((1, 3)), kind(values), unit="adu")
    if route == "writer":
        content = written(ccd, "wfc3")
    else:
        content = converted(written(ccd, "fits"), "fits", layout="imset")
    assert fits.getdata(io.BytesIO(content), "ERR").tolist() == [[0.5, 2, 4]]


def test_flags_that_are_gone_are_a_warning():
    ccd = CCDData.read(sbigio.data.WFC3_UVIS_FLT, format="wfc3", chip=1)
    with pytest.warns(sbigio.FormatWarning, match="flags are not known"):
        written(CCDData(ccd.data, unit="adu", meta=ccd.meta, mask=ccd.mask), "wfc3")


@pytest.mark.parametrize(
    "cards",
    [
        {"RADESYS": "FK4", "EQUINOX": 1950.0},
        {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "PV2_1": 0.3},
    ],
)
def test_a_new_wcs_replaces_the_old(cards):
    ccd = CCDData.read(sbigio.data.WFC3_UVIS_FLT, format="wfc3", chip=1)
    ccd.wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL2": 20.0} | cards)
    back = read(written(ccd, "wfc3"), "wfc3").wcs
    assert back.pixel_to_world(9, 9).separation(ccd.wcs.pixel_to_world(9, 9)).deg < 1e-9


def test_each_image_keeps_its_own_cards():
    chips = sbigio.wfc3.imsets(sbigio.data.WFC3_UVIS_FLT)[:]
    chips[0].meta["SKYLEVEL"], chips[1].meta["EXPTIME"] = 1.5, 9.0
    back = sbigio.wfc3.imsets(io.BytesIO(written(chips, "wfc3")))
    assert [(c.meta.get("SKYLEVEL"), c.meta["EXPTIME"]) for c in back] == [
        (1.5, 60),
        (None, 9),
    ]


@pytest.mark.parametrize("name", ["SCI", "PRIMARY"])
def test_a_primary_image_keeps_its_err_and_dq(name):
    hdus = [
        fits.PrimaryHDU(READS[0], fits.Header([("EXTNAME", name), ("BUNIT", "adu")]))
    ]
    hdus += [fits.ImageHDU(READS[1], name="DQ"), fits.ImageHDU(READS[2], name="ERR")]
    content = written(fits.HDUList(hdus), "wfc3")
    ccd = read(content, "wfc3")
    np.testing.assert_array_equal([ccd.data, ccd.flags, ccd.uncertainty.array], READS)
    assert sbigio.wfc3.check(io.BytesIO(content)) == []
