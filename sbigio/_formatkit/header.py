"""Build the SBFITSEXT header of an image from what its file records."""

from collections.abc import Iterable, Mapping

import numpy as np
from astropy.io import fits

from sbigio._base.pixels import bitpix
from sbigio._fitstools.cards import COMMENTARY, Card, Keywords, make_header
from sbigio._fitstools.standard import KEYWORDS, LARGEST_STORABLE, STANDARD_VERSION

UNKNOWN = "Not recorded in the source file"

_COMMENTS = {name: keyword.comment for name, keyword in KEYWORDS.items()} | {
    "BUNIT": "Unit of the pixel values",
    "ROWORDER": "The first row is the top of the picture",
    "BAYERPAT": "Colour filters, from the first pixel on",
}


def build_header(
    shape: tuple[int, ...],
    dtype: np.dtype,
    keywords: Keywords,
    comments: Mapping[str, str],
    native: Iterable[Card] = (),
) -> fits.Header:
    """Return a header with every mandatory keyword, known or not.

    Keywords that are None are unknown. ``comments`` are for those that are not
    in the standard; ``native`` cards come last.
    """
    values: Keywords = {"BUNIT": "adu", "ROWORDER": "TOP-DOWN"}
    values |= {key: value for key, value in keywords.items() if value not in (None, "")}
    values["SBSTDVER"] = STANDARD_VERSION
    # DATAMAX is a reserved FITS keyword, which may not be undefined.
    if "DATAMAX" not in values:
        values["DATAMAX"] = int(np.iinfo(dtype).max)
        comments = {**comments, "DATAMAX": LARGEST_STORABLE}
    comments = {**_COMMENTS, **comments}
    cards = _structural_cards(shape, dtype)
    for name, keyword in KEYWORDS.items():
        if name in values:
            cards.append(Card(name, values.pop(name), comments[name]))
        elif keyword.mandatory and keyword.form != "date":  # nor may a date be
            cards.append(Card(name, "" if keyword.type is str else None, UNKNOWN))
    notes = [Card(name, line) for name in COMMENTARY for line in values.pop(name, ())]
    cards += [Card(key, value, comments.get(key, "")) for key, value in values.items()]
    cards.append(Card("LONGSTRN", "OGIP 1.0", "Long text goes on in CONTINUE cards"))
    return make_header([*cards, *native, *notes])


def _structural_cards(shape: tuple[int, ...], dtype: np.dtype) -> list[Card]:
    is_uint16 = dtype.kind == "u" and dtype.itemsize == 2
    return [
        Card("SIMPLE", True, "Conforms to the FITS standard"),
        Card("BITPIX", bitpix(dtype), "Type of the pixels"),
        Card("NAXIS", len(shape), "Number of axes"),
        *(Card(f"NAXIS{axis}", size) for axis, size in enumerate(shape[::-1], 1)),
        Card("BSCALE", 1),
        Card("BZERO", 32768 if is_uint16 else 0),
    ]
