"""Where the frames and stamps of a SER file are, and how a frame is laid out."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbigio._base.config import check_limit
from sbigio._base.errors import warn, way_out
from sbigio._base.source import Source
from sbigio.ser._header import SIZE, Header, patch
from sbigio.ser._times import DAY, HOUR, header_ticks, valid_ticks

#: How many bytes are handled at a time when a video is streamed.
BLOCK = 2**20

_MAX_TRIES = 4096


class Extent(NamedTuple):
    """What a file really holds, whatever its header says."""

    frames: int
    #: The number of stamps in the trailer.
    stamps: int
    #: Whether the header was right.
    intact: bool


def find_extent(source: Source, header: Header) -> Extent:
    """Count the whole frames and the stamps, and warn if the header is wrong."""
    size = source.size - SIZE
    frame_bytes = header.frame_bytes
    stated = header.frame_count
    rest = size - stated * frame_bytes
    if stated > 0 and rest in (0, 8 * stated):
        frames = stated
        has_trailer = rest > 0
    elif found := _find_trailer(source, header, size):
        frames = found
        has_trailer = True
    elif stated > 0 and 0 < rest < 8 * stated + frame_bytes:
        # Junk or the start of a frame. Only zeros pass for a trailer without times.
        frames = stated
        has_trailer = not any(source.read(SIZE + stated * frame_bytes, 8))
    else:
        frames = size // frame_bytes
        has_trailer = False
    check_limit("max_frames", frames, f"a video of {frames} frames")
    rest = size - frames * frame_bytes
    if frames != stated:
        cut = f", and {rest} bytes of another" if rest and not has_trailer else ""
        repair = way_out("sbigio.ser.repair()", "'sbigio repair'")
        warn(
            f"FrameCount is {stated}, but the file holds {frames} whole frames{cut}; "
            f"{repair} writes a corrected copy"
        )
    stamps = min(rest // 8, frames) if has_trailer else 0
    return Extent(frames, stamps, intact=frames == stated)


def _starts_trailer(source: Source, header: Header, frames: int) -> bool:
    """Say whether stamps follow so many frames. Dark pixels can look like dates."""
    raw = source.read(SIZE + frames * header.frame_bytes, 8 * min(frames, 16))
    stamps = valid_ticks(np.frombuffer(raw, "<i8", len(raw) // 8))
    if not len(stamps) or not stamps[:2].all():
        return False
    steps = np.diff(stamps)
    if any(abs(stamps[0] - start) < 2 * DAY for start in header_ticks(header)):
        return bool((abs(steps[:1]) < HOUR).all())
    enough = len(stamps) >= max(min(frames, 8), 2)
    return enough and bool(((steps > 0) & (steps < HOUR)).all())


def _find_trailer(source: Source, header: Header, size: int) -> int:
    """Return the number of frames before a whole or cut trailer, or 0."""
    frame_bytes = header.frame_bytes
    stated = header.frame_count
    # The likeliest first: a whole trailer, then one where the header puts it.
    likely = []
    if size % (frame_bytes + 8) == 0:
        likely.append(size // (frame_bytes + 8))
    if 0 < stated * frame_bytes < size:
        likely.append(stated)
    counts = chain(likely, _cut_trailers(source, frame_bytes, size))
    return next((n for n in counts if _starts_trailer(source, header, n)), 0)


def _cut_trailers(source: Source, frame_bytes: int, size: int) -> Iterator[int]:
    """Yield the numbers of frames that a date follows, with too few stamps after it."""
    fewest = max(-(-size // (frame_bytes + 8)), 1)
    rest = source.read(
        SIZE + fewest * frame_bytes, min(_MAX_TRIES * frame_bytes, BLOCK)
    )
    if len(rest) >= 8:
        firsts = np.ndarray(
            (len(rest) - 8) // frame_bytes + 1, "<i8", rest, strides=frame_bytes
        )
        yield from (fewest + np.flatnonzero(valid_ticks(firsts))).tolist()


def journal_path(path: Path) -> Path:
    """Return where a writer keeps the stamps until it can write the trailer."""
    return path.with_name(f"{path.name}.stamps")


def journal_bytes(raw: bytes, stamps: np.ndarray) -> bytes:
    """Return a journal: the video's header, made unrecognisable, and the stamps."""
    return patch(raw, file_id="SBIGIO-STAMPS") + stamps.astype("<i8").tobytes()


def read_journal(path: Path, raw: bytes, frames: int) -> np.ndarray | None:
    """Return the stamps that a writer of this very file has left, if there are any."""
    try:
        with journal_path(path).open("rb") as file:
            content = file.read(SIZE + 8 * (frames + 2))
    except OSError:
        return None
    if abs((len(content) - SIZE) // 8 - frames) > 1:
        return None
    # All but the IDs and FrameCount, which change as the file grows.
    if (content[18:38], content[42:SIZE]) != (raw[18:38], raw[42:]):
        return None
    return np.frombuffer(content, "<i8", (len(content) - SIZE) // 8, SIZE)


def stored_shape(header: Header, frames: int, rows: int) -> tuple[int, ...]:
    """Return the shape of some frames in the file, where colour is interleaved."""
    if header.planes == 1:
        return frames, rows, header.width
    return frames, rows, header.width, 3


def to_planar(stored: np.ndarray, header: Header) -> np.ndarray:
    """View frames from the file with colour as planes, red first."""
    if header.planes == 1:
        return stored
    return np.moveaxis(stored[..., ::-1] if header.color == "BGR" else stored, -1, -3)


def to_stored(frames: np.ndarray, header: Header) -> np.ndarray:
    """Undo `to_planar`."""
    if header.planes == 1:
        return frames
    stored = np.moveaxis(frames, -3, -1)
    return stored[..., ::-1] if header.color == "BGR" else stored


def blocks(header: Header, count: int) -> Iterator[tuple[slice, slice]]:
    """Divide a video into (frames, rows) of about a BLOCK each, in file order."""
    if step := BLOCK // header.frame_bytes:
        rows = slice(0, header.height)
        return ((slice(i, min(i + step, count)), rows) for i in range(0, count, step))
    step = max(BLOCK * header.height // header.frame_bytes, 1)
    bands = [
        slice(y, min(y + step, header.height)) for y in range(0, header.height, step)
    ]
    return ((slice(i, i + 1), rows) for i in range(count) for rows in bands)
