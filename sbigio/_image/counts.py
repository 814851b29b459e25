"""A camera's counts: their unit, their pedestal and where they saturate.

The headers here come from our readers, so every card can be parsed.
"""

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, in_python, warn, way_out
from sbigio._base.text import to_number
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dialects import PEDESTAL_APPLIED, is_old_ccdops, pedestal_of
from sbigio._header.meta import comments_of, plain_keywords
from sbigio._header.standard import LARGEST_STORABLE
from sbigio._image.reading import UnitLike, format_unit, parse_unit

#: The cards that hold a pixel value, and so move with the pixels.
_LEVELS = ("CBLACK", "CWHITE", "DATAMIN", "DATAMAX", "BACKGRND", "SATURATE")
#: The cards of ccdproc's steps that take the pedestal away, but leave its card.
_SUBTRACTIONS = ("SUBOSCAN", "SUBBIAS", "SUBDARK")


class UnknownUnitError(FormatError):
    """The file does not tell its unit, and can be read once ``unit`` is given."""


def stated_unit(unit: UnitLike, keywords: Keywords) -> str | None:
    """Return the caller's unit, or else the header's, as a value for BUNIT."""
    if unit is not None:
        return format_unit(unit)
    if not keywords.get("BUNIT"):
        return None
    try:
        return format_unit(parse_unit(str(keywords["BUNIT"])))
    except FormatError as error:
        raise UnknownUnitError(str(error)) from None


def is_scaled_to_one(pixels: np.ndarray) -> bool:
    """Say whether an image is in fractions of its range, as Siril writes them."""
    if pixels.dtype.kind != "f" or not pixels.size:
        return False
    return bool(0 < np.fmax.reduce(pixels, axis=None) <= 1)


def warn_if_scaled(pixels: np.ndarray) -> None:
    """Warn of pixels that were taken for adu, but look like a stacker's fractions."""
    if is_scaled_to_one(pixels):
        warn(
            "there is no BUNIT and no pixel is above 1, so the values may be scaled; "
            "they are taken as adu unless you "
            + way_out("pass unit=", "set BUNIT with 'sbigio convert --set'")
        )


def with_saturated(
    mask: np.ndarray | None, pixels: np.ndarray, meta: fits.Header
) -> np.ndarray:
    """Return a mask that also has the saturated pixels. Call it before the pedestal."""
    level = saturation_level(pixels, meta)
    if level is None:
        warn(
            "the file records no saturation level, so no pixel is masked for it; "
            "pass one as in header={'DATAMAX': 65535}"
        )
    saturated = pixels >= (level or np.inf)
    return saturated if mask is None else mask | saturated


def add_pedestal(
    pixels: np.ndarray, meta: fits.Header, given: Meta | None = None
) -> np.ndarray:
    """Return floating-point pixels with a base of zero, and make ``meta`` say so.

    Pixels that are floats already may be changed in place. A PEDESTAL among the
    cards ``given`` by the user is meant as in the standard, whatever the dialect.
    """
    floats = np.require(pixels, np.promote_types(pixels.dtype, np.float32), ["W", "E"])
    pedestal = to_number(plain_keywords(given or {}).get("PEDESTAL"))
    if pedestal is None:
        pedestal = pedestal_of(meta, comments_of(meta))
        if pedestal and any(step in meta for step in _SUBTRACTIONS):
            warn(
                "ccdproc has subtracted a bias or a dark, and the pedestal with it, "
                "so none is applied; "
                + in_python("to apply one, pass it as PEDESTAL in header=")
            )
            return floats
    if pedestal is None:
        warn(
            "the file records no Pedestal, so none is applied; for the bias of 100 "
            "counts that SBIG's cameras have, "
            + way_out(
                "pass header={'PEDESTAL': -100}",
                "first use 'sbigio convert --set PEDESTAL=-100'",
            )
        )
        return floats
    floats += pedestal
    for keyword in _LEVELS:
        if (level := to_number(meta.get(keyword))) is not None:
            meta[keyword] = _whole_if_possible(level + pedestal)
    meta["PEDESTAL"] = 0
    if is_old_ccdops(meta):  # in which a PEDESTAL of 0 stands for -100
        meta.setdefault(PEDESTAL_APPLIED, (pedestal, "Has been added to the pixels"))
    return floats


def saturation_level(pixels: np.ndarray, meta: fits.Header) -> float | None:
    """Return the least value that is saturated, if the header or the type tells."""
    level = to_number(meta.get("DATAMAX"))
    # Outside SBFITSEXT, DATAMIN and DATAMAX are merely the range of this image.
    if "DATAMIN" in meta and level == pixels.max():
        level = None
    if level and meta.comments["DATAMAX"] == LARGEST_STORABLE:
        return _reachable(level, pixels)
    if level := level or to_number(meta.get("SATURATE")):
        return level
    if pixels.dtype.kind in "iu" and pixels.dtype.itemsize <= 2:
        return _reachable(np.iinfo(pixels.dtype).max, pixels)
    return None


def _reachable(largest: float, pixels: np.ndarray) -> float:
    """Return where a camera saturates whose file can hold values up to ``largest``.

    One of 12 or 14 bits stores its counts times 16 or 4, and so never gets there.
    Some also stop one count short of their own top.
    """
    if largest != 65535 or pixels.dtype.kind != "u":
        return largest
    used_bits = int(np.bitwise_or.reduce(pixels, axis=None))
    for step in (16, 4):
        if used_bits % step == 0:
            return 65536 - 2 * step
    return largest


def _whole_if_possible(number: float) -> float:
    return int(number) if number.is_integer() else number
