"""Tables whose logical columns hold bytes other than T, F and zero.

AstroDrizzle's HDRTAB stores true as 1. astropy copies such a table from file to
file, but refuses to write it once its data have been looked at.
"""

import io
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._fitstools.astropy_private import is_loaded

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
