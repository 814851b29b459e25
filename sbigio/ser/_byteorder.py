"""Which way round 16-bit pixels are.

Nearly every program writes flag 0 with little-endian pixels, the reverse of
the specification, and flag 1 occurs with either order. So the pixels have a say:
an image is smooth, and the same image with its bytes swapped is not.

That fails for 8-bit data that were scaled up. Their low byte hardly changes, so
they are smoother when swapped. A big-endian dark frame without a hot pixel can
have the very same bytes, so there the flag decides, with a warning.
"""

import sys
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from sbigio.ser._header import Header, parse, patch

ByteOrder = Literal["little", "big"]

#: What we put in the unused LuID field when the pixels of a file would mislead.
_MARKS: dict[ByteOrder, int] = {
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
#: A mean of 8-bit frames has such fractions in its low byte: thirds, fifths, and
#: sixteenths, which include halves, quarters and eighths.
_DENOMINATORS = (3, 5, 16)


class _Sign(Enum):
    """What some pixels show. The first two are certain; of the rest, the first wins."""

    LITTLE = auto()
    BIG = auto()
    #: The first byte is constant, and the second is a picture in 8 bits.
    SCALED_PICTURE = auto()
    #: Such a picture, but it exceeds the declared depth, and swapped it would not.
    TOO_DEEP_PICTURE = auto()
    #: The pixels fit the declared depth only as big-endian.
    FITS_AS_BIG = auto()
    #: The first byte is constant: scaled 8-bit data, or a big-endian dark frame.
    EITHER = auto()


_CERTAIN = {_Sign.LITTLE: "little", _Sign.BIG: "big"}


class Verdict(NamedTuple):
    """The order in which to read a video."""

    order: ByteOrder
    #: Why the user should be warned of it, if at all.
    doubt: str | None = None


_OVERRULED = "flag 0 nearly always means little-endian, but the pixels disagree"
_AMBIGUOUS = "the pixels may be 8-bit data that were scaled up, or dim and big-endian"
_UNTOLD = "programs use flag 1 for either order, and the pixels do not tell"

#: By sign; None is for pixels that show nothing.
_WITH_FLAG_0 = {
    _Sign.LITTLE: Verdict("little"),
    _Sign.BIG: Verdict("big", _OVERRULED),
    _Sign.SCALED_PICTURE: Verdict("little"),
    _Sign.TOO_DEEP_PICTURE: Verdict("little", _AMBIGUOUS),
    _Sign.FITS_AS_BIG: Verdict("big", _OVERRULED),
    _Sign.EITHER: Verdict("little", _AMBIGUOUS),
    None: Verdict("little"),
}
_WITH_FLAG_1 = {
    _Sign.LITTLE: Verdict("little"),
    _Sign.BIG: Verdict("big"),
    _Sign.SCALED_PICTURE: Verdict("little", _UNTOLD),
    _Sign.TOO_DEEP_PICTURE: Verdict("big", _AMBIGUOUS),
    _Sign.FITS_AS_BIG: Verdict("big"),
    _Sign.EITHER: Verdict("big", _AMBIGUOUS),
    None: Verdict("little", _UNTOLD),
}


def detect(header: Header, count: int, sampler: Sampler) -> Verdict:
    """Decide the order of a video's pixels, from its header and a few samples."""
    if header.depth <= 8 or not count:
        return Verdict("little")
    for name, mark in _MARKS.items():
        if header.lu_id == mark:
            return Verdict(name)
    verdicts = _WITH_FLAG_1 if header.little_endian else _WITH_FLAG_0
    return verdicts[_sign_of_video(header, count, sampler)]


def with_order_mark(
    raw: bytes,
    byteorder: ByteOrder,
    count: int,
    sampler: Sampler,
    *,
    silent: bool = False,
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
    return patch(raw, lu_id=_MARKS[byteorder])


def order_of_frame(header: Header, rows: Callable[[slice], np.ndarray]) -> str | None:
    """Return the order that one frame shows for certain, if it shows one."""
    return next(filter(None, map(_CERTAIN.get, _signs(header, rows))), None)


def is_sampled(frame: int) -> bool:
    """Say whether `detect` looks at this frame even when it is not the last."""
    return frame in _SAMPLED_FRAMES


def stored_dtype(header: Header, byteorder: ByteOrder) -> np.dtype:
    """Return the type of the samples in the file."""
    return header.dtype if byteorder == sys.byteorder else header.dtype.newbyteorder()


def _sign_of_video(header: Header, count: int, sampler: Sampler) -> _Sign | None:
    """Return the first sign that is certain, or else the best of the others."""
    sampled = {frame for frame in _SAMPLED_FRAMES if frame < count} | {count - 1}
    seen = set()
    for frame in sorted(sampled):
        for sign in _signs(header, partial(sampler, frame)):
            if sign in _CERTAIN:
                return sign
            seen.add(sign)
    return next((sign for sign in _Sign if sign in seen), None)


def _signs(header: Header, rows: Callable[[slice], np.ndarray]) -> Iterator[_Sign]:
    signs = (_sign_of_sample(rows(band), header) for band in _bands(header))
    return filter(None, signs)


def _bands(header: Header) -> list[slice]:
    """Return rows from all over a frame, the middle first: a planet may be anywhere."""
    rows = min(max(_SAMPLES // (header.width * header.planes), 1), header.height)
    count = min(header.height // rows, _BANDS)
    centres = (header.height * (2 * i + 1) // (2 * count) for i in range(count))
    ordered = sorted(centres, key=lambda centre: abs(2 * centre - header.height))
    return [slice(y - rows // 2, y - rows // 2 + rows) for y in ordered]


def _differences(values: np.ndarray, header: Header) -> np.ndarray:
    """Return by how much each pixel differs from the next one of its colour."""
    step = 2 * header.planes
    return np.abs(values[step:].astype(np.int64) - values[:-step])


def _sign_of_sample(sample: np.ndarray, header: Header) -> _Sign | None:
    little = sample.reshape(-1).view("<u2")
    if little.min() == little.max():
        return None
    smoother = _smoother_order(little, header)
    if smoother == "little":
        return _Sign.LITTLE
    if smoother == "big" and not _may_be_scaled(little):
        return _Sign.BIG
    fitting = _only_order_within_depth(little, header)
    if fitting == "little":
        return _Sign.LITTLE
    if fitting == "big":
        is_picture = _may_be_scaled(little) and _is_8_bit_picture(little >> 8, header)
        return _Sign.TOO_DEEP_PICTURE if is_picture else _Sign.FITS_AS_BIG
    return _sign_of_scaled(little, header) if smoother == "big" else None


def _smoother_order(little: np.ndarray, header: Header) -> str | None:
    """Return the order in which neighbours differ far less, if there is one."""
    big = little.byteswap()
    first, second = little.astype(np.uint8), big.astype(np.uint8)
    # With a byte of padding, a dark pixel is just as likely a bright one of 8 bits.
    telling = (first != second) & (first % 255 != 0) & (second % 255 != 0)
    step = 2 * header.planes
    pairs = telling[step:] & telling[:-step]
    count = np.count_nonzero(pairs)
    if count < 4:
        return None
    as_little = _differences(little, header)[pairs].sum()
    as_big = _differences(big, header)[pairs].sum()
    chance = 64 / count  # few pairs can differ by luck
    if as_big > (1.5 + chance) * as_little:
        return "little"
    if as_little > (2.5 + chance) * as_big:  # the rarer order needs more
        return "big"
    return None


def _only_order_within_depth(little: np.ndarray, header: Header) -> str | None:
    fits_as_little = int(little.max()) < 2**header.depth
    fits_as_big = int(little.byteswap().max()) < 2**header.depth
    if fits_as_little == fits_as_big:
        return None
    return "little" if fits_as_little else "big"


def _first_bytes(little: np.ndarray) -> np.ndarray:
    """Return the values that the first byte has, but for pixels that are clipped."""
    unclipped = little[(little != 0) & (little != 0xFFFF)]
    return np.unique(unclipped.astype(np.uint8))


def _may_be_scaled(little: np.ndarray) -> bool:
    """Say whether the first byte has only what scaling and an offset leave there.

    A high byte has more: it counts up in ones, or jumps anywhere at a hot pixel.
    """
    first = _first_bytes(little).astype(int)
    if (np.diff(first) == 1).any():
        return False
    steps = first - first[:1]
    for denominator in _DENOMINATORS:
        unit = 256 / denominator
        if (np.abs(steps - unit * np.rint(steps / unit)) < 1).all():
            return True
    return False


def _sign_of_scaled(little: np.ndarray, header: Header) -> _Sign:
    """Judge pixels that are smoother when swapped, but may be scaled 8-bit data."""
    first = _first_bytes(little)
    if len(first) > 1:  # the fractions of a mean show once all the pixels count
        as_little = _differences(little, header).sum()
        as_big = _differences(little.byteswap(), header).sum()
        if as_big > 1.5 * as_little:
            return _Sign.LITTLE
    has_offset = len(first) == 1 and first[0] >= _DARK_HIGH_BYTE
    if has_offset and _is_8_bit_picture(little >> 8, header):
        return _Sign.SCALED_PICTURE
    return _Sign.EITHER


def _is_8_bit_picture(values: np.ndarray, header: Header) -> bool:
    """Say whether bytes show something bright on a dark sky, and not just noise."""
    sky, bright = np.percentile(values, [5, 99.5])
    is_smooth = values.std() > 2 * _differences(values, header).mean()
    return bool(sky < 32 and bright > sky + 48 and is_smooth)
