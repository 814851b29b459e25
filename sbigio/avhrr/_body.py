"""The ways in which a CoastWatch file stores its counts and graphics."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sbigio import _codecs
from sbigio._base.errors import FormatError, collect_warnings, in_python, warn_damage
from sbigio._base.source import Source
from sbigio._header.embedded import MAX_TAIL
from sbigio.avhrr import _graphics
from sbigio.avhrr._header import KNOWN_SIZE, SIZE, Header, parse, unpack_words


class Layout(NamedTuple):
    """One way of storing an image."""

    #: The writer's ``compression``, or the kind of data that is never compressed.
    name: str
    #: The header's compression flag.
    flag: int
    #: The type of a pixel in the file; None for a stream of deltas.
    stored: str | None
    #: The graphics planes that it can hold, as a mask.
    planes: int = 0
    #: The run-length code of the graphics, if they follow the pixels.
    runs: str = ""

    @property
    def dtype(self) -> np.dtype:
        """The type of the counts."""
        return np.dtype({"ancillary": "u2", "cloud": "u1"}.get(self.name, "i2"))

    def header_size(self, header: Header) -> int:
        """Return the size of the header: one row of the image, if it has rows."""
        if self.stored is None:
            return SIZE
        return header.shape[1] * np.dtype(self.stored).itemsize


PACKED = Layout("none", 0, ">u2", planes=0x0F)
FLAT = Layout("flat", 1, ">i2")
TYPE_A = Layout("delta-a", 1, None, planes=0x7F, runs="A")
TYPE_B = Layout("delta", 2, None, planes=0xFF, runs="B")
ANCILLARY = Layout("ancillary", 0, ">u2")
CLOUD = Layout("cloud", 0, "u1")
LAYOUTS = {each.name: each for each in (TYPE_B, TYPE_A, PACKED, FLAT, ANCILLARY, CLOUD)}

_SALVAGE = "pass salvage=True to read what there is"
_FRESH_COPY = "get a fresh copy, in binary mode if by FTP"


class Body(NamedTuple):
    """The decoded pixels."""

    counts: np.ndarray
    graphics: np.ndarray | None
    #: Where the data end in the file; None if they are cut.
    end: int | None
    #: The pixels that could not be salvaged.
    lost: np.ndarray | None = None


def read_head(source: Source, product: str | None) -> tuple[bytes, Header, Layout]:
    """Return the header, as bytes and as words, and the layout of what follows."""
    header = parse(source.read(0, SIZE), product)
    layout = _detect_layout(source, header)
    size = layout.header_size(header)
    if size < KNOWN_SIZE:
        raise FormatError(
            f"word 18 gives {header.shape[1]} columns, too few for a header one row "
            "long, so the header is damaged; get a fresh copy"
        )
    raw = source.read(0, size)
    if len(raw) < size:
        raise FormatError(
            f"the header is cut after {len(raw)} of its {size} bytes, so there are 0 "
            "pixels; get a fresh copy"
        )
    return raw, header._replace(words=unpack_words(raw)), layout


def layout_of(header: Header, *, is_flat: bool) -> Layout:
    """Return a header's layout. Flag 1 was type A in 1990, and is flat since 2001."""
    if header.data_id in ("ancillary", "cloud"):
        return LAYOUTS[header.data_id]
    if header.compression_flag == 1:
        return FLAT if is_flat else TYPE_A
    return {0: PACKED, 2: TYPE_B}[header.compression_flag]


def _detect_layout(source: Source, header: Header) -> Layout:
    rows, columns = header.shape
    could_be_flat = header.product == "imgmap" and 2 * columns >= KNOWN_SIZE
    layout = layout_of(header, is_flat=could_be_flat)
    if layout is not FLAT or not b"\x80" <= source.read(SIZE, 1) < b"\x90":
        return layout
    # It starts as a stream of deltas would, but so does a flat file's missing value.
    size = 2 * columns * (rows + 1)
    if (found := source.available(size + 1)) <= size:
        return FLAT if found == size else TYPE_A
    with collect_warnings(), suppress(FormatError):
        end = read_body(source, header, TYPE_A, salvage=False).end
        if end is not None and len(set(source.read(end, MAX_TAIL))) <= 1:
            return TYPE_A
    return FLAT


def read_body(source: Source, header: Header, layout: Layout, salvage: bool) -> Body:
    """Decode the counts and the graphics."""
    offset = layout.header_size(header)
    rows, columns = header.shape
    size = rows * columns
    # A pixel takes at most two bytes in a stream, and two more for its graphics.
    pixel_bytes = np.dtype(layout.stored).itemsize if layout.stored else 4
    most = size * pixel_bytes
    data = source.array(offset, source.available(offset + most) - offset)
    # No more is allocated than the file can fill, whatever the header claims.
    if layout.stored:
        counts, graphics = _decode_plain(data, layout)
        used = counts.size * pixel_bytes
    else:
        graphics = None
        counts = np.empty((1, max(min(size, len(data)), 1)), np.int16)
        found, used = _codecs.active.avhrr_decode(data, counts)
        counts = counts[0, :found]
    if counts.size < size:
        fault = "cut" if len(data) - used < 2 else "damaged"
        problem = (
            f"the data are {fault} after {counts.size} of {size} pixels, in row "
            f"{counts.size // columns} (counting from 0)"
        )
        if not salvage:
            raise FormatError(f"{problem}; {in_python(_SALVAGE)}")
        warn_damage(f"{problem}; the rest are masked")
        lost = ~_pad_to_image(np.ones(counts.size, bool), header)
        drawn = None if graphics is None else _pad_to_image(graphics, header)
        return Body(_pad_to_image(counts, header), drawn, end=None, lost=lost)
    end: int | None = offset + used
    if layout.runs:
        runs = _graphics.decode(data[used:], layout.runs, header.shape)
        graphics = runs.pixels
        end = offset + used + runs.used
        if graphics.size < size:
            warn_damage(
                "the pixels may be damaged: either the file has lost or gained bytes, "
                f"or just its graphics are cut after {graphics.size} of {size} pixels "
                f"(the rest are left blank); {_FRESH_COPY}"
            )
            end = None
        elif not runs.adds_up:
            warn_damage(
                "the pixels may be damaged: the file seems to have lost or gained "
                f"bytes, as what follows them does not fit the image; {_FRESH_COPY}"
            )
    drawn = None if graphics is None else _pad_to_image(graphics, header)
    return Body(counts.reshape(header.shape), drawn, end)


def _pad_to_image(pixels: np.ndarray, header: Header) -> np.ndarray:
    if pixels.size == header.shape[0] * header.shape[1]:
        return pixels.reshape(header.shape)
    image = np.zeros(header.shape, pixels.dtype)
    image.reshape(-1)[: pixels.size] = pixels
    return image


def _decode_plain(
    data: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray | None]:
    stored = np.dtype(layout.stored)
    words = data[: len(data) - len(data) % stored.itemsize].view(stored)
    if layout is not PACKED:
        return words.astype(layout.dtype), None
    # A sign, eleven bits of count, and four graphics planes.
    words = words.astype(np.uint16)
    counts = (words >> 4 & 0x7FF).view(np.int16)
    return np.where(words >> 15, -counts, counts), (words & 0x0F).astype(np.uint8)


def encode_body(
    counts: np.ndarray, graphics: np.ndarray | None, header: Header, layout: Layout
) -> bytes:
    """Return the bytes that follow the header."""
    graphics = np.zeros(counts.shape, np.uint8) if graphics is None else graphics
    if layout is PACKED:
        sign = np.where(counts < 0, 0x8000, 0)
        counts = sign | np.abs(counts) << 4 | graphics
    if layout.stored:
        return counts.astype(layout.stored).tobytes()
    buffer = np.empty(counts.nbytes, np.uint8)
    body = buffer[: _codecs.active.avhrr_encode(counts, buffer)].tobytes()
    body += _graphics.encode(graphics, layout.runs)
    rows, columns = counts.shape
    has_flat_size = SIZE + len(body) == 2 * columns * (rows + 1)
    if layout is TYPE_A and header.product == "imgmap" and has_flat_size:
        return body + b"\0"  # or it would be read as a flat file
    return body
