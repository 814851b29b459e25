"""From when to when the images of a stack were taken."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from sbigio._base.errors import collect_warnings, warn
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Keywords
from sbigio._fitstools.dates import Moment, parse_iso, start_of_exposure
from sbigio._fitstools.dialects import exposure_of

#: Where programs say how many images went into one.
_COUNTS = ("NCOMBINE", "STACKCNT", "SNAPSHOT")


class _Exposure(NamedTuple):
    """When an image or a cube was taken; None for what its header does not tell."""

    start: Moment
    middle: datetime | None
    end: datetime | None
    seconds: float
    frames: int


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
        middle, end = _stated(keywords, "DATE-AVG"), _stated(keywords, "DATE-END")
        counts = [frames, *(to_number(keywords.get(key)) or 1 for key in _COUNTS)]
        # There are pauses in a stack, so only one exposure ends after its duration.
        if start.has_clock and max(counts) == 1:
            end = end or _after(_as_datetime(start), seconds)
            if middle is None and end is not None:
                middle = end - (end - _as_datetime(start)) / 2
        self._exposures.append(_Exposure(start, middle, end, seconds, frames))

    def keywords(self) -> Keywords:
        """Return the three dates of the master; None for one that is unknown."""
        dates: Keywords = dict.fromkeys(["DATE-OBS", "DATE-AVG", "DATE-END"])
        if not self._exposures:
            return {}
        if self._undated:
            warn(f"{self._undated} has no date, so the result has none either")
            return dates
        starts, middles, ends, seconds, frames = zip(*self._exposures, strict=True)
        dates["DATE-OBS"] = min(starts, key=_as_datetime).isoformat()
        if None not in middles:
            offsets = [(middle - middles[0]).total_seconds() for middle in middles]
            # A longer exposure brings more of the light.
            weights = np.multiply(frames, seconds if all(seconds) else 1)
            mean = np.average(offsets, weights=weights)
            dates["DATE-AVG"] = _isoformat(middles[0] + timedelta(seconds=mean))
        if None not in ends:
            dates["DATE-END"] = _isoformat(max(ends))
        return dates


def _stated(keywords: Keywords, keyword: str) -> datetime | None:
    moment = parse_iso(keywords.get(keyword))
    return _as_datetime(moment) if moment and moment.has_clock else None


def _after(start: datetime, seconds: float) -> datetime | None:
    try:
        return start + timedelta(seconds=seconds)
    except OverflowError:
        return None


def _as_datetime(moment: Moment) -> datetime:
    return moment.time + timedelta(seconds=float(f"0.{moment.fraction}"))


def _isoformat(time: datetime) -> str:
    return Moment(time.replace(microsecond=0), f"{time.microsecond:06}").isoformat()
