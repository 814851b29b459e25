"""A resumed batch recognises its own outputs, and no others."""

import pytest

import sbigio

from ...builders import noise, sbig_file, ser_file, stamps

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
