"""The order of a video's samples in numpy: the reference for the C, and its stand-in.

All arrays are contiguous, of uint8 or uint16, and not empty.
"""

import numpy as np


def split_colors(pixels: np.ndarray, planes: np.ndarray, reverse: bool) -> None:
    """Copy (frames, pixels, 3) to (frames, 3, pixels); ``reverse`` the colours too."""
    planes[:] = (pixels[..., ::-1] if reverse else pixels).swapaxes(1, 2)


def join_colors(planes: np.ndarray, pixels: np.ndarray, reverse: bool) -> None:
    """Undo `split_colors`."""
    for color in range(3):  # much quicker than all three at once
        pixels[..., 2 - color if reverse else color] = planes[:, color]


def swap_bytes(words: np.ndarray, out: np.ndarray, flip: int) -> None:
    """Copy a 2-D array of uint16 with its bytes swapped, and then XOR ``flip``."""
    out[:] = words.view(words.dtype.newbyteorder())
    out ^= flip
