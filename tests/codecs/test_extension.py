"""The C extension checks every buffer before it touches it."""

import sys

import numpy as np
import pytest

from sbigio import _codecs


@pytest.mark.parametrize("codec", _codecs.AVAILABLE[:-1], ids=lambda codec: codec.name)
@pytest.mark.parametrize(
    "out",
    [
        np.zeros(8, np.uint16),
        np.zeros((0, 4), np.uint16),
        np.zeros((2, 4), np.uint8),
        np.zeros((2, 4), np.dtype(np.uint16).newbyteorder()),
        np.zeros((2, 8), np.uint16)[:, ::2],
        np.zeros(17, np.uint8)[1:].view(np.uint16).reshape(2, 4),
        np.frombuffer(bytes(16), np.uint16).reshape(2, 4),
    ],
    ids=["1-D", "empty", "bytes", "swapped", "strided", "unaligned", "read-only"],
)
def test_unsuitable_arrays_are_refused(codec, out):
    with pytest.raises(ValueError, match=r"expected|contiguous|read-only"):
        codec.sbig_decode(np.zeros(20, np.uint8), out)


def test_vector_code_is_chosen_where_numpy_finds_it_too():
    """The extension asks the processor itself; numpy is a second opinion."""
    core = np._core if np.__version__ >= "2" else np.core
    features = core._multiarray_umath.__cpu_features__
    is_x86_64 = features.get("SSSE3", False) and sys.maxsize > 2**32
    names = [codec.name for codec in _codecs.AVAILABLE]
    assert ("c-ssse3" in names) == (is_x86_64 and "c-portable" in names)
