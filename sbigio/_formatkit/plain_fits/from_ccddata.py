"""Make the HDUs of plain FITS from CCDData."""

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import warn
from sbigio._formatkit.ccddata import as_written
from sbigio._formatkit.writing import IMAGE_HDUS, Writable


def as_hdulist(data: Writable) -> fits.HDUList:
    """Return CCDData or a lone HDU as an HDUList."""
    if isinstance(data, fits.HDUList):
        return data
    if isinstance(data, fits.PrimaryHDU):
        return fits.HDUList([data])
    if isinstance(data, IMAGE_HDUS):
        return fits.HDUList([fits.PrimaryHDU(), data])
    if not isinstance(data, CCDData):
        raise TypeError(f"expected CCDData or an HDUList, not {type(data).__name__}")
    ccd = as_written(data)
    hdulist = ccd.to_hdu()
    if isinstance(ccd.flags, np.ndarray):
        hdulist.append(fits.ImageHDU(ccd.flags, name="FLAGS"))
    elif ccd.flags is not None:
        warn("flags are written only if they are one array")
    return hdulist
