"""Walk a FITS file's headers as text, and refuse what the file cannot hold.

astropy believes any size that a header claims, and parses every card of a
header to find one. This does neither.
"""

import gzip
import math
import re
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from astropy.io import fits

from sbigio._base.astropy_private import is_codec_error
from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, other_format
from sbigio._base.pixels import BITPIX_TYPES
from sbigio._base.source import Source
from sbigio._hdu.tiled_header import image_text

BLOCK = 2880

_MAX_HEADER = 2**24
_MAX_AXES = 999
#: Neither Rice nor gzip shrinks an image by more; beyond it, a header may be lying.
_BEST_RATIO = 1100
#: The usual values, which need not go through astropy's much slower parser.
_PLAIN_VALUE = re.compile(r" *(?:(-?\d+)|(-?\d+\.\d*)|'([\w ]*)') *(?:/|$)", re.ASCII)
#: What astropy may raise on a damaged file.
_ON_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    TypeError,
    ValueError,
    fits.VerifyError,
)


class RawHDU(NamedTuple):
    """One HDU, as yet unparsed."""

    #: The header's cards, without END. Those of a compressed image are its own.
    text: str
    pixels: int
    #: The cards as the file has them. Those of a compressed image are its table's.
    stored: str
    #: Where the header starts in the file.
    start: int
    #: The bytes of data in the file, without their padding.
    size: int

    @property
    def is_compressed(self) -> bool:
        """Whether it is a tile-compressed image."""
        return self.text != self.stored

    @property
    def data_start(self) -> int:
        """Where the data start in the file."""
        return self.start + padded(len(self.stored) + 80)

    @property
    def end(self) -> int:
        """Where the padding after the data ends."""
        return self.data_start + padded(self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its array, in numpy's order."""
        axes = range(card_value(self.text, "NAXIS"), 0, -1)
        return tuple(card_value(self.text, f"NAXIS{axis}") for axis in axes)

    @property
    def label(self) -> str:
        """Its name and version, such as ``SCI,2``."""
        default = "PRIMARY" if self.text.startswith("SIMPLE") else ""
        name = str(card_value(self.text, "EXTNAME", default)).strip().upper()
        return f"{name},{card_value(self.text, 'EXTVER', 1)}"


def scan(source: Source, whole: bool = True) -> Iterator[RawHDU]:
    """Yield each HDU; if ``whole``, after making sure that its data are there."""
    if not is_fits(source):
        raise other_format(f"not a FITS file: it starts with {source.read(0, 16)!r}")
    offset = 0
    number = 0
    follows_empty_primary = False
    while True:
        text = _header_text(source, offset, number)
        pixels, size = data_size(text, number)
        hdu = RawHDU(text, pixels, text, offset, size)
        start = hdu.data_start
        if whole and (found := source.available(start + size) - start) < size:
            raise FormatError(
                f"the file is cut in HDU {number}, whose header claims {size} bytes of "
                f"data where there are {max(found, 0)}; get a fresh copy"
            )
        if _holds_tiles(text):
            hdu = _as_image(hdu, number, follows_empty_primary)
        yield hdu
        follows_empty_primary = number == 0 and not size
        offset = hdu.end
        number += 1
        following = source.read(offset, 8)
        if not following or not b"XTENSION".startswith(following):
            return


def is_fits(source: Source, **options: Any) -> bool:
    """Recognise a FITS file by its first card."""
    return source.read(0, 9) == b"SIMPLE  ="


def is_image(text: str) -> bool:
    """Say whether a header is a primary one, or that of an image extension."""
    return text.startswith("SIMPLE") or card_value(text, "XTENSION") == "IMAGE"


def find_card(text: str, start: str) -> int:
    """Return where the first card that starts so is in a header, or -1."""
    place = text.find(start)
    while place > 0 and place % 80:
        place = text.find(start, place + 1)
    return place


def card_value(text: str, keyword: str, default: Any = None) -> Any:
    """Return one value from a header's text; if unreadable, as it is written."""
    if (place := find_card(text, f"{keyword:8}=")) < 0:
        return default
    if plain := _PLAIN_VALUE.match(text, place + 9, place + 80):
        whole, decimal, word = plain.groups()
        if whole:
            return int(whole)
        if decimal:
            return float(decimal)
        return word.rstrip()
    written = text[place + 9 : place + 80].strip()
    try:
        return fits.Card.fromstring(f"{keyword:8}= {written}"[:80]).rawvalue
    except (fits.VerifyError, ValueError):
        return written.partition("/")[0].strip()


def find_end(text: str) -> int:
    """Return where the END card is, if all of its block is there; or else -1."""
    end = find_card(text.replace("\0", " "), "END     ")
    return end if len(text) >= padded(end + 80) else -1


def data_size(text: str, number: int) -> tuple[int, int]:
    """Return how many values, and how many bytes, a header claims."""

    def damaged(keyword: str, value: Any) -> FormatError:
        return FormatError(
            f"{keyword} of HDU {number} is {value!r}, which is damaged; "
            "get a fresh copy"
        )

    def count(keyword: str, default: int | None = None, most: float = math.inf) -> int:
        value = card_value(text, keyword, default)
        if type(value) is not int or not 0 <= value <= most:
            raise damaged(keyword, value)
        return value

    bitpix = card_value(text, "BITPIX")
    if type(bitpix) is not int or bitpix not in BITPIX_TYPES:
        raise damaged("BITPIX", bitpix)
    axes = [count(f"NAXIS{i + 1}") for i in range(count("NAXIS", most=_MAX_AXES))]
    count("TFIELDS", 0, _MAX_AXES)
    if not axes:
        return 0, 0
    if axes[0] == 0 and card_value(text, "GROUPS") is True:
        axes = axes[1:]
    values = math.prod(axes)
    groups = count("GCOUNT", 1)
    parameters = count("PCOUNT", 0)
    return values, abs(bitpix) // 8 * groups * (parameters + values)


def padded(size: int) -> int:
    """Round a size up to whole blocks."""
    return size + -size % BLOCK


def header_bytes(text: str) -> bytes:
    """Return cards as a file holds them, with END and padding."""
    return f"{text}END".ljust(padded(len(text) + 80)).encode("latin-1")


@contextmanager
def fits_errors(problem: str = "a header is damaged") -> Iterator[None]:
    """Turn the many errors that astropy raises on a damaged header into one.

    An error from elsewhere is a caller's mistake or a fault of ours, and passes.
    """
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        if getattr(error, "errno", None):
            raise
        if is_codec_error(error) or isinstance(error, zlib.error | gzip.BadGzipFile):
            raise FormatError(
                f"a compressed image is damaged ({error}); get a fresh copy"
            ) from error
        if not isinstance(error, _ON_DAMAGE) or not _is_from_fits_code(error):
            raise
        raise FormatError(
            f"{problem} ({str(error).strip()}); fitsverify shows where"
        ) from error


def _holds_tiles(text: str) -> bool:
    return (
        card_value(text, "ZIMAGE") is True
        and card_value(text, "XTENSION") == "BINTABLE"
    )


def _as_image(table: RawHDU, number: int, may_be_primary: bool) -> RawHDU:
    was_primary = may_be_primary and card_value(table.stored, "ZSIMPLE") is True
    text = image_text(table.stored, was_primary)
    pixels, size = data_size(text, number)
    if size > _BEST_RATIO * table.size:
        check_limit("max_decompressed_bytes", size, f"the image in HDU {number}")
    return table._replace(text=text, pixels=pixels)


def _header_text(source: Source, offset: int, number: int) -> str:
    size = 4 * BLOCK
    while size < _MAX_HEADER:
        text = source.read(offset, size).decode("latin-1")
        if (end := find_end(text)) >= 0:
            return text[:end]
        if len(text) < size:
            break
        size *= 4
    raise FormatError(f"the header of HDU {number} is cut or damaged; get a fresh copy")


def _is_from_fits_code(error: Exception) -> bool:
    """Say whether an error arose within a call of ours to astropy's FITS code."""
    modules = [
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    # An error of wcslib has no frame of its own, but its class tells.
    for module in [type(error).__module__, *reversed(modules)]:
        if module.startswith(("astropy.io.fits", "astropy.wcs", "astropy.nddata")):
            return True
        if module.startswith("sbigio."):
            break
    return False
