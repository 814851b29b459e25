"""astropy's HDU classes, as our readers return them."""

import io
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.pixels import allocate


class HDUList(fits.HDUList):
    """astropy's list, which can also be pickled, and can share another's file."""

    #: The list whose file some of these HDUs are read from.
    parent: fits.HDUList | None = None

    def close(self, *args: Any, **kwargs: Any) -> None:
        """Close the file that the HDUs are read from."""
        super().close(*args, **kwargs)
        if self.parent is not None:
            self.parent.close(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # As FITS, because astropy can pickle neither an open file nor a table.
        stream = io.BytesIO()
        fits.HDUList(list(self)).writeto(stream, output_verify="ignore")
        return _from_bytes, (stream.getvalue(),)


def _from_bytes(content: bytes) -> fits.HDUList:
    return HDUList.fromfile(io.BytesIO(content), "readonly", uint=True)


class ImageHDU(fits.ImageHDU):
    """An extension of uint16, which is what raw HST data are."""

    def _scale_data(self, raw_data: np.ndarray) -> np.ndarray:
        # astropy subtracts BZERO in 64 bits, which takes several times as long.
        data = allocate(raw_data.shape, np.uint16)
        data[...] = raw_data.view(">u2")
        data ^= 0x8000
        return data
