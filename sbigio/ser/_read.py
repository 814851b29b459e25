"""The readers of SER files, and the headers that they give to frames and cubes."""

import json
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import MaskedColumn, Table

from sbigio._base.astropy_private import clone_header, replace_card
from sbigio._base.pixels import DType, cast, choose_dtype
from sbigio._base.selection import take
from sbigio._base.source import PathLike, Readable
from sbigio._header.cards import Card, Keywords, Meta, card_image
from sbigio._header.embedded import native_cards
from sbigio._header.exposure import ExposurePoint
from sbigio._header.meta import plain_keywords
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata, make_hdulist
from sbigio._image.state import state_cards
from sbigio.ser import _exposure, _stamps, _times
from sbigio.ser._body import to_planar
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import Capture, open_capture
from sbigio.ser._keywords import fits_header

#: A frame's header to copy, and the comments of the cards that differ in other frames.
_Template: TypeAlias = tuple[fits.Header, dict[str, str]]
#: For each open video, the templates for frames with a date and without one.
_templates: WeakKeyDictionary[Capture, dict[bool, _Template]] = WeakKeyDictionary()


def getheader(
    source: Readable,
    *,
    frame: int | slice | None = None,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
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
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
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
        The order of 16-bit pixels. By default it is judged from the pixels as
        well as from the header's flag, about which programs disagree.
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

    Notes
    -----
    A cube has the start of its first frame and, with ``stamp``, the mean of the
    middles and the latest end. Stamps are never sorted. If there are no times at all,
    the first frame gets the header's UTC date, or else the start in the settings
    file, or else, with a warning, the header's local date.

    The video's own text fields beat the settings file for ``OBSERVER``, ``INSTRUME``
    and ``TELESCOP``. The settings file beats the exposure, gain and temperature that
    FireCapture packs into those fields. It may be in UTF-8, UTF-16 or the Western
    European code page.

    A cube is read-only if the system will not set aside room for changes to all of
    it, as on Windows when the video is larger than the paging file.

    Examples
    --------
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> CCDData.read(sbigio.data.SER_VIDEO).shape
    (12, 64, 80)
    >>> frame = CCDData.read(sbigio.data.SER_VIDEO, frame=10)
    >>> frame.shape, frame.meta["DATE-OBS"]
    ((64, 80), '2021-08-19T22:15:30.3234567')
    """
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        return read_frames(capture, frame, unit, dtype, header)


def read_hdulist(
    source: Readable,
    *,
    frame: int | slice | None = None,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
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
        stamps = _stamps.as_corrected(capture.stamps(frames), meta)
        table = _stamps.table_hdu(frames, stamps, capture.keywords)
        return make_hdulist(data, meta, table)


def read_table(
    source: Readable,
    *,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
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


def read_frames(
    capture: Capture,
    frame: Any,
    unit: UnitLike,
    dtype: DType,
    header: Meta | None,
    *,
    embed_stamps: bool = True,
) -> CCDData:
    """Return one frame as float32, or a slice or all of them as a mapped cube."""
    frames = capture.select(frame)
    cube = is_cube(frame)
    per_frame: dict[str, Any] = {}
    if cube:
        data = capture.map(frames)
        wanted = choose_dtype(dtype, data.dtype, data.dtype)
        per_frame["frame"] = frames
        if embed_stamps and len(frames) > _stamps.MAX_IN_META:
            per_frame |= _per_frame_stamps(capture, frames, mapped=wanted == data.dtype)
    else:
        rows = slice(0, capture.header.height)
        stored = capture.read(slice(frames.start, frames.stop), rows)
        data = to_planar(stored, capture.header)[0]
        wanted = choose_dtype(dtype, capture.header.dtype, np.float32)
    if cube or not embed_stamps:
        meta = image_header(capture, frames, cube=cube, embed_stamps=embed_stamps)
    else:
        meta = _frame_header(capture, frames.start)
    apply_overrides(meta, header, unit)
    return make_ccddata(cast(data, wanted), meta, unit, per_frame=per_frame)


def _per_frame_stamps(
    capture: Capture, frames: range, *, mapped: bool
) -> dict[str, Any]:
    """Return stamps that outlive the capture; like the pixels, read when used."""
    if mapped and capture.stamp_count == capture.count:
        offset = capture.offset(capture.count)
        trailer = capture.source.map(offset, 8 * capture.count).view("<i8")
        return {"ticks": take(trailer, frames)}
    stamps = capture.stamps(frames)
    return {"ticks": stamps} if capture.stamp_count or stamps.any() else {}


def is_cube(frame: int | slice | None) -> bool:
    """Say whether a choice of frames gives a cube, and not a single frame."""
    return frame is None or isinstance(frame, slice)


def image_header(
    capture: Capture, frames: range, *, cube: bool, embed_stamps: bool = True
) -> fits.Header:
    """Return the header of one frame or a cube, by default with its stamps."""
    embed_stamps = embed_stamps and len(frames) <= _stamps.MAX_IN_META
    needs_all = embed_stamps or _exposure.is_marked(capture.keywords)
    stamps = capture.stamps(frames if needs_all else frames[:1])
    dates = _dates(capture, frames, stamps, cube=cube)
    keywords = capture.keywords | dates | {"SERFRAME": frames.start}
    is_whole_video = cube and frames == range(capture.count)
    is_logged = is_whole_video and capture.times_are_logged
    # The writer needs these to give the same file back: "side" has the sidecar's
    # settings, "told" says that the pixels did not show their byte order, and "logs"
    # is a checksum of times that only the sidecar had.
    native = native_cards(
        "ser",
        head=capture.raw,
        tail=capture.tail if is_whole_video else b"",
        side=json.dumps(capture.sidecar).encode() if capture.sidecar else b"",
        told=b"yes" if capture.order_is_assumed else b"",
        logs=_stamps.digest(capture.stamps(frames)) if is_logged else b"",
    )
    if dates["DATE-OBS"]:
        native.append(_stamps.date_card(dates["DATE-OBS"]))
    if embed_stamps and frames and (capture.stamp_count > 0 or stamps.any()):
        native.append(_stamps.time_card(stamps))
    shape = capture.header.frame_shape
    native += state_cards((len(frames), *shape) if cube else shape, keywords)
    return fits_header(capture.header, len(frames) if cube else None, keywords, native)


def _frame_header(capture: Capture, frame: int) -> fits.Header:
    """Return what `image_header` does for one frame, but several times as quickly."""
    frames = range(frame, frame + 1)
    stamps = capture.stamps(frames)
    utc = _times.valid_ticks(int(stamps[0]))
    dates: Keywords = {}
    if utc and _exposure.is_marked(capture.keywords):
        dates = _dates(capture, frames, stamps, cube=False)
    elif utc:
        dates = {"DATE-OBS": _times.isoformat(utc - capture.shift)}
    elif frame == 0 or capture.stamp_count or stamps[0]:
        return image_header(capture, frames, cube=False)  # it has other cards
    values = dates | {"SERFRAME": frame}
    templates = _templates.setdefault(capture, {})
    if (is_dated := bool(dates)) not in templates:
        header = image_header(capture, frames, cube=False)
        templates[is_dated] = header, {key: header.comments[key] for key in values}
    template, comments = templates[is_dated]
    cards = [Card(key, value, comments[key]) for key, value in values.items()]
    if dates:
        cards += (
            _stamps.date_card(dates["DATE-OBS"]),
            _stamps.time_card(stamps),
        )
    header = clone_header(template)
    for card in cards:
        replace_card(header, fits.Card.fromstring(card_image(*card)), card.keyword)
    return header


def _dates(
    capture: Capture, frames: range, stamps: np.ndarray, *, cube: bool
) -> Keywords:
    utc = _times.to_utc(stamps, capture.shift)
    dates = _exposure.date_cards(utc, capture.keywords)
    # The capture's start dates only frame 0, and not alone among stamped frames.
    is_first = frames.start == 0
    if not dates["DATE-OBS"] and is_first and (cube or not capture.has_times()):
        dates["DATE-OBS"] = _times.isoformat(capture.start)
    return dates
