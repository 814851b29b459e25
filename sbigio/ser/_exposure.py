"""From stamps to the start, middle and end of exposures, once ``stamp=`` is given.

Two cards record the choice, so that a header alone can date any of its frames,
and give their stamps back, even after EXPTIME has been edited.
"""

import numpy as np

from sbigio._base.errors import FormatError, check_choice, warn
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio._header.exposure import ExposurePoint
from sbigio.ser import _times
from sbigio.ser._timing import longest_exposure

#: What a stamp can mark: how many halves of the exposure have passed by then.
_HALVES = {"start": 0, "middle": 1, "end": 2}
#: So many stamps are enough to judge an exposure by.
SAMPLED_STAMPS = 1000


def mark_cards(stamp: ExposurePoint | None, exptime: object) -> Keywords:
    """Return the cards that record what the stamps mark; none if that is unknown."""
    check_choice("stamp", stamp, None, *_HALVES)
    if stamp is None:
        return {}
    seconds = to_number(exptime)
    if seconds is None or not _is_possible(seconds):
        problem = "the video does not record" if exptime is None else f"is {exptime!r}"
        raise FormatError(
            f"stamp={stamp!r} needs the exposure, which {problem}; give it in seconds, "
            "as in header={'EXPTIME': 0.02}, or name a sidecar="
        )
    return {"SERMARK": stamp, "SEREXPOS": seconds}


def _is_possible(seconds: float) -> bool:
    return 0 <= seconds < 86400


def is_too_long(exptime: object, utc: np.ndarray) -> bool:
    """Say whether an exposure is clearly more than these stamps leave time for."""
    return (to_number(exptime) or 0) > 1.25 * longest_exposure(utc)


def warn_if_too_long(exptime: object, utc: np.ndarray) -> None:
    """Warn of an exposure that `is_too_long`."""
    if is_too_long(exptime, utc):
        warn(
            f"the exposure of {to_number(exptime):g} s is longer than the interval "
            f"between frames, at most {longest_exposure(utc):.2g} s, so times that are "
            "worked out from it are wrong; give it in seconds, not milliseconds"
        )


def is_marked(keywords: Keywords) -> bool:
    """Say whether a header knows which moment of an exposure its stamps mark."""
    has_exposure = to_number(keywords.get("SEREXPOS")) is not None
    return has_exposure and keywords.get("SERMARK") in _HALVES


def _since_start(keywords: Keywords, moment: str) -> int:
    return round(float(keywords["SEREXPOS"]) * _times.SECOND) * _HALVES[moment] // 2


def _stamp_delay(keywords: Keywords) -> int:
    """Return by how many ticks a frame's stamp follows its DATE-OBS."""
    return _since_start(keywords, keywords["SERMARK"]) if is_marked(keywords) else 0


def stamp_at(start: int, keywords: Keywords) -> int:
    """Return the UTC stamp of an exposure that starts then; 0 if that is unknown."""
    return start + _stamp_delay(keywords) if start else 0


def at(moment: str, utc: np.ndarray, keywords: Keywords) -> np.ndarray:
    """Return the UTC ticks of the "start", "middle" or "end" of each exposure."""
    step = _since_start(keywords, moment) - _stamp_delay(keywords)
    return _times.shift_known(utc, step)


def date_cards(utc: np.ndarray, keywords: Keywords) -> Keywords:
    """Return the dates of one frame or a cube from its stamps; None if unknown.

    DATE-OBS is that of the first frame. DATE-AVG is the mean of all the middles
    and DATE-END the latest end, so they need a stamp for every frame.
    """
    if not is_marked(keywords):
        return {"DATE-OBS": _times.isoformat(_times.first_known(utc[:1]))}
    start = _times.first_known(at("start", utc[:1], keywords))
    middle = end = 0
    if len(utc) and utc.all():
        middles = at("middle", utc, keywords)
        # A float cannot hold a whole count of ticks, but it can hold differences.
        middle = int(middles[0]) + round(float(np.mean(middles - middles[0])))
        end = int(at("end", utc, keywords).max())
    ticks = {"DATE-OBS": start, "DATE-AVG": middle, "DATE-END": end}
    return {keyword: _times.isoformat(value) for keyword, value in ticks.items()}


def span_cards(utc: np.ndarray, keywords: Keywords) -> Keywords:
    """Return the dates of frames that are combined, in whatever order they are."""
    if not is_marked(keywords):
        # A frame's DATE-OBS is then its stamp, and is taken for its exposure's start.
        seconds = to_number(keywords.get("EXPTIME")) or 0
        keywords = {
            "SERMARK": "start",
            "SEREXPOS": seconds if _is_possible(seconds) else 0,
        }
    return date_cards(np.sort(utc) if utc.all() else utc, keywords)
