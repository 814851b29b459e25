"""Compare two files byte for byte, without holding either in memory."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sbigio import _api
from sbigio._base.errors import naming_file
from sbigio._base.source import Source
from sbigio._fits.fz import open_for_conversion
from sbigio._hdu import checksum
from sbigio._hdu.scan import RawHDU, scan
from sbigio._hdu.tiled_header import NAMELESS
from sbigio._hdu.unpacking import unpacked
from sbigio._header.cards import (
    keyword_of,
    split_cards,
)
from sbigio._image.contract import Format

_CHUNK = 2**20


def same_bytes(first: Source, second: Source) -> bool:
    """Say whether two files are the same, once gzip and the like are undone."""
    starts = range(0, first.size, _CHUNK)
    return first.size == second.size and all(
        first.read(at, _CHUNK) == second.read(at, _CHUNK) for at in starts
    )


def same_settings(source: Source, made: Path, format: Format) -> bool:
    """Say whether two files have the same settings file, or both have none."""
    if format.settings_file is None or source.home is None:
        return True
    first, second = map(format.settings_file.find, (source.home, made))
    return (first and first.read_bytes()) == (second and second.read_bytes())


def first_difference(original: Source, made: Source) -> str | None:
    """Say where two FITS files first differ, in any card or in any byte of their data.

    Checksum cards and padding do not count, but the checksums must hold.
    """
    before = unpacked(original)
    old_hdus = list(scan(before))
    with naming_file(made.name), open_for_conversion(made) as after:
        new_hdus = list(scan(after))
        if len(old_hdus) != len(new_hdus):
            return f"there are {len(new_hdus)} HDUs in place of {len(old_hdus)}"
        for old, new in zip(old_hdus, new_hdus, strict=True):
            for old_card, new_card in zip_longest(_cards(old), _cards(new)):
                if old_card != new_card:
                    keyword = keyword_of(old_card or new_card)
                    return f"the header of {old.label} differs at {keyword}"
            if (offset := data_difference(before, old, after, new)) is not None:
                return f"the data of {old.label} differ at byte {offset}"
    if _tail(original) != _tail(made):
        return "the bytes after the last HDU are not kept"
    return None


def difference_when_converted(
    source: Source, expected: Source, format: str, **options: Any
) -> str | None:
    """Convert a file without writing it, and say where it differs from another."""
    comparison: Any = _Comparison(expected)
    try:
        _api.convert(source, comparison, format=format, **options)
    except _DifferenceFound:
        return f"it differs at byte {comparison.place} when it is converted back"
    if rest := expected.size - comparison.place:
        return f"{rest} bytes at its end are not kept"
    return None


def _cards(hdu: RawHDU) -> list[str]:
    text = checksum.without(checksum.before_packing(hdu.text), *checksum.KEYWORDS)
    added = (NAMELESS, f"HISTORY {checksum.FAILED}")
    return [card for card in split_cards(text) if not card.startswith(added)]


def data_difference(
    before: Source, old: RawHDU, after: Source, new: RawHDU
) -> int | None:
    """Return the first byte in which the data of two HDUs differ, if there is one."""
    for start in range(0, old.size, _CHUNK):
        size = min(_CHUNK, old.size - start)
        first = before.array(old.data_start + start, size)
        differs = first != after.array(new.data_start + start, size)
        if differs.any():
            return start + int(differs.argmax())
    return None


def _tail(source: Source) -> bytes:
    *_, last = scan(source)
    return source.read(last.end, source.size).strip(b"\0 ")


class _DifferenceFound(Exception):
    """Ends the writing early."""


class _Comparison:
    """A stream that compares what is written to it with a file."""

    def __init__(self, expected: Source) -> None:
        self._expected = expected
        self.name = expected.name
        #: How many bytes have been the same.
        self.place = 0

    def write(self, data: Any) -> None:
        given = bytes(data)
        wanted = self._expected.read(self.place, len(given))
        if given == wanted:
            self.place += len(given)
            return
        first = np.frombuffer(given, np.uint8, len(wanted))
        differing = np.flatnonzero(first != np.frombuffer(wanted, np.uint8))
        self.place += int(differing[0]) if len(differing) else len(wanted)
        raise _DifferenceFound
