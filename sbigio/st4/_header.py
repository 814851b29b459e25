"""The trailer: the 192 bytes of text that end an ST-4 file, and are its header."""

from typing import Any, NamedTuple

from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, collect_warnings, other_format, warn
from sbigio._base.source import Readable, Source, open_source
from sbigio._base.text import decode, one_line, to_number

SHAPE = (165, 192)
PIXEL_COUNT = SHAPE[0] * SHAPE[1]
TRAILER_SIZE = 192
FILE_SIZE = PIXEL_COUNT + TRAILER_SIZE

#: The first byte of the trailer.
SIGNATURE = b"v"
#: Where the fields are in the trailer. The bytes after them have no meaning.
NOTE = slice(1, 79)
NUMBERS = {
    "exposure": slice(79, 89),
    "focal_length": slice(89, 99),
    "aperture": slice(99, 109),
    "calibration_factor": slice(109, 119),
}


class Header(NamedTuple):
    """The text at the end of an ST-4 file, in the file's own units.

    A number that is blank or unreadable is None.
    """

    note: str = ""  #: Free text.
    exposure: float | None = None  #: In 1/100 s, according to SBIG.
    focal_length: float | None = None  #: In inches.
    aperture: float | None = None  #: The area, in square inches.
    calibration_factor: float | None = None  #: As the observer entered it.


def identify(source: Source, **options: Any) -> bool:
    """Recognise the file's size and the trailer's signature, which is all there is."""
    if source.available(FILE_SIZE + 1) != FILE_SIZE:
        return False
    return source.read(PIXEL_COUNT, 1) == SIGNATURE


def read_header(source: Readable) -> Header:
    """Read the native header of an SBIG ST-4 file, which is at its end.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.

    Returns
    -------
    `Header`

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> ccd = CCDData(np.zeros((165, 192)), unit="adu", meta={"EXPTIME": 2.5})
    >>> ccd.write("guide.st4")
    >>> sbigio.st4.read_header("guide.st4").exposure  # in 1/100 s
    250.0
    """
    with open_source(source) as file:
        return parse(read_trailer(file))


def read_trailer(source: Source) -> bytes:
    """Return the trailer's bytes, and refuse a file of the wrong size."""
    size = source.available(FILE_SIZE + 1)
    if size != FILE_SIZE:
        found = size if size < FILE_SIZE else "more"
        raise other_format(
            f"not an ST-4 file, or a damaged one: those have {FILE_SIZE} bytes, and "
            f"this has {found}"
        )
    check_limit("max_pixels", PIXEL_COUNT, f"an ST-4 image, {PIXEL_COUNT} pixels,")
    return source.read(PIXEL_COUNT, TRAILER_SIZE)


def parse(trailer: bytes) -> Header:
    """Give each field its type. Only the signature must be right."""
    if len(trailer) != TRAILER_SIZE:
        raise FormatError(f"the trailer has {len(trailer)} bytes, not {TRAILER_SIZE}")
    if not trailer.startswith(SIGNATURE):
        raise other_format(
            f"not an ST-4 file, or a damaged one: byte {PIXEL_COUNT} is "
            f"{trailer[:1]!r}, not {SIGNATURE!r}"
        )
    numbers = {name: _number(name, trailer[place]) for name, place in NUMBERS.items()}
    return Header(_text(trailer[NOTE]), **numbers)


def parse_quietly(trailer: bytes) -> Header:
    """Parse a trailer that has been read before, without warning of it again."""
    with collect_warnings():
        return parse(trailer)


def _text(field: bytes) -> str:
    return one_line(decode(field))


def _number(name: str, field: bytes) -> float | None:
    text = _text(field)
    if not text:
        return None
    number = to_number(text)
    if number is None or number < 0:
        warn(f"{name} = {text!r} cannot be read, and is taken as unknown")
        return None
    return number
