"""What a reader knows of an image and cannot put into its header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.wcs import WCS

from sbigio._fitstools.grid import Grid
from sbigio._formatkit.slicing import Moved, PerFrame


@dataclass(frozen=True)
class Extras:
    """What goes with a reader's CCDData through slices, arithmetic and pickling."""

    #: Arrays of the image's shape.
    per_pixel: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Values along the first axis. They may be mapped from the file.
    per_frame: PerFrame = field(default_factory=dict)
    #: The flags that the reader turned into the mask.
    bad_bits: int = 0
    #: CRPIX and CRVAL of our WCS, which tell it from one that the user has given.
    anchor: tuple[float, ...] | None = None
    #: Whether the pixels are a reader's, and not known to have been resampled.
    same_pixels: bool = False
    #: Once other pixels have been assigned: what the header was true for.
    grid: Grid | None = None
    #: What an assigned view of the old pixels has put in another order.
    reordered: Moved = field(default_factory=Moved)
    #: Whether the flags are older than such a view.
    has_old_flags: bool = False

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
    """Return the reference pixel of a WCS, and its coordinates."""
    if not isinstance(wcs, WCS):
        return None
    return (*wcs.wcs.crpix[:2].tolist(), *wcs.wcs.crval[:2].tolist())
