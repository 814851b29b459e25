"""Every implementation reorders a video's samples as plain Python does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbigio import _codecs

every_codec = pytest.mark.parametrize("codec", _codecs.AVAILABLE, ids=lambda c: c.name)
compiled = pytest.mark.parametrize(
    "codec", _codecs.AVAILABLE[:-1], ids=lambda c: c.name
)
seeds = st.integers(0, 2**32)


def any_bits(seed, shape, code):
    return np.random.default_rng(seed).integers(0, 2**16, shape).astype(code)


@every_codec
@given(
    seeds, st.integers(1, 3), st.integers(1, 150), st.sampled_from("BH"), st.booleans()
)
def test_colours(codec, seed, frames, count, code, reverse):
    pixels = any_bits(seed, (frames, count, 3), code)
    order = [2, 1, 0] if reverse else [0, 1, 2]
    expected = [
        [[pixel[c] for pixel in frame] for c in order] for frame in pixels.tolist()
    ]
    codec.split_colors(pixels, planes := np.empty((frames, 3, count), code), reverse)
    assert planes.tolist() == expected
    codec.join_colors(
        np.array(expected, code), joined := np.empty_like(pixels), reverse
    )
    assert joined.tolist() == pixels.tolist()


@every_codec
@given(seeds, st.integers(1, 150), st.integers(0, 0xFFFF))
def test_bytes(codec, seed, count, flip):
    words = any_bits(seed, (1, count), "H")
    codec.swap_bytes(words, out := np.empty_like(words), flip)
    expected = [(word % 256 * 256 + word // 256) ^ flip for word in words[0].tolist()]
    assert out.tolist() == [expected]


def read_only(array):
    array.flags.writeable = False
    return array


@compiled
@pytest.mark.parametrize(
    "planes",
    [
        np.zeros((2, 3, 4), "H"),
        np.zeros((1, 3, 10), "H"),
        np.zeros((2, 3, 10), "B"),
        np.zeros((2, 5, 3), "H"),
        np.zeros((2, 15), "H"),
        np.zeros((2, 3, 5), "h"),
        np.zeros((2, 3, 10), "H")[..., ::2],
        np.zeros(61, "B")[1:].view("H").reshape(2, 3, 5),
    ],
    ids=["short", "frames", "bytes", "axis", "2-D", "signed", "strided", "unaligned"],
)
def test_planes_that_do_not_fit_are_refused(codec, planes):
    pixels = np.zeros((2, 5, 3), "H")
    with pytest.raises(ValueError, match=r"expected|contiguous"):
        codec.split_colors(pixels, planes, False)
    with pytest.raises(ValueError, match=r"expected|contiguous"):
        codec.join_colors(planes, pixels, False)


@compiled
def test_targets_that_cannot_be_written_are_refused(codec):
    memory = np.zeros(40, "H")
    pixels, planes = memory[:30].reshape(2, 5, 3), memory[10:].reshape(2, 3, 5)
    with pytest.raises(ValueError, match="separate arrays"):
        codec.split_colors(pixels, planes, False)
    with pytest.raises(ValueError, match="read-only"):
        codec.split_colors(pixels, read_only(planes.copy()), False)
    with pytest.raises(ValueError, match="read-only"):
        codec.join_colors(planes, read_only(pixels.copy()), False)
    words = memory.reshape(1, -1)
    for out in (words, np.zeros((1, 39), "H"), read_only(words.copy())):
        with pytest.raises(ValueError, match=r"separate arrays|read-only"):
            codec.swap_bytes(words, out, 0)
