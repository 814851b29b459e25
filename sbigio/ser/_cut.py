"""Copy a SER video, or a part of it, to a new one."""

import operator
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sbigio._base.errors import (
    FormatError,
    UsageError,
    check_choice,
    in_python,
    warn,
    way_out,
)
from sbigio._base.source import (
    FileLike,
    PathLike,
    Source,
    name_of,
    open_source,
    plain_name,
)
from sbigio._base.target import open_target, write_blocks
from sbigio._image.follow import shift_pattern
from sbigio.ser import _body, _gps, _times
from sbigio.ser._byteorder import ByteOrder, with_order_mark
from sbigio.ser._capture import Capture
from sbigio.ser._extent import fits_exactly
from sbigio.ser._header import BAYER, COLOR_IDS, SIZE, Color, Header, parse, patch
from sbigio.ser._sidecar.edit import Change, edit_sidecar
from sbigio.ser._sidecar.write import sidecar_beside


def cut(
    source: FileLike,
    target: FileLike,
    frames: slice | int | Iterable[Any] | None = None,
    *,
    between: Any = None,
    crop: tuple[slice, slice] | None = None,
    color: Color | None = None,
    depth: int | None = None,
    overwrite: bool = False,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    progress: bool = False,
) -> None:
    """Copy a part of a SER video to a new one, pixels and stamps unchanged.

    If the source has a sidecar (the capture program's settings file), the new
    video gets a copy, updated for the part that was taken.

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
        How many bits the source's samples really have. Above 8, each is read
        as two bytes.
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

    Examples
    --------
    >>> import numpy as np
    >>> import sbigio
    >>> sbigio.ser.cut(
    ...     sbigio.data.SER_VIDEO, "part.ser", slice(2, 7), crop=np.s_[1:33, 20:60]
    ... )
    >>> header = sbigio.ser.read_header("part.ser")
    >>> header.frame_count, header.frame_shape, header.color  # it was RGGB
    (5, (32, 40), 'GBRG')
    """
    with open_source(source, salvage=True) as file:
        declared = parse(file.read(0, SIZE))
        layout = _corrections(file, declared, color, depth)
        capture = Capture(file, byteorder, sidecar, layout=layout)
        if capture.misfit:
            raise FormatError(f"a copy would be garbage, because {capture.misfit}")
        chosen = _choose_frames(capture, frames, between)
        rows, columns = _choose_area(capture.header, crop)
        excerpt = _Excerpt(capture, declared, chosen, rows, columns)
        raw = excerpt.header(order_is_given=byteorder is not None)
        change = Change(
            old=declared,
            new=parse(raw),
            name=Path(name_of(target)).name,
            frames=chosen,
            utc=_times.to_utc(excerpt.stamps, capture.shift),
            has_all_frames=excerpt.has_all_frames,
            was_intact=capture.count == declared.frame_count,
            corner=(rows.start, columns.start),
            color_is_given=color is not None,
        )
        make_sidecar = partial(edit_sidecar, change=change)
        old_sidecar = capture.sidecar_file
        with sidecar_beside(target, file.path, old_sidecar, make_sidecar, overwrite):
            excerpt.warn_of_losses()
            _warn_of_suffix(change.name)
            with open_target(target, overwrite) as out:
                out.write(raw)
                size = len(chosen) * change.new.frame_bytes
                write_blocks(out, excerpt.blocks(), size, progress=progress)
                out.write(excerpt.trailer())


def repair(
    source: FileLike,
    target: FileLike,
    *,
    depth: int | None = None,
    color: Color | None = None,
    overwrite: bool = False,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    progress: bool = False,
) -> None:
    """Copy an interrupted or mislabelled SER video to one that any program reads.

    The copy has every whole frame, the right count, the stamps that there are,
    and the source's sidecar. An intact video is copied byte for byte.

    Parameters
    ----------
    source, target, depth, color, overwrite, byteorder, sidecar, progress
        As for `cut`.

    Examples
    --------
    Correct a Bayer pattern that the capture program got wrong:

    >>> import sbigio
    >>> sbigio.ser.repair(sbigio.data.SER_VIDEO, "mended.ser", color="GRBG")
    >>> sbigio.getheader("mended.ser")["BAYERPAT"]
    'GRBG'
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


class _Excerpt:
    """Some frames, rows and columns of a capture, as they are to be stored.

    ``declared`` is the source's header before the caller's corrections.
    """

    def __init__(
        self,
        capture: Capture,
        declared: Header,
        frames: np.ndarray,
        rows: range,
        columns: range,
    ) -> None:
        self._capture = capture
        self._frames = frames
        self.rows = rows
        self.columns = columns
        self.stamps = capture.stamps(range(capture.count))[frames]
        self.has_all_frames = np.array_equal(frames, np.arange(capture.count))
        old = capture.header
        self._is_cropped = (len(rows), len(columns)) != (old.height, old.width)
        # The start of a capture is the time of its first frame, and of no other.
        is_stamped = _times.valid_ticks(self.stamps).any()
        self._loses_date = bool(capture.start and frames[0] != 0 and not is_stamped)
        is_intact = old == declared and capture.count == declared.frame_count
        self._is_whole = is_intact and self.has_all_frames and not self._is_cropped

    def header(self, *, order_is_given: bool) -> bytes:
        """Return the header, true of the new frames."""
        capture = self._capture
        color: str = capture.header.color
        if color in BAYER.values():
            color = shift_pattern(color, self.rows.start, self.columns.start)
        raw = patch(
            capture.raw,
            frame_count=len(self._frames),
            height=len(self.rows),
            width=len(self.columns),
            color_id=COLOR_IDS[color],
        )
        if self._loses_date:
            raw = _times.with_start(raw, 0)
        elif not self._is_whole:
            raw = _times.with_start_matching_stamps(raw, self.stamps, capture.shift)
        if self._is_whole and not order_is_given:
            return raw
        count = len(self._frames)
        return with_order_mark(
            raw, capture.byteorder, count, self._sample, silent=order_is_given
        )

    def _sample(self, frame: int, rows: slice) -> np.ndarray:
        return self._read(int(self._frames[frame]), self.rows[rows]).view(np.uint8)

    def _read(self, frame: int, rows: range) -> np.ndarray:
        band = self._capture.read(slice(frame, frame + 1), slice(rows.start, rows.stop))
        return np.ascontiguousarray(band[:, :, self.columns.start : self.columns.stop])

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the pixels as they are stored, in blocks of bounded size."""
        header = self._capture.header
        if not self._is_cropped:
            breaks = np.flatnonzero(np.diff(self._frames) != 1) + 1
            for run in np.split(self._frames, breaks):
                yield from self._capture.read_blocks(range(run[0], run[-1] + 1))
            return
        step = max(_body.BLOCK * header.height // header.frame_bytes, 1)
        bands = [self.rows[top : top + step] for top in range(0, len(self.rows), step)]
        for frame in self._frames.tolist():
            for band in bands:
                yield self._read(frame, band)

    def trailer(self) -> bytes:
        """Return what follows the pixels."""
        capture = self._capture
        if self._is_whole and capture.times_are_logged:  # they stay in the sidecar
            return capture.tail
        has_stamps = capture.stamp_count or self.stamps.any()
        trailer = self.stamps.astype("<i8").tobytes() if has_stamps else b""
        if self._is_whole and capture.stamp_count in (0, capture.count):
            return trailer + capture.tail
        return trailer

    def warn_of_losses(self) -> None:
        """Warn of what the source tells about these frames, and the copy will not."""
        if self._loses_date:
            start = _times.isoformat(self._capture.start)
            warn(
                "the new video has no date, because its frames have no stamps and it "
                f"does not start with the capture, at {start}"
            )
        if self._is_cropped and self._cuts_gps_records():
            warn(
                "the crop cuts off the GPS record at the start of each frame; keep the "
                "source, or " + in_python("save the table that its video.gps() gives")
            )

    def _cuts_gps_records(self) -> bool:
        span = _gps.record_span(self._capture)
        if not span:
            return False
        header = self._capture.header
        pixel_bytes = header.planes * header.dtype.itemsize
        # In a narrow frame, the record goes on in the next rows.
        unbroken = len(self.columns)
        if unbroken == header.width:
            unbroken *= len(self.rows)
        at_corner = self.rows.start == self.columns.start == 0
        return not at_corner or unbroken * pixel_bytes < span


def _warn_of_suffix(name: str) -> None:
    suffix = plain_name(name).suffix.lower()
    if suffix in ("", ".ser"):
        return
    advice = "end the name with .ser"
    if suffix in (".fits", ".fit", ".fts", ".fz"):
        advice = way_out("sbigio.convert()", "'sbigio convert'") + " makes FITS"
    warn(f"{name} is a SER video in spite of its name; {advice}")


def _corrections(
    source: Source, declared: Header, color: Color | None, depth: int | None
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


def _choose_frames(capture: Capture, frames: Any, between: Any) -> np.ndarray:
    """Return the numbers of the frames to copy, in their new order."""
    chosen = _numbers(capture, frames)
    return chosen if between is None else _within(capture, chosen, between)


def _numbers(capture: Capture, frames: Any) -> np.ndarray:
    if isinstance(frames, np.ndarray) and frames.ndim == 0:
        frames = frames.item()
    if isinstance(frames, str | bytes) or not isinstance(frames, Iterable):
        return np.array(capture.select(frames))
    # Where a comparison of masked values is unknown, the frame is not chosen.
    if isinstance(frames, np.ma.MaskedArray) and frames.dtype == bool:
        frames = frames.filled(False)
    items = list(frames)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != capture.count:
            raise ValueError(
                f"frames has {len(items)} true or false values for {capture.count} "
                "frames; give one for each"
            )
        items = np.flatnonzero(items).tolist()
    if not items:
        raise ValueError("frames chooses no frame, and a video needs one at least")
    numbers: list[int] = []
    for item in items:
        numbers += capture.select(item if isinstance(item, slice) else _index(item))
    return np.array(numbers)


def _index(item: Any) -> int:
    try:
        return operator.index(item)
    except TypeError:
        raise TypeError(f"frames must be whole numbers, not {item!r}") from None


def _within(capture: Capture, chosen: np.ndarray, between: Any) -> np.ndarray:
    start, end = _interval(between)
    utc = capture.utc(range(capture.count))[chosen]
    known = utc != 0
    if not known.any():
        raise FormatError("the frames have no times; choose them by their numbers")
    inside = known & (utc >= start)
    if end:
        inside &= utc < end
    if not inside.any():
        first, last = map(_times.isoformat, (utc[known].min(), utc[known].max()))
        raise FormatError(
            f"no frame is between those times; they run from {first} to {last} UTC"
        )
    return chosen[inside]


def _interval(between: Any) -> tuple[int, int]:
    """Return the ticks of a start and an end; 0 for one that is left open."""
    option = way_out("between", "--between")
    try:
        first, second = between
    except (TypeError, ValueError):
        raise TypeError(f"between must be (start, end), not {between!r}") from None
    try:
        start, end = _times.to_ticks([first, second]).tolist()
    except FormatError:  # the file is not at fault
        raise UsageError(
            f"{option} needs a UTC date and time at each end, such as "
            f"2024-03-01T21:00:05.5, not {first} and {second}"
        ) from None
    if end and end <= start:
        raise UsageError(
            f"{option}: the end, {second}, is not after the start, {first}"
        )
    return start, end


def _choose_area(header: Header, crop: Any) -> tuple[range, range]:
    """Return the rows and the columns to copy."""
    if crop is None:
        return range(header.height), range(header.width)
    is_pair = isinstance(crop, tuple | list) and len(crop) == 2
    if not is_pair or not all(isinstance(part, slice) for part in crop):
        raise TypeError(
            f"crop must be rows, then columns, as in np.s_[10:90, 20:120], not {crop}"
        )
    rows, columns = range(header.height)[crop[0]], range(header.width)[crop[1]]
    if rows.step != 1 or columns.step != 1:
        raise ValueError("crop cannot skip or reverse rows or columns; give no step")
    if not rows or not columns:
        raise ValueError(
            f"crop leaves no pixel of the {header.height} rows and {header.width} "
            "columns; rows come first"
        )
    return rows, columns
