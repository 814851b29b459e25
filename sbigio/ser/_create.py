"""Write a SER video that grows in place, and is readable at every moment."""

import os
from contextlib import ExitStack, suppress
from typing import IO, Any, Self

import numpy as np

from sbigio._base import disk
from sbigio._base.errors import FormatError, naming_file, warn
from sbigio._base.source import COMPRESSIONS, PathLike
from sbigio._base.target import check_target, open_target
from sbigio._header.cards import Meta
from sbigio._header.embedded import MAX_TAIL
from sbigio.ser._body import journal_bytes, journal_path
from sbigio.ser._frame_encoder import FrameEncoder, write_all
from sbigio.ser._header import SIZE, patch
from sbigio.ser._read import open_capture


class Writer:
    """A SER video that grows frame by frame. Made by `sbigio.ser.create`.

    Once `write` has returned, the frame and its time survive the death of the
    program. Close the writer, or use it in a ``with`` block, to finish the file.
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
            stamps = capture.stamps(range(capture.count))
            header = capture.header
            end = capture.offset(capture.count)
            extra_bytes = capture.source.size - end - 8 * capture.stamp_count
            has_other_data = extra_bytes > max(header.frame_bytes, MAX_TAIL)
            if has_other_data or not capture.source.is_plain_file:
                raise FormatError(
                    "appending would destroy data in this file; append to the copy "
                    "that sbigio.ser.repair() makes"
                )
            if capture.tail and capture.stamp_count == capture.count:
                warn(f"the {len(capture.tail)} bytes after the stamps are dropped")
        encoder.byteorder = capture.byteorder
        encoder.shift = capture.shift
        encoder.stamps.extend(stamps.tolist())
        raw = encoder.raw = patch(capture.raw, frame_count=capture.count)
        # The stamps are safe on the disk before new frames take their place.
        had_journal = journal_path(self._path).exists()
        self._start_journal()
        write_all(file, raw)
        try:
            disk.truncate(file, end, self._name)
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
            write_all(self._file, encoded.data)
            write_all(self._journal, stamp.to_bytes(8, "little"))
            encoder.add(encoded, stamp)
        self._file.seek(0)
        write_all(self._file, encoder.raw)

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
    """
    encoder = FrameEncoder(header, color, depth, spec_flag=spec_flag, lossy=lossy)
    return Writer(path, encoder, overwrite=overwrite, append=append)
