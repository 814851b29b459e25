"""Prove that a conversion has lost nothing, or say what it has lost.

Lost pixels, extensions or bytes are an error. Lost header cards and settings
files are a warning, since many a format has no room for them.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio import _api
from sbigio._base.astropy_private import is_on_disk
from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.source import Source, open_source
from sbigio._dispatch import for_reading
from sbigio._fits.fz import open_for_conversion
from sbigio._hdu import checksum
from sbigio._hdu.scan import RawHDU, is_fits, scan
from sbigio._hdu.tiled_header import NAMELESS
from sbigio._hdu.unpacking import unpacked
from sbigio._header.cards import (
    COMMENTARY,
    STRUCTURAL,
    keyword_of,
    keywords_of,
    row_order,
    same,
    split_cards,
)
from sbigio._header.embedded import BODY, PREFIX
from sbigio._image.contract import Export, Format, only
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


def _image_of(hdulist: fits.HDUList) -> Any:
    try:
        return main_hdu(hdulist)
    except FormatError:  # such as a video without frames
        return hdulist[0]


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


def _open(file: Source, layout: str | None = None) -> fits.HDUList:
    reader = for_reading(file, None)
    # Windows can neither rename nor remove a file that is mapped.
    options = only({"memmap": False}, reader.options.open)
    return _api.open(file, reader.name, layout=layout, **options)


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
    namesakes.sort(key=lambda other: other.ver != hdu.ver)
    return next((other for other in namesakes if _same_data(hdu, other)), None)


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


#: What starts each warning that an original is still needed.
IN_PART = "verified only in part"

_CHUNK = 2**20
_KEYWORDS_SHOWN = 8


def verify_file(
    source: Path, made: Path, writer: Format | Export, layout: str | None
) -> None:
    """Raise a FormatError unless ``made`` has all the data of ``source``."""
    with open_source(source) as original:
        with collect_warnings():  # the conversion has given them
            if isinstance(writer, Export):
                writer.verify(original, made)
                lacking = f"{writer.title} has the values, but cannot be converted back"
            else:
                with _open_output(made) as output:
                    lacking = _compare(original, output, writer, layout)
        if lacking:
            warn(f"{IN_PART}: {lacking}; keep the original")
        _warn_of_sidecar(original)


def verify_before_split(source: Path) -> None:
    """Raise a FormatError unless a video is no more than its header and frames."""
    with open_source(source) as original:
        # This fails on damaged compression, where a video's reader only warns.
        _ = original.size
        try:
            with collect_warnings():
                _require_header_and_data_only(original)
                has_tail = f"{PREFIX}TAIL" in _api.getheader(original)
        except MemoryError:
            unknown = "it is too large to tell whether more than frames is in it"
            warn(f"{IN_PART}: {unknown}; keep the original")
        else:
            if has_tail:
                raise not_exact("the bytes after its frames are not kept")
        _warn_of_sidecar(original)


def not_exact(reason: str) -> FormatError:
    """Return the error for an output that lacks some of its source's data."""
    return FormatError(f"the round trip is not exact: {reason}; keep the original")


@contextmanager
def _open_output(path: Path) -> Iterator[Source]:
    """Open an output, so that its damage is not taken for the source's."""
    with closing(Source(path)) as output:
        output.name = "the output"
        try:
            yield output
        except FormatError as error:
            if error.filename == output.name:
                cause = str(error).split(";")[0]  # the advice is not for an output
                raise not_exact(cause) from error
            raise


def _compare(original: Source, made: Source, writer: Format, layout: str | None) -> str:
    """Raise an error if data are lost; return what else is, if anything."""
    reader = for_reading(original, None)
    if _same_bytes(original, made):
        return ""
    if writer.is_fits and not reader.is_fits:
        _require_same(original, made, reader)
        return ""
    if writer.open_fits and not layout:  # every card and byte should be there
        if difference := first_difference(original, made):
            raise not_exact(difference)
        return ""
    if not reader.is_fits:
        _require_header_and_data_only(original)
    losses = find_losses(original, made)
    if losses.data:
        raise not_exact(", and ".join(losses.data))
    return _lesser_losses(losses)


def _lesser_losses(losses: Losses) -> str:
    """Say what is lost though the image is whole, if anything is."""
    lost = losses.keywords[:_KEYWORDS_SHOWN]
    if more := len(losses.keywords) - len(lost):
        lost.append(f"{more} more keywords")
    if losses.comments:
        lost.append("the cards' comments")
    clauses = [f"the values of {name} are changed to fit" for name in losses.recast]
    if lost:
        clauses.append(f"the header loses or changes {', '.join(lost)}")
    if not clauses:
        return ""
    return f"the pixels are the same, but {', and '.join(clauses)}"


def _require_header_and_data_only(original: Source) -> None:
    """Make sure that the reader passes over nothing, such as the rest of a frame."""
    _require_same(original, original, for_reading(original, None))


def _require_same(original: Source, made: Source, format: Format) -> None:
    if difference := difference_when_converted(made, original, format.name):
        raise not_exact(difference)


def _warn_of_sidecar(original: Source) -> None:
    if for_reading(original, None).is_fits:
        return
    with collect_warnings():
        has_sidecar = f"{PREFIX}SIDE" in _api.getheader(original)
    if has_sidecar:
        warn(f"{IN_PART}: its settings file is not all in the output; keep that file")


def _same_bytes(first: Source, second: Source) -> bool:
    """Say whether two files are the same, once gzip and the like are undone."""
    starts = range(0, first.size, _CHUNK)
    return first.size == second.size and all(
        first.read(at, _CHUNK) == second.read(at, _CHUNK) for at in starts
    )


def difference_when_converted(
    source: Source, expected: Source, format: str, **options: Any
) -> str | None:
    """Convert a file without writing it, and say where it differs from another."""
    comparison: Any = _Comparison(expected)
    try:
        _api.convert(source, comparison, format=format, **options)
    except _DifferenceFound:
        return f"it differs at byte {comparison.place} when it is converted back"
    if rest := expected.size - comparison.place:
        return f"{rest} bytes at its end are not kept"
    return None


class _DifferenceFound(Exception):
    """Ends the writing early."""


class _Comparison:
    """A stream that compares what is written to it with a file."""

    def __init__(self, expected: Source) -> None:
        self._expected = expected
        self.name = expected.name
        #: How many bytes have been the same.
        self.place = 0

    def write(self, data: Any) -> None:
        given = bytes(data)
        wanted = self._expected.read(self.place, len(given))
        if given == wanted:
            self.place += len(given)
            return
        first = np.frombuffer(given, np.uint8, len(wanted))
        differing = np.flatnonzero(first != np.frombuffer(wanted, np.uint8))
        self.place += int(differing[0]) if len(differing) else len(wanted)
        raise _DifferenceFound


_FITS_CHUNK = 2**20


def first_difference(original: Source, made: Source) -> str | None:
    """Say where two files first differ, in any card or in any byte of their data.

    Checksum cards and padding do not count, but the checksums must hold.
    """
    before = unpacked(original)
    with open_for_conversion(made) as after:
        old_hdus, new_hdus = list(scan(before)), list(scan(after))
        if len(old_hdus) != len(new_hdus):
            return f"there are {len(new_hdus)} HDUs in place of {len(old_hdus)}"
        for old, new in zip(old_hdus, new_hdus, strict=True):
            for old_card, new_card in zip_longest(_cards(old), _cards(new)):
                if old_card != new_card:
                    keyword = keyword_of(old_card or new_card)
                    return f"the header of {old.label} differs at {keyword}"
            if (offset := _data_difference(before, old, after, new)) is not None:
                return f"the data of {old.label} differ at byte {offset}"
    if _tail(original) != _tail(made):
        return "the bytes after the last HDU are not kept"
    return None


def _cards(hdu: RawHDU) -> list[str]:
    text = checksum.without(checksum.before_packing(hdu.text), *checksum.KEYWORDS)
    return [card for card in split_cards(text) if not card.startswith(NAMELESS)]


def _data_difference(
    before: Source, old: RawHDU, after: Source, new: RawHDU
) -> int | None:
    for start in range(0, old.size, _FITS_CHUNK):
        size = min(_FITS_CHUNK, old.size - start)
        first = before.array(old.data_start + start, size)
        differs = first != after.array(new.data_start + start, size)
        if differs.any():
            return start + int(differs.argmax())
    return None


def _tail(source: Source) -> bytes:
    *_, last = scan(source)
    return source.read(last.end, source.size).strip(b"\0 ")
