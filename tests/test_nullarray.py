import copy
import io
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from stsci.tools import stpyfits

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._fits.imset import ImsetList
from sbigio.nullarray import collapse, expand

from .builders import fits_header, hst_primary, ir_raw, noise, null_hdu, raw_hdu
from .helpers import converted, read, written

READS = noise((3, 4, 6))


@pytest.fixture(params=["open", "expand"])
def opened(request):
    if request.param == "open":
        return lambda content: sbigio.open(io.BytesIO(content))
    return lambda content: expand(fits.open(io.BytesIO(content)))


def to_bytes(hdulist, **options):
    stream = io.BytesIO()
    hdulist.writeto(stream, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "bitpix", "value", "cards", "expected"),
    [
        ("TIME", 16, 2.93, {}, np.float32(2.93)),
        ("TIME", 8, 702.9, {}, np.float32(702.9)),
        ("ERR", 16, 0.0, {}, np.float32(0)),
        ("ERR", -64, 4, {}, np.float32(4)),
        ("SAMP", 16, 10.0, {}, np.int16(10)),
        ("SAMP", 16, 2.5, {}, np.float32(2.5)),
        ("DQ", 16, 0, {"BZERO": 32768, "BSCALE": 1}, np.int16(0)),
        ("DQ", 32, 32768, {}, np.int16(-32768)),
        ("SCI", 8, 200, {}, np.uint8(200)),
        ("SCI", 8, -1, {}, np.int16(-1)),
        ("SCI", 16, 40000, {"BZERO": 32768}, np.int32(40000)),
        ("SCI", 32, 7, {}, np.int32(7)),
        ("SCI", 16, 2**40, {}, np.int64(2**40)),
        ("SCI", 16, 0.1234567891, {}, np.float64(0.1234567891)),
        ("SCI", -32, 1e300, {}, np.float64(1e300)),
        ("WHT", -64, 0.1, {}, np.float64(0.1)),
    ],
)
def test_types(opened, name, bitpix, value, cards, expected):
    content = hst_primary() + null_hdu(name, value, bitpix=bitpix, **cards)
    with opened(content) as hdulist:
        assert hdulist[1].shape == (4, 6)
        full = np.full((4, 6), expected)
        np.testing.assert_array_equal(hdulist[1].data, full, strict=True)
        np.testing.assert_array_equal(
            fits.getdata(io.BytesIO(to_bytes(hdulist)), 1), full
        )


@pytest.mark.parametrize("shape", [(5,), (2, 3, 4), (1, 2, 1, 3)])
def test_any_number_of_axes(opened, shape):
    with opened(hst_primary() + null_hdu("DQ", 4, shape)) as hdulist:
        assert hdulist[1].data.shape == shape


def test_a_null_primary(opened):
    with opened(hst_primary(NPIX1=3, NPIX2=2, PIXVALUE=9)) as hdulist:
        assert isinstance(hdulist[0], fits.PrimaryHDU)
        assert hdulist[0].data.tolist() == [[9] * 3] * 2
        assert fits.getval(io.BytesIO(to_bytes(collapse(hdulist))), "PIXVALUE") == 9


def test_what_is_no_null(opened):
    empty = {"XTENSION": "IMAGE", "BITPIX": 16, "NAXIS": 0, "PCOUNT": 0, "GCOUNT": 1}
    parts = [fits_header(empty | {"NPIX1": 6}), null_hdu("DQ", 0, (0, 0))]
    stored = raw_hdu(READS[0], PIXVALUE=3, NPIX1=6, NPIX2=4)
    with opened(b"".join([hst_primary(), *parts, stored])) as hdulist:
        assert (hdulist[1].data, hdulist[2].data) == (None, None)
        np.testing.assert_array_equal(hdulist[3].data, READS[0])
        assert "PIXVALUE" not in collapse(hdulist)[3].header


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"NPIX1": -4}, "NPIX1 = -4"),
        ({"NPIX2": 2.5}, "NPIX2 = 2.5"),
        ({"NPIX1": "six"}, "NPIX1 = 'six'"),
        ({"NPIX1": True}, "NPIX1 = True"),
        ({"NPIX1": 10**6, "NPIX2": 10**6}, "max_null_pixels"),
        ({"PIXVALUE": "zero"}, "PIXVALUE = 'zero'"),
        ({"PIXVALUE": True}, "PIXVALUE = True"),
        ({"PIXVALUE": None}, "PIXVALUE = None"),
    ],
)
def test_impossible_nulls(opened, cards, message):
    with pytest.raises(FormatError, match=message):
        opened(hst_primary() + null_hdu("ERR", 0.0, **cards))


def test_a_null_as_large_as_a_stored_array_is_within_the_limit(opened):
    with sbigio.conf.set_temp("max_null_pixels", 5), opened(ir_raw(READS)) as hdulist:
        assert hdulist["DQ"].shape == (4, 6)


def test_nothing_is_allocated_until_it_is_used(opened):
    tracemalloc.start()
    with opened(hst_primary() + null_hdu("TIME", 2.93, (4000, 4000))) as hdulist:
        assert hdulist.info(output=False)[1][5:7] == ((4000, 4000), "float32")
        assert len(written(hdulist, "fits")) == len(to_bytes(collapse(hdulist))) == 5760
        peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000_000


def test_the_result_is_a_real_hdulist(opened):
    with opened(ir_raw(READS)) as hdulist:
        assert hdulist.copy()["SAMP", 2].data[0, 0] == 2
        assert hdulist["TIME", 2].copy().data[0, 0] == np.float32(2.93)
        assert hdulist["TIME", 1].section[0, 0] == np.float32(5.86)
        assert pickle.loads(pickle.dumps(hdulist["SAMP", 1])).data[0, 0] == 3
        hdulist["ERR", 2].data[1, 2] = 0.5
        hdulist["DQ", 1].data = np.ones((4, 6), np.int16)
        for content in (
            to_bytes(hdulist),
            written(hdulist, "fits"),
            written(hdulist, "wfc3"),
        ):
            with sbigio.open(io.BytesIO(content)) as back:
                assert [
                    back[key].data.sum() for key in [("ERR", 2), ("DQ", 1), ("ERR", 1)]
                ] == [0.5, 24, 0]


def test_expand_leaves_its_argument_alone():
    with fits.open(io.BytesIO(ir_raw(READS))) as original:
        expand(original)["ERR"].data[:] = 1
        assert (original["ERR"].data, original["ERR"].header["PIXVALUE"]) == (None, 0)


def test_collapse_agrees_with_stpyfits(save):
    data = {"SCI": np.full((4, 6), 5, "f4"), "ERR": np.full((4, 6), 4.04, "f4")}
    data |= {"DQ": np.full((4, 6), 32768, "u2"), "SAMP": np.full((4, 6), 3.0)}
    data |= {"CTX": np.full((2, 4, 6), 2**20, "i4"), "MINE": np.full(3, 40000, "u2")}
    data |= {"TIME": np.full((4, 6), 0.1), "WHT": np.full((4, 6), np.nan)}
    data |= {"D2IMARR": np.zeros((4, 6), "f4"), "NOISE": READS[0]}
    hdus = [
        fits.PrimaryHDU(np.zeros(3)),
        *(fits.ImageHDU(a, name=n) for n, a in data.items()),
    ]
    path = save(to_bytes(collapse(fits.HDUList(hdus))), "collapsed.fits")
    with fits.open(path) as plain:
        nulls = {hdu.name: hdu.header["BITPIX"] for hdu in plain if not hdu.shape}
    assert nulls == {"ERR": -32, "DQ": 16, "SAMP": 16, "CTX": 32, "MINE": 32}
    data["DQ"] = data["DQ"].view("i2")
    for reader in (stpyfits, sbigio):
        with reader.open(str(path)) as hdulist:
            for name, array in data.items():
                np.testing.assert_array_equal(hdulist[name].data, array)


def test_the_writer_corrects_bitpix_for_stpyfits(save):
    with stpyfits.open(
        str(save(converted(ir_raw(READS), "wfc3"), "raw.fits"))
    ) as hdulist:
        assert hdulist["TIME", 2].data[0, 0] == np.float32(2.93)


def test_plain_fits_is_copied_as_it_is():
    with sbigio.open(io.BytesIO(ir_raw(READS))) as hdulist:
        assert (
            written(hdulist, "fits")
            == converted(ir_raw(READS), "fits")
            == ir_raw(READS)
        )


@pytest.mark.parametrize("format", ["fits", "wfc3"])
def test_checksums_stay_valid(format):
    content = to_bytes(fits.open(io.BytesIO(ir_raw(READS))), checksum=True)
    with sbigio.open(io.BytesIO(content), checksum=True) as hdulist:
        hdulist["DQ"].data[0, 0] = hdulist["SAMP"].data[:] = hdulist["SCI"].data[
            0, 0
        ] = 9
        results = [written(hdulist, format), to_bytes(collapse(hdulist))]
    with fits.open(io.BytesIO(results[0])) as back:
        assert {(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in back} == {
            (1, 1)
        }
    assert sbigio.check(io.BytesIO(results[1])) == []
    damaged = content[:5770] + b"\1" + content[5771:]
    assert sbigio.check(io.BytesIO(damaged)) == [
        ("SCI,1", "error", "fails its checksum")
    ]


@given(
    arrays(
        st.sampled_from(["u1", "i2", "u2", "i4", "i8", "f4", "f8"]), st.integers(1, 3)
    ),
    st.sampled_from(["ERR", "SAMP", "WHT"]),
)
def test_collapsing_loses_nothing(values, name):
    hdulist = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values, name=name)])
    with sbigio.open(io.BytesIO(to_bytes(collapse(hdulist)))) as back:
        np.testing.assert_array_equal(back[name].data, values)


def test_update_mode_is_refused(save):
    path = save(ir_raw(READS), "raw.fits")
    with (
        fits.open(path, "update") as hdulist,
        pytest.raises(ValueError, match="in place"),
    ):
        expand(hdulist)


def test_a_scaled_array_keeps_its_value():
    with sbigio.open(io.BytesIO(ir_raw(READS))) as hdulist:
        hdulist["TIME", 2].scale("int16", bscale=0.01)
        back = sbigio.open(io.BytesIO(written(hdulist, "wfc3")))
    assert back["TIME", 2].data[0, 0] == pytest.approx(2.93)


def test_a_stored_array_loses_only_the_cards_of_a_null():
    hdu = fits.ImageHDU(READS[0], name="ERR")
    hdu.header.update(NPIX1=6, NPIX2=4, PIXVALUE=0, NPIXELS=24)
    header = collapse(fits.HDUList([fits.PrimaryHDU(), hdu]))[1].header
    assert [key for key in header if "PIX" in key] == ["BITPIX", "NPIXELS"]


def imset_list(hdulist):
    return to_bytes(ImsetList(list(hdulist)))


WRITERS = {
    "writeto": to_bytes,
    "sliced": lambda hdulist: to_bytes(hdulist[:9].copy()),
    "deep copy": lambda hdulist: to_bytes(copy.deepcopy(hdulist)),
    "alone": lambda hdulist: to_bytes(hdulist["DQ", 2]),
    "imset layout": imset_list,
    "collapse": lambda hdulist: to_bytes(collapse(hdulist)),
    "pickled": lambda hdulist: written(pickle.loads(pickle.dumps(hdulist)), "wfc3"),
    "copied": lambda hdulist: written(copy.deepcopy(hdulist), "wfc3"),
    "reordered": lambda h: written(fits.HDUList([h[0], *h[:0:-1]]), "wfc3"),
} | {name: partial(written, format=name) for name in ("fits", "fz", "wfc3")}
each_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def second_dq(content):
    """Return DQ,2 as STScI reads it, having checked that no PIXVALUE is untrue."""
    with fits.open(io.BytesIO(content)) as hdulist:
        assert not any(hdu.shape and "PIXVALUE" in hdu.header for hdu in hdulist)
        if hdulist["DQ", 2].shape:
            return hdulist["DQ", 2].data.copy()
    with stpyfits.open(io.BytesIO(content)) as hdulist:
        return hdulist["DQ", 2].data


def test_the_header_keeps_pixvalue(opened):
    with opened(ir_raw(READS)) as hdulist:
        for each in (hdulist, pickle.loads(pickle.dumps(hdulist))):
            assert each["TIME", 1].header["PIXVALUE"] == 5.86
            assert each["TIME", 1].data.shape == (4, 6)


@each_writer
@pytest.mark.parametrize("looked_at", [False, True])
def test_setting_pixvalue_sets_what_is_written(opened, write, looked_at):
    with opened(ir_raw(READS)) as hdulist:
        if looked_at:
            assert not hdulist["DQ", 2].data.any()
        hdulist["DQ", 2].header["PIXVALUE"] = 1024
        assert second_dq(write(hdulist)).tolist() == [[1024] * 6] * 4


@each_writer
@pytest.mark.parametrize("where", [np.s_[1, 2], np.s_[:]])
def test_edited_pixels_beat_pixvalue(opened, write, where):
    with opened(ir_raw(READS)) as hdulist:
        hdu = hdulist["DQ", 2]
        hdu.data[where] = 16
        np.testing.assert_array_equal(second_dq(write(hdulist)), hdu.data)
        hdu.header["PIXVALUE"] = 1024
        with pytest.warns(FormatWarning, match="both PIXVALUE and .* DQ,2") as said:
            np.testing.assert_array_equal(second_dq(write(hdulist)), hdu.data)
        assert len(said) == 1


def test_pixvalue_and_pixels_may_be_given_one_value(opened):
    with opened(ir_raw(READS)) as hdulist:
        hdulist["DQ", 2].header["PIXVALUE"] = hdulist["DQ", 2].data[:] = 8
        assert (second_dq(written(hdulist, "wfc3")) == 8).all()


def test_pixvalue_must_be_set_to_a_number(opened):
    with opened(ir_raw(READS)) as hdulist:
        hdulist["DQ", 2].header["PIXVALUE"] = "bad"
        with pytest.raises(FormatError, match="DQ,2, PIXVALUE = 'bad' is no number"):
            written(hdulist, "wfc3")


def test_a_null_image_in_other_forms():
    cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 0, "NPIX1": 3, "NPIX2": 2}
    content = fits_header(cards | {"PIXVALUE": 7})
    with sbigio.open(io.BytesIO(content)) as hdulist:
        hdulist[0].header["PIXVALUE"] = 9
        for format in ("sbig", "ser", "sbfitsext", "wfc3"):
            assert (read(written(hdulist, format), format, unit="adu").data == 9).all()
    ccd = read(content, "sbfitsext")
    ccd.data[0] += 1
    assert "PIXVALUE" not in ccd.to_hdu()[0].header
