"""How many frames and stamps a SER file really holds, whatever its header says.

Capture programs write the count and the stamps last, so an interrupted file lacks
them. Our own writer keeps the stamps in a journal beside the video until then.
"""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbigio._base.config import check_limit
from sbigio._base.errors import warn_damage, way_out
from sbigio._base.source import Source
from sbigio.ser._body import BLOCK
from sbigio.ser._header import COLOR_IDS, SIZE, Header, patch
from sbigio.ser._times import DAY, HOUR, header_ticks, valid_ticks

#: At the end of so many frames, at most, a cut trailer is looked for.
_MAX_TRIES = 4096


class Extent(NamedTuple):
    """What a file really holds, whatever its header says."""

    frames: int
    #: The number of stamps in the trailer.
    stamps: int
    #: Whether the header was right.
    intact: bool
    #: If the stamps prove the header's depth or colour wrong, what to say of that.
    misfit: str | None = None


def find_extent(source: Source, header: Header, *, trust_layout: bool) -> Extent:
    """Count the whole frames and the stamps, and warn if the header is wrong.

    With ``trust_layout``, depth and colour are not doubted.
    """
    size = source.size - SIZE
    frame_bytes = header.frame_bytes
    stated = header.frame_count
    frames, has_trailer = _count_frames(source, header)
    check_limit("max_frames", frames, f"a video of {frames} frames")
    rest = size - frames * frame_bytes
    stamps = min(rest // 8, frames) if has_trailer else 0
    other = None
    if not (trust_layout or fits_exactly(source, header)):
        other = _layout_that_fits(source, header)
    # The second half of a single 16-bit frame can pass for junk after an 8-bit one.
    is_half_read = other is not None and stated == 1 and rest == frame_bytes > 8
    if frames == stated and not is_half_read:
        return Extent(frames, stamps, intact=True)
    cut = f", and {rest} bytes of another" if rest and not has_trailer else ""
    if other is None:
        repair = way_out("sbigio.ser.repair()", "'sbigio repair'")
        warn_damage(
            f"FrameCount is {stated}, but the file holds {frames} whole frames{cut}; "
            f"{repair} writes a corrected copy"
        )
        return Extent(frames, stamps, intact=False)
    fit, remedy = _describe_layout(header, other)
    if _starts_trailer(source, other, stated):
        misfit = (
            f"FrameCount ({stated}) and the stamps fit the file exactly {fit}, so "
            f"the pixels are misread; {remedy} writes a corrected copy"
        )
        warn_damage(misfit)
        return Extent(frames, stamps, intact=False, misfit=misfit)
    warn_damage(
        f"FrameCount ({stated}) fits the file exactly {fit}, so the pixels may be "
        f"misread; {remedy} writes a corrected copy. As declared, the file holds "
        f"{frames} whole frames{cut}; if these look right, only the count is wrong"
    )
    return Extent(frames, stamps, intact=False)


def fits_exactly(source: Source, header: Header) -> bool:
    """Say whether a file is FrameCount frames long, with or without their stamps."""
    rest = source.size - SIZE - header.frame_count * header.frame_bytes
    return header.frame_count > 0 and rest in (0, 8 * header.frame_count)


def _count_frames(source: Source, header: Header) -> tuple[int, bool]:
    """Return the number of whole frames, and whether stamps follow them."""
    size = source.size - SIZE
    frame_bytes = header.frame_bytes
    stated = header.frame_count
    rest = size - stated * frame_bytes
    if fits_exactly(source, header):
        return stated, rest > 0
    if found := _find_trailer(source, header, size):
        return found, True
    if stated > 0 and 0 < rest < 8 * stated + frame_bytes:
        # Junk or the start of a frame. Only zeros pass for a trailer without times.
        return stated, not any(source.read(SIZE + stated * frame_bytes, 8))
    return size // frame_bytes, False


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
    fewest = max(math.ceil(size / (frame_bytes + 8)), 1)
    rest = source.read(
        SIZE + fewest * frame_bytes, min(_MAX_TRIES * frame_bytes, BLOCK)
    )
    if len(rest) >= 8:
        firsts = np.ndarray(
            (len(rest) - 8) // frame_bytes + 1, "<i8", rest, strides=frame_bytes
        )
        yield from (fewest + np.flatnonzero(valid_ticks(firsts))).tolist()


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


def _layout_that_fits(source: Source, header: Header) -> Header | None:
    """Return the header with another depth or number of planes, if one fits."""
    for color in ("MONO", "RGB"):
        for depth in (8, 16):
            other = header._replace(color_id=COLOR_IDS[color], depth=depth)
            if fits_exactly(source, other):
                return other
    return None


def _describe_layout(declared: Header, other: Header) -> tuple[str, str]:
    """Say how the layout that fits differs, and which repair gives it."""
    differences = []
    options: dict[str, object] = {}
    if other.dtype != declared.dtype:
        differences.append(f"at a depth of {other.depth} bits, not {declared.depth}")
        options["depth"] = other.depth
    if other.planes != declared.planes:
        planes = "three colour planes" if other.planes == 3 else "one plane"
        differences.append(f"with {planes}, not as {declared.color}")
        options["color"] = other.color
    keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    remedy = way_out(f"sbigio.ser.repair(..., {keywords})", f"'sbigio repair {flags}'")
    return ", and ".join(differences), remedy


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
