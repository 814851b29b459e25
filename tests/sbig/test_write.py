import io
import re

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.time import Time
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import SBIG_FIELDS, noise, sbig_file, sbig_rows
from ..helpers import converted, read, through_fits, written

PIXELS = noise((5, 40), sigma=80)


def image(meta=None, pixels=PIXELS):
    return CCDData(pixels, unit="adu", meta=meta or {})


def vendor_fields(content):
    """Parse a header as strictly as SBIG's library, which searches for each key."""
    text = content[:2048].decode()
    assert re.match(r"\S+ (Compressed )?Image\n\r", text)
    assert text.rstrip("\0").endswith("\n\rEnd\n\r\x1a")
    keys, fields, place = list(SBIG_FIELDS), {}, 0
    for key in keys:
        found = text.find(f"{key} = ", place)
        assert found > 0 or keys.index(key) > keys.index("Observer"), key
        if found > 0:
            assert text[found - 2 : found] == "\n\r", key
            place = found + len(key) + 3
            fields[key] = text[place : text.index("\n", place)]
            assert fields[key], key
    return fields


@given(arrays(np.uint16, array_shapes(min_dims=2, max_dims=2, max_side=40)))
def test_rows_are_those_of_the_specification(pixels):
    assert written(image(pixels=pixels), "sbig")[2048:] == sbig_rows(pixels)
    plain = written(image(pixels=pixels), "sbig", compress=False)
    assert plain[2048:] == pixels.astype("<u2").tobytes()


def test_keywords_go_into_their_fields():
    meta = read(sbig_file(PIXELS), "sbig").meta
    del meta["SBIOFMT"]  # as if from elsewhere
    content = written(image(meta), "sbig")
    assert vendor_fields(content) == SBIG_FIELDS | {"Height": "5", "Width": "40"}
    assert b"FITS_" not in content[:2048]


def test_a_bare_image_is_acceptable_and_invents_nothing():
    content = written(image(), "sbig")
    assert vendor_fields(content)["Note"] == "-"
    header = read(content, "sbig").meta
    for keyword in [
        "EXPTIME",
        "CCD-TEMP",
        "DATE-OBS",
        "FOCALLEN",
        "PEDESTAL",
        "CWHITE",
    ]:
        assert header.get(keyword) is None


def test_what_has_no_field_is_kept():
    meta = {"object": "M 31", "IMAGETYP": "dark", "Exptime": 0.0005, "XPIXSZ": 5.45}
    meta |= {"DATE-OBS": "2019-02-03T04:05:06.789", "XBINNING": 4, "YBINNING": 4}
    meta |= {
        "a rather long keyword": np.float32(1.5),
        "FLIPPED": True,
        "SKY": "Range = 1",
    }
    content = written(
        image(meta | {"HISTORY": ["Flat Field", "Bias Subtraction"]}), "sbig"
    )
    assert vendor_fields(content)["History"] == "F"
    header = read(content, "sbig").meta
    assert {key: header[key] for key in meta} == meta
    assert list(header["HISTORY"]) == ["Flat Field", "Bias Subtraction"]


def test_values_of_any_kind():
    meta = {
        "EXPTIME": 2 * u.min,
        "CCD-TEMP": 253.15 * u.K,
        "EGAIN": ("1,5", "a comment"),
    }
    meta |= {"DATE-OBS": Time("2001-02-03T04:05:06"), "APTDIA": 254, "FOCALLEN": np.nan}
    fields = vendor_fields(written(image(meta), "sbig"))
    keys = ["Exposure", "Temperature", "E_gain", "Date", "Aperture", "Focal_length"]
    expected = ["12000", "-20.00", "1.50", "02/03/01", "78.5398", "0.000"]
    assert [fields[key] for key in keys] == expected
    with pytest.raises(FormatError, match=r"EXPTIME is 2\.0 m"):
        written(image({"EXPTIME": 2 * u.m}), "sbig")


def test_cards_without_room_are_a_warning():
    meta = {"OBJECT": "M1"} | {f"CARD{number}": "x" * 60 for number in range(30)}
    with pytest.warns(FormatWarning, match="no room for CARD.*CARD29"):
        content = written(image(meta), "sbig")
    assert read(content, "sbig").meta["OBJECT"] == "M1"


def test_an_edit_wins_and_the_rest_stays():
    extras = {"Shiftime": "12", "KindImg": "scan", "User_3": "their own text"}
    ccd = read(sbig_file(PIXELS, Observer="Zoë", encoding="latin-1", **extras), "sbig")
    ccd.meta.update({"EXPTIME": 8.0, "XBINNING": 3, "YBINNING": 3})
    ccd.meta["SBIG KINDIMG"] = "flat"
    del ccd.meta["FILTER"]
    content = written(ccd[:3], "sbig")
    assert vendor_fields(content) == SBIG_FIELDS | {
        "Exposure": "800",
        "Each_exposure": "400",
        "Readout_mode": "2",
        "Height": "3",
        "Width": "40",
        "Filter": "None",
        "Observer": "Zoë",
        "User_3": "their own text",
    }
    header = read(content, "sbig").meta
    assert (header["SBIG SHIFTIME"], header["SBIG KINDIMG"]) == ("12", "flat")


def test_edited_pixels_keep_the_header():
    content = sbig_file(PIXELS, newline="\r\n")
    ccd = read(content, "sbig")
    ccd.data += 1
    assert written(ccd, "sbig") == content[:2048] + sbig_rows(PIXELS + 1)


def test_an_applied_pedestal_is_recorded():
    ccd = read(sbig_file(PIXELS), "sbig", apply_pedestal=True)
    assert vendor_fields(written(ccd, "sbig"))["Pedestal"] == "100"


def test_every_history_letter_comes_back():
    for letters in ["@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\\]^_`", "abcdefghijklmnopqrstuvw#9"]:
        history = list(read(sbig_file(PIXELS, History=letters), "sbig").meta["HISTORY"])
        content = written(image({"HISTORY": history}), "sbig")
        assert vendor_fields(content)["History"] == letters


def test_ccdproc_steps_become_history_letters():
    ccd = read(sbig_file(PIXELS, History="R"), "sbig")
    zero, one = (
        ccd.multiply(0, handle_meta="first_found"),
        image(pixels=np.ones(ccd.shape)),
    )
    ccd = ccdproc.subtract_bias(ccd, zero)
    ccd = ccdproc.subtract_dark(ccd, zero, exposure_time="EXPTIME", exposure_unit=u.s)
    content = written(ccdproc.trim_image(ccdproc.flat_correct(ccd, one)[1:]), "sbig")
    assert vendor_fields(content)["History"] == "RDFC"
    assert "SUBBIAS" in read(content, "sbig").meta


def test_a_bayer_pattern_is_marked_for_other_programs():
    content = written(image({"BAYERPAT": "BGGR"}), "sbig")
    assert vendor_fields(content)["History"] == "w"
    assert (
        read(written(image({"BAYERPAT": "RGGB"}), "sbig"), "sbig").meta["BAYERPAT"]
        == "RGGB"
    )


@pytest.mark.parametrize(
    "text", ["a\n\rHeight = 1\n\rEnd\n\r\x1a", "x\0y", "Background = 7", "Pedestal = x"]
)
def test_text_cannot_forge_a_line(text):
    content = written(image({"NOTE": text, "OBJECT": text, f"K{text}": 1}), "sbig")
    fields = vendor_fields(content)
    assert (fields["Height"], fields["Background"]) == ("5", "0")
    assert (
        read(content, "sbig").meta["NOTE"] == re.sub(r"[\0-\x1f]+", " ", text).strip()
    )


def test_long_text_is_cut_between_characters():
    with pytest.warns(FormatWarning, match="OBSERVER is longer than its field of 30"):
        content = written(image({"OBSERVER": "a" + "星" * 20}), "sbig")
    assert sbigio.sbig.read_header(io.BytesIO(content)).observer == "a" + "星" * 9


@pytest.mark.parametrize("tail", [b"\x1a" * 77, bytes(range(256))])
def test_padding_after_the_image_is_kept(tail):
    content = sbig_file(PIXELS) + tail
    assert through_fits(content, "sbig") == content
    assert written(read(content, "sbig"), "sbig") == content


def test_another_programs_way_of_coding_rows_is_kept():
    pixels = np.full((2, 40), 7)
    raw_rows = b"".join(b"\x50\0" + row.astype("<u2").tobytes() for row in pixels)
    content = sbig_file(pixels)[:2048] + raw_rows
    assert through_fits(content, "sbig") == content
    with sbigio.open(io.BytesIO(content)) as hdulist:
        hdulist[0].data[0, 0] = pixels[0, 0] = 8
        assert written(hdulist, "sbig")[2048:] == sbig_rows(pixels)


def test_compression_can_be_changed():
    ccd = read(sbig_file(PIXELS, compressed=False), "sbig")
    assert written(ccd, "sbig", compress=True) == sbig_file(PIXELS)


def test_rows_too_wide_to_compress():
    wide = image(pixels=np.zeros((1, 32768), np.uint16))
    assert written(wide, "sbig").startswith(b"SBIG Image")
    with pytest.raises(FormatError, match="compress=False"):
        written(wide, "sbig", compress=True)


def test_only_two_dimensions():
    with pytest.raises(FormatError, match=r"2-D image, not .* \(2, 3, 4\)"):
        written(image(pixels=np.zeros((2, 3, 4))), "sbig")


def test_old_ccdops_units_are_not_converted_twice(corpus):
    path = corpus / "sbfitsext/ccdops351_pixcel255.fit"
    with fits.open(path) as hdulist, pytest.warns(FormatWarning, match="day or the"):
        content = written(hdulist, "sbig")
    fields = vendor_fields(content)
    keys = ["Focal_length", "Aperture", "X_pixel_size", "Pedestal", "History"]
    assert [fields[key] for key in keys] == ["80.000", "43.0000", "0.0100", "0", "D"]
    assert "DATE-OBS" not in read(content, "sbig").meta


def test_an_edit_leaves_odd_fields_as_they_are():
    odd = {
        "Date": "25/08/04",
        "Filter": "H-alpha 7nm Baader",
        "User_3": "Long exposure",
    }
    with pytest.warns(FormatWarning, match="Date"):
        ccd = read(sbig_file(PIXELS, **odd), "sbig", header={"OBJECT": "M1"})
    expected = SBIG_FIELDS | odd | {"Height": "5", "Width": "40"}
    assert vendor_fields(written(ccd, "sbig")) == expected


@pytest.mark.parametrize(
    ("cut", "pattern"),
    [
        (np.s_[2:, 2:], "BGGR"),
        (np.s_[1:, 1:], "RGGB"),
        (np.s_[:, 1:], "GBRG"),
        (np.s_[1:], "GRBG"),
    ],
)
def test_a_cut_out_has_its_own_bayer_pattern(cut, pattern):
    ccd = read(sbig_file(PIXELS, History="w", Readout_mode=0), "sbig")
    assert read(written(ccd[cut], "sbig"), "sbig").meta["BAYERPAT"] == pattern


def test_an_hdu_that_was_cut_has_no_known_bayer_pattern():
    hdulist = sbigio.open(io.BytesIO(sbig_file(PIXELS, History="w", Readout_mode=0)))
    hdulist[0].data = hdulist[0].data[1:, 1:]
    with pytest.warns(FormatWarning, match="BAYERPAT"):
        content = written(hdulist, "sbig")
    assert "BAYERPAT" not in read(content, "sbig").meta


def test_numbers_as_text_and_angles():
    meta = {
        "EXPTIME": "30",
        "XBINNING": "2",
        "OBJCTRA": 15 * u.deg,
        "OBJCTDEC": -30 * u.arcmin,
    }
    header = read(written(image(meta), "sbig"), "sbig").meta
    assert [header[key] for key in meta] == [30, 2, "01 00 00.000", "-00 30 00.000"]


def test_the_unit_is_the_last_to_go_from_a_full_header():
    ccd = CCDData(PIXELS, unit="electron", meta={f"C{n}": "x" * 20 for n in range(90)})
    with pytest.warns(FormatWarning, match="no room"):
        assert read(written(ccd, "sbig"), "sbig").unit == u.electron


def test_the_users_own_accents_survive_fits():
    ccd = read(sbig_file(PIXELS), "sbig", header={"OBSERVER": "Jürgen"})
    content = converted(written(ccd, "fits"), "sbig")
    assert (ccd.meta["OBSERVER"], vendor_fields(content)["Observer"]) == (
        "Jurgen",
        "Jürgen",
    )


@pytest.mark.parametrize("name", ["a.001", "a.237", "a.STL", "a.St10"])
def test_suffixes_for_writing(tmp_path, name):
    image().write(tmp_path / name)
    assert sbigio.identify(tmp_path / name) == "sbig"
