"""How a CoastWatch file stores its counts and its graphics planes.

The graphics have two run-length codes. Type A has a byte for each marked pixel, and
one for up to 127 blank ones. Type B has pairs of a value and a length less one.
"""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from sbigio import _codecs
from sbigio._base.errors import FormatError, collect_warnings, in_python, warn_damage
from sbigio._base.source import Source
from sbigio._header.embedded import MAX_TAIL
from sbigio._image.writing import Image
from sbigio.avhrr._header import KNOWN_SIZE, SIZE, Header, Product, parse, unpack_words

Compression = Literal["delta", "delta-a", "none", "flat"]

_SALVAGE = "pass salvage=True to read what there is"
_FRESH_COPY = "get a fresh copy, in binary mode if by FTP"
#: What systems fill the last block of a file with: zeros, spaces or Ctrl-Z.
_BLANKS = b"\0 \x1a"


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


class Body(NamedTuple):
    """The decoded pixels."""

    counts: np.ndarray
    graphics: np.ndarray | None
    #: Where the data end in the file; None if they are cut.
    end: int | None
    #: The pixels that could not be salvaged.
    lost: np.ndarray | None = None
    #: Whether there was a warning that the file seems to have lost or gained bytes.
    is_suspect: bool = False


class _Runs(NamedTuple):
    """What a stream of runs gives."""

    #: As many as the image has, unless the runs end sooner.
    pixels: np.ndarray
    #: The number of bytes that they took.
    used: int
    #: Whether the runs add up to the image as they do in an intact file.
    adds_up: bool


def read_head(source: Source, product: Product | None) -> tuple[bytes, Header, Layout]:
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
    end = offset + used
    is_whole = True
    if layout.runs:
        runs = _decode_graphics(data[used:], layout.runs, header.shape)
        _check_runs(runs, size)
        is_suspect = not runs.adds_up
        graphics, is_whole = runs.pixels, runs.pixels.size == size
        end += runs.used
    else:
        is_suspect = _check_surplus(source, end)
    drawn = None if graphics is None else _pad_to_image(graphics, header)
    counts = counts.reshape(header.shape)
    return Body(counts, drawn, end if is_whole else None, is_suspect=is_suspect)


def _check_runs(runs: _Runs, size: int) -> None:
    """Warn if the graphics show that the stream of deltas before them is damaged."""
    if runs.pixels.size < size:
        warn_damage(
            "the pixels may be damaged: either the file has lost or gained bytes, "
            f"or just its graphics are cut after {runs.pixels.size} of {size} pixels "
            f"(the rest are left blank); {_FRESH_COPY}"
        )
    elif not runs.adds_up:
        warn_damage(
            "the pixels may be damaged: the file seems to have lost or gained "
            f"bytes, as what follows them does not fit the image; {_FRESH_COPY}"
        )


def _check_surplus(source: Source, end: int) -> bool:
    """Warn, and return True, if what follows plain pixels may be their last bytes."""
    surplus = source.size - end
    if not surplus:
        return False
    content = source.read(0, source.size)
    is_blank = not content[end:].strip(_BLANKS)
    # An image may itself end in zeros. But a transfer in text mode leaves another
    # trace: each byte that it adds is a carriage return, before every line feed.
    was_sent_as_text = surplus <= content.count(b"\r\n") == content.count(b"\n")
    if is_blank and not was_sent_as_text:
        return False
    warn_damage(
        "the pixels may be damaged: the file seems to have gained bytes, as it has "
        f"{surplus} more than its header says; {_FRESH_COPY}"
    )
    return True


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
    body += _encode_graphics(graphics, layout.runs)
    rows, columns = counts.shape
    has_flat_size = SIZE + len(body) == 2 * columns * (rows + 1)
    if layout is TYPE_A and header.product == "imgmap" and has_flat_size:
        return body + b"\0"  # or it would be read as a flat file
    return body


def graphics_of(image: Image) -> np.ndarray | None:
    """Return an image's graphics planes, in whichever form they came."""
    found = (image.flags, image.extension("GRAPHICS"), image.extension("FLAGS"))
    return next((array for array in found if array is not None), None)


def _decode_graphics(data: np.ndarray, kind: str, shape: tuple[int, int]) -> _Runs:
    """Decode the runs at the start of ``data``."""
    if kind == "A":
        marked = data >= 0x80
        values = np.where(marked, data & 0x7F, 0)
        lengths = np.where(marked, 1, data)
        run_bytes = 1
    else:
        pairs = data[: len(data) // 2 * 2].reshape(-1, 2)
        values = pairs[:, 0]
        lengths = pairs[:, 1].astype(np.intp) + 1
        run_bytes = 2
    size = shape[0] * shape[1]
    ends = np.cumsum(lengths, dtype=np.intp)
    runs = min(int(np.searchsorted(ends, size)) + 1, len(values))
    pixels = np.repeat(values[:runs], lengths[:runs])[:size]
    used = runs * run_bytes
    if pixels.size < size:
        return _Runs(pixels, used, adds_up=False)
    run_rows, rest = data[:used].reshape(runs, -1), data[used:]
    return _Runs(pixels, used, _adds_up(run_rows, rest, ends[:runs], shape))


def _adds_up(
    runs: np.ndarray, rest: np.ndarray, ends: np.ndarray, shape: tuple[int, int]
) -> bool:
    """Say whether runs that cover the image are its own, given the bytes after them.

    ``runs`` has a row of bytes for each run, and ``ends`` the pixel where it ends.
    The graphics start where the pixels end. So if those have gained bytes, their
    last ones are taken for runs, and true runs are left over. If they have lost
    some, the first runs are taken for pixels, and any padding for the last runs.
    """
    rows, columns = shape
    excess = ends[-1] - rows * columns
    if not rest.size and not excess:
        return True
    is_padded = rest.size > 0 and bool((rest == rest[0]).all())

    def could_be_padding(last_runs: np.ndarray) -> bool:
        return is_padded and bool((last_runs == rest[0]).all())

    row_ends = columns * np.arange(1, rows + 1)
    if np.isin(row_ends, ends).all():
        # The runs end with each row, as NOAA's do and chance bytes would not. But
        # padding can fill whole rows, and no writer splits a run needlessly.
        return columns == 1 or len(runs) == 1 or not could_be_padding(runs[-2:])
    has_runs_left_over = rest.size > 0 and not is_padded
    if has_runs_left_over or could_be_padding(runs[-1:]):
        return False
    # NOAA's library allows a last run that is too long. It is no accident, though,
    # if it is too long by just as much as the first runs hold.
    return not excess or excess not in ends


def _encode_graphics(graphics: np.ndarray, kind: str) -> bytes:
    """Encode a 2-D uint8 array, whose top plane must be clear for type A."""
    pixels = graphics.reshape(-1)
    starts = np.concatenate([[True], pixels[1:] != pixels[:-1]])
    if kind == "A":
        starts |= pixels != 0
    else:
        # NOAA's reader carries a run over one row end only; its writer over none.
        starts[:: graphics.shape[1]] = True
    places = np.flatnonzero(starts)
    longest = 127 if kind == "A" else 256
    extra, last = np.divmod(np.diff(places, append=len(pixels)) - 1, longest)
    values = np.repeat(pixels[places], extra + 1)
    lengths = np.full(len(values), longest)
    lengths[np.cumsum(extra + 1) - 1] = last + 1
    if kind == "A":
        return np.where(values, values | 0x80, lengths).astype(np.uint8).tobytes()
    return np.column_stack([values, lengths - 1]).astype(np.uint8).tobytes()
