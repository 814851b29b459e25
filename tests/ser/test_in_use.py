"""Windows lets nobody shorten a file while an array maps it."""

import io
import os

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio._base import disk

from ..builders import noise, ser_file, stamps

FRAMES = noise((5, 8, 12))


class Mapped(io.FileIO):
    def truncate(self, size):
        raise PermissionError(13, "Permission denied")


def test_appending_to_a_mapped_video_is_refused_and_leaves_nothing(save, monkeypatch):
    before = ser_file(FRAMES[:4], stamps(4))
    path = save(before, "v.ser")
    cube = CCDData.read(path)
    with monkeypatch.context() as patch:
        if os.name != "nt":
            patch.setattr(disk, "open_file", Mapped)
        with pytest.raises(PermissionError, match=r"in use.*mapped.*v\.ser"):
            sbigio.ser.create(path, append=True)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [before]
    del cube
    with sbigio.ser.create(path, append=True) as writer:
        writer.write(FRAMES[4], stamps(5)[4])
    with sbigio.ser.open(path) as video:
        np.testing.assert_array_equal(video.ticks, stamps(5))
