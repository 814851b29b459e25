import io

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import cwf_file, noise
from ..helpers import read, through_fits, warnings_allowed, written

COUNTS = noise((6, 70), 1000, 40).astype(np.int16)
GRAPHICS = (COUNTS % 16).astype(np.uint8)


def counts_of(content):
    return read(content, "avhrr", dtype="stored").data


@given(st.data(), st.sampled_from("AB"))
def test_any_counts_survive_fits(data, layout):
    shape = data.draw(array_shapes(min_dims=2, max_dims=2, max_side=20))
    counts = data.draw(arrays(np.int16, shape, elements=st.integers(-2047, 2047)))
    graphics = data.draw(arrays(np.uint8, shape, elements=st.integers(0, 127)))
    shift = data.draw(st.dictionaries(st.sampled_from([42, 43]), st.integers(-3, 3)))
    content = cwf_file(counts, graphics, layout, shift)
    np.testing.assert_array_equal(counts_of(content), counts)
    assert through_fits(content, "avhrr") == content


def test_an_edited_temperature_goes_to_the_nearest_count():
    with sbigio.open(io.BytesIO(cwf_file(COUNTS))) as hdulist:
        hdulist[0].data[0, :6] = 273.17, 273.18, 177.96, 342.64, 269.96, np.nan
        hdulist["MASK"].data[0, 6] = 1
        counts = counts_of(written(hdulist, "avhrr"))
    assert counts[0, :7].tolist() == [984, 985, 1, 2047, 921, 0, 0]
    np.testing.assert_array_equal(counts[1:], COUNTS[1:])


@pytest.mark.parametrize(
    ("kelvin", "count"), [(177.9, 1), (342.7, 2047), (np.inf, 2047)]
)
def test_outside_the_scale(kelvin, count):
    ccd = read(cwf_file(COUNTS), None)
    ccd.data[0, 0] = kelvin
    with pytest.raises(FormatError, match=r"178 to 342\.6.*lossy=True"):
        written(ccd, "avhrr")
    assert counts_of(written(ccd, "avhrr", lossy=True))[0, 0] == count


def test_an_image_from_elsewhere():
    meta = {"TELESCOP": "noaa 14", "DATE-OBS": "1999-12-31T23:59:58.25"}
    ccd = CCDData([[0.0, 16.85]], unit=u.deg_C, meta=meta)
    words = {0: 0xD5D1, 2: 3, 22: 2, 24: 201, 25: 1, 30: 1, 31: 2, 50: 2}
    words |= {56: 1999, 57: 365, 58: 1231, 59: 2359, 60: 58, 61: 250}
    assert written(ccd, "avhrr", variable="mcsst_split") == cwf_file(
        [[984, 1321]], base=words
    )


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        ("K", {}),
        ("%", {}),
        ("adu", {}),
        ("deg", {"variable": "solar_zenith"}),
        ("", {"variable": "cloud"}),
    ],
)
def test_the_unit_comes_back(unit, options):
    level = 280 if unit == "K" else 80
    back = read(
        written(CCDData(np.full((2, 140), level), unit=unit), "avhrr", **options), None
    )
    assert (back.unit, back.meta["TELESCOP"], back.wcs) == (u.Unit(unit), "", None)
    np.testing.assert_allclose(back.data, level, atol=0.025)


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize(
    ("compression", "layout"), [("none", "packed"), ("delta-a", "A")]
)
def test_changing_the_compression(compression, layout, calibrate):
    ccd = read(cwf_file(COUNTS, GRAPHICS, words={42: 2}), None, calibrate=calibrate)
    expected = cwf_file(COUNTS, GRAPHICS, layout, {42: 2})
    with warnings_allowed() as caught:
        assert written(ccd, "avhrr", compression=compression) == expected
    said = ["library cannot read type A" in str(each.message) for each in caught]
    assert said == ([True] if layout == "A" else [])


@pytest.mark.parametrize("calibrate", [True, False])
def test_flat_files_have_other_counts(calibrate):
    ccd = read(cwf_file(np.resize([0, 984, 1321], (2, 69))), None, calibrate=calibrate)
    flat = written(ccd, "avhrr", compression="flat")
    assert flat == cwf_file(np.resize([32767, 0, 1685], (2, 69)), layout="flat")
    back = written(read(flat, None, calibrate=calibrate), "avhrr", compression="delta")
    assert counts_of(back)[0, :3].tolist() == [0, 984, 1321]


def test_type_a_is_never_the_size_of_a_flat_file():
    counts, graphics = np.full((10, 100), 900), np.zeros((10, 100), np.uint8)
    graphics.flat[:168] = 1
    assert len(cwf_file(counts, graphics, "A")) == 2 * 100 * 11
    ccd = read(cwf_file(counts, graphics), None)
    with pytest.warns(FormatWarning, match="type A"):
        content = written(ccd, "avhrr", compression="delta-a")
    np.testing.assert_array_equal(counts_of(content), counts)


def test_edited_keywords_win():
    ccd = read(cwf_file(COUNTS, words={9: 77}), None)
    ccd.meta.update({"TELESCOP": "NOAA-17", "OBJECT": "avhrr_ch4", "CWSCENE": "Night"})
    ccd.meta["DATE-END"] = "2002-08-03T00:00:01"
    changed = {9: 77, 0: 0xD5D4, 24: 4, 51: 1, 63: 215, 64: 803, 65: 0, 66: 1}
    assert written(ccd, "avhrr") == cwf_file(COUNTS, words=changed)


def test_a_value_where_the_shift_left_none_makes_it_permanent():
    ccd = read(cwf_file(COUNTS, words={42: 2}), None)
    ccd.data[0, 0], ccd.mask[0, 0] = 280, False
    with pytest.warns(FormatWarning, match="made permanent"):
        back = read(written(ccd, "avhrr"), None)
    np.testing.assert_array_equal(back.data, ccd.data)
    assert back.meta["CWHSHIFT"] == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ccd: setattr(ccd, "flags", None), {}, "no longer has graphics"),
        (
            lambda ccd: setattr(ccd, "flags", GRAPHICS << 4),
            {"compression": "none"},
            "4 graphics planes",
        ),
        (lambda ccd: ccd.meta.set("OBSERVER", "Us"), {}, "no field for OBSERVER"),
        (lambda ccd: ccd.meta.set("TELESCOP", "Terra"), {}, "no code for"),
    ],
)
def test_what_cannot_be_kept_is_a_warning(change, options, message):
    ccd = read(cwf_file(COUNTS, GRAPHICS), None)
    change(ccd)
    with pytest.warns(FormatWarning, match=message):
        written(ccd, "avhrr", **options)


def test_unknown_words_without_room_are_a_warning():
    with pytest.warns(FormatWarning, match="unknown words"):
        written(
            read(cwf_file(COUNTS, words={400: 1}), None), "avhrr", compression="none"
        )


@pytest.mark.parametrize(
    ("shape", "unit", "options", "message"),
    [
        ((2, 67), "K", {"compression": "none"}, "67 columns are too few"),
        ((2, 135), "", {"variable": "cloud"}, "135 columns are too few"),
        ((2, 70), "deg", {}, "pass variable="),
        ((2, 70), "deg", {"variable": "mcsst"}, "holds 'K'"),
        ((2, 70), "deg", {"variable": "sat_zenith", "compression": "delta"}, "never"),
        ((2, 70), "adu", {"product": "sstmap"}, "512 x 512"),
        ((1, 32768), "K", {}, "at most 32767"),
    ],
)
def test_refusals(shape, unit, options, message):
    with pytest.raises(FormatError, match=message):
        written(CCDData(np.full(shape, 200), unit=unit), "avhrr", **options)


def test_new_sstmap():
    counts = np.resize(COUNTS, (512, 512))
    content = written(CCDData(counts, unit="adu"), "avhrr", product="sstmap")
    assert content == cwf_file(counts, layout="A", words={52: 1}, base={})


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        (("CWHSHIFT", 3), cwf_file(COUNTS, words={42: 3})),
        (("CWIOFF", -12000), cwf_file(COUNTS, words={15: -12000})),
        (("CWPROJ", "unmapped"), cwf_file(COUNTS, words={3: 0})),
        (("CWLAYOUT", "none"), cwf_file(COUNTS, layout="packed")),
    ],
    ids=range(4),
)
def test_editing_a_card_changes_its_word(card, expected):
    ccd = read(cwf_file(COUNTS), None)
    ccd.meta.set(*card)
    assert written(ccd, "avhrr") == expected


def test_an_impossible_word():
    with pytest.raises(FormatError, match="CWDATA cannot be 7"):
        written(read(cwf_file(COUNTS), None, header={"CWDATA": 7}), "avhrr")


def test_a_filled_gap_wins_over_the_old_mask():
    with sbigio.open(io.BytesIO(cwf_file([[0, 900, 0]]))) as hdulist:
        hdulist[0].data[0, 0] = 290
        assert counts_of(written(hdulist, "avhrr")).tolist() == [[1321, 900, 0]]


def test_graphics_are_flipped_with_their_image():
    content = cwf_file(COUNTS, GRAPHICS, words={3: 0})
    with sbigio.open(io.BytesIO(content), header={"ROWORDER": "BOTTOM-UP"}) as hdulist:
        for hdu in hdulist:
            hdu.data = hdu.data[::-1]
        assert written(hdulist, "avhrr") == content


def test_a_part_without_its_wcs_is_unmapped():
    ccd = read(cwf_file(COUNTS), None)
    with pytest.warns(FormatWarning, match="this part has no WCS"):
        content = written(CCDData(ccd.data[2:], unit="K", meta=ccd.meta), "avhrr")
    assert read(content, None).wcs is None


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"DATE-OBS": "1998-12-31T23:59:60.5"}, "1998-12-31T23:59:59.999"),
        ({"DATE-OBS": "1998-12-31T23:59:59.9996"}, "1998-12-31T23:59:59.999"),
        ({"DATE-OBS": "20/07/98", "TIME-OBS": "07:30:05"}, "1998-07-20T07:30:05.000"),
    ],
)
def test_other_ways_to_give_the_time(cards, expected):
    content = written(CCDData([[280.0]], unit="K", meta=cards), "avhrr")
    assert read(content, None).meta["DATE-OBS"] == expected


@pytest.mark.parametrize("keyword", ["DATE-OBS", "DATE-END"])
def test_an_unreadable_time_is_a_warning(keyword):
    with pytest.warns(FormatWarning, match=f"{keyword} 'noon' is no date"):
        written(CCDData([[280.0]], unit="K", meta={keyword: "noon"}), "avhrr")
