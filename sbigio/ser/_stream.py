"""Convert a SER video to FITS in bounded memory."""

from collections.abc import Iterator

import numpy as np

from sbigio._base.source import FileLike, PathLike, Readable
from sbigio._base.target import open_target, write_blocks
from sbigio._hdu import scan
from sbigio._header.cards import Meta
from sbigio._header.exposure import ExposurePoint
from sbigio._image.reading import UnitLike, apply_overrides
from sbigio.ser import _body
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import Capture, open_capture
from sbigio.ser._read import image_header, is_cube
from sbigio.ser._stamps import as_corrected, write_table

#: A colour frame of more bytes than this is read again for each of its planes.
_LARGEST_WHOLE = 2**23


def stream_to_fits(
    source: Readable,
    target: FileLike,
    *,
    overwrite: bool = False,
    frame: int | slice | None = None,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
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
            size = len(frames) * capture.header.frame_bytes
            blocks = map(_as_fits, _planar_blocks(capture, frames))
            write_blocks(file, blocks, size, progress=progress)
            file.write(bytes(-size % scan.BLOCK))
            stamps = as_corrected(capture.stamps(frames), meta)
            write_table(file, frames, stamps, capture.keywords)


def _planar_blocks(capture: Capture, frames: range) -> Iterator[np.ndarray]:
    """Yield the samples in the order of the FITS file."""
    header = capture.header
    if header.planes == 1:
        yield from capture.read_blocks(frames)
    elif header.frame_bytes <= _body.BLOCK:
        for block in capture.read_blocks(frames):
            yield _body.split_colors(block, header)
    else:
        for frame in frames:
            yield from _planes_of(capture, frame)


def _planes_of(capture: Capture, frame: int) -> Iterator[np.ndarray]:
    header = capture.header
    if header.frame_bytes <= _LARGEST_WHOLE:
        every_row = slice(0, header.height)
        yield _body.split_colors(
            capture.read(slice(frame, frame + 1), every_row), header
        )
        return
    for plane in range(3):
        for band in capture.read_blocks(range(frame, frame + 1)):
            yield _body.to_planar(band, header)[0, plane]


def _as_fits(block: np.ndarray) -> np.ndarray:
    if block.itemsize == 2:
        return _body.flip_top_bit(block, np.empty(block.shape, ">u2"))
    return np.ascontiguousarray(block)
