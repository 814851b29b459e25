"""Every implementation of the stack median against numpy's own functions."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbigio import _codecs

every_codec = pytest.mark.parametrize("codec", _codecs.AVAILABLE, ids=lambda c: c.name)
compiled = pytest.mark.parametrize(
    "codec", _codecs.AVAILABLE[:-1], ids=lambda c: c.name
)


def assert_right(codec, values):
    # Separate arrays of the exact size, so that a sanitizer sees one byte too many.
    alone, median, mad = (np.empty(values.shape[1]) for _ in range(3))
    codec.stack_median(values, alone, None)
    codec.stack_median(values, median, mad)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        exact = values.astype(float)
        expected = np.nanmedian(exact, axis=0)
        deviation = np.nanmedian(np.abs(exact - expected), axis=0)
    np.testing.assert_array_equal(alone, expected)
    np.testing.assert_array_equal(median, expected)
    np.testing.assert_array_equal(mad, np.where(np.isfinite(median), deviation, np.nan))


@st.composite
def stacks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, 70)), draw(st.integers(1, 140))
    dtype = np.dtype(draw(st.sampled_from("BHfd")))
    level = draw(st.sampled_from([0, 128, 32767.5, 65535]))
    values = rng.normal(level, draw(st.sampled_from([0, 0.6, 20, 1e5])), shape)
    if dtype.kind == "u":
        return np.clip(values, 0, np.iinfo(dtype).max).astype(dtype)
    odd = rng.random(shape) < draw(st.sampled_from([0, 0.1, 0.9]))
    values[odd] = rng.choice([np.nan, np.nan, np.inf, -np.inf, -0.0, 1e-40], odd.sum())
    return values.astype(dtype)


@every_codec
@settings(max_examples=200)
@given(stacks())
def test_any_stack(codec, values):
    assert_right(codec, values)


@every_codec
@pytest.mark.parametrize("count", range(1, 14))
@pytest.mark.parametrize("dtype", "Hfd")
def test_every_stack_of_zeros_and_ones(codec, count, dtype):
    """A fixed series of comparisons that sorts all of these sorts anything."""
    bits = np.arange(2**count) >> np.arange(count)[:, np.newaxis] & 1
    assert_right(codec, (bits * 65535).astype(dtype))


@every_codec
@pytest.mark.parametrize("count", [255, 256, 257, 1500, _codecs.MEDIAN_MAX_IMAGES])
def test_tall_stacks(codec, count):
    values = np.random.default_rng(count).integers(0, 65536, (count, 5), np.uint16)
    values[1:, 0] = 65535
    values[1:, 1] = 0
    assert_right(codec, values)


@every_codec
def test_rows_that_lie_apart(codec):
    values = np.random.default_rng(0).integers(0, 999, (12, 200), np.uint16)
    assert_right(codec, values[::-2, 7:140])
    assert_right(codec, values[:, 3:4])
    assert_right(codec, np.broadcast_to(values[0], (4, 200)))


@compiled
@pytest.mark.parametrize(
    "values",
    [
        np.zeros(4, "H"),
        np.zeros((0, 4), "H"),
        np.zeros((2, 4), "h"),
        np.zeros((2, 4), np.dtype("H").newbyteorder()),
        np.zeros((2, 8), "H")[:, ::2],
        np.zeros(17, "B")[1:].view("H").reshape(2, 4),
        np.ndarray((2, 4), "H", bytes(20), strides=(9, 2)),
        np.zeros((_codecs.MEDIAN_MAX_IMAGES + 1, 4), "B"),
    ],
    ids=["1-D", "empty", "signed", "swapped", "strided", "odd", "odd rows", "tall"],
)
def test_unsuitable_stacks_are_refused(codec, values):
    with pytest.raises(ValueError, match="expected"):
        codec.stack_median(values, np.empty(4), None)


@compiled
@pytest.mark.parametrize(
    "out",
    [np.empty(3), np.empty(4, "f"), np.empty(8)[::2], np.frombuffer(bytes(32))],
    ids=["short", "float32", "strided", "read-only"],
)
def test_unsuitable_results_are_refused(codec, out):
    for results in [(out, None), (np.empty(4), out)]:
        with pytest.raises(ValueError, match=r"expected|contiguous|read-only"):
            codec.stack_median(np.zeros((2, 4), "H"), *results)
