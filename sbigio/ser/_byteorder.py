"""Which way round 16-bit pixels are.

Nearly every program writes flag 0 with little-endian pixels, the reverse of
the specification, and flag 1 occurs with either order. So the pixels have a say:
an image is smooth, and the same image with its bytes swapped is not.

That fails for 8-bit data that were scaled up. Their low byte hardly changes, so
they are smoother when swapped, and look like a big-endian dark frame.
"""

import sys
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from sbigio.ser._header import Header, parse, patch

#: What we put in the unused LuID field when the pixels of a file would mislead.
MARKS = {
    "little": int.from_bytes(b"SBLE", "little"),
    "big": int.from_bytes(b"SBBE", "little"),
}

#: Returns some rows of a frame, with its bytes in the order of the file.
Sampler = Callable[[int, slice], np.ndarray]

_SAMPLED_FRAMES = (0, 1, 8, 64, 512)
_SAMPLES = 2**14
_BANDS = 16
#: A high byte below this is the level of an ordinary dark frame, at most 12 bits.
_DARK_HIGH_BYTE = 16


class _Sign(Enum):
    """What some pixels show."""

    LITTLE = auto()
    BIG = auto()
    #: The first byte is constant, and the pixels are likelier scaled 8-bit data.
    PROBABLY_LITTLE = auto()
    #: The first byte is constant, and the pixels are likelier a dark frame.
    PROBABLY_BIG = auto()


_CERTAIN = {_Sign.LITTLE: "little", _Sign.BIG: "big"}


class Verdict(NamedTuple):
    """The order in which to read a video."""

    order: str
    #: Why the user should be warned of it, if at all.
    doubt: str | None = None


def stored_dtype(header: Header, byteorder: str) -> np.dtype:
    """Return the type of the samples in the file."""
    return header.dtype if byteorder == sys.byteorder else header.dtype.newbyteorder()


def is_sampled(frame: int) -> bool:
    """Say whether `detect` looks at this frame even when it is not the last."""
    return frame in _SAMPLED_FRAMES


def _bands(header: Header) -> list[slice]:
    """Return rows from all over a frame, the middle first: a planet may be anywhere."""
    rows = min(max(_SAMPLES // (header.width * header.planes), 1), header.height)
    count = min(header.height // rows, _BANDS)
    centres = (header.height * (2 * i + 1) // (2 * count) for i in range(count))
    ordered = sorted(centres, key=lambda centre: abs(2 * centre - header.height))
    return [slice(y - rows // 2, y - rows // 2 + rows) for y in ordered]


def _signs(header: Header, rows: Callable[[slice], np.ndarray]) -> Iterator[_Sign]:
    signs = (_sign_of_sample(rows(band), header) for band in _bands(header))
    return filter(None, signs)


def order_of_frame(header: Header, rows: Callable[[slice], np.ndarray]) -> str | None:
    """Return the order that one frame shows for certain, if it shows one."""
    return next(filter(None, map(_CERTAIN.get, _signs(header, rows))), None)


def _differences(values: np.ndarray, header: Header) -> np.ndarray:
    """Return by how much each pixel differs from the next one of its colour."""
    step = 2 * header.planes
    return np.abs(values[step:].astype(np.int64) - values[:-step])


def _sign_of_sample(sample: np.ndarray, header: Header) -> _Sign | None:
    little = sample.reshape(-1).view("<u2")
    if little.min() == little.max():
        return None
    big = little.byteswap()
    low = little.astype(np.uint8)
    high = big.astype(np.uint8)
    # With a byte of padding, a dark pixel is just as likely a bright one of 8 bits.
    telling = (low != high) & (low % 255 != 0) & (high % 255 != 0)
    step = 2 * header.planes
    pairs = telling[step:] & telling[:-step]
    if (count := np.count_nonzero(pairs)) >= 4:
        as_little = _differences(little, header)[pairs].sum()
        as_big = _differences(big, header)[pairs].sum()
        chance = 64 / count  # few pairs can differ by luck
        if as_big > (1.5 + chance) * as_little:
            return _Sign.LITTLE
        if as_little > (2.5 + chance) * as_big:  # the rarer order needs more
            return _weigh_smooth_as_big(little, header)
    fits_as_little = int(little.max()) < 2**header.depth
    fits_as_big = int(big.max()) < 2**header.depth
    if fits_as_little == fits_as_big:
        return None
    return _Sign.LITTLE if fits_as_little else _Sign.BIG


def _weigh_smooth_as_big(little: np.ndarray, header: Header) -> _Sign:
    """Judge pixels that are smoother when swapped, as scaled 8-bit data also are."""
    big = little.byteswap()
    first_bytes = little.astype(np.uint8)
    # Only a high byte counts up in ones; what scaling leaves in a low byte does not.
    if (np.diff(np.unique(first_bytes)) == 1).any():
        return _Sign.BIG
    # A mean of 2 to 16 frames has fractions there, and all the pixels show them.
    fractions = np.unique(first_bytes[(little != 0) & (little != 0xFFFF)])
    if len(fractions) > 1 and not (np.diff(fractions) % 16).any():
        as_little, as_big = (_differences(each, header).sum() for each in (little, big))
        if as_big > 1.5 * as_little:
            return _Sign.LITTLE
    has_offset = len(fractions) == 1 and fractions[0] >= _DARK_HIGH_BYTE
    if has_offset and _is_8_bit_picture(little >> 8, header):
        return _Sign.PROBABLY_LITTLE
    return _Sign.PROBABLY_BIG


def _is_8_bit_picture(values: np.ndarray, header: Header) -> bool:
    """Say whether bytes show something bright on a dark sky, and not just noise."""
    sky, bright = np.percentile(values, [5, 99.5])
    is_smooth = values.std() > 2 * _differences(values, header).mean()
    return bool(sky < 32 and bright > sky + 48 and is_smooth)


def _sign_of_video(header: Header, count: int, sampler: Sampler) -> _Sign | None:
    """Return the first sign that is certain, or else the best of the others."""
    sampled = {frame for frame in _SAMPLED_FRAMES if frame < count} | {count - 1}
    seen = set()
    for frame in sorted(sampled):
        for sign in _signs(header, partial(sampler, frame)):
            if sign in _CERTAIN:
                return sign
            seen.add(sign)
    if _Sign.PROBABLY_LITTLE in seen:  # the sky around a planet is like a dark frame
        return _Sign.PROBABLY_LITTLE
    return _Sign.PROBABLY_BIG if seen else None


def detect(header: Header, count: int, sampler: Sampler) -> Verdict:
    """Decide the order of a video's pixels, from its header and a few samples."""
    if header.depth <= 8 or not count:
        return Verdict("little")
    for name, mark in MARKS.items():
        if header.lu_id == mark:
            return Verdict(name)
    sign = _sign_of_video(header, count, sampler)
    is_big = sign in (_Sign.BIG, _Sign.PROBABLY_BIG)
    if not header.little_endian:
        if is_big:
            doubt = "flag 0 nearly always means little-endian, but the pixels disagree"
            return Verdict("big", doubt)
        return Verdict("little")
    if is_big:
        return Verdict("big")
    if sign is _Sign.LITTLE:
        return Verdict("little")
    doubt = "programs use flag 1 for either order, and the pixels do not tell"
    return Verdict("little", doubt)


def with_order_mark(
    raw: bytes, byteorder: str, count: int, sampler: Sampler, *, silent: bool = False
) -> bytes:
    """Return a header with which these pixels are read in the right order.

    Pixels that overrule flag 0 are read right without a mark, though with a
    warning. They get one only with ``silent``, which prevents that warning.
    """
    header = parse(raw)
    verdict = detect(header, count, sampler)
    is_settled = verdict.doubt is None or (verdict.order == "big" and not silent)
    if header.depth <= 8 or (verdict.order == byteorder and is_settled):
        return raw
    return patch(raw, lu_id=MARKS[byteorder])
