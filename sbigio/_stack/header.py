"""The header of a master: only what is true of all its images together."""

import math
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import warn
from sbigio._base.text import to_number
from sbigio._header.cards import COMMENTARY, Card, Keywords, Meta, make_header, same
from sbigio._header.dialects import exposure_of, pedestal_of
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import as_header, plain_keywords
from sbigio._header.standard import unknown_card
from sbigio._stack.alignment import is_on_sky
from sbigio._stack.dates import Span
from sbigio._stack.recipe import Recipe
from sbigio._wcs.keywords import PHYSICAL, is_of_kind

_DURATIONS = ("EXPTIME", "EXPOSURE", "EXP", "XPOSURE", "ITIME", "DARKTIME")
#: These count all the exposures that went into an image, whatever the method.
_TOTALS = ("SNAPSHOT", "STACKCNT", "LIVETIME")
_CONDITIONS = ("CCD-TEMP", "AIRMASS")
_STARTS = ("MJD-OBS", "MJD-BEG", "EXPSTART", "TEXPSTRT")
_ENDS = ("MJD-END", "EXPEND", "TEXPEND")
#: The keywords whose numbers are combined, and not merely compared.
_NUMBERS = (
    *_DURATIONS,
    *_TOTALS,
    *_CONDITIONS,
    *_STARTS,
    *_ENDS,
    "PEDESTAL",
    "DATAMAX",
)
#: True of pixels on the scale of one image, so not of a sum or after scaling.
_LEVELS = ("CBLACK", "CWHITE", "DATAMIN", "SATURATE")
#: A difference in these is probably a mistake in the choice of images.
_SHOULD_AGREE = {
    "EXPTIME": "exposure time",
    "SAMPTIME": "exposure time",
    "FILTER": "filter",
    "PEDESTAL": "zero level",
    "BAYERPAT": "colour pattern",
    "SERCOLOR": "colour pattern",
    "ROWORDER": "the order of their rows",
}
#: HST's programs make the WCS anew from these, so they go with the first image's.
_POINTING = ("PA_V3", "VAFACTOR", "IDCTAB")
#: Our cards that say which others belong in an HST file's primary header.
_LAYOUT = (f"{PREFIX}VERS", f"{PREFIX}PRIM", f"{PREFIX}PVAL")
_COMMENTS = {
    "NCOMBINE": "Number of images combined",
    "SNAPSHOT": "Number of exposures combined",
    "DATE-OBS": "Start of the first exposure",
    "DATE-AVG": "Mean time of the exposures",
    "DATE-END": "End of the last exposure",
}
_NO_VALUE = "The combined images have no common value"
#: Cameras that measure each exposure report slightly different times.
_EXPOSURE_TOLERANCE = 1e-3


class Headers:
    """Gathers what the headers of a stack have in common, one at a time."""

    def __init__(self, first: Meta) -> None:
        self._header = as_header(first)
        self._first = plain_keywords(first)
        self._count = 0
        self._differing: set[str] = set()
        self._notes = {kind: set(self._first.get(kind, ())) for kind in COMMENTARY}
        self._numbers: dict[str, list[float]] = {
            key: [] for key in _NUMBERS if key in self._first
        }
        #: Keyword: the first image that has it, and its value there.
        self._expected: dict[str, tuple[str, Any]] = {}
        self._complaints: dict[str, str] = {}
        self._span = Span()

    def add(self, name: str, meta: Meta, frames: int) -> None:
        """Take in the header of an image, or the one that so many frames share."""
        keywords = self.compare(name, meta)
        self._count += frames
        for key, numbers in self._numbers.items():
            numbers += [_number(keywords.get(key))] * frames
        self._span.add(name, keywords, frames)

    def compare(self, name: str, meta: Meta) -> Keywords:
        """Note how a header differs; return its values in the standard's terms."""
        keywords = plain_keywords(meta)
        keywords["EXPTIME"] = exposure_of(keywords)
        self._note_differences(keywords)
        if "PEDESTAL" in keywords:
            keywords["PEDESTAL"] = pedestal_of(keywords)
        self._note_mistakes(name, keywords)
        return keywords

    def _note_differences(self, keywords: Keywords) -> None:
        for key, value in self._first.items():
            if key in COMMENTARY:
                self._notes[key] &= set(keywords.get(key, ()))
            elif key in _SHOULD_AGREE:
                if not _agree(value, keywords.get(key)):
                    self._differing.add(key)
            elif not same(value, keywords.get(key)):
                self._differing.add(key)

    def _note_mistakes(self, name: str, keywords: Keywords) -> None:
        for key, what in _SHOULD_AGREE.items():
            value = keywords.get(key)
            if value in (None, ""):
                continue
            other, expected = self._expected.setdefault(key, (name, value))
            if not _agree(value, expected):
                self._complaints.setdefault(
                    what,
                    f"the images differ in {what}: {key} is {value!r} in "
                    f"{name}, but {expected!r} in {other}",
                )

    def finish(
        self, recipe: Recipe, *, keeps_wcs: bool = False, mask: np.ndarray | None = None
    ) -> fits.Header:
        """Warn of the differences that matter, and return the master's header.

        If the master ``keeps_wcs`` of the first image, it keeps those cards too.
        """
        for complaint in self._complaints.values():
            warn(complaint)
        changes: Keywords = dict.fromkeys(self._untrue(keeps_wcs))
        changes |= self._combined_numbers(recipe) | self._span.keywords()
        if recipe.method == "sum" or recipe.scale is not None:
            changes |= dict.fromkeys(_LEVELS)
        if recipe.scale is not None:
            changes["EGAIN"] = None
        if "SBSTDVER" in self._first:
            changes["SNAPSHOT"] = changes.get("SNAPSHOT") or self._count
        if "CWCOMPOS" in self._first and self._count > 1:
            # CoastWatch has no code for a median or a sum of passes.
            changes["CWCOMPOS"] = "average" if recipe.method == "average" else None
        if "NGOODPIX" in self._first and mask is not None:  # HST's programs need it
            changes["NGOODPIX"] = mask.size - int(np.count_nonzero(mask))
        changes["NCOMBINE"] = self._count
        cards = [
            card for old in self._header.cards for card in self._renew(old, changes)
        ]
        header = fits.Header(cards)
        for key, value in changes.items():
            if value is not None and key not in header:
                header[key] = value, _COMMENTS.get(key, "")
        for line in _history(recipe, self._count):
            header.add_history(line)
        return header

    def _untrue(self, keeps_wcs: bool) -> set[str]:
        """Return the first header's keywords that do not hold for all the images."""
        untrue = set(self._differing)
        cards = self._header.cards
        on_sky = {card.rawkeyword for card in cards if is_on_sky(card)}
        on_detector = {card.rawkeyword for card in cards if is_of_kind(card, PHYSICAL)}
        for group in (on_sky, on_detector):
            if group & untrue:  # a part of a WCS would be a wrong one
                untrue |= group
        return untrue - {*on_sky, *_POINTING} if keeps_wcs else untrue

    def _renew(self, card: fits.Card, changes: Keywords) -> list[fits.Card]:
        """Return what becomes of a card of the first header: one card, or none."""
        key = card.rawkeyword.upper()
        if key.startswith(PREFIX):
            return [card] if key in _LAYOUT and f"{PREFIX}PRIM" in self._first else []
        if key in COMMENTARY:
            line = str(card.value).strip()  # perhaps a part of a long note
            return [card] if any(line in note for note in self._notes[key]) else []
        if key not in changes:
            return [card]
        if changes[key] is not None:
            comment = _COMMENTS.get(key, card.comment)
            return list(make_header([Card(key, changes[key], comment)]).cards)
        unknown = unknown_card(key, _NO_VALUE)
        return list(make_header([unknown]).cards) if unknown else []

    def _combined_numbers(self, recipe: Recipe) -> Keywords:
        changes: Keywords = {}
        for key, numbers in self._numbers.items():
            if np.isnan(numbers).all():
                continue
            value = _combine_numbers(key, np.array(numbers), recipe)
            if key == "PEDESTAL":
                # Back to the first header's dialect, which may leave out a fixed bias.
                value -= _number(pedestal_of(self._first)) - _number(self._first[key])
            if math.isnan(value):
                changes[key] = None
            elif same(value, self._first[key]):
                changes[key] = self._first[key]
            elif isinstance(self._first[key], int) and value.is_integer():
                changes[key] = int(value)
            else:
                changes[key] = float(f"{value:.15g}")  # 0.3, not 0.30000000000000004
        return changes


def _number(value: Any) -> float:
    number = to_number(value)
    return math.nan if number is None else float(number)


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_EXPOSURE_TOLERANCE)
    return str(first).strip().lower() == str(second).strip().lower()


def _combine_numbers(key: str, numbers: np.ndarray, recipe: Recipe) -> float:
    """Return the master's value of a keyword; NaN if an image lacks it."""
    if key in _STARTS:
        return float(numbers.min())
    if key in _ENDS:
        return float(numbers.max())
    if key in _TOTALS:
        return float(numbers.sum())
    if key in _CONDITIONS:
        return float(numbers.mean())
    if key in _DURATIONS:
        return float(numbers.sum() if recipe.method == "sum" else numbers.mean())
    # The rest are pixel values, and go through the same arithmetic as the pixels.
    if recipe.scale is not None:
        numbers = numbers * recipe.scale
    weights = None if recipe.weights is None else recipe.weights.max(axis=1)
    if recipe.method == "sum":
        return float(numbers.sum() if weights is None else numbers @ weights)
    if key == "DATAMAX":
        return float(numbers.max())
    if recipe.method == "median":
        return float(np.median(numbers))
    return float(
        numbers.mean() if weights is None else numbers @ weights / weights.sum()
    )


def _history(recipe: Recipe, count: int) -> list[str]:
    lines = [str(clip) for clip in recipe.clips]
    if recipe.scale is not None:
        low, high = recipe.scale.min(), recipe.scale.max()
        lines.append(f"Scaled the images by factors from {low:.6g} to {high:.6g}")
    weighted = "" if recipe.weights is None else "weighted "
    return [*lines, f"The {weighted}{recipe.method} of {count} frames"]
