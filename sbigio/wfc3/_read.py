"""Read one imset of an HST file, or its header."""

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.pixels import DType
from sbigio._base.source import Readable, open_source
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.scan import card_value, fits_errors, scan
from sbigio._formatkit.reading import UnitLike
from sbigio.wfc3._choice import (
    Choice,
    warn_of_other_chips,
)
from sbigio.wfc3._flags import BadBits
from sbigio.wfc3._imsets import Imsets
from sbigio.wfc3._to_keywords import merge_headers


def getheader(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
) -> fits.Header:
    """Return an imset's header, merged with the primary header."""
    choice = Choice(imset, chip, sampnum)
    with open_source(source) as file, fits_errors():
        hdus = scan(file, whole=False)
        primary = fits.Header.fromstring(next(hdus).text)
        science = (
            fits.Header.fromstring(hdu.text)
            for hdu in hdus
            if card_value(hdu.text, "EXTNAME") == "SCI"
        )
        if choice.given:
            headers = list(science)
            return merge_headers(primary, headers[choice.find(headers)])
        first = next(science, None)  # the rest of the file need not be read
        return primary if first is None else merge_headers(primary, first)


def read_ccddata(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    wcs_key: str = " ",
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> CCDData:
    """Read one imset of an HST file from WFC3, ACS, STIS or NICMOS.

    SCI comes with its own ERR as the uncertainty, its DQ as ``mask`` and
    ``flags``, the primary header merged in, and the WCS with its distortion
    tables. Null arrays are expanded. `sbigio.wfc3.imsets` reaches the others.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    imset, chip, sampnum : int, optional
        One of these chooses the imset: by ``EXTVER``, by ``CCDCHIP`` or by
        ``SAMPNUM``. The default is the first in the file: the last read of an
        IR ramp, or chip 2 of UVIS, which a warning then says.
    bad_bits : int, str or list, optional
        The DQ flags that mask a pixel: a bit mask, names such as
        ``"HOT,SATURATED"``, or ``"sdqflags"`` for those that the header calls
        serious. By default, any flag. A drizzled image has no flags, and is
        masked where it has no weight.
    wcs_key : str, optional
        The letter of an alternate WCS to use in place of the primary one, such
        as ``"O"`` for the pipeline's original.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of that of ``BUNIT``, where COUNTS is adu. The values
        are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly; float32 by default.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards to add to the header.

    Returns
    -------
    `~astropy.nddata.CCDData`

    Raises
    ------
    sbigio.FormatError
        If the file is damaged, or has no such imset.
    """
    choice = Choice(imset, chip, sampnum)
    with (
        open_source(source) as file,
        Imsets(file, unit, dtype, header, bad_bits, wcs_key) as imsets,
    ):
        headers = imsets._science_headers()
        if not choice.given:
            warn_of_other_chips(headers)
        return imsets[choice.find(headers)]
