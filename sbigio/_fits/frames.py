"""Write the frames of a video as a FITS file each, and recognise such a file."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.optional import progress_bar
from sbigio._base.target import check_target, open_target
from sbigio._fits.imset import to_imset
from sbigio._fits.read import read_hdulist
from sbigio._header.embedded import PREFIX
from sbigio._image.reading import make_hdulist
from sbigio._image.writing import main_hdu

#: The cards that tell which video a frame is from, its place and its stamp.
_IDENTITY = (f"{PREFIX}HEAD", f"{PREFIX}TIME", "DATE-OBS")


def write_frames(
    paths: Mapping[int, Path],
    read: Callable[[int], CCDData],
    write: Callable[[fits.HDUList, IO[bytes]], object],
    *,
    imset: bool,
    overwrite: bool,
    skip_existing: bool,
    progress: bool,
    durable: bool = False,
    verify: Callable[[int, Path], None] | None = None,
    dated_as: os.stat_result | None = None,
) -> list[int]:
    """Write each frame to its path, and return the numbers of those not skipped.

    Nothing is written until every path is known to be usable. The last three
    arguments are as for `open_target`, but ``verify`` is also told the frame.
    """
    done = [index for index in paths if skip_existing and paths[index].exists()]
    for index in progress_bar(progress and bool(done), done, unit="frame"):
        if not holds_frame(paths[index], read(index)):
            raise FormatError(
                f"{paths[index]} exists, but does not hold frame {index} of this "
                "video and its time; choose another folder or name"
            )
    skipped = set(done)
    todo = [index for index in paths if index not in skipped]
    for index in todo:
        check_target(paths[index], overwrite)
    for index in progress_bar(progress, todo, unit="frame"):
        frame = read(index)
        hdulist = make_hdulist(frame.data, frame.meta)
        check = partial(verify, index) if verify else None
        with open_target(
            paths[index], overwrite, durable=durable, verify=check, dated_as=dated_as
        ) as file:
            write(to_imset(hdulist) if imset else hdulist, file)
    return todo


def holds_frame(path: Path, frame: CCDData) -> bool:
    """Say whether a FITS file has a video's frame, with its header and its time."""
    try:
        with collect_warnings(), read_hdulist(path, memmap=False) as hdulist:
            image = main_hdu(hdulist)
            return np.array_equal(image.data, frame.data) and all(
                image.header.get(key) == frame.meta.get(key) for key in _IDENTITY
            )
    except ValueError:  # damaged, or no FITS
        return False
