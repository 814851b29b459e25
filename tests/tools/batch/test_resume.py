"""A resumed batch recognises its own outputs, and no others."""

import pytest
from astropy.io import fits

import sbigio

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import converted

FRAMES = noise((3, 8, 8))
LOOKALIKES = {
    "times.ser": (ser_file(FRAMES, stamps(3)), ser_file(FRAMES, stamps(4)[1:])),
    "tail.ST7": (sbig_file(FRAMES[0]), sbig_file(FRAMES[0]) + b"a note"),
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def resume(source, folder, format):
    (outcome,) = sbigio.convert_all(source, folder, format=format, skip_existing=True)
    return outcome


@pytest.mark.parametrize("format", ["fits", "fz"])
@pytest.mark.parametrize("name", LOOKALIKES)
def test_the_same_header_and_pixels_are_not_enough(name, format, tmp_path):
    source, targets = tmp_path / name, []
    for content in LOOKALIKES[name]:
        source.write_bytes(content)
        outcome = resume(source, tmp_path / "out", format)
        assert outcome.status == "converted"
        targets.append(outcome.target)
    for content, target in zip(LOOKALIKES[name], targets, strict=True):
        source.write_bytes(content)
        assert resume(source, tmp_path / "out", format)[1:3] == (target, "skipped")


@pytest.mark.parametrize("format", ["fits", "fz"])
def test_a_video_without_frames_is_converted_once(format, tmp_path):
    source = tmp_path / "empty.ser"
    source.write_bytes(ser_file(FRAMES[:0]))
    assert resume(source, tmp_path / "out", format).status == "converted"
    assert resume(source, tmp_path / "out", format).status == "skipped"


def test_a_video_that_has_grown_is_not_skipped(tmp_path):
    source, whole = tmp_path / "v.ser", ser_file(FRAMES)
    for content in (whole[: -FRAMES[0].nbytes], whole):
        source.write_bytes(content)
        outcome = resume(source, tmp_path / "out", "fits")
        assert outcome.status == "converted"
    assert len(fits.getdata(outcome.target)) == 3


def split(source, folder, **options):
    (outcome,) = sbigio.convert_all(source, folder, split=True, **options)
    return outcome


@pytest.mark.parametrize("change", ["stamp", "SBIOTIME", "DATE-OBS", "damage"])
def test_a_resumed_split_notices_a_wrong_frame_before_it_writes(save, tmp_path, change):
    source, out = save(ser_file(FRAMES, stamps(3)), "v.ser"), tmp_path / "out"
    first, second, last = sbigio.ser.split(source, out)
    second.unlink()
    if change == "stamp":
        source.write_bytes(ser_file(FRAMES, [*stamps(2), stamps(3)[2] + 1]))
    elif change == "damage":
        last.write_bytes(b"no FITS")
    else:
        fits.setval(last, change, value=fits.getval(first, change))
    with pytest.raises(sbigio.FormatError, match="does not hold frame 2"):
        sbigio.ser.split(source, out, skip_existing=True)
    assert "does not hold frame 2" in split(source, out, skip_existing=True).error
    assert not second.exists()


def test_a_split_with_a_date_of_the_users_resumes(save, tmp_path):
    source = save(ser_file(FRAMES, stamps(3)), "v.ser")
    options = {"header": {"DATE-OBS": "1999-01-01T00:00:00"}, "dtype": "f4"}
    paths = sbigio.ser.split(source, tmp_path, **options)
    assert sbigio.ser.split(source, tmp_path, skip_existing=True, **options) == paths


def test_a_folder_with_the_name_of_a_frame_is_left(save, tmp_path):
    (tmp_path / "out/v_000000.fits").mkdir(parents=True)
    source = save(ser_file(FRAMES), "v.ser")
    outcome = split(source, tmp_path / "out", skip_existing=True)
    assert (outcome.status, outcome.target.name) == ("converted", "v.ser.fits")


def test_a_frame_with_a_new_extension_is_not_replaced_in_place(save, tmp_path):
    source = save(ser_file(FRAMES), "v.ser")
    edited = sbigio.ser.split(source, tmp_path)[1]
    fits.append(edited, FRAMES[0], fits.Header({"EXTNAME": "SKY"}))
    before = edited.read_bytes()
    assert split(source, tmp_path, overwrite=True).target.name == "v.ser.fits"
    assert edited.read_bytes() == before


def test_a_damaged_output_is_replaced_though_a_namesake_might_claim_it(save, tmp_path):
    sources = [
        save(sbig_file(FRAMES[0]), "one/a.st7"),
        save(converted(sbig_file(FRAMES[1]), "fits"), "two/a.st7"),
    ]
    out = tmp_path / "out"
    first = sbigio.convert_all(sources, out)
    for outcome in first:
        outcome.target.write_bytes(b"no FITS")
    again = sbigio.convert_all(sources, out, overwrite=True)
    assert [each[1:3] for each in again] == [each[1:3] for each in first]
    for outcome, frame in zip(again, FRAMES[:2], strict=True):
        assert (fits.getdata(outcome.target) == frame).all()
