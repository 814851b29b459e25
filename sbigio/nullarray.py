"""Null arrays: uniform images that HST files store as three header cards.

Such an HDU has ``NAXIS = 0``, its size in ``NPIX1``, ``NPIX2`` and so on, and
its one value in ``PIXVALUE``. astropy reads it as having no data.
"""

import math
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import naming_file
from sbigio._base.pixels import bitpix
from sbigio._hdu.hdulist import HDUList
from sbigio._hdu.nulls import (
    NULL_KEYWORD,
    Expanded,
    expanded_hdu,
    following_pixvalue,
    is_plain_image,
    parse_null,
    pixvalue_card,
    typed_pixvalue,
    without_pixvalue,
)

__all__ = ["collapse", "expand"]

#: Their readers, astropy's WCS among them, know nothing of null arrays.
_ALWAYS_STORED = ("SCI", "D2IMARR", "WCSDVARR")
_PIXELS_AT_ONCE = 2**18


def expand(hdulist: fits.HDUList) -> fits.HDUList:
    """Return HDUs in which every null array is an ordinary image.

    Each array is made on first access, and is writable. ERR and TIME are
    float32, DQ and SAMP int16, and others follow ``BITPIX``; a type is widened
    if ``PIXVALUE`` would not survive it. The header keeps that card, and setting
    it sets the array that is written.

    Parameters
    ----------
    hdulist : `~astropy.io.fits.HDUList`
        It is not changed. The result shares its other HDUs, and closing
        either list closes the file.

    Returns
    -------
    `~astropy.io.fits.HDUList`

    Raises
    ------
    sbigio.FormatError
        If ``NPIXn`` or ``PIXVALUE`` is impossible.

    Notes
    -----
    ``PIXVALUE`` is the value itself, whatever ``BZERO`` says. An HDU without it stays
    empty, and one that has stored pixels ignores it.

    Examples
    --------
    >>> from astropy.io import fits
    >>> import sbigio
    >>> with fits.open(sbigio.data.WFC3_IR_RAW) as hdus:
    ...     print(hdus["ERR", 1].data)
    ...     print(sbigio.nullarray.expand(hdus)["ERR", 1].data.shape)
    None
    (32, 32)
    """
    if len(hdulist) and (hdulist[0].fileinfo() or {}).get("filemode") == "update":
        raise ValueError(
            f"{_file_name(hdulist)}: expanded arrays cannot be updated in place; open "
            "the file read-only, and save it with sbigio.write()"
        )
    return _expand(hdulist)


def collapse(hdulist: fits.HDUList, *, only_expanded: bool = False) -> fits.HDUList:
    """Return HDUs in which every uniform array is a null array, ready to write.

    SCI, a primary image and distortion tables stay stored, and so does an
    array that `expand` would not restore exactly.

    Parameters
    ----------
    hdulist : `~astropy.io.fits.HDUList`
        It is not changed. The result shares its other HDUs.
    only_expanded : bool, optional
        Collapse just the arrays that were null before, whatever their names.

    Returns
    -------
    `~astropy.io.fits.HDUList`
        Write it as it is: astropy's ``copy()`` resets ``BITPIX`` of an HDU
        without data, which misleads other readers.

    Notes
    -----
    Each null array gets the ``BITPIX`` of its type, because STScI's reader
    ``stpyfits`` goes by that.

    Examples
    --------
    >>> from astropy.io import fits
    >>> import sbigio
    >>> with sbigio.open(sbigio.data.WFC3_IR_RAW) as hdus:
    ...     hdus["DQ", 1].data[:] = 4
    ...     sbigio.nullarray.collapse(hdus).writeto("flagged.fits")
    >>> header = fits.getheader("flagged.fits", "DQ", 1)
    >>> header["NAXIS"], header["PIXVALUE"]
    (0, 4)
    """
    return _sharing_file(
        hdulist, [_collapsed(hdu, only_expanded) for hdu in _expand(hdulist)]
    )


def _expand(hdulist: fits.HDUList) -> fits.HDUList:
    images = [hdu for hdu in hdulist if is_plain_image(hdu)]
    allowance = max((math.prod(hdu.shape) for hdu in images), default=0)
    with naming_file(_file_name(hdulist)):
        return _sharing_file(hdulist, [_expanded(hdu, allowance) for hdu in hdulist])


def _file_name(hdulist: fits.HDUList) -> str:
    name = hdulist.filename() if isinstance(hdulist, fits.HDUList) else None
    return str(name or "<HDUList>")


def _sharing_file(parent: fits.HDUList, hdus: list[Any]) -> fits.HDUList:
    result = HDUList(hdus)
    result.parent = parent if isinstance(parent, fits.HDUList) else None
    return result


def _header_text(header: fits.Header) -> str:
    return header.tostring(endcard=False, padding=False)


def _expanded(hdu: Any, allowance: int) -> Any:
    if not is_plain_image(hdu) or hdu.shape or "PIXVALUE" not in hdu.header:
        return hdu
    null = parse_null(_header_text(hdu.header), allowance)
    return expanded_hdu(null) if null else hdu


def _collapsed(hdu: Any, only_expanded: bool) -> Any:
    if not is_plain_image(hdu) or not hdu.shape:
        return hdu
    hdu = following_pixvalue(hdu)
    if only_expanded and _is_as_read(hdu) and hdu.is_untouched:
        return _from_header(hdu, fits.Header.fromstring(hdu.null.text))
    value = _uniform_value(hdu) if _may_collapse(hdu, only_expanded) else None
    if value is not None:
        return _null_hdu(hdu, value)
    return without_pixvalue(hdu)


def _may_collapse(hdu: Any, only_expanded: bool) -> bool:
    was_null = isinstance(hdu, Expanded)
    if only_expanded:
        return was_null
    if hdu.name in _ALWAYS_STORED:
        return False
    return was_null or not isinstance(hdu, fits.PrimaryHDU)


def _uniform_value(hdu: Any) -> Any:
    """Return the one value of an array, typed as it would be on expansion."""
    if isinstance(hdu, Expanded) and hdu.null and hdu.is_untouched:
        return hdu.null.value
    values = np.asarray(hdu.data).reshape(-1)
    # After hdu.scale(), the data are no longer the physical values.
    scaled = hdu.header.get("BSCALE", 1) != 1 or (
        hdu.header.get("BZERO") and values.dtype.kind != "u"
    )
    if scaled or not values.size or not np.isfinite(first := values[0]):
        return None
    blocks = (
        values[i : i + _PIXELS_AT_ONCE] for i in range(0, values.size, _PIXELS_AT_ONCE)
    )
    if not all((block == first).all() for block in blocks):
        return None
    value = typed_pixvalue(first.item(), hdu.name, bitpix(values.dtype))
    as_flags = hdu.name == "DQ" and value.item() == first.item() - 2**16
    return value if value.item() == first.item() or as_flags else None


def _is_as_read(hdu: Any) -> bool:
    """Say whether an HDU was null, and its header has not been changed."""
    null = getattr(hdu, "null", None)
    return null is not None and _header_text(hdu.header) == null.expanded_text()


def _null_hdu(hdu: Any, value: Any) -> Any:
    if _is_as_read(hdu):
        # The cards keep their places, so that an unedited file is written as it was.
        header = fits.Header.fromstring(hdu.null.text)
        old_value = hdu.null.value
        stale = ["BZERO", "BSCALE", "BLANK"]
    else:
        header = hdu.header.copy()
        old_value = None
        stale = [key for key in header if NULL_KEYWORD.match(f"{key:8}")]
        stale += [f"NAXIS{axis + 1}" for axis in range(len(hdu.shape))]
    for keyword in stale:
        header.remove(keyword, ignore_missing=True)
    header["BITPIX"] = bitpix(value.dtype)
    header["NAXIS"] = 0
    for axis, size in enumerate(hdu.shape[::-1], 1):
        header[f"NPIX{axis}"] = size
    if value != old_value:
        header.remove("PIXVALUE", ignore_missing=True)
        header.append(fits.Card.fromstring(pixvalue_card(value)))
    result = _from_header(hdu, header)
    if "CHECKSUM" in hdu.header or "CHECKSUM" in header:
        result.add_checksum()
    return result


def _from_header(like: Any, header: fits.Header) -> Any:
    # Made from bytes, because the constructor would set BITPIX to 8.
    kind = fits.PrimaryHDU if isinstance(like, fits.PrimaryHDU) else fits.ImageHDU
    return kind.fromstring(header.tostring().encode("ascii"))
