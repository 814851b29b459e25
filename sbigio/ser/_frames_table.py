"""The FRAMES extension, which holds the times of a video in FITS."""

import io
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import is_on_disk, read_stored_bytes
from sbigio._base.errors import FormatError, warn
from sbigio._hdu.scan import BLOCK
from sbigio._header.cards import Card, Keywords, make_header
from sbigio.ser import _exposure, _times
from sbigio.ser._capture import Capture
from sbigio.ser._stamp_cards import stamp_shift

NAME = "FRAMES"

#: Name: the type in numpy and in FITS, and a comment.
_COLUMNS = {
    "frame": (">i4", "J", "Index in the SER file, from 0"),
    "time": ("S27", "27A", "UTC; empty if unknown"),
    "ticks": (">i8", "K", "The stamp as stored, in 100 ns"),
    "time_mid": ("S27", "27A", "UTC at the middle of the exposure"),
}
_ROWS_AT_ONCE = 2**15

#: Some frames' numbers, and their stamps.
_Batch: TypeAlias = tuple[range | np.ndarray, np.ndarray]


def frames_bytes(capture: Capture, frames: range) -> Iterator[bytes]:
    """Yield the extension as it is in a file, a part at a time."""
    batches = ((frames[part], capture.stamps(frames[part])) for part in _parts(frames))
    return _table_bytes(len(frames), batches, capture.keywords)


def frames_hdu(capture: Capture, frames: range) -> fits.BinTableHDU:
    """Return the extension for some frames of an open video."""
    return _as_hdu(frames_bytes(capture, frames))


def table_hdu(
    numbers: range | np.ndarray, stamps: np.ndarray, keywords: Keywords
) -> fits.BinTableHDU:
    """Return the extension for frames with these numbers and stamps."""
    batches = ((numbers[part], stamps[part]) for part in _parts(numbers))
    return _as_hdu(_table_bytes(len(numbers), batches, keywords))


def _parts(rows: Sized) -> Iterator[slice]:
    starts = range(0, len(rows), _ROWS_AT_ONCE)
    return (slice(start, start + _ROWS_AT_ONCE) for start in starts)


def _row_type(names: Iterable[str]) -> np.dtype:
    return np.dtype([(name, _COLUMNS[name][0]) for name in names])


def _table_bytes(
    count: int, batches: Iterable[_Batch], keywords: Keywords
) -> Iterator[bytes]:
    has_middles = _exposure.is_marked(keywords)
    names = [name for name in _COLUMNS if has_middles or name != "time_mid"]
    row_type = _row_type(names)
    structure = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": row_type.itemsize,
        "NAXIS2": count,
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": len(names),
    }
    cards = [Card(*item) for item in structure.items()]
    for number, name in enumerate(names, 1):
        _, form, comment = _COLUMNS[name]
        cards += [Card(f"TTYPE{number}", name, comment), Card(f"TFORM{number}", form)]
    yield make_header([*cards, Card("EXTNAME", NAME)]).tostring().encode()
    for numbers, stamps in batches:
        rows = np.empty(len(stamps), row_type)
        utc = _times.to_utc(stamps, stamp_shift(keywords))
        rows["frame"] = numbers
        rows["time"] = _times.isoformats(utc)
        rows["ticks"] = stamps
        if has_middles:
            rows["time_mid"] = _times.isoformats(_exposure.at("middle", utc, keywords))
        yield rows.tobytes()
    yield bytes(-count * row_type.itemsize % BLOCK)


def _as_hdu(parts: Iterable[bytes]) -> fits.BinTableHDU:
    # Read as from a file, the table can be edited, and astropy decodes its texts, to
    # four times their size, only if they are asked for.
    stream = io.BytesIO()
    stream.write(fits.PrimaryHDU().header.tostring().encode())
    stream.writelines(parts)
    stream.seek(0)
    with fits.open(stream) as hdulist:
        table = hdulist[NAME]
        _ = table.data  # loaded before the stream is closed
    return table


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
    ours = [(name, form) for name, (_, form, _) in _COLUMNS.items()]
    is_ours = columns == ours[: len(columns)] and not header["TZERO*"]
    from_file = is_ours and is_on_disk(hdu)
    for start in range(0, header["NAXIS2"], _ROWS_AT_ONCE):
        if not from_file:
            yield hdu.data[start : start + _ROWS_AT_ONCE]
        else:
            count = min(_ROWS_AT_ONCE, header["NAXIS2"] - start)
            row = _row_type(names)
            raw = read_stored_bytes(hdu, start * row.itemsize, count * row.itemsize)
            yield np.frombuffer(raw, row, count)
