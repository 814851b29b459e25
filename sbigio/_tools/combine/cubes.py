"""The frames of a cube. Those in a FITS file are read a few at a time."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from sbigio._api import read_image
from sbigio._base.errors import collect_warnings, naming_file
from sbigio._base.source import Source, open_source
from sbigio._dispatch import by_marker, for_reading
from sbigio._fitstools.cards import Meta, keywords_of
from sbigio._fitstools.cube_part import can_take_part, with_frames
from sbigio._fitstools.scan import fits_errors, scan
from sbigio._formatkit import ccddata
from sbigio._formatkit.extras import extras_of
from sbigio._formatkit.plain_fits.read import getheader, read_hdulist
from sbigio._formatkit.plain_fits.unpack import open_for_conversion
from sbigio._formatkit.reading import make_ccddata
from sbigio._formatkit.rules import rules_for

#: The most bytes that a pixel takes while it is read, with its mask and uncertainty.
_READING_COST = 40
#: To read more pixels at once is no quicker.
_MOST_PIXELS = 2**22


def is_cube(shape: tuple[int, ...], meta: Meta, alone: bool = False) -> bool:
    """Tell a stack of frames from one image, which may have three colour planes.

    Three planes that are ``alone`` in the stack are frames, unless they say otherwise.
    """
    if len(shape) != 3 or shape[0] != 3:
        return len(shape) >= 3
    keywords = keywords_of(meta)
    if keywords.get("CTYPE3") == "RGB":
        return False
    return alone or by_marker(keywords).open_frames is not None


def frames_of(cube: CCDData) -> Iterator[CCDData]:
    """Return the frames of a cube that is in memory, or mapped."""
    cube = ccddata.CCDData(cube)  # whose header and WCS follow a slice
    return (cube[index] for index in range(len(cube.data)))


def fits_cube_shape(path: Path, options: Mapping[str, Any]) -> tuple[int, ...] | None:
    """Return the shape of a file's image, if that is a cube in FITS."""
    # The reader will give the same warnings.
    with open_source(path) as file, collect_warnings():
        reader = for_reading(file, options.get("format"), **options)
        if not reader.is_fits or reader.choose_hdu is not None:
            return None
        header = getheader(file, hdu=options.get("hdu") or None)
        with fits_errors():
            axes = range(header["NAXIS"], 0, -1)
            shape = tuple(header[f"NAXIS{axis}"] for axis in axes)
        if len(shape) < 3 or 0 in shape:
            return None
        keywords = keywords_of(header) | keywords_of(options.get("header") or {})
        return shape if is_cube(shape, keywords) else None


def read_frames(
    path: Path, shape: tuple[int, ...], options: Mapping[str, Any], memory: int
) -> Generator[CCDData, None, None]:
    """Yield the frames of a FITS cube, as if they were slices of the whole.

    The usual reader is shown the file with a few of its frames at a time.
    """
    with ExitStack() as cleanup:
        stored = cleanup.enter_context(closing(Source(path)))
        with naming_file(stored.name):
            file = cleanup.enter_context(open_for_conversion(stored, **options))
            hdus = list(scan(file))
        if not can_take_part(hdus):
            yield from frames_of(read_image(file, **options))
            return

        def read(frames: range) -> CCDData:
            with closing(with_frames(file, hdus, shape, frames)) as part:
                return read_image(part, **options)

        pixels_at_once = min(memory // _READING_COST, _MOST_PIXELS)
        # A reader would take a cube of one frame for a single image.
        step = max(pixels_at_once // math.prod(shape[1:]), 2)
        for start in range(0, shape[0], step):
            frames = range(shape[0])[start : start + step]
            if start == 0:
                part = read(frames)
                outline = _outline(part, shape, file)
            else:
                with collect_warnings():  # they have been given
                    part = read(frames)
            for index, frame in enumerate(frames):
                yield _filled(outline[frame], part, index)


def _outline(part: CCDData, shape: tuple[int, ...], file: Source) -> CCDData:
    """Return the whole cube without its pixels, for the headers of its slices."""
    per_frame: dict[str, Any] = {}
    for rule in rules_for(part.meta):
        if rule.load is not None:
            with open_source(file), read_hdulist(file, memmap=False) as hdulist:
                per_frame |= rule.load(part.meta, hdulist, shape[0])
    nothing = np.broadcast_to(np.uint8(0), shape)
    return make_ccddata(
        nothing, part.meta, part.unit, wcs=part.wcs, per_frame=per_frame
    )


def _filled(outline: CCDData, part: CCDData, index: int) -> CCDData:
    """Return the outline of a frame with its arrays from a part of the cube."""
    return ccddata.CCDData(
        part.data[index],
        mask=None if part.mask is None else part.mask[index],
        flags=None if part.flags is None else part.flags[index],
        unit=outline.unit,
        meta=outline.meta,
        wcs=outline.wcs,
        extras=extras_of(outline),
    )
