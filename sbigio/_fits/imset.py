"""The imset layout: an empty primary HDU, then SCI, ERR and DQ."""

import math
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio import nullarray
from sbigio._base.pixels import bitpix
from sbigio._base.text import to_number
from sbigio._hdu.hdulist import HDUList, copied
from sbigio._hdu.nulls import Null, expanded_hdu, pixvalue_card, typed_pixvalue
from sbigio._hdu.scan import fits_errors
from sbigio._header.cards import join_cards
from sbigio._image.writing import MISSING, SATURATED, main_hdu

#: What HST's tools, and ccdproc's collections, look for in the primary header.
_PRIMARY_KEYWORDS = (
    *("TELESCOP", "INSTRUME", "DETECTOR", "OBJECT", "OBSERVER", "DATE-OBS"),
    *("EXPTIME", "FILTER", "IMAGETYP"),
)
#: By UTYPE, the power that turns an uncertainty into a standard deviation.
_TO_STDDEV = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}
_PIXELS_AT_ONCE = 2**20


class ImsetList(HDUList):
    """HDUs in the imset layout, whose uniform arrays are written as nulls."""

    def writeto(self, *args: Any, **kwargs: Any) -> None:
        """Write as `astropy.io.fits.HDUList.writeto` does."""
        nullarray.collapse(self, only_expanded=True).writeto(*args, **kwargs)


def to_imset(hdulist: fits.HDUList) -> fits.HDUList:
    """Rearrange the HDUs of one image, unless they are imsets already."""
    names = [hdu.name for hdu in hdulist[1:]]
    has_companions = any(name in names for name in ("ERR", "DQ", "WHT"))
    if names.count("SCI") > 1 or ("SCI" in names and has_companions):
        return hdulist
    with hdulist, fits_errors():
        main = main_hdu(hdulist)
        header = main.header.copy()
        header.extend(hdulist[0].header, unique=True)
        own = {
            name: hdulist[name].data
            for name in ("ERR", "DQ", "MASK", "UNCERT")
            if name in names and getattr(hdulist[name], "shape", None) == main.shape
        }
        # Copied, because the file that they may come from is about to be closed.
        others = [
            copied(hdu)
            for hdu in hdulist[1:]
            if hdu is not main and hdu.name not in own
        ]
        quality = own.get("DQ")
        if quality is None:
            quality = _quality_flags(
                main.data, to_number(header.get("DATAMAX")), own.get("MASK")
            )
        errors = own.get("ERR")
        if "UNCERT" in own:
            errors = _standard_deviations(hdulist["UNCERT"])
        imset = make_imset(main.data, header, errors, quality)
        return ImsetList(
            [fits.PrimaryHDU(header=primary_header_for(header)), *imset, *others]
        )


def make_imset(
    science: np.ndarray,
    header: fits.Header,
    errors: np.ndarray | None,
    quality: np.ndarray | None,
    version: int = 1,
) -> list[Any]:
    """Return SCI, ERR and DQ; what is None is zero, as in a raw file."""
    hdus = [fits.ImageHDU(science, header, name="SCI", ver=version)]
    for name, data in [("ERR", errors), ("DQ", quality)]:
        if data is None:
            hdus.append(uniform_hdu(name, version, science.shape, 0))
        else:
            hdus.append(fits.ImageHDU(data, name=name, ver=version))
    if "BUNIT" in header:
        hdus[1].header["BUNIT"] = header["BUNIT"]
    return hdus


def uniform_hdu(name: str, version: int, shape: tuple[int, ...], value: float) -> Any:
    """Return an imset's ERR, DQ, SAMP or TIME with one value, taking no memory."""
    scalar = typed_pixvalue(value, name, 16)
    cards = [
        ("XTENSION", "IMAGE"),
        ("BITPIX", bitpix(scalar.dtype)),
        ("NAXIS", 0),
        ("PCOUNT", 0),
        ("GCOUNT", 1),
        ("EXTNAME", name),
        ("EXTVER", version),
        *((f"NPIX{axis}", size) for axis, size in enumerate(shape[::-1], 1)),
    ]
    text = join_cards(cards) + pixvalue_card(scalar)
    return expanded_hdu(Null(text, shape, scalar))


def primary_header_for(header: fits.Header) -> fits.Header:
    """Return the few cards of an image that its primary header should repeat."""
    return fits.Header(
        [(key, header[key]) for key in _PRIMARY_KEYWORDS if key in header]
    )


def _standard_deviations(hdu: fits.ImageHDU) -> np.ndarray:
    power = _TO_STDDEV.get(hdu.header.get("UTYPE"), 1.0)
    with np.errstate(divide="ignore"):
        return (hdu.data**power).astype("f4")


def _quality_flags(
    data: np.ndarray, saturation: float | None, mask: np.ndarray | None
) -> np.ndarray | None:
    """Return the DQ flags, if any is set. A video is scanned a part at a time."""
    quality = None
    step = max(_PIXELS_AT_ONCE // math.prod(data.shape[1:]), 1)
    if saturation is None:
        saturation = math.inf
    for start in range(0, len(data), step):
        part = slice(start, start + step)
        saturated = data[part] >= saturation
        missing = np.isnan(data[part])
        if mask is not None:
            missing |= mask[part] != 0
        if saturated.any() or missing.any():
            if quality is None:
                quality = np.zeros(data.shape, np.int16)
            quality[part][missing] = MISSING
            quality[part][saturated] = SATURATED  # also where it is masked
    return quality
