"""The HDUList that our readers return, which can be pickled and always be written.

AstroDrizzle's HDRTAB stores true as 1. astropy copies such a table from file to
file, but refuses to write it once its data have been looked at.
"""

import io
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import is_loaded
from sbigio._hdu.nulls import Expanded, following_pixvalue, without_pixvalue

_TRUE, _FALSE = b"TF"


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

    def __getitem__(self, key: Any) -> Any:
        # astropy's slices and copies are of its own class, whose writeto is not ours.
        found = super().__getitem__(key)
        return HDUList(list(found)) if isinstance(key, slice) else found

    def __deepcopy__(self, memo: Any = None) -> "HDUList":
        return HDUList([hdu.copy() for hdu in self])

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # As FITS, because astropy can pickle neither an open file nor a table.
        # Expanded arrays go as they are, so that PIXVALUE can still be read and set.
        nulls = {n: hdu for n, hdu in enumerate(self) if isinstance(hdu, Expanded)}
        hdus = [type(hdu)() if n in nulls else hdu for n, hdu in enumerate(self)]
        stream = io.BytesIO()
        as_writable(fits.HDUList(hdus)).writeto(stream, output_verify="ignore")
        return hdulist_from_bytes, (stream.getvalue(), nulls)


def hdulist_from_bytes(
    content: bytes, nulls: dict[int, Any] | None = None
) -> fits.HDUList:
    """Make a list again from its pickle."""
    hdulist = HDUList.fromfile(io.BytesIO(content), "readonly", uint=True)
    for place, hdu in (nulls or {}).items():
        hdulist[place] = hdu
    return hdulist


def copied(hdu: Any) -> Any:
    """Copy an HDU, even a table with arrays of variable length, where astropy fails."""
    is_table = isinstance(hdu, fits.BinTableHDU) and not hdu.is_image
    if not is_table or not any(column.format.p_format for column in hdu.columns):
        return hdu.copy()
    stream = io.BytesIO()
    HDUList([fits.PrimaryHDU(), hdu]).writeto(stream, output_verify="ignore")
    return hdulist_from_bytes(stream.getvalue())[1]


def as_writable(hdulist: fits.HDUList) -> fits.HDUList:
    """Return a list itself, or one with copies of what astropy would get wrong.

    Those are the tables that it refuses, and the arrays that were null.
    """
    hdus = [_writable_hdu(without_pixvalue(following_pixvalue(h))) for h in hdulist]
    is_same = all(new is old for new, old in zip(hdus, hdulist, strict=True))
    return hdulist if is_same else fits.HDUList(hdus)


def _writable_hdu(hdu: Any) -> Any:
    """Return an HDU, or a copy of it that astropy will write with the same bytes.

    Logical values other than T and F are set to 0 while astropy writes the table
    to memory. They are then put back, both in the table and in what was written.
    """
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
    fits.Header.fromfile(stream)  # the primary header
    fits.Header.fromfile(stream)  # the table's, after which its rows start
    start = stream.tell()
    written = np.frombuffer(content, stored.dtype, len(stored), start)
    for name, places in odd.items():
        written[name][places] = originals[name][places]
    return fits.open(io.BytesIO(content))[1]
