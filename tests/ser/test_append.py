"""Appending cuts a file after its last frame, so it must know all that follows."""

import gzip

import numpy as np
import pytest

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._base.errors import collect_warnings

from ..builders import noise, ser_file, stamps

SMALL = noise((5, 8, 12))
LARGE = noise((5, 60, 50))
RGGB = 8


def append_last(path, frames):
    with sbigio.ser.create(path, append=True) as writer:
        writer.write(frames[4], stamps(5)[4])


def folder_of(path):
    return {each.name: each.read_bytes() for each in path.parent.iterdir()}


def check_refused_until_repaired(path, frames, message, **corrections):
    before = folder_of(path)
    copy = path.with_name("copy.ser")
    with collect_warnings():
        with pytest.raises(FormatError, match=message):
            append_last(path, frames)
        assert folder_of(path) == before
        sbigio.ser.repair(path, copy, **corrections)
    append_last(copy, frames)
    assert copy.read_bytes() == ser_file(frames, stamps(5))


@pytest.mark.parametrize(("frames", "extra"), [(SMALL, 4097), (LARGE, 6001)])
def test_more_data_than_padding_or_a_cut_frame(save, frames, extra):
    path = save(ser_file(frames[:4], stamps(4)) + b"x" * extra, "v.ser")
    check_refused_until_repaired(path, frames, r"v\.ser: appending would destroy")


def test_a_compressed_video_with_a_plain_name(save):
    path = save(gzip.compress(ser_file(SMALL[:4], stamps(4))), "v.ser")
    check_refused_until_repaired(path, SMALL, r"v\.ser: appending would destroy")


def test_a_video_whose_stamps_prove_its_depth_wrong(save):
    path = save(ser_file(SMALL[:4], stamps(4), depth=8), "v.ser")
    check_refused_until_repaired(path, SMALL, r"would destroy.*depth=16", depth=16)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("v.ser.gz", gzip.compress(ser_file(SMALL), mtime=0), "cannot be compressed"),
        ("v.ser", b"notes " * 100, "not a SER video"),
        ("v.ser", ser_file(SMALL)[:100], "header is cut"),
    ],
    ids=["compressed", "other", "cut"],
)
def test_a_file_that_cannot_grow(save, name, content, message):
    path = save(content, name)
    with pytest.raises(FormatError, match=message):
        append_last(path, SMALL)
    assert folder_of(path) == {name: content}


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SMALL[4].T, {}, "frame 4 has the shape"),
        (SMALL[4], {"color": "BGGR"}, "is BGGR, but the video is RGGB"),
    ],
)
def test_a_frame_of_another_kind(save, frame, options, message):
    content = ser_file(SMALL[:4], stamps(4), RGGB)
    path = save(content, "v.ser")
    with (
        pytest.raises(FormatError, match=message),
        sbigio.ser.create(path, append=True, **options) as writer,
    ):
        writer.write(frame)
    assert folder_of(path) == {"v.ser": content}


@pytest.mark.parametrize(("frames", "extra"), [(SMALL, 4096), (LARGE, 6000)])
def test_padding_is_dropped_with_a_warning(save, frames, extra):
    path = save(ser_file(frames[:4], stamps(4)) + b"x" * extra, "v.ser")
    with pytest.warns(FormatWarning) as caught:
        append_last(path, frames)
    assert f"the {extra} bytes after the stamps are dropped" in str(caught[-1].message)
    assert path.read_bytes() == ser_file(frames, stamps(5))


@pytest.mark.parametrize("start", [0, 1000], ids=["black", "grey"])
@pytest.mark.parametrize("written", [20, 32, 100, SMALL[0].nbytes])
def test_the_times_outlive_a_crash_in_the_middle_of_a_frame(save, start, written):
    """The zeros of a black frame are no trailer, to be preferred to the journal."""
    path = save(ser_file(SMALL[:4], stamps(4)), "v.ser")
    with sbigio.ser.create(path, append=True):
        left = folder_of(path)
    for name, content in left.items():
        save(content, name)
    with path.open("ab") as file:
        file.write(np.full(written // 2, start, "<u2").tobytes())
    with collect_warnings():
        append_last(path, SMALL)
    assert folder_of(path) == {"v.ser": ser_file(SMALL, stamps(5))}
