"""The master of a video says from when to when, in whatever form it came."""

import numpy as np
import pytest

import sbigio

from ...builders import noise, ser_file, ticks


def by_function(path, header):
    return sbigio.combine(path, header=header)


def by_method(path, header):
    with sbigio.ser.open(path, header=header) as video:
        return video.combine()


@pytest.mark.parametrize("combine", [by_function, by_method])
@pytest.mark.parametrize(
    ("header", "middle", "end"),
    [
        ({"OBJECT": "Dark"}, "2020-01-01T00:00:02.500", "2020-01-01T00:00:05.000"),
        (
            {"DATE-OBS": "2021-05-05T23:59:57"},
            "2021-05-05T23:59:59.500",
            "2021-05-06T00:00:02.000",
        ),
        (
            {"DATE-OBS": "2021-05-05T00:00:00", "DATE-END": "2021-05-05T00:00:09.000"},
            "2021-05-05T00:00:02.500",
            "2021-05-05T00:00:09.000",
        ),
        ({"DATE-OBS": "2021-05-05"}, "", ""),
    ],
)
def test_a_new_start(save, combine, header, middle, end):
    times = [ticks(f"2020-01-01T00:00:0{second}.0000000") for second in (0, 5)]
    content = ser_file(noise((2, 4, 6)), times, local=times[0], utc=times[0])
    meta = combine(save(content, "dark.ser"), header).meta
    to_the_millisecond = [meta.get(key, "")[:23] for key in ("DATE-AVG", "DATE-END")]
    assert to_the_millisecond == [middle, end]


def video_at(save, seconds, name="v.ser"):
    """A video with frames at these seconds after midnight; None for no stamp."""
    start = ticks("2020-01-01T00:00:00.0000000")
    times = [0 if second is None else start + second * 10**7 for second in seconds]
    return save(
        ser_file(noise((len(times), 4, 6)), times, local=start, utc=start), name
    )


def seconds_of(master):
    midnight, second = np.datetime64("2020-01-01"), np.timedelta64(1, "s")
    dates = [master.meta.get(key) for key in ("DATE-OBS", "DATE-AVG", "DATE-END")]
    return [date and (np.datetime64(date) - midnight) / second for date in dates]


def as_cube(path, **options):
    with sbigio.ser.open(path, **options) as video:
        return sbigio.combine(video[:])


def as_fits(path, **options):
    sbigio.convert(path, path.with_suffix(".fits"), **options)
    return sbigio.combine(path.with_suffix(".fits"))


def with_weights(path, **options):
    with sbigio.ser.open(path, **options) as video:
        return sbigio.combine(video, weights=np.ones(video.shape))


@pytest.mark.parametrize("combine", [sbigio.combine, as_cube, as_fits, with_weights])
@pytest.mark.parametrize(
    ("seconds", "stamp", "expected"),
    [
        ([10, 20, 60], None, [10, 31, 62]),
        ([10, 20, 60], "end", [8, 29, 60]),
        ([60, 10, 20], "start", [10, 31, 62]),
        ([10, None, 60], "start", [10, None, None]),
        ([10, None, 60], None, [10, None, None]),
        ([10], None, [10, 11, 12]),
        ([*range(10, 59), 1334], None, [10, 61, 1336]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is longer than the interval between frames")
def test_the_dates_of_all_frames(save, combine, seconds, stamp, expected):
    master = combine(video_at(save, seconds), stamp=stamp, header={"EXPTIME": 2})
    assert seconds_of(master) == expected
    assert master.meta["NCOMBINE"] == len(seconds)


def test_a_longer_video_weighs_more_in_the_mean_time(save):
    videos = [video_at(save, [0, 10, 20, 30], "a.ser"), video_at(save, [90], "b.ser")]
    assert seconds_of(sbigio.combine(videos, header={"EXPTIME": 2})) == [0, 31, 92]


def test_an_edited_cube_is_dated_by_the_frames_that_it_has(save):
    with sbigio.ser.open(
        video_at(save, [10, 20, 60, 80]), header={"EXPTIME": 2}
    ) as video:
        cube = video[:]
    assert seconds_of(sbigio.combine(cube[[3, 0]])) == [10, 46, 82]
    cube.meta["DATE-OBS"] = "2020-01-01T00:00:15"
    assert seconds_of(sbigio.combine(cube)) == [15, 48.5, 87]
    cube.data = cube.data[1:3]
    assert seconds_of(sbigio.combine(cube)) == [None, None, None]
