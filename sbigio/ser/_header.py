"""The 178 bytes at the start of a SER file."""

import struct
from typing import Any, Literal, NamedTuple

import numpy as np

from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, other_format
from sbigio._base.source import Readable, Source, open_source, plain_name
from sbigio._base.text import decode, one_line

SIZE = 178
TEXT_SIZE = 40

Color = Literal[
    "MONO", "RGB", "BGR", "RGGB", "GRBG", "GBRG", "BGGR", "CYYM", "YCMY", "YMCY", "MYYC"
]
BAYER: dict[int, Color] = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
BAYER |= {16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
COLORS: dict[int, Color] = {0: "MONO", **BAYER, 100: "RGB", 101: "BGR"}
COLOR_IDS: dict[str, int] = {name: number for number, name in COLORS.items()}

_LAYOUT = struct.Struct("<14s7i40s40s40s2q")
_KNOWN_IDS = (
    *(b"LUCAM-RECORDER", b"INDI-RECORDER", b"FireCapture", b"PlxCapture"),
    *(b"JSOLEX", b"Made by Siril", b"SUNSCAN"),
)
BLANK = _LAYOUT.pack(_KNOWN_IDS[0], 0, 0, 0, 1, 1, 8, 0, b"", b"", b"", 0, 0)


class Header(NamedTuple):
    """The header of a SER file, as it stands, right or wrong."""

    file_id: str  #: Usually "LUCAM-RECORDER".
    lu_id: int  #: The Lumenera camera series; seldom used.
    color_id: int  #: See `color`.
    little_endian: int  #: The flag, which most programs invert; see `Video.byteorder`.
    width: int  #: Columns.
    height: int  #: Rows.
    depth: int  #: Declared bits per sample; reliable only for one byte or two.
    frame_count: int  #: Wrong after an interrupted capture; see ``len(video)``.
    observer: str  #: Free text.
    instrument: str  #: Free text.
    telescope: str  #: Free text.
    local_ticks: int  #: The start in local time, in 100 ns since the year 1.
    utc_ticks: int  #: The start in UTC, likewise.

    @property
    def color(self) -> Color:
        """One of ``"MONO"``, ``"RGB"``, ``"BGR"``, or a pattern such as ``"RGGB"``."""
        return COLORS[self.color_id]

    @property
    def planes(self) -> int:
        """The number of samples in a pixel."""
        return 3 if self.color_id >= 100 else 1

    @property
    def dtype(self) -> np.dtype:
        """The type of a sample, in this machine's byte order."""
        return np.dtype(np.uint8 if self.depth <= 8 else np.uint16)

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The shape of a frame as an array: colour is planar."""
        size = self.height, self.width
        return size if self.planes == 1 else (3, *size)

    @property
    def frame_bytes(self) -> int:
        """The size of a frame in the file."""
        sample_bytes = 1 if self.depth <= 8 else 2
        return self.height * self.width * self.planes * sample_bytes


def identify(source: Source, **options: Any) -> bool:
    """Recognise a known FileID, or else the suffix and a header that makes sense."""
    raw = source.read(0, SIZE)
    if raw.startswith(_KNOWN_IDS[:2]):
        return True
    # Java and electron microscopes use the suffix too, and logs start with an ID.
    has_suffix = plain_name(source.name).suffix.lower() == ".ser"
    if not (has_suffix or raw.startswith(_KNOWN_IDS)) or len(raw) < SIZE:
        return False
    header = _unpack(raw)
    return _describe_fault(header) is None and header.little_endian in (0, 1)


def read_header(source: Readable) -> Header:
    """Read the native header of a SER file.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.

    Returns
    -------
    `Header`

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.ser.read_header(sbigio.data.SER_VIDEO)
    >>> header.frame_count, header.frame_shape, header.depth, header.color
    (12, (64, 80), 8, 'RGGB')
    """
    with open_source(source) as file:
        return parse(file.read(0, SIZE))


def parse(raw: bytes) -> Header:
    """Unpack a header, and refuse one that cannot describe frames."""
    if len(raw) != SIZE:
        raise FormatError(
            f"the header is cut after {len(raw)} of its {SIZE} bytes, so there are no "
            "frames; get a fresh copy"
        )
    header = _unpack(raw)
    if fault := _describe_fault(header):
        raise other_format(f"not a SER video, or a damaged one: {fault}")
    size = f"a frame of {header.width} x {header.height} pixels"
    check_limit("max_pixels", header.width * header.height, size)
    return header


def _unpack(raw: bytes) -> Header:
    fields = []
    for field in _LAYOUT.unpack(raw):
        if isinstance(field, bytes):
            # What follows a NUL is whatever was in the capture program's memory.
            field = one_line(decode(field.partition(b"\0")[0]))
        fields.append(field)
    return Header._make(fields)


def _describe_fault(header: Header) -> str | None:
    if header.color_id not in COLORS:
        return f"ColorID is {header.color_id}"
    if header.width < 1 or header.height < 1:
        return f"ImageWidth x ImageHeight is {header.width} x {header.height}"
    if not 1 <= header.depth <= 16:
        return f"PixelDepthPerPlane is {header.depth}, not 1 to 16"
    return None


def patch(raw: bytes, **fields: int | str) -> bytes:
    """Return a header with some fields changed, and every other byte as it was."""
    values = dict(zip(Header._fields, _LAYOUT.unpack(raw), strict=True))
    for name, value in fields.items():
        values[name] = value.encode() if isinstance(value, str) else value
    return _LAYOUT.pack(*values.values())
