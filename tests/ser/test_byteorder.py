import io
from contextlib import nullcontext

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning

from ..builders import noise, ser_file
from ..helpers import read, through_fits, written

FRAMES = noise((5, 8, 12))


def warning_if(expected):
    return (
        pytest.warns(FormatWarning, match="byteorder=") if expected else nullcontext()
    )


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize(("order", "name"), [("<", "little"), (">", "big")])
@pytest.mark.parametrize(
    "frames",
    [
        FRAMES,
        FRAMES << 4,
        noise((2, 40, 40), 30000, 2000),
        FRAMES * np.uint16([1, 9] * 6),
    ],
    ids=["12 bits", "high bits", "noisy", "Bayer"],
)
def test_the_pixels_tell_the_byte_order(frames, flag, order, name):
    content = ser_file(frames, flag=flag, order=order)
    with warning_if(order == ">" and flag == 0):
        ccd = read(content, "ser")
        assert through_fits(content, "ser") == content
    np.testing.assert_array_equal(ccd.data, frames)
    assert ccd.meta["SERORDER"] == name


def test_a_later_frame_can_tell_the_byte_order():
    frames = FRAMES * np.uint16([0, 0, 0, 0, 1])[:, None, None]
    content = ser_file(frames, order=">", flag=1)
    np.testing.assert_array_equal(read(content, "ser").data, frames)


@pytest.mark.parametrize(
    "frames",
    [np.full_like(FRAMES, 1234), noise((5, 8, 12), 9, 2) << 8, noise((5, 8, 12), 9, 2)],
    ids=["constant", "low byte 0", "high byte 0"],
)
def test_pixels_that_cannot_tell(frames):
    np.testing.assert_array_equal(read(ser_file(frames), "ser").data, frames)
    with pytest.warns(FormatWarning, match="byteorder="):
        np.testing.assert_array_equal(
            read(ser_file(frames, flag=1), "ser").data, frames
        )
    big = read(ser_file(frames, flag=1, order=">"), "ser", byteorder="big")
    np.testing.assert_array_equal(big.data, frames)


def planet():
    y, x = np.indices((480, 640))
    disc = np.sqrt(np.clip(1 - ((y - 60) ** 2 + (x - 500) ** 2) / 30**2, 0, 1))
    return noise((1, 480, 640), 60, 5) + (3000 * disc).astype("u2")


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (planet(), {"order": ">"}),
        (planet(), {"flag": 1}),
        (noise((1, 40, 40), 130, 8), {"order": ">", "depth": 12}),
        (noise((1, 40, 40), 20000, 5000), {"order": ">"}),
        (noise((1, 40, 40), 60, 3) << 8 | 0xFF, {}),
    ],
    ids=[
        "planet in a corner",
        "flag 1",
        "by the depth",
        "very noisy",
        "padded with ones",
    ],
)
def test_harder_byte_orders(frames, options):
    with warning_if("order" in options):
        ccd = read(ser_file(frames, **options), "ser")
    np.testing.assert_array_equal(ccd.data, frames)


def eight_bits(seed):
    """A planet away from the middle, as an 8-bit camera records it."""
    y, x = np.indices((300, 200))
    disc = np.sqrt(np.clip(1 - ((y - 70) ** 2 + (x - 100) ** 2) / 50**2, 0, 1))
    return noise((2, 300, 200), 10, 2, seed) + (200 * disc).astype("u2")


SCALED = {
    "mean of 2": (eight_bits(0) + eight_bits(1)) * 128,
    "mean of 2 darks": (noise((2, 40, 40), 9, 2) + noise((2, 40, 40), 9, 2, 1)) * 128,
    "mean of 4": sum(map(eight_bits, range(4))) * 64,
    "by 128": eight_bits(0) * 128,
    "by 128, offset": eight_bits(0) * 128 + 100,
    "by 16": eight_bits(0) * 16,
    "by 257": eight_bits(0) * 257,
    "half a step up": eight_bits(0) * 256 + 128,
    "offset": eight_bits(0) * 256 + 1000,
    "offset, saturated": np.minimum(eight_bits(0) * 512.0 + 100, 65535).astype("u2"),
}


@pytest.mark.parametrize("frames", SCALED.values(), ids=SCALED)
def test_scaled_8_bit_data_are_not_swapped(frames):
    content = ser_file(frames)
    np.testing.assert_array_equal(read(content, "ser").data, frames)
    assert through_fits(content, "ser") == content


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("level", [130, 1150, 20100])
def test_a_big_endian_dark_frame_is_not_taken_for_8_bits(level, flag):
    frames = noise((2, 40, 40), level, 8)
    if level > 256:
        frames[:, 20, 20] = 50_000  # a hot pixel is no picture
    content = ser_file(frames, order=">", flag=flag, depth=12 if level < 256 else 16)
    with warning_if(flag == 0):
        np.testing.assert_array_equal(read(content, "ser").data, frames)


@pytest.mark.parametrize("offset", [1, 4, 100, 128, 1000])
@pytest.mark.parametrize("level", [9, 130], ids=["dark", "flat"])
def test_a_constant_low_byte_does_not_overrule_flag_0(level, offset):
    frames = noise((2, 40, 40), level, 2) * 256 + offset
    content = ser_file(frames)
    with pytest.warns(FormatWarning, match="Little-endian is used.*byteorder="):
        np.testing.assert_array_equal(read(content, "ser").data, frames)
    with warning_if(True):
        assert through_fits(content, "ser") == content


@pytest.mark.parametrize(("offset", "depth"), [(4, 16), (0, 12), (4, 12)])
def test_a_scaled_picture_that_could_be_dim_and_big_endian(offset, depth):
    frames = eight_bits(0) * 256 + offset
    with warning_if(True):
        ccd = read(ser_file(frames, depth=depth), "ser")
    np.testing.assert_array_equal(ccd.data, frames)


def test_flag_1_decides_a_constant_first_byte_only_with_a_warning():
    frames = noise((2, 40, 40), 1150, 8)
    with pytest.warns(FormatWarning, match="Big-endian is used"):
        ccd = read(ser_file(frames, order=">", flag=1), "ser")
    np.testing.assert_array_equal(ccd.data, frames)


MISLEADING = SCALED | {
    "dark, offset": noise((2, 40, 40), 9, 2) * 256 + 100,
    "small offset": eight_bits(0) * 256 + 4,
    "swapped": FRAMES.byteswap(),
}


@pytest.mark.parametrize("spec_flag", [False, True])
@pytest.mark.parametrize("frames", MISLEADING.values(), ids=MISLEADING)
def test_whatever_is_written_reads_back_without_a_warning(frames, spec_flag):
    whole = written(CCDData(frames, unit="adu"), "ser", spec_flag=spec_flag)
    joined, cropped = io.BytesIO(), io.BytesIO()
    sbigio.ser.join(frames, joined, spec_flag=spec_flag)
    sbigio.ser.cut(io.BytesIO(whole), cropped, [1], crop=np.s_[:6, :9])
    np.testing.assert_array_equal(read(whole, "ser").data, frames)
    np.testing.assert_array_equal(read(joined.getvalue(), "ser").data, frames)
    np.testing.assert_array_equal(
        read(cropped.getvalue(), "ser").data, frames[1:2, :6, :9]
    )


def test_repair_records_an_order_that_it_is_given():
    fixed = io.BytesIO()
    sbigio.ser.repair(io.BytesIO(ser_file(FRAMES, order=">")), fixed, byteorder="big")
    np.testing.assert_array_equal(read(fixed.getvalue(), "ser").data, FRAMES)
