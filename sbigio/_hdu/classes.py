"""astropy's lists and HDUs as our readers return them, with null arrays expanded.

AstroDrizzle's HDRTAB stores true as 1. astropy copies such a table from file to
file, but refuses to write it once its data have been looked at.
"""

import io
import math
import re
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import LateData, is_loaded
from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError
from sbigio._base.pixels import BITPIX_TYPES, allocate, bitpix
from sbigio._hdu.scan import card_value, find_card
from sbigio._header.cards import join_cards, split_cards


def as_writable(hdulist: fits.HDUList) -> fits.HDUList:
    """Return a list itself, or one with copies of the tables that astropy refuses."""
    hdus = [writable(hdu) for hdu in hdulist]
    is_same = all(new is old for new, old in zip(hdus, hdulist, strict=True))
    return hdulist if is_same else fits.HDUList(hdus)


class HDUList(fits.HDUList):
    """astropy's list, which can also be pickled, and can share another's file."""

    #: The list whose file some of these HDUs are read from.
    parent: fits.HDUList | None = None

    def close(self, *args: Any, **kwargs: Any) -> None:
        """Close the file that the HDUs are read from."""
        super().close(*args, **kwargs)
        if self.parent is not None:
            self.parent.close(*args, **kwargs)

    def writeto(self, *args: Any, **kwargs: Any) -> None:
        """Write the HDUs, as `astropy.io.fits.HDUList.writeto` does."""
        fits.HDUList.writeto(as_writable(self), *args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # As FITS, because astropy can pickle neither an open file nor a table.
        stream = io.BytesIO()
        as_writable(fits.HDUList(list(self))).writeto(stream, output_verify="ignore")
        return hdulist_from_bytes, (stream.getvalue(),)


def hdulist_from_bytes(content: bytes) -> fits.HDUList:
    """Make a list again from its pickle."""
    return HDUList.fromfile(io.BytesIO(content), "readonly", uint=True)


_TRUE, _FALSE = b"TF"


def writable(hdu: Any) -> Any:
    """Return an HDU, or a copy of it that astropy will write with the same bytes."""
    is_table = isinstance(hdu, fits.BinTableHDU) and not hdu.is_image
    if not is_table or not is_loaded(hdu) or not isinstance(hdu.data, fits.FITS_rec):
        return hdu
    stored = np.ndarray.view(hdu.data, np.ndarray)
    originals = {
        column.name: stored[column.name].copy()
        for column in hdu.columns
        if column.format.format == "L" and stored[column.name].dtype == np.int8
    }
    odd = {name: ~np.isin(each, (_TRUE, _FALSE)) for name, each in originals.items()}
    if not any(originals[name][places].any() for name, places in odd.items()):
        return hdu
    stream = io.BytesIO()
    try:
        for name, places in odd.items():
            stored[name][places] = 0
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(stream, output_verify="ignore")
    finally:
        for name, places in odd.items():
            # astropy shows these as false, so any that is true has been edited.
            places &= stored[name] != _TRUE
            stored[name][places] = originals[name][places]
    content = bytearray(stream.getvalue())
    stream.seek(0)
    for _ in ("primary", "table"):
        fits.Header.fromfile(stream)
    start = stream.tell()
    written = np.frombuffer(content, stored.dtype, len(stored), start)
    for name, places in odd.items():
        written[name][places] = originals[name][places]
    return fits.open(io.BytesIO(content))[1]


#: STScI's own library types an array by its role, whatever BITPIX says.
ROLES = {"ERR": "f4", "TIME": "f4", "DQ": "i2", "SAMP": "i2"}
#: The cards that describe a null array, or would be wrong for another array.
NULL_KEYWORD = re.compile(r"NPIX\d|PIXVALUE|BZERO|BSCALE|BLANK |CHECKSUM|DATASUM")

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
        """Return the header as that of an ordinary image."""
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
            if not card.startswith(("BITPIX ", "NAXIS"))
            and not NULL_KEYWORD.match(card)
        ]
        return "".join([first, join_cards(structure), *kept])


def pixvalue_card(value: Any) -> str:
    """Write a numpy scalar with the fewest digits that give it back in its type."""
    return f"PIXVALUE= {str(value).upper():>20} / Value of every pixel".ljust(80)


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
    value = card_value(text, "PIXVALUE")
    if type(value) not in (int, float) or not abs(value) < 1.7e308:
        shown = None if isinstance(value, fits.Undefined) else value
        raise _damaged(text, f"PIXVALUE = {shown!r} is no number")
    scalar = typed_pixvalue(value, name, card_value(text, "BITPIX"))
    return Null(text, tuple(sizes[::-1]), scalar)


def _damaged(text: str, problem: str) -> FormatError:
    name = card_value(text, "EXTNAME", "PRIMARY")
    version = card_value(text, "EXTVER", 1)
    return FormatError(
        f"in the null array {name},{version}, {problem}; correct it in a copy"
    )


def typed_pixvalue(value: float, name: str, bits: int) -> Any:
    """Return a value in the type of its role or its BITPIX, widened if need be."""
    dtype = np.dtype(ROLES.get(name) or BITPIX_TYPES.get(bits, "f8"))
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


class Expanded(LateData):
    """A mixin for an HDU that was a null array. Copies have data, and no `null`."""

    null: Null | None = None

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
