"""A stream that takes plain FITS, and stores it with checksums, or compressed too.

It works on bytes as they come, so a video needs no more memory than a tile, and
no pixel is ever converted. astropy's ``CompImageHDU`` holds a whole image, and
rewrites its header.
"""

from array import array
from typing import IO, Any

import numpy as np

from sbigio._base.errors import FormatError, warn
from sbigio._hdu import checksum, tiles
from sbigio._hdu.scan import (
    BLOCK,
    card_value,
    data_size,
    find_end,
    header_bytes,
    is_image,
    padded,
)
from sbigio._hdu.tiled_header import (
    EMPTY_PRIMARY,
    NAMELESS,
    stored_text,
    survives_compression,
)
from sbigio._header.cards import join_cards

_CHUNK = 2**20
#: Where the end of a header is looked for first.
_USUAL_HEADER = 8 * BLOCK
#: The most that funpack can read.
_MAX_AXES = 6
#: From this size on, an image's tiles may lie beyond a 32-bit offset.
_LARGE = 2**30


class Packer:
    """The stream. ``file`` must be able to seek; call `finish` at the end."""

    def __init__(self, file: IO[bytes], name: str, compress: bool) -> None:
        self.name = name
        self.compress = compress
        self._file = file
        self._pending = bytearray()
        self._hdu: _PlainHDU | _TiledHDU | None = None
        #: How much of the padding after the last data is still to come.
        self._padding = 0
        self._count = 0
        #: The first HDU whose CHECKSUM is ours. It will say how many HDUs there are,
        #: or a file that is cut between two of them would look whole.
        self._first_signed: _PlainHDU | _TiledHDU | None = None

    def write(self, data: Any) -> int:
        """Take the next bytes of the plain file."""
        view = memoryview(data)
        if not view.nbytes:
            return 0
        view = view.cast("B") if view.c_contiguous else memoryview(view.tobytes())
        for start in range(0, len(view), _CHUNK):
            self._pending += view[start : start + _CHUNK]
            while self._advance():
                pass
        return len(view)

    def flush(self) -> None:
        """Do nothing: no part of the file is valid before `finish`."""

    def _advance(self) -> bool:
        """Use some of the pending bytes; return False if more are needed."""
        if self._hdu is None:
            self._padding -= len(self._pop(self._padding))
            return not self._padding and self._start_hdu()
        if not self._hdu.wanted:
            self._hdu.finish()
            self._hdu = None
        elif len(self._pending) >= self._hdu.wanted:
            self._hdu.take(self._pop(self._hdu.wanted))
        else:
            return False
        return True

    def _pop(self, size: int) -> bytearray:
        data = self._pending[:size]
        del self._pending[:size]
        return data

    def _start_hdu(self) -> bool:
        if not self._pending.startswith((b"SIMPLE  ", b"XTENSION")):
            return False
        start = self._pending[:_USUAL_HEADER].decode("latin-1")
        if find_end(start) < 0:
            start = self._pending.decode("latin-1")
        if (end := find_end(start)) < 0:
            return False
        self._pop(len(header_bytes(start[:end])))
        text = checksum.before_packing(start[:end])
        _, size = data_size(text, self._count)
        self._padding = padded(size) - size
        if self.compress and _can_compress(text, size):
            if not self._count:
                self._add_plain(EMPTY_PRIMARY, 0).finish()
            self._hdu = self._add_tiled(text, size)
        else:
            self._hdu = self._add_plain(text, size)
        return True

    def _add_tiled(self, text: str, size: int) -> "_TiledHDU":
        hdu = _TiledHDU(self._file, text, size)
        self._first_signed = self._first_signed or hdu
        self._count += 1
        return hdu

    def _add_plain(self, text: str, size: int) -> "_PlainHDU":
        comment = checksum.PACKED if self.compress else checksum.PLAIN
        hdu = _PlainHDU(self._file, text, size, comment)
        if not checksum.stated(text, "CHECKSUM"):
            self._first_signed = self._first_signed or hdu
        self._count += 1
        return hdu

    def finish(self) -> None:
        """Complete the file."""
        if self._hdu is not None or not self._count:
            raise FormatError("the FITS data end early, so nothing is written")
        if self._pending.strip(b"\0 "):
            warn(f"{len(self._pending)} bytes after the last HDU are left out")
        if self._first_signed:
            self._first_signed.write_header(self._count)


class _PlainHDU:
    """Writes an HDU as it comes, and then its header again, with the checksums."""

    def __init__(self, file: IO[bytes], text: str, size: int, comment: str) -> None:
        self._file, self._text, self._comment = file, text, comment
        self._left = size
        self._sum = checksum.Sum()
        self._start = file.tell()
        # The padding of an ASCII table is blank.
        filler = b" " if card_value(text, "XTENSION") == "TABLE" else b"\0"
        self._padding = filler * (-size % BLOCK)
        file.write(self._header())

    def _header(self, hdus: int = 1) -> bytes:
        return checksum.signed_header(self._text, self._sum.value, self._comment, hdus)

    @property
    def wanted(self) -> int:
        """How many bytes `take` needs next; 0 at the end."""
        return min(self._left, _CHUNK)

    def take(self, data: bytearray) -> None:
        self._file.write(data)
        self._sum.add(data)
        self._left -= len(data)

    def finish(self) -> None:
        self._file.write(self._padding)
        self._sum.add(self._padding)
        self.write_header()

    def write_header(self, hdus: int = 1) -> None:
        _write_at(self._file, self._start, self._header(hdus))


class _TiledHDU:
    """Writes an image's tiles, and then the header and the table before them."""

    def __init__(self, file: IO[bytes], text: str, size: int) -> None:
        self._file, self._text = file, text
        self._dtype = tiles.stored_type(text)
        axes = tiles.axes_of(text)
        self._shape = tiles.choose_tile_shape(text)
        tiling = tiles.Tiling.of(axes, self._shape)
        assert tiling is not None
        self._rows, self._sizes = tiling.tiles, tiling.sizes()
        self._form, self._offset_size = ("Q", 8) if size >= _LARGE else ("P", 4)
        self._lengths = array("q")
        self._sum = checksum.Sum()
        self._start = file.tell()
        self._codec = ""
        #: How many bytes `take` needs next; 0 at the end.
        self.wanted = next(self._sizes) * self._dtype.itemsize

    def take(self, data: bytearray) -> None:
        pixels = np.frombuffer(data, self._dtype)
        if not self._codec:
            self._codec = tiles.choose_codec(pixels)
            table_size = 2 * self._offset_size * self._rows
            self._file.write(self._header() + bytes(table_size))
        coded = tiles.encode(pixels, self._codec)
        self._file.write(coded)
        self._sum.add(coded)
        self._lengths.append(len(coded))
        self.wanted = next(self._sizes, 0) * self._dtype.itemsize

    def finish(self) -> None:
        lengths = np.array(self._lengths, np.int64)
        rows = np.stack([lengths, lengths.cumsum() - lengths], axis=1)
        table = rows.astype(f">i{self._offset_size}").tobytes()
        self._file.write(bytes(-(len(table) + int(lengths.sum())) % BLOCK))
        # The table comes before the tiles, so its words are summed from its own start.
        self._sum = checksum.Sum(self._sum.value).add(table)
        _write_at(self._file, self._start, self._header() + table)

    def write_header(self, hdus: int) -> None:
        _write_at(self._file, self._start, self._header(hdus))

    def _header(self, hdus: int = 1) -> bytes:
        cards = {
            "XTENSION": "BINTABLE",
            "BITPIX": 8,
            "NAXIS": 2,
            "NAXIS1": 2 * self._offset_size,
            "NAXIS2": self._rows,
            "PCOUNT": sum(self._lengths),
            "GCOUNT": 1,
            "TFIELDS": 1,
            "TTYPE1": "COMPRESSED_DATA",
            "TFORM1": f"1{self._form}B({max(self._lengths, default=0)})",
            "ZIMAGE": True,
            **{f"ZTILE{axis}": size for axis, size in enumerate(self._shape, 1)},
            "ZCMPTYPE": self._codec,
        }
        if self._codec == "RICE_1":
            cards |= {"ZNAME1": "BLOCKSIZE", "ZVAL1": tiles.RICE_BLOCK}
            cards |= {"ZNAME2": "BYTEPIX", "ZVAL2": self._dtype.itemsize}
        else:
            # Without this, DS9 and CFITSIO 3 take the floats' bits for integers.
            cards["ZQUANTIZ"] = "NONE"
            # Without this, astropy rounds the floats when it saves the file again.
            cards |= {"ZNAME1": "NOISEBIT", "ZVAL1": 0}
        text = join_cards(cards.items())
        is_primary = self._text.startswith("SIMPLE")
        if is_primary and card_value(self._text, "EXTNAME") is None:
            text += NAMELESS.ljust(80)
        text += stored_text(self._text)
        return checksum.signed_header(text, self._sum.value, checksum.PACKED, hdus)


def _write_at(file: IO[bytes], offset: int, data: bytes) -> None:
    end = file.tell()
    file.seek(offset)
    file.write(data)
    file.seek(end)


def _can_compress(text: str, size: int) -> bool:
    """Say whether an HDU is an array that funpack would restore, and DS9 show.

    That includes extensions of unknown types, such as HST's headerlets, at which
    funpack stops unless they are compressed. It leaves out 64-bit integers, which
    Rice cannot hold, and images of one axis, which DS9 opens only if they are plain.
    """
    return (
        size > 0
        and (card_value(text, "NAXIS") > 1 or not is_image(text))
        and card_value(text, "BITPIX") != 64
        and card_value(text, "NAXIS") <= _MAX_AXES
        and card_value(text, "GROUPS") is not True
        and card_value(text, "PCOUNT", 0) == 0
        and card_value(text, "GCOUNT", 1) == 1
        and survives_compression(text)
    )
