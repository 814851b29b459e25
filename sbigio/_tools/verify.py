"""Prove that a conversion has lost nothing."""

from pathlib import Path
from typing import Any

import numpy as np

from sbigio import _api
from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.source import Source, open_source
from sbigio._dispatch import for_reading
from sbigio._formatkit.contract import FrameOpener
from sbigio._formatkit.writing import as_image


class _Comparison:
    """A stream that compares what is written to it with a file."""

    def __init__(self, original: Source) -> None:
        self._original, self.place = original, 0

    def write(self, data: Any) -> None:
        data = bytes(data)
        if data != self._original.read(self.place, len(data)):
            raise _failed(
                f"it differs after byte {self.place} when it is converted back"
            )
        self.place += len(data)


def _failed(reason: str) -> FormatError:
    return FormatError(f"the round trip is not exact: {reason}; keep the original")


def verify_file(source: Path, target: Path) -> None:
    """Compare bytes if the target is FITS made from another format, or else pixels."""
    with (
        collect_warnings(),
        open_source(source) as original,
        open_source(target) as made,
    ):
        was, now = for_reading(original, None), for_reading(made, None)
        if _same(original, made):
            return
        if was.is_fits or not now.is_fits:
            with _api.open(original) as first, _api.open(made) as second:
                _compare(_pixels(first, now.is_fits), _pixels(second, now.is_fits))
            return
        back: Any = _Comparison(original)
        back.name = original.name
        _api.convert(made, back, format=was.name)
        if back.place != original.size:
            raise _failed(f"{original.size - back.place} bytes at its end are not kept")


def verify_frames(open_frames: FrameOpener, source: Path, targets: list[Path]) -> None:
    """Compare each frame of a video, and its time, with the file made from it."""
    with collect_warnings(), open_frames(source) as video:
        for frame, target in zip(video, targets, strict=True):
            with _api.open(target) as hdulist:
                image = as_image(hdulist)
                _compare(frame.data, image.data)
            if image.keywords.get("DATE-OBS") != frame.meta.get("DATE-OBS"):
                raise _failed(f"{target.name} has another time")


def _same(first: Source, second: Source) -> bool:
    starts = range(0, first.size, 2**20)
    return first.size == second.size and all(
        first.read(at, 2**20) == second.read(at, 2**20) for at in starts
    )


def _pixels(hdulist: Any, as_stored: bool) -> np.ndarray:
    image = as_image(hdulist)
    flipped = image.bottom_up and not as_stored
    return np.squeeze(image.data[..., ::-1, :] if flipped else image.data)


def _compare(first: np.ndarray, second: np.ndarray) -> None:
    # A slice at a time, because a video may be larger than memory.
    pairs = zip(np.atleast_1d(first), np.atleast_1d(second), strict=False)
    if first.shape != second.shape or not all(
        np.array_equal(a, b, equal_nan=True) for a, b in pairs
    ):
        raise _failed("the pixels differ")
