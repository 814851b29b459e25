import os
import stat
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.time import Time

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import START, noise, ser_file, stamps, ticks

FRAMES = noise((5, 8, 12))


def test_the_file_is_readable_after_every_frame(tmp_path):
    path = tmp_path / "v.ser"
    with sbigio.ser.create(path, header={"OBSERVER": "Us"}) as writer:
        for count, (frame, stamp) in enumerate(zip(FRAMES, stamps(5), strict=True), 1):
            writer.write(frame, stamp)
            assert path.read_bytes() == ser_file(FRAMES[:count], observer=b"Us")
            with sbigio.ser.open(path) as video:
                assert (video.ticks.tolist(), len(writer)) == (stamps(count), count)
    assert path.read_bytes() == ser_file(FRAMES, stamps(5), observer=b"Us")
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(ValueError, match="closed"):
        writer.write(FRAMES[0])


def test_times_of_any_kind(tmp_path):
    text = "2021-08-19T22:15:30.5"
    moment = datetime.fromisoformat(text)
    with sbigio.ser.create(tmp_path / "v.ser") as writer:
        writer.write(FRAMES[0])
        for time in (
            text,
            moment,
            moment.replace(tzinfo=UTC),
            Time(text),
            np.datetime64(text),
        ):
            writer.write(FRAMES[0], time)
        writer.write(CCDData(FRAMES[0], unit="adu", meta={"DATE-OBS": text}))
        assert sbigio.ser.open(tmp_path / "v.ser").ticks[-1] == ticks(text)
    with sbigio.ser.open(tmp_path / "v.ser") as video:
        assert video.ticks.tolist() == [0] + [ticks(text)] * 6
        assert (video.header.local_ticks > 0, "DATE-OBS" in video[0].meta) == (
            True,
            False,
        )


@pytest.mark.parametrize("order", "<>")
def test_append(save, order):
    layout = {"order": order, "flag": int(order == ">"), "depth": 12}
    path = save(ser_file(FRAMES[:2], stamps(2), **layout), "v.ser")
    with sbigio.ser.create(path, append=True) as writer:
        for frame, stamp in zip(FRAMES[2:], stamps(5)[2:], strict=True):
            writer.write(frame, stamp)
    assert path.read_bytes() == ser_file(FRAMES, stamps(5), **layout)


def test_append_after_an_interruption(save):
    path = save(ser_file(FRAMES[:3], count=0)[:-9], "v.ser")
    with pytest.warns(FormatWarning, match="2 whole frames"):
        writer = sbigio.ser.create(path, append=True)
    with writer:
        writer.write(FRAMES[2], START)
    assert path.read_bytes() == ser_file(FRAMES[:3], [0, 0, START])


def test_a_refused_frame_costs_nothing(save):
    path = save(b"precious", "v.ser")
    with pytest.raises(FileExistsError):
        sbigio.ser.create(path)
    with sbigio.ser.create(path, overwrite=True) as writer:
        with pytest.raises(FormatError, match=r"v\.ser: a pixel is 0\.5"):
            writer.write(np.full((3, 3), 0.5))
        assert path.read_bytes() == b"precious"
        writer.write(FRAMES[0], START)
        with pytest.raises(FormatError, match="frame 1 has the shape"):
            writer.write(FRAMES[0, :2])
    assert path.read_bytes() == ser_file(FRAMES[:1], [START])


def test_no_frames_no_file(tmp_path):
    with (
        pytest.warns(FormatWarning, match="no frame"),
        sbigio.ser.create(tmp_path / "v.ser"),
    ):
        pass
    assert not any(tmp_path.iterdir())


RECORDER = """
import sys, numpy as np, sbigio
writer = sbigio.ser.create(sys.argv[1], append=True)
for number in range(2, 3000):
    writer.write(np.full((200, 300), number), int(sys.argv[2]) + number * 100_001)
    print(number, flush=True)
sys.stdin.read()
"""


def test_a_kill_loses_no_finished_frame_and_no_time(save):
    first = np.arange(2, dtype="u2")[:, None, None] * np.ones((200, 300), "u2")
    path = save(ser_file(first, stamps(2)), "v.ser")
    command = [sys.executable, "-c", RECORDER, path, str(START)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        while int(child.stdout.readline()) < 40:
            pass
        child.kill()
    with (
        sbigio._base.errors.collect_warnings(),
        sbigio.ser.open(path) as video,
    ):  # a frame may be cut
        assert len(video) > 40
        assert all((frame == i).all() for i, frame in enumerate(video.arrays()))
        assert video.ticks[:41].tolist() == stamps(41)
    assert sbigio.identify(path.with_name("v.ser.stamps")) is None


def test_the_times_are_on_the_disk_before_their_other_copy_goes(save, monkeypatch):
    whole = ser_file(FRAMES, stamps(5))
    path, states = save(whole, "v.ser"), []

    def note(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            journal = path.with_name("v.ser.stamps")
            states.append((path.read_bytes() == whole, journal.exists()))

    monkeypatch.setattr(os, "fsync", note)
    with sbigio.ser.create(path, append=True):
        assert states == [(True, False)]
    assert states == [(True, False), (True, True)]


@pytest.mark.parametrize("is_new", [False, True])
def test_a_second_writer_is_refused(tmp_path, is_new):
    path = tmp_path / "v.ser"
    if not is_new:
        path.write_bytes(ser_file(FRAMES[:1], stamps(1)))
    with sbigio.ser.create(path, append=True) as first:
        if is_new:
            first.write(FRAMES[0], START)
        with pytest.raises(OSError, match="in use by another writer"):
            sbigio.ser.create(path, append=True)
        with pytest.raises(OSError, match="in use by another writer"):
            sbigio.ser.create(path, overwrite=True).write(FRAMES[4])
        first.write(FRAMES[1], stamps(2)[1])
    with sbigio.ser.create(path, append=True) as next_one:
        next_one.write(FRAMES[2], stamps(3)[2])
    assert path.read_bytes() == ser_file(FRAMES[:3], stamps(3))
