"""Chosen frames of an open SER file, a block at a time."""

from collections.abc import Iterator

import numpy as np

from sbigio.ser import _body
from sbigio.ser._capture import Capture


def stored_blocks(capture: Capture, frames: range) -> Iterator[np.ndarray]:
    for run in [frames] if frames.step == 1 else (range(i, i + 1) for i in frames):
        for part, rows in _body.blocks(capture.header, len(run)):
            yield capture.read(
                slice(run.start + part.start, run.start + part.stop), rows
            )
