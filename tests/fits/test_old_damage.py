"""``convert`` reports the damage that ``check`` does, and its output hides none."""

import io

import pytest
from astropy.io import fits

import sbigio

from ..builders import noise
from ..helpers import converted
from .tools import fits_bytes, flipped, fpack, needs_fpack

TARGETS = [
    {"format": "fits"},
    {"format": "fits", "checksum": True},
    {"format": "fz"},
    {"format": "fz", "layout": "imset"},
    {"format": "sbfitsext"},
]


def signed(checksum=True):
    image = fits.PrimaryHDU(noise((30, 40)), fits.Header({"OBJECT": "M31"}))
    image.header["BUNIT"] = "adu"
    if checksum == "alone":
        image.add_checksum(override_datasum=True)
        return fits_bytes(image)
    return fits_bytes(image, checksum=checksum)


def renamed(content):
    return content.replace(b"'M31     '", b"'M32     '")


def is_damaged(content):
    return any(finding.is_damage for finding in sbigio.check(io.BytesIO(content)))


def quietly_packed(content):
    with pytest.warns(sbigio.FormatWarning):
        return converted(content, "fz")


def assert_stays_damaged(content, target):
    for _ in range(2):
        assert is_damaged(content)
        with pytest.warns(sbigio.FormatWarning, match="checksum|lacks 1"):
            content = converted(content, **target)
    assert is_damaged(content)


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize(
    "make",
    [
        lambda: renamed(signed()),
        lambda: flipped(signed(), 3000),
        lambda: quietly_packed(renamed(signed())),
        lambda: quietly_packed(flipped(signed(), 3000)),
        lambda: quietly_packed(flipped(signed("alone"), 3000)),
        lambda: renamed(converted(signed(False), "fz")),
        lambda: converted(signed(False), "fz").replace(b"T   ", b"T / ", 1),
    ],
)
def test_damage_outlasts_new_checksums(make, target):
    assert_stays_damaged(make(), target)


@needs_fpack
@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("flags", [[], ["-C"]])
def test_a_header_that_fails_fpacks_zhecksum(save, target, flags):
    sound = fpack(save(signed(), "a.fits"), *flags).read_bytes()
    assert not is_damaged(sound)
    assert not is_damaged(converted(sound, **target))
    path = fpack(save(renamed(signed()), "b.fits"), *flags)
    assert_stays_damaged(path.read_bytes(), target)


@needs_fpack
@pytest.mark.parametrize("checksum", [True, "datasum", "alone"])
def test_tiles_that_fail_the_only_checksum_stop_a_conversion(save, checksum):
    content = fpack(save(signed(checksum), "a.fits"), "-C").read_bytes()
    content = flipped(content, 2 * 2880 + 8 * 30)  # in the first pixel of a row
    assert is_damaged(content)
    with pytest.raises(sbigio.FormatError, match="its data are damaged"):
        converted(content, "fz")


def test_astropys_rewritten_header_is_no_damage():
    with fits.open(io.BytesIO(signed())) as (image,):
        packed = fits.CompImageHDU(image.data, image.header)
        content = fits_bytes(fits.PrimaryHDU(), packed)
    assert not is_damaged(content)
    assert not is_damaged(converted(content, "fz"))


def test_a_lost_hdu_is_still_missed_after_compression():
    images = fits_bytes(fits.PrimaryHDU(noise((9, 9))), fits.ImageHDU(noise((9, 9))))
    whole = converted(images, "fits", checksum=True)
    assert not is_damaged(converted(whole, "fz"))
    assert is_damaged(quietly_packed(whole[: whole.rindex(b"XTENSION")]))


def test_a_file_that_has_lost_its_image_warns(save, tmp_path):
    path = save(fits_bytes(fits.PrimaryHDU()), "a.fits.fz")
    with pytest.warns(sbigio.FormatWarning, match="lost its image"):
        sbigio.convert(path, tmp_path / "a.fits")


@needs_fpack
@pytest.mark.parametrize("cards", [[("EXTNAME", "COMPRESSED_IMAGE")], [()] * 80])
def test_cards_that_compression_may_drop_are_no_damage(save, cards):
    image = fits.PrimaryHDU(noise((9, 9)))
    image.add_checksum()
    for card in cards:
        image.header.append(card, end=True)
    image.add_checksum()
    plain = fits_bytes(image)
    assert not is_damaged(fpack(save(plain, "a.fits")).read_bytes())
    assert converted(converted(plain, "fz"), "fits") == plain


@needs_fpack
def test_the_images_checksums_are_not_taken_for_the_tables(save):
    """astropy 6 writes them under both names."""
    content = fpack(save(signed(), "a.fits"), "-C").read_bytes()
    start = content.index(b"ZHECKSUM")  # ZDATASUM and END follow
    cards = content[start : start + 160].replace(b"ZHECKSUM", b"CHECKSUM")
    cards = cards.replace(b"ZDATASUM", b"DATASUM ") + b"END".ljust(80)
    content = content[: start + 160] + cards + content[start + 400 :]
    assert not is_damaged(converted(content, "fz"))
    assert is_damaged(flipped(content, 2 * 2880 + 8 * 30))
