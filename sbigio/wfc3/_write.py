"""The writer of imsets."""

from collections.abc import Sequence

from astropy.io import fits
from astropy.nddata import CCDData, NDData

from sbigio import nullarray
from sbigio._base.source import FileLike
from sbigio._fits import write as fits_write
from sbigio._fits.imset import to_imset
from sbigio._fits.write import as_hdulist, open_fits
from sbigio._image.writing import Writable
from sbigio.wfc3._from_images import hdus_from_images
from sbigio.wfc3._ramp_order import with_reads_in_order


def write(
    data: Writable | Sequence[CCDData],
    target: FileLike,
    *,
    overwrite: bool = False,
    checksum: bool = False,
) -> None:
    """Write FITS in HST's layout of imsets, with uniform arrays as nulls.

    Parameters
    ----------
    data : CCDData, a list of them, or `~astropy.io.fits.HDUList`
        Each CCDData becomes SCI, ERR and DQ, with its SAMP, TIME and distortion
        tables, and STScI's spelling of ``BUNIT``. A masked pixel without a flag
        gets flag 4, or 2 if it is NaN. The cube of a ramp becomes its reads. An
        HDUList keeps all its other HDUs, which makes it the way to edit a whole
        file. Reads are written last first, and ``NSAMP`` counts them.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too,
        and one that ends in .fz is tile-compressed.
    overwrite : bool, optional
        Replace an existing file.
    checksum : bool, optional
        Give every HDU a ``CHECKSUM`` and a ``DATASUM``.

    Raises
    ------
    sbigio.FormatError
        If ``flags`` are not integers that fit in 16 bits.

    Warns
    -----
    sbigio.FormatWarning
        Of DQ flags, SAMP or TIME that are no longer known, and of an
        uncertainty that cannot be turned into standard deviations.
    """
    with open_fits(target, overwrite=overwrite, checksum=checksum) as file:
        if isinstance(data, NDData):
            hdulist = hdus_from_images([data])
        elif isinstance(data, Sequence) and not isinstance(data, fits.HDUList):
            if not data or not all(isinstance(image, NDData) for image in data):
                raise TypeError("expected CCDData, a list of them, or an HDUList")
            hdulist = hdus_from_images(list(data))
        else:
            # A slice, so that the caller's file is not closed.
            hdulist = with_reads_in_order(to_imset(as_hdulist(data)[:]))
        fits_write.write_hdus(nullarray.collapse(hdulist), file)
