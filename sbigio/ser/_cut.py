"""Copy a SER video, or a part of it, to a new one."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from sbigio._base.errors import FormatError, check_choice, warn, way_out
from sbigio._base.source import FileLike, PathLike, Source, name_of, open_source
from sbigio._base.target import open_target, write_blocks
from sbigio.ser import _times
from sbigio.ser._capture import Capture
from sbigio.ser._copy import Copy
from sbigio.ser._cut_choice import choose_area, choose_frames
from sbigio.ser._extent import fits_exactly
from sbigio.ser._header import COLOR_IDS, SIZE, Header, parse
from sbigio.ser._new_sidecar import Change, rewrite
from sbigio.ser._sidecar_target import sidecar_beside


def cut(
    source: FileLike,
    target: FileLike,
    frames: slice | int | Iterable[Any] | None = None,
    *,
    between: Any = None,
    crop: tuple[slice, slice] | None = None,
    color: str | None = None,
    depth: int | None = None,
    overwrite: bool = False,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    progress: bool = False,
) -> None:
    """Copy a part of a SER video to a new one, pixels and stamps unchanged.

    If the source has a sidecar, the new video gets one that is true of it.

    Parameters
    ----------
    source : str, path-like or binary file
        The video, which is never changed.
    target : str, path-like or binary file
        Where to write.
    frames : slice, int or list, optional
        Which frames, counted from 0; by default all. A list has numbers or
        slices in any order, or else True or False for each frame.
    between : (start, end), optional
        Take only the frames whose stamps are from ``start`` up to, but not at,
        ``end``. Each is a `~astropy.time.Time`, a datetime or ISO text in UTC,
        or None for no limit.
    crop : (slice, slice), optional
        Rows, then columns, as in ``np.s_[10:90, 20:120]``. A Bayer pattern
        follows the crop.
    color : str, optional
        What the source's frames really are, before any crop: ``"MONO"``,
        ``"RGB"``, ``"BGR"`` or a pattern such as ``"RGGB"``.
    depth : int, optional
        How many bits the source's samples really have; above 8, two bytes.
    overwrite : bool, optional
        Replace an existing target and its sidecar, but never the source's.
    byteorder : {None, "little", "big"}, optional
        The order of the source's 16-bit pixels, if sbigio cannot tell.
    sidecar : bool or path-like, optional
        Whether to use and copy the source's sidecar, or its path.
    progress : bool, optional
        Show a progress bar, if there is a terminal.

    Warns
    -----
    sbigio.FormatWarning
        If GPS records, settings or the only date cannot be kept.
    """
    with open_source(source, salvage=True) as file:
        declared = parse(file.read(0, SIZE))
        layout = _corrections(file, declared, color, depth)
        capture = Capture(file, byteorder, sidecar, layout=layout)
        if capture.misfit:
            raise FormatError(f"a copy would be garbage, because {capture.misfit}")
        chosen = choose_frames(capture, frames, between)
        copy = Copy(capture, declared, chosen, *choose_area(capture.header, crop))
        raw = copy.header(order_is_given=byteorder is not None)
        change = Change(
            old=declared,
            new=parse(raw),
            name=Path(name_of(target)).name,
            frames=chosen,
            utc=_times.to_utc(copy.stamps, capture.shift),
            has_all_frames=copy.has_all_frames,
            was_intact=capture.count == declared.frame_count,
            corner=(copy.rows.start, copy.columns.start),
            color_is_given=color is not None,
        )
        make_sidecar = partial(rewrite, change=change)
        old_sidecar = capture.sidecar_file
        with sidecar_beside(target, file.path, old_sidecar, make_sidecar, overwrite):
            copy.warn_of_losses()
            _warn_of_suffix(change.name)
            with open_target(target, overwrite) as out:
                out.write(raw)
                size = len(chosen) * change.new.frame_bytes
                write_blocks(out, copy.blocks(), size, progress=progress)
                out.write(copy.trailer())


def repair(
    source: FileLike,
    target: FileLike,
    *,
    depth: int | None = None,
    color: str | None = None,
    overwrite: bool = False,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    progress: bool = False,
) -> None:
    """Copy an interrupted or mislabelled SER video to one that any program reads.

    The copy has every whole frame, the right count, the stamps that there are,
    and the source's sidecar. That of an intact video is the same, byte for byte.

    Parameters
    ----------
    source, target, depth, color, overwrite, byteorder, sidecar, progress
        As for `cut`.
    """
    cut(
        source,
        target,
        depth=depth,
        color=color,
        overwrite=overwrite,
        byteorder=byteorder,
        sidecar=sidecar,
        progress=progress,
    )


def _warn_of_suffix(name: str) -> None:
    if name.lower().endswith((".fits", ".fit", ".fts", ".fz")):
        converter = way_out("sbigio.convert()", "'sbigio convert'")
        warn(f"{name} is a SER video in spite of its name; {converter} makes FITS")


def _corrections(
    source: Source, declared: Header, color: str | None, depth: int | None
) -> dict[str, int]:
    """Return the fields of the header that the caller knows better."""
    check_choice("color", color, None, *COLOR_IDS)
    check_choice("depth", depth, None, *range(1, 17))
    fields = {}
    if color is not None:
        fields["color_id"] = COLOR_IDS[color]
    if depth is not None:
        fields["depth"] = int(depth)
    corrected = declared._replace(**fields)  # type: ignore[arg-type]
    if corrected.frame_bytes != declared.frame_bytes and fits_exactly(source, declared):
        raise ValueError(
            f"{source.name} is exactly the size of its {declared.color} frames of "
            f"{declared.depth} bits, so they cannot be {corrected.color} of "
            f"{corrected.depth}; color and depth relabel pixels, and never convert them"
        )
    return fields
