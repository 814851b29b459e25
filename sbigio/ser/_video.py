"""A SER video as a sequence of frames, or as a lazy dask array."""

import operator
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.time import Time

from sbigio._base.errors import FormatError, collect_warnings, naming_file
from sbigio._base.optional import require
from sbigio._base.paths import as_path
from sbigio._base.pixels import DType, choose_dtype
from sbigio._base.source import PathLike, Readable, Source, open_source
from sbigio._header.cards import Meta
from sbigio._header.exposure import ExposurePoint
from sbigio._image.reading import FileSequence, UnitLike, make_ccddata
from sbigio._stack.recipe import Method
from sbigio.ser import _gps, _times
from sbigio.ser._body import stored_shape, to_planar
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import Capture, open_capture
from sbigio.ser._combine import VideoStack, combine, common_header
from sbigio.ser._header import SIZE, Header
from sbigio.ser._read import read_frames
from sbigio.ser._timing import timing

_CHUNK_BYTES = 2**26


class Video(FileSequence):
    """An open SER video, as a sequence of CCDData. Made by `sbigio.ser.open`.

    By default ``video[i]`` is a float32 frame with its own ``DATE-OBS``, and
    ``video[a:b]`` is a memory-mapped cube of the stored type. The file is closed
    at the end of a ``with`` block, or when the object is discarded. Threads may
    share a video, and one that was opened by path can be pickled.

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.ser.open(sbigio.data.SER_VIDEO) as video:
    ...     contrast = [pixels.std() for pixels in video.arrays()]
    ...     best = video[contrast.index(max(contrast))]
    ...     timing = video.timing()
    >>> best.meta["DATE-OBS"]
    '2021-08-19T22:15:30.1434567'
    >>> print(f"{timing.frame_rate:.1f}, {len(timing.gaps)} gaps")
    50.0 Hz, 0 gaps
    """

    def __init__(
        self,
        source: Readable,
        byteorder: ByteOrder | None = None,
        sidecar: bool | PathLike = True,
        unit: UnitLike = None,
        dtype: DType = None,
        header: Meta | None = None,
        stamp: ExposurePoint | None = None,
    ) -> None:
        file = source if isinstance(source, Source) else Source(source)
        super().__init__(file, (lambda: None) if file is source else file.close)
        try:
            with open_source(file, salvage=True):
                self._capture = Capture(file, byteorder, sidecar, stamp, header)
        except BaseException:
            self.close()
            raise
        if isinstance(sidecar, str | os.PathLike):  # a pickle may be loaded elsewhere
            sidecar = as_path(sidecar).absolute()
        self._sidecar = sidecar
        self._options = (unit, dtype, header)
        self._stamp = stamp

    def __reduce__(self) -> tuple[Any, ...]:
        path = self._path_for_pickle()
        options = self.byteorder, self._sidecar, *self._options, self._stamp
        return reopen_video, (path, *options)

    def __repr__(self) -> str:
        return f"<Video {self._name}: {self.shape} {self.header.dtype}>"

    def __len__(self) -> int:
        return self._capture.count

    def __getitem__(self, frame: int | slice) -> Any:
        self._check_open()
        with naming_file(self._name):
            return read_frames(self._capture, frame, *self._options)

    def __iter__(self) -> Iterator[CCDData]:
        return map(self.__getitem__, range(len(self)))

    @property
    def header(self) -> Header:
        """The native header."""
        return self._capture.header

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole cube: (frame, [colour,] row, column)."""
        return len(self), *self.header.frame_shape

    @property
    def byteorder(self) -> ByteOrder:
        """The order in which 16-bit pixels are read: ``"little"`` or ``"big"``."""
        return self._capture.byteorder

    @property
    def ticks(self) -> np.ndarray:
        """Each frame's stamp as it is stored, in 100 ns; 0 where there is none."""
        with naming_file(self._name):
            return self._capture.stamps(range(len(self)))

    @property
    def times(self) -> Time:
        """Each frame's stamp in UTC, masked where there is none.

        SER does not say whether that is the start, middle or end of the exposure;
        see `mid_times`.
        """
        return _times.to_time(self._utc())

    @property
    def mid_times(self) -> Time:
        """The middle of each exposure in UTC, for a video opened with ``stamp=``."""
        if self._stamp is None:
            raise ValueError(
                f"{self._name}: SER does not say which moment of an exposure a stamp "
                "marks; open the video with stamp='start', 'middle' or 'end'"
            )
        return _times.to_time(self._capture.middles(self._utc()))

    def _utc(self) -> np.ndarray:
        return _times.to_utc(self.ticks, self._capture.shift)

    def gps(self) -> Table:
        """Decode the record that a QHY174-GPS camera puts at the start of each frame.

        Returns
        -------
        `~astropy.table.Table`
            A row for each frame: ``frame``, the camera's own ``sequence``
            number, the ``start`` and ``end`` of the exposure (UTC), whether the
            receiver was ``locked``, and its ``latitude`` and ``longitude``
            (degrees, north and east). A bad record is masked.

        Raises
        ------
        sbigio.FormatError
            If no frame has a record.

        Warns
        -----
        sbigio.FormatWarning
            If records are bad, or their length contradicts ``EXPTIME``.
        """
        self._check_open()
        with naming_file(self._name):
            return _gps.read_table(self._capture)

    def timing(self) -> _times.Timing:
        """Report the frame rate, gaps, and stamps that are out of order or missing.

        Returns
        -------
        `Timing`

        Notes
        -----
        It allows for clocks that step by 1, 10 or 15.6 ms or by whole seconds. With
        those, a gap shorter than about two steps may go unseen, and a frame rate
        within about 1% of the clock's own may give false gaps.
        """
        return timing(self._utc())

    def array(self, frame: int) -> np.ndarray:
        """Read one frame as a plain array, without building a header.

        Parameters
        ----------
        frame : int
            From 0, or negative to count from the end.

        Returns
        -------
        `numpy.ndarray`
            A new uint8 or uint16 array.
        """
        with naming_file(self._name):
            index = self._capture.select(operator.index(frame)).start
            return next(self.arrays(slice(index, None)))

    def arrays(self, frames: slice = slice(None)) -> Iterator[np.ndarray]:
        """Go through frames as plain arrays, at the speed of the disk.

        Parameters
        ----------
        frames : slice, optional
            Which frames; all by default.

        Yields
        ------
        `numpy.ndarray`
            A new uint8 or uint16 array for each frame.
        """
        if not isinstance(frames, slice):
            raise TypeError(f"frames must be a slice, not {frames!r}; or use array()")
        capture = self._capture
        header = self.header
        offsets = range(SIZE, SIZE + len(self) * header.frame_bytes, header.frame_bytes)
        shape = stored_shape(header, 1, header.height)[1:]
        stored = capture.source.arrays(offsets[frames], shape, capture.stored_dtype)
        if header.planes > 1 or not capture.stored_dtype.isnative:
            stored = (to_planar(data.astype(header.dtype), header) for data in stored)
        yield from stored

    def combine(self, method: Method = "average", mem_limit: float = 256e6) -> CCDData:
        """Combine all frames into a master dark or flat, however long the video is.

        `sbigio.combine` takes a video too, and can also clip and scale.

        Parameters
        ----------
        method : {"average", "median", "sum"}, optional
            How to combine the values of each pixel.
        mem_limit : float, optional
            The most bytes to work in, besides the result. A median gets
            quicker with more.

        Returns
        -------
        `~astropy.nddata.CCDData`
            float32, or float64 for a sum or if the video was opened with that
            ``dtype``. The header is made as by `sbigio.combine`, so the
            ``EXPTIME`` of a sum is the total.
        """
        unit, dtype, _ = self._options
        common = self._common_header()
        with naming_file(self._name):
            precise = choose_dtype(dtype, "f4", "f4") == np.float64
            data, meta = combine(self._capture, common, method, mem_limit, precise)
            return make_ccddata(data, meta, unit)

    def _as_stack(self) -> VideoStack:
        """Return the frames as `sbigio.combine` reads them fastest."""
        with naming_file(self._name):
            return VideoStack(self._capture)

    def _common_header(self) -> fits.Header:
        """Return the header that `sbigio.combine` takes for all of the frames."""
        self._check_open()
        unit, _, header = self._options
        with naming_file(self._name):
            return common_header(self._capture, header, unit)

    def to_dask(self, frames_per_chunk: int | None = None) -> Any:
        """Return the cube as a lazy dask array, which also works on a cluster.

        Each chunk reopens the file by its absolute path, so workers must see
        it there.

        Parameters
        ----------
        frames_per_chunk : int, optional
            By default, as many as make 64 MB.

        Returns
        -------
        ``dask.array.Array``
            Of uint8 or uint16.
        """
        return _to_dask(self._capture, frames_per_chunk)


def open(
    source: Readable,
    *,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> Video:
    """Open a SER video of any size, to read it frame by frame.

    Parameters
    ----------
    source : str, path-like or binary file
        The file. One that is compressed with gzip, bzip2, xz or zip is first
        unpacked into the temporary folder.
    byteorder, sidecar, stamp, unit, dtype, header : optional
        As in ``CCDData.read.help("ser")``.

    Returns
    -------
    `Video`

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.ser.open(sbigio.data.SER_VIDEO) as video:
    ...     print(len(video), video[-1].shape, video[-1].meta["DATE-OBS"])
    12 (64, 80) 2021-08-19T22:15:30.3434567
    """
    return Video(source, byteorder, sidecar, unit, dtype, header, stamp)


def reopen_video(*arguments: Any) -> Video:
    """Open a video again from its pickle."""
    with collect_warnings():  # the first opening has said what there is to say
        return Video(*arguments)


def _to_dask(capture: Capture, frames_per_chunk: int | None) -> Any:
    """Return all frames as an array whose chunks reopen the file."""
    dask_array = require("dask.array", "dask")
    path = capture.source.path
    if path is None:
        raise ValueError("to_dask needs a video that was opened by its path")
    header = capture.header
    shape = capture.count, *header.frame_shape
    step = frames_per_chunk or max(_CHUNK_BYTES // header.frame_bytes, 1)
    state = path.stat()
    identity = path, state.st_size, state.st_mtime_ns, capture.byteorder, step
    return dask_array.from_array(
        Chunks(path, capture.byteorder, shape, header.dtype),
        chunks=(step, *header.frame_shape),
        name=f"ser-{require('dask.base', 'dask').tokenize(*identity)}",
        meta=np.empty((0,) * len(shape), header.dtype),
        fancy=False,
    )


class Chunks:
    """What dask reads its chunks from: an array-like with a path, and no open file."""

    def __init__(
        self,
        path: PathLike,
        byteorder: ByteOrder,
        shape: tuple[int, ...],
        dtype: np.dtype,
    ) -> None:
        self.path = path
        self.byteorder = byteorder
        self.shape = shape
        self.dtype = dtype
        self.ndim = len(shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        # dask passes a slice or an integer for each axis.
        first, *within = index if isinstance(index, tuple) else (index,)
        frames = range(self.shape[0])[first]  # the file may have grown
        if isinstance(frames, int):
            return self[frames : frames + 1, *within][0]
        if not frames:
            return np.empty((0, *self.shape[1:]), self.dtype)[:, *within]
        # The first opening has given the warnings.
        with collect_warnings(), open_capture(self.path, self.byteorder) as capture:
            if capture.count < self.shape[0]:
                raise FormatError("the file has lost frames since to_dask was called")
            # A copy lets go of the map.
            return np.array(capture.map(frames)[:, *within], self.dtype)
