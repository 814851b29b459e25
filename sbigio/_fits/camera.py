"""The format "sbfitsext": a camera's FITS, whose header is normalized."""

from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding, naming_file
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, Readable, Source, name_of, open_source
from sbigio._fits import read
from sbigio._fits.ccddata import Request, load_ccddata, load_image
from sbigio._fits.check import check_hdus
from sbigio._fits.options import READING
from sbigio._fits.read import HDUKey
from sbigio._fits.write import as_hdulist
from sbigio._fits.write import write as write_fits
from sbigio._header.cards import Meta
from sbigio._header.meta import as_header
from sbigio._image.contract import COMMON_OPTIONS, refuse_unknown
from sbigio._image.reading import UnitLike, apply_overrides, make_hdulist
from sbigio._image.writing import Writable, main_hdu


def getheader(source: Readable, *, hdu: HDUKey | None = None) -> fits.Header:
    """Return an image's normalized header; by default, that of the first image."""
    with open_source(source) as file:
        return sbfitsext.normalize(read.getheader(file, hdu=hdu))


def read_ccddata(
    source: Readable,
    *,
    hdu: HDUKey | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
    hdu_uncertainty: str | None = "UNCERT",
    hdu_mask: str | None = "MASK",
    hdu_flags: str | None = "FLAGS",
    hdu_psf: str | None = "PSFIMAGE",
    key_uncertainty_type: str = "UTYPE",
    checksum: bool = False,
    ignore_blank: bool = False,
    **options: Any,
) -> CCDData:
    """Read the FITS file of any capture program, with an SBFITSEXT header.

    Give ``format="sbfitsext"``. Without it, astropy reads the file as plain FITS.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain, made by fpack, or compressed with gzip, bzip2, xz or zip.
    hdu : int, str or tuple, optional
        The place or name of the image. By default it is the first one.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of ``BUNIT``, or of adu if there is none. The values are
        not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly. The default is
        float32, or float64 for values that float32 would round.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards that the file lacks or has wrong, in the standard's units.
    apply_pedestal : bool, optional
        Add ``PEDESTAL`` to the pixels and to the levels in the header, so that
        zero means no light. ``PEDESTAL`` becomes 0.
    mask_saturated : bool, optional
        Mask the pixels at or above ``DATAMAX`` or ``SATURATE``, or else at the top
        of the 8-bit or 16-bit range. That is 65504 or 65528 if all pixels are
        multiples of 16 or 4, as from a 12-bit or 14-bit camera. A ``DATAMAX`` that
        only records the brightest pixel, beside a ``DATAMIN``, is not used.
    hdu_uncertainty, hdu_mask, hdu_flags, hdu_psf : str or None, optional
        The extensions that hold those parts; None leaves one out.
    key_uncertainty_type : str, optional
        The keyword that names the kind of uncertainty.
    checksum, ignore_blank : bool, optional
        As for `astropy.io.fits.open`.
    **options
        That function's other keywords, such as ``memmap``, have no effect: the
        image is read into memory, and the file is closed.

    Returns
    -------
    `~astropy.nddata.CCDData`
        With the rows in the file's order, and with the file's WCS, mask and
        uncertainty if it has them.

    Warns
    -----
    sbigio.FormatWarning
        Where a value is ambiguous, as for `sbigio.sbfitsext.normalize`.
    """
    known = (*COMMON_OPTIONS, *READING, "apply_pedestal", "mask_saturated")
    refuse_unknown(options, known, "the sbfitsext reader does not take")
    return load_ccddata(
        source,
        normalize=True,
        hdu=hdu,
        unit=unit,
        dtype=dtype,
        header=header,
        apply_pedestal=apply_pedestal,
        mask_saturated=mask_saturated,
        hdu_uncertainty=hdu_uncertainty,
        hdu_mask=hdu_mask,
        hdu_flags=hdu_flags,
        hdu_psf=hdu_psf,
        key_uncertainty_type=key_uncertainty_type,
        checksum=checksum,
        ignore_blank=ignore_blank,
    )


def read_hdulist(
    source: Readable,
    *,
    hdu: HDUKey | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Read a camera's FITS as a primary HDU, with any mask as MASK.

    The keywords are those of ``CCDData.read.help("sbfitsext")``. The pixels are
    as stored by default, or floats with ``apply_pedestal``. The file's other
    HDUs follow, unless ``hdu`` is given.
    """
    if dtype is None and not apply_pedestal:
        dtype = "stored"
    request = Request(
        normalize=True,
        hdu=hdu,
        unit=unit,
        dtype=dtype,
        header=header,
        apply_pedestal=apply_pedestal,
        mask_saturated=mask_saturated,
    )
    with open_source(source) as file:
        hdulist = read.read_hdulist(file, memmap=False, checksum=checksum)
        try:
            pixels, meta, mask = load_image(file, hdulist, request)
            others = _other_hdus(hdulist) if hdu is None else []
            if mask is not None:
                others = [other for other in others if other.name != "MASK"]
            result = make_hdulist(pixels, meta, *others, mask=mask)
        except BaseException:
            hdulist.close()
            raise
        result.parent = hdulist
        return result


def write(
    data: Writable, target: FileLike, *, overwrite: bool = False, checksum: bool = False
) -> None:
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
    checksum : bool, optional
        Give every HDU a ``CHECKSUM`` and a ``DATASUM``.

    Warns
    -----
    sbigio.FormatWarning
        Where a value is ambiguous, as for `sbigio.sbfitsext.normalize`.
    """
    with naming_file(name_of(target)):
        hdulist = as_hdulist(data)
        image = main_hdu(hdulist)
        pixels = image.data  # first, because loading it may change BITPIX
        header = sbfitsext.normalize(as_header(read.full_header(image, hdulist)))
        standard = make_hdulist(pixels, header, *_other_hdus(hdulist))
    write_fits(standard, target, overwrite=overwrite, checksum=checksum)


def check(
    source: Source,
    *,
    hdu: HDUKey | None = None,
    header: Meta | None = None,
    **options: Any,
) -> list[Finding]:
    """Verify the checksums, and compare the header as it is stored with SBFITSEXT."""
    findings = list(check_hdus(source))
    read_ccddata(source, hdu=hdu, header=header, **options)
    stored = read.getheader(source, hdu=hdu or None)
    apply_overrides(stored, header, options.get("unit"))
    return findings + sbfitsext.check(stored)


def _other_hdus(hdulist: fits.HDUList) -> list[Any]:
    """Return the extensions, but for the first image."""
    image = main_hdu(hdulist)
    return [hdu for hdu in list(hdulist)[1:] if hdu is not image]
