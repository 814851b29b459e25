"""On 32-bit Python, a video may be larger than all that can be mapped."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy.nddata import CCDData

from sbigio._base import source

from ..builders import noise, ser_file, stamps


@pytest.mark.parametrize("step", [10, -10])
def test_a_few_frames_that_are_far_apart(save, monkeypatch, step):
    frames = noise((30, 100, 100))
    path = save(ser_file(frames, stamps(30)), "v.ser")
    monkeypatch.setattr(source, "sys", SimpleNamespace(maxsize=100_000))
    cube = CCDData.read(path, frame=slice(None, None, step))
    np.testing.assert_array_equal(cube.data, frames[::step])
