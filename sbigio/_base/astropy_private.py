"""Every use that sbigio makes of astropy's private or undocumented parts.

tests/test_private_parts.py states what each relies on, and fails when astropy
changes that. They are used because astropy's public classes compress only whole
images, load all of an HDU's data at once, part a WCS from its header only while
reading a file, and give a subclass no say in slices or arithmetic. Cloning is only
for speed: it spares parsing a card that recurs, and building a header card by card
for each frame of a video.
"""

from copy import copy
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.io.fits.hdu.compressed._codecs import Rice1
from astropy.nddata.ccddata import _generate_wcs_and_update_header
from astropy.utils import lazyproperty
from astropy.wcs import WCS


def clone_card(card: fits.Card) -> fits.Card:
    """Return an independent copy of a card, more quickly than `copy.copy`."""
    clone = object.__new__(fits.Card)
    clone.__dict__ = card.__dict__.copy()
    return clone


def clone_header(header: fits.Header) -> fits.Header:
    """Return an independent copy of a header, without indexing its cards again."""
    clone = fits.Header()
    clone._cards = [clone_card(card) for card in header._cards]
    for keyword, places in header._keyword_indices.items():
        clone._keyword_indices[keyword] = places.copy()
    for keyword, places in header._rvkc_indices.items():
        clone._rvkc_indices[keyword] = places.copy()
    return clone


def replace_card(header: fits.Header, card: fits.Card, keyword: str) -> None:
    """Put a card in the place of the header's first one with the same keyword."""
    header._cards[header._keyword_indices[keyword][0]] = card


def wcs_as_astropy_reads(header: fits.Header) -> tuple[fits.Header, WCS | None]:
    """Return the ``meta`` and the ``wcs`` that astropy's reader makes of a header."""
    return _generate_wcs_and_update_header(header)


def rice_codec(itemsize: int, pixels: int, blocksize: int = 32) -> Any:
    """Return astropy's Rice coder for one tile, with ``encode`` and ``decode``."""
    return Rice1(blocksize=blocksize, bytepix=itemsize, tilesize=pixels)


def is_codec_error(error: Exception) -> bool:
    """Say whether an error is from astropy's C codecs, whose class is not exported."""
    return type(error).__name__ == "CfitsioException"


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


class DerivedParts:
    """A mixin for CCDData that has its say in the result of a slice or arithmetic."""

    def _sliced_parts(self, item: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return arguments for making a slice, with ``wcs`` among them."""
        raise NotImplementedError

    def _computed_parts(self, other: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return arguments for making the result of arithmetic."""
        raise NotImplementedError

    def _slice(self, item: Any) -> dict[str, Any]:
        parts = super()._slice(item)  # type: ignore[misc]
        return parts | self._sliced_parts(item, parts["data"].shape)

    def _slice_wcs(self, item: Any) -> None:
        # astropy refuses flips and lists, and takes a step for binning.
        return None

    def _arithmetic(self, operation: Any, operand: Any, **options: Any) -> Any:
        image, other = self, operand
        if operand is not None:  # numpy widens a sum along an axis by itself
            image, other = _as_floats(self), _as_floats(operand)
        data, parts = super(DerivedParts, image)._arithmetic(  # type: ignore[misc]
            operation, other, **options
        )
        return data, parts | self._computed_parts(operand, np.shape(data))


def _as_floats(image: Any) -> Any:
    """Return an image, or a shallow copy without integers, which would wrap around."""
    if np.asarray(image.data).dtype.kind not in "iu":
        return image
    result = copy(image)
    result._data = image.data.astype(np.promote_types(image.data.dtype, np.float32))
    # astropy makes a new one, whose propagation squares the new pixels.
    result.uncertainty = image.uncertainty
    return result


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
