"""ST-4 files, built from SBIG's application note."""

import gzip
import io

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from hypothesis import example, given
from hypothesis import strategies as st

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import cwf_file, noise, sbig_file, ser_file, st4_file
from ..helpers import (
    assert_valid_fits,
    converted,
    read,
    through_fits,
    warnings_allowed,
    written,
)

PIXELS = noise((165, 192), level=128, sigma=60, dtype=np.uint8)
FILE = st4_file(PIXELS)
BLANK = dict.fromkeys(["note", "exposure", "focal_length", "aperture", "factor"], b"")


def test_the_header(save, tmp_path):
    path = save(FILE, "m1")
    assert sbigio.st4.read_header(path) == ("first light", 1250, 80, 50, 1.5)
    header = sbigio.getheader(path)
    expected = {
        "NOTE": "first light",
        "EXPTIME": 12.5,
        "FOCALLEN": 2032,
        "APTAREA": 32258,
        "APTDIA": 202.663,
        "CALFACT": 1.5,
        "DATAMAX": 255,
        "ROWORDER": "TOP-DOWN",
        "XPIXSZ": None,
    }
    assert {keyword: header[keyword] for keyword in expected} == expected
    assert "DATE-OBS" not in header
    assert header.comments["EXPTIME"].endswith("1/100 s; one source says 1/1000")
    sbigio.convert(path, tmp_path / "m1.fits")
    assert_valid_fits(tmp_path / "m1.fits")
    assert fits.getdata(tmp_path / "m1.fits").dtype == np.uint8


def test_blanks_and_zeros_are_unknown_but_an_exposure_can_be_zero():
    meta = read(st4_file(PIXELS, b"", b"0", b"0.000", b"", b"\0" * 10), "st4").meta
    assert [meta[k] for k in ("EXPTIME", "FOCALLEN", "APTAREA")] == [0, None, None]
    assert not {"NOTE", "CALFACT"} & set(meta)


@pytest.mark.parametrize("field", [b"long", b"-5", b"1 2", b"nan", b"1e999"])
def test_an_unreadable_number_is_a_warning(field):
    with pytest.warns(FormatWarning, match="exposure = .* cannot be read"):
        assert read(st4_file(PIXELS, exposure=field), "st4").meta["EXPTIME"] is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILE[:-1], "this has 31871"),
        (FILE + b"\0", "this has more"),
        (FILE[:31680] + b"V" + FILE[31681:], "byte 31680 is b'V'"),
    ],
    ids=["short", "long", "signature"],
)
def test_a_damaged_file(save, content, message):
    path = save(content, "m1.st4")
    assert sbigio.identify(path) is None
    with pytest.raises(FormatError, match=rf"m1\.st4: not an ST-4 file.*{message}"):
        sbigio.open(path)


def disguised(content):
    """Give a file the size of an ST-4 file, and a perfect trailer."""
    assert len(content) >= len(FILE)
    return content[:31680] + FILE[31680:]


@pytest.mark.parametrize("name", ["image", "image.st4"])
def test_type_3_is_never_taken_for_it(save, name):
    content = disguised(sbig_file(noise((64, 233)), compressed=False))
    path = save(content, name)
    assert sbigio.identify(path) == "sbig"
    assert CCDData.read(path).shape == (64, 233)
    assert sbigio.ImageFileCollection(path.parent).values("naxis1") == [233]
    assert through_fits(content, "sbig") == content


@pytest.mark.parametrize("format", ["sbig", "ser", "avhrr", "fits"])
def test_a_cut_file_of_another_format_is_never_taken_for_it(save, format):
    pixels = noise((200, 200))
    whole = {
        "sbig": sbig_file(pixels),
        "ser": ser_file(pixels[None]),
        "avhrr": cwf_file(pixels),
        "fits": written(CCDData(pixels, unit="adu"), "fits"),
    }
    assert sbigio.identify(save(disguised(whole[format]), "cut.st4")) == format


@pytest.mark.parametrize("name", ["m1.st7", "m1.ser", "m1.cwf", "m1.fits"])
def test_it_is_recognised_under_any_name(save, name):
    for pixels in (PIXELS, np.zeros_like(PIXELS), np.full_like(PIXELS, 0xD5)):
        path = save(st4_file(pixels), name)
        assert sbigio.identify(path) == "st4"
        np.testing.assert_array_equal(CCDData.read(path).data, pixels)


@pytest.mark.parametrize(
    ("suffix", "format"),
    [(".st4", "st4"), (".ST4.gz", "st4"), (".st4x", "sbig"), (".004", "sbig")],
)
def test_the_suffix_chooses_the_writer(tmp_path, suffix, format):
    read(FILE, "st4").write(tmp_path / f"m1{suffix}")
    assert sbigio.identify(tmp_path / f"m1{suffix}") == format
    ccd = CCDData.read(tmp_path / f"m1{suffix}")
    np.testing.assert_array_equal(ccd.data, PIXELS)
    assert (ccd.meta["EXPTIME"], ccd.meta["FOCALLEN"]) == (12.5, 2032)


@pytest.mark.parametrize("start", [b"BZh9", b"\x1f\x8b\x08\x80"])
def test_pixels_that_resemble_a_compressed_file(save, start):
    ccd = read(start + FILE[4:], "st4", dtype="stored")
    assert ccd.data[0, :4].tobytes() == start
    assert sbigio.identify(save(start + FILE[4:], "m1")) == "st4"


def test_pixels_that_are_the_signature_of_gzip_can_be_read_compressed():
    ccd = read(gzip.compress(b"\x1f\x8b\x08\0" + FILE[4:]), "st4")
    assert ccd.data[0, :4].tolist() == [31, 139, 8, 0]


AWKWARD_TEXT = st.text(" '/&:%+{}=.1e\0é", max_size=191).map(str.encode)


@given(st.binary(min_size=191, max_size=191) | AWKWARD_TEXT)
@example(b"Seeing: 2.5")
@example(b"x" * 77 + b"&")
@example(b"x" * 66 + b"' / '")
@example(b" " * 78 + b"9.999e+299" * 4)
def test_any_trailer_is_exact_through_fits(text):
    content = PIXELS.tobytes() + b"v" + text.ljust(191)[:191]
    with warnings_allowed():
        for layout in (None, "imset"):
            assert through_fits(content, "st4", layout=layout) == content
        as_fits = written(read(content, "st4"), "fits")
    assert written(read(as_fits, "fits"), "st4") == content


@pytest.mark.parametrize(
    ("edit", "fields"),
    [
        ({"EXPTIME": 0.29}, {"exposure": b"29"}),
        ({"EXPTIME": 0.005}, {"exposure": b"0.5"}),
        ({"EXPTIME": None}, {"exposure": b""}),
        ({"FOCALLEN": 1000}, {"focal_length": b"39.3700787"}),
        ({"APTDIA": 50.8}, {"aperture": b"3.14159265"}),
        ({"APTDIA": 50.8, "APTAREA": 645.16}, {"aperture": b"1"}),
        ({"CALFACT": 2}, {"factor": b"2"}),
        ({"NOTE": "M57"}, {"note": b"M57"}),
        ({"NOTE": ""}, {"note": b""}),
    ],
    ids=str,
)
def test_an_edit_changes_its_field_alone(edit, fields):
    odd = {"note": b" caf\xe9\0", "rest": b"\xff\0more"}
    as_fits = converted(st4_file(PIXELS, **odd), "fits")
    with fits.open(io.BytesIO(as_fits)) as hdulist:
        hdulist[0].header.update(edit)
        assert written(hdulist, "st4") == st4_file(PIXELS, **odd | fields)


def test_an_edit_without_a_field_is_a_warning():
    ccd = read(FILE, "st4", header={"OBJECT": "M57"})
    with pytest.warns(FormatWarning, match="ST-4 has no field for OBJECT"):
        assert written(ccd, "st4") == FILE


def test_a_new_image():
    ccd = CCDData(PIXELS, unit="adu")
    assert written(ccd, "st4") == st4_file(PIXELS, **BLANK)
    ccd.meta = {"exptime": 2 * u.min, "FOCALLEN": 1 * u.m, "NOTE": "Comète"}
    fields = {"exposure": b"12000", "focal_length": b"39.3700787", "note": b"Comete"}
    assert written(ccd, "st4") == st4_file(PIXELS, **BLANK | fields)
    assert read(written(ccd, "st4"), "st4").meta["FOCALLEN"] == 1000


@pytest.mark.parametrize(
    ("meta", "fields", "message"),
    [
        ({"NOTE": "x" * 79}, {"note": b"x" * 78}, "NOTE is longer"),
        ({"EXPTIME": "long"}, {}, "EXPTIME = 'long'"),
        ({"FOCALLEN": -1}, {}, "FOCALLEN = -1"),
    ],
)
def test_a_value_that_does_not_fit_is_a_warning(meta, fields, message):
    with pytest.warns(FormatWarning, match=message):
        content = written(CCDData(PIXELS, unit="adu", meta=meta), "st4")
    assert content == st4_file(PIXELS, **BLANK | fields)


@pytest.mark.parametrize("pixels", [PIXELS[1:], PIXELS.T], ids=["cropped", "turned"])
def test_another_shape_is_refused(tmp_path, pixels):
    with pytest.raises(FormatError, match=r"m1\.st4: .*shape \(165, 192\), not"):
        CCDData(pixels, unit="adu").write(tmp_path / "m1.st4", lossy=True)
    assert list(tmp_path.iterdir()) == []
