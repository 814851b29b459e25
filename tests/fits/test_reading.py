"""Reading compressed FITS, also as fpack and astropy write it."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, fits_ccddata_reader
from astropy.table import Table

import sbigio
from sbigio._base.source import Source
from sbigio._tools.verifying.differences import first_difference
from sbigio.cli import main

from ..builders import ir_raw, noise
from ..helpers import EXAMPLES, NATIVE, cards, converted, written
from .tools import fits_bytes, flipped, fpack, funpack, needs_fpack, stored_arrays

PIXELS = noise((40, 50))
PLAIN = fits_bytes(fits.PrimaryHDU(PIXELS, fits.Header({"BUNIT": "adu"})))


@pytest.fixture(params=["sbigio", pytest.param("fpack", marks=needs_fpack)])
def pack(request, save):
    def pack(content):
        plain = converted(content, "fits")
        if request.param == "fpack":
            return fpack(save(plain, "x.fits"), "-g", "-q", "0")
        return save(converted(plain, "fz"), "x.fits.fz")

    return pack


@pytest.mark.parametrize("format", NATIVE)
def test_the_native_file_comes_back(format, pack):
    assert converted(pack(EXAMPLES[format]).read_bytes(), format) == EXAMPLES[format]


def test_the_header_is_that_of_the_image(pack, capsys):
    path = pack(EXAMPLES["sbig"])
    plain = io.BytesIO(converted(EXAMPLES["sbig"], "fits"))
    assert sbigio.identify(path) == "fits"
    assert cards(sbigio.getheader(path)) == cards(sbigio.getheader(plain))
    assert main(["info", str(path)]) == 0
    assert "FITS, 70 x 6" in capsys.readouterr().out


def test_imsets_are_images(pack):
    reads = [PIXELS, PIXELS + 5]
    path = pack(ir_raw(reads))
    assert sbigio.identify(path) == "wfc3"
    assert sbigio.getheader(path, sampnum=0)["NAXIS1"] == 50
    table = Table.read(path, format="wfc3")
    assert (table["width"][0], table["nulls"][0]) == (50, "ERR,DQ,SAMP,TIME")
    with sbigio.wfc3.imsets(path) as imsets:
        np.testing.assert_array_equal(imsets.ramp().cube.data, reads)
    assert sbigio.check(path) == []


@needs_fpack
@pytest.mark.parametrize(
    "flags", ["-r", "-g1", "-g2", "-h", "-p", "-w", "-t 16,16", "-t 16,1"]
)
def test_unpacking_agrees_with_funpack(flags, save):
    image = fits.PrimaryHDU(PIXELS.astype("i2"))
    small = fits.ImageHDU(PIXELS.astype("u1"))
    path = fpack(save(fits_bytes(image, small), "x.fits"), "-Y", *flags.split())
    ours = save(converted(path.read_bytes(), "fits"), "ours.fits")
    assert b"ZIMAGE" not in ours.read_bytes()
    assert stored_arrays(ours) == stored_arrays(funpack(path))


@needs_fpack
def test_rounded_floats_are_unpacked_without_their_old_checksums(save):
    data = np.random.default_rng(0).normal(9, 1, (40, 50)).astype("f4")
    path = fpack(save(fits_bytes(fits.PrimaryHDU(data), checksum=True), "x.fits"))
    ours = save(converted(path.read_bytes(), "fits"), "ours.fits")
    assert stored_arrays(ours) == stored_arrays(funpack(path))
    assert sbigio.check(path) == sbigio.check(ours) == []


def test_astropy_keeps_the_files_that_it_can_read(save):
    header = fits.Header({"BUNIT": "adu"})
    hdus = [fits.CompImageHDU(PIXELS, header), fits.ImageHDU(PIXELS + 1, header)]
    path = save(fits_bytes(fits.PrimaryHDU(), *hdus), "x.fits.fz")
    for options in ({}, {"hdu": 1}):
        found = CCDData.read(path, **options)
        expected = fits_ccddata_reader(path, **options)
        np.testing.assert_array_equal(found.data, expected.data)
        assert found.meta == expected.meta


def test_ccddata_has_the_stored_type_as_for_plain_fits(pack):
    ccd = CCDData.read(pack(PLAIN))
    assert ccd.data.dtype == np.uint16
    np.testing.assert_array_equal(ccd.data, PIXELS)


def test_a_damaged_archive_is_not_converted_or_read(pack, save):
    content = pack(EXAMPLES["sbig"]).read_bytes()
    path = save(flipped(content, len(content) - 2880), "bad.fits.fz")
    for target in ("y.sbig", "y.fits", "y.fits.fz"):
        with pytest.raises(sbigio.FormatError, match=r"bad\.fits\.fz: .* its checksum"):
            sbigio.convert(path, path.with_name(target))
    with pytest.raises(sbigio.FormatError, match="its checksum"):
        CCDData.read(path)


MANY_FILES = {
    "combine": lambda path, **options: sbigio.combine([path], **options).data,
    "to_dask": lambda path, **options: sbigio.to_dask([path], **options)[0].compute(),
    "collection": lambda path, **options: (
        next(sbigio.ImageFileCollection(filenames=[path]).ccds(ccd_kwargs=options)).data
    ),
}


@pytest.mark.parametrize("options", [{}, {"hdu": 0}, {"hdu": 1}], ids=str)
@pytest.mark.parametrize("read", MANY_FILES.values(), ids=MANY_FILES)
def test_jobs_over_many_files_read_archives_and_notice_damage(save, read, options):
    pixels = noise((60, 70))
    primary = fits.PrimaryHDU(header=fits.Header({"BUNIT": "electron"}))
    content = fits_bytes(primary, fits.CompImageHDU(pixels), checksum=True)
    np.testing.assert_array_equal(read(save(content, "a.fits.fz"), **options), pixels)
    # A collection passes over the file with a warning, which is an error here.
    refusals = sbigio.FormatError, sbigio.FormatWarning
    with pytest.raises(refusals, match=r"b.fits.fz: HDU 1 fails its checksum"):
        read(save(flipped(content, 3 * 2880), "b.fits.fz"), **options)


def test_compressing_does_not_hide_a_failed_checksum():
    damaged = flipped(fits_bytes(fits.PrimaryHDU(PIXELS), checksum=True), 3000)
    with pytest.warns(sbigio.FormatWarning, match="its data changed"):
        packed = converted(damaged, "fz")
    assert [finding.is_damage for finding in sbigio.check(io.BytesIO(packed))] == [True]


def test_a_claimed_size_is_not_believed():
    packed = converted(PLAIN, "fz")
    claim = b"ZNAXIS2 = " + b"40".rjust(20)
    huge = packed.replace(claim, b"ZNAXIS2 = " + b"4000000000".rjust(20))
    with pytest.raises(sbigio.FormatError, match="max_decompressed_bytes"):
        sbigio.open(io.BytesIO(huge))


TWO = fits_bytes(fits.PrimaryHDU(PIXELS), fits.ImageHDU(PIXELS, name="MORE"))


@pytest.mark.parametrize(
    ("original", "expected"),
    [
        (TWO, None),
        (flipped(TWO, 4 * 2880 + 7), "the data of MORE,1 differ at byte 7"),
        (TWO.replace(b"MORE", b"LESS"), "the header of LESS,1 differs at EXTNAME"),
        (TWO[: 3 * 2880], "there are 2 HDUs in place of 1"),
        (TWO + b"junk", "the bytes after the last HDU are not kept"),
    ],
    ids=["same", "data", "header", "count", "tail"],
)
def test_comparing_sees_every_hdu(original, expected):
    files = [Source(io.BytesIO(each)) for each in (original, converted(TWO, "fz"))]
    assert first_difference(*files) == expected


def test_exact_floats_stay_exact_when_they_are_saved_again(pack):
    data = np.random.default_rng(0).normal(9, 1, (50, 50)).astype("f4")
    with sbigio.open(pack(fits_bytes(fits.PrimaryHDU(data)))) as hdulist:
        hdulist[1].data[3, 3] = data[3, 3] = 9.1
        content = written(hdulist, "fits")
    np.testing.assert_array_equal(fits.getdata(io.BytesIO(content)), data)


def test_open_verifies_checksums_as_they_are_stored(pack):
    content = pack(PLAIN).read_bytes()
    sbigio.open(io.BytesIO(content), checksum=True).close()
    damaged = io.BytesIO(flipped(content, len(content) - 2880))
    with pytest.warns(sbigio.FormatWarning, match="PRIMARY,1 fails its checksum"):
        sbigio.open(damaged, checksum=True).close()


def test_a_tile_that_cannot_be_decoded_is_a_format_error(pack, save):
    content = pack(ir_raw([PIXELS])).read_bytes()
    heap = 2 * 2880 + 400
    path = save(content[:heap] + b"\xff" * 1200 + content[heap + 1200 :], "bad.fits.fz")
    with pytest.raises(sbigio.FormatError, match=r"bad\.fits\.fz: .* is damaged"):
        CCDData.read(path, format="wfc3")


def test_editing_a_header_does_not_hide_damage(pack):
    content = pack(PLAIN).read_bytes()
    with sbigio.open(io.BytesIO(flipped(content, len(content) - 1))) as hdulist:
        hdulist[1].header["OBJECT"] = "M31"
        with pytest.raises(sbigio.FormatError, match="fails its checksum"):
            written(hdulist, "fz")
