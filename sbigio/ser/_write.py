"""The writer of whole SER files, and the dates and stamps that they get."""

import math
from collections.abc import Sequence
from itertools import starmap
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.astropy_private import read_stored_bytes
from sbigio._base.errors import FormatError, in_python, warn
from sbigio._base.optional import progress_bar
from sbigio._base.source import FileLike
from sbigio._base.target import open_target, write_blocks
from sbigio._base.text import to_number
from sbigio._header.dates import Moment, start_of_exposure
from sbigio._header.embedded import native_parts
from sbigio._image.writing import Image, Writable, as_image
from sbigio.ser import _exposure, _stamps, _times
from sbigio.ser._body import blocks, encode, flip_top_bit
from sbigio.ser._byteorder import with_order_mark
from sbigio.ser._header import Color, parse, patch
from sbigio.ser._join import join
from sbigio.ser._keywords import (
    OF_COLOR,
    check_colors_not_last,
    choose_color,
    choose_depth,
    from_keywords,
)
from sbigio.ser._slicing import OF_FRAMES
from sbigio.ser._stamps import DATE, TIME

#: By BITPIX and BZERO, how FITS stores the two types that SER has.
_UNSIGNED: dict[tuple[int, int], np.dtype] = {
    (8, 0): np.dtype("u1"),
    (16, 32768): np.dtype(">u2"),
}
_NO_STAMPS = np.zeros(0, np.int64)


def write(
    data: Writable | Sequence[CCDData],
    target: FileLike,
    *,
    overwrite: bool = False,
    times: Any = None,
    color: Color | None = None,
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
        default the header decides. If it does not say, an array of shape
        (3, rows, columns) is three mono frames. One of shape (rows, columns, 3)
        is refused; with up to 12 columns it is taken for frames, with a warning.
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
        # _carried_stamps has its own warnings.
        given = OF_FRAMES if color is None else (*OF_FRAMES, *OF_COLOR)
        image.warn_dropped("SER", _times.FRAMES, given=given)
        native = native_parts(image.keywords, "ser", parse)
        chosen = choose_color(image.keywords, image.data.shape, color)
        cube = _TopDownCube(image, frame_axes=3 if chosen in ("RGB", "BGR") else 2)
        one_byte = depth is None and cube.fits_a_byte()
        depth = choose_depth(image.keywords, depth, one_byte=one_byte)
        raw, order = from_keywords(
            image.keywords, native, cube.frame_shape, chosen, depth, spec_flag=spec_flag
        )
        raw = patch(raw, frame_count=cube.count)
        raw, stamps = _times_to_store(image, native, raw, times)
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
        # A trailer without any time is kept only to give the same file back.
        if stamps.any() or (unchanged and image.keywords.get("SERSTAMP")):
            file.write(np.ascontiguousarray(stamps, "<i8").view(np.uint8).data)
        if unchanged:
            file.write(native.get("tail", b""))


def _times_to_store(
    image: Image, native: dict[str, bytes], raw: bytes, times: Any
) -> tuple[bytes, np.ndarray]:
    """Return the header with the right dates, and the stamps, if there are any."""
    count = parse(raw).frame_count
    keywords = image.keywords
    if times is not None:
        stamps = _times.to_ticks(times)
        if len(stamps) != count:
            raise FormatError(f"times= has {len(stamps)} times for {count} frames")
        return _times.with_start(raw, _times.first_known(stamps)), stamps

    shift = _stamps.stamp_shift(keywords) if native else 0
    carried = _carried_stamps(image, native, count, shift)
    stamps = _NO_STAMPS if carried is None else carried

    # The first frame's stamp, by DATE-OBS as it is now and as it was read.
    moment = start_of_exposure(keywords)
    start = _exposure.stamp_at(_times.from_moment(moment), keywords)
    if native:
        old_start = _exposure.stamp_at(_stamps.date_in(keywords.get(DATE)), keywords)
    else:
        old_start = start if stamps.any() else 0
    if moment and start and start != old_start:  # DATE-OBS is new
        first = _times.first_known(_times.to_utc(stamps[:1], shift))
        if first and first != old_start:  # and so is the table
            start, old_start = _reconcile(moment, start, first), first
        if count == 1:
            stamps = np.array([start + shift])
        elif old_start:
            stamps = _times.move_valid(stamps, start - old_start)
        return _times.with_start(raw, start), stamps

    is_undated = not start and keywords.get("SERSTART") and not stamps.any()
    if is_undated or (carried is None and count == 1):
        # The capture's start is not that of these frames.
        raw = _times.with_start(raw, 0)
    if raw != native.get("head"):
        return _times.with_start_matching_stamps(raw, stamps, shift), stamps
    return raw, _unless_logged(stamps, native.get("logs"))


def _unless_logged(stamps: np.ndarray, digest: bytes | None) -> np.ndarray:
    """Give a file no trailer if it had none, and its sidecar's times still hold."""
    if digest is None or _stamps.digest(stamps) != digest:
        return stamps
    warn(
        "like its original, this video has no stamps, because the times of its frames "
        "are in FireCapture's log; keep a copy of that log beside it, named like it"
    )
    return _NO_STAMPS


def _reconcile(moment: Moment, start: int, first: int) -> int:
    """Return the first frame's time, when both DATE-OBS and FRAMES were edited."""
    last_digit = _times.SECOND / 10 ** len(moment.fraction)
    if abs(start - first) < last_digit:
        return first
    warn(
        f"DATE-OBS is {(start - first) / _times.SECOND:+g} s from the first time in "
        f"{_times.FRAMES}, and both were edited; all times move to fit DATE-OBS"
    )
    return start


def _carried_stamps(
    image: Image, native: dict[str, bytes], count: int, shift: int
) -> np.ndarray | None:
    """Return an image's own stamps; None, with a warning, if they are lost."""
    table = image.extensions.get(_times.FRAMES)
    advice = in_python("pass times=")
    if table is not None:
        found = table.header.get("NAXIS2", 0)
        if found == count and _is_reversed_alone(image, table):
            warn(f"the frames are reversed, but not {_times.FRAMES}; {advice}")
            return None
        if found == count:
            return _stamps.read_stamps(table, shift)
    else:
        stamps = _own_stamps(image) if native else _NO_STAMPS
        found = len(stamps)
        if found == count:
            return stamps
    are_lost = "DATE-OBS" in image.unknown or TIME in image.unknown
    if are_lost and not found and image.old_shape and image.old_shape[0] != count:
        found = image.old_shape[0]
    if found:
        warn(f"the {found} times do not fit {count} frames; {advice}")
    elif are_lost:
        warn(f"the times could not follow the change to the frames; {advice}")
    elif native and _stamps.has_stamps(image.keywords):
        warn(
            "the times are left out, because they are in a FRAMES extension, or are "
            f"of more than {_stamps.MAX_IN_META} frames, whose header alone does "
            "not have them; " + in_python("use sbigio.open() or times=")
        )
    else:
        return _NO_STAMPS
    return None


def _is_reversed_alone(image: Image, table: Any) -> bool:
    """Say whether a cube is a backward view, while its table counts forwards."""
    data = image.data
    if "SERFRAME" not in image.unknown or not isinstance(data, np.ndarray):
        return False
    if data.strides[0] >= 0 or "frame" not in table.columns.names:
        return False
    numbers = table.data["frame"]
    return len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def _own_stamps(image: Image) -> np.ndarray:
    """Return the stamps in the header, or else those that the reader left beside it."""
    if TIME not in image.keywords and "ticks" in image.per_frame:
        return np.asarray(image.per_frame["ticks"])
    return _stamps.stamps_in(str(image.keywords.get(TIME, "")))


class _TopDownCube:
    """An image as frames with the top row first, read a block at a time."""

    def __init__(self, image: Image, frame_axes: int) -> None:
        self._image = image
        self._bottom_up = image.bottom_up
        shape = image.data.shape
        self._is_single = len(shape) <= frame_axes
        self.count = 1 if self._is_single else shape[0]
        self.frame_shape = shape if self._is_single else shape[1:]
        self._stored_type = _unsigned_type(image.unread_hdu)

    def read(self, frames: slice, rows: slice) -> np.ndarray:
        """Return whole frames, or some rows of one frame."""
        height = self.frame_shape[-2]
        if self._bottom_up:
            rows = slice(height - rows.stop, height - rows.start)
        if self._stored_type is None:
            block = self._index(frames, rows)
        else:
            block = self._read_from_file(frames, rows, self._stored_type)
        return block[..., ::-1, :] if self._bottom_up else block

    def _index(self, frames: slice, rows: slice) -> np.ndarray:
        data = self._image.data
        # The fewer indices, the quicker an HDU's section.
        within = (slice(None),) * (len(self.frame_shape) - 2) + (rows,)
        if self._is_single:
            return data[within][None]
        if rows.stop - rows.start == self.frame_shape[-2]:
            return data[frames]
        return data[frames.start, *within][None]

    def _read_from_file(self, frames: slice, rows: slice, stored: np.dtype) -> Any:
        """Do as `_index` does, but without astropy's scaling in 64 bits."""
        *colors, height, width = self.frame_shape
        planes = math.prod(colors)
        shape = (frames.stop - frames.start, *colors, rows.stop - rows.start, width)
        start = (frames.start * planes * height + rows.start) * width
        block = np.empty(shape, stored.newbyteorder("="))
        in_one_piece = planes == 1 or shape[-2] == height
        for plane, part in enumerate(block.reshape(1 if in_one_piece else planes, -1)):
            place = start + plane * height * width
            pixels = self._stored_pixels(place, len(part), stored)
            if stored.itemsize == 2:
                flip_top_bit(pixels, part)
            else:
                part[:] = pixels
        return block

    def _stored_pixels(self, start: int, count: int, stored: np.dtype) -> np.ndarray:
        hdu, size = self._image.unread_hdu, count * stored.itemsize
        raw = read_stored_bytes(hdu, start * stored.itemsize, size)
        if len(raw) < size:
            raise FormatError(
                "the FITS file ends before its last frame; get a fresh copy"
            )
        return np.frombuffer(raw, stored)

    def fits_a_byte(self) -> bool:
        """Say whether the data are 8-bit, or came from such and still could be."""
        data = self._image.data
        depth = to_number(self._image.keywords.get("SERDEPTH"))
        # From a pixel, because an HDU's section has no dtype in astropy 6.1.
        if data[(slice(0, 1),) * len(data.shape)].dtype in (np.uint8, np.bool_):
            return True
        was_byte = depth is not None and depth <= 8 and all(data.shape)
        return was_byte and not any((data[i] > 255).any() for i in range(data.shape[0]))


def _unsigned_type(hdu: Any) -> np.dtype | None:
    """Return how a file holds an HDU's pixels, if they are plain uint8 or uint16."""
    if hdu is None or isinstance(hdu, fits.CompImageHDU):
        return None
    header = hdu.header
    if header.get("BSCALE", 1) != 1 or "BLANK" in header:
        return None
    return _UNSIGNED.get((header["BITPIX"], header.get("BZERO", 0)))
