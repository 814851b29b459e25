"""The writer of SBIG ST-4 files."""

import numpy as np

from sbigio._base.errors import FormatError
from sbigio._base.pixels import to_integers
from sbigio._base.source import FileLike
from sbigio._header.embedded import native_parts
from sbigio._image.writing import Writable, open_for_frame
from sbigio.st4._header import SHAPE, parse_quietly
from sbigio.st4._keywords import from_keywords


def write(
    data: Writable, target: FileLike, *, overwrite: bool = False, lossy: bool = False
) -> None:
    """Write an image of 165 rows and 192 columns as an SBIG ST-4 file.

    An image that came from such a file and is unchanged gives the same bytes
    again. Of the header, the format holds only ``NOTE``, ``EXPTIME``,
    ``FOCALLEN``, ``APTAREA`` and ``CALFACT``.

    Parameters
    ----------
    data : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        The image. It is flipped only if ``ROWORDER`` is ``'BOTTOM-UP'``.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.
    lossy : bool, optional
        Round and clip pixels to whole numbers from 0 to 255, and NaN to 0.

    Raises
    ------
    sbigio.FormatError
        If the image has another shape, or a pixel cannot be stored exactly.

    Warns
    -----
    sbigio.FormatWarning
        Of a mask, uncertainty, WCS, text or edit that the format cannot hold.

    Notes
    -----
    ``NOTE`` holds 78 characters. A new ``APTDIA`` sets the area, as if the telescope
    had no central obstruction, unless ``APTAREA`` is changed too.
    """
    with open_for_frame(data, target, overwrite) as (file, image):
        if image.data.shape != SHAPE:
            raise FormatError(
                f"an ST-4 image has the shape {SHAPE}, not {image.data.shape}; write "
                "FITS, or SBIG Type 3 (.sbig), which is also the format of the ST-4X"
            )
        pixels = to_integers(image.data, np.uint8, lossy)
        image.warn_dropped("SBIG ST-4")
        keywords = image.standardized().keywords
        original = native_parts(keywords, "st4", parse_quietly).get("head")
        file.write(pixels.tobytes() + from_keywords(keywords, original))
