"""What a reader knows of an image and cannot put into its header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.wcs import WCS

from sbigio._fitstools.grid import Grid
from sbigio._fitstools.wcs import WCS_ERRORS
from sbigio._fitstools.wcs_cards import cd_matrix
from sbigio._formatkit.rules import PerFrame
from sbigio._formatkit.slicing import Moved


@dataclass(frozen=True)
class Extras:
    """What goes with a reader's CCDData through slices, arithmetic and pickling."""

    #: Arrays of the image's shape.
    per_pixel: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Values along the first axis. They may be mapped from the file.
    per_frame: PerFrame = field(default_factory=dict)
    #: The flags that the reader turned into the mask.
    bad_bits: int = 0
    #: The `anchor_of` our WCS, which tells it from one that the user has given.
    anchor: tuple[float, ...] | None = None
    #: Whether the pixels are a reader's, and not known to have been resampled.
    same_pixels: bool = False
    #: Whether an array of other values has been assigned to an image with a WCS.
    has_new_values: bool = False
    #: Once other pixels have been assigned: what the header was true for.
    grid: Grid | None = None
    #: What an assigned array of the old pixels has put in another order.
    reordered: Moved = field(default_factory=Moved)
    #: Whether the flags are older than such an array.
    has_old_flags: bool = False

    @property
    def may_be_resampled(self) -> bool:
        """Whether a new WCS may stand for a new grid, and not a better solution."""
        return self.has_new_values or not self.same_pixels

    def is_our_wcs(self, wcs: Any) -> bool:
        """Say whether a WCS is the reader's, or what a slice has made of that."""
        anchor = anchor_of(wcs)
        if anchor is None or self.anchor is None or len(anchor) != len(self.anchor):
            return False
        # A WCS that has been pickled keeps 14 digits.
        return np.allclose(anchor, self.anchor, rtol=1e-11, atol=0)

    def in_memory(self) -> "Extras":
        """Return the same, but such that it keeps no file open."""
        if not self.per_frame:
            return self
        per_frame = {
            name: values if isinstance(values, range) else np.array(values)
            for name, values in self.per_frame.items()
        }
        return replace(self, per_frame=per_frame)


class HasExtras:
    """A mixin for an image that has them."""

    _extras = Extras()


def extras_of(image: Any) -> Extras:
    """Return what a reader left with an image; nothing, if it is not one of ours."""
    return image._extras if isinstance(image, HasExtras) else HasExtras._extras


def anchor_of(wcs: Any) -> tuple[float, ...] | None:
    """Return the matrix of a WCS, its reference pixel and that one's coordinates."""
    if not isinstance(wcs, WCS):
        return None
    try:
        matrix = cd_matrix(wcs)
    except WCS_ERRORS:
        return None
    return tuple(
        np.concatenate([matrix.ravel(), wcs.wcs.crpix, wcs.wcs.crval]).tolist()
    )
