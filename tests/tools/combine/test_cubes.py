"""A FITS cube is read in parts, and gives what its frames give."""

import gzip
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._base import disk

from ...builders import START, noise, ser_file, stamps

CUBE = noise((11, 20, 30))
#: So little that a part has two frames, and the last has one.
LITTLE = 50_000
CARDS = {"BUNIT": "adu", "EXPTIME": 2.0, "PEDESTAL": -100, "DATAMAX": 1030}
DATES = ("DATE-OBS", "DATE-AVG", "DATE-END")


def primary(data, **cards):
    return fits.PrimaryHDU(data, fits.Header(CARDS | cards))


@pytest.mark.parametrize("format", [None, "sbfitsext"])
@pytest.mark.parametrize("name", ["c.fits", "c.fits.gz", "c.fits.fz"])
@pytest.mark.parametrize("dtype", ["u2", "i2", "i4", "f4", "f8"])
def test_masks_flags_and_readers_keywords_apply(tmp_path, dtype, name, format):
    mask, flags = CUBE % 5 == 0, (1 << CUBE % 7).astype("u1")
    extensions = [
        fits.ImageHDU(mask.astype("u1"), name="MASK"),
        fits.ImageHDU(np.ones((4, 4, 4)), name="OTHER"),
        fits.ImageHDU(flags, name="FLAGS"),
    ]
    hdulist = fits.HDUList([primary(CUBE.astype(dtype)), *extensions])
    sbigio.write(hdulist, tmp_path / name, checksum=True)
    options = {"apply_pedestal": True, "mask_saturated": True, "format": format}
    master = sbigio.combine(tmp_path / name, "sum", mem_limit=LITTLE, **options)
    used = ~mask & (CUBE < 1030)
    np.testing.assert_array_equal(master.data, ((CUBE - 100) * used).sum(axis=0))
    np.testing.assert_array_equal(master.flags, np.bitwise_or.reduce(flags * used))
    assert [master.meta[k] for k in ("NCOMBINE", "EXPTIME", "PEDESTAL")] == [11, 22, 0]


@pytest.mark.parametrize("name", ["c.fits", "c.fits.fz"])
@pytest.mark.parametrize(("hdu", "added"), [(None, 0), (0, 0), (2, 7), ("B", 7)])
def test_a_cube_in_an_extension(tmp_path, name, hdu, added):
    cubes = [fits.ImageHDU(CUBE, name="A"), fits.ImageHDU(CUBE + 7, name="B")]
    sbigio.write(fits.HDUList([primary(None), *cubes]), tmp_path / name)
    path = tmp_path / name
    master = sbigio.combine(path, "median", hdu=hdu, unit="adu", mem_limit=LITTLE)
    np.testing.assert_array_equal(master.data, np.median(CUBE, axis=0) + added)


def test_the_wcs_is_that_of_the_frames(tmp_path):
    wcs = WCS(naxis=3)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN", "OFFSET"
    wcs.wcs.crval, wcs.wcs.cdelt = (80, -5, 0), (-1e-3, 1e-3, 1)
    CCDData(CUBE, unit="adu", wcs=wcs).write(tmp_path / "c.fits")
    master = sbigio.combine(tmp_path / "c.fits", mem_limit=LITTLE)
    np.testing.assert_allclose(
        master.wcs.pixel_to_world_values(7, 3), wcs.pixel_to_world_values(7, 3, 0)[:2]
    )


@pytest.mark.parametrize("name", ["v.fits", "v.fits.fz"])
@pytest.mark.parametrize("stamp", [None, "end"])
@pytest.mark.parametrize("shape", [(11, 20, 30), (3, 20, 30), (5, 20, 30, 3)])
def test_a_converted_video_keeps_its_dates(save, tmp_path, shape, stamp, name):
    times = START + 10**7 * np.arange(shape[0]) ** 2
    color = 100 if len(shape) == 4 else 0
    video = save(ser_file(noise(shape), times.tolist(), color), "v.ser")
    options = {"stamp": stamp, "header": {"EXPTIME": 0.5}}
    sbigio.convert(video, tmp_path / name, **options)
    expected = sbigio.combine(video, "median", **options)
    master = sbigio.combine(tmp_path / name, "median", mem_limit=2 * LITTLE)
    np.testing.assert_array_equal(master.data, expected.data)
    start, middle, end = (np.datetime64(master.meta[key], "us") for key in DATES)
    offsets = np.arange(shape[0]) ** 2
    seconds = [(date - start) / np.timedelta64(1, "s") for date in (middle, end)]
    assert seconds == pytest.approx(
        [offsets.mean() + 0.25, offsets[-1] + 0.5], abs=2e-6
    )
    assert master.meta["DATE-OBS"] == expected.meta["DATE-OBS"]
    master.write(tmp_path / "master.fits")  # with no warning of anything lost


@pytest.mark.parametrize("table", [np.zeros(11, [("a", "i4")]), slice(4)], ids=str)
def test_a_table_that_is_not_of_these_frames_gives_no_dates(save, tmp_path, table):
    with sbigio.open(save(ser_file(CUBE, stamps(11)), "v.ser")) as hdulist:
        rows = hdulist["FRAMES"].data[table] if isinstance(table, slice) else table
        hdulist[1] = fits.BinTableHDU(rows, name="FRAMES")
        hdulist.writeto(tmp_path / "v.fits")
    master = sbigio.combine(tmp_path / "v.fits")
    assert [key for key in DATES if key in master.meta] == []
    with pytest.warns(FormatWarning, match="DATE-OBS"):
        master.write(tmp_path / "master.fits")


@pytest.mark.parametrize("name", ["c.fits", "c.fits.fz"])
def test_cubes_larger_than_the_memory(tmp_path, name):
    cube = np.resize(noise(100_003), (150, 200, 300))
    sbigio.write(fits.HDUList([primary(cube)]), tmp_path / name)
    sbigio.combine([CUBE[0]], "median")  # imports are not to be counted
    tracemalloc.start()
    try:
        master = sbigio.combine([tmp_path / name] * 2, "median", mem_limit=12e6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(master.data, np.median(cube, axis=0))
    assert peak < 12e6 + 17 * cube[0].size < cube.nbytes


def test_a_warning_is_given_once_and_names_its_own_file(tmp_path):
    fits.writeto(tmp_path / "c.fits", CUBE, fits.Header({"BUNIT": "adu"}))
    with pytest.warns(FormatWarning) as caught:
        sbigio.combine(tmp_path / "c.fits", apply_pedestal=True, mem_limit=LITTLE)
    (message,) = [str(warning.message) for warning in caught]
    assert message.startswith(f"{tmp_path / 'c.fits'}: the file records no Pedestal")


def test_damage_is_named_and_no_file_stays_open(save, tmp_path, monkeypatch):
    opened, open_file = [], disk.open_file
    monkeypatch.setattr(
        disk,
        "open_file",
        lambda *a, **k: opened.append(open_file(*a, **k)) or opened[-1],
    )
    primary(CUBE).writeto(whole := tmp_path / "c.fits")
    cut = whole.read_bytes()[:9000]
    for path in (save(cut, "cut.fits"), save(gzip.compress(cut), "cut.fits.gz")):
        with pytest.raises(FormatError, match=f"{path.name}: the file is cut in HDU 0"):
            sbigio.combine(path, mem_limit=LITTLE)
    with pytest.raises(FormatError, match=r"c.fits: its shape") as kept:
        sbigio.combine([CUBE[0, :5], whole], mem_limit=LITTLE)
    assert kept.tb
    assert {file.closed for file in opened} == {True}


@pytest.mark.parametrize("data", [CUBE[None], CUBE[:3]], ids=["4 axes", "3 planes"])
def test_a_cube_that_is_taken_for_one_image_is_a_warning(tmp_path, data):
    primary(data).writeto(tmp_path / "c.fits")
    with pytest.warns(FormatWarning, match="c.fits was taken as one image of shape"):
        sbigio.combine(tmp_path / "c.fits")
    primary(CUBE[:3], CTYPE3="RGB").writeto(tmp_path / "colour.fits")
    assert sbigio.combine(tmp_path / "colour.fits").shape == (3, 20, 30)


def test_frames_that_were_to_be_left_out_are_not_combined(tmp_path):
    primary(CUBE).writeto(tmp_path / "c.fits")
    with pytest.raises(FormatError, match=r"c.fits: frame= .* combine a slice"):
        sbigio.combine(tmp_path / "c.fits", frame=slice(3, 7))


@pytest.mark.filterwarnings("ignore:File may have been truncated")
def test_flaws_that_the_reader_bears(save, tmp_path):
    hdulist = fits.HDUList([primary(CUBE), fits.ImageHDU(CUBE[0], name="PREVIEW")])
    hdulist.writeto(whole := tmp_path / "c.fits")
    content = whole.read_bytes()
    repeated = content.replace(b"PEDESTAL=                 -100", b"NAXIS3  =%21d" % 11)
    assert repeated != content
    for path in (save(content[:-2000], "cut.fits"), save(repeated, "repeated.fits")):
        master = sbigio.combine(path, "sum", mem_limit=LITTLE)
        np.testing.assert_array_equal(master.data, CUBE.sum(axis=0))


def test_checksums_are_verified_on_request(save, tmp_path):
    primary(CUBE).writeto(whole := tmp_path / "c.fits", checksum=True)
    assert sbigio.combine(whole, checksum=True, mem_limit=LITTLE).meta["NCOMBINE"] == 11
    changed = save(whole.read_bytes().replace(b"-100", b"-200"), "changed.fits")
    with pytest.warns(UserWarning, match="Checksum verification failed"):
        sbigio.combine(changed, checksum=True, mem_limit=LITTLE)


def test_a_mask_of_another_shape_is_not_called_damage(tmp_path):
    mask = fits.ImageHDU(np.ones((20, 30), "u1"), name="MASK")
    fits.HDUList([primary(CUBE), mask]).writeto(tmp_path / "c.fits")
    with pytest.raises(
        FormatError, match=r"MASK has the shape \(20, 30\).*hdu_mask=None"
    ):
        sbigio.combine(tmp_path / "c.fits")
    assert not sbigio.combine(tmp_path / "c.fits", hdu_mask=None).mask.any()


def test_flags_of_another_shape_are_not_called_damage(tmp_path):
    flags = fits.ImageHDU(np.ones((20, 30), "u1"), name="DQ")
    fits.HDUList([primary(CUBE), flags]).writeto(tmp_path / "c.fits")
    with pytest.raises(FormatError, match=r"DQ has the shape .*hdu_flags=None"):
        sbigio.combine(tmp_path / "c.fits", hdu_flags="DQ")


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_pixels_that_cannot_be_mapped_are_read(tmp_path, dtype):
    primary(CUBE.astype(dtype)).writeto(tmp_path / "c.fits")
    primary(CUBE[0].astype(dtype)).writeto(tmp_path / "i.fits")
    master = sbigio.combine(tmp_path, "sum", memmap=True)
    np.testing.assert_array_equal(master.data, CUBE.sum(axis=0) + CUBE[0])
    collection = sbigio.ImageFileCollection(tmp_path, glob_include="i.fits")
    (image,) = collection.ccds(ccd_kwargs={"memmap": True})
    np.testing.assert_array_equal(image.data, CUBE[0])
