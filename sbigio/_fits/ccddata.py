"""Read FITS as CCDData, with the header as it is stored.

The format "sbfitsext" normalizes the header, and so loads the HDUs by itself. What
then happens to a camera's pixels is the same for both: see `finish_pixels`.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import FormatError, in_python
from sbigio._base.pixels import DType, is_stored, to_image_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._fits.read import (
    HDUKey,
    array_named,
    bad_bits_in,
    find_hdu,
    first_image,
    for_astropy,
    read_hdulist,
)
from sbigio._hdu.scan import RawHDU, card_value, fits_errors, scan
from sbigio._header.cards import Keywords, Meta, shape_in, value_of
from sbigio._header.dialects import is_in_adu
from sbigio._header.meta import as_header, plain_keywords
from sbigio._image.counts import (
    UnknownUnitError,
    add_pedestal,
    stated_unit,
    warn_if_scaled,
    with_saturated,
)
from sbigio._image.reading import UnitLike, apply_overrides, give_unit, make_ccddata
from sbigio._wcs.keywords import OBSERVATION, TABLES, quiet_fixes, take_wcs

#: What is taken over from astropy's CCDData, beside its pixels and its mask.
_PARTS = ("uncertainty", "flags", "wcs", "psf")
#: astropy's keywords for arrays of the image's shape, and the names that it looks for.
_EXTENSIONS = {"hdu_mask": "MASK", "hdu_uncertainty": "UNCERT", "hdu_flags": None}


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
    **options: Any,
) -> CCDData:
    """Read with astropy's own reader, but know a camera's unit and levels.

    The header is not normalized. If neither it nor the caller tells the unit,
    the error is an `UnknownUnitError`.
    """
    options = _for_astropys_reader(options)
    with open_source(source) as file:
        options["hdu"], stored, keywords = _find_image(file, options.get("hdu"))
        keywords |= plain_keywords(header or {})
        stated = stated_unit(unit, keywords)
        has_integers = stored["BITPIX"] > 0 and stored.get("BSCALE", 1) == 1
        if stated is None and not is_in_adu(keywords, has_integers):
            raise UnknownUnitError(f"the header has no BUNIT; {give_unit()}")
        bunit = stated or "adu"
        if bunit != stored.get("BUNIT"):  # astropy logs every unit that it is given
            options["unit"] = bunit
        try:
            with quiet_fixes(), fits_errors():
                ccd = CCDData.read(for_astropy(file), format="fits", **options)
        except FormatError:
            hdus = list(scan(file))  # if the file is cut, this says so
            _check_shapes(hdus, shape_in(stored), options)
            raise
        meta = apply_overrides(_whole_header(ccd.meta, stored), header, bunit)
        parts = _parts(ccd, file, stored, "hdu_flags" in options)
        pixels, mask = finish_pixels(
            ccd.data,
            ccd.mask,
            meta,
            has_unit=stated is not None,
            dtype=dtype,
            header=header,
            apply_pedestal=apply_pedestal,
            mask_saturated=mask_saturated,
        )
        return make_ccddata(pixels, meta, ccd.unit, mask=mask, **parts)


def finish_pixels(
    pixels: np.ndarray,
    mask: np.ndarray | None,
    meta: fits.Header,
    *,
    has_unit: bool,
    dtype: DType,
    header: Meta | None,
    apply_pedestal: bool,
    mask_saturated: bool,
    prefer_float32: bool = False,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the pixels and the mask as a reader's keywords ask, and update ``meta``.

    Without a ``dtype`` the stored type decides, so that int32 becomes float64. With
    ``prefer_float32`` the values do: they become float32 if that holds them all.
    """
    if not has_unit:
        warn_if_scaled(pixels)
    if mask_saturated:
        mask = with_saturated(mask, pixels, meta)
    if is_stored(dtype):
        dtype = pixels.dtype.newbyteorder("=")
    if apply_pedestal:
        pixels = add_pedestal(pixels, meta, header)
    if dtype is None and prefer_float32:
        with suppress(FormatError):  # the sums of a deep stack need more digits
            return to_image_dtype(pixels, np.float32), mask
    return to_image_dtype(pixels, dtype), mask


def _for_astropys_reader(options: Keywords) -> Keywords:
    """Forestall astropy's refusals of its own keywords, which would pass for damage."""
    for name in ("do_not_scale_image_data", "scale_back"):
        if name in options:
            raise TypeError(f"CCDData holds scaled values, so {name} cannot be given")
    # With True it refuses scaled pixels, as all uint16 are. With None it reads them.
    return options | {"memmap": None} if options.get("memmap") else options


def _find_image(
    file: Source, key: HDUKey | None
) -> tuple[HDUKey, fits.Header, Keywords]:
    """Return an image's place, its header, and its keywords with the primary's."""
    with fits_errors():
        if not key:
            key, header = first_image(file)
            if not key:  # then astropy too adds the primary's cards
                return key, header, plain_keywords(header)
        with fits.open(for_astropy(file)) as hdulist:
            header = hdulist[find_hdu(hdulist, key)].header
            keywords = plain_keywords(hdulist[0].header) | plain_keywords(header)
            return key, header, keywords


def _check_shapes(
    hdus: list[RawHDU], shape: tuple[int, ...], options: Keywords
) -> None:
    """Name an extension that astropy refuses, because it does not fit the image."""
    for option, default in _EXTENSIONS.items():
        name = options.get(option, default)
        for hdu in hdus:
            if card_value(hdu.text, "EXTNAME", "") == name and hdu.shape != shape:
                raise FormatError(
                    f"extension {name} has the shape {hdu.shape}, which is not that of "
                    f"the image; to leave it out, {in_python(f'pass {option}=None')}"
                )


def _parts(
    ccd: CCDData, file: Source, header: fits.Header, flags_were_named: bool
) -> dict[str, Any]:
    """Return what astropy has read beside pixels and mask, and what it has missed."""
    parts = {name: getattr(ccd, name) for name in _PARTS}
    if not flags_were_named:
        parts["flags"], parts["bad_bits"] = _flags(file, ccd.shape)
    if _misleads_astropy(header) or (ccd.wcs is None and "CTYPE1" in header):
        with read_hdulist(file, memmap=False) as hdulist:
            parts["wcs"] = take_wcs(as_header(header), hdulist)
    return parts


def _flags(file: Source, shape: tuple[int, ...]) -> tuple[np.ndarray | None, int]:
    """Return our writer's flags, which astropy reads only on request, and the bad."""
    try:
        names = [card_value(hdu.text, "EXTNAME") for hdu in scan(file, whole=False)]
    except FormatError:
        return None, 0  # the image is whole, and astropy has warned of the rest
    if "FLAGS" not in names:
        return None, 0
    with read_hdulist(file, memmap=False) as hdulist:
        return array_named("FLAGS", hdulist, shape), bad_bits_in(hdulist)


def _whole_header(meta: fits.Header, original: fits.Header) -> fits.Header:
    """Return astropy's header with its faults repaired, and nothing missing."""
    for keyword in original:
        is_wanted = OBSERVATION.fullmatch(keyword) or keyword == "EQUINOX"
        if is_wanted and keyword not in meta:  # astropy has moved it to the WCS
            meta.append(original.cards[keyword])
    return as_header(meta)


def _misleads_astropy(header: fits.Header) -> bool:
    """Say whether a WCS has tables or quoted numbers, which astropy passes over."""
    has_tables = any(TABLES.fullmatch(keyword) for keyword in header)
    return has_tables or isinstance(value_of(header, "CRVAL1"), str)
