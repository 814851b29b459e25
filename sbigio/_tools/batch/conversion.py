"""What a batch does with one file: write it safely, or recognise its output."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits

from sbigio import _api
from sbigio._base import disk
from sbigio._base.errors import FormatError, collect_warnings, naming_file, warn
from sbigio._base.source import Readable, open_source
from sbigio._base.target import open_target
from sbigio._dispatch import EXPORTS, FORMATS, for_reading
from sbigio._fits.frames import holds_frame, write_frames
from sbigio._hdu.scan import is_fits, scan
from sbigio._hdu.tiles import is_rounded
from sbigio._header.clock import has_date
from sbigio._image.contract import Export, Format, HDULayout
from sbigio._image.correction import SAME, Corrected, Correction, header_of
from sbigio._image.reading import FileSequence
from sbigio._tools import origin
from sbigio._tools.batch.names import output_paths
from sbigio._tools.batch.plan import Action
from sbigio._tools.verifying.corrected import (
    lacking_cards,
    verify_cards,
    verify_correction,
    verify_settings,
)
from sbigio._tools.verifying.proof import (
    not_exact,
    verify_before_split,
    verify_copy,
    verify_file,
)

#: A file of up to this many bytes is compressed in about a second.
_LIGHT = 2**27
#: By how much a rounded file may grow without a warning.
_MUCH_GROWTH = 1.5


class Conversion(NamedTuple):
    """The settings of a batch, which a worker can be sent."""

    #: The name of a format or an export, or `SAME`, which has no `writer`.
    format: str
    layout: HDULayout | None = None
    checksum: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    verify: bool = False
    split: bool = False
    progress: bool = False
    correction: Correction = Correction()

    @property
    def writer(self) -> Format | Export:
        """The format or the export to write."""
        return EXPORTS.get(self.format) or FORMATS[self.format]

    @property
    def suffix(self) -> str:
        """How the names of the outputs end."""
        if self.format == SAME:
            return ""
        return (self.writer.suffixes or (".fits",))[0]

    @property
    def _writing(self) -> dict[str, Any]:
        return {"checksum": True} if self.checksum else {}

    @property
    def _options(self) -> dict[str, Any]:
        return {"layout": self.layout} | self._writing

    def _options_for(self, corrected: Corrected) -> dict[str, Any]:
        cards = corrected.cards_for(self.writer)
        return self._options | ({"header": cards} if cards else {})

    def _open(self, source: Path) -> AbstractContextManager[Corrected]:
        return _api.open_corrected(source, self.correction)

    def _is_copy(self, corrected: Corrected) -> bool:
        """Say whether a file is written as it is, and not converted."""
        if self.format == SAME:
            return True
        return bool(self.correction) and corrected.is_output_for(self.writer)

    def is_light(self, source: Path) -> bool:
        """Say whether a file is best converted in a thread, beside others.

        Only compressing gains by that, since its codecs release the GIL.
        """
        if self.format == "fz" and not (self.layout or self.split):
            with suppress(OSError):
                return source.stat().st_size <= _LIGHT
        return False

    def count_frames(self, source: Path) -> int | None:
        """Return how many files a video is split into; None if it stays whole."""
        if not self.split:
            return None
        with open_source(source, salvage=True) as file:
            if not for_reading(file, None).open_frames:
                return None
        with _open_video(source) as video:
            video[0]  # says what is wrong with a video that has no frame
            return len(video)

    def has_made(self, source: Path, target: Path, frames: int | None) -> bool:
        """Say whether a target that exists was made from a source.

        Where it is to be overwritten, it must also hold nothing else.
        """
        if self.correction or self.format == SAME:
            try:
                with collect_warnings(), self._open(source) as corrected:
                    return self._has_made_exactly(corrected, target, frames)
            except (OSError, ValueError):  # converting it says what is wrong
                return False
        if frames is None:
            return origin.is_output_of(
                target, source, self.writer, self._options, unedited=self.overwrite
            )
        return self._has_split(source, target, frames, unedited=self.overwrite)

    def _has_made_exactly(
        self, corrected: Corrected, target: Path, frames: int | None
    ) -> bool:
        """Allow no edit, which could not be told from another correction."""
        if self._is_copy(corrected):
            return origin.is_copy_of(target, corrected.file, corrected.reader)
        if frames is None:
            options = self._options_for(corrected)
            return origin.is_exact_output(target, corrected.file, self.writer, options)
        cards = corrected.rest
        return self._has_split(corrected.file, target, frames, True, cards)

    def _has_split(
        self,
        source: Readable,
        target: Path,
        frames: int,
        unedited: bool,
        cards: fits.Header | None = None,
    ) -> bool:
        outputs = enumerate(output_paths(target, self.suffix, frames))
        existing = [(index, path) for index, path in outputs if path.exists()]
        if not self.overwrite:
            existing = existing[:1]  # the others are looked at as they are skipped
        with _open_video(source, cards) as video:
            return bool(existing) and all(
                origin.is_frame_of(path, video[index], unedited=unedited)
                and not (cards and lacking_cards(path, cards))
                for index, path in existing
            )

    def convert(self, source: Path, target: Path, action: Action) -> bool:
        """Convert a file to one output; return False if it was skipped."""
        verify = partial(self._verify, source)
        # A task that is tried again, after a worker was lost, may have been done.
        is_done = (
            action == "write"
            and target.exists()
            and self.has_made(source, target, None)
        )
        if action == "skip" or is_done:
            if self.verify:
                _verify_in_place(verify, target)
            return is_done
        status = source.stat()  # first, so that no folder is made for a missing file
        # Only what the plan has seen is replaced, and not a file that came since.
        overwrite = action == "replace"
        progress = self.progress and not self.is_light(source)
        with self._open(source) as corrected:
            staging: dict[str, Any] = {
                "durable": True,
                "verify": verify if self.verify else None,
                "dated_as": self._dated(status, corrected),
            }
            disk.make_folder(target.parent)
            if self._is_copy(corrected):
                _api.copy_corrected(corrected, target, overwrite, progress, **staging)
                if self.verify:
                    verify_settings(corrected, target)
                return True
            options = self._options_for(corrected)
            with open_target(target, overwrite, **staging) as file:
                _api.convert(
                    corrected.file,
                    file,
                    format=self.format,
                    progress=progress,
                    **options,
                )
        if self.format == "fz" and status.st_size:  # a pipe has no size
            _warn_of_growth(source, target.stat().st_size / status.st_size)
        return True

    def _dated(self, status: os.stat_result, corrected: Corrected) -> os.stat_result:
        """Shift a file's modification time, if that is its only date."""
        seconds = self.correction.seconds
        if not seconds or has_date(header_of(corrected.original, corrected.reader)):
            return status
        modified = status.st_mtime_ns + int(seconds * 10**9)
        times = {"st_atime_ns": status.st_atime_ns, "st_mtime_ns": modified}
        return os.stat_result(status, times)

    def _verify(self, source: Path, made: Path) -> None:
        # Opened anew, since a reader may have passed over damage with a warning.
        with ExitStack() as stack:
            with collect_warnings():  # converting has given them
                corrected = stack.enter_context(self._open(source))
            if self._is_copy(corrected):
                verify_correction(corrected, self.correction, with_rest=False)
                verify_copy(corrected.file, made)
                return
            takes_cards = isinstance(self.writer, Format)
            verify_correction(corrected, self.correction, with_rest=takes_cards)
            verify_file(corrected.file, made, self.writer, self.layout)
            if isinstance(self.writer, Format) and self.writer.is_fits:
                verify_cards(made, corrected.rest)

    def split_video(
        self, source: Path, target: Path, action: Action, frames: int
    ) -> bool:
        """Write a file for each frame; return False if all of them were skipped."""
        writer = FORMATS[self.format]
        if self.verify:
            with self._open(source) as corrected:
                verify_correction(corrected, self.correction, with_rest=True)
                verify_before_split(corrected.file)
        disk.make_folder(target.parent)
        paths = dict(enumerate(output_paths(target, self.suffix, frames)))
        with (
            self._open(source) as corrected,
            _open_video(corrected.file, corrected.rest) as video,
        ):
            if len(video) != frames:
                raise FormatError("the video has changed since the run began")

            def verify(index: int, made: Path) -> None:
                if not holds_frame(made, video[index]):
                    reason = f"{paths[index]} does not hold frame {index} and its time"
                    with naming_file(str(source)):
                        raise not_exact(reason)

            written = write_frames(
                paths,
                lambda index: video[index],
                partial(writer.write, **self._writing),
                imset=bool(self.layout or writer.layout),
                overwrite=action == "replace",
                # Even a new target may be begun, by a worker that was then lost.
                skip_existing=action != "replace",
                progress=self.progress,
                durable=True,
                verify=verify if self.verify else None,
                dated_as=source.stat(),
            )
        if self.verify:  # earlier outputs may not have reached the disk yet
            for index in paths.keys() - written:
                disk.sync_path(paths[index])
            if action == "skip":
                disk.sync_path(target.parent)
        return bool(written)


@contextmanager
def _open_video(
    source: Readable, header: fits.Header | None = None
) -> Iterator[FileSequence]:
    with open_source(source, salvage=True) as file:
        open_frames = for_reading(file, None).open_frames
        if open_frames is None:
            raise FormatError("the video is damaged; 'sbigio check' tells how")
        with open_frames(file, dtype="stored", header=header) as video:
            yield video


def _warn_of_growth(source: Path, growth: float) -> None:
    if growth < _MUCH_GROWTH:
        return
    with open_source(source) as file:
        if is_fits(file) and any(map(is_rounded, scan(file))):
            warn(
                f"its output is {growth:.1f} times as large, because rounded pixels "
                "are stored in full; to save space, keep the original instead"
            )


def _verify_in_place(verify: Callable[[Path], None], target: Path) -> None:
    """Verify an earlier output, which may not have reached the disk yet."""
    try:
        verify(target)
    except FormatError as error:
        error.args = (f"{error} ({target} is from an earlier run, and is unchanged)",)
        raise
    disk.sync_path(target)
    disk.sync_path(target.parent)
