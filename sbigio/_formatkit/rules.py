"""The rules by which each format's own cards follow a slice."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._fitstools.cards import Keywords, Meta
from sbigio._fitstools.selection import Selection

PerFrame = Mapping[str, range | np.ndarray]


class Rule(NamedTuple):
    """How one format's own cards depend on the array."""

    #: Edits the header of a slice, and returns the keywords that cannot follow.
    follow: Callable[[fits.Header, Selection], Iterable[str]]
    #: The keywords that hold only while the rows and columns stay where they are.
    of_pixels: tuple[str, ...] = ()
    #: Those that hold only while the frames of a cube do.
    of_frames: tuple[str, ...] = ()
    #: Puts the reader's values for each frame into a header, or into new HDUs.
    store: Callable[[fits.Header, PerFrame], list[Any]] | None = None
    #: Finds such values for so many frames in the HDUs of a file.
    load: Callable[[fits.Header, fits.HDUList, int], PerFrame] | None = None
    #: Gives the dates of so many frames together; None for one that is unknown.
    span: Callable[[Meta, PerFrame, int], Keywords] | None = None


_rules: dict[str, Rule] = {}


def add_rule(marker: str, rule: Rule) -> None:
    """Apply a rule to every header that has this keyword, which survives FITS."""
    _rules[marker] = rule


def rules_for(meta: Meta) -> list[Rule]:
    """Return the rules that apply to a header."""
    return [rule for marker, rule in _rules.items() if marker in meta]
