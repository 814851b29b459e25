import io
import pickle

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty, bitfield_to_boolean_mask
from astropy.table import Table

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.wfc3 import Flags2001, IRFlags, UVISFlags

from ..builders import hst_primary, ir_raw, noise, null_hdu, raw_hdu, uvis_raw
from ..helpers import converted, read

READS = noise((3, 4, 6))
NULLS = null_hdu("ERR", 0.0) + null_hdu("DQ", 0)


def flagged(flags, detector="UVIS", **cards):
    hdulist = fits.open(
        io.BytesIO(hst_primary(detector) + raw_hdu(READS[0], **cards) + NULLS)
    )
    hdulist[3] = fits.ImageHDU(
        np.resize(np.uint16(flags).view("i2"), (4, 6)), name="DQ"
    )
    stream = io.BytesIO()
    hdulist.writeto(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "megabytes", "shape"),
    [
        (lambda: uvis_raw(*np.zeros((2, 2070, 4206), "u2")), 34, (2070, 4206)),
        (lambda: ir_raw(np.zeros((16, 1024, 1024), "u2")), 33, (1024, 1024)),
    ],
    ids=["UVIS", "IR"],
)
def test_full_size_raw_files(content, megabytes, shape):
    content = content()
    # The sizes in the report's Table 8 fit a MB of 1000 KiB.
    assert len(content) / 1_024_000 == pytest.approx(megabytes, abs=0.5)
    assert len(converted(content, "wfc3")) == len(content)
    ccd = read(content, "wfc3", imset=2)
    assert ccd.shape == ccd.uncertainty.array.shape == ccd.mask.shape == shape


def test_a_raw_imset():
    ccd = read(ir_raw(READS), "wfc3")
    np.testing.assert_array_equal(ccd.data, READS[-1].astype("f4"), strict=True)
    assert (ccd.unit, type(ccd.uncertainty), ccd.wcs) == (
        u.adu,
        StdDevUncertainty,
        None,
    )
    assert (ccd.uncertainty.array.dtype, ccd.mask.any()) == (np.float32, False)
    assert [ccd.meta[key] for key in ("BUNIT", "SAMPNUM", "EXPTIME")] == [
        "COUNTS",
        2,
        44,
    ]
    zeroth = read(ir_raw(READS), "wfc3", sampnum=0)
    np.testing.assert_array_equal(
        ccdproc.subtract_bias(ccd, zeroth).data, READS[2] - 1.0 * READS[0]
    )


def test_each_sci_has_its_own_err_and_dq():
    parts = [hst_primary()]
    for version in (1, 2):
        parts += [
            raw_hdu(READS[version], version),
            null_hdu("ERR", 1.5 * version, version=version),
        ]
    parts += [null_hdu("DQ", 16, version=2), null_hdu("DQ", 0, version=1)]
    ccd = read(b"".join(parts), "wfc3", imset=2)
    assert (ccd.uncertainty.array[0, 0], ccd.flags[0, 0], ccd.mask.all()) == (
        3,
        16,
        True,
    )


def test_chips_go_by_ccdchip():
    content = uvis_raw(READS[1], READS[2])
    for chip in (1, 2):
        np.testing.assert_array_equal(
            read(content, "wfc3", chip=chip).data, READS[chip]
        )
        assert sbigio.getheader(io.BytesIO(content), chip=chip)["CCDCHIP"] == chip
    with pytest.warns(FormatWarning, match="chip 2 was read.*chip="):
        read(content, "wfc3")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"chip": 3}, "no chip 3; the file has imset: 1, 2; chip: 1, 2; sampnum: none"),
        ({"imset": 0}, "no imset 0"),
        ({"sampnum": 1}, "no sampnum 1"),
        ({"chip": 1, "imset": 1}, "only one of imset= and chip="),
    ],
)
def test_a_wrong_choice(choice, message):
    with pytest.raises(FormatError, match=message):
        read(uvis_raw(*READS[:2]), "wfc3", **choice)


@pytest.mark.parametrize(
    ("bunit", "unit"),
    [
        *[(name, u.electron) for name in ("ELECTRONS", "electrons", "electron")],
        *[(name, u.adu / u.s) for name in ("COUNTS/S", "counts/s", "COUNTS/SEC")],
        ("ELECTRONS/S", u.electron / u.s),
        ("UNITLESS", u.one),
        ("SECONDS", u.s),
    ],
)
def test_units(bunit, unit):
    assert (
        read(hst_primary() + raw_hdu(READS[0], BUNIT=bunit) + NULLS, "wfc3").unit
        == unit
    )


def test_an_unknown_unit():
    content = hst_primary() + raw_hdu(READS[0], BUNIT="FURLONGS") + NULLS
    with pytest.raises(FormatError, match=r"FURLONGS.*unit="):
        read(content, "wfc3")
    assert read(content, "wfc3", unit="m").unit == u.m


@pytest.mark.parametrize(
    ("bad_bits", "masked"),
    [
        (None, [4, 16, 1024, 32768]),
        (0, []),
        (20, [4, 16]),
        (32768, [32768]),
        ("HOT,SINK", [16, 1024]),
        (["hot", 4], [4, 16]),
        ("~HOT", [4, 1024, 32768]),
        ("sdqflags", [4, 16]),
    ],
)
def test_bad_bits(bad_bits, masked):
    content = flagged([0, 4, 16, 1024, 32768, 0], SDQFLAGS=31743)
    ccd = read(content, "wfc3", bad_bits=bad_bits)
    assert ccd.flags[0].tolist() == [0, 4, 16, 1024, 32768, 0]
    assert ccd.flags[0][ccd.mask[0]].tolist() == masked


def test_flag_names_depend_on_the_detector():
    assert (
        UVISFlags.ADC_SATURATED,
        IRFlags.ZEROTH_READ_SIGNAL,
        Flags2001.OVERSCAN,
    ) == (2048, 2048, 128)
    flags = read(flagged([8, 256], "IR"), "wfc3").flags
    mask = bitfield_to_boolean_mask(flags, "BAD_ZEROTH_READ", flag_name_map=IRFlags)
    assert mask[0, :2].tolist() == [False, True]
    with pytest.raises(FormatError, match="IRFlags"):
        read(flagged([0], "IR"), "wfc3", bad_bits="SINK")


def test_imsets(save):
    with sbigio.wfc3.imsets(save(ir_raw(READS), "raw.fits"), dtype="stored") as imsets:
        assert [ccd.meta["SAMPNUM"] for ccd in imsets] == [2, 1, 0]
        assert (len(imsets[1:]), imsets[-1].dtype) == (2, np.uint16)
        assert (imsets.array("SAMP", 1)[0, 0], imsets.array("time")[0, 0]) == (
            2,
            np.float32(5.86),
        )
        imsets[0].data[:] = imsets[0].uncertainty.array[:] = 9
        assert (imsets[0].data[0, 0], imsets[0].uncertainty.array[0, 0]) == (
            READS[2, 0, 0],
            0,
        )
        with pytest.raises(
            FormatError, match="no WHT array; it has SCI, ERR, DQ, SAMP"
        ):
            imsets.array("WHT")
        assert len(pickle.loads(pickle.dumps(imsets))) == 3
        cube, times = imsets.ramp()
    np.testing.assert_array_equal(cube.data, READS)
    assert (times.to_value(u.s).tolist(), cube.flags.shape) == (
        [0, 2.93, 5.86],
        READS.shape,
    )
    with pytest.raises(ValueError, match="closed"):
        imsets[0]


def test_chips_are_no_ramp():
    with pytest.raises(FormatError, match="not the reads of a ramp"):
        sbigio.wfc3.imsets(io.BytesIO(uvis_raw(*READS[:2]))).ramp()


def test_the_table():
    table = Table.read(io.BytesIO(ir_raw(READS)), format="wfc3")
    assert table["imset", "sampnum", "samptime", "width"].as_array().tolist() == [
        (1, 2, 5.86, 6),
        (2, 1, 2.93, 6),
        (3, 0, 0, 6),
    ]
    assert (table["chip"].mask.all(), table["nulls"][0]) == (True, "ERR,DQ,SAMP,TIME")


@pytest.mark.parametrize(
    ("rest", "finding", "warning"),
    [
        (null_hdu("DQ", 0), ("ERR,1", "error"), "no ERR extension"),
        (
            null_hdu("ERR", 0.0) + null_hdu("DQ", 0, (2, 2)),
            ("DQ,1", "error"),
            "DQ,1 is ignored",
        ),
        (NULLS + null_hdu("DQ", 0), ("DQ,1", "error"), None),
    ],
    ids=["missing", "mismatched", "repeated"],
)
def test_faulty_structure(rest, finding, warning):
    content = hst_primary("UVIS") + raw_hdu(READS[0]) + rest
    for source in (io.BytesIO(content), fits.open(io.BytesIO(content))):
        assert [found[:2] for found in sbigio.wfc3.check(source)] == [finding]
    if warning:
        with pytest.warns(FormatWarning, match=warning):
            read(content, "wfc3")


def test_a_file_cut_between_extensions():
    found = sbigio.wfc3.check(io.BytesIO(ir_raw(READS)[:-2880]))
    assert [finding[:2] for finding in found] == [
        ("TIME,3", "error"),
        ("NEXTEND", "advice"),
    ]


def test_fits_without_imsets(tmp_path):
    CCDData(READS[0], unit="adu").write(tmp_path / "plain.fits")
    with pytest.raises(
        FormatError, match=r"plain\.fits: there is no SCI.*format='fits'"
    ):
        CCDData.read(tmp_path / "plain.fits", format="wfc3")
