"""Read a FITS cube a few frames at a time.

The usual reader is shown the file with only those frames. So they get the unit,
the mask and the flags that they would have as slices of the whole.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from sbigio._api import read_image
from sbigio._base.errors import FormatError, collect_warnings, naming_file
from sbigio._base.source import Source, open_source
from sbigio._fits.fz import open_if_packed
from sbigio._fits.read import getheader, read_hdulist
from sbigio._hdu.assembled import can_take_part, with_frames
from sbigio._hdu.scan import RawHDU, fits_errors, scan
from sbigio._header.cards import keywords_of, shape_in
from sbigio._image.follow import rules_for
from sbigio._image.reading import make_ccddata
from sbigio._tools.combine.groups import (
    Group,
    Pixels,
    arrays_of,
    frames_of,
    is_cube,
    of_ccddata,
    of_cube,
    to_store,
)

#: To read more bytes at once is no quicker.
_LARGEST_PART = 2**24


def cube_shape(file: Source, options: Mapping[str, Any]) -> tuple[int, ...] | None:
    """Return the shape of a FITS file's image, if that is a cube."""
    header = getheader(file, hdu=options.get("hdu") or None)
    with fits_errors():
        shape = shape_in(header)
    if len(shape) < 3 or 0 in shape:
        return None
    keywords = keywords_of(header) | keywords_of(options.get("header") or {})
    return shape if is_cube(shape, keywords) else None


def read_cube(
    name: str,
    path: Path,
    shape: tuple[int, ...],
    options: Mapping[str, Any],
    memory: int,
) -> Iterator[Group]:
    """Yield the one group of a cube. Its file is open until the generator goes on."""
    with ExitStack() as cleanup:
        stored = cleanup.enter_context(closing(Source(path)))
        with naming_file(name):
            file = cleanup.enter_context(open_if_packed(stored, **options))
            hdus = _intact_hdus(file, shape)
        # Only the whole file can be verified, or read in spite of its damage.
        if not hdus or not can_take_part(hdus) or options.get("checksum"):
            yield of_ccddata(name, read_image(file, **options))
            return
        step = _frames_at_once(hdus, shape, memory)

        def read(start: int, count: int) -> CCDData:
            frames = range(shape[0])[start : start + count]
            with closing(with_frames(file, hdus, shape, frames)) as part:
                return read_image(part, **options)

        def pixels() -> Iterator[Pixels]:
            for start in range(0, shape[0], step):
                with collect_warnings():  # the first reading has given them
                    part = read(start, step)
                arrays = arrays_of(name, part.data, part.mask, part.flags)
                yield from map(to_store, frames_of(arrays))

        # A reader would take a cube of one frame for a single image.
        yield of_cube(name, _without_pixels(read(0, 2), shape, file), pixels())


def _intact_hdus(file: Source, shape: tuple[int, ...]) -> list[RawHDU]:
    """Return the HDUs; or none, if there is damage after the cube."""
    hdus: list[RawHDU] = []
    try:
        for hdu in scan(file):
            hdus.append(hdu)
    except FormatError:
        if not any(hdu.shape == shape for hdu in hdus):
            raise
        return []
    return hdus


def _frames_at_once(hdus: list[RawHDU], shape: tuple[int, ...], memory: int) -> int:
    in_file = sum(hdu.size for hdu in hdus if hdu.shape == shape) // shape[0]
    # astropy copies the bytes twice, and the floats of two parts may be in hand.
    cost = 3 * in_file + 2 * 4 * math.prod(shape[1:])
    return max(min(memory // cost, _LARGEST_PART // in_file), 1)


def _without_pixels(part: CCDData, shape: tuple[int, ...], file: Source) -> CCDData:
    """Return a stand-in for the whole cube, which gives the headers of its frames."""
    per_frame: dict[str, Any] = {}
    for rule in rules_for(part.meta):
        if rule.load is not None:
            with open_source(file), read_hdulist(file, memmap=False) as hdulist:
                per_frame |= rule.load(part.meta, hdulist, shape[0])
    zeros = np.broadcast_to(part.dtype.type(0), shape)
    return make_ccddata(zeros, part.meta, part.unit, wcs=part.wcs, per_frame=per_frame)
