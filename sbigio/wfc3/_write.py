"""The writer of imsets."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, NDData, StdDevUncertainty

from sbigio import nullarray
from sbigio._base.errors import FormatError, warn
from sbigio._base.source import FileLike
from sbigio._base.target import open_target
from sbigio._fitstools.meta import as_header
from sbigio._formatkit.imset_layout import make_imset, to_imset, uniform_hdu
from sbigio._formatkit.plain_fits import write as fits_write
from sbigio._formatkit.plain_fits.from_ccddata import as_hdulist
from sbigio._formatkit.writing import MISSING, Writable
from sbigio.wfc3._flags import UVISFlags
from sbigio.wfc3._from_keywords import spell_unit, split_header
from sbigio.wfc3._wcs import store_wcs


def write(
    data: Writable | Sequence[CCDData], target: FileLike, *, overwrite: bool = False
) -> None:
    """Write FITS in HST's layout of imsets, with uniform arrays as nulls.

    Parameters
    ----------
    data : CCDData, a list of them, or `~astropy.io.fits.HDUList`
        Each CCDData becomes SCI, ERR and DQ, with its distortion tables and
        STScI's spelling of ``BUNIT``. A masked pixel without a flag gets flag
        4, or 2 if it is NaN. An HDUList keeps all its other HDUs, which makes
        it the way to edit a whole file.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.
    """
    with open_target(target, overwrite) as file:
        if isinstance(data, NDData):
            hdulist = _hdus_from_images([data])
        elif isinstance(data, Sequence) and not isinstance(data, fits.HDUList):
            hdulist = _hdus_from_images(list(data))
        else:
            # A slice, so that the caller's file is not closed.
            hdulist = to_imset(as_hdulist(data)[:])
        fits_write.write_hdus(nullarray.collapse(hdulist), file)


def _hdus_from_images(images: list[CCDData]) -> fits.HDUList:
    if not images or not all(isinstance(image, NDData) for image in images):
        raise TypeError("expected CCDData, a list of them, or an HDUList")
    headers = [split_header(as_header(image.meta)) for image in images]
    primary = _shared_primary(headers)
    is_ramp = len(images) > 1 and all(
        "SAMPNUM" in header and "SAMPTIME" in header for _, header in headers
    )
    hdus: list[Any] = []
    tables: list[Any] = []
    versions: Counter[str] = Counter()
    for index, image in enumerate(images):
        _, header = headers[index]
        version = index + 1
        header["BUNIT"] = spell_unit(image.unit, header)
        tables += store_wcs(image.wcs, header, versions)
        data = np.asarray(image.data)
        errors = _standard_deviations(image)
        hdus += make_imset(data, header, errors, _quality_flags(image), version)
        if is_ramp:
            hdus.append(uniform_hdu("SAMP", version, data.shape, header["SAMPNUM"] + 1))
            hdus.append(uniform_hdu("TIME", version, data.shape, header["SAMPTIME"]))
    primary["NEXTEND"] = len(hdus) + len(tables)
    return fits.HDUList([fits.PrimaryHDU(header=primary), *hdus, *tables])


def _shared_primary(headers: list[tuple[fits.Header, fits.Header]]) -> fits.Header:
    """Return the primary cards that all images have; put the others in their SCI."""
    card_texts = [{card.image for card in primary.cards} for primary, _ in headers]
    shared = set.intersection(*card_texts)
    for primary, science in headers:
        science.extend(
            [card for card in primary.cards if card.image not in shared], unique=True
        )
    first_primary, _ = headers[0]
    return fits.Header([card for card in first_primary.cards if card.image in shared])


def _standard_deviations(image: CCDData) -> np.ndarray | None:
    if image.uncertainty is None:
        return None
    try:
        deviation = image.uncertainty.represent_as(StdDevUncertainty)
    except TypeError:
        warn("ERR holds standard deviations, and this uncertainty is of unknown kind")
        return None
    values = deviation.quantity.to_value(image.unit)
    return values.astype(np.promote_types(values.dtype, np.float32), copy=False)


def _quality_flags(image: CCDData) -> np.ndarray | None:
    flags = getattr(image, "flags", None)
    if flags is None and image.mask is None:
        return None
    if flags is None:
        flagged = np.any(image.mask & ~np.isnan(image.data))
        if flagged and image.meta.get("EXTNAME") == "SCI":
            warn(
                "the DQ flags did not come along, so every masked pixel gets flag 4; "
                "set ccd.flags, which astropy drops in slices and arithmetic"
            )
        flags = np.zeros(image.data.shape, np.uint16)
    if not isinstance(flags, np.ndarray) or flags.dtype.kind not in "biu":
        raise FormatError("DQ holds integers; give flags as one integer array, or None")
    if flags.size and not -(2**15) <= flags.min() <= flags.max() < 2**16:
        raise FormatError("DQ holds 16 flags, and these need more; write plain FITS")
    quality = flags.astype(np.uint16)
    if image.mask is not None:
        unflagged = np.asarray(image.mask, bool) & (quality == 0)
        is_nan = np.isnan(image.data[unflagged])
        quality[unflagged] = np.where(is_nan, MISSING, UVISFlags.BAD_DETECTOR)
    return quality.view(np.int16)
