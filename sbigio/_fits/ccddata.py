"""Load an image of a FITS file, with its mask, uncertainty and WCS.

This is the one loader of plain, compressed and cameras' FITS. Their results differ
only by the argument ``normalize``:

- With it, the header follows SBFITSEXT, a missing unit is adu, and pixels become
  float32 if that holds their values. An extension that does not fit is left out.
- Without it, the result is that of astropy's own reader, which ccdproc's users
  expect. But a camera's unit is known, null arrays are expanded, and the pixels
  become floats that hold any value of the stored type: int32 becomes float64.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from astropy import nddata
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import nullarray, sbfitsext
from sbigio._base.errors import FormatError, in_python
from sbigio._base.pixels import DType, is_stored, to_image_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._fits import read
from sbigio._fits.read import HDUKey, array_named
from sbigio._hdu.scan import fits_errors, scan
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dialects import is_in_adu
from sbigio._header.meta import as_header, plain_keywords
from sbigio._header.standard import parse_angle
from sbigio._image.contract import only
from sbigio._image.counts import (
    UnknownUnitError,
    add_pedestal,
    stated_unit,
    warn_if_scaled,
    with_saturated,
)
from sbigio._image.reading import UnitLike, apply_overrides, give_unit, make_ccddata
from sbigio._image.writing import IMAGE_HDUS, main_hdu
from sbigio._wcs.keywords import split_wcs, take_wcs

#: By UTYPE, as CCDData writes it. Any other is a standard deviation.
_UNCERTAINTIES = {
    "VarianceUncertainty": nddata.VarianceUncertainty,
    "InverseVariance": nddata.InverseVariance,
}
#: The keywords whose values `sbfitsext.normalize` may take to be in another unit.
_CONVERTED = ("FOCALLEN", "PEDESTAL", "EGAIN")


class Request(NamedTuple):
    """What is asked of the loader. ``camera.read_ccddata`` explains the keywords."""

    normalize: bool
    hdu: HDUKey | None = None
    unit: UnitLike = None
    dtype: DType = None
    header: Meta | None = None
    apply_pedestal: bool = False
    mask_saturated: bool = False
    hdu_uncertainty: str | None = "UNCERT"
    hdu_mask: str | None = "MASK"
    hdu_flags: str | None = "FLAGS"
    hdu_psf: str | None = "PSFIMAGE"
    key_uncertainty_type: str = "UTYPE"


def read_ccddata(source: Readable, **options: Any) -> CCDData:
    """Read an image with its header as it is stored.

    If neither the header nor the caller tells the unit, the error is an
    `UnknownUnitError`.
    """
    return load_ccddata(source, normalize=False, **options)


def load_ccddata(source: Readable, **options: Any) -> CCDData:
    """Read an image, given the keywords of `Request` and of `astropy.io.fits.open`."""
    request = Request(**only(options, Request._fields))
    opening = {key: options[key] for key in options if key not in Request._fields}
    with open_source(source) as file, _open(file, request, opening) as hdulist:
        pixels, meta, mask = load_image(file, hdulist, request)
        flags = array_named(request.hdu_flags, hdulist, pixels.shape)
        if request.normalize:
            wcs = take_wcs(meta, hdulist)
        else:
            with fits_errors():
                meta, wcs = split_wcs(meta, hdulist)
            _refuse_misfit(hdulist, pixels.shape, "hdu_mask", request.hdu_mask)
            if name := options.get("hdu_flags"):  # astropy reads flags only then
                _refuse_misfit(hdulist, pixels.shape, "hdu_flags", name)
                flags = _flag_collection(hdulist, pixels.shape, name) or flags
        return make_ccddata(
            pixels,
            meta,
            request.unit,
            mask=mask,
            wcs=wcs,
            uncertainty=_uncertainty(hdulist, pixels.shape, request),
            flags=flags,
            bad_bits=read.bad_bits_in(hdulist, request.hdu_flags),
            psf=array_named(request.hdu_psf, hdulist),
        )


def load_image(
    file: Source, hdulist: fits.HDUList, request: Request
) -> tuple[np.ndarray, fits.Header, np.ndarray | None]:
    """Return the pixels, the header with its WCS cards, and the mask."""
    key = request.hdu or None  # to astropy, 0 is the first image too
    image = _choose_image(hdulist, key)
    # Before the pixels are loaded, since astropy then changes BITPIX and BSCALE.
    stored = read.full_header(image, hdulist) if key else read.getheader(file)
    keywords = plain_keywords(stored) | plain_keywords(request.header or {})
    bunit = stated_unit(request.unit, keywords)
    with fits_errors("the image is damaged"):
        pixels = image.data
    if request.normalize:
        meta = _standard_header(as_header(stored), request.header, bunit)
    else:
        meta = as_header(image.header)
        if key is None and image is not hdulist[0]:
            meta.extend(as_header(hdulist[0].header), unique=True)
        apply_overrides(meta, request.header, bunit or _cameras_unit(stored, keywords))
    if bunit is None:
        warn_if_scaled(pixels)
    mask = array_named(request.hdu_mask, hdulist, pixels.shape)
    if mask is not None:
        mask = mask != 0
    if request.mask_saturated:
        mask = with_saturated(mask, pixels, meta)
    pixels = _final_pixels(pixels, meta, request)
    if request.normalize and pixels.dtype.kind == "f":
        meta.remove("BLANK", ignore_missing=True)  # those pixels are NaN now
    return pixels, meta, mask


@contextmanager
def _open(file: Source, request: Request, options: Keywords) -> Iterator[fits.HDUList]:
    """Open the HDUs. Plain FITS goes to astropy, which only warns of a damaged end."""
    if request.normalize:
        with read.read_hdulist(file, memmap=False, **options) as hdulist:
            yield hdulist
        return
    for name in ("do_not_scale_image_data", "scale_back"):
        if name in options:
            raise TypeError(f"CCDData holds scaled values, so {name} cannot be given")
    options = options | {"mode": "readonly"}
    if options.get("memmap"):  # astropy would refuse scaled pixels, as all uint16 are
        options["memmap"] = None
    try:
        with ExitStack() as stack:
            with fits_errors():
                stored = stack.enter_context(
                    fits.open(read.for_astropy(file), **options)
                )
                hdulist = nullarray.expand(stored)
            yield hdulist
    except FormatError as error:
        if not isinstance(error, UnknownUnitError):
            list(scan(file))  # if the file is cut, this says so
        raise


def _choose_image(hdulist: fits.HDUList, key: HDUKey | None) -> Any:
    if key is None:
        return main_hdu(hdulist)
    hdu = hdulist[read.find_hdu(hdulist, key)]
    if not isinstance(hdu, IMAGE_HDUS) or not hdu.shape:
        raise FormatError(f"HDU {key!r} holds no image; leave out hdu= for the first")
    return hdu


def _final_pixels(
    pixels: np.ndarray, meta: fits.Header, request: Request
) -> np.ndarray:
    """Apply the pedestal if that is asked for, and give the pixels their type."""
    dtype = request.dtype
    if is_stored(dtype):
        dtype = pixels.dtype.newbyteorder("=")
    if request.apply_pedestal:
        pixels = add_pedestal(pixels, meta, request.header)
    if dtype is None and request.normalize:
        with suppress(FormatError):  # the sums of a deep stack need more digits
            return to_image_dtype(pixels, np.float32)
    return to_image_dtype(pixels, dtype)


def _cameras_unit(stored: fits.Header, keywords: Keywords) -> str:
    """Return adu for a header without a unit, if it is a camera's."""
    has_integers = stored["BITPIX"] > 0 and stored.get("BSCALE", 1) == 1
    if not is_in_adu(keywords, has_integers):
        raise UnknownUnitError(f"the header has no BUNIT; {give_unit()}")
    return "adu"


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
    hdulist: fits.HDUList, shape: tuple[int, ...], request: Request
) -> nddata.NDUncertainty | None:
    array = array_named(request.hdu_uncertainty, hdulist, shape)
    if array is None:
        return None
    kind = hdulist[request.hdu_uncertainty].header.get(request.key_uncertainty_type)
    return _UNCERTAINTIES.get(kind, nddata.StdDevUncertainty)(array)


def _flag_collection(
    hdulist: fits.HDUList, shape: tuple[int, ...], name: str
) -> nddata.FlagCollection:
    """Return the kinds of flags that astropy writes as FLAGS_HOT and the like."""
    flags = nddata.FlagCollection(shape=shape)
    for hdu in hdulist:
        if hdu.name.startswith(f"{name}_"):
            _refuse_misfit(hdulist, shape, "hdu_flags", hdu.name)
            if (array := array_named(hdu.name, hdulist)) is not None:
                flags[hdu.name.removeprefix(f"{name}_")] = array
    return flags


def _refuse_misfit(
    hdulist: fits.HDUList, shape: tuple[int, ...], option: str, name: str | None
) -> None:
    array = array_named(name, hdulist)
    if array is not None and array.shape != shape:
        raise FormatError(
            f"extension {name} has the shape {array.shape}, which is not that of "
            f"the image; to leave it out, {in_python(f'pass {option}=None')}"
        )
