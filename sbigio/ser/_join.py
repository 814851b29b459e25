"""Write a series of images as one SER video."""

import io
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from astropy.nddata import CCDData

from sbigio._base.errors import FormatError
from sbigio._base.source import FileLike, open_source
from sbigio._base.target import open_target
from sbigio._fits.ccddata import read_ccddata
from sbigio._hdu.scan import is_fits
from sbigio._header.cards import Meta
from sbigio._image.inputs import find_inputs, is_path
from sbigio.ser import _times
from sbigio.ser._create import FrameEncoder
from sbigio.ser._header import SIZE


def join(
    images: Any,
    target: FileLike,
    *,
    overwrite: bool = False,
    times: Any = None,
    header: Meta | None = None,
    color: str | None = None,
    depth: int | None = None,
    spec_flag: bool | None = False,
    lossy: bool = False,
) -> None:
    """Write images as the frames of one SER video, holding one at a time in memory.

    Parameters
    ----------
    images : path, collection, or an iterable of those, CCDData or arrays
        The frames, all of one shape, from files of any formats. A folder or a
        pattern stands for its images, in the order of their names. Each frame's
        time is its ``DATE-OBS``.
    target : str, path-like or binary file
        Where to write. The file appears only when it is complete.
    overwrite, times, color, depth, spec_flag, lossy : optional
        As in ``CCDData.write.help("ser")``.
    header : dict or `~astropy.io.fits.Header`, optional
        As in `create`.
    """
    encoder = FrameEncoder(header, color, depth, spec_flag=spec_flag, lossy=lossy)
    with open_target(target, overwrite) as out, ExitStack() as stack:
        given = None if times is None else _times.to_ticks(times).tolist()
        # The count goes into the header last, which takes a file that can seek back.
        can_seek_back = (
            isinstance(out, io.BufferedWriter) and out.seekable() and not out.tell()
        )
        file = out if can_seek_back else stack.enter_context(tempfile.TemporaryFile())
        file.write(bytes(SIZE))
        for index, image in enumerate(find_inputs(images)):
            time = given[index] if given and index < len(given) else None
            encoded, stamp = encoder.prepare(_read_if_path(image), time)
            file.write(encoded.data)
            encoder.add(encoded, stamp)
        if not encoder.stamps:
            raise FormatError("there are no images to write")
        if given is not None and len(given) != len(encoder.stamps):
            raise FormatError(
                f"times= has {len(given)} times for {len(encoder.stamps)} frames"
            )
        encoder.finish(file)
        if not can_seek_back:
            file.seek(0)
            shutil.copyfileobj(file, out)


def _read_if_path(image: Any) -> Any:
    if not is_path(image):
        return image
    with open_source(image) as file:
        if is_fits(file):
            return read_ccddata(file, unit="adu")  # SER has no unit
    return CCDData.read(Path(image))
