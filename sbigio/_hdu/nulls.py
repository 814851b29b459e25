"""Null arrays: what their headers say, and HDUs that make the array on first use."""

import math
import re
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import LateData, is_loaded
from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, warn
from sbigio._base.pixels import BITPIX_TYPES, allocate, bitpix
from sbigio._hdu.scan import card_value, find_card
from sbigio._header.cards import join_cards, split_cards

#: STScI's own library types an array by its role, whatever BITPIX says.
_ROLES = {"ERR": "f4", "TIME": "f4", "DQ": "i2", "SAMP": "i2"}
#: The cards that describe a null array, or would be wrong for another array.
NULL_KEYWORD = re.compile(r"NPIX\d|PIXVALUE|BZERO|BSCALE|BLANK |CHECKSUM|DATASUM")
_SIZE_OR_VALUE = re.compile(r"NPIX\d+|PIXVALUE")

_MAX_AXES = 32


class Null(NamedTuple):
    """What the header of a null array says."""

    #: That header's cards.
    text: str
    shape: tuple[int, ...]
    #: A numpy scalar of the array's type.
    value: Any

    def array(self) -> np.ndarray:
        """Make the array. Zeros take no memory until they are written to."""
        array = allocate(self.shape, self.value.dtype, zeroed=not self.value)
        if self.value:
            array.fill(self.value)
        return array

    def expanded_text(self) -> str:
        """Return the header as that of an ordinary image, but with PIXVALUE."""
        sizes = [(f"NAXIS{i}", size) for i, size in enumerate(self.shape[::-1], 1)]
        structure = [
            ("BITPIX", bitpix(self.value.dtype)),
            ("NAXIS", len(sizes)),
            *sizes,
        ]
        first, *rest = split_cards(self.text)
        kept = [
            card
            for card in rest
            if card.startswith("PIXVALUE")
            or not (card.startswith(("BITPIX ", "NAXIS")) or NULL_KEYWORD.match(card))
        ]
        return "".join([first, join_cards(structure), *kept])


def parse_null(text: str, allowance: int = 0) -> Null | None:
    """Read the header of a null array; return None for any other header.

    A null no larger than ``allowance`` pixels is exempt from the limit.
    """
    if find_card(text, "PIXVALUE=") < 0 or card_value(text, "NAXIS") != 0:
        return None
    name = str(card_value(text, "EXTNAME", "PRIMARY")).strip().upper()
    sizes: list[int] = []
    while (size := card_value(text, f"NPIX{len(sizes) + 1}")) is not None:
        if type(size) is not int or size < 0 or len(sizes) == _MAX_AXES:
            raise _damaged(text, f"NPIX{len(sizes) + 1} = {size!r} is no axis length")
        sizes.append(size)
    if not sizes and find_card(text, "NPIX2   =") >= 0:
        raise _damaged(text, "NPIX1 is missing")
    if not sizes or not all(sizes):
        return None
    if math.prod(sizes) > allowance:
        what = f"the null array {name}, with NPIX {' x '.join(map(str, sizes))},"
        check_limit("max_null_pixels", math.prod(sizes), what)
    return Null(text, tuple(sizes[::-1]), _stated_value(text, name))


def _stated_value(text: str, name: str) -> Any:
    """Return a header's PIXVALUE, in the type of the array."""
    value = card_value(text, "PIXVALUE")
    if type(value) not in (int, float) or not abs(value) < 1.7e308:
        shown = None if isinstance(value, fits.Undefined) else value
        raise _damaged(text, f"PIXVALUE = {shown!r} is no number")
    return typed_pixvalue(value, name, card_value(text, "BITPIX"))


class Expanded(LateData):
    """A mixin for an HDU that was a null array."""

    #: What it was then, by which an edit to the card or to the pixels is noticed.
    null: Null | None = None

    def copy(self) -> Any:
        """Return a copy with an array of its own."""
        result = super().copy()  # type: ignore[misc]
        result.null = self.null
        return result

    def writeto(self, *args: Any, **options: Any) -> None:
        """Write the array, as astropy does, and no PIXVALUE."""
        stored = without_pixvalue(following_pixvalue(self))
        super(Expanded, stored).writeto(*args, **options)  # type: ignore[misc]

    def make_data(self) -> np.ndarray | None:
        """Make the array."""
        return self.null.array() if self.null else None

    @property
    def section(self) -> Any:
        """The array; there is no file to read a part of it from."""
        return self.data

    @property
    def is_untouched(self) -> bool:
        """Whether the array has not been made, and so is still uniform."""
        return not is_loaded(self)

    @property
    def is_blank(self) -> bool:
        """Whether the array is known to be zero without making it."""
        return self.is_untouched and self.null is not None and not self.null.value


class NullImageHDU(Expanded, fits.ImageHDU):
    """An extension that was a null array."""


class NullPrimaryHDU(Expanded, fits.PrimaryHDU):
    """A primary HDU that was a null array."""


def expanded_hdu(null: Null) -> Any:
    """Return an ordinary-looking HDU for a null array, without making the array."""
    kind = NullPrimaryHDU if null.text.startswith("SIMPLE") else NullImageHDU
    hdu = kind.from_header(fits.Header.fromstring(null.expanded_text()))
    hdu.null = null
    return hdu


def following_pixvalue(hdu: Any) -> Any:
    """Return an HDU or, if its PIXVALUE has been set, the one that is to be written."""
    null = getattr(hdu, "null", None)
    if null is None or not hdu.shape or "PIXVALUE" not in hdu.header:
        return hdu
    value = _stated_value(hdu.header.tostring(), hdu.name)
    if value == null.value:
        return hdu
    if hdu.is_untouched or (hdu.data == null.value).all():
        header = hdu.header.copy()
        header["BITPIX"] = bitpix(value.dtype)
        result = type(hdu).from_header(header)
        result.null = Null(null.text, hdu.shape, value)
        return result
    if not (hdu.data == value).all():
        warn(
            f"both PIXVALUE and the pixels of {hdu.name},{hdu.ver} were changed, "
            "so the pixels are written and the card is not; change only one of them"
        )
    return without_pixvalue(hdu)


def without_pixvalue(hdu: Any) -> Any:
    """Return an HDU; if it has pixels, then without the cards of a null array."""
    if not is_plain_image(hdu) or not hdu.shape or "PIXVALUE" not in hdu.header:
        return hdu
    result = copy(hdu)  # which shares the pixels, and keeps their scaling
    result.header = hdu.header.copy()
    for keyword in set(filter(_SIZE_OR_VALUE.fullmatch, result.header)):
        result.header.remove(keyword, remove_all=True)
    return result


def is_plain_image(hdu: Any) -> bool:
    """Say whether an HDU is of a kind that can be a null array."""
    return isinstance(hdu, fits.ImageHDU | fits.PrimaryHDU) and not isinstance(
        hdu, fits.CompImageHDU | fits.GroupsHDU
    )


def typed_pixvalue(value: float, name: str, bits: int) -> Any:
    """Return a value in the type of its role or its BITPIX, widened if need be."""
    dtype = np.dtype(_ROLES.get(name) or BITPIX_TYPES.get(bits, "f8"))
    whole = value == int(value)
    if name == "DQ" and whole and 2**15 <= value < 2**16:
        return np.int16(int(value) - 2**16)  # the top flag is the sign bit
    if dtype.kind != "f" and whole:
        for wider in (dtype, *map(np.dtype, ["i2", "i4", "i8"])):
            limits = np.iinfo(wider)
            if wider.itemsize >= dtype.itemsize and limits.min <= value <= limits.max:
                return wider.type(int(value))
    if dtype != np.float64 and abs(value) < 3e38:
        single = np.float32(value)
        if dtype.kind == "f" or float(str(single)) == value:
            return single
    return np.float64(value)


def pixvalue_card(value: Any) -> str:
    """Write a numpy scalar with the fewest digits that give it back in its type."""
    return f"PIXVALUE= {str(value).upper():>20} / Value of every pixel".ljust(80)


def _damaged(text: str, problem: str) -> FormatError:
    name = card_value(text, "EXTNAME", "PRIMARY")
    version = card_value(text, "EXTVER", 1)
    return FormatError(
        f"in the null array {name},{version}, {problem}; correct it in a copy"
    )
