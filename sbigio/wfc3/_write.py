"""The writer of imsets, from HDUs or from CCDData."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData, StdDevUncertainty

from sbigio import nullarray
from sbigio._base.errors import FormatError, warn
from sbigio._base.source import FileLike
from sbigio._base.text import to_number
from sbigio._fits import write as fits_write
from sbigio._fits.imset import make_imset, to_imset, uniform_hdu
from sbigio._fits.write import as_hdulist, open_fits
from sbigio._hdu.nulls import Expanded
from sbigio._image.ccddata import as_written
from sbigio._image.state import state_of
from sbigio._image.writing import MISSING, Writable
from sbigio._wcs.store import store_wcs
from sbigio.wfc3._drizzled import drizzled_imset, is_drizzled
from sbigio.wfc3._flags import UVISFlags
from sbigio.wfc3._keywords import spell_unit, split_header
from sbigio.wfc3._ramp import READS, is_cube_of_reads
from sbigio.wfc3._structure import (
    SAMPLING,
    are_reads,
    count_reads,
    is_from_ramp,
    last_first,
    read_number,
    with_reads_in_order,
)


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
        gets flag 4, or 2 if it is NaN. A drizzled image becomes SCI, WHT and CTX,
        and the cube of a ramp its reads. An HDUList keeps all its other HDUs,
        which makes it the way to edit a whole file. Reads are written last
        first; ``NSAMP``, ``EXPTIME`` and ``EXPEND`` are updated to match them.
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
        Of DQ flags, SAMP, TIME or WHT that are no longer known, and of an
        uncertainty that cannot be turned into standard deviations.

    Notes
    -----
    An edit of a keyword that both the primary header and SCI have goes into both. An
    flt image keeps the ``NSAMP`` of the ramp that was fitted. A drizzled image has a
    weight of 0 where it is masked, and ERR or DQ only if you gave it an uncertainty
    or flags. ERR is zero if no uncertainty is known.

    The header's other WCS solutions, ``LTV`` and ``LTM`` are left out, with a
    warning, if you have assigned a new WCS along with other pixel values, or one with
    another reference pixel or distortion, or with a matrix that differs by more than
    1%.
    """
    with open_fits(target, overwrite=overwrite, checksum=checksum) as file:
        if isinstance(data, NDData):
            hdulist = _hdus_from_images([data])
        elif isinstance(data, Sequence) and not isinstance(data, fits.HDUList):
            if not data or not all(isinstance(image, NDData) for image in data):
                raise TypeError("expected CCDData, a list of them, or an HDUList")
            hdulist = _hdus_from_images(list(data))
        else:
            # A slice, so that the caller's file is not closed.
            hdulist = with_reads_in_order(to_imset(as_hdulist(data)[:]))
        fits_write.write_hdus(_with_nulls(hdulist), file)


def _with_nulls(hdulist: fits.HDUList) -> fits.HDUList:
    """Collapse uniform arrays; but the readers of WHT and CTX expect pixels."""
    return fits.HDUList(
        [
            old if old.name in ("WHT", "CTX") and not isinstance(old, Expanded) else new
            for old, new in zip(hdulist, nullarray.collapse(hdulist), strict=True)
        ]
    )


def _hdus_from_images(given: list[CCDData]) -> fits.HDUList:
    """Return an imset for each image, and for each read of a cube."""
    images, is_ramp = _single_images(given)
    if is_ramp:
        images = [images[place] for place in last_first([each.meta for each in images])]
    headers = [split_header(image.meta) for image in images]
    primary = _shared_primary(headers)
    hdus: list[Any] = []
    tables: list[Any] = []
    versions: Counter[str] = Counter()
    for index, image in enumerate(images):
        _, header = headers[index]
        version = index + 1
        header["BUNIT"] = spell_unit(image.unit, image.meta)
        tables += _store_wcs(image, primary, header, versions)
        hdus += _imset(image, header, version, is_ramp)
    if is_ramp and any(READS in image.meta for image in given):
        primary["NSAMP"] = len(images)  # EXPTIME has followed the cube's slices
    elif is_ramp:
        count_reads(primary, [header for _, header in headers])
    primary["NEXTEND"] = len(hdus) + len(tables)
    return fits.HDUList([fits.PrimaryHDU(header=primary), *hdus, *tables])


def _imset(
    image: CCDData, header: fits.Header, version: int, is_read: bool
) -> list[Any]:
    errors = _standard_deviations(image)
    if is_drizzled(image):
        quality = None if image.flags is None else _quality_flags(image)
        return drizzled_imset(image, header, version, ERR=errors, DQ=quality)
    data = np.asarray(image.data)
    hdus = make_imset(data, header, errors, _quality_flags(image), version)
    return hdus + _sampling_hdus(image, version, is_read)


def _single_images(given: list[CCDData]) -> tuple[list[CCDData], bool]:
    """Return the image of each imset, and whether these are reads of one exposure."""
    images = []
    has_cube = False
    for image in map(as_written, given):
        if is_cube_of_reads(image):
            has_cube = True
            images += [image[index] for index in range(len(image.data))]
        else:
            image.meta.remove(READS, ignore_missing=True)
            images.append(image)
    if len(images) == 1:
        return images, has_cube or _is_read(images[0])
    return images, are_reads([image.meta for image in images])


def _is_read(image: CCDData) -> bool:
    """Say whether an image is one read of a ramp, and not the fit to them all."""
    number = read_number(image.meta)
    if number is None:
        return False
    if (by_name := is_from_ramp(image.meta)) is not None:
        return by_name
    if number + 1 < (to_number(image.meta.get("NSAMP")) or 0):
        return True
    if image.unit == u.adu:  # raw; a fit is a rate, or in electrons
        return True
    samples = state_of(image).per_pixel.get("SAMP")
    return samples is not None and _is_null(samples) and samples.flat[0] == number + 1


def _is_null(array: np.ndarray) -> bool:
    """Say whether an array is a single value, shown in the shape of an image."""
    return array.size > 0 and not any(array.strides)


def _sampling_hdus(image: CCDData, version: int, is_read: bool) -> list[Any]:
    """Return SAMP and TIME, which for a read are also known from its header."""
    arrays = dict(state_of(image).per_pixel)
    number = read_number(image.meta)
    seconds = to_number(image.meta.get("SAMPTIME"))
    if is_read and number is not None and seconds is not None:
        arrays.setdefault("SAMP", np.broadcast_to(int(number) + 1, image.shape))
        arrays.setdefault("TIME", np.broadcast_to(seconds, image.shape))
    hdus = []
    for name in SAMPLING:
        if name in arrays and _is_null(arrays[name]):
            hdus.append(uniform_hdu(name, version, image.shape, arrays[name].flat[0]))
        elif name in arrays:
            hdus.append(fits.ImageHDU(arrays[name], name=name, ver=version))
    # A reader's own image has them if its file had.
    if number is not None and not hdus and not state_of(image).has_readers_pixels:
        warn(
            "SAMP and TIME are not known for these pixels, and are left out; "
            "they follow slices of the CCDData that sbigio has read, but no combination"
        )
    return hdus


def _store_wcs(
    image: CCDData, primary: fits.Header, header: fits.Header, versions: Counter[str]
) -> list[Any]:
    """Put an image's WCS into the header of SCI, and return its tables."""
    inherits_equinox = "EQUINOX" in primary and "EQUINOX" not in header
    if inherits_equinox:
        header.append(("EQUINOX", primary["EQUINOX"]), useblanks=False)
    is_spectrum = primary.get("INSTRUME") == "STIS" and hasattr(image.wcs, "wcs")
    if is_spectrum and image.wcs.wcs.cunit[0] == "m" and "CUNIT1" not in header:
        header["CUNIT1"] = "angstrom"  # which calstis takes for granted
    same_pixels = not state_of(image).may_be_resampled
    tables = store_wcs(image.wcs, header, versions, same_pixels=same_pixels)
    if inherits_equinox and header.get("EQUINOX") == primary["EQUINOX"]:
        del header["EQUINOX"]
    return tables


def _shared_primary(headers: list[tuple[fits.Header, fits.Header]]) -> fits.Header:
    """Return the primary cards that all images have; put the others in their SCI."""
    shared = set.intersection(*({*map(_content, each.cards)} for each, _ in headers))
    for primary, science in headers:
        own = [card for card in primary.cards if _content(card) not in shared]
        science.extend(own, unique=True)
    first, _ = headers[0]
    return fits.Header([card for card in first.cards if _content(card) in shared])


def _content(card: fits.Card) -> tuple[str, str]:
    """Return what a card says, however it is spelled and commented."""
    try:
        return card.keyword, str(card.value)
    except fits.VerifyError:
        return card.keyword, card.image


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
        # A reader's image without bad bits, such as a drizzled one, never had flags.
        state = state_of(image)
        had_flags = state.bad_bits or not state.has_readers_pixels
        if flagged and had_flags and image.meta.get("EXTNAME") == "SCI":
            warn(
                "the DQ flags are not known, so every masked pixel gets flag 4; "
                "set ccd.flags to keep their meanings"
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
