"""Convert a SER video to FITS in bounded memory."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sbigio._base.source import FileLike, PathLike, Readable
from sbigio._base.target import open_target
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.scan import BLOCK
from sbigio._formatkit.reading import UnitLike, apply_overrides
from sbigio.ser import _body
from sbigio.ser._capture import Capture
from sbigio.ser._frames_table import frames_bytes
from sbigio.ser._image_header import image_header, is_cube
from sbigio.ser._read import open_capture

#: A larger colour frame is quicker to read in bands, once for each of its planes.
_LARGEST_PIECE = 2**21


class _Piece(NamedTuple):
    """Whole frames or some rows of one, in all colours or in one."""

    frames: slice
    rows: slice
    plane: int | None


def stream_to_fits(
    source: Readable,
    target: FileLike,
    *,
    overwrite: bool = False,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    unit: UnitLike = None,
    header: Meta | None = None,
    progress: bool = False,
) -> None:
    """Write what `sbigio.open` would give as FITS, a block at a time."""
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        is_empty = not capture.count and frame is None
        frames = range(0) if is_empty else capture.select(frame)
        cube = is_cube(frame)
        meta = apply_overrides(
            image_header(capture, frames, cube=cube, embed_stamps=False), header, unit
        )
        meta.set("EXTEND", True, after=f"NAXIS{meta['NAXIS']}")
        with open_target(target, overwrite) as file:
            file.write(meta.tostring().encode())
            read, pieces = partial(_read, capture), _pieces(capture, frames)
            count = len(frames)
            _body.write_frames(file, read, pieces, capture.header, count, progress)
            file.write(bytes(-count * capture.header.frame_bytes % BLOCK))
            for table_bytes in frames_bytes(capture, frames):
                file.write(table_bytes)


def _pieces(capture: Capture, frames: range) -> Iterator[_Piece]:
    """Divide frames into blocks, in the order of the FITS file."""
    header = capture.header
    if header.planes == 1 or header.frame_bytes <= _body.BLOCK:
        for block in capture.blocks(frames):
            yield _Piece(*block, plane=None)
        return
    for frame in frames:
        if header.frame_bytes <= _LARGEST_PIECE:
            yield _Piece(slice(frame, frame + 1), slice(0, header.height), plane=None)
            continue
        for plane in range(3):
            for block in capture.blocks(range(frame, frame + 1)):
                yield _Piece(*block, plane)


def _read(capture: Capture, piece: _Piece) -> np.ndarray:
    block = _body.to_planar(capture.read(piece.frames, piece.rows), capture.header)
    return _as_fits(block if piece.plane is None else block[0, piece.plane])


def _as_fits(block: np.ndarray) -> np.ndarray:
    """Return a block as FITS stores it, reusing the block's memory if possible."""
    if block.itemsize == 2:
        block = block.astype(">u2", order="C", copy=False)
        block.view("<u2")[...] ^= 0x80  # subtracts BZERO
    return np.ascontiguousarray(block)
