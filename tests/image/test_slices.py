"""A reader's CCDData keeps its header true, and writers notice when it cannot."""

import io
import pickle

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, FlagCollection

import sbigio
from sbigio import FormatWarning
from sbigio._base.selection import select, take
from sbigio._image.reading import make_ccddata

from ..builders import noise, ser_file, stamps
from ..helpers import EXAMPLES, NATIVE, assert_valid_fits, read, written

FRAMES = noise((5, 8, 12))
BAYER = ser_file(FRAMES, stamps(5), color=8)
MASK = np.arange(4) % 3 == 0
S = np.s_


def frame(**header):
    return read(BAYER, "ser", frame=0, header=header)


def fits_header(content):
    return fits.getheader(io.BytesIO(content))


def by_astropy(ccd):
    ccd.write(stream := io.BytesIO(), format="fits")
    return stream.getvalue()


@pytest.mark.parametrize(
    "item",
    [
        *(2, -1, np.int64(1), S[1:], S[::-2], S[..., 1], S[None], S[:, None, 1:3]),
        *([3], [3, 0, -1], [], MASK, S[:, [0, 2, 4]], S[1, :, [0, 1, 5]], S[1, [0, 3]]),
        *(S[[0, 1], [2, 3]], S[..., [1, 1]], S[1, ..., 2], S[:, 1, ..., [0, 3, 4]]),
        *(np.ix_([0, 3], [1, 2, 4]), S[:, np.eye(5, 6, dtype=bool)], S[1, 2, 3], ()),
    ],
    ids=repr,
)
def test_a_selection_tells_where_each_value_came_from(item):
    shape = 4, 5, 6
    selection = select(item, shape)
    for old, places in enumerate(np.indices(shape)):
        found, pick = places[item], selection.picks[old]
        assert found.ndim == len(selection.axes)
        if old in selection.axes:
            along = np.moveaxis(found, selection.axes.index(old), -1)
            assert (along == take(np.arange(shape[old]), pick)).all()
        elif pick is not None:
            assert (found == pick[0]).all()


@pytest.mark.parametrize(
    ("item", "pattern", "origin"),
    [
        (S[2:, 4:], "RGGB", (104, 52)),
        (S[1:7, 1:9], "BGGR", (101, 51)),
        (S[:, -3:], "GRBG", (109, 50)),
        (S[[3, 4, 5]], "GBRG", (100, 53)),
        (S[::-1], "GBRG", (100, 50)),
        (S[:, 1::3], "GRBG", (None, 50)),
        (S[::2], None, (100, None)),
        (S[[0, 1, 3]], None, (100, None)),
        (S[3], None, (None, None)),
    ],
)
def test_pattern_origin_and_size_follow(item, pattern, origin):
    ccd = frame(XORGSUBF=100, YORGSUBF=50)
    before = ccd.meta.tostring()
    part = ccd[item]
    assert part.meta.get("BAYERPAT") == pattern
    assert (part.meta["XORGSUBF"], part.meta["YORGSUBF"]) == origin
    assert list(part.meta["NAXIS*"].values()) == [part.ndim, *part.shape[::-1]]
    part.meta["OBJECT"] = "Mars"
    assert ccd.meta.tostring() == before


@pytest.mark.parametrize("number", [np.int64, np.uint16, np.float32])
def test_an_origin_that_numpy_has_computed_follows_a_crop(number):
    ccd = frame()
    ccd.meta["XORGSUBF"], ccd.meta["YORGSUBF"] = number(100), number(50)
    meta = ccd[2:, 4:].meta
    assert (meta["XORGSUBF"], meta["YORGSUBF"]) == (104, 52)


def test_a_bottom_up_pattern_starts_at_the_last_row():
    ccd = frame(ROWORDER="BOTTOM-UP")
    assert [ccd[item].meta["BAYERPAT"] for item in (S[1:], S[:-1])] == ["RGGB", "GBRG"]


@pytest.mark.parametrize("rest", [S[:], S[1:-1]])
def test_a_flip_that_is_labelled_bottom_up_keeps_its_colours(rest):
    flipped = frame()[::-1]
    flipped.meta["ROWORDER"] = "BOTTOM-UP"
    assert written(flipped[rest], "ser") == written(frame()[rest], "ser")


@pytest.mark.parametrize("format", NATIVE)
@pytest.mark.parametrize("item", [S[:], S[...], S[..., 0:, ::1]])
def test_a_slice_of_everything_is_the_same_file(format, item):
    ccd = read(EXAMPLES[format], format)
    assert ccd[item].meta.tostring() == ccd.meta.tostring()
    assert written(ccd[item], format) == written(ccd, format)


@pytest.mark.parametrize("format", NATIVE)
def test_the_remark_that_funpack_adds_is_no_edit(format):
    hdulist = sbigio.open(io.BytesIO(EXAMPLES[format]), format)
    for line in (
        "  FITS (Flexible Image Transport System) format is defined in 'Astronomy",
        "  and Astrophysics', volume 376, page 359; bibcode: 2001A&A...376..359H",
    ):
        hdulist[0].header.add_comment(line)
    assert written(hdulist, format) == EXAMPLES[format]


def test_a_users_subclass_is_still_what_it_reads():
    class Mine(CCDData):
        pass

    assert type(Mine.read(io.BytesIO(BAYER), format="ser")[0]) is Mine


def test_a_dict_follows_and_stays_a_dict():
    ccd = frame()
    ccd.meta = {"bayerpat": "RGGB", "notes": [1, 2]}
    assert ccd[1:].meta == {"bayerpat": "GBRG", "notes": [1, 2]}


def flagged(flags):
    meta = fits.Header({"BUNIT": "adu"})
    flags = np.array([flags], np.uint16)
    return make_ccddata(np.ones((1, 3)), meta, flags=flags, mask=flags != 0, bad_bits=7)


def test_flags_follow_slices_and_arithmetic():
    first, second = flagged([1, 0, 4]), flagged([2, 0, 0])
    assert first[:, ::-1].flags.tolist() == [[4, 0, 1]]
    assert first.multiply(2).flags.tolist() == [[1, 0, 4]]
    assert first.subtract(second).flags.tolist() == [[3, 0, 4]]
    assert type(first).add(CCDData(second), first).flags.tolist() == [[3, 0, 4]]
    assert first.convert_unit_to("1000 adu").flags.tolist() == [[1, 0, 4]]
    assert first.sum(axis=0).flags is None
    first.copy().flags[0, 1] = 2
    assert first.flags[0, 1] == 0


def test_named_flags_follow_a_slice_but_cannot_be_merged():
    ccd = flagged([0, 0, 0])
    ccd.flags = FlagCollection(shape=(1, 3))
    ccd.flags["hot"] = np.array([[1, 2, 3]])
    assert ccd[:, 1:].flags["hot"].tolist() == [[2, 3]]
    assert ccd.add(flagged([1, 0, 0])).flags is None


@pytest.mark.parametrize("format", ["sbig", "ser"])
def test_a_collection_of_flags_is_not_dropped_in_silence(format):
    ccd = frame()
    ccd.flags = FlagCollection(shape=ccd.shape)
    ccd.flags["hot"] = np.ones(ccd.shape, int)
    del ccd.meta["BAYERPAT"]
    with pytest.warns(FormatWarning, match="the FlagCollection is left out"):
        written(ccd, format)


@pytest.mark.parametrize("name", ["MASK", "DQ"])
def test_the_mask_of_a_cropped_hdu_is_not_dropped_in_silence(name):
    mask = fits.ImageHDU(np.ones(FRAMES[0].shape, np.uint8), name=name)
    hdulist = fits.HDUList([fits.PrimaryHDU(FRAMES[0, 2:]), mask])
    with pytest.warns(FormatWarning, match="the mask could not follow"):
        sbigio.write(hdulist, io.BytesIO(), format="sbig")


# Without bottleneck, ccdproc warns of a pixel that is masked in every image.
@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:Degrees of freedom")
def test_flags_that_the_mask_contradicts_are_not_written():
    combined = ccdproc.combine([flagged([1, 8, 4]), flagged([0, 0, 4])])
    with pytest.warns(FormatWarning, match="1 pixels are flagged as bad but not"):
        content = written(combined, "fits")
    assert fits.getdata(io.BytesIO(content), "FLAGS").tolist() == [[0, 8, 4]]


def assigned(ccd):
    ccd.data = ccd.data[1:, 1:]
    return ccd


def edited_hdus(_):
    hdulist = sbigio.open(io.BytesIO(BAYER), frame=0)
    hdulist[0].data = hdulist[0].data[1:, 1:]
    return hdulist[:1]


UNKNOWABLE = {
    "even step": lambda ccd: ccd[:, ::2],
    "assigned": assigned,
    "assigned, then cropped": lambda ccd: assigned(ccd)[2:],
    "assigned, then pickled": lambda ccd: pickle.loads(pickle.dumps(assigned(ccd))),
    "plain": lambda ccd: CCDData(ccd)[1:, 1:],
    "transformed": lambda ccd: ccdproc.transform_image(ccd, np.flipud),
    "binned": lambda ccd: ccdproc.block_reduce(ccd, 2),
    "astropy's FITS": lambda ccd: fits.HDUList.fromstring(by_astropy(CCDData(ccd)[1:])),
    "HDUs": edited_hdus,
}


@pytest.mark.parametrize("format", ["fits", "sbfitsext", "wfc3", "sbig", "ser"])
@pytest.mark.parametrize("edit", UNKNOWABLE)
@pytest.mark.filterwarnings("ignore:The following attributes", "ignore:.*are left out")
def test_every_writer_leaves_out_what_it_cannot_know(edit, format):
    image = UNKNOWABLE[edit](frame())
    with pytest.warns(FormatWarning, match="BAYERPAT could not follow"):
        content = written(image, format)
    header = read(content, format).meta
    assert "BAYERPAT" not in header
    assert "SBIOLOST" not in header


def test_astropys_writer_does_so_too(tmp_path):
    with pytest.warns(FormatWarning, match="BAYERPAT could not follow"):
        assigned(frame()).write(tmp_path / "a.fits")
    assert "BAYERPAT" not in fits.getheader(tmp_path / "a.fits")
    assert_valid_fits(tmp_path / "a.fits")


def test_a_pattern_that_was_given_to_the_reader_is_outdated_like_its_own():
    cube = read(ser_file(FRAMES, stamps(5)), "ser", header={"BAYERPAT": "RGGB"})
    with pytest.warns(FormatWarning, match="BAYERPAT"):
        assert "BAYERPAT" not in fits_header(written(CCDData(cube)[:, 1:], "fits"))


@pytest.mark.parametrize("edit", ["even step", "assigned", "plain"])
def test_what_the_user_then_gives_wins(edit):
    ccd = UNKNOWABLE[edit](frame())
    assert read(written(ccd, "ser", color="GBRG"), "ser").meta["BAYERPAT"] == "GBRG"
    ccd.meta["BAYERPAT"] = "BGGR"
    assert fits_header(written(ccd, "fits"))["BAYERPAT"] == "BGGR"


def test_new_values_in_the_same_places_lose_nothing():
    ccd = frame()
    ccd.data = ccd.data.astype(float) + 1
    assert fits_header(by_astropy(ccd))["BAYERPAT"] == "RGGB"


def test_flags_do_not_stand_in_the_way_of_resized_pixels():
    ccd = ccdproc.transform_image(flagged([1, 0, 4]), np.repeat, repeats=2, axis=1)
    with pytest.warns(FormatWarning, match="the flags could not follow"):
        assert b"EXTNAME = 'FLAGS" not in written(ccdproc.trim_image(ccd), "fits")
