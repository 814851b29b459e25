"""The FRAMES extension, which holds the times of a video in FITS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._cards import Card, make_header
from sbigio._errors import FormatError, warn
from sbigio._fits_scan import BLOCK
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
    }
    structure |= {"NAXIS2": len(frames), "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 3}
    cards = [Card(*item) for item in structure.items()]
    for number, (name, form, comment) in enumerate(_COLUMNS, 1):
        cards += [Card(f"TTYPE{number}", name, comment), Card(f"TFORM{number}", form)]
    yield make_header([*cards, Card("EXTNAME", NAME)]).tostring().encode()
    for start in range(0, len(frames), _ROWS_AT_ONCE):
        part = frames[start : start + _ROWS_AT_ONCE]
        rows = np.empty(len(part), _ROW)
        rows["frame"] = np.arange(part.start, part.stop, part.step)
        rows["ticks"] = stamps = capture.stamps(part)
        rows["time"] = _times.isoformats(_times.to_utc(stamps, capture.shift))
        yield rows.tobytes()
    yield bytes(-len(frames) * _ROW.itemsize % BLOCK)


def frames_hdu(capture: Capture, frames: range) -> fits.BinTableHDU:
    """Return the extension for some frames."""
    return fits.BinTableHDU.fromstring(b"".join(frames_bytes(capture, frames))).copy()


def read_stamps(hdu: Any, shift: int) -> np.ndarray:
    """Return the stamps to store: ``ticks``, except where ``time`` says otherwise."""
    table = getattr(hdu, "data", None)
    names = [name.lower() for name in getattr(table, "names", ())]
    if table is None or not {"time", "ticks"} <= set(names):
        raise FormatError(f"{NAME} needs the columns time and ticks; or pass times=")
    stamps, changed = np.array(table["ticks"], np.int64), 0
    for start in range(0, len(stamps), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        texts = np.char.strip(np.asarray(table[part]["time"]).astype("S"))
        edited = np.flatnonzero(
            texts != _times.isoformats(_times.to_utc(stamps[part], shift))
        )
        ticks = _times.to_ticks(texts[edited].astype("U").tolist())
        stamps[part][edited] = ticks + shift * (ticks != 0)
        changed += len(edited)
    if changed:
        warn(f"in {changed} rows of {NAME}, time and ticks differ; time is used")
    return stamps
