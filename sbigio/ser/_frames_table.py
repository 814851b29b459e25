"""The FRAMES extension, which holds the times of a video in FITS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, warn
from sbigio._fitstools.astropy_private import is_on_disk, read_stored_bytes
from sbigio._fitstools.cards import Card, make_header
from sbigio._fitstools.scan import BLOCK
from sbigio.ser import _times
from sbigio.ser._capture import Capture

NAME = "FRAMES"

_ROW = np.dtype([("frame", ">i4"), ("time", "S27"), ("ticks", ">i8")])
_COLUMNS = [
    ("frame", "J", "Index in the SER file, from 0"),
    ("time", "27A", "UTC; empty if unknown"),
    ("ticks", "K", "The stamp as stored, in 100 ns"),
]
_ROWS_AT_ONCE = 2**15


def frames_bytes(capture: Capture, frames: range) -> Iterator[bytes]:
    """Yield the extension as it is in a file, a part at a time."""
    structure = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": _ROW.itemsize,
        "NAXIS2": len(frames),
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": 3,
    }
    cards = [Card(*item) for item in structure.items()]
    for number, (name, form, comment) in enumerate(_COLUMNS, 1):
        cards += [Card(f"TTYPE{number}", name, comment), Card(f"TFORM{number}", form)]
    yield make_header([*cards, Card("EXTNAME", NAME)]).tostring().encode()
    for start in range(0, len(frames), _ROWS_AT_ONCE):
        batch = frames[start : start + _ROWS_AT_ONCE]
        rows = np.empty(len(batch), _ROW)
        rows["frame"] = np.arange(batch.start, batch.stop, batch.step)
        stamps = capture.stamps(batch)
        rows["ticks"] = stamps
        rows["time"] = _times.isoformats(_times.to_utc(stamps, capture.shift))
        yield rows.tobytes()
    yield bytes(-len(frames) * _ROW.itemsize % BLOCK)


def frames_hdu(capture: Capture, frames: range) -> fits.BinTableHDU:
    """Return the extension for some frames."""
    return fits.BinTableHDU.fromstring(b"".join(frames_bytes(capture, frames))).copy()


def read_stamps(hdu: Any, shift: int) -> Iterator[np.ndarray]:
    """Yield the stamps to store: ``ticks``, except where ``time`` says otherwise."""
    changed = 0
    for rows in _rows(hdu):
        stamps = np.array(rows["ticks"], np.int64)
        texts = np.char.strip(np.asarray(rows["time"]).astype("S"))
        edited = np.flatnonzero(
            texts != _times.isoformats(_times.to_utc(stamps, shift))
        )
        ticks = _times.to_ticks(texts[edited].astype("U").tolist())
        stamps[edited] = _times.shift_known(ticks, shift)
        changed += len(edited)
        yield stamps
    if changed:
        warn(f"in {changed} rows of {NAME}, time and ticks differ; time is used")


def _rows(hdu: Any) -> Iterator[Any]:
    """Yield a table in parts; if it is ours and still on disk, without loading it."""
    header = hdu.header
    names = [str(name).lower() for name in header["TTYPE*"].values()]
    if not {"time", "ticks"} <= set(names):
        raise FormatError(f"{NAME} needs the columns time and ticks; or pass times=")
    columns = list(zip(names, header["TFORM*"].values(), strict=False))
    is_ours = columns == [column[:2] for column in _COLUMNS] and not header["TZERO*"]
    from_file = is_ours and is_on_disk(hdu)
    for start in range(0, header["NAXIS2"], _ROWS_AT_ONCE):
        if not from_file:
            yield hdu.data[start : start + _ROWS_AT_ONCE]
        else:
            count = min(_ROWS_AT_ONCE, header["NAXIS2"] - start)
            raw = read_stored_bytes(hdu, start * _ROW.itemsize, count * _ROW.itemsize)
            yield np.frombuffer(raw, _ROW, count)
