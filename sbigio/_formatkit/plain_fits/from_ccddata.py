"""Make the HDUs of plain FITS from CCDData."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import warn
from sbigio._fitstools.astropy_private import is_loaded
from sbigio._fitstools.grid import GRID
from sbigio._formatkit.ccddata import as_written
from sbigio._formatkit.outdated import for_writing, parts_of_hdu, warn_unknown
from sbigio._formatkit.slicing import LOST
from sbigio._formatkit.writing import IMAGE_HDUS, Writable


def as_hdulist(data: Writable) -> fits.HDUList:
    """Return CCDData or a lone HDU as an HDUList."""
    if isinstance(data, fits.HDUList):
        hdus = [_in_one_piece(_with_true_header(hdu)) for hdu in data]
        is_true = all(new is old for new, old in zip(hdus, data, strict=True))
        return data if is_true else fits.HDUList(hdus)
    if isinstance(data, fits.PrimaryHDU):
        return fits.HDUList([_with_true_header(data)])
    if isinstance(data, IMAGE_HDUS):
        return fits.HDUList([fits.PrimaryHDU(), _with_true_header(data)])
    if not isinstance(data, CCDData):
        raise TypeError(f"expected CCDData or an HDUList, not {type(data).__name__}")
    ccd = as_written(data)
    hdulist = ccd.to_hdu()
    if isinstance(ccd.flags, np.ndarray):
        hdulist.append(fits.ImageHDU(ccd.flags, name="FLAGS"))
    elif ccd.flags is not None:
        warn("flags are written only if they are one array")
    return hdulist


def _in_one_piece(hdu: Any) -> Any:
    """Return an HDU, or a copy of a table sliced with a step, which astropy refuses."""
    is_table = isinstance(hdu, fits.BinTableHDU) and not isinstance(hdu, IMAGE_HDUS)
    if not is_table or not is_loaded(hdu) or hdu.data is None:
        return hdu
    return hdu if hdu.data.flags.c_contiguous else hdu.copy()


def _with_true_header(hdu: Any) -> Any:
    """Return an HDU, or a new one if its cards were written for other pixels."""
    if not isinstance(hdu, IMAGE_HDUS) or not hdu.shape:
        return hdu
    if GRID not in hdu.header and LOST not in hdu.header:
        return hdu
    parts, lost = for_writing(parts_of_hdu(hdu), hdu.shape)
    if parts.meta is hdu.header:
        return hdu
    warn_unknown(lost)
    kind = fits.PrimaryHDU if isinstance(hdu, fits.PrimaryHDU) else fits.ImageHDU
    return kind(hdu.data, parts.meta)
