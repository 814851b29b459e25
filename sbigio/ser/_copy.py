"""The bytes of a new video that is a part of an open one."""

from collections.abc import Iterator

import numpy as np

from sbigio._base.errors import warn
from sbigio._image.follow import shift_pattern
from sbigio.ser import _body, _gps, _times
from sbigio.ser._byteorder import with_order_mark
from sbigio.ser._capture import Capture
from sbigio.ser._header import BAYER, COLOR_IDS, Header, patch


class Copy:
    """Some frames, rows and columns of a capture, as they are to be stored.

    ``declared`` is the source's header before the caller's corrections.
    """

    def __init__(
        self,
        capture: Capture,
        declared: Header,
        frames: np.ndarray,
        rows: range,
        columns: range,
    ) -> None:
        self._capture = capture
        self._frames = frames
        self.rows = rows
        self.columns = columns
        self.stamps = capture.stamps(range(capture.count))[frames]
        self.has_all_frames = np.array_equal(frames, np.arange(capture.count))
        old = capture.header
        self._is_cropped = (len(rows), len(columns)) != (old.height, old.width)
        # The start of a capture is the time of its first frame, and of no other.
        is_stamped = _times.valid_ticks(self.stamps).any()
        self._loses_date = bool(capture.start and frames[0] != 0 and not is_stamped)
        is_intact = old == declared and capture.count == declared.frame_count
        self._is_whole = is_intact and self.has_all_frames and not self._is_cropped

    def header(self, *, order_is_given: bool) -> bytes:
        """Return the header, true of the new frames."""
        capture = self._capture
        color = capture.header.color
        if color in BAYER.values():
            color = shift_pattern(color, self.rows.start, self.columns.start)
        raw = patch(
            capture.raw,
            frame_count=len(self._frames),
            height=len(self.rows),
            width=len(self.columns),
            color_id=COLOR_IDS[color],
        )
        if self._loses_date:
            raw = _times.with_start(raw, 0)
        elif not self._is_whole:
            raw = _times.with_start_matching_stamps(raw, self.stamps, capture.shift)
        if self._is_whole and not order_is_given:
            return raw
        count = len(self._frames)
        return with_order_mark(
            raw, capture.byteorder, count, self._sample, silent=order_is_given
        )

    def _sample(self, frame: int, rows: slice) -> np.ndarray:
        return self._read(int(self._frames[frame]), self.rows[rows]).view(np.uint8)

    def _read(self, frame: int, rows: range) -> np.ndarray:
        band = self._capture.read(slice(frame, frame + 1), slice(rows.start, rows.stop))
        return np.ascontiguousarray(band[:, :, self.columns.start : self.columns.stop])

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the pixels as they are stored, in blocks of bounded size."""
        header = self._capture.header
        if not self._is_cropped:
            breaks = np.flatnonzero(np.diff(self._frames) != 1) + 1
            for run in np.split(self._frames, breaks):
                yield from self._capture.read_blocks(range(run[0], run[-1] + 1))
            return
        step = max(_body.BLOCK * header.height // header.frame_bytes, 1)
        bands = [self.rows[top : top + step] for top in range(0, len(self.rows), step)]
        for frame in self._frames.tolist():
            for band in bands:
                yield self._read(frame, band)

    def trailer(self) -> bytes:
        """Return what follows the pixels."""
        capture = self._capture
        if self._is_whole and capture.times_are_logged:  # they stay in the sidecar
            return capture.tail
        has_stamps = capture.stamp_count or self.stamps.any()
        trailer = self.stamps.astype("<i8").tobytes() if has_stamps else b""
        if self._is_whole and capture.stamp_count in (0, capture.count):
            return trailer + capture.tail
        return trailer

    def warn_of_losses(self) -> None:
        """Warn of what the source tells about these frames, and the copy will not."""
        if self._loses_date:
            start = _times.isoformat(self._capture.start)
            warn(
                "the new video has no date, because its frames have no stamps and it "
                f"does not start with the capture, at {start}"
            )
        if self._is_cropped and self._cuts_gps_records():
            warn(
                "the crop cuts off the GPS record at the start of each frame; keep the "
                "source, or save the table that its video.gps() gives"
            )

    def _cuts_gps_records(self) -> bool:
        layout = _gps.find_layout(self._capture)
        if layout is None:
            return False
        header = self._capture.header
        pixel_bytes = header.planes * header.dtype.itemsize
        # In a narrow frame, the record goes on in the next rows.
        unbroken = len(self.columns)
        if unbroken == header.width:
            unbroken *= len(self.rows)
        at_corner = self.rows.start == self.columns.start == 0
        return not at_corner or unbroken * pixel_bytes < layout.span
