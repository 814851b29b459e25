"""The delta codecs and other inner loops, in the fastest form that this machine has."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sbigio._codecs import _numpy, _numpy_samples
from sbigio._codecs._numpy import AVHRR_MAX_COUNT, SBIG_MAX_WIDTH
from sbigio._codecs._numpy_median import MEDIAN_MAX_IMAGES, stack_median

__all__ = [
    "AVAILABLE",
    "AVHRR_MAX_COUNT",
    "MEDIAN_MAX_IMAGES",
    "NUMPY",
    "SBIG_MAX_WIDTH",
    "active",
    "active_codec",
]


class Codec(NamedTuple):
    """One implementation of the functions that the numpy modules document."""

    name: str
    sbig_decode: Callable[[np.ndarray, np.ndarray], tuple[int, int]]
    sbig_encode: Callable[[np.ndarray, np.ndarray], int]
    avhrr_decode: Callable[[np.ndarray, np.ndarray], tuple[int, int]]
    avhrr_encode: Callable[[np.ndarray, np.ndarray], int]
    stack_median: Callable[[np.ndarray, np.ndarray, np.ndarray | None], None]
    split_colors: Callable[[np.ndarray, np.ndarray, bool], None]
    join_colors: Callable[[np.ndarray, np.ndarray, bool], None]
    swap_bytes: Callable[[np.ndarray, np.ndarray, int], None]


def _compiled() -> list[Codec]:
    try:
        import sbigio._codecs._c as c
    except ImportError:
        return []
    return [
        Codec(
            name,
            partial(c.sbig_decode, vector),
            partial(c.sbig_encode, vector),
            c.avhrr_decode,
            c.avhrr_encode,
            partial(c.stack_median, vector),
            partial(c.split_colors, vector),
            partial(c.join_colors, vector),
            c.swap_bytes,
        )
        for name, vector in [("c-ssse3", True), ("c-portable", False)]
        if c.HAS_VECTOR or not vector
    ]


NUMPY = Codec(
    "numpy",
    _numpy.sbig_decode,
    _numpy.sbig_encode,
    _numpy.avhrr_decode,
    _numpy.avhrr_encode,
    stack_median,
    _numpy_samples.split_colors,
    _numpy_samples.join_colors,
    _numpy_samples.swap_bytes,
)
#: Fastest first.
AVAILABLE = [*_compiled(), NUMPY]
active = AVAILABLE[0]


def active_codec() -> str:
    """Name the code that runs the inner loops, such as those of SBIG compression.

    Returns
    -------
    str
        ``"c-ssse3"`` or ``"c-portable"``, or ``"numpy"`` if sbigio was
        installed without a C compiler. All give the same results.
    """
    return active.name
