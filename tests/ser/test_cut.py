import io
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.time import Time

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.cli import main

from ..builders import noise, ser_file, stamps, ticks
from ..helpers import read

FRAMES = noise((6, 8, 12))
TIMES = np.array([ticks(f"2024-03-01T21:00:0{second}") for second in range(6)])
CONTENT = ser_file(FRAMES, TIMES)


def cut(content, *frames, **options):
    target = io.BytesIO()
    sbigio.ser.cut(io.BytesIO(content), target, *frames, **options)
    return target.getvalue()


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([4, 1, 2, 2], [4, 1, 2, 2]),
        ((-1, 0), [5, 0]),
        (np.array([3, 4], np.uint8), [3, 4]),
        (range(4, 0, -2), [4, 2]),
        (iter([5]), [5]),
        (np.int64(2), [2]),
        ([5, slice(1, 3)], [5, 1, 2]),
        (np.arange(6) % 2 == 1, [1, 3, 5]),
        (np.ma.masked_equal(range(6), 4) > 2, [3, 5]),
    ],
)
def test_frames_in_any_order(frames, expected):
    assert cut(CONTENT, frames) == ser_file(FRAMES[expected], TIMES[expected])


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        (("2024-03-01T21:00:01", "2024-03-01T21:00:03"), [1, 2]),
        (("2024-03-01 21:00:01.0000001", "2024-03-01T22:00:03.0000001+01:00"), [2, 3]),
        (Time(["2024-03-01T21:00:01", "2024-03-01T21:00:03"]).tai, [1, 2]),
        ((datetime(2024, 3, 1, 21, 0, 4, tzinfo=UTC), None), [4, 5]),
        ((None, Time("2024-03-01T21:00:01")), [0]),
    ],
)
def test_between(between, expected):
    assert cut(CONTENT, between=between) == ser_file(FRAMES[expected], TIMES[expected])


def test_between_is_in_utc_and_narrows_a_list():
    zone = 2 * 3600 * 10**7
    content = ser_file(FRAMES, TIMES + zone, local=TIMES[0] + zone, utc=TIMES[0])
    with pytest.warns(FormatWarning, match="local time"):
        part = cut(content, [5, 0, 3], between=("2024-03-01T21:00:01", None))
    with pytest.warns(FormatWarning, match="local time"):
        table = Table.read(io.BytesIO(part))
    assert table["ticks"].tolist() == (TIMES[[5, 3]] + zone).tolist()
    assert table["time"][0].isot == "2024-03-01T21:00:05.0000000"


@pytest.mark.parametrize(("color", "shape"), [(0, ()), (100, (3,)), (101, (3,))])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_crop(color, shape, dtype):
    frames = noise((6, 8, 12, *shape), np.iinfo(dtype).max / 3, 9, dtype=dtype)
    part = cut(ser_file(frames, TIMES, color), [3, 1], crop=np.s_[1:-2, 3:])
    assert part == ser_file(frames[[3, 1], 1:-2, 3:], TIMES[[3, 1]], color)


@pytest.mark.parametrize("top", [0, 1, -3])
@pytest.mark.parametrize("left", [2, 5])
@pytest.mark.parametrize(
    ("color", "pattern"), [(8, "RGGB"), (10, "GBRG"), (16, "CYYM")]
)
def test_the_pattern_follows_the_crop(color, pattern, top, left):
    letters = np.frombuffer(pattern.encode(), np.uint8).reshape(1, 2, 2)
    frames = np.tile(letters, (1, 4, 6))
    for content, given in [
        (ser_file(frames, color=color), None),
        (ser_file(frames), pattern),
    ]:
        ccd = read(cut(content, crop=np.s_[top:, left:], color=given), "ser")
        assert ccd.meta["BAYERPAT"] == ccd.data[0, :2, :2].tobytes().decode()


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"frames": [1, 6]}, IndexError, "no frame 6"),
        ({"frames": []}, ValueError, "no frame"),
        ({"frames": [1.5]}, TypeError, "whole numbers"),
        ({"frames": "1:3"}, TypeError, "index or a slice"),
        ({"frames": [True, False]}, ValueError, "one for each"),
        ({"between": "2024-03-01T21:00:01"}, TypeError, r"\(start, end\)"),
        ({"between": ("21:00:01", None)}, ValueError, "date and time"),
        (
            {"between": ("2024-03-02T00:00", "2024-03-01T00:00")},
            ValueError,
            "not after",
        ),
        ({"between": ("2025-01-01T00:00", None)}, FormatError, "from 2024-03-01T21"),
        ({"crop": (1, 2, 3, 4)}, TypeError, "rows, then columns"),
        ({"crop": np.s_[::2, :]}, ValueError, "no step"),
        ({"crop": np.s_[9:, :]}, ValueError, "8 rows and 12 columns"),
        ({"color": "XYZ"}, ValueError, "color must be"),
    ],
)
def test_mistakes(tmp_path, options, kind, message):
    with pytest.raises(kind, match=message):
        sbigio.ser.cut(io.BytesIO(CONTENT), tmp_path / "out.ser", **options)
    assert not list(tmp_path.iterdir())


def test_frames_without_stamps():
    content = ser_file(FRAMES)
    with pytest.raises(FormatError, match="have no times"):
        cut(content, between=("2021-01-01T00:00", None))
    assert cut(content, slice(2)) == ser_file(FRAMES[:2])
    with pytest.warns(FormatWarning, match="has no date"):
        assert cut(content, [3]) == ser_file(FRAMES[3:4], local=0, utc=0)


@pytest.mark.parametrize("crop", [None, np.s_[1:, 1:]])
def test_it_streams(save, tmp_path, crop):
    frames = np.tile(noise((1, 20, 2000)), (3, 100, 1))  # 8 MB each
    source = save(ser_file(frames, stamps(3)), "v.ser")
    tracemalloc.start()
    try:
        sbigio.ser.cut(source, tmp_path / "out.ser", [2, 0], crop=crop)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6
    assert (
        CCDData.read(tmp_path / "out.ser", frame=1).data == frames[0][crop or ()]
    ).all()


def test_the_command(save, tmp_path, monkeypatch):
    save(CONTENT, "v.ser")
    monkeypatch.chdir(tmp_path)
    line = "cut v.ser -o out.ser --frames 4,0,1:3 --crop 1:5,:7 --color rggb --between"
    assert main([*line.split(), "2024-03-01T21:00:01", "2024-03-01T21:00:09"]) == 0
    expected = ser_file(FRAMES[[4, 1, 2], 1:5, :7], TIMES[[4, 1, 2]], color=10)
    assert (tmp_path / "out.ser").read_bytes() == expected


def test_a_target_that_is_named_as_fits(tmp_path):
    with pytest.warns(FormatWarning, match="part.fits is a SER video.*convert"):
        sbigio.ser.cut(sbigio.data.SER_VIDEO, tmp_path / "part.fits", [1])
