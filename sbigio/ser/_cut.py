"""Copy a SER video, or some of its frames, to a new one."""

import os
from pathlib import Path

import numpy as np

from sbigio._base.errors import FormatError
from sbigio._base.source import FileLike
from sbigio._base.target import open_target, write_blocks
from sbigio.ser import _times
from sbigio.ser._blocks import stored_blocks
from sbigio.ser._byteorder import with_order_mark
from sbigio.ser._header import patch
from sbigio.ser._read import open_capture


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
        _refuse_source_as_target(capture.source.path, target)
        chosen = capture.select(frames)
        stamps = capture.stamps(chosen)
        raw = patch(capture.raw, frame_count=len(chosen))
        is_whole = raw == capture.raw and chosen.step == 1
        if not is_whole:
            raw = _times.with_start_matching_stamps(raw, stamps, capture.shift)
        if byteorder or not is_whole:

            def sample(frame: int, rows: slice) -> np.ndarray:
                return capture.sample(chosen[frame], rows)

            raw = with_order_mark(raw, capture.byteorder, len(chosen), sample)
        with open_target(target, overwrite) as file:
            file.write(raw)
            size = len(chosen) * capture.header.frame_bytes
            write_blocks(file, stored_blocks(capture, chosen), size, progress=progress)
            if capture.stamp_count or stamps.any():
                file.write(stamps.astype("<i8").tobytes())
            if is_whole and capture.stamp_count in (0, capture.count):
                file.write(capture.tail)


def _refuse_source_as_target(source: Path | None, target: FileLike) -> None:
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
