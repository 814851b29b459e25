import numpy as np
import pytest

import sbigio
from sbigio._base.source import Source

from ..builders import noise, ser_file

FRAMES = noise((7, 8, 12))


@pytest.fixture
def lazy(save):
    with sbigio.ser.open(save(ser_file(FRAMES), "v.ser")) as video:
        return video.to_dask(frames_per_chunk=3)


def test_a_chunk_maps_only_its_own_frames(lazy, monkeypatch):
    mapped, real_map = [], Source.map

    def recording_map(source, offset, size):
        mapped.append(((offset - 178) // FRAMES[0].nbytes, size // FRAMES[0].nbytes))
        return real_map(source, offset, size)

    monkeypatch.setattr(Source, "map", recording_map)
    np.testing.assert_array_equal(lazy.compute(), FRAMES)
    assert sorted(mapped) == [(0, 3), (3, 3), (6, 1)]


@pytest.mark.parametrize(
    "index", [np.s_[4], np.s_[-1, 2:5, 3], np.s_[::-2, 1], np.s_[2:2], [5, 0]], ids=str
)
def test_parts(lazy, index):
    np.testing.assert_array_equal(lazy[index].compute(), FRAMES[index], strict=True)


def test_a_file_that_has_shrunk(lazy, save):
    save(ser_file(FRAMES[:4]), "v.ser")
    with pytest.raises(sbigio.FormatError, match="has lost frames"):
        lazy.compute()
