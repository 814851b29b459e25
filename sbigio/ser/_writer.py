"""Write a SER video frame by frame."""

import io
import os
import shutil
import tempfile
from array import array
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData, NDData

from sbigio import _fits
from sbigio._cards import Meta
from sbigio._errors import FormatError, about, warn
from sbigio._fits_scan import is_fits
from sbigio._image import IMAGE_HDUS, Image, as_image
from sbigio._native import MAX_TAIL
from sbigio._source import COMPRESSIONS, FileLike, PathLike, open_source
from sbigio._target import check_target, open_target
from sbigio.sbfitsext._keywords import plain_keywords
from sbigio.sbfitsext._values import start_of_exposure
from sbigio.ser import _byteorder, _times
from sbigio.ser._body import journal_bytes, journal_path
from sbigio.ser._compose import (
    bayer_pattern,
    choose_color,
    choose_depth,
    compose,
    encode,
)
from sbigio.ser._header import COLORS, SIZE, parse, patch
from sbigio.ser._read import open_capture


class _Recording:
    """Turns frames into bytes, and keeps the header true for those so far."""

    def __init__(
        self,
        header: Meta | None,
        color: str | None,
        depth: int | None,
        spec_flag: bool | None,
        lossy: bool,
    ) -> None:
        self._keywords = plain_keywords(header or {})
        self._color, self._depth, self._spec_flag = color, depth, spec_flag
        self._lossy = lossy
        self.raw, self.byteorder, self.shift = b"", "little", 0
        self.stamps = array("q")
        self._order_is_plain = False

    def prepare(self, frame: Any, time: Any) -> tuple[np.ndarray, int]:
        """Return a frame's bytes and its stamp, or refuse it."""
        if isinstance(frame, (NDData, fits.HDUList, *IMAGE_HDUS)):
            image = as_image(frame)
        else:
            image = Image(np.asarray(frame), {}, mask=np.ma.getmask(frame))
        image.warn_dropped("SER", "FRAMES")
        if time is None:
            ticks = _times.from_moment(start_of_exposure(image.keywords))
        else:
            ticks, *more = _times.to_ticks(time).tolist() or [0]
            if more:
                raise FormatError(f"a frame takes one time, not {1 + len(more)}")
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
        encoded = encode(data[None], header, self.byteorder, self._lossy)
        self.raw = raw
        return encoded, ticks and ticks + self.shift

    def _first_header(self, image: Image, ticks: int) -> bytes:
        keywords, shape = image.keywords | self._keywords, image.data.shape
        # Three planes are colour, unless they are known to be frames of a video.
        planar = len(shape) == 3 and "SERCOLOR" not in keywords
        color = choose_color(keywords, (1, *shape) if planar else shape, self._color)
        was_byte = keywords.get("SERDEPTH") in range(1, 9) and image.data.max() <= 255
        depth = choose_depth(
            keywords, image.data.dtype == np.uint8 or was_byte, self._depth
        )
        raw, _ = compose(keywords, {}, shape, color, depth, self._spec_flag)
        return _times.dated(
            raw, ticks or _times.from_moment(start_of_exposure(keywords))
        )

    def add(self, encoded: np.ndarray, stamp: int) -> None:
        """Count a frame that has been written."""
        index, header = len(self.stamps), parse(self.raw)
        self.stamps.append(stamp)
        self.raw = patch(self.raw, frame_count=index + 1)
        if header.depth <= 8 or self._order_is_plain:
            return
        # Any frame may be the last, which readers sample, until an earlier one decides.
        rows = encoded.reshape(header.height, -1)
        self.raw = _byteorder.marked(
            self.raw, self.byteorder, 1, lambda _, part: rows[part]
        )
        if _byteorder.is_sampled(index):
            self._order_is_plain = bool(
                _byteorder.judge_frame(header, rows.__getitem__)
            )

    def finish(self, file: IO[bytes]) -> None:
        """Write the trailer after the last whole frame, then the header."""
        stamps = np.array(self.stamps, "<i8")
        self.raw = _times.fitted_dates(self.raw, stamps, self.shift)
        file.seek(SIZE + len(stamps) * parse(self.raw).frame_bytes)
        file.truncate()
        _write_all(file, stamps.tobytes() if stamps.any() else b"")
        file.seek(0)
        _write_all(file, self.raw)


def _write_all(file: IO[bytes], data: Any) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


class Writer:
    """A SER video that grows frame by frame. Made by `sbigio.ser.create`.

    Once `write` has returned, the frame and its time survive the death of the
    program. Close the writer, or use it in a ``with`` block, to finish the file.
    """

    def __init__(
        self, path: PathLike, recording: _Recording, overwrite: bool, append: bool
    ) -> None:
        self._name, self._recording = os.fspath(path), recording
        self._path, self._overwrite = check_target(path, overwrite or append), overwrite
        self._files = ExitStack()
        self._file: IO[bytes] | None = None
        self._journal: IO[bytes] | None = None
        self._closed = False
        if self._path.suffix.lower() in COMPRESSIONS:
            raise FormatError(f"{self._name}: a growing file cannot be compressed")
        if append and self._path.exists():
            self._resume()

    def _resume(self) -> None:
        recording = self._recording
        with open_capture(self._path) as capture:
            stamps, header = capture.stamps(range(capture.count)), capture.header
            end = SIZE + capture.count * header.frame_bytes
            unknown = capture.source.size - end - 8 * capture.stamp_count
            if not capture.source.is_plain_file or unknown > max(
                header.frame_bytes, MAX_TAIL
            ):
                raise FormatError(
                    "appending would destroy data in this file; append to the copy "
                    "that sbigio.ser.repair() makes"
                )
            if capture.tail and capture.stamp_count == capture.count:
                warn(f"the {len(capture.tail)} bytes after the stamps are dropped")
        recording.byteorder, recording.shift = capture.byteorder, capture.shift
        recording.stamps.extend(stamps.tolist())
        raw = recording.raw = patch(capture.raw, frame_count=capture.count)
        # The stamps are safe in the journal before new frames take their place.
        file = self._open()
        _write_all(file, raw)
        file.truncate(end)

    def _open(self) -> IO[bytes]:
        recording, journal = self._recording, journal_path(self._path)
        with open_target(journal, overwrite=True) as file:
            file.write(journal_bytes(recording.raw, np.array(recording.stamps)))
        self._journal = self._files.enter_context(journal.open("ab", 0))
        self._file = self._files.enter_context(self._path.open("r+b", 0))
        return self._file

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
        recording = self._recording
        with about(self._name):
            encoded, stamp = recording.prepare(frame, time)
        if self._file is None or self._journal is None:
            # An existing file stays whole until there is a frame to replace it.
            with open_target(self._name, self._overwrite) as file:
                file.write(patch(recording.raw, frame_count=1))
                file.write(encoded.data)
            recording.add(encoded, stamp)
            self._file = self._open()
        else:
            self._file.seek(SIZE + len(recording.stamps) * len(encoded))
            _write_all(self._file, encoded.data)
            _write_all(self._journal, stamp.to_bytes(8, "little"))
            recording.add(encoded, stamp)
        self._file.seek(0)
        _write_all(self._file, recording.raw)

    def __len__(self) -> int:
        return len(self._recording.stamps)

    def close(self) -> None:
        """Write the times after the frames, and close the file."""
        if self._closed:
            return
        self._closed = True
        if self._file is not None:
            with self._files:
                self._recording.finish(self._file)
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
    color: str | None = None,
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
        Add to the file if it exists, in its own shape, depth and byte order.
    header : dict or `~astropy.io.fits.Header`, optional
        ``OBSERVER``, ``INSTRUME``, ``TELESCOP`` and ``BAYERPAT``, in place of
        those of the first frame.
    color, depth, spec_flag, lossy : optional
        As in ``CCDData.write.help("ser")``.

    Returns
    -------
    `Writer`
    """
    return Writer(
        path, _Recording(header, color, depth, spec_flag, lossy), overwrite, append
    )


def join(
    images: Iterable[CCDData | np.ndarray | PathLike],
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
    images : iterable of CCDData, arrays or paths
        The frames, all of one shape. A path is any file that ``CCDData.read``
        detects. Each frame's time is its ``DATE-OBS``.
    target : str, path-like or binary file
        Where to write. The file appears only when it is complete.
    overwrite, times, color, depth, spec_flag, lossy : optional
        As in ``CCDData.write.help("ser")``.
    header : dict or `~astropy.io.fits.Header`, optional
        As in `create`.
    """
    recording = _Recording(header, color, depth, spec_flag, lossy)
    with open_target(target, overwrite) as out, ExitStack() as stack:
        given = None if times is None else _times.to_ticks(times).tolist()
        # The count goes into the header last, which takes a file that can seek back.
        direct = (
            isinstance(out, io.BufferedWriter) and out.seekable() and not out.tell()
        )
        file = out if direct else stack.enter_context(tempfile.TemporaryFile())
        file.write(bytes(SIZE))
        for index, image in enumerate(images):
            time = given[index] if given and index < len(given) else None
            encoded, stamp = recording.prepare(_load(image), time)
            file.write(encoded.data)
            recording.add(encoded, stamp)
        if not recording.stamps:
            raise FormatError("there are no images to write")
        if given is not None and len(given) != len(recording.stamps):
            raise FormatError(
                f"times= has {len(given)} times for {len(recording.stamps)} frames"
            )
        recording.finish(file)
        if not direct:
            file.seek(0)
            shutil.copyfileobj(file, out)


def _load(image: Any) -> Any:
    if not isinstance(image, str | os.PathLike):
        return image
    with open_source(image) as file:
        if is_fits(file):
            return _fits.read_ccddata(file, unit="adu")  # SER has no unit
    return CCDData.read(Path(image))
