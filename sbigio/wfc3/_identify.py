"""Recognise an HST file that has imsets, or should have."""

from collections.abc import Iterator
from typing import Any

from sbigio._base.errors import FormatError
from sbigio._base.source import Source
from sbigio._hdu.scan import RawHDU, card_value, is_fits, is_image, scan
from sbigio.wfc3._grouping import ARRAYS

_INSTRUMENTS = ("WFC3", "ACS", "STIS", "NICMOS")
#: The tables that hold an exposure's data in place of images: spectra and photons.
_SCIENCE_TABLES = ("SCI", "EVENTS")


def identify(source: Source, **options: Any) -> bool:
    """Tell exposures and reference images from HST's tables and support files."""
    if not is_fits(source):
        return False
    hdus = scan(source, whole=False)
    try:
        primary = next(hdus).text
    except FormatError:
        return False
    instrument = str(card_value(primary, "INSTRUME")).strip()
    if instrument not in _INSTRUMENTS or card_value(primary, "NAXIS") != 0:
        return False
    filetype = str(card_value(primary, "FILETYPE", "")).strip()
    try:
        if filetype in ("SCI", ""):
            return _is_exposure(hdus, says_so=filetype == "SCI")
        return _is_reference_image(hdus)
    except FormatError:
        return filetype in ("SCI", "")  # either reader reports the damage


def _name(hdu: RawHDU) -> str:
    return str(card_value(hdu.text, "EXTNAME")).strip().upper()


def _is_exposure(extensions: Iterator[RawHDU], says_so: bool) -> bool:
    """Say yes also for one that has lost its imsets, so that ``check`` fails it."""
    has_extensions = False
    for hdu in extensions:
        if is_image(hdu.text):
            if _name(hdu) in ARRAYS:
                return True
        elif _name(hdu) in _SCIENCE_TABLES:
            return False
        has_extensions = True
    return says_so or not has_extensions


def _is_reference_image(extensions: Iterator[RawHDU]) -> bool:
    """Say yes for a dark or a flat, but not for a lone array or for coefficients."""
    names = {_name(hdu) for hdu in extensions if is_image(hdu.text)}
    if "SCI" in names:
        return bool(names & {"ERR", "DQ"})
    return {"ERR", "DQ"} <= names <= set(ARRAYS)
