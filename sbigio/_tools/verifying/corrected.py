"""Prove that a corrected file differs from its original only as was asked.

Both are judged by their reader, and not by the code that made the correction.
"""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.source import Source, open_source
from sbigio._dispatch import FITS
from sbigio._fits.read import for_astropy
from sbigio._hdu.scan import RawHDU, scan
from sbigio._header.cards import COMMENTARY, Card, Keywords, same
from sbigio._header.clock import is_date, moved
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import plain_keywords
from sbigio._image.contract import Format
from sbigio._image.correction import Corrected, Correction, header_of, holds
from sbigio._tools.verifying.differences import data_difference, same_settings
from sbigio._tools.verifying.losses import find_losses

#: In the ticks of a table of frames.
_SECOND = 10**7


def verify_correction(
    corrected: Corrected, correction: Correction, *, with_rest: bool
) -> None:
    """Raise a FormatError if anything else differs, or if a time has not moved.

    ``with_rest`` says that the cards for which the file has no room are kept too.
    """
    old, new, reader = corrected.original, corrected.file, corrected.reader
    if new is old:
        return
    before = header_of(old, reader)
    seconds = correction.step(before)
    free = {*correction.keywords.keys() - set(COMMENTARY), *reader.derived}
    if with_rest:
        free |= set(corrected.rest) - set(COMMENTARY)
    with collect_warnings():
        if reader.is_fits:
            faults = _faults_of_hdus(old, new, seconds, free)
        else:
            faults = _faults_of_native(old, new, reader, seconds, free)
        if fault := next(faults, None):
            raise _not_exact(fault)


def verify_settings(corrected: Corrected, made: Path) -> None:
    """Raise a FormatError unless a copy has the settings file that it should."""
    if not same_settings(corrected.file, made, corrected.reader):
        raise _not_exact(f"the settings file of {made} differs")


def verify_cards(made: Path, cards: fits.Header) -> None:
    """Raise a FormatError unless a FITS file has these cards."""
    if cards and (lacking := lacking_cards(made, cards)):
        raise _not_exact(f"the output lacks {', '.join(lacking)}")


def lacking_cards(made: Path, cards: fits.Header) -> list[str]:
    """Name those of the cards that the image of a FITS file does not have."""
    with open_source(made) as file:
        keywords = header_of(file, FITS)
    wanted = (Card(card.keyword, card.value) for card in cards.cards)
    return [card.keyword for card in wanted if not holds(keywords, card)]


def _not_exact(fault: str) -> FormatError:
    return FormatError(f"the correction is not exact: {fault}; keep the original")


def _faults_of_native(
    old: Source, new: Source, reader: Format, seconds: Decimal, free: set[str]
) -> Iterator[str]:
    before = header_of(old, reader)
    yield from _faults_of_cards(before, header_of(new, reader), before, seconds, free)
    if not (reader.open_frames and reader.read_table):
        yield from find_losses(old, new).data
        return
    if old.size != new.size:
        yield "its size differs"
    stamps = [np.ma.filled(reader.read_table(file)["ticks"], 0) for file in (old, new)]
    yield from _faults_of_stamps(stamps[0], stamps[1], seconds)
    options = {"dtype": "stored", "byteorder": "little"}
    with (
        reader.open_frames(old, **options) as first,
        reader.open_frames(new, **options) as second,
    ):
        for number, (one, other) in enumerate(zip(first, second, strict=True)):
            if not np.array_equal(one.data, other.data):
                yield f"frame {number} differs"


def _faults_of_hdus(
    old: Source, new: Source, seconds: Decimal, free: set[str]
) -> Iterator[str]:
    before, after = list(scan(old)), list(scan(new))
    if [hdu.size for hdu in before] != [hdu.size for hdu in after]:
        yield "its HDUs differ"
    for number, (one, other) in enumerate(zip(before, after, strict=True)):
        cards = _cards(one)
        context = _cards(before[0]) | cards
        yield from _faults_of_cards(cards, _cards(other), context, seconds, free)
        if one.label.startswith("FRAMES,") and "ticks" in cards.values():
            stamps = [_ticks(file, number) for file in (old, new)]
            yield from _faults_of_stamps(stamps[0], stamps[1], seconds)
        elif data_difference(old, one, new, other) is not None:
            yield f"the data of {one.label} differ"


def _cards(hdu: RawHDU) -> Keywords:
    return plain_keywords(fits.Header.fromstring(hdu.text))


def _ticks(file: Source, number: int) -> np.ndarray:
    with fits.open(for_astropy(file), memmap=False) as hdulist:
        return np.array(hdulist[number].data["ticks"])


def _faults_of_stamps(
    old: np.ndarray, new: np.ndarray, seconds: Decimal
) -> Iterator[str]:
    """Find stamps that moved otherwise; one that is no time need not move at all."""
    steps = np.asarray(new) - np.asarray(old)
    year = (np.asarray(old) % 2**62) // (_SECOND * 31_556_952) + 1
    is_time = (year > 1900) & (year < 2199)
    if ((steps != int(seconds * _SECOND)) & (is_time | (steps != 0))).any():
        yield f"the stamps have not all moved by {seconds:f} s"


def _faults_of_cards(
    old: Keywords, new: Keywords, context: Keywords, seconds: Decimal, free: set[str]
) -> Iterator[str]:
    for keyword in old | new:
        before, after = old.get(keyword), new.get(keyword)
        if keyword in free or keyword.startswith(PREFIX):
            continue
        if keyword in COMMENTARY:
            is_right = set(before or ()) <= set(after or ())
        elif is_date(keyword) and (step := _step(before, after)) is not None:
            # DATE is when the file was written. Some formats have only milliseconds.
            is_right = abs(step - float(0 if keyword == "DATE" else seconds)) <= 1e-3
        else:
            is_right = same(moved(keyword, before, seconds, context), after)
        if not is_right:
            yield f"{keyword} is {after!r}, and was {before!r}"


def _step(before: object, after: object) -> float | None:
    """Return the seconds between two values, if both are a date with a time."""
    first, second = parse_iso(before), parse_iso(after)
    if first and second and first.has_clock and second.has_clock:
        return second.seconds_since(first)
    return None
