"""The readers of a camera's FITS, which normalize its header."""

from typing import Any

import numpy as np
from astropy import nddata
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding, FormatError
from sbigio._base.pixels import DType, cast, choose_dtype, is_stored
from sbigio._base.source import Readable, Source, open_source
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.meta import as_header, plain_keywords
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.camera_fits.header import standard_header
from sbigio._formatkit.counts import (
    add_pedestal,
    stated_unit,
    warn_if_scaled,
    with_saturated,
)
from sbigio._formatkit.plain_fits import read as plain_fits
from sbigio._formatkit.plain_fits.check import check_hdus
from sbigio._formatkit.plain_fits.coordinates import take_wcs
from sbigio._formatkit.plain_fits.read import HDUKey
from sbigio._formatkit.reading import (
    UnitLike,
    apply_overrides,
    make_ccddata,
    make_hdulist,
)
from sbigio._formatkit.writing import IMAGE_HDUS, main_hdu

#: UTYPE, as CCDData writes it: the class.
_UNCERTAINTIES = {
    "VarianceUncertainty": nddata.VarianceUncertainty,
    "InverseVariance": nddata.InverseVariance,
}


def getheader(source: Readable, *, hdu: HDUKey | None = None) -> fits.Header:
    """Return an image's normalized header; by default, that of the first image."""
    with open_source(source) as file:
        return sbfitsext.normalize(plain_fits.getheader(file, hdu=hdu))


def read_ccddata(
    source: Readable,
    *,
    hdu: HDUKey | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
) -> CCDData:
    """Read the FITS file of any capture program, with an SBFITSEXT header.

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
        Mask the pixels at or above ``DATAMAX``.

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
    with (
        open_source(source) as file,
        plain_fits.read_hdulist(file, memmap=False) as hdulist,
    ):
        pixels, meta, mask = _read_image(
            file, hdulist, hdu, unit, dtype, header, apply_pedestal, mask_saturated
        )
        wcs = take_wcs(meta, hdulist)
        return make_ccddata(
            pixels,
            meta,
            unit,
            mask=mask,
            wcs=wcs,
            uncertainty=_uncertainty(hdulist, pixels.shape),
            flags=_array_named("FLAGS", hdulist, pixels.shape),
            psf=_array_named("PSFIMAGE", hdulist),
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
) -> fits.HDUList:
    """Read a camera's FITS as a primary HDU, with any mask as MASK.

    The keywords are those of ``CCDData.read.help("sbfitsext")``. The pixels are
    as stored by default, or floats with ``apply_pedestal``. The file's other
    HDUs follow, unless ``hdu`` is given.
    """
    if dtype is None and not apply_pedestal:
        dtype = "stored"
    with open_source(source) as file:
        hdulist = plain_fits.read_hdulist(file, memmap=False)
        try:
            pixels, meta, mask = _read_image(
                file, hdulist, hdu, unit, dtype, header, apply_pedestal, mask_saturated
            )
            others = other_hdus(hdulist) if hdu is None else []
            if mask is not None:
                others = [other for other in others if other.name != "MASK"]
            result = make_hdulist(pixels, meta, *others, mask=mask)
        except BaseException:
            hdulist.close()
            raise
        result.parent = hdulist
        return result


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
    stored = plain_fits.getheader(source, hdu=hdu)
    apply_overrides(stored, header, options.get("unit"))
    return findings + sbfitsext.check(stored)


def other_hdus(hdulist: fits.HDUList) -> list[Any]:
    """Return the extensions, but for the first image."""
    image = main_hdu(hdulist)
    return [hdu for hdu in list(hdulist)[1:] if hdu is not image]


def _read_image(
    file: Source,
    hdulist: fits.HDUList,
    key: HDUKey | None,
    unit: UnitLike,
    dtype: DType,
    given: Meta | None,
    apply_pedestal: bool,
    mask_saturated: bool,
) -> tuple[np.ndarray, fits.Header, np.ndarray | None]:
    """Return the pixels, the header and the mask, as the reader's keywords ask."""
    image = _choose_image(hdulist, key)
    stored_header = as_header(plain_fits.getheader(file, hdu=key))
    with fits_errors("the image is damaged"):
        pixels = image.data
    stated = stated_unit(
        unit, plain_keywords(stored_header) | plain_keywords(given or {})
    )
    if stated is None:
        warn_if_scaled(pixels)
    meta = standard_header(stored_header, given, stated)
    mask = _array_named("MASK", hdulist, pixels.shape)
    if mask is not None:
        mask = mask != 0
    if mask_saturated:
        mask = with_saturated(mask, pixels, meta)
    if is_stored(dtype):
        dtype = pixels.dtype.newbyteorder("=")
    if apply_pedestal:
        pixels = add_pedestal(pixels, meta, given)
    pixels = _converted(pixels, dtype)
    if pixels.dtype.kind == "f":
        meta.remove("BLANK", ignore_missing=True)  # those pixels are NaN now
    return pixels, meta, mask


def _choose_image(hdulist: fits.HDUList, key: HDUKey | None) -> Any:
    if key is None:
        return main_hdu(hdulist)
    hdu = hdulist[plain_fits.find_hdu(hdulist, key)]
    if not isinstance(hdu, IMAGE_HDUS) or not hdu.shape:
        raise FormatError(f"HDU {key!r} holds no image; leave out hdu= for the first")
    return hdu


def _converted(pixels: np.ndarray, dtype: DType) -> np.ndarray:
    try:
        return cast(pixels, choose_dtype(dtype, pixels.dtype, np.float32))
    except FormatError:
        if dtype is not None:
            raise
    return pixels.astype(np.float64)  # the sums of a deep stack need more digits


def _array_named(
    name: str, hdulist: fits.HDUList, shape: tuple[int, ...] | None = None
) -> np.ndarray | None:
    """Return the array of an image extension, unless it has another shape."""
    if name not in hdulist or not isinstance(hdu := hdulist[name], IMAGE_HDUS):
        return None
    if shape is not None and hdu.shape != shape:
        return None
    with fits_errors(f"extension {name} is damaged"):
        return hdu.data


def _uncertainty(
    hdulist: fits.HDUList, shape: tuple[int, ...]
) -> nddata.NDUncertainty | None:
    array = _array_named("UNCERT", hdulist, shape)
    if array is None:
        return None
    name = hdulist["UNCERT"].header.get("UTYPE")
    return _UNCERTAINTIES.get(name, nddata.StdDevUncertainty)(array)
