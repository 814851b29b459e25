"""Chosen frames of an open SER file, a block at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from sbigio.ser import _body
from sbigio.ser._capture import Capture


def stored_blocks(capture: Capture, frames: range) -> Iterator[np.ndarray]:
    """Yield frames as they are laid out in the file, in blocks of bounded size."""
    runs: Iterable[range] = [frames]
    if frames.step != 1:
        runs = (range(frame, frame + 1) for frame in frames)
    for run in runs:
        for within_run, rows in _body.blocks(capture.header, len(run)):
            block = run[within_run]
            yield capture.read(slice(block.start, block.stop), rows)
