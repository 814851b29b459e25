"""The writer of whole SER files."""

from collections.abc import Iterable, Sequence
from itertools import starmap
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.optional import progress_bar
from sbigio._base.source import FileLike
from sbigio._base.target import open_target, write_blocks
from sbigio._header.embedded import native_parts
from sbigio._image.writing import Writable, as_image
from sbigio.ser import _frames_table
from sbigio.ser._body import blocks
from sbigio.ser._byteorder import with_order_mark
from sbigio.ser._cube import Cube
from sbigio.ser._from_keywords import (
    OF_COLOR,
    check_colors_not_last,
    choose_color,
    choose_depth,
    encode,
    from_keywords,
)
from sbigio.ser._header import parse, patch
from sbigio.ser._join import join
from sbigio.ser._slicing import OF_FRAMES
from sbigio.ser._stored_times import times_to_store


def write(
    data: Writable | Sequence[CCDData],
    target: FileLike,
    *,
    overwrite: bool = False,
    times: Any = None,
    color: str | None = None,
    depth: int | None = None,
    spec_flag: bool | None = None,
    lossy: bool = False,
    progress: bool = False,
) -> None:
    """Write a frame, a cube or a list of frames as a SER video.

    A video that came from a SER file and is unchanged gives the same bytes
    again. Of other headers, SER holds only ``OBSERVER``, ``INSTRUME``,
    ``TELESCOP``, ``DATE-OBS`` and ``BAYERPAT``. To write frame by frame, use
    `sbigio.ser.create`.

    Parameters
    ----------
    data : CCDData, a list of them, or `~astropy.io.fits.HDUList`
        Frames are flipped only if ``ROWORDER`` is ``'BOTTOM-UP'``.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.
    times : `~astropy.time.Time` or list, optional
        One for each frame, in place of those that came with the data.
    color : str, optional
        ``"MONO"``, ``"RGB"``, ``"BGR"`` or a pattern such as ``"RGGB"``. By
        default the header decides; where it is silent, an array of shape
        (3, rows, columns) is three mono frames, and (rows, columns, 3) is refused,
        or gives a warning if it is so narrow that it may be a video.
    depth : int, optional
        The bits per sample to declare; above 8, a sample takes two bytes. By
        default that of the source video, or 8 for uint8, or else 16.
    spec_flag : bool, optional
        Pixels are little-endian. False marks them with flag 0, as nearly all
        programs expect; True with flag 1, as the specification and ffmpeg do.
        By default as in the source video, or else False.
    lossy : bool, optional
        Round and clip pixels to whole numbers that fit, and NaN to 0.
    progress : bool, optional
        Show a progress bar, if there is a terminal.

    Raises
    ------
    sbigio.FormatError
        If the shape is not that of frames, or a pixel cannot be stored exactly.

    Warns
    -----
    sbigio.FormatWarning
        Of a mask, uncertainty, WCS or text that the format cannot hold.
    """
    if isinstance(data, Sequence) and not isinstance(data, fits.HDUList):
        with progress_bar(progress, data, unit="frame") as frames:
            join(
                frames,
                target,
                overwrite=overwrite,
                times=times,
                color=color,
                depth=depth,
                spec_flag=spec_flag,
                lossy=lossy,
            )
        return
    with open_target(target, overwrite) as file:
        image = as_image(data, lazy=True).standardized()
        if color is None:
            check_colors_not_last(image, has_times=times is not None)
        # times_to_store has its own warnings.
        given = OF_FRAMES if color is None else (*OF_FRAMES, *OF_COLOR)
        image.warn_dropped("SER", _frames_table.NAME, given=given)
        native = native_parts(image.keywords, "ser", parse)
        color = choose_color(image.keywords, image.data.shape, color)
        cube = Cube(image, frame_axes=3 if color in ("RGB", "BGR") else 2)
        one_byte = depth is None and cube.fits_a_byte()
        depth = choose_depth(image.keywords, depth, one_byte=one_byte)
        raw, order = from_keywords(
            image.keywords, native, cube.frame_shape, color, depth, spec_flag=spec_flag
        )
        raw = patch(raw, frame_count=cube.count)
        raw, stamps = times_to_store(image, native, raw, times)
        unchanged = raw == native.get("head")
        header = parse(raw)

        def encoded(frames: slice, rows: slice) -> np.ndarray:
            return encode(cube.read(frames, rows), header, order, lossy=lossy)

        def sample(frame: int, rows: slice) -> np.ndarray:
            return encoded(slice(frame, frame + 1), rows)

        # A file whose pixels did not show their order must still come back the same.
        order_was_assumed = "told" in native
        if not (unchanged and order_was_assumed):
            raw = with_order_mark(raw, order, cube.count, sample)
        file.write(raw)
        size = cube.count * header.frame_bytes
        pixels = starmap(encoded, blocks(header, cube.count))
        write_blocks(file, pixels, size, progress=progress)
        had_trailer = bool(image.keywords.get("SERSTAMP"))
        _write_trailer(file, stamps, even_if_blank=unchanged and had_trailer)
        if unchanged:
            file.write(native.get("tail", b""))


def _write_trailer(
    file: IO[bytes], stamps: Iterable[np.ndarray], *, even_if_blank: bool
) -> None:
    """Write the stamps if any is known, or ``even_if_blank``."""
    wanted = even_if_blank
    held_back: list[int] = []
    for batch in stamps:
        wanted = wanted or bool(batch.any())
        if not wanted:
            held_back.append(batch.nbytes)
            continue
        while held_back:
            file.write(bytes(held_back.pop()))
        file.write(batch.astype("<i8").tobytes())
