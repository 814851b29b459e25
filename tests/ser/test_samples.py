"""Conversions put every sample in its place, whatever the layout and the codec."""

import numpy as np
import pytest
from astropy.io import fits

import sbigio
from sbigio import _codecs
from sbigio.ser import _body, _stream

from ..builders import ser_file, stamps

MONO, RGB, BGR = 0, 100, 101


@pytest.fixture(autouse=True, params=_codecs.AVAILABLE, ids=lambda codec: codec.name)
def _every_codec(request, monkeypatch):
    monkeypatch.setattr(_codecs, "active", request.param)


@pytest.fixture(autouse=True, params=["many frames", "one frame", "bands"])
def _every_way_of_streaming(request, monkeypatch):
    if request.param != "many frames":
        monkeypatch.setattr(_body, "BLOCK", 200)
    if request.param == "bands":
        monkeypatch.setattr(_stream, "_LARGEST_WHOLE", 0)


def video(color, dtype):
    """Return frames as a SER file has them, and as planes with red first."""
    shape = (4, 11, 37) if color == MONO else (4, 11, 37, 3)
    stored = np.random.default_rng(0).integers(0, 2**16, shape).astype(dtype)
    if color == MONO:
        return stored, stored
    return stored, np.moveaxis(stored[..., ::-1] if color == BGR else stored, 3, 1)


@pytest.mark.parametrize("color", [MONO, RGB, BGR])
@pytest.mark.parametrize(
    ("dtype", "order"), [("u1", "little"), ("u2", "little"), ("u2", "big")]
)
def test_to_fits_and_back(save, tmp_path, color, dtype, order):
    stored, planar = video(color, dtype)
    mark = "<" if order == "little" else ">"
    path = save(ser_file(stored, stamps(4), color, order=mark), "v.ser")
    sbigio.convert(path, tmp_path / "v.fits", byteorder=order)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "v.fits"), planar)
    sbigio.convert(tmp_path / "v.fits", tmp_path / "back.ser")
    assert (tmp_path / "back.ser").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
@pytest.mark.parametrize("row_order", ["TOP-DOWN", "BOTTOM-UP"])
def test_another_programs_colour_cube(tmp_path, dtype, row_order):
    stored, planar = video(RGB, "u1" if dtype == "u1" else "<u2")
    rows = planar[:, :, ::-1] if row_order == "BOTTOM-UP" else planar
    header = fits.Header({"ROWORDER": row_order})
    fits.writeto(tmp_path / "c.fits", rows.astype(dtype), header)
    sbigio.convert(tmp_path / "c.fits", tmp_path / "c.ser")
    assert (tmp_path / "c.ser").read_bytes()[178:] == stored.tobytes()
