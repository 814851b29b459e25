"""Writing compressed FITS and checksums, judged by astropy, funpack and fitsverify."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import sbigio
from sbigio._fits.write import open_compressed
from sbigio._hdu import checksum, packer, tiles

from ..builders import fits_header, ir_raw, noise, ser_file, stamps
from ..helpers import (
    EXAMPLES,
    assert_valid_fits,
    converted,
    warnings_allowed,
    written,
)
from .tools import fits_bytes, funpack, needs_fpack, stored_arrays

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
SHAPES = [(1,), (1001,), (7, 1), (33, 65), (3, 5, 7), (2, 3, 5, 7), (2,) * 7]


def any_bits(shape, dtype):
    """Random bit patterns; of floats, the awkward ones for sure."""
    size = np.prod(shape) * np.dtype(dtype).itemsize
    data = np.frombuffer(np.random.default_rng(0).bytes(size), dtype).copy()
    if data.dtype.kind == "f" and data.size > 6:
        tiny = np.finfo(dtype).smallest_subnormal
        data[:6] = [np.nan, -np.nan, np.inf, -np.inf, -0.0, tiny]
    return data.reshape(shape)


def every_kind():
    images = [
        fits.ImageHDU(any_bits(shape, dtype), name=dtype, ver=number)
        for dtype in TYPES
        for number, shape in enumerate(SHAPES, 1)
    ]
    table = Table({"n": [1, 2], "text": ["a", "bc"]})
    scaled = fits.ImageHDU(noise((9, 9), dtype=np.int16), name="SCALED")
    scaled.header.update(BSCALE=0.5, BZERO=3, BLANK=1000)
    clashing = fits.ImageHDU(noise((9, 9)), fits.Header({"ZSCALE": 2.0}), "CLASH")
    return fits_bytes(
        fits.PrimaryHDU(noise((40, 50))),
        *images,
        fits.BinTableHDU(table, name="BINARY"),
        fits.TableHDU.from_columns(
            [fits.Column("n", "I5", array=[1, 2])], name="ASCII"
        ),
        fits.ImageHDU(name="EMPTY"),
        scaled,
        clashing,
    )


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    plain, packed = folder / "x.fits", folder / "x.fits.fz"
    plain.write_bytes(every_kind())
    sbigio.convert(plain, packed)
    return plain, packed


def test_every_kind_of_hdu_comes_back_byte_for_byte(both):
    plain, packed = both
    assert converted(packed.read_bytes(), "fits") == plain.read_bytes()


def test_astropy_reads_every_bit(both):
    plain, packed = both
    assert stored_arrays(packed) == stored_arrays(plain)


@needs_fpack
def test_funpack_restores_every_bit(both):
    plain, packed = both
    assert stored_arrays(funpack(packed)) == stored_arrays(plain)


def test_every_hdu_is_valid_and_has_checksums(both):
    assert_valid_fits(both[1])
    with fits.open(both[1], disable_image_compression=True) as hdulist:
        assert {(h.verify_checksum(), h.verify_datasum()) for h in hdulist} == {(1, 1)}
        plain = {
            hdu.name
            for hdu in hdulist
            if "ZIMAGE" not in hdu.header
            and (hdu.name.lower() not in TYPES or 1 < hdu.header["NAXIS"] < 7)
        }
    assert plain == {"PRIMARY", "U8", "I8", "EMPTY", "CLASH", "BINARY", "ASCII"}


@needs_fpack
@pytest.mark.parametrize("shape", [(1, 700), (30, 7), (2, 150), (2, 3, 30, 7)])
@pytest.mark.parametrize("is_large", [False, True])
def test_many_tiles_and_long_offsets(shape, is_large, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_PIXELS", 64)
    if is_large:
        monkeypatch.setattr(packer, "_LARGE", 0)
    path, pixels = tmp_path / "x.fits.fz", noise(shape)
    sbigio.write(fits.PrimaryHDU(pixels), path)
    assert (b"'1QB(" in path.read_bytes()) == is_large
    np.testing.assert_array_equal(fits.getdata(funpack(path)), pixels)
    np.testing.assert_array_equal(CCDData.read(path, unit="adu").data, pixels)


@needs_fpack
@pytest.mark.parametrize(
    ("pixels", "codec"),
    [
        (noise((99, 99)), "RICE_1"),
        (noise((99, 99), sigma=3) * 16, "RICE_1"),
        (np.random.default_rng(0).normal(9, 1, (99, 99)).astype("f4"), "GZIP_2"),
        (np.sqrt(noise((99, 99), sigma=3)).astype("f4"), "GZIP_1"),
    ],
)
def test_the_codec_suits_the_pixels(pixels, codec, tmp_path):
    path = tmp_path / "x.fits.fz"
    sbigio.write(fits.PrimaryHDU(pixels), path)
    assert fits.getval(path, "ZCMPTYPE", 1, disable_image_compression=True) == codec
    np.testing.assert_array_equal(fits.getdata(funpack(path)), pixels)


@given(step=st.integers(1, 9000))
def test_the_bytes_may_come_in_any_pieces(step):
    plain, stream = EXAMPLES["wfc3"], io.BytesIO()
    with open_compressed(stream) as file:
        for start in range(0, len(plain), step):
            file.write(plain[start : start + step])
    assert stream.getvalue() == converted(plain, "fz")


@given(data=st.binary(max_size=99), cut=st.integers(0, 99))
def test_a_sum_does_not_depend_on_its_pieces(data, cut):
    words = np.frombuffer(data + bytes(-len(data) % 4), ">u4").tolist()
    found = checksum.Sum().add(data[:cut]).add(data[cut:]).value
    assert found % (2**32 - 1) == sum(words) % (2**32 - 1)


@pytest.mark.parametrize("format", EXAMPLES)
def test_each_format_comes_back_byte_for_byte(format):
    packed = converted(EXAMPLES[format], "fz")
    back = "fits" if format in ("wfc3", "sbfitsext") else format
    assert b"ZIMAGE" in packed
    assert converted(packed, back) == EXAMPLES[format]


def test_ccddata_goes_both_ways_through_astropy(tmp_path):
    data = any_bits((20, 30), "f4")
    ccd = CCDData(data, unit="electron", mask=np.isnan(data), meta={"OBJECT": "M31"})
    ccd.uncertainty = StdDevUncertainty(np.sqrt(noise((20, 30)).astype("f8")))
    ccd.write(tmp_path / "x.fits.fz")
    back = CCDData.read(tmp_path / "x.fits.fz")
    assert back.data.astype("f4").tobytes() == data.tobytes()
    np.testing.assert_array_equal(back.mask, ccd.mask)
    np.testing.assert_array_equal(back.uncertainty.array, ccd.uncertainty.array)
    assert (back.unit, back.meta["OBJECT"]) == ("electron", "M31")
    assert "EXTNAME" not in back.meta


def test_an_edited_archive_is_saved_without_loss(tmp_path):
    path, data = tmp_path / "x.fits.fz", any_bits((20, 30), "f4")
    sbigio.write(fits.PrimaryHDU(data), path)
    with sbigio.open(path, memmap=False) as hdulist:
        hdulist[1].header["OBJECT"] = "M31"
        hdulist[0].header["OBSERVER"] = "Me"
        hdulist[1].data[9, 9] = data[9, 9] = 0.1
        content = written(hdulist, "fz")
    assert sbigio.check(io.BytesIO(content)) == []
    with fits.open(io.BytesIO(converted(content, "fits"))) as (image,):
        assert (image.header["OBJECT"], image.header["OBSERVER"]) == ("M31", "Me")
        assert image.data.astype("f4").tobytes() == data.tobytes()


def test_null_arrays_stay_null():
    with sbigio.open(io.BytesIO(ir_raw([noise((9, 9))]))) as hdulist:
        assert written(hdulist, "fz").count(b"PIXVALUE") == 4


def test_targets_that_cannot_be_rewritten(tmp_path):
    hdu = fits.PrimaryHDU(noise((9, 9)))
    expected = written(hdu, "fz")
    sbigio.write(hdu, tmp_path / "x.fits.fz.gz")
    assert gzip.decompress((tmp_path / "x.fits.fz.gz").read_bytes()) == expected
    with (tmp_path / "log").open("ab") as file:
        sbigio.write(hdu, file, "fz")
    assert (tmp_path / "log").read_bytes() == expected


@pytest.mark.parametrize("format", EXAMPLES)
def test_checksums_for_plain_fits(format):
    content = converted(EXAMPLES[format], "fits", checksum=True)
    assert b"ZIMAGE" not in content
    with fits.open(io.BytesIO(content)) as hdulist:
        assert {(h.verify_checksum(), h.verify_datasum()) for h in hdulist} == {(1, 1)}
    if format not in ("wfc3", "sbfitsext"):
        assert converted(content, format) == EXAMPLES[format]


def test_checksums_cannot_be_left_out():
    with pytest.raises(ValueError, match="always has checksums"):
        written(fits.PrimaryHDU(noise((9, 9))), "fz", checksum=False)


def test_bytes_after_the_last_hdu_are_not_dropped_in_silence():
    plain = fits_bytes(fits.PrimaryHDU(noise((9, 9))))
    with (
        pytest.warns(sbigio.FormatWarning, match="4 bytes after the last HDU"),
        open_compressed(io.BytesIO()) as file,
    ):
        file.write(plain + b"junk")


def test_an_unfinished_file_is_not_written(tmp_path):
    plain = fits_bytes(fits.PrimaryHDU(noise((99, 99))))
    with (
        pytest.raises(sbigio.FormatError, match="end early"),
        open_compressed(tmp_path / "x.fits.fz") as file,
    ):
        file.write(plain[:5000])
    assert not any(tmp_path.iterdir())


def test_a_colour_video_is_never_all_in_memory(save, tmp_path):
    frames = np.tile(any_bits((1, 256, 256, 3), "u2"), (128, 1, 1, 1))
    video = save(ser_file(frames, stamps(128), color=100), "v.ser")
    tracemalloc.start()
    try:
        with warnings_allowed():
            sbigio.convert(video, tmp_path / "v.fits.fz")
            sbigio.convert(tmp_path / "v.fits.fz", tmp_path / "back.ser")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < frames.nbytes / 2
    assert (tmp_path / "back.ser").read_bytes() == video.read_bytes()


def test_astropy_does_not_round_our_floats_when_it_saves_them(tmp_path):
    path = tmp_path / "x.fits.fz"
    data = np.random.default_rng(0).normal(9, 1, (50, 50)).astype("f4")
    sbigio.write(fits.PrimaryHDU(data), path)
    with fits.open(path) as hdulist:
        hdulist[1].data[3, 3] = data[3, 3] = 9.1
        hdulist.writeto(tmp_path / "y.fits.fz")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "y.fits.fz"), data)


@needs_fpack
def test_a_headerlet_survives_funpack_and_open(tmp_path):
    structure = {"XTENSION": "HDRLET", "BITPIX": 8, "NAXIS": 1, "NAXIS1": 2880}
    header = fits_header(structure | {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": "HDRLET"})
    body = fits_bytes(fits.PrimaryHDU())
    plain = ir_raw([noise((9, 9))]) + header + body
    path = tmp_path / "x.fits.fz"
    sbigio.convert(io.BytesIO(plain), path)
    assert converted(path.read_bytes(), "fits") == plain
    with sbigio.open(path) as hdulist:
        saved = written(hdulist, "fits")
    for restored in (saved, funpack(path).read_bytes()):
        assert restored.endswith(body)
        assert b"XTENSION= 'HDRLET  '" in restored


def scaled_image(kind):
    if kind == "blank":
        hdu = fits.PrimaryHDU(noise((20, 30), dtype=np.int16))
        hdu.header.update(BSCALE=0.5, BZERO=3, BLANK=1000)
        return hdu
    return fits.PrimaryHDU(noise((20, 30), level=50, sigma=9).astype(kind))


@pytest.mark.filterwarnings("ignore:Invalid 'BLANK'")  # astropy keeps it on scaling
@pytest.mark.parametrize("kind", ["u2", "u4", "i1", "i2", "blank"])
@pytest.mark.parametrize("source", ["fits", "fz"])
@pytest.mark.parametrize("unscaled", [False, True])
@pytest.mark.parametrize("loaded", [False, True])
def test_scaled_pixels_keep_their_values(kind, source, unscaled, loaded):
    plain = fits_bytes(scaled_image(kind))
    expected = fits.getdata(io.BytesIO(plain))
    for target in ("fits", "fz"):
        stream = io.BytesIO(converted(plain, source))
        with fits.open(stream, do_not_scale_image_data=unscaled) as hdulist:
            if loaded:
                assert hdulist[-1].data.size
            hdulist[-1].header["OBJECT"] = "M31"
            content = written(hdulist, target)
        back = io.BytesIO(converted(content, "fits"))
        np.testing.assert_array_equal(fits.getdata(back), expected)


@pytest.mark.parametrize("target", ["fits", "fz"])
def test_rounded_floats_are_not_rounded_again(target):
    data = np.random.default_rng(0).normal(9, 1, (50, 50)).astype("f4")
    rounded = fits_bytes(fits.PrimaryHDU(), fits.CompImageHDU(data))
    with fits.open(io.BytesIO(rounded)) as hdulist:
        hdulist[1].data[3, 3] = 9.1
        content = written(hdulist, target)
        np.testing.assert_array_equal(
            fits.getdata(io.BytesIO(content)), hdulist[1].data
        )


@pytest.mark.parametrize(
    "card", ["PCOUNT  = 0", "NAXIS3  = 1", "NAXIS1  = 4", "ZSCALE  = 2", "ZSIMPLE = T"]
)
def test_a_header_that_compression_would_change_comes_back(card):
    image = fits.PrimaryHDU(np.ones((4, 4), "i2"), fits.Header({"A": 1, "SPARE": 1}))
    plain = fits_bytes(image)
    at = plain.index(b"SPARE")
    content = plain[:at] + card.ljust(80).encode() + plain[at + 80 :]
    assert converted(converted(content, "fz"), "fits") == content


@pytest.mark.parametrize("format", ["fits", "fz"])
def test_a_table_of_arrays_of_any_length_goes_along_with_an_imset(save, format):
    rows = [[1, 2], [], [3, 4, 5]]
    columns = [fits.Column(f, f"{f}J()", array=np.array(rows, object)) for f in "PQ"]
    table = fits.BinTableHDU.from_columns(columns, name="ROWS")
    path = save(fits_bytes(fits.PrimaryHDU(noise((9, 9))), table), "a.fits")
    (outcome,) = sbigio.convert_all(
        path, path.with_name("out"), format=format, layout="imset", verify=True
    )
    assert (outcome.error, outcome.warnings) == ("", ())
    with (
        fits.open(outcome.target) as saved,
        sbigio.open(path, layout="imset") as opened,
    ):
        for hdulist in (saved, opened):
            for name in "PQ":
                assert [row.tolist() for row in hdulist["ROWS"].data[name]] == rows
