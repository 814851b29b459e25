"""A corrected DATE-OBS takes the other dates of a video's master with it."""

import pytest

import sbigio

from ..builders import noise, ser_file, ticks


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
