"""The writer of SBIG Type 3 files."""

import io

import numpy as np

from sbigio._base.errors import FormatError
from sbigio._base.pixels import to_integers
from sbigio._base.source import FileLike, Source
from sbigio._base.target import open_target
from sbigio._codecs import SBIG_MAX_WIDTH
from sbigio._fitstools.embedded import BODY, native_parts
from sbigio._formatkit.writing import Writable, as_image
from sbigio.sbig._body import encode_body, read_body
from sbigio.sbig._from_keywords import from_keywords
from sbigio.sbig._header import recall


def write(
    data: Writable,
    target: FileLike,
    *,
    overwrite: bool = False,
    compress: bool | None = None,
    lossy: bool = False,
) -> None:
    """Write a 2-D image as an SBIG Type 3 file.

    An image that came from such a file and is unchanged gives the same bytes
    again. Keywords that have no Type 3 field go into extra header lines, which
    sbigio reads back and SBIG's programs skip.

    Parameters
    ----------
    data : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        The image. It is flipped only if ``ROWORDER`` is ``'BOTTOM-UP'``.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.
    compress : bool, optional
        Whether to delta-code the rows. By default they are, unless the image
        came from an uncompressed Type 3 file.
    lossy : bool, optional
        Round and clip pixels to whole numbers from 0 to 65535, and NaN to 0.

    Raises
    ------
    sbigio.FormatError
        If the image is not 2-D, or a pixel cannot be stored exactly.

    Warns
    -----
    sbigio.FormatWarning
        Of a mask, uncertainty, WCS or text that the format cannot hold.
    """
    with open_target(target, overwrite) as file:
        image = as_image(data).top_down()
        pixels = to_integers(image.data, np.uint16, lossy)
        native = native_parts(image.keywords, "sbig", recall)
        original, too_wide = native.get("head"), pixels.shape[1] > SBIG_MAX_WIDTH
        image.warn_dropped("SBIG Type 3")
        if compress is None:
            compress = recall(original).compressed if original else True
            body = _original_body(original, image.extension(BODY), pixels)
            compress = compress and (body is not None or not too_wide)
        elif compress and too_wide:
            raise FormatError(
                f"rows of more than {SBIG_MAX_WIDTH} pixels cannot be compressed; "
                "pass compress=False"
            )
        else:
            body = None
        file.write(from_keywords(image.keywords, pixels.shape, compress, original))
        for block in encode_body(pixels, compress) if body is None else [body]:
            file.write(block.data)
        if body is None:
            file.write(native.get("tail", b""))


def _original_body(
    head: bytes | None, body: np.ndarray | None, pixels: np.ndarray
) -> np.ndarray | None:
    """Return the bytes that rode along, if they still hold these pixels."""
    if not head or body is None:
        return None
    try:
        source = Source(io.BytesIO(head + body.tobytes()))
        old = read_body(source, recall(head), pixels.dtype, salvage=False).pixels
    except FormatError:
        return None
    return body if np.array_equal(old, pixels) else None
