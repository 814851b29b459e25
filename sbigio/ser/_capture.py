"""An open SER file: its frames and stamps as plain arrays."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sbigio._base.errors import FormatError, check_choice, warn, way_out
from sbigio._base.source import Readable, Source, open_source
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import parse_iso
from sbigio._header.embedded import read_tail
from sbigio._header.exposure import ExposurePoint
from sbigio._header.meta import plain_keywords
from sbigio.ser import _body, _byteorder, _exposure, _times
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._extent import find_extent, read_journal
from sbigio.ser._header import SIZE, parse, patch
from sbigio.ser._keywords import to_keywords
from sbigio.ser._sidecar import firecapture
from sbigio.ser._sidecar.read import find_sidecar


class NoSuchFrame(FormatError, IndexError):
    """A frame was asked for that the video does not have."""


class Capture:
    """Everything about a file that takes a decision, decided once.

    Opening reads the header and a few samples, whatever the size of the file.
    ``layout`` has the fields ``depth`` or ``color_id``, to use in place of the file's.
    """

    def __init__(
        self,
        source: Source,
        byteorder: ByteOrder | None,
        sidecar: Any,
        stamp: ExposurePoint | None = None,
        header: Meta | None = None,
        *,
        layout: Mapping[str, int] | None = None,
    ) -> None:
        check_choice("byteorder", byteorder, None, "little", "big")
        self.source = source
        self.raw = source.read(0, SIZE)
        self.header = parse(self.raw)
        if layout:
            self.raw = patch(self.raw, **layout)
            self.header = parse(self.raw)
        extent = find_extent(source, self.header, trust_layout=bool(layout))
        self.count, self.stamp_count, intact, self.misfit = extent
        self._trailer = self.offset(self.count)
        #: The stamps, if a journal or a sidecar has them in place of the trailer.
        self._outside_stamps: np.ndarray | None = None
        self._use_journal()
        self.tail = b""
        if intact and self._outside_stamps is None:
            self.tail = read_tail(source, self._trailer + 8 * self.stamp_count)
        self.byteorder, self.order_is_assumed = self._find_byteorder(byteorder)
        self.stored_dtype = _byteorder.stored_dtype(self.header, self.byteorder)
        self.sidecar_file = find_sidecar(source.home, sidecar)
        self.sidecar = self.sidecar_file.keywords if self.sidecar_file else {}
        #: How many ticks the stamps are ahead of UTC.
        self.shift = self._find_shift()
        self.times_are_logged = False
        if not self.stamp_count and self._outside_stamps is None:
            self._outside_stamps = self._logged_times(intact)
            self.times_are_logged = self._outside_stamps is not None
        #: The UTC ticks at which the capture began; 0 if that is not known.
        self.start = self._find_start()
        self.keywords = to_keywords(self.header, self.sidecar) | self._decision_cards()
        given = plain_keywords(header or {})
        #: The EXPTIME of the caller, or else of the file.
        self.exposure = (self.keywords | given).get("EXPTIME")
        self.keywords |= self._mark_cards(stamp)
        if stamp or "EXPTIME" in given:
            first = self.utc(range(min(self.count, _exposure.SAMPLED_STAMPS)))
            _exposure.warn_if_too_long(self.exposure, first)

    def _use_journal(self) -> None:
        """Take the stamps that an interrupted writer left, unless the file has them."""
        path = self.source.path
        has_room = self.stamp_count == self.count
        first = self.stamps(range(min(self.count, 1)))
        if not path or (has_room and _times.valid_ticks(first).all()):
            return
        self._outside_stamps = read_journal(path, self.raw, self.count)
        if has_room and self._outside_stamps is not None:
            self.stamp_count = 0  # an unfinished frame had passed for a trailer

    def _decision_cards(self) -> Keywords:
        """Return the cards that record how the file has been read."""
        return {
            "SERORDER": self.byteorder if self.header.depth > 8 else None,
            "SERCOUNT": self.count,
            "SERSTAMP": self.stamp_count,
            "SERSHIFT": self.shift // _times.SECOND or None,
            "SERSTART": _times.isoformat(self.start),
            "SERTIMES": "sidecar" if self.times_are_logged else None,
        }

    def _mark_cards(self, stamp: ExposurePoint | None) -> Keywords:
        """Return what ``stamp=`` adds."""
        if stamp is None:
            return {}
        cards = _exposure.mark_cards(stamp, self.exposure)
        if self.utc(range(self.count)).any():
            return cards
        warn(f"stamp={stamp!r} has no effect, because the frames have no stamps")
        return {}

    def _logged_times(self, intact: bool) -> np.ndarray | None:
        """Return the times in the sidecar's lines for the frames, if it has any."""
        log = self.sidecar_file
        if log is None or not log.has_frame_lines:
            return None
        lines = firecapture.frame_lines(log.text())
        logged = lines.numbers.max(initial=0)
        if intact and logged > self.count:
            warn(
                f"{log.path.name} has times for {logged} frames and the video has "
                f"{self.count}, so there is no telling which they are; none is used"
            )
            return None
        start = firecapture.start(log.values) or _times.header_ticks(self.header)[1]
        ticks = firecapture.frame_times(lines, log.values, self.count, start)
        return ticks if ticks.any() else None

    def middles(self, utc: np.ndarray) -> np.ndarray:
        """Return the middle of the exposures with these stamps, under ``stamp=``."""
        return _exposure.at("middle", utc, self.keywords) if utc.any() else utc

    def has_times(self) -> bool:
        """Say whether the last frame has a valid stamp."""
        return bool(self.utc(range(self.count)[-1:]).any())

    def _find_byteorder(self, given: ByteOrder | None) -> tuple[ByteOrder, bool]:
        """Return the order, and whether it is used without any sign from the file."""
        if given:
            return given, self.header.depth > 8
        order, doubt = _byteorder.detect(self.header, self.count, self.sample)
        if doubt:
            choice = way_out(
                "byteorder='little' or byteorder='big'",
                "'sbigio repair --byteorder', whose copy records it",
            )
            warn(
                f"the byte order is in doubt: {doubt}. {order.capitalize()}-endian is "
                f"used; choose with {choice}"
            )
        return order, bool(doubt) and order == "little"

    def _find_shift(self) -> int:
        first_stamps = self.stamps(range(min(self.count, 16)))
        shift = _times.local_shift(self.header, first_stamps)
        if shift:
            hours = shift / _times.HOUR
            warn(f"the stamps are in local time, UTC{hours:+g} h, and are corrected")
        return shift

    def _find_start(self) -> int:
        """Take the first stamp, the header's UTC, the sidecar's, or the local date."""
        local, utc = _times.header_ticks(self.header)
        stamped = _times.first_known(self.utc(range(min(self.count, 1))))
        if stamped or utc:
            return stamped or utc
        if noted := _times.from_moment(parse_iso(self.sidecar.get("DATE-OBS"))):
            return noted
        if local:
            warn("the only date is the header's local one, so DATE-OBS may not be UTC")
        return local

    def sample(self, frame: int, rows: slice) -> np.ndarray:
        """Read some rows of a frame as bytes."""
        start, stop = self.offset(frame, rows.start), self.offset(frame, rows.stop)
        return self.source.array(start, stop - start)

    def read(self, frames: slice, rows: slice) -> np.ndarray:
        """Read whole frames, or some rows of one frame, laid out as in the file."""
        height = rows.stop - rows.start
        shape = _body.stored_shape(self.header, frames.stop - frames.start, height)
        offset = self.offset(frames.start, rows.start)
        return self.source.array(offset, shape, self.stored_dtype)

    def read_blocks(self, frames: range) -> Iterator[np.ndarray]:
        """Yield frames as they are laid out in the file, in blocks of bounded size."""
        runs: Iterable[range] = [frames]
        if frames.step != 1:
            runs = (range(frame, frame + 1) for frame in frames)
        for run in runs:
            for within_run, rows in _body.blocks(self.header, len(run)):
                block = run[within_run]
                yield self.read(slice(block.start, block.stop), rows)

    def offset(self, frame: int, row: int = 0) -> int:
        """Return where a row of a frame starts in the file."""
        row_bytes = self.header.frame_bytes // self.header.height
        return SIZE + frame * self.header.frame_bytes + row * row_bytes

    def map(self, frames: range) -> np.ndarray:
        """Return frames as a planar cube that is read only where it is used."""
        first, last = sorted([frames[0], frames[-1]])
        count = last - first + 1
        frame_bytes = self.header.frame_bytes
        try:
            mapped = self.source.map(self.offset(first), count * frame_bytes)
        except MemoryError:
            # On 32-bit Python the frames may fit, though those between them do not.
            if count > len(frames) and len(frames) * frame_bytes <= sys.maxsize:
                with suppress(MemoryError):
                    return _body.to_planar(self._read_each(frames), self.header)
            raise
        data = mapped.view(self.stored_dtype)
        cube = data.reshape(_body.stored_shape(self.header, count, self.header.height))
        return _body.to_planar(cube[:: frames.step], self.header)

    def _read_each(self, frames: range) -> np.ndarray:
        shape = _body.stored_shape(self.header, len(frames), self.header.height)
        stored = np.empty(shape, self.stored_dtype)
        for out, frame in zip(stored, frames, strict=True):
            out[:] = self.source.array(self.offset(frame), out.shape, out.dtype)
        return stored

    def stamps(self, frames: range) -> np.ndarray:
        """Return the stamps of some frames as stored; 0 where there is none."""
        if not frames:
            return np.zeros(0, np.int64)
        first, last = sorted([frames[0], frames[-1]])
        if self._outside_stamps is not None:
            stamps = self._outside_stamps[first : last + 1].copy()
        else:
            count = max(min(last + 1, self.stamp_count) - first, 0)
            stamps = self.source.array(self._trailer + 8 * first, count, "<i8")
        if missing := last + 1 - first - len(stamps):
            stamps = np.concatenate([stamps, np.zeros(missing, np.int64)])
        return stamps[:: frames.step]

    def utc(self, frames: range) -> np.ndarray:
        """Return the stamps of some frames in UTC; 0 where there is no valid one."""
        return _times.to_utc(self.stamps(frames), self.shift)

    def select(self, frame: Any) -> range:
        """Return the frames of an index, a slice or None; there must be some."""
        every = range(self.count)
        if not every:
            describer = way_out("sbigio.getheader()", "'sbigio info'")
            raise FormatError(
                f"the file holds no whole frame; {describer} reads what there is"
            )
        try:
            chosen = every if frame is None else every[frame]
        except IndexError:
            chosen = range(0)
        except TypeError:
            raise TypeError(
                f"frame must be an index or a slice, not {frame!r}"
            ) from None
        if isinstance(chosen, int):
            return range(chosen, chosen + 1)
        if not chosen:
            if isinstance(frame, slice):
                stop = "" if frame.stop is None else frame.stop
                frame = f"in {frame.start or ''}:{stop}"
            raise NoSuchFrame(f"there is no frame {frame}; they are 0 to {every[-1]}")
        return chosen


@contextmanager
def open_capture(
    source: Readable,
    byteorder: ByteOrder | None = None,
    sidecar: Any = False,
    stamp: ExposurePoint | None = None,
    header: Meta | None = None,
) -> Iterator[Capture]:
    """Open a video. As with any cut SER file, cut compression costs only the end."""
    with open_source(source, salvage=True) as file:
        yield Capture(file, byteorder, sidecar, stamp, header)
