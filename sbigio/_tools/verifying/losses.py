"""Compare two files value for value, whatever their formats and layouts."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio import _api
from sbigio._base.astropy_private import is_on_disk
from sbigio._base.errors import FormatError
from sbigio._base.source import Source
from sbigio._dispatch import for_reading
from sbigio._hdu.scan import is_fits, scan
from sbigio._header.cards import (
    COMMENTARY,
    STRUCTURAL,
    keywords_of,
    row_order,
    same,
)
from sbigio._header.embedded import BODY, PREFIX
from sbigio._image.contract import HDULayout, only
from sbigio._image.writing import main_hdu

#: Extensions that become DQ and ERR in the imset layout.
_RECAST_IN_IMSETS = ("MASK", "UNCERT")
_TAIL = f"{PREFIX}TAIL"


class Losses(NamedTuple):
    """What a file lacks."""

    #: Lost pixels, extensions and bytes, each as a clause.
    data: list[str]
    #: The names of the keywords that are gone or have another value.
    keywords: list[str]
    #: Whether the comment beside a card's value is gone.
    comments: bool
    #: The names of the extensions that are in DQ or ERR, but not value for value.
    recast: list[str]


def find_losses(old: Source, new: Source, *, compare_pixels: bool = True) -> Losses:
    """Compare the images, the other HDUs and the headers, as `sbigio.open` has them.

    Without ``compare_pixels``, the main image is not read.
    """
    with ExitStack() as stack:
        had = stack.enter_context(_open(old))
        has = stack.enter_context(_open(new))
        old_image, new_image = _image_of(had), _image_of(has)
        old_header = _full_header(old_image, had)
        new_header = _full_header(new_image, has)
        # Only FITS can hold an image with its bottom row first.
        both_fits = is_fits(old) and is_fits(new)
        flip = not both_fits and row_order(old_header) != row_order(new_header)
        data = []
        if compare_pixels and not _same_pixels(old_image, new_image, flip):
            data.append("the pixels differ")
        keywords = lost_keywords(old_header, new_header)
        # The primary header may give one of the image's keywords another value.
        not_in_primary = lost_keywords(had[0].header, has[0].header)
        not_in_image = lost_keywords(had[0].header, new_header)
        keywords += [keyword for keyword in not_in_image if keyword in not_in_primary]

        others = [hdu for hdu in has if hdu is not new_image]
        if "SCI" in had and "SCI" not in has:  # ERR and DQ may follow from the image
            others += stack.enter_context(_open(new, layout="imset"))[2:]
        for number, hdu in enumerate(had):
            if hdu is old_image or not _says_something(hdu):
                continue
            if (twin := _find_twin(hdu, others)) is not None:
                if both_fits:
                    keywords += lost_keywords(hdu.header, twin.header)
            elif not (hdu.name in _RECAST_IN_IMSETS and "DQ" in has):
                data.append(_describe_loss(hdu, number))
        recast = _inexactly_recast(had, has)

    if _TAIL in old_header and old_header[_TAIL] != new_header.get(_TAIL):
        data.append("the bytes after the image are not kept")
    if count := _bytes_after_hdus(old):
        data.append(f"{count} bytes after its last HDU are not kept")
    comments = not _comments(old_header) <= _comments(new_header)
    return Losses(data, list(dict.fromkeys(keywords)), comments, recast)


def lost_keywords(old: fits.Header, new: fits.Header) -> list[str]:
    """Name the keywords whose values a new header lacks."""
    kept = keywords_of(new)
    lost = []
    for keyword, value in keywords_of(old).items():
        if keyword.startswith(PREFIX) or keyword == "ROWORDER" or value in (None, ""):
            continue
        if keyword in COMMENTARY:
            is_kept = set(value) <= set(kept.get(keyword, []))
        else:
            is_kept = same(value, kept.get(keyword))
        if not is_kept:
            lost.append(keyword)
    return lost


def _open(file: Source, layout: HDULayout | None = None) -> fits.HDUList:
    reader = for_reading(file, None)
    # Windows can neither rename nor remove a file that is mapped.
    options = only({"memmap": False}, reader.options.open)
    return _api.open(file, reader.name, layout=layout, **options)


def _image_of(hdulist: fits.HDUList) -> Any:
    try:
        return main_hdu(hdulist)
    except FormatError:  # such as a video without frames
        return hdulist[0]


def _full_header(image: Any, hdulist: fits.HDUList) -> fits.Header:
    header = image.header.copy()
    if image is not hdulist[0]:
        header.extend(hdulist[0].header, unique=True)
    return header


def _says_something(hdu: Any) -> bool:
    """Say whether an HDU is more than an empty header or a null array of zeros."""
    if getattr(hdu, "is_blank", False):
        return False
    if isinstance(hdu, fits.PrimaryHDU):  # its cards count as the image's
        return bool(hdu.shape)
    return True


def _find_twin(hdu: Any, others: list[Any]) -> Any:
    """Return an HDU with the same name and the same data, if there is one."""
    namesakes = [other for other in others if other.name == hdu.name]
    likeliest = [other for other in namesakes if other.ver == hdu.ver]
    renumbered = [other for other in namesakes if other.ver != hdu.ver]
    return next(
        (each for each in likeliest + renumbered if _same_data(hdu, each)), None
    )


def _describe_loss(hdu: Any, number: int) -> str:
    if hdu.name == BODY:
        return "the bytes after the image, or its own coding, are not kept"
    return f"extension {hdu.name or number} is not kept"


def _inexactly_recast(had: fits.HDUList, has: fits.HDUList) -> list[str]:
    """DQ takes a mask as yes or no, and ERR an uncertainty as a float32 deviation."""
    gone = [name for name in _RECAST_IN_IMSETS if name in had and name not in has]
    if not gone or "DQ" not in has or "ERR" not in has:
        return []
    inexact = []
    if "MASK" in gone and not np.isin(had["MASK"].data, (0, 1)).all():
        inexact.append("MASK")
    if "UNCERT" in gone and not _same_data(had["UNCERT"], has["ERR"]):
        inexact.append("UNCERT")
    return inexact


def _same_data(old: Any, new: Any) -> bool:
    if old.is_image and new.is_image and old.shape and new.shape:
        return _same_pixels(old, new, flip=False)
    if hasattr(old, "columns") and hasattr(new, "columns"):
        return all(
            name in new.columns.names and _same_values(old.data[name], new.data[name])
            for name in old.columns.names
        )
    return _same_values(np.asarray(old.data), np.asarray(new.data))


def _same_pixels(old: Any, new: Any, flip: bool) -> bool:
    for first, second in zip_longest(_planes(old), _planes(new)):
        if first is None or second is None:
            return False
        if not _same_values(first[::-1] if flip else first, second):
            return False
    return True


def _planes(hdu: Any) -> Iterator[np.ndarray]:
    """Yield an image a plane at a time, because a video may be larger than memory."""
    if len(hdu.shape) <= 2:
        yield hdu.data
        return
    cube = hdu.section if is_on_disk(hdu) else hdu.data
    for index in np.ndindex(hdu.shape[:-2]):
        yield cube[index]


def _same_values(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    has_rows_of_any_length = first.dtype.kind == second.dtype.kind == "O"
    if first.ndim and has_rows_of_any_length:
        pairs = zip(first, second, strict=True)
        return all(_same_values(np.asarray(a), np.asarray(b)) for a, b in pairs)
    may_be_nan = first.dtype.kind in "fc" and second.dtype.kind in "fc"
    return np.array_equal(first, second, equal_nan=may_be_nan)


def _comments(header: fits.Header) -> set[str]:
    cards = [card for card in header.cards if not STRUCTURAL.fullmatch(card.keyword)]
    return {card.comment for card in cards} - {""}


def _bytes_after_hdus(file: Source) -> int:
    """Count what follows the last HDU of a FITS file, unless it is only padding."""
    if not is_fits(file):
        return 0
    *_, last = scan(file)
    tail = file.read(last.end, file.size)
    return len(tail) if tail.strip(b"\0 ") else 0
