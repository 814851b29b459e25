"""astropy's HDU classes, as our readers return them."""

import io
from typing import Any

from astropy.io import fits

from sbigio._fitstools.logical_columns import writable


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
        return _from_bytes, (stream.getvalue(),)


def _from_bytes(content: bytes) -> fits.HDUList:
    return HDUList.fromfile(io.BytesIO(content), "readonly", uint=True)


ImageHDU = fits.ImageHDU  # pickles of version 0.2 name it
