"""Tell whether a file is what an earlier run made from a source."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbigio import _api
from sbigio._base.errors import collect_warnings
from sbigio._base.source import open_source
from sbigio._dispatch import for_reading
from sbigio._fitstools.astropy_private import is_on_disk
from sbigio._fitstools.embedded import PREFIX
from sbigio._formatkit.writing import main_hdu

#: How many pixels of a video are compared, in three frames or more.
_SAMPLE_PIXELS = 2**24


def has_header_of(output: Path, source: Path) -> bool:
    """Say whether a FITS file has the header of a native file embedded in it."""
    try:
        with collect_warnings(), open_source(source) as original:
            if for_reading(original, None).is_fits:
                return False
            ours, theirs = _api.getheader(original), _api.getheader(output, "fits")
    except (OSError, ValueError):
        return False
    keywords = (f"{PREFIX}FMT", f"{PREFIX}HEAD")
    return all(key in ours and ours[key] == theirs.get(key) for key in keywords)


def is_conversion_of(output: Path, source: Path) -> bool:
    """Say whether a FITS file has a native file's embedded header and its pixels.

    The header alone would not do: it survives edits of the pixels, and two
    frames can share it. Of a long video, evenly spaced frames are compared.
    Cards that were added or changed since do not count.
    """
    if not has_header_of(output, source):
        return False
    try:
        with (
            collect_warnings(),
            open_source(source) as original,
            _api.open(output) as made,
        ):
            image = main_hdu(made)
            if open_frames := for_reading(original, None).open_frames:
                with open_frames(source) as video:
                    return _has_frames(image, video)
            with _api.open(original) as hdulist:
                pixels = main_hdu(hdulist).data
                return np.array_equal(pixels, image.data, equal_nan=True)
    except (OSError, ValueError):
        return False


def _has_frames(image: Any, video: Sequence[Any]) -> bool:
    if not len(video) or image.shape != (len(video), *video[0].shape):
        return False
    cube = image.section if is_on_disk(image) else image.data
    wanted = max(_SAMPLE_PIXELS // math.prod(image.shape[1:]), 3)
    chosen = np.linspace(0, len(video) - 1, min(wanted, len(video), 1000))
    return all(
        np.array_equal(cube[index], video[index].data)
        for index in chosen.round().astype(int).tolist()
    )
