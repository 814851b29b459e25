"""Recognise an HST file."""

from typing import Any

from sbigio._base.source import Source
from sbigio._fitstools.scan import BLOCK, card_value, is_fits

_INSTRUMENTS = ("WFC3", "ACS", "STIS", "NICMOS")


def identify(source: Source, **options: Any) -> bool:
    """Recognise an HST file with imsets by its primary header."""
    if not is_fits(source):
        return False
    text = source.read(0, 4 * BLOCK).decode("latin-1")
    instrument = str(card_value(text, "INSTRUME")).strip()
    return instrument in _INSTRUMENTS and card_value(text, "NAXIS") == 0
