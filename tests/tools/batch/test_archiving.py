"""What a batch keeps of its sources, and what it says of them."""

import os
import threading
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils import minversion

import sbigio
from sbigio._hdu import tiled_header, tiles, unpacking
from sbigio._tools import workers
from sbigio._tools.batch import conversion
from sbigio.cli import main

from ...builders import noise, ser_file, stamps
from ...fits.tools import fits_bytes, fpack, needs_fpack
from ...helpers import EXAMPLES

IN_1995 = 800_000_000
FLOATS = np.random.default_rng(0).normal(1000, 20, (200, 200)).astype("f4")


def archive(source, format="fz", **options):
    (outcome,) = sbigio.convert_all(
        source, source.parent / "out", format=format, verify=True, **options
    )
    return outcome


def packed(save, data, *, primary=None, table=None):
    """Save a primary image as fpack would, and then add cards to the stored HDUs."""
    header = fits.PrimaryHDU(data, fits.Header({"OBJECT": "M31"})).header
    path = save(fits_bytes(fits.PrimaryHDU(), fits.CompImageHDU(data, header)), "a.fz")
    with fits.open(path, "update", disable_image_compression=True) as hdulist:
        assert hdulist[1].header["ZSIMPLE"]
        hdulist[0].header.update(primary or {})
        hdulist[1].header.update(table or {})
    return path


@pytest.mark.parametrize("format", ["fits", "fz"])
def test_an_output_has_the_time_of_its_source(save, format):
    source = save(EXAMPLES["st4"], "a.st4")
    os.utime(source, (IN_1995, IN_1995))
    assert archive(source, format).target.stat().st_mtime == IN_1995


def test_frames_have_the_time_of_their_video(save, tmp_path):
    source = save(ser_file(noise((2, 4, 4)), stamps(2)), "v.ser")
    os.utime(source, (IN_1995, IN_1995))
    archive(source, split=True)
    assert [p.stat().st_mtime for p in (tmp_path / "out").iterdir()] == [IN_1995] * 2


def test_a_time_that_cannot_be_kept_is_a_warning(save, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "utime", refuse)
    outcome = archive(save(EXAMPLES["st4"], "a.st4"))
    assert outcome.status == "converted"
    assert "modification time cannot be kept" in outcome.warnings[0]


def test_a_rounded_file_that_grows_says_so(save):
    source = packed(save, FLOATS)
    outcome = archive(source)
    growth = outcome.target.stat().st_size / source.stat().st_size
    (warning,) = outcome.warnings
    assert warning.startswith(f"{source}: its output is {growth:.1f} times as large")
    assert not archive(source, "fits").warnings


def test_a_small_file_grows_without_a_word(save):
    assert not archive(save(fits_bytes(fits.PrimaryHDU(FLOATS[:2])), "a.fits")).warnings


@pytest.fixture
def unpadded(save):
    content = fits_bytes(fits.PrimaryHDU(noise((9, 9))))[: 2880 + 162]
    return [save(content, f"in/{name}.fits") for name in "abc"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_astropys_warnings_are_those_of_their_file(unpadded, tmp_path, jobs):
    with warnings.catch_warnings():
        warnings.resetwarnings()
        outcomes = sbigio.convert_all(
            unpadded, tmp_path / "out", format="fz", verify=True, jobs=jobs
        )
    for outcome in outcomes:
        (warning,) = outcome.warnings
        assert warning.startswith(f"{outcome.source}: File may have been truncated")


def test_any_command_names_the_file_of_astropys_warning(unpadded, capsys):
    pytest.importorskip("matplotlib")
    main(["preview", *map(str, unpadded), "-o", str(unpadded[0].with_name("p.png"))])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.split(": ")[2] == ", ".join(map(str, unpadded))


@pytest.mark.parametrize("format", ["fits", "fz"])
def test_the_null_value_of_integers_is_kept(save, format):
    data = noise((9, 9), dtype=np.int16)
    data[:2] = 32767
    source = packed(save, data, table={"ZBLANK": 32767})
    # Older versions of astropy cannot decode the source, which verifying needs.
    (outcome,) = sbigio.convert_all(
        source, source.parent / "out", format=format, verify=minversion("astropy", "8")
    )
    with fits.open(outcome.target, do_not_scale_image_data=True) as hdulist:
        assert hdulist[-1].header["BLANK"] == 32767
        np.testing.assert_array_equal(hdulist[-1].data, data)


@pytest.mark.parametrize("format", ["fits", "fz"])
@pytest.mark.parametrize("keyword", ["OBJECT", "HIERARCH A B"])
def test_a_keyword_of_both_hdus_keeps_both_values(save, format, keyword):
    data = noise((9, 9))
    source = packed(save, data, primary={keyword: "M32"}, table={keyword: "M31"})
    with fits.open(archive(source, format).target) as hdulist:
        assert [hdu.header[keyword] for hdu in hdulist] == ["M32", "M31"]
        np.testing.assert_array_equal(hdulist[1].data, data)
    with sbigio.open(source) as hdulist:
        sbigio.write(hdulist, source.with_name("saved.fz"))
    assert fits.getval(source.with_name("saved.fz"), keyword) == "M32"


def test_other_cards_of_the_stand_in_join_the_image(save):
    cards = {"OBJECT": "M31", "HIERARCH A C": 1, "EXTNAME": "X", "LONG": "ab" * 60}
    source = packed(save, noise((9, 9)), primary=cards, table={"HIERARCH A B": 2})
    with fits.open(archive(source, "fits").target) as (image,):
        assert {keyword: image.header[keyword] for keyword in cards} == cards


def test_another_layout_says_which_value_it_drops(save):
    source = packed(save, noise((9, 9)), primary={"OBJECT": "M32"})
    (warning,) = archive(source, layout="imset").warnings
    assert "loses or changes OBJECT" in warning


@pytest.mark.parametrize("format", ["fits", "fz", "ser"])
@pytest.mark.parametrize(
    "cards", [{"BLANK": 2, "ZBLANK": 1}, {"ZMASKCMP": "RICE_1"}, {"TUNIT1": "adu"}]
)
def test_a_stored_card_that_is_dropped_fails(save, format, cards):
    outcome = archive(packed(save, noise((9, 9), dtype=np.int16), table=cards), format)
    assert f"unpacking HDU 1 loses {[*cards][-1]}" in outcome.error


def test_a_card_that_unpacking_loses_by_mistake_is_noticed(save, monkeypatch):
    describes_table = tiled_header.describes_table
    monkeypatch.setattr(
        tiled_header, "describes_table", lambda c: describes_table(c) or "M31" in c
    )
    assert "loses OBJECT" in archive(packed(save, noise((9, 9)))).error


def test_a_stand_in_that_unpacking_loses_by_mistake_is_noticed(save, monkeypatch):
    monkeypatch.setattr(unpacking, "_with_stand_in", lambda image, empty: [image])
    source = packed(save, noise((9, 9)), primary={"OBJECT": "M32"})
    assert "HDU 0 loses OBJECT" in archive(source).error


def test_pixels_that_are_decoded_wrongly_are_noticed(save, monkeypatch):
    decode = tiles._decode_rice
    monkeypatch.setattr(tiles, "_decode_rice", lambda *args: decode(*args) | 1)
    assert "astropy reads other pixels" in archive(packed(save, noise((9, 9)))).error


@needs_fpack
@pytest.mark.parametrize("flags", ["-r", "-g", "-g2", "-h", "-p", "-w", "-t 7,5"])
def test_whatever_fpack_makes_is_verified(save, flags):
    floats = FLOATS[:30, :40].copy()
    floats[0, 0], floats[5] = np.nan, 1
    counts = fits.PrimaryHDU(noise((30, 40), dtype=np.int16))
    counts.header["BLANK"] = 1000
    plain = save(fits_bytes(counts, checksum=True), "a.fits")
    if flags != "-p":  # which is only for integers
        fits.append(plain, floats)
    outcome = archive(fpack(plain, *flags.split()), "fits")
    assert (outcome.error, outcome.warnings) == ("", ())


def test_small_files_are_compressed_side_by_side(save, tmp_path, monkeypatch):
    for name, side in [("a", 9), ("b", 99), ("c", 9)]:
        save(fits_bytes(fits.PrimaryHDU(noise((side, side)))), f"in/{name}.fits")
    convert, both = conversion.Conversion.convert, threading.Barrier(2, timeout=30)

    def meet(self, source, *args):
        if source.stem == "b":
            assert threading.current_thread() is threading.main_thread()
        else:
            both.wait()
        return convert(self, source, *args)

    monkeypatch.setattr(conversion.Conversion, "convert", meet)
    monkeypatch.setattr(conversion, "_LIGHT", 6000)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    outcomes = sbigio.convert_all(tmp_path / "in", tmp_path / "out", format="fz")
    assert [outcome.error for outcome in outcomes] == [""] * 3
    assert [len(fits.getdata(outcome.target)) for outcome in outcomes] == [9, 99, 9]


@needs_fpack
def test_unsigned_plio_is_refused_and_not_misread(save):
    plain = save(fits_bytes(fits.PrimaryHDU(noise((9, 9)))), "a.fits")
    assert "unpack the file with funpack" in archive(fpack(plain, "-p")).error
