"""Every implementation against bytes from the specifications, and the others."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbigio import _codecs

from ..builders import avhrr_stream, noise, sbig_rows

NUMPY = _codecs.AVAILABLE[-1]

pytestmark = pytest.mark.parametrize(
    "codec", _codecs.AVAILABLE, ids=lambda codec: codec.name
)


def as_array(data):
    # A copy of the exact size, so that a sanitizer sees one byte too many.
    return np.frombuffer(data, np.uint8).copy()


def sbig_encode(codec, pixels):
    pixels = np.array(pixels, np.uint16, ndmin=2)
    out = np.empty(pixels.nbytes + 2 * len(pixels), np.uint8)
    return out[: codec.sbig_encode(pixels, out)].tobytes()


def sbig_decode(codec, data, shape, dtype=np.uint16):
    out = np.empty(shape, dtype)
    rows, used = codec.sbig_decode(as_array(data), out)
    return out[:rows].tolist(), used


def avhrr_encode(codec, counts):
    out = np.empty(2 * len(counts), np.uint8)
    return out[: codec.avhrr_encode(np.array([counts], np.int16), out)].tobytes()


def avhrr_decode(codec, data, count):
    out = np.empty((1, count), np.int16)
    done, used = codec.avhrr_decode(as_array(data), out)
    return out[0, :done].tolist(), used


@st.composite
def frames(draw):
    """Noise around levels whose bytes are often the escape marker itself."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, 3)), draw(st.integers(1, 260))
    level = draw(st.sampled_from([0, 128, 1000, 0x8000, 0x8080, 65535]))
    sigma = draw(st.sampled_from([0, 20, 45, 60, 110, 130, 5000]))
    pixels = np.clip(rng.normal(level, sigma, shape), 0, 65535).astype(np.uint16)
    spikes = rng.random(shape) < draw(st.sampled_from([0, 0.02, 0.2]))
    pixels[spikes] = rng.choice([0x0080, 0x8000, 0x8080, 0, 65535], spikes.sum())
    return pixels


def damaged(data, edits):
    data = bytearray(data)
    for place, byte in edits:
        data[place % len(data)] = byte
    return bytes(data)


EDITS = st.lists(
    st.tuples(st.integers(0, 2000), st.one_of(st.just(0x80), st.integers(0, 255))),
    max_size=4,
)


@pytest.mark.parametrize(
    ("pixels", "coded"),
    [
        ([7], "0200 0700"),
        ([5, 6, 7, 8, 9, 10], "0700 0500 0101010101"),
        ([10, 11, 1000], "0600 0a00 0b00 e803"),  # a tie, so raw
        ([300, 427, 300, 172, 172], "0800 2c01 7f 81 80ac00 00"),  # -128 escapes
        ([0, 0, 0, 0x8080, 0x8080], "0800 0000 00 00 808080 00"),
        ([65535, 0, 0, 0, 0], "0800 ffff 800000 000000"),  # never relies on wrapping
    ],
)
def test_sbig_rows_built_by_hand(codec, pixels, coded):
    coded = bytes.fromhex(coded)
    assert sbig_encode(codec, pixels) == coded
    assert sbig_decode(codec, coded, (1, len(pixels))) == ([pixels], len(coded))


def test_sbig_steps_wrap(codec):
    coded = bytes([101, 0, 0xFF, 0xFF] + [1] * 99)
    assert sbig_decode(codec, coded, (1, 100))[0] == [[65535, *range(99)]]


@pytest.mark.parametrize(
    "coded",
    [
        "",
        "06",
        "0600 0000 010101",  # cut
        "0500 0000 010101",  # too short for five pixels
        "0700 0000 0101010101",  # a pixel too many
        "0600 0000 01010180",  # ends in an escape
        "0c00 0000 800010 800020 800030 01",  # longer than raw
    ],
)
def test_sbig_stops_at_a_bad_row(codec, coded):
    good = bytes.fromhex("0600 0100 01010101")
    result = sbig_decode(codec, good + bytes.fromhex(coded), (2, 5))
    assert result == ([[1, 2, 3, 4, 5]], len(good))


@settings(max_examples=300)
@given(frames(), st.sampled_from([np.uint16, np.float32]))
def test_sbig_agrees_with_the_specification(codec, pixels, dtype):
    coded = sbig_rows(pixels)
    assert sbig_encode(codec, pixels) == coded
    decoded = sbig_decode(codec, coded, pixels.shape, dtype)
    assert decoded == (pixels.tolist(), len(coded))


@settings(max_examples=300)
@given(frames(), EDITS, st.integers(0, 40))
def test_sbig_damage_stops_all_alike(codec, pixels, edits, cut):
    coded = damaged(sbig_rows(pixels), edits)[: -cut or None]
    other = _codecs.AVAILABLE[0] if codec is NUMPY else NUMPY
    rows, used = sbig_decode(codec, coded, pixels.shape)
    assert (rows, used) == sbig_decode(other, coded, pixels.shape)
    assert len(rows) * (pixels.shape[1] + 3) <= used <= len(coded)


@pytest.mark.parametrize("period", [3, 4, 9])
def test_sbig_long_runs_of_values_that_look_like_escapes(codec, period):
    """Only the start of such a row tells which of its bytes are the markers."""
    pixels = np.where(np.arange(3000) // period % 2, 0x8080, 0x8000).reshape(3, -1)
    coded = sbig_rows(pixels)
    assert len(coded) < 2 * pixels.size
    assert sbig_decode(codec, coded, pixels.shape) == (pixels.tolist(), len(coded))


def test_sbig_frame_of_many_bands(codec):
    """Raw rows among compressed ones, and damage far down."""
    pixels = noise((300, 2000), 0x8040, 45)
    pixels[::7] = noise((43, 2000), 30000, 5000)
    coded = sbig_rows(pixels)
    assert sbig_encode(codec, pixels) == coded
    assert sbig_decode(codec, coded, pixels.shape) == (pixels.tolist(), len(coded))
    end, before = len(sbig_rows(pixels[:251])), len(sbig_rows(pixels[:250]))
    coded = coded[: end - 3] + b"\0\0\x80" + coded[end:]
    assert sbig_decode(codec, coded, pixels.shape) == (pixels[:250].tolist(), before)


@pytest.mark.parametrize(
    ("counts", "coded"),
    [
        ([850, 812, 853], "8352 66 29"),  # the specification's example
        ([100, 163, 100, 164, 100], "8064 3f 7f 80a4 8064"),
        ([-5, -4, 2047], "8805 01 87ff"),
        ([0x180, 0x280, 0x280], "8180 8280 00"),
    ],
)
def test_avhrr_streams_built_by_hand(codec, counts, coded):
    coded = bytes.fromhex(coded)
    assert avhrr_encode(codec, counts) == coded
    assert avhrr_decode(codec, coded + b"\x80", len(counts)) == (counts, len(coded))


@pytest.mark.parametrize(
    ("coded", "expected"),
    [
        ("f352 40", ([850, 850], 3)),  # spare bits are ignored; 0x40 is zero
        ("", ([], 0)),
        ("0101 8352", ([], 0)),  # must start with a whole count
        ("8352 83", ([850], 2)),
        ("87ff 01 8352", ([2047], 2)),  # steps beyond eleven bits
    ],
)
def test_avhrr_odd_streams(codec, coded, expected):
    assert avhrr_decode(codec, bytes.fromhex(coded), 3) == expected


@settings(max_examples=200)
@given(frames(), EDITS, st.integers(0, 40))
def test_avhrr_agrees_with_the_specification_and_on_damage(codec, pixels, edits, cut):
    counts = (pixels.ravel().astype(int) % 4095 - 2047).tolist()
    coded = avhrr_stream(counts)
    assert avhrr_encode(codec, counts) == coded
    assert avhrr_decode(codec, coded, len(counts)) == (counts, len(coded))
    coded = damaged(coded, edits)[: -cut or None]
    other = _codecs.AVAILABLE[0] if codec is NUMPY else NUMPY
    expected = avhrr_decode(other, coded, len(counts))
    assert avhrr_decode(codec, coded, len(counts)) == expected


def test_encoders_refuse_what_does_not_fit(codec):
    with pytest.raises(ValueError, match="do not fit"):
        codec.sbig_encode(np.zeros((2, 4), np.uint16), np.empty(19, np.uint8))
    with pytest.raises(ValueError, match="do not fit"):
        sbig_encode(codec, np.zeros(32768))
    with pytest.raises(ValueError, match="do not fit"):
        codec.avhrr_encode(np.zeros((2, 4), np.int16), np.empty(15, np.uint8))
    with pytest.raises(ValueError, match="do not fit"):
        avhrr_encode(codec, [0, 2048])
