"""A video's stamps in FITS: in cards, and in the FRAMES extension."""

import io
import zlib
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import IO, Any

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import is_on_disk, read_stored_bytes
from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio._hdu.scan import BLOCK
from sbigio._header.cards import Card, Keywords, Meta, make_header, value_of
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, unpack
from sbigio.ser import _exposure, _times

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
#: Times as text take far more memory than stamps, so only so many are made at once.
_ROWS_AT_ONCE = 2**15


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


def correction(header: Meta) -> int | None:
    """Return the ticks by which DATE-OBS was edited; None if it is now no time."""
    as_read = date_in(value_of(header, DATE))
    stated = _times.from_moment(parse_iso(value_of(header, "DATE-OBS")))
    if as_read and not stated and "DATE-OBS" in header:
        return None
    return stated - as_read if stated and as_read else 0


def as_corrected(stamps: np.ndarray, header: Meta) -> np.ndarray:
    """Return stamps as they are once they have followed an edit to DATE-OBS."""
    step = correction(header)
    return _times.move_valid(stamps, step) if step else stamps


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


def table_hdu(
    numbers: range | np.ndarray, stamps: np.ndarray, keywords: Keywords
) -> fits.BinTableHDU:
    """Return the FRAMES extension for frames with these numbers and stamps."""
    # Read as from a file, the table can be edited, and astropy decodes its texts, to
    # four times their size, only if they are asked for.
    stream = io.BytesIO()
    stream.write(fits.PrimaryHDU().header.tostring().encode())
    write_table(stream, numbers, stamps, keywords)
    stream.seek(0)
    with fits.open(stream) as hdulist:
        table = hdulist[_times.FRAMES]
        _ = table.data  # loaded before the stream is closed
    return table


def write_table(
    file: IO[bytes], numbers: range | np.ndarray, stamps: np.ndarray, keywords: Keywords
) -> None:
    """Write what `table_hdu` returns, without holding all of its rows."""
    has_middles = _exposure.is_marked(keywords)
    names = [name for name in _COLUMNS if has_middles or name != "time_mid"]
    row_type = _row_type(names)
    file.write(_table_header(names, len(stamps)).tostring().encode())
    for part in _parts(len(stamps)):
        utc = _times.to_utc(stamps[part], stamp_shift(keywords))
        rows = np.empty(len(utc), row_type)
        rows["frame"] = numbers[part]
        rows["time"] = _times.isoformats(utc)
        rows["ticks"] = stamps[part]
        if has_middles:
            rows["time_mid"] = _times.isoformats(_exposure.at("middle", utc, keywords))
        file.write(rows.tobytes())
    file.write(bytes(-len(stamps) * row_type.itemsize % BLOCK))


def _table_header(names: list[str], count: int) -> fits.Header:
    structure = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": _row_type(names).itemsize,
        "NAXIS2": count,
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": len(names),
    }
    cards = [Card(*item) for item in structure.items()]
    for number, name in enumerate(names, 1):
        _, form, comment = _COLUMNS[name]
        cards += [Card(f"TTYPE{number}", name, comment), Card(f"TFORM{number}", form)]
    return make_header([*cards, Card("EXTNAME", _times.FRAMES)])


def read_stamps(hdu: Any, shift: int) -> np.ndarray:
    """Return a table's stamps: ``ticks``, except where ``time`` says otherwise."""
    stamps = np.empty(hdu.header["NAXIS2"], np.int64)
    changed = 0
    for part, rows in _rows(hdu):
        ticks = np.array(rows["ticks"], np.int64)
        texts = np.char.strip(np.asarray(rows["time"]).astype("S"))
        edited = texts != _times.isoformats(_times.to_utc(ticks, shift))
        new_times = _times.to_ticks(texts[edited].astype("U").tolist())
        ticks[edited] = _times.shift_known(new_times, shift)
        stamps[part] = ticks
        changed += len(new_times)
    if changed:
        warn(
            f"in {changed} rows of {_times.FRAMES}, time and ticks differ; time is used"
        )
    return stamps


def row_shifter(
    table: fits.Header, seconds: Decimal
) -> Callable[[bytes], bytes] | None:
    """Return a function that moves the times in the stored rows of a FRAMES table."""
    if table.get("EXTNAME") != _times.FRAMES:
        return None
    if not _is_as_written(table):
        raise FormatError(
            f"{_times.FRAMES} has other columns than sbigio gave it, so its times "
            "cannot be moved; convert the file to SER, and correct that"
        )
    names, step = _names(table), int(seconds * _times.SECOND)

    def shift(stored: bytes) -> bytes:
        rows = np.frombuffer(stored, _row_type(names)).copy()
        rows["ticks"] = _times.move_valid(rows["ticks"], step)
        for name in {"time", "time_mid"}.intersection(names):
            times = _times.to_ticks(np.char.strip(rows[name]).astype("U").tolist())
            rows[name] = _times.isoformats(_times.move_valid(times, step))
        return rows.tobytes()

    return shift


def _rows(hdu: Any) -> Iterator[tuple[slice, Any]]:
    """Yield places and their rows; a table of ours on disk is never loaded whole."""
    header = hdu.header
    names = _names(header)
    if not {"time", "ticks"} <= set(names):
        raise FormatError(
            f"{_times.FRAMES} needs the columns time and ticks; or pass times="
        )
    from_file = _is_as_written(header) and is_on_disk(hdu)
    for part in _parts(header["NAXIS2"]):
        if from_file:
            row, count = _row_type(names), part.stop - part.start
            size = row.itemsize
            raw = read_stored_bytes(hdu, part.start * size, count * size)
            yield part, np.frombuffer(raw, row, count)
        else:
            yield part, hdu.data[part]


def _names(table: fits.Header) -> list[str]:
    return [str(name).lower() for name in table["TTYPE*"].values()]


def _is_as_written(table: fits.Header) -> bool:
    """Say whether a table has the columns that `write_table` gives it."""
    columns = list(zip(_names(table), table["TFORM*"].values(), strict=False))
    ours = [(name, form) for name, (_, form, _) in _COLUMNS.items()]
    return columns in (ours, ours[:-1]) and not table["TZERO*"]


def _parts(count: int) -> Iterator[slice]:
    for start in range(0, count, _ROWS_AT_ONCE):
        yield slice(start, min(start + _ROWS_AT_ONCE, count))


def _row_type(names: list[str]) -> np.dtype:
    return np.dtype([(name, _COLUMNS[name][0]) for name in names])
