"""The writer of FITS with an SBFITSEXT header."""

from sbigio import sbfitsext
from sbigio._base.errors import naming_file
from sbigio._base.source import FileLike, name_of
from sbigio._formatkit.camera_fits.header import full_header
from sbigio._formatkit.camera_fits.read import other_hdus
from sbigio._formatkit.plain_fits import write as plain_fits
from sbigio._formatkit.plain_fits.from_ccddata import as_hdulist
from sbigio._formatkit.reading import make_hdulist
from sbigio._formatkit.writing import Writable, main_hdu


def write(data: Writable, target: FileLike, *, overwrite: bool = False) -> None:
    """Write FITS with the image in the primary HDU and its header normalized.

    Parameters
    ----------
    data : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        The image, which is not changed. Its pixels keep their type. A mask, an
        uncertainty and any other HDUs follow it as extensions.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.

    Warns
    -----
    sbigio.FormatWarning
        Where a value is ambiguous, as for `sbigio.sbfitsext.normalize`.
    """
    with naming_file(name_of(target)):
        hdulist = as_hdulist(data)
        image = main_hdu(hdulist)
        pixels = image.data  # first, because loading it may change BITPIX
        header = sbfitsext.normalize(full_header(image, hdulist))
        standard = make_hdulist(pixels, header, *other_hdus(hdulist))
    plain_fits.write(standard, target, overwrite=overwrite)
