"""Drizzled images, whose weights (WHT) and context (CTX) replace ERR and DQ."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import warn
from sbigio._header.cards import value_of
from sbigio._image.state import state_of
from sbigio._wcs.keywords import is_coordinate

_FILE_NAME = r"(?i).*_dr[zc]\.fits"
#: In `State.per_pixel`, where the planes of CTX are CTX0, CTX1 and so on.
_PLANE = r"CTX\d+"


def context_planes(context: np.ndarray) -> dict[str, np.ndarray]:
    """Return CTX, which has a plane for every 32 inputs, as arrays like the image."""
    planes = context[np.newaxis] if context.ndim == 2 else context
    return {f"CTX{number}": plane for number, plane in enumerate(planes)}


def is_drizzled(image: CCDData) -> bool:
    """Say whether an image has weights, or a header that says that it once had."""
    is_named = re.fullmatch(_FILE_NAME, str(value_of(image.meta, "FILENAME")))
    return bool(
        "WHT" in state_of(image).per_pixel or is_named or "NDRIZIM" in image.meta
    )


def drizzled_imset(
    image: CCDData, header: fits.Header, version: int, **others: np.ndarray | None
) -> list[Any]:
    """Return SCI, WHT and CTX, and then those ``others`` that are not None.

    Without DQ, the mask is written as a weight of 0, or else as NaN.
    """
    arrays = state_of(image).per_pixel
    data, weights = np.asarray(image.data), arrays.get("WHT")
    masked = np.False_
    if image.mask is not None and others.get("DQ") is None:
        masked = np.logical_and(image.mask, ~np.isnan(data))
    if weights is not None:
        weights = np.where(masked, weights.dtype.type(0), weights)
    else:
        warn(
            "WHT and CTX are not known for these pixels, so they are left empty and "
            "masked pixels become NaN; they follow slices of the CCDData that "
            "sbigio has read, but neither plain FITS nor sbigio.combine"
        )
        if masked.any():
            data = np.where(masked, np.float32(np.nan), data)
    parts = {"WHT": weights, "CTX": _context(arrays)}
    parts |= {name: array for name, array in others.items() if array is not None}
    hdus = [fits.ImageHDU(data, header, name="SCI", ver=version)]
    for name, array in parts.items():
        hdu = fits.ImageHDU(array, name=name, ver=version)
        hdu.header["BUNIT"] = header["BUNIT"] if name == "ERR" else "UNITLESS"
        if name == "WHT" and array is not None:  # it is often used by itself
            hdu.header.extend(filter(is_coordinate, header.copy().cards))
        hdus.append(hdu)
    return hdus


def _context(arrays: Mapping[str, np.ndarray]) -> np.ndarray | None:
    planes = [array for name, array in arrays.items() if re.fullmatch(_PLANE, name)]
    if not planes:
        return None
    return planes[0] if len(planes) == 1 else np.stack(planes)
