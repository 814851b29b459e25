"""Copy a video, or some of its frames, to other files in bounded memory."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sbigio._base.errors import FormatError, check_choice
from sbigio._base.extras import progress_bar
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, PathLike, Readable, plain_name
from sbigio._base.target import check_target, open_target, write_blocks
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.scan import BLOCK
from sbigio._formatkit.imset_layout import to_imset
from sbigio._formatkit.plain_fits.write import write_hdus
from sbigio._formatkit.reading import UnitLike, amend, make_hdulist
from sbigio.ser import _body, _times
from sbigio.ser._byteorder import marked
from sbigio.ser._capture import Capture
from sbigio.ser._frames import read_frames
from sbigio.ser._frames_table import frames_bytes
from sbigio.ser._header import patch
from sbigio.ser._image_header import image_header
from sbigio.ser._read import open_capture


def stream_to_fits(
    source: Readable,
    target: FileLike,
    *,
    overwrite: bool = False,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    unit: UnitLike = None,
    header: Meta | None = None,
    progress: bool = False,
) -> None:
    """Write what `sbigio.open` would give as FITS, a block at a time."""
    with open_capture(source, byteorder, sidecar) as capture:
        frames = capture.select(frame)
        cube = frame is None or isinstance(frame, slice)
        meta = amend(image_header(capture, frames, cube, riding=False), header, unit)
        meta.set("EXTEND", True, after=f"NAXIS{meta['NAXIS']}")
        with open_target(target, overwrite) as file:
            file.write(meta.tostring().encode())
            size = len(frames) * capture.header.frame_bytes
            write_blocks(
                file, map(_as_fits, _planar_blocks(capture, frames)), size, progress
            )
            file.write(bytes(-size % BLOCK))
            for part in frames_bytes(capture, frames):
                file.write(part)


def _stored_blocks(capture: Capture, frames: range) -> Iterator[np.ndarray]:
    for run in [frames] if frames.step == 1 else (range(i, i + 1) for i in frames):
        for part, rows in _body.blocks(capture.header, len(run)):
            yield capture.read(
                slice(run.start + part.start, run.start + part.stop), rows
            )


def _planar_blocks(capture: Capture, frames: range) -> Iterator[np.ndarray]:
    header = capture.header
    if header.planes == 1 or header.frame_bytes <= _body.BLOCK:
        for block in _stored_blocks(capture, frames):
            yield _body.to_planar(block, header)
        return
    # A large colour frame is read once for each of its planes.
    for frame in frames:
        for plane in range(3):
            for block in _stored_blocks(capture, range(frame, frame + 1)):
                yield _body.to_planar(block, header)[0, plane]


def _as_fits(block: np.ndarray) -> np.ndarray:
    """Return a block as FITS stores it, reusing the block's memory if possible."""
    if block.itemsize == 2:
        block = block.astype(">u2", order="C", copy=False)
        block.view("<u2")[...] ^= 0x80  # subtracts BZERO
    return np.ascontiguousarray(block)


def cut(
    source: FileLike,
    target: FileLike,
    frames: slice | int,
    *,
    overwrite: bool = False,
    byteorder: str | None = None,
    progress: bool = False,
) -> None:
    """Copy some frames of a SER video to a new one, pixels and stamps unchanged.

    Parameters
    ----------
    source : str, path-like or binary file
        The video, which is never changed.
    target : str, path-like or binary file
        Where to write.
    frames : slice or int
        Which frames, counted from 0.
    overwrite : bool, optional
        Replace an existing target, unless it is the source.
    byteorder : {None, "little", "big"}, optional
        The order of the source's 16-bit pixels, if sbigio cannot tell.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    """
    with open_capture(source, byteorder) as capture:
        _refuse_same(capture.source.path, target)
        chosen = capture.select(frames)
        stamps, raw = (
            capture.stamps(chosen),
            patch(capture.raw, frame_count=len(chosen)),
        )
        whole = raw == capture.raw and chosen.step == 1
        if not whole:
            raw = _times.fitted_dates(raw, stamps, capture.shift)
        if byteorder or not whole:
            sample = capture.sample
            raw = marked(
                raw, capture.byteorder, len(chosen), lambda i, r: sample(chosen[i], r)
            )
        with open_target(target, overwrite) as file:
            file.write(raw)
            size = len(chosen) * capture.header.frame_bytes
            write_blocks(file, _stored_blocks(capture, chosen), size, progress)
            if capture.stamp_count or stamps.any():
                file.write(stamps.astype("<i8").tobytes())
            if whole and capture.stamp_count in (0, capture.count):
                file.write(capture.tail)


def _refuse_same(source: Path | None, target: FileLike) -> None:
    if source and isinstance(target, str | os.PathLike):
        place = Path(target).expanduser()
        if place.exists() and place.samefile(source):
            raise FormatError("the target is the source itself; choose a new name")


def repair(
    source: FileLike,
    target: FileLike,
    *,
    overwrite: bool = False,
    byteorder: str | None = None,
    progress: bool = False,
) -> None:
    """Copy an interrupted SER video to a new one that any program reads.

    The copy has every whole frame, the right count, and the stamps that there
    are. That of an intact video is the same, byte for byte.

    Parameters
    ----------
    source, target, overwrite, byteorder, progress
        As for `cut`.
    """
    cut(
        source,
        target,
        slice(None),
        overwrite=overwrite,
        byteorder=byteorder,
        progress=progress,
    )


def split(
    source: FileLike,
    folder: PathLike,
    *,
    frames: slice = slice(None),
    stem: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    layout: str | None = None,
    progress: bool = False,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    unit: UnitLike = None,
    dtype: DType = "stored",
    header: Meta | None = None,
) -> list[Path]:
    """Write each frame of a SER video as a FITS file, with its own ``DATE-OBS``.

    Parameters
    ----------
    source : str, path-like or binary file
        The video.
    folder : str or path-like
        Where to write ``<stem>_000000.fits`` and so on. It is made if need be.
    frames : slice, optional
        Which frames; all by default.
    stem : str, optional
        The start of each name; by default that of the video.
    overwrite, skip_existing : bool, optional
        What to do with a file that exists. With neither, nothing is written.
    layout : {None, "imset"}, optional
        As for `sbigio.open`.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    byteorder, sidecar, unit, dtype, header : optional
        As in ``CCDData.read.help("ser")``, but of the stored type by default.

    Returns
    -------
    list of `~pathlib.Path`
        The file of each frame.
    """
    check_choice("layout", layout, None, "imset")
    with open_capture(source, byteorder, sidecar) as capture:
        stem = stem or plain_name(capture.source.path or "frame").stem
        paths = {i: Path(folder, f"{stem}_{i:06}.fits") for i in capture.select(frames)}
        todo = [i for i, path in paths.items() if not (skip_existing and path.exists())]
        for frame in todo:
            check_target(paths[frame], overwrite)
        Path(folder).mkdir(parents=True, exist_ok=True)
        for frame in progress_bar(progress, todo, unit="frame"):
            ccd = read_frames(capture, frame, unit, dtype, header)
            hdulist = make_hdulist(ccd.data, ccd.meta)
            with open_target(paths[frame], overwrite) as file:
                write_hdus(to_imset(hdulist) if layout else hdulist, file)
        return list(paths.values())
