"""Write a SER video frame by frame, so that a crash loses no frame and no time."""

import os
from array import array
from contextlib import ExitStack, suppress
from typing import IO, Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sbigio._base import disk
from sbigio._base.errors import FormatError, naming_file, warn
from sbigio._base.source import COMPRESSIONS, PathLike
from sbigio._base.target import check_target, open_target
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import start_of_exposure
from sbigio._header.embedded import MAX_TAIL
from sbigio._header.meta import plain_keywords
from sbigio._image.writing import IMAGE_HDUS, Image, as_image
from sbigio.ser import _byteorder, _exposure, _times
from sbigio.ser._body import encode
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import Capture, open_capture
from sbigio.ser._extent import journal_bytes, journal_path
from sbigio.ser._header import COLORS, SIZE, Color, parse, patch
from sbigio.ser._keywords import (
    OF_COLOR,
    bayer_pattern,
    choose_color,
    choose_depth,
    from_keywords,
)
from sbigio.ser._slicing import OF_FRAMES


class FrameEncoder:
    """Turns frames into bytes, and keeps the header true for those so far."""

    def __init__(
        self,
        header: Meta | None,
        color: Color | None,
        depth: int | None,
        *,
        spec_flag: bool | None,
        lossy: bool,
    ) -> None:
        self._keywords = plain_keywords(header or {})
        self._color = color
        self._depth = depth
        self._spec_flag = spec_flag
        self._lossy = lossy
        self.raw = b""
        self.byteorder: ByteOrder = "little"
        self.shift = 0
        self.stamps = array("q")
        self.order_is_evident = False

    def prepare(self, frame: Any, time: Any) -> tuple[np.ndarray, int]:
        """Return a frame's bytes and its stamp, or refuse it."""
        if isinstance(frame, (NDData, fits.HDUList, *IMAGE_HDUS)):
            image = as_image(frame).standardized()
        else:
            image = Image(np.asarray(frame), {}, mask=np.ma.getmask(frame))
        given_otherwise = [key for key in self._keywords if key in OF_COLOR]
        if time is not None:
            given_otherwise += OF_FRAMES
        if self._color is not None:
            given_otherwise += OF_COLOR
        image.warn_dropped("SER", "FRAMES", given=given_otherwise)
        if time is None:
            ticks = _stamp_of(image.keywords)
        else:
            given = _times.to_ticks(time)
            if len(given) > 1:
                raise FormatError(f"a frame takes one time, not {len(given)}")
            ticks = _times.first_known(given)
        raw = self.raw or self._first_header(image, ticks)
        header = parse(raw)
        if image.data.shape != header.frame_shape:
            raise FormatError(
                f"frame {len(self.stamps)} has the shape {image.data.shape}, but the "
                f"video's frames have {header.frame_shape}"
            )
        color = self._color or bayer_pattern(image.keywords | self._keywords)
        if color in COLORS.values() and color != header.color:
            raise FormatError(f"this frame is {color}, but the video is {header.color}")
        data = image.data[..., ::-1, :] if image.bottom_up else image.data
        encoded = encode(data[None], header, self.byteorder, lossy=self._lossy)
        self.raw = raw
        stamp = ticks + self.shift if ticks else 0
        return encoded, stamp

    def _first_header(self, image: Image, ticks: int) -> bytes:
        keywords = image.keywords | self._keywords
        shape = image.data.shape
        color = choose_color(keywords, shape, self._color, is_frame=True)
        was_byte = keywords.get("SERDEPTH") in range(1, 9) and image.data.max() <= 255
        one_byte = image.data.dtype == np.uint8 or was_byte
        depth = choose_depth(keywords, self._depth, one_byte=one_byte)
        raw, _ = from_keywords(
            keywords, {}, shape, color, depth, spec_flag=self._spec_flag
        )
        return _times.with_start(raw, ticks or _stamp_of(keywords))

    def add(self, encoded: np.ndarray, stamp: int) -> None:
        """Count a frame that has been written."""
        index = len(self.stamps)
        header = parse(self.raw)
        self.stamps.append(stamp)
        self.raw = patch(self.raw, frame_count=index + 1)
        if header.depth <= 8 or self.order_is_evident:
            return
        # Any frame may be the last, which readers sample, until an earlier one decides.
        rows = encoded.reshape(header.height, -1)
        self.raw = _byteorder.with_order_mark(
            self.raw, self.byteorder, 1, lambda _, band: rows[band]
        )
        if _byteorder.is_sampled(index):
            order = _byteorder.order_of_frame(header, lambda band: rows[band])
            self.order_is_evident = order is not None

    def finish(self, file: IO[bytes]) -> None:
        """Write the trailer after the last whole frame, then the header."""
        stamps = np.array(self.stamps, "<i8")
        self.raw = _times.with_start_matching_stamps(self.raw, stamps, self.shift)
        file.seek(SIZE + len(stamps) * parse(self.raw).frame_bytes)
        file.truncate()
        if stamps.any():
            _write_all(file, stamps.tobytes())
        file.seek(0)
        _write_all(file, self.raw)


class Writer:
    """A SER video that grows frame by frame. Made by `sbigio.ser.create`.

    Once `write` has returned, the frame and its time are kept even if the program
    crashes. Close the writer, or use it in a ``with`` block, to finish the file.

    Examples
    --------
    >>> import numpy as np
    >>> import sbigio
    >>> pixels = np.zeros((480, 640), np.uint16)  # as from a camera
    >>> with sbigio.ser.create("capture.ser", depth=12) as writer:
    ...     writer.write(pixels, time="2026-03-01T21:00:00.00")
    ...     writer.write(pixels, time="2026-03-01T21:00:00.04")
    >>> sbigio.getheader("capture.ser", frame=1)["DATE-OBS"]
    '2026-03-01T21:00:00.0400000'
    """

    def __init__(
        self, path: PathLike, encoder: FrameEncoder, overwrite: bool, append: bool
    ) -> None:
        self._name = os.fspath(path)
        self._encoder = encoder
        self._path = check_target(path, overwrite or append)
        self._overwrite = overwrite
        self._files = ExitStack()
        self._file: IO[bytes] | None = None
        self._journal: IO[bytes] | None = None
        self._closed = False
        if self._path.suffix.lower() in COMPRESSIONS:
            raise FormatError(
                f"{self._name}: a growing file cannot be compressed; write a plain "
                ".ser file, and compress it when it is closed"
            )
        if append and self._path.exists():
            with self._files:
                self._resume(self._open_video())
                self._files = self._files.pop_all()

    def _open_video(self) -> IO[bytes]:
        """Open the video, and refuse other writers until it is closed."""
        file = self._files.enter_context(disk.open_file(self._path, "r+b"))
        self._files.enter_context(disk.locked(file, self._name))
        return file

    def _resume(self, file: IO[bytes]) -> None:
        encoder = self._encoder
        with open_capture(self._path, sidecar=True) as capture:
            _check_appendable(capture)
            stamps = capture.stamps(range(capture.count))
        encoder.byteorder = capture.byteorder
        encoder.shift = capture.shift
        encoder.stamps.extend(stamps.tolist())
        raw = encoder.raw = patch(capture.raw, frame_count=capture.count)
        # The stamps are safe on the disk before new frames take their place.
        had_journal = journal_path(self._path).exists()
        self._start_journal()
        _write_all(file, raw)
        try:
            disk.truncate(file, capture.offset(capture.count), self._name)
        except PermissionError:
            self._files.close()
            if not had_journal:  # the video still has its stamps
                disk.discard(journal_path(self._path))
            raise
        self._file = file

    def _start(self, first: np.ndarray, stamp: int) -> IO[bytes]:
        """Make the video. An existing file stays whole until then."""
        if self._overwrite and self._path.exists():
            with self._files:
                self._open_video()  # only to learn that nobody is writing it
        with open_target(self._path, self._overwrite) as file:
            file.write(patch(self._encoder.raw, frame_count=1))
            file.write(first.data)
        video = self._open_video()
        self._encoder.add(first, stamp)
        self._start_journal()
        return video

    def _start_journal(self) -> None:
        encoder = self._encoder
        journal = journal_path(self._path)
        with open_target(journal, overwrite=True, durable=True) as file:
            file.write(journal_bytes(encoder.raw, np.array(encoder.stamps)))
        self._journal = self._files.enter_context(journal.open("ab", buffering=0))

    def write(self, frame: Any, time: Any = None) -> None:
        """Add a frame.

        Parameters
        ----------
        frame : array or `~astropy.nddata.CCDData`
            Of shape (rows, columns), or (3, rows, columns) for colour. The
            first frame sets the video's shape, depth and header.
        time : `~astropy.time.Time`, datetime, str or int, optional
            In UTC; an integer is SER's ticks. By default the frame's
            ``DATE-OBS``, if it has one.
        """
        if self._closed:
            raise ValueError(f"{self._name} has been closed")
        encoder = self._encoder
        with naming_file(self._name):
            encoded, stamp = encoder.prepare(frame, time)
        if self._file is None or self._journal is None:
            self._file = self._start(encoded, stamp)
        else:
            self._file.seek(SIZE + len(encoder.stamps) * len(encoded))
            _write_all(self._file, encoded.data)
            _write_all(self._journal, stamp.to_bytes(8, "little"))
            encoder.add(encoded, stamp)
        self._file.seek(0)
        _write_all(self._file, encoder.raw)

    def __len__(self) -> int:
        return len(self._encoder.stamps)

    def close(self) -> None:
        """Write the times after the frames, and close the file."""
        if self._closed:
            return
        self._closed = True
        with self._files:
            if self._file is None or self._journal is None:
                return
            self._encoder.finish(self._file)
            # Until the trailer is on the disk, only the journal has the times.
            disk.sync(self._file.fileno())
            self._journal.close()
            with suppress(OSError):
                journal_path(self._path).unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *error: object) -> None:
        self.close()
        if self._file is None and kind is None:
            warn(f"{self._name}: no frame was given, so no file was written")


def create(
    path: PathLike,
    *,
    overwrite: bool = False,
    append: bool = False,
    header: Meta | None = None,
    color: Color | None = None,
    depth: int | None = None,
    spec_flag: bool = False,
    lossy: bool = False,
) -> Writer:
    """Start a SER video, to write it frame by frame.

    Until the writer is closed, the times are kept beside the video in
    ``<name>.stamps``. If the program dies, sbigio reads them from there.

    Parameters
    ----------
    path : str or path-like
        Where to write.
    overwrite : bool, optional
        Replace an existing file.
    append : bool, optional
        Add to the file if it exists, in its own shape, depth and byte order,
        and under its own header. A video takes one writer at a time, and
        refuses a second.
    header : dict or `~astropy.io.fits.Header`, optional
        ``OBSERVER``, ``INSTRUME``, ``TELESCOP`` and ``BAYERPAT``, in place of
        those of the first frame.
    color, depth, spec_flag, lossy : optional
        As in ``CCDData.write.help("ser")``.

    Returns
    -------
    `Writer`

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.ser.open(sbigio.data.SER_VIDEO) as video:
    ...     with sbigio.ser.create("centre.ser") as writer:
    ...         for frame in video:
    ...             writer.write(frame[16:48, 20:60])
    >>> sbigio.ser.read_header("centre.ser").frame_shape
    (32, 40)
    """
    encoder = FrameEncoder(header, color, depth, spec_flag=spec_flag, lossy=lossy)
    return Writer(path, encoder, overwrite=overwrite, append=append)


def _check_appendable(capture: Capture) -> None:
    """Refuse to cut off more than the stamps, and padding or an unfinished frame."""
    if capture.misfit:
        raise FormatError(f"appending would destroy data, because {capture.misfit}")
    end_of_stamps = capture.offset(capture.count) + 8 * capture.stamp_count
    extra_bytes = capture.source.size - end_of_stamps
    has_other_data = extra_bytes > max(capture.header.frame_bytes, MAX_TAIL)
    if has_other_data or not capture.source.is_plain_file:
        raise FormatError(
            "appending would destroy data in this file; append to the copy that "
            "sbigio.ser.repair() makes"
        )
    if extra_bytes and capture.stamp_count == capture.count:
        warn(f"the {extra_bytes} bytes after the stamps are dropped")


def _stamp_of(keywords: Keywords) -> int:
    """Return the stamp that gives a header's DATE-OBS; 0 if it has none."""
    return _exposure.stamp_at(_times.from_moment(start_of_exposure(keywords)), keywords)


def _write_all(file: IO[bytes], data: Any) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
