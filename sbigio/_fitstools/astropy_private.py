"""Every use that sbigio makes of astropy's private or undocumented parts.

docs/private-parts.rst says what each one buys, and tests/test_private_parts.py
fails when astropy changes one.
"""

from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.utils import lazyproperty

from sbigio._base.pixels import allocate


def clone_card(card: fits.Card) -> fits.Card:
    """Return an independent copy of a card, more quickly than `copy.copy`."""
    clone = object.__new__(fits.Card)
    vars(clone).update(vars(card))
    return clone


def is_loaded(hdu: Any) -> bool:
    """Say whether an HDU's data are in memory, without loading them."""
    return "data" in vars(hdu)


def is_on_disk(hdu: Any) -> bool:
    """Say whether an HDU's data are still only in its file, and so are unedited."""
    return not is_loaded(hdu) and hdu.fileinfo() is not None


def read_stored_bytes(hdu: Any, start: int, size: int) -> bytes:
    """Read a part of the data of an HDU that is on disk, without loading the rest."""
    place = hdu.fileinfo()
    place["file"].seek(place["datLoc"] + start)
    return place["file"].read(size)


class LateData:
    """A mixin for an image HDU that has no file, and makes its data on first use."""

    @classmethod
    def from_header(cls, header: fits.Header) -> Self:
        """Make an HDU that keeps the shape and the type that its header states."""
        return cls(fits.DELAYED, header)  # type: ignore[call-arg]

    def make_data(self) -> np.ndarray | None:
        """Make the array."""
        raise NotImplementedError

    def data(self) -> np.ndarray | None:
        """Make the array once, and keep it."""
        return self.make_data()

    # astropy's setter keeps the header in step with an array that is assigned.
    data = lazyproperty(data, fits.ImageHDU.data.fset)

    @property
    def _has_data(self) -> bool:
        # astropy asks this before it writes or sums an HDU, and if the answer is
        # no, copies the bytes from a file.
        return self.data is not None


class QuickUint16:
    """A mixin for an image HDU with BITPIX 16, BZERO 32768 and no other scaling."""

    @classmethod
    def take_over(cls, hdu: fits.ImageHDU) -> None:
        """Change the class of an HDU that astropy has opened but not yet loaded."""
        hdu.__class__ = cls

    def _scale_data(self, raw_data: np.ndarray) -> np.ndarray:
        # astropy subtracts BZERO in 64 bits; flipping the top bit does the same.
        data = allocate(raw_data.shape, np.uint16)
        data[...] = raw_data.view(">u2")
        data ^= 0x8000
        return data
