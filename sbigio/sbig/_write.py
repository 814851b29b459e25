"""The writer of SBIG Type 3 files."""

import numpy as np

from sbigio._base.errors import FormatError
from sbigio._base.pixels import to_integers
from sbigio._base.source import FileLike, Source
from sbigio._codecs import SBIG_MAX_WIDTH
from sbigio._header.embedded import native_parts
from sbigio._image.writing import Image, Writable, open_for_frame, reusable_body
from sbigio.sbig._body import encode_body, read_body
from sbigio.sbig._header import parse_quietly
from sbigio.sbig._keywords import from_keywords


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

    Notes
    -----
    Another program's header is normalized first. The field for ``NOTE`` holds 70
    bytes, ``OBSERVER`` 30, ``FILTER`` 10, and ``INSTRUME`` and ``SWCREATE`` 64. An
    extra line with ``null`` marks a field whose value is only a placeholder.
    """
    with open_for_frame(data, target, overwrite) as (file, image):
        pixels = to_integers(image.data, np.uint16, lossy)
        native = native_parts(image.keywords, "sbig", parse_quietly)
        head = native.get("head")
        image.warn_dropped("SBIG Type 3")
        can_compress = pixels.shape[1] <= SBIG_MAX_WIDTH
        if compress and not can_compress:
            raise FormatError(
                f"rows of more than {SBIG_MAX_WIDTH} pixels cannot be compressed; "
                "pass compress=False"
            )
        body = None
        if compress is None and head:
            body = _original_body(image, head, pixels)
            was_compressed = parse_quietly(head).compressed
            compress = was_compressed and (can_compress or body is not None)
        elif compress is None:
            compress = can_compress
        file.write(from_keywords(image, compress, head))
        if body is None:
            for block in encode_body(pixels, compress):
                file.write(block.data)
            file.write(native.get("tail", b""))
        else:
            file.write(body)


def _original_body(image: Image, head: bytes, pixels: np.ndarray) -> bytes | None:
    """Return the embedded rows, if they still hold these pixels."""

    def holds_pixels(original: Source) -> bool:
        old = read_body(original, parse_quietly(head), pixels.dtype, salvage=False)
        return np.array_equal(old.pixels, pixels)

    return reusable_body(image, head, holds_pixels)
