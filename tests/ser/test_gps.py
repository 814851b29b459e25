import io
import json
import struct

import numpy as np
import pytest
from astropy import units as u

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.cli import main

from ..builders import noise, ser_file, stamps

#: 2024-01-21T11:43:31, as a real camera counted it.
SECONDS = 892554211


def record(frame, **changes):
    """The 44 bytes for a place at 33 deg 51.6' south and 151 deg 12.9' east."""
    fields = {
        "width": 48,
        "latitude": 1_335_160_000,
        "longitude": 151_129_000,
        "start": (0x30, SECONDS + frame, 9_238_821),
        "end": (0x30, SECONDS + frame + 1, 238_821),
        "now": (0x30, SECONDS + frame + 1, 300_000),
        "pulse": 10_000_003,
    } | changes
    size_and_place = fields["width"], 6, fields["latitude"], fields["longitude"]
    packed = struct.pack(">IBHHII", 700 + frame, 0, *size_and_place)
    for status, seconds, ticks in (fields["start"], fields["end"], fields["now"]):
        packed += struct.pack(">BI", status, seconds) + ticks.to_bytes(3, "big")
    return packed + fields["pulse"].to_bytes(3, "big")


def with_records(records, dtype="u1", where=slice(44)):
    frames = noise((len(records), 6, 48), 100, 9, dtype=dtype)
    for frame, each in zip(frames, records, strict=True):
        frame.reshape(-1).view("u1")[where] = list(each)
    return ser_file(frames, stamps(len(records)))


def gps(content, **options):
    with sbigio.ser.open(io.BytesIO(content), **options) as video:
        return video.gps()


RECORDS = [record(frame) for frame in range(3)]


@pytest.mark.parametrize("byteorder", ["little", "big"])
@pytest.mark.parametrize(
    ("dtype", "where"),
    [
        ("u1", slice(44)),
        ("<u2", slice(44)),
        ("<u2", slice(0, 88, 2)),
        ("<u2", slice(1, 88, 2)),
    ],
    ids=["8 bits", "raw", "low bytes", "high bytes"],
)
def test_records(dtype, where, byteorder):
    table = gps(with_records(RECORDS, dtype, where), byteorder=byteorder)
    assert table["frame"].tolist() == [0, 1, 2]
    assert table["sequence"].tolist() == [700, 701, 702]
    assert table["start"][0].isot == "2024-01-21T11:43:31.9238821"
    assert table["end"][2].isot == "2024-01-21T11:43:34.0238821"
    assert table["locked"].tolist() == [True] * 3
    assert table["latitude"].tolist() == pytest.approx([-33.86] * 3, abs=1e-9)
    assert table["longitude"].tolist() == pytest.approx([151.215] * 3, abs=1e-9)
    assert table["latitude"].unit == table["longitude"].unit == u.deg


def test_north_west_and_no_lock():
    searching = (0x10, SECONDS + 9, 0)
    records = [
        record(0, latitude=403_000_000, longitude=1_105_150_000),
        record(1, now=searching),
        record(2, now=searching, latitude=0, longitude=0, pulse=10_000_500),
    ]
    table = gps(with_records(records))
    assert (table["latitude"][0], table["longitude"][0]) == (40.5, -105.25)
    assert table["locked"].tolist() == [True, False, False]
    assert table["latitude"].mask.tolist() == [False, False, True]


BAD = {
    "blank": bytes(44),
    "pulse": record(1, pulse=9_000_000),
    "year": record(1, start=(0x30, 5, 0), end=(0x30, 6, 0)),
    "ends first": record(1, end=(0x30, SECONDS, 0)),
    "hours long": record(1, end=(0x30, SECONDS + 4000, 0)),
    "ticks": record(1, end=(0x30, SECONDS + 2, 16_000_000)),
    "minutes": record(1, latitude=337_000_000),
    "beyond the pole": record(1, latitude=950_000_000),
    "size": record(1, width=999),
}


@pytest.mark.parametrize("bad", BAD.values(), ids=BAD)
def test_a_bad_record_is_masked(bad):
    with pytest.warns(FormatWarning, match="1 of 3 GPS records .* frame 1"):
        table = gps(with_records([RECORDS[0], bad, RECORDS[2]]))
    for name in table.colnames[1:]:
        assert table[name].mask.tolist() == [False, True, False]


def test_a_single_good_record_is_found():
    records = [bytes(44)] * 200
    records[100] = record(100)
    with pytest.warns(FormatWarning, match="199 of 200"):
        assert gps(with_records(records))["sequence"][100] == 800


@pytest.mark.parametrize("shape", [(50, 8, 60), (2, 2, 2), (0, 8, 60)])
def test_a_video_without_records(shape):
    with pytest.raises(FormatError, match="no frame starts with a GPS record"):
        gps(ser_file(noise(shape, 30000, 20000)), byteorder="little")


def test_only_the_records_are_read():
    class Counting(io.BytesIO):
        count = 0

        def readinto(self, buffer):
            self.count += len(buffer)
            return super().readinto(buffer)

    file = Counting(with_records(RECORDS))
    with sbigio.ser.open(file) as video:
        file.count = 0
        video.gps()
    assert file.count == 2 * 3 * 44  # once to find the layout


def test_info_mentions_them(save, capsys):
    paths = (
        save(with_records(RECORDS), "a.ser"),
        save(ser_file(noise((2, 8, 60))), "b.ser"),
    )
    assert main(["info", "--json", *map(str, paths)]) == 0
    assert ["gps" in each for each in json.loads(capsys.readouterr().out)] == [
        True,
        False,
    ]


def cut(*frames, **options):
    target = io.BytesIO()
    sbigio.ser.cut(io.BytesIO(with_records(RECORDS)), target, *frames, **options)
    return target.getvalue()


def test_a_cut_keeps_whole_records():
    assert gps(cut([2, 0], crop=np.s_[:2, :44]))["sequence"].tolist() == [702, 700]


@pytest.mark.parametrize("crop", [np.s_[1:, :], np.s_[:, 2:], np.s_[:, :30]])
def test_a_crop_that_loses_them_says_so(crop):
    with pytest.warns(FormatWarning, match="cuts off the GPS record"):
        content = cut(crop=crop)
    with pytest.raises(FormatError, match="no frame starts"):
        gps(content)


def test_a_record_without_its_pulse_is_not_locked():
    table = gps(with_records([record(0), record(1, pulse=10_000_500)]))
    assert table["locked"].tolist() == [True, False]


def test_a_shutter_time_that_contradicts_the_exposure(save):
    uncalibrated = record(1, end=(0x30, SECONDS + 1, 9_239_031))
    path = save(with_records([RECORDS[0], uncalibrated]), "v.ser")
    save(b"[QHY174M]\nExposure=98ms\n", "v.CameraSettings.txt")
    message = "1 of 2 GPS records contradict .* 0.098 s: .* frame 1 lasts 2.1e-05 s"
    with sbigio.ser.open(path) as video, pytest.warns(FormatWarning, match=message):
        video.gps()
