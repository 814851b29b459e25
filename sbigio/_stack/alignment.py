"""The WCS of a master, which it has only if its images show the same place."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from sbigio._base.errors import warn
from sbigio._wcs.keywords import PHYSICAL, is_coordinate, is_of_kind, remove_cards

#: How far, in pixels, an image may lie from the first.
_TOLERANCE = 1.0


def is_on_sky(card: fits.Card) -> bool:
    """Say whether a card places pixels in the world, and not on the detector."""
    return is_coordinate(card) and not is_of_kind(card, PHYSICAL)


class Alignment:
    """Compares the WCS of each image with that of the first."""

    def __init__(self, name: str, wcs: Any, shape: tuple[int, ...]) -> None:
        self._name, self._wcs = name, wcs
        self._stray: str | None = None
        rows, columns = (1, 1, *shape)[-2:]
        self._corners = np.meshgrid([0.0, columns - 1], [0.0, rows - 1])

    def add(self, name: str, wcs: Any) -> None:
        """Take note of an image that shows another place than the first."""
        if self._stray or wcs is self._wcs:
            return
        comparable = isinstance(self._wcs, WCS) and isinstance(wcs, WCS)
        if comparable and not self._matches(self._wcs, wcs):
            self._stray = name

    def _matches(self, first: WCS, other: WCS) -> bool:
        if list(first.wcs.ctype) != list(other.wcs.ctype):
            return False
        # A coordinate for each axis of the WCS: x, y, and then the first plane.
        pixels = [*self._corners, *[0.0] * first.naxis][: first.naxis]
        # Both go back through one WCS, so distortion needs no inverse.
        expected, found = (
            np.array(first.wcs_world2pix(*each.all_pix2world(*pixels, 0), 0))
            for each in (first, other)
        )
        return np.allclose(expected, found, rtol=0, atol=_TOLERANCE, equal_nan=True)

    @property
    def keeps_wcs(self) -> bool:
        """Whether the master gets the WCS of the first image."""
        return self._wcs is not None and not self._stray

    def finish(self, header: fits.Header) -> Any:
        """Return the master's WCS; if it can have none, clear the header of it too."""
        if self._wcs is None:
            return None
        if self._stray:
            warn(
                f"by their WCS, {self._stray} is not aligned with {self._name}, so the "
                "result has no WCS; to stack a scene, reproject the images first"
            )
            remove_cards(header, is_on_sky)
            return None
        if not isinstance(self._wcs, WCS):
            return self._wcs
        wcs = self._wcs.deepcopy()
        # A WCS has the dates of its own image, and writes them over the header's.
        for suffix in ("obs", "beg", "avg", "end"):
            setattr(wcs.wcs, f"date{suffix}", "")
            setattr(wcs.wcs, f"mjd{suffix}", np.nan)
        wcs.wcs.xposure = wcs.wcs.telapse = wcs.wcs.tstart = wcs.wcs.tstop = np.nan
        return wcs
