"""``check`` finds damage, and tells it from faults in a header."""

import io
import pickle

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import sbigio
from sbigio.cli import main

from ..builders import (
    hst_primary,
    noise,
    null_hdu,
    raw_hdu,
    sbig_file,
    ser_file,
    stamps,
)
from ..helpers import EXAMPLES, converted
from .tools import fits_bytes, flipped, fpack, needs_fpack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PIXELS = noise((30, 30))
VIDEO = ser_file(noise((3, 9, 9)), stamps(3))


def table(name):
    return fits.BinTableHDU(Table({"n": [1, 2]}), name=name)


def mixed():
    return fits_bytes(fits.PrimaryHDU(PIXELS), table("T"), fits.ImageHDU(PIXELS))


def is_damaged(content):
    try:
        return any(finding.is_damage for finding in sbigio.check(io.BytesIO(content)))
    except sbigio.FormatError:
        return True


@pytest.fixture(params=["fz", "plain", pytest.param("fpack", marks=needs_fpack)])
def archive(request, save):
    if request.param == "fpack":
        return fpack(save(mixed(), "x.fits")).read_bytes()
    format = "fz" if request.param == "fz" else "fits"
    return converted(mixed(), format, checksum=True)


def test_a_changed_bit_is_damage_wherever_it_is(archive):
    assert sbigio.check(io.BytesIO(archive)) == []
    offsets = range(0, len(archive), 331)
    assert [at for at in offsets if not is_damaged(flipped(archive, at))] == []


@pytest.mark.parametrize("place", [0, 7, 8, 10])
def test_damage_to_the_checksum_card_itself(archive, place):
    assert is_damaged(flipped(archive, archive.rindex(b"CHECKSUM") + place, 0x08))


def test_a_lost_sector_that_held_the_checksums(archive):
    start = archive.index(b"TTYPE1  = 'n ")
    end = archive.index(b"END".ljust(80), start)
    assert is_damaged(archive[:start] + bytes(end - start) + archive[end:])


@needs_fpack
def test_our_checksum_under_another_keyword_is_no_damage(save):
    plain = save(converted(mixed(), "fits", checksum=True), "x.fits")
    assert not is_damaged(fpack(plain, "-C").read_bytes())


def with_a_signed_primary():
    primary = fits_bytes(fits.PrimaryHDU(np.ones((2, 2), "i8")), checksum=True)
    return primary + mixed()[2 * 2880 :]


def with_nextend():
    header = fits.Header({"NEXTEND": 2})
    return fits_bytes(fits.PrimaryHDU(header=header), table("T"), table("U"))


@pytest.mark.parametrize("format", ["fz", "fits"])
@pytest.mark.parametrize("make", [mixed, with_nextend])
def test_an_archive_that_is_cut_anywhere_is_damaged(make, format):
    archive = converted(make(), format, checksum=True)
    assert not is_damaged(archive)
    sizes = [*range(1440, len(archive), 1440), len(archive) - 1]
    assert [size for size in sizes if not is_damaged(archive[:size])] == []


@pytest.mark.parametrize("format", ["fz", "fits"])
def test_an_extension_counts_the_hdus_if_the_primary_has_its_checksum(format):
    archive = converted(with_a_signed_primary(), format, checksum=True)
    assert not is_damaged(archive)
    assert is_damaged(archive[: archive.rindex(b"XTENSION")])


def test_converting_plain_fits_that_has_lost_an_hdu_warns():
    archive = converted(mixed(), "fits", checksum=True)
    with pytest.warns(sbigio.FormatWarning, match="lacks 1 of its HDUs"):
        converted(archive[: archive.rindex(b"XTENSION")], "fits")


def test_too_few_extensions_for_nextend_are_advice():
    (finding,) = sbigio.check(io.BytesIO(with_nextend()[: 3 * 2880]))
    assert finding[:2] == ("NEXTEND", "advice")


@needs_fpack
def test_a_header_without_an_image_is_whole_after_fpack(save):
    content = fits_bytes(fits.PrimaryHDU(header=fits.Header({"CRVAL1": 1.0})))
    assert sbigio.check(fpack(save(content, "x.fits"))) == []


@needs_fpack
def test_fpack_file_that_is_cut_after_its_primary_hdu(save):
    content = fpack(save(mixed(), "x.fits")).read_bytes()
    (finding,) = sbigio.check(save(content[:2880], "cut.fits.fz"))
    assert finding.is_damage


def test_tiles_are_decoded_where_there_is_no_checksum():
    image = fits.CompImageHDU(PIXELS, compression_type="GZIP_1")
    content = fits_bytes(fits.PrimaryHDU(), image)
    assert not is_damaged(content)
    assert is_damaged(flipped(content, 2 * 2880 + 500))


@pytest.mark.parametrize("value", ["' '", "''", ""])
@pytest.mark.parametrize("keyword", ["DATASUM ", "CHECKSUM"])
def test_a_blank_checksum_says_nothing(keyword, value):
    plain = fits_bytes(fits.PrimaryHDU(PIXELS, fits.Header({"SPARE": 1})))
    at = plain.index(b"SPARE")
    content = plain[:at] + f"{keyword}= {value}".ljust(80).encode() + plain[at + 80 :]
    assert sbigio.check(io.BytesIO(content)) == []
    signed = converted(content, "fits", checksum=True)
    assert not is_damaged(signed)
    assert is_damaged(flipped(signed, 3000))


def test_damage_is_still_a_finding_of_three_parts():
    (finding,) = sbigio.check(io.BytesIO(flipped(converted(mixed(), "fz"), 6000)))
    assert finding == ("PRIMARY,1", "error", "fails its checksum")
    assert isinstance(finding, sbigio.Finding)
    assert pickle.loads(pickle.dumps(finding)).is_damage


def sloppy():
    header = fits.Header({"SBSTDVER": "SBFITSEXT Version 1.0", "EXPTIME": "long"})
    return fits_bytes(fits.PrimaryHDU(PIXELS, header))


VERDICTS = {
    "sound.fits": (mixed(), "ok"),
    "sound.ser": (VIDEO, "ok"),
    "sloppy.fits": (sloppy(), "intact"),
    "date.ST7": (sbig_file(PIXELS, Date="99/99/99"), "intact"),
    "cut.fits": (mixed()[:4000], "damaged"),
    "padding.fits": (mixed()[:-1], "damaged"),
    "frames.ser": (VIDEO[:-100], "damaged"),
    "stamps.ser": (VIDEO[:-4], "damaged"),
    "cut.ST7": (EXAMPLES["sbig"][:-9], "damaged"),
    "no_sci.fits": (hst_primary(FILETYPE="SCI") + null_hdu("ERR", 0.0), "damaged"),
    "no_imsets.fits": (hst_primary(FILETYPE="SCI"), "damaged"),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_verdicts_and_exit_statuses(name, save, capsys):
    content, verdict = VERDICTS[name]
    path = save(content, name)
    assert main(["check", str(path)]) == (verdict != "ok")
    first = capsys.readouterr().out.splitlines()[0].removeprefix(f"{path}: ")
    assert first.startswith("ok" if verdict == "ok" else f"FAILED, {verdict}")
    assert main(["check", "--integrity", str(path)]) == (verdict == "damaged")


def extension(hdu):
    return fits_bytes(fits.PrimaryHDU(), hdu)[2880:]


def image(name):
    return extension(fits.ImageHDU(np.ones((30, 30), "i2"), name=name))


@pytest.mark.parametrize(
    ("filetype", "extensions", "format"),
    [
        ("ASN_TABLE", extension(table("ASN")), "fits"),
        ("SPT", image("UDL"), "fits"),
        ("BAD PIXELS", extension(table("BPIX")), "fits"),
        ("LINEARITY", image("COEF") + image("ERR") + image("DQ"), "fits"),
        ("SINK PIXELS", image("SCI"), "fits"),
        ("SCI", extension(table("SCI")), "fits"),
        ("", extension(table("JIT")), "fits"),
        ("DARK", raw_hdu(PIXELS) + image("ERR") + image("DQ"), "wfc3"),
    ],
    ids=["asn", "spt", "bpx", "lin", "snk", "x1d", "jit", "drk"],
)
def test_a_mast_folder_passes(filetype, extensions, format, save):
    path = save(hst_primary("UVIS", FILETYPE=filetype) + extensions, "x.fits")
    assert sbigio.identify(path) == format
    assert main(["check", str(path.parent)]) == 0
