"""The dates of a master: the first start, the mean time and the last end."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from sbigio._base.errors import collect_warnings, warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio._header.dates import Moment, parse_iso, start_of_exposure
from sbigio._header.dialects import COUNTS, exposure_of


class _Exposure(NamedTuple):
    """When an image or a cube was taken; None for what its header does not tell."""

    start: Moment
    middle: datetime | None
    end: datetime | None
    seconds: float
    frames: int
    #: The dates that the header itself gives, as text.
    written: dict[str, str]


class Span:
    """Gathers the times of the images, one header at a time."""

    def __init__(self) -> None:
        self._exposures: list[_Exposure] = []
        self._undated: str | None = None

    def add(self, name: str, keywords: Keywords, frames: int) -> None:
        """Take in the header of an image, or of so many frames."""
        with collect_warnings():  # `keywords` says once that a date is missing
            start = start_of_exposure(keywords)
        if start is None:
            self._undated = self._undated or name
            return
        seconds = max(exposure_of(keywords) or 0, 0)
        stated = {"DATE-OBS": start} | _later_dates(keywords)
        middle = _as_datetime(stated["DATE-AVG"]) if "DATE-AVG" in stated else None
        end = _as_datetime(stated["DATE-END"]) if "DATE-END" in stated else None
        counts = [frames, *(to_number(keywords.get(key)) or 1 for key in COUNTS)]
        # There are pauses in a stack, so only one exposure ends after its duration.
        if start.has_clock and max(counts) == 1:
            end = end or _after(_as_datetime(start), seconds)
            if middle is None and end is not None:
                middle = end - (end - _as_datetime(start)) / 2
        written = {key: _as_written(stated[key], keywords.get(key)) for key in stated}
        self._exposures.append(_Exposure(start, middle, end, seconds, frames, written))

    def keywords(self) -> Keywords:
        """Return the three dates of the master; None for one that is unknown."""
        dates: Keywords = dict.fromkeys(["DATE-OBS", "DATE-AVG", "DATE-END"])
        if not self._exposures:
            return {}
        if self._undated:
            warn(f"{self._undated} has no date, so the result has none either")
            return dates
        earliest = min(self._exposures, key=lambda each: _as_datetime(each.start))
        dates["DATE-OBS"] = earliest.written["DATE-OBS"]
        _, middles, ends, seconds, frames, _ = zip(*self._exposures, strict=True)
        if None not in middles:
            offsets = [(middle - middles[0]).total_seconds() for middle in middles]
            # A longer exposure brings more of the light.
            weights = np.multiply(frames, seconds if all(seconds) else 1)
            mean = np.average(offsets, weights=weights)
            dates["DATE-AVG"] = _isoformat(middles[0] + timedelta(seconds=mean))
        if None not in ends:
            dates["DATE-END"] = _isoformat(max(ends))
        if len(self._exposures) == 1:  # a video's stamps are finer than a datetime
            dates |= earliest.written
        return dates


def _later_dates(keywords: Keywords) -> dict[str, Moment]:
    """Return those of DATE-AVG and DATE-END that give a time of day."""
    found = {key: parse_iso(keywords.get(key)) for key in ("DATE-AVG", "DATE-END")}
    return {key: moment for key, moment in found.items() if moment and moment.has_clock}


def _as_written(moment: Moment, written: object) -> str:
    """Return a date in FITS's form, with as many decimals as the image gave it."""
    standard, text = moment.isoformat(), str(written)
    return text if text == standard.ljust(len(text), "0") else standard


def _after(start: datetime, seconds: float) -> datetime | None:
    try:
        return start + timedelta(seconds=seconds)
    except OverflowError:
        return None


def _as_datetime(moment: Moment) -> datetime:
    return moment.time + timedelta(seconds=float(f"0.{moment.fraction}"))


def _isoformat(time: datetime) -> str:
    return Moment(time.replace(microsecond=0), f"{time.microsecond:06}").isoformat()
