"""The format "sbfitsext": a camera's FITS, whose header is normalized."""

from typing import Any

import numpy as np
from astropy import nddata
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding, FormatError, naming_file
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, Readable, Source, name_of, open_source
from sbigio._fits import read
from sbigio._fits.ccddata import finish_pixels
from sbigio._fits.check import check_hdus
from sbigio._fits.options import READING
from sbigio._fits.read import HDUKey, add_inherited, array_named, find_hdu
from sbigio._fits.write import as_hdulist
from sbigio._fits.write import write as write_fits
from sbigio._hdu.scan import fits_errors
from sbigio._header.cards import Meta
from sbigio._header.meta import as_header, plain_keywords
from sbigio._header.standard import parse_angle
from sbigio._image.contract import COMMON_OPTIONS, refuse_unknown
from sbigio._image.counts import stated_unit
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata, make_hdulist
from sbigio._image.writing import IMAGE_HDUS, Writable, main_hdu
from sbigio._wcs.keywords import take_wcs

#: By UTYPE, as CCDData writes it. Any other is a standard deviation.
_UNCERTAINTIES = {
    "VarianceUncertainty": nddata.VarianceUncertainty,
    "InverseVariance": nddata.InverseVariance,
}

#: The keywords whose values `normalize` may take to be in another unit.
_CONVERTED = ("FOCALLEN", "PEDESTAL", "EGAIN")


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
    with (
        open_source(source) as file,
        read.read_hdulist(
            file, memmap=False, checksum=checksum, ignore_blank=ignore_blank
        ) as hdulist,
    ):
        pixels, meta, mask = _read_image(
            file,
            hdulist,
            hdu,
            unit,
            dtype,
            header,
            apply_pedestal,
            mask_saturated,
            hdu_mask,
        )
        wcs = take_wcs(meta, hdulist)
        return make_ccddata(
            pixels,
            meta,
            unit,
            mask=mask,
            wcs=wcs,
            uncertainty=_uncertainty(
                hdulist, pixels.shape, hdu_uncertainty, key_uncertainty_type
            ),
            flags=array_named(hdu_flags, hdulist, pixels.shape),
            bad_bits=read.bad_bits_in(hdulist, hdu_flags),
            psf=array_named(hdu_psf, hdulist),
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
    with open_source(source) as file:
        hdulist = read.read_hdulist(file, memmap=False, checksum=checksum)
        try:
            pixels, meta, mask = _read_image(
                file, hdulist, hdu, unit, dtype, header, apply_pedestal, mask_saturated
            )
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
        header = sbfitsext.normalize(_full_header(image, hdulist))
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


def _read_image(
    file: Source,
    hdulist: fits.HDUList,
    key: HDUKey | None,
    unit: UnitLike,
    dtype: DType,
    given: Meta | None,
    apply_pedestal: bool,
    mask_saturated: bool,
    hdu_mask: str | None = "MASK",
) -> tuple[np.ndarray, fits.Header, np.ndarray | None]:
    """Return the pixels, the header and the mask, as the reader's keywords ask."""
    key = key or None  # to astropy, 0 is the first image too
    image = _choose_image(hdulist, key)
    stored_header = as_header(read.getheader(file, hdu=key))
    with fits_errors("the image is damaged"):
        pixels = image.data
    stated = stated_unit(
        unit, plain_keywords(stored_header) | plain_keywords(given or {})
    )
    meta = _standard_header(stored_header, given, stated)
    mask = array_named(hdu_mask, hdulist, pixels.shape)
    pixels, mask = finish_pixels(
        pixels,
        None if mask is None else mask != 0,
        meta,
        has_unit=stated is not None,
        dtype=dtype,
        header=given,
        apply_pedestal=apply_pedestal,
        mask_saturated=mask_saturated,
        prefer_float32=True,
    )
    if pixels.dtype.kind == "f":
        meta.remove("BLANK", ignore_missing=True)  # those pixels are NaN now
    return pixels, meta, mask


def _choose_image(hdulist: fits.HDUList, key: HDUKey | None) -> Any:
    if key is None:
        return main_hdu(hdulist)
    hdu = hdulist[find_hdu(hdulist, key)]
    if not isinstance(hdu, IMAGE_HDUS) or not hdu.shape:
        raise FormatError(f"HDU {key!r} holds no image; leave out hdu= for the first")
    return hdu


def _standard_header(
    stored: fits.Header, given: Meta | None, bunit: str | None
) -> fits.Header:
    """Normalize a header together with the user's cards, which may settle a doubt."""
    values = plain_keywords(given or {})
    apply_overrides(stored, given, bunit)
    for keyword in ("CHECKSUM", "DATASUM"):  # astropy would write them as they are
        stored.remove(keyword, ignore_missing=True)
    # The user's values are in mm and count eastwards, whatever the file's do.
    if (longitude := parse_angle(values.get("SITELONG"))) is not None:
        stored["LONG-OBS"] = longitude
    exact = {key: values[key] for key in _CONVERTED if key in values}
    for keyword in exact:
        stored[keyword] = None
    return apply_overrides(sbfitsext.normalize(stored), exact, None)


def _uncertainty(
    hdulist: fits.HDUList, shape: tuple[int, ...], name: str | None, keyword: str
) -> nddata.NDUncertainty | None:
    array = array_named(name, hdulist, shape)
    if array is None:
        return None
    kind = hdulist[name].header.get(keyword)
    return _UNCERTAINTIES.get(kind, nddata.StdDevUncertainty)(array)


def _full_header(image: Any, hdulist: fits.HDUList) -> fits.Header:
    """Return a copy of an image's header, with the primary one if that is another."""
    header = as_header(image.header)
    if image is not hdulist[0]:
        add_inherited(as_header(hdulist[0].header), header)
    return header


def _other_hdus(hdulist: fits.HDUList) -> list[Any]:
    """Return the extensions, but for the first image."""
    image = main_hdu(hdulist)
    return [hdu for hdu in list(hdulist)[1:] if hdu is not image]
