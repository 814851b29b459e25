"""How frames are laid out in a SER file, and the journal of a growing one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sbigio.ser._header import SIZE, Header, patch

#: How many bytes are handled at a time when a video is streamed.
BLOCK = 2**20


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


def blocks(header: Header, count: int) -> Iterator[tuple[slice, slice]]:
    """Divide a video into (frames, rows) of about a BLOCK each, in file order."""
    if header.frame_bytes <= 2 * BLOCK:  # quicker whole than in two bands
        step = max(BLOCK // header.frame_bytes, 1)
        rows = slice(0, header.height)
        return ((slice(i, min(i + step, count)), rows) for i in range(0, count, step))
    step = max(BLOCK * header.height // header.frame_bytes, 1)
    bands = [
        slice(y, min(y + step, header.height)) for y in range(0, header.height, step)
    ]
    return ((slice(i, i + 1), rows) for i in range(count) for rows in bands)
