"""The readers of SER files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import MaskedColumn, Table

from sbigio import sbfitsext
from sbigio._base.errors import Finding, collect_warnings, warn_damage
from sbigio._base.pixels import DType
from sbigio._base.source import PathLike, Readable, Source, open_source
from sbigio._header.cards import Meta
from sbigio._header.meta import plain_keywords
from sbigio._image.contract import Fact
from sbigio._image.reading import UnitLike, apply_overrides, make_hdulist
from sbigio.ser import _gps, _times
from sbigio.ser._capture import Capture
from sbigio.ser._frames_table import frames_hdu
from sbigio.ser._header import SIZE
from sbigio.ser._image_header import image_header, is_cube
from sbigio.ser._to_ccddata import read_frames


@contextmanager
def open_capture(
    source: Readable,
    byteorder: str | None = None,
    sidecar: Any = False,
    stamp: str | None = None,
    header: Meta | None = None,
) -> Iterator[Capture]:
    """Open a video. As with any cut SER file, cut compression costs only the end."""
    with open_source(source, salvage=True) as file:
        yield Capture(file, byteorder, sidecar, stamp, header)


def getheader(
    source: Readable,
    *,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    header: Meta | None = None,
) -> fits.Header:
    """Return the SBFITSEXT header of the cube, or of some of its frames."""
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        frames = range(capture.count) if frame is None else capture.select(frame)
        cube = is_cube(frame)
        meta = image_header(capture, frames, cube=cube, embed_stamps=not cube)
        return apply_overrides(meta, header, None)


def read_ccddata(
    source: Readable,
    *,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> CCDData:
    """Read a SER video, or one frame of it, with an SBFITSEXT header.

    Values are as stored, with the top row first. Colour is planar and red
    first. For many frames one after another, use `sbigio.ser.open`.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    frame : int or slice, optional
        An index gives that frame, with its own ``DATE-OBS``. A slice, or by
        default all frames, gives a cube that is mapped from the file and so
        opens at once; changing it does not change the file.
    byteorder : {None, "little", "big"}, optional
        The order of 16-bit pixels. By default the pixels have a say, because
        programs disagree about the header's flag.
    sidecar : bool or path-like, optional
        Whether to take settings from the text file that FireCapture, SharpCap,
        ASICap or ASIAIR left beside the video, or the path of such a file.
    stamp : {None, "start", "middle", "end"}, optional
        Which moment of an exposure its stamp marks; SER does not record that.
        With it, ``DATE-OBS``, ``DATE-AVG`` and ``DATE-END`` are the true start,
        middle and end. It needs ``EXPTIME``, from the file or from ``header``.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of adu. The values are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly. The default is
        float32 for a frame, and the stored type for a cube.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards that the file does not record, such as ``IMAGETYP``.

    Returns
    -------
    `~astropy.nddata.CCDData`

    Raises
    ------
    sbigio.FormatError
        If the file is of another format, or does not have the frame.
    """
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        return read_frames(capture, frame, unit, dtype, header)


def read_hdulist(
    source: Readable,
    *,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> fits.HDUList:
    """Read a SER video as a mapped cube, and a FRAMES table of its times.

    The keywords are those of ``CCDData.read.help("ser")``. The pixels are of
    the stored type by default.
    """
    dtype = "stored" if dtype is None else dtype
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        if capture.count or frame is not None:
            ccd = read_frames(capture, frame, unit, dtype, header, embed_stamps=False)
            frames = capture.select(frame)
            data, meta = ccd.data, ccd.meta
        else:
            frames = range(0)
            data = None
            meta = apply_overrides(
                image_header(capture, frames, cube=True), header, unit
            )
        return make_hdulist(data, meta, frames_hdu(capture, frames))


def read_table(
    source: Readable,
    *,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    header: Meta | None = None,
) -> Table:
    """Read the times of a SER video, one frame in each row.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    sidecar : bool or path-like, optional
        Whether to read the capture program's text file beside the video, or its
        path. It has the exposure, and may have times that the video lacks.
    stamp : {None, "start", "middle", "end"}, optional
        Which moment of an exposure its stamp marks; SER does not record that.
    header : dict or `~astropy.io.fits.Header`, optional
        ``{"EXPTIME": seconds}``, if ``stamp`` needs it. It goes into ``meta``.

    Returns
    -------
    `~astropy.table.Table`
        With the columns ``frame`` (from 0), ``time`` (the stamp in UTC, to
        100 ns) and ``ticks`` (the stamp as it is stored). With ``stamp``, also
        ``time_mid``, the middle of the exposure. Missing times are masked.
    """
    with open_capture(source, "little", sidecar, stamp, header) as capture:
        stamps = capture.stamps(range(capture.count))
    utc = _times.to_utc(stamps, capture.shift)
    columns = {
        "frame": np.arange(capture.count),
        "time": _times.to_time(utc),
        "ticks": stamps if stamps.all() else MaskedColumn(stamps, mask=stamps == 0),
    }
    if stamp is not None:
        columns["time_mid"] = _times.to_time(capture.middles(utc))
    return Table(columns, meta=plain_keywords(header or {}))


def summarize(source: Source) -> list[Fact]:
    """Say how long a video is, how regularly it was recorded, and if it has GPS."""
    # getheader has given the warnings.
    with collect_warnings(), open_capture(source, sidecar=True) as capture:
        timing = _times.timing(capture.utc(range(capture.count)))
        has_gps = _gps.find_layout(capture) is not None
    rate = None if timing.frame_rate is None else round(timing.frame_rate.value, 3)
    return [
        Fact("frames", capture.count),
        Fact("frame_rate", rate, "Hz"),
        Fact("gaps", len(timing.gaps)),
        Fact("out_of_order", len(timing.out_of_order)),
        Fact("untimed", len(timing.missing)),
        Fact("times_from", capture.keywords["SERTIMES"]),
        Fact("gps", "QHY174-GPS records in the frames" if has_gps else None),
    ]


def check(
    source: Source,
    *,
    frame: int | slice | None = None,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
    stamp: str | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> list[Finding]:
    """Compare the header with SBFITSEXT, and look at the stamps."""
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        is_bare_header = capture.source.size == SIZE and not capture.header.frame_count
        if is_bare_header and frame is None:
            return [Finding("FRAMES", "error", "are missing: the video is empty")]
        frames = capture.select(frame)
        if 0 < capture.stamp_count < capture.count:
            warn_damage(
                f"the file is cut inside its trailer, after {capture.stamp_count} of "
                f"{capture.count} stamps; the other frames have no time"
            )
        if dtype is not None:  # refused, if it cannot hold the pixels
            for index in frames:
                read_frames(capture, index, unit, dtype, header)
        meta = apply_overrides(
            image_header(capture, frames, cube=True, embed_stamps=False), header, unit
        )
        findings = sbfitsext.check(meta)
        timing = _times.timing(capture.utc(frames))
    faults = {
        "have no time": timing.missing,
        "follow a gap": timing.gaps,
        "are no later than the one before": timing.out_of_order,
    }
    advice = []
    for fault, found in faults.items():
        if len(found):
            message = f"{len(found)} {fault}, the first being {frames[found[0]]}"
            advice.append(Finding("FRAMES", "advice", message))
    return findings + advice
