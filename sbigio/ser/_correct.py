"""Correct the texts and the times of a video, and leave every other byte."""

import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np

from sbigio._base.errors import FormatError, collect_warnings, way_out
from sbigio._base.source import FileLike, Source
from sbigio._hdu.assembled import Assembled, constant, edited_rows, stored
from sbigio._header.cards import Card, keywords_of, make_header
from sbigio._header.meta import plain_keywords
from sbigio._image.contract import SettingsFile
from sbigio.ser import _keywords, _times
from sbigio.ser._capture import Capture
from sbigio.ser._extent import journal_path
from sbigio.ser._header import SIZE, patch
from sbigio.ser._sidecar.read import find_sidecar
from sbigio.ser._sidecar.shift import shifted_sidecar
from sbigio.ser._sidecar.write import sidecar_beside


@contextmanager
def correct(source: Source, cards: list[Card], seconds: Decimal) -> Iterator[Source]:
    """Give the video with these cards and later times, and a settings file to match."""
    with collect_warnings():
        capture = Capture(source, "little", sidecar=True)
    has_journal = source.path is not None and journal_path(source.path).exists()
    if seconds and (capture.misfit or has_journal):
        repair = way_out("sbigio.ser.repair()", "'sbigio repair'")
        raise FormatError(f"its stamps are not where they belong; first use {repair}")
    step = int(seconds * _times.SECOND)

    def later(rows: bytes) -> bytes:
        return _times.move_valid(np.frombuffer(rows, "<i8"), step).tobytes()

    trailer = capture.offset(capture.count)
    end = trailer + 8 * capture.stamp_count
    video = Assembled(
        source.name,
        [
            constant(_with_later_start(_with_cards(capture, cards), capture, step)),
            stored(source, SIZE, trailer),
            edited_rows(stored(source, trailer, end), 8, later),
            stored(source, end, source.size),
        ],
    )
    sidecar = capture.sidecar_file
    if not (seconds and sidecar and source.home):
        video.home = source.home
        yield video
        return
    with tempfile.TemporaryDirectory() as folder:
        video.home = Path(folder, source.home.name)
        content = shifted_sidecar(sidecar, seconds, capture.start)
        Path(folder, sidecar.path.name).write_bytes(content)
        yield video


def _with_cards(capture: Capture, cards: list[Card]) -> bytes:
    """Return the header with those of the cards that it has a field for."""
    header, shape = capture.header, capture.header.frame_shape
    own = _keywords.fits_header(header, None, _keywords.to_keywords(header, {}))
    keywords = keywords_of(own) | plain_keywords(make_header(cards))
    with collect_warnings():  # the caller sees what does not fit
        color = _keywords.choose_color(keywords, shape, None)
        raw, _ = _keywords.from_keywords(
            keywords, {"head": capture.raw}, shape, color, header.depth, spec_flag=None
        )
    return raw


def _with_later_start(raw: bytes, capture: Capture, step: int) -> bytes:
    starts = np.array([capture.header.local_ticks, capture.header.utc_ticks], np.int64)
    is_date = starts > 0
    starts[is_date] = _times.move_valid(starts[is_date], step)
    return patch(raw, local_ticks=int(starts[0]), utc_ticks=int(starts[1]))


def _find_settings(video: Path) -> Path | None:
    with collect_warnings():
        sidecar = find_sidecar(video, True)
    return sidecar.path if sidecar else None


def _copy_settings(
    video: Source, original: Path | None, target: FileLike, overwrite: bool
) -> AbstractContextManager[None]:
    sidecar = find_sidecar(video.home, True)
    return sidecar_beside(
        target, original, sidecar, lambda found: found.path.read_bytes(), overwrite
    )


SETTINGS_FILE = SettingsFile(_find_settings, _copy_settings)
