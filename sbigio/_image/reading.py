"""The last step of every reader: HDUs, CCDData, or a sequence of CCDData."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from astropy import nddata
from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import FormatError, way_out
from sbigio._base.source import Source
from sbigio._hdu.hdulist import HDUList
from sbigio._header.cards import COMMENTARY, STRUCTURAL, Meta, put_card
from sbigio._header.clock import move_dates, sets_start, step_to
from sbigio._header.meta import as_header, plain_keywords
from sbigio._image.ccddata import CCDData
from sbigio._image.masks import WAS_FLAGGED, is_bit_field, with_bits
from sbigio._image.state import (
    STATE_CARD,
    PerFrame,
    State,
    numbers_of,
    state_cards,
)
from sbigio._wcs.keywords import solution_in

UnitLike: TypeAlias = str | u.UnitBase | None

#: BUNIT as STScI and others spell it. Counts are adu, which ccdproc expects.
SPELLINGS = {
    "COUNTS": u.adu,
    "COUNTS/S": u.adu / u.s,
    "ELECTRONS": u.electron,
    "ELECTRONS/S": u.electron / u.s,
    "UNITLESS": u.dimensionless_unscaled,
    "SAMPLES": u.dimensionless_unscaled,
    "SECONDS": u.s,
    "1": u.dimensionless_unscaled,
    "ADU": u.adu,
    "ADU/S": u.adu / u.s,
    "DN": u.adu,
    "DN/S": u.adu / u.s,
}


@lru_cache(maxsize=64)
def parse_unit(bunit: str) -> u.UnitBase:
    """Return the unit that a BUNIT value stands for."""
    spelling = bunit.upper().replace(" ", "").replace("/SECOND", "/S")
    if known := SPELLINGS.get(spelling.replace("/SEC", "/S")):
        return known
    try:
        return u.Unit(bunit)
    except ValueError:
        raise FormatError(f"BUNIT {bunit!r} is no known unit; {give_unit()}") from None


def give_unit() -> str:
    """Return the advice for a file whose unit is not known."""
    return way_out(
        "pass unit=",
        "give combine --unit, or set it as in 'sbigio convert --set BUNIT=adu'",
    )


def format_unit(unit: UnitLike) -> str:
    """Return a BUNIT value, never an empty one, which astropy takes for none."""
    return u.Unit(unit).to_string() or "1"


def apply_overrides(
    meta: fits.Header, header: Meta | None, unit: UnitLike
) -> fits.Header:
    """Apply a reader's ``header`` and ``unit`` arguments, in place.

    A new start takes the other dates along.
    """
    cards = as_header(header).cards if header else ()
    if header and sets_start(given := plain_keywords(header)):
        old = plain_keywords(meta)
        move_dates(meta, step_to(given, old), old, but=given)
    for card in cards:
        if card.keyword in COMMENTARY:
            meta.append(card, end=True)
        elif STRUCTURAL.fullmatch(card.keyword):
            continue
        elif card.rawkeyword in meta:
            meta[card.rawkeyword] = card.rawvalue, card.comment
        else:
            meta.append(card)
    if header and STATE_CARD in meta and (shape := State.in_header(meta).shape):
        # These cards are as much of this array as the file's own.
        for state_card in state_cards(shape, meta):
            put_card(meta, state_card)
    if unit is not None:
        meta["BUNIT"] = format_unit(unit)
    return meta


def make_ccddata(
    data: np.ndarray,
    meta: fits.Header,
    unit: UnitLike = None,
    *,
    per_pixel: Mapping[str, np.ndarray] | None = None,
    per_frame: PerFrame | None = None,
    bad_bits: int = 0,
    **parts: Any,
) -> CCDData:
    """Return CCDData in the unit given, or else in that of BUNIT.

    `State` explains the named keywords; the other ``parts`` are astropy's.
    """
    if unit is None:
        if "BUNIT" not in meta:
            raise FormatError(f"the header has no BUNIT; {give_unit()}")
        unit = parse_unit(str(meta["BUNIT"]))
    per_pixel = dict(per_pixel or {})
    if bad_bits and is_bit_field(flags := parts.get("flags")):
        per_pixel[WAS_FLAGGED] = with_bits(flags, bad_bits)
    has_wcs = parts.get("wcs") is not None or _may_have_wcs(meta)
    state = State(
        wcs_numbers=numbers_of(parts.get("wcs")),
        wcs_cards=solution_in(meta) if has_wcs else {},
        has_readers_pixels=True,
        per_pixel=per_pixel,
        per_frame=per_frame or {},
        bad_bits=bad_bits,
    )
    return CCDData(data, meta=meta, unit=unit, state=state, **parts)


def _may_have_wcs(meta: fits.Header) -> bool:
    """Spare most frames a look at each of their cards."""
    return any(key in meta for key in ("CTYPE1", "CRPIX1", "CRVAL1", "CDELT1", "CD1_1"))


def make_hdulist(
    data: np.ndarray | None,
    meta: fits.Header,
    *extensions: Any,
    mask: np.ndarray | None = None,
) -> fits.HDUList:
    """Return an HDUList with the image first and a mask as CCDData writes it."""
    masks = [] if mask is None else [fits.ImageHDU(mask.view(np.uint8), name="MASK")]
    hdulist = HDUList([fits.PrimaryHDU(data, meta), *masks, *extensions])
    if data is not None and data.dtype.kind == "f":
        # astropy drops them on writing, but until then they would mislead.
        for keyword in ("BSCALE", "BZERO"):
            hdulist[0].header.remove(keyword, ignore_missing=True)
    return hdulist


class FileSequence(Sequence[nddata.CCDData]):
    """A sequence of CCDData that keeps its file open until it is closed or dropped."""

    def __init__(self, source: Source, close: Callable[[], object]) -> None:
        self._name, self._path = source.name, source.path
        self._close = weakref.finalize(self, close)

    def close(self) -> None:
        """Close the file. Images that were taken from it stay valid."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if not self._close.alive:
            raise ValueError(f"{self._name} has been closed")

    def _path_for_pickle(self) -> Path:
        """Return the path by which another process can open the file."""
        if self._path is None:
            raise TypeError(
                f"{type(self).__name__} from a stream cannot be pickled; give a path"
            )
        return self._path
