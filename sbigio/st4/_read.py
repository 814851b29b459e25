"""The readers of SBIG ST-4 files."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding
from sbigio._base.pixels import DType, to_image_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._header.cards import Meta
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata, make_hdulist
from sbigio.st4._header import SHAPE, parse, read_trailer
from sbigio.st4._keywords import fits_header


def getheader(source: Readable) -> fits.Header:
    """Return the SBFITSEXT header, from the trailer alone."""
    with open_source(source) as file:
        trailer = read_trailer(file)
        return fits_header(parse(trailer), trailer)


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> CCDData:
    """Read an SBIG ST-4 image, with an SBFITSEXT header.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of adu. The values are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly. The default is
        float32, because ccdproc's arithmetic wraps on the stored uint8.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards that the file does not record, such as ``DATE-OBS``.

    Returns
    -------
    `~astropy.nddata.CCDData`
        165 rows of 192 pixels, with the top row first, as in the file.

    Raises
    ------
    sbigio.FormatError
        If the file is cut, damaged or of another format.

    Notes
    -----
    A file is recognised by its size, 31872 bytes, and by the ``v`` that starts its
    text. Another file could match by chance, so the other formats are tried first. A
    blank field is unknown, and so is a zero in any but the exposure.

    A frame whose first pixels are 31, 139, 8 and a value below 32 looks like a
    damaged gzip file; compress it with gzip, and it reads. SBIG's variant for the
    Macintosh, with its text in a resource fork, is not read.
    """
    with open_source(source) as file:
        meta = apply_overrides(getheader(file), header, unit)
        pixels = file.array(0, SHAPE, np.uint8)
        return make_ccddata(to_image_dtype(pixels, dtype), meta, unit)


def read_hdulist(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> fits.HDUList:
    """Read an SBIG ST-4 image as a primary HDU.

    The keywords are those of ``CCDData.read.help("st4")``. The pixels are uint8
    by default.
    """
    if dtype is None:
        dtype = "stored"
    ccd = read_ccddata(source, unit=unit, dtype=dtype, header=header)
    return make_hdulist(ccd.data, ccd.meta)


def check(source: Source, **options: Any) -> list[Finding]:
    """Read the whole file, and compare its header with SBFITSEXT."""
    return sbfitsext.check(read_ccddata(source, **options).meta)
