"""What "verified" promises, and what a failure leaves."""

import gzip
import os
import re
import stat
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import sbigio
from sbigio._base import disk
from sbigio._tools.verifying import proof

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import EXAMPLES, PIXELS, converted

pytestmark = pytest.mark.usefixtures("here")
FRAMES = noise((3, 40, 50))
VIDEO = ser_file(FRAMES, stamps(3))


def verified(source, target="out", **options):
    (outcome,) = sbigio.convert_all(source, target, verify=True, **options)
    return outcome


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*")}


@pytest.mark.parametrize("options", [{}, {"format": "fz"}, {"split": True}], ids=str)
def test_a_failed_proof_leaves_the_old_output(save, options):
    assert verified(save(VIDEO, "v.ser"), **options).status == "converted"
    before = contents("out")
    outcome = verified(save(VIDEO[:9000], "v.ser"), overwrite=True, **options)
    assert "differs at byte 38 " in outcome.error
    assert contents("out") == before


@pytest.fixture
def bad_disk(monkeypatch):
    """Change a byte of the first pixel of whatever is synced."""

    def sync(descriptor):
        for path in Path().rglob("*.part"):
            with fits.open(path, memmap=False) as hdulist:
                start = hdulist[0].fileinfo()["datLoc"]
            os.lseek(descriptor, start + 1, os.SEEK_SET)
            os.write(descriptor, b"\x55")

    monkeypatch.setattr(disk, "sync", sync)


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (sbig_file(PIXELS, compressed=False), {}, "differs at byte 2048 "),
        (VIDEO, {}, "differs at byte 178 "),
        (VIDEO, {"split": True}, "does not hold frame 0"),
        (converted(VIDEO, "fits"), {}, "differ at byte 1"),
    ],
    ids=["sbig", "ser", "split", "fits"],
)
def test_it_is_the_file_on_the_disk_that_is_verified(
    save, bad_disk, content, options, reason
):
    outcome = verified(save(content, "image"), **options)
    assert reason in outcome.error
    assert contents("out") == {}


@pytest.mark.parametrize("options", [{}, {"verify": True}, {"split": True}], ids=str)
def test_a_file_is_synced_before_it_is_named_and_its_folder_after(
    save, monkeypatch, options
):
    events = []

    def note(descriptor):
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        events.append((is_folder, bool(list(Path("out").glob("v*.fits")))))

    Path("out").mkdir()
    monkeypatch.setattr(os, "fsync", note)
    sbigio.convert_all(save(ser_file(FRAMES[:1]), "v.ser"), "out", **options)
    folder_after = [(True, True)] if os.name == "posix" else []
    assert events == [(False, False), *folder_after]


@pytest.mark.parametrize("tail", [b"notes", b"x" * 5000], ids=len)
def test_bytes_after_the_image_are_not_lost(save, tail):
    video = save(ser_file(noise((1, 99, 99)), stamps(1)) + tail, "v.ser")
    assert "not kept" in verified(video, split=True).error
    image = save(sbig_file(PIXELS) + tail, "a.st7")
    assert "not kept" in verified(image, format="ser").error
    assert contents("out") == {}


def test_a_cut_compressed_video_is_not_verified(save):
    source = save(gzip.compress(VIDEO)[:-6], "v.ser.gz")
    for split in (False, True):
        assert verified(source, split=split).status == "failed"


@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
@pytest.mark.parametrize(
    "options", [{"format": "sbig"}, {"format": "fz"}, {"layout": "imset"}], ids=str
)
def test_bytes_after_a_fits_file_are_not_lost(save, options):
    source = save(converted(EXAMPLES["sbig"], "fits") + b"notes", "a.fits")
    outcome = verified(source, **options)
    is_kept = outcome.status == "converted" and b"notes" in outcome.target.read_bytes()
    assert is_kept or "are not kept" in outcome.error


@pytest.mark.parametrize(
    "extension",
    [
        fits.ImageHDU(PIXELS, name="SKY"),
        fits.ImageHDU(np.ones(PIXELS.shape, "u1"), name="MASK"),
        fits.BinTableHDU(Table({"flux": [1.0, np.nan]}), name="STARS"),
    ],
    ids=lambda hdu: hdu.name,
)
def test_an_extension_is_not_lost(extension):
    fits.HDUList([fits.PrimaryHDU(PIXELS), extension]).writeto("a.fits")
    assert (
        f"extension {extension.name} is not kept" in verified("a.fits", "a.sbig").error
    )
    assert not Path("a.sbig").exists()
    assert verified("a.fits", "b.fits", layout="imset").status == "converted"


def test_lost_cards_are_named():
    cards = [("CTYPE1", "RA---TAN"), ("FILTER", "Ha"), ("SEEING", 2.5, "arcsec")]
    fits.writeto("a.fits", PIXELS, fits.Header(cards))
    outcome = verified("a.fits", "a.ser")
    assert outcome.status == "converted"
    assert outcome.warnings[-1].endswith(
        "changes CTYPE1, FILTER, SEEING, the cards' comments; keep the original"
    )


@pytest.mark.parametrize("layout", [None, "imset"])
@pytest.mark.parametrize("format", ["sbig", "ser", "avhrr", "st4"])
def test_the_way_back_loses_nothing(save, format, layout):
    source = save(converted(EXAMPLES[format], "fits", layout=layout), "a.fits")
    outcome = verified(source, format=format)
    assert (outcome.error, outcome.warnings) == ("", ())


@pytest.mark.parametrize("options", [{}, {"split": True}, {"format": "ser"}], ids=str)
def test_a_settings_file_is_mentioned(save, options):
    save(b"[ZWO ASI224MC]\nGain=300\nGamma=50\n", "v.CameraSettings.txt")
    outcome = verified(save(VIDEO, "v.ser"), **options)
    assert (outcome.status, "keep that file" in outcome.warnings[0]) == (
        "converted",
        True,
    )


@pytest.mark.parametrize(("format", "suffix"), [("netcdf", ".nc"), ("geotiff", ".tif")])
def test_exports(save, format, suffix):
    pytest.importorskip("pyproj")
    save(sbigio.data.AVHRR_SST.read_bytes(), "in/a.cwf")
    save(EXAMPLES["sbig"], "in/b.st7")
    for status in ("converted", "skipped"):
        sea, sky = sbigio.convert_all(
            "in", "out", format=format, verify=True, skip_existing=True
        )
        assert (sea.status, "cannot be converted back" in sea.warnings[-1]) == (
            status,
            True,
        )
        assert "b.st7: only AVHRR CoastWatch files can become" in sky.error
    assert list(contents("out")) == [f"a{suffix}"]
    assert verified("in/a.cwf", f"one{suffix}").target.is_file()


@pytest.mark.parametrize("split", [False, True])
def test_checksums(save, split):
    verified(save(VIDEO, "v.ser"), checksum=True, split=split)
    assert len(contents("out")) == (3 if split else 1)
    for path in Path("out").iterdir():
        with fits.open(path, memmap=False) as hdulist:
            assert {hdu.verify_checksum() for hdu in hdulist} == {1}
    with pytest.raises(ValueError, match="checksum is for plain FITS"):
        verified("v.ser", format="ser", checksum=True)


@pytest.mark.parametrize(
    ("name", "value", "is_exact"),
    [
        ("MASK", np.uint8(1), True),
        ("MASK", np.uint8(5), False),
        ("UNCERT", np.float64(0.5), True),
        ("UNCERT", np.float64(0.1), False),
    ],
)
def test_what_an_imset_holds_inexactly_is_verified_only_in_part(
    name, value, is_exact, tmp_path
):
    extension = fits.ImageHDU(np.full((4, 4), value), name=name)
    source = tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(np.ones((4, 4), "i2")), extension]).writeto(source)
    (outcome,) = sbigio.convert_all(
        source, tmp_path / "out", layout="imset", verify=True
    )
    assert outcome.status == "converted"
    assert (f"values of {name} are changed" not in str(outcome.warnings)) == is_exact


def put_on_the_disk(monkeypatch, content):
    """Make whatever is synced hold other bytes than were written."""

    def sync(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.lseek(descriptor, 0, os.SEEK_SET)
            os.write(descriptor, content)
            os.ftruncate(descriptor, len(content))

    monkeypatch.setattr(disk, "sync", sync)


@pytest.mark.parametrize("format", ["fz", "fits"])
@pytest.mark.parametrize("kind", ["fits", "ser"])
def test_the_last_pixel_of_a_large_file_is_compared(save, monkeypatch, kind, format):
    frames = noise((1, 1100, 1000))  # 2.2 MB
    source = save(converted(ser_file(frames), kind), f"a.{kind}")
    frames[-1, -1, -1] ^= 1
    put_on_the_disk(monkeypatch, converted(ser_file(frames), format))
    assert re.search(r"differs? at byte 2\d{6}", verified(source, format=format).error)
    assert contents("out") == {}


def test_a_damaged_output_is_not_blamed_on_its_source(save, monkeypatch):
    content = converted(VIDEO, "fits")
    put_on_the_disk(monkeypatch, content[:-5000])
    error = verified(save(content, "a.fits")).error
    assert "a.fits: the round trip is not exact: the output" in error
    assert error.endswith("; keep the original")


@pytest.mark.parametrize("kept", [FRAMES[:2], FRAMES[:, :-1]], ids=["frame", "row"])
def test_missing_pixels_are_noticed(monkeypatch, kept):
    fits.writeto("a.fits", FRAMES)
    put_on_the_disk(monkeypatch, ser_file(kept))
    assert "the pixels differ" in verified("a.fits", "a.ser").error


def ragged_table(last):
    rows = np.array([np.arange(2), np.array([1, 2, last])], dtype=object)
    return fits.BinTableHDU.from_columns([fits.Column("n", "PJ()", array=rows)])


@pytest.mark.parametrize(
    ("extension", "other"),
    [(ragged_table(3), ragged_table(4)), (fits.ImageHDU(), fits.ImageHDU(PIXELS))],
    ids=["ragged", "empty"],
)
def test_unusual_extensions_are_compared(extension, other):
    def resume_with(hdu):
        hdulist = fits.HDUList([fits.PrimaryHDU(PIXELS), hdu])
        hdulist.writeto("a.fits", overwrite=True)
        return sbigio.convert_all("a.fits", "out", skip_existing=True)[0].status

    assert resume_with(extension) == "converted"
    # With a card more, the values are compared and not the bytes.
    content = Path("out/a.fits").read_bytes()
    end = b"END".ljust(160)
    Path("out/a.fits").write_bytes(
        content.replace(end, b"HISTORY".ljust(80) + end[:80], 1)
    )
    assert resume_with(extension) == "skipped"
    assert resume_with(other) == "converted"


def test_lost_history_is_named_and_many_keywords_are_counted():
    cards = [("HISTORY", "flat-fielded"), *((f"KEY{n}", n) for n in range(10))]
    fits.writeto("a.fits", PIXELS, fits.Header(cards))
    warning = verified("a.fits", "a.ser").warnings[-1]
    assert "3 more keywords" in warning
    fits.writeto("b.fits", PIXELS, fits.Header(cards[:1]))
    assert "changes HISTORY;" in verified("b.fits", "b.ser").warnings[-1]
    assert verified("b.fits", layout="imset").warnings == ()


def test_a_video_too_large_to_prove_is_split_with_a_warning(save, monkeypatch):
    def out_of_memory(*arguments):
        raise MemoryError

    monkeypatch.setattr(proof, "difference_when_converted", out_of_memory)
    outcome = verified(save(VIDEO, "v.ser"), split=True)
    assert "verified only in part: it is too large" in outcome.warnings[0]
    assert len(contents("out")) == 3
