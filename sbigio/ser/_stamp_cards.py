"""The cards that carry a video's stamps in a header."""

import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from sbigio._base.text import to_number
from sbigio._header.cards import Card, Keywords
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX, unpack
from sbigio.ser import _times

#: DATE-OBS as it was read.
DATE = f"{PREFIX}DATE"
#: The first stamp, then each one's step from the one before.
TIME = f"{PREFIX}TIME"
#: The most stamps that a reader puts into a header, so that a video opens at once.
MAX_IN_META = 10_000
#: The most that go into the header of a file. A FRAMES table has no limit.
MAX_IN_FITS = 200_000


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
