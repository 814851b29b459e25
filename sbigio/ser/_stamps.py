"""A video's stamps in FITS: in cards, and in the FRAMES extension."""

import io
import zlib
from collections.abc import Iterable, Iterator, Sized
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import is_on_disk, read_stored_bytes
from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio._hdu.scan import BLOCK
from sbigio._header.cards import Card, Keywords, make_header
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, unpack
from sbigio.ser import _exposure, _times
from sbigio.ser._capture import Capture

#: DATE-OBS as it was read.
DATE = f"{PREFIX}DATE"
#: The first stamp, then each one's step from the one before.
TIME = f"{PREFIX}TIME"
#: The most stamps that a reader puts into a header, so that a video opens at once.
MAX_IN_META = 10_000
#: The most that go into the header of a file. A FRAMES table has no limit.
MAX_IN_FITS = 200_000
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


def time_card(stamps: np.ndarray) -> Card:
    """Return the card for one or more stamps."""
    steps = [int(stamps[0])]
    if len(stamps) > 1:
        steps += np.diff(stamps).tolist()
    return Card(TIME, "+".join(map(str, steps)))


@lru_cache(maxsize=2)  # a cube is asked for its frames one after another
def stamps_in(value: Any) -> np.ndarray:
    """Undo `time_card`; a missing or damaged one gives no stamps."""
    words = (unpack(value) or b"").split() if isinstance(value, str) else []
    try:
        stamps = np.cumsum(np.array([int(word) for word in words], np.int64))
    except (OverflowError, ValueError):
        stamps = np.zeros(0, np.int64)
    stamps.flags.writeable = False
    return stamps


def date_card(date: str) -> Card:
    """Return the card by which an edit to DATE-OBS is noticed."""
    return Card(DATE, date)  # an ISO date has nothing that needs packing


def date_in(value: Any) -> int:
    """Undo `date_card`, as ticks; 0 for a missing or damaged one."""
    text = (unpack(str(value)) or b"").decode("latin-1")
    return _times.from_moment(parse_iso(text))


def digest(stamps: np.ndarray) -> bytes:
    """Return a checksum, by which an edit to any stamp is noticed."""
    return b"%08X" % zlib.crc32(stamps.astype("<i8").tobytes())


def has_stamps(keywords: Keywords) -> bool:
    """Say whether the video that a header came from had times for its frames."""
    return bool(keywords.get("SERSTAMP") or keywords.get("SERTIMES"))


def stamp_shift(keywords: Keywords) -> int:
    """Return by how many ticks the source's stamps were ahead of UTC."""
    seconds = to_number(keywords.get("SERSHIFT")) or 0
    return int(seconds) * _times.SECOND if abs(seconds) < 86400 else 0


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
    yield make_header([*cards, Card("EXTNAME", _times.FRAMES)]).tostring().encode()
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
        table = hdulist[_times.FRAMES]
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
        warn(
            f"in {changed} rows of {_times.FRAMES}, time and ticks differ; time is used"
        )


def _rows(hdu: Any) -> Iterator[Any]:
    """Yield a table in parts; if it is ours and still on disk, without loading it."""
    header = hdu.header
    names = [str(name).lower() for name in header["TTYPE*"].values()]
    if not {"time", "ticks"} <= set(names):
        raise FormatError(
            f"{_times.FRAMES} needs the columns time and ticks; or pass times="
        )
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
