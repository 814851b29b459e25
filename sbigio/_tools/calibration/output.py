"""Write a night's masters and lights, as a batch that can be resumed.

A result has the checksum of its raw pixels, which tells whose output it is, and one
of all else that it was made with, which tells whether it is up to date.
"""

import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from astropy.io import fits

from sbigio._base import disk
from sbigio._base.errors import (
    adopting_warnings,
    collect_warnings,
    on_command_line,
    worded_for,
)
from sbigio._base.pixels import bitpix
from sbigio._base.source import open_source
from sbigio._base.target import open_target
from sbigio._dispatch import FORMATS
from sbigio._hdu.scan import BLOCK, card_value, header_bytes, scan
from sbigio._header.cards import STRUCTURAL, Card, join_cards, put_card
from sbigio._header.dates import parse_iso
from sbigio._tools.batch.names import Names, free_name
from sbigio._tools.batch.plan import Job, plan_folder
from sbigio._tools.batch.run import Outcome
from sbigio._tools.calibration.frames import (
    MADE_WITH,
    PIXELS_SUM,
    Frame,
    checksum,
    read_image,
    reason,
    without_file,
)
from sbigio._tools.calibration.lights import Light
from sbigio._tools.calibration.masters import MasterImage
from sbigio._tools.calibration.plan import Plan
from sbigio._tools.calibration.rules import NIGHT_GAP, Choice, Master
from sbigio._tools.calibration.shelf import Shelf, clipping, warn_once_each
from sbigio._tools.workers import Task, Workers
from sbigio._wcs.keywords import take_wcs
from sbigio._wcs.store import store_wcs

#: So many pixels are worked out and written at a time, while they are in the cache.
_STRIP = 2**18
#: Lights of more pixels are done one at a time, for the memory that each takes.
_LARGEST_IN_THREADS = 2**27

#: Returns some rows of an array.
Rows = Callable[[slice], np.ndarray]


class Output(NamedTuple):
    """How results are written. This is the `Maker` of the batch's plan."""

    format: str
    pixels_only: bool
    overwrite: bool
    skip_existing: bool

    @property
    def suffix(self) -> str:
        """How the names of the outputs end."""
        return FORMATS[self.format].suffixes[0]

    def count_frames(self, source: Path) -> None:
        """Say that a light stays whole."""

    def has_made(self, source: Path, target: Path, frames: int | None) -> bool:
        """Say whether a target was made from a light, with whichever masters."""
        with suppress(OSError, ValueError):
            cards = _stored_cards(target)
            has_sum = card_value(cards, MADE_WITH) and card_value(cards, PIXELS_SUM)
            return bool(has_sum) and has_sum == checksum(read_image(source)[0])
        return False

    def save(
        self,
        target: Path,
        overwrite: bool,
        header: fits.Header,
        shape: tuple[int, ...],
        arrays: dict[str, Rows],
    ) -> None:
        """Write the image, and any MASK and UNCERT, as astropy's CCDData reads them."""
        open_fits = FORMATS[self.format].open_fits
        assert open_fits is not None
        disk.make_folder(target.parent)
        with (
            open_target(target, overwrite, durable=True) as file,
            open_fits(file, overwrite=False) as out,
        ):
            for name, rows in arrays.items():
                _write_hdu(out, name, header, shape, rows)


def write_night(
    plan: Plan,
    folder: Path,
    output: Output,
    workers: Workers,
    *,
    full_names: bool,
    progress: bool,
) -> list[Outcome]:
    """Write the masters and then the lights; return what became of each light."""
    run = partial(workers.results, progress=progress)
    lights = [frame for frame in plan.frames if frame.kind == "light"]
    # In the order of their groups, so that few masters are in memory at a time.
    usable = [f for group in plan.lights for f in group.frames if f in plan.choices]
    inputs = [frame.path for frame in plan.frames]
    planned = plan_folder(
        [frame.found for frame in lights],
        folder,
        output,
        run,
        other_inputs=inputs,
        full_names=full_names,
    )
    by_source = {job.source: job for job in planned}
    jobs = {
        f: by_source.get(f.path, Job(f.path, f.path, action="stay")) for f in lights
    }
    names = Names(output.suffix, inputs)
    for job in planned:
        names.take([job.target])

    shelf = Shelf(output.pixels_only)
    todo = [f for f in usable if jobs[f].action in ("write", "replace", "skip")]
    if todo or not usable:
        shelf.fill(
            plan, partial(_save_master, output, folder / "masters", names), progress
        )
    tasks = {
        frame: _task(frame, plan.choices[frame], jobs[frame], output, shelf)
        for frame in todo
        if frame in plan.choices
    }
    results = dict(zip(tasks, run(list(tasks.values())), strict=True))
    peaks = {f: done.peak for f, done in results.items() if isinstance(done, _Done)}
    warn_once_each(clipping(shelf.peaks | peaks))
    return [_outcome(frame, plan, jobs[frame], results.get(frame)) for frame in lights]


def _save_master(
    output: Output, folder: Path, names: Names, master: Master, image: MasterImage
) -> Path:
    """Write a master, unless it is there; with a number if its name is another's."""

    @cache
    def is_there(path: Path) -> bool:
        with suppress(OSError, ValueError):
            if _stored_cards(path).endswith(_own_cards(image.header)):
                return checksum(read_image(path)[0]) == image.header[PIXELS_SUM]
        return False

    def is_usable(path: Path) -> bool:
        if names.is_taken(path):
            return False
        if names.is_free(path) or is_there(path):
            return True
        may_replace = output.overwrite or (
            output.skip_existing and _is_earlier_version(path, image.header)
        )
        return may_replace and not names.is_input(path)

    target = free_name(
        folder / f"{master.name}{output.suffix}", output.suffix, is_usable
    )
    names.take([target])
    if not is_there(target) or (output.overwrite and not names.is_input(target)):
        arrays: dict[str, Rows] = {"": image.values.__getitem__}
        if image.mask.any() or not output.pixels_only:
            arrays["MASK"] = image.mask.__getitem__
        output.save(
            target, names.exists(target), image.header, image.values.shape, arrays
        )
    return target


def _is_earlier_version(path: Path, header: fits.Header) -> bool:
    """Say whether a file is a master of ours, and of the same night as a new one."""
    with suppress(OSError, ValueError):
        cards = _stored_cards(path)
        old = parse_iso(card_value(cards, "DATE-OBS"))
        new = parse_iso(header.get("DATE-OBS"))
        if card_value(cards, PIXELS_SUM):
            return (
                abs(new.seconds_since(old)) <= NIGHT_GAP if old and new else old == new
            )
    return False


class _Done(NamedTuple):
    """What a worker has to say of a light."""

    has_written: bool = False
    error: str = ""
    warnings: tuple[str, ...] = ()
    peak: float = math.nan


def _task(frame: Frame, choice: Choice, job: Job, output: Output, shelf: Shelf) -> Task:
    masters = [*choice.applied, *([] if output.pixels_only else choice.noise)]
    made_with = (
        [(shelf.name_of(master), shelf.versions[master.name]) for master in masters],
        (choice.dark_scale(frame), frame.header_sum, frame.shift),
        (*frame.overrides, output.pixels_only),
    )
    version = f"{zlib.crc32(ascii(made_with).encode()):08X}"
    # A worker cannot tell by itself who reads its messages.
    work = partial(
        _work, on_command_line.get(), frame, choice, shelf, output, version, job.action
    )
    return Task(work, (job.target,), math.prod(frame.shape) <= _LARGEST_IN_THREADS)


def _work(
    command_line: bool,
    frame: Frame,
    choice: Choice,
    shelf: Shelf,
    output: Output,
    version: str,
    action: str | None,
    target: Path,
) -> _Done:
    with adopting_warnings(), collect_warnings() as warnings, worded_for(command_line):
        try:
            # A task that is tried again, after a worker was lost, may have been done.
            is_ours = action == "skip" or (
                action == "write" and output.has_made(frame.place, target, None)
            )
            if is_ours and card_value(_stored_cards(target), MADE_WITH) == version:
                return _Done(has_written=action != "skip")
            light = Light(frame, shelf.correction(frame, choice))
            _mend_coordinates(light.header)
            raw = checksum(light.raw_values)
            put_card(light.header, Card(PIXELS_SUM, raw, "CRC-32 of the raw pixels"))
            put_card(
                light.header, Card(MADE_WITH, version, "CRC-32 of masters, options")
            )
            arrays: dict[str, Rows] = {"": light.values}
            if not output.pixels_only:
                arrays["MASK"] = light.mask
            if light.has_uncertainty:
                arrays["UNCERT"] = light.uncertainty
            output.save(target, action != "write", light.header, frame.shape, arrays)
        except Exception as error:
            return _Done(error=reason(error))
    if action == "skip":
        warnings.append(
            "its result was made with other masters or options, and is renewed"
        )
    return _Done(True, "", (*without_file(warnings, frame),), light.peak)


def _mend_coordinates(header: fits.Header) -> None:
    """Write a WCS anew if it may break the standard; parsing any other costs time.

    A second solver leaves two matrices, and PixInsight puts numbers in quotes.
    """
    if (
        "PC1_1" in header
        or "WCSAXES" in header
        or isinstance(header.get("CRVAL1"), str)
    ):
        store_wcs(take_wcs(header, fits.HDUList()), header)


def _outcome(
    frame: Frame, plan: Plan, job: Job, result: _Done | Exception | None
) -> Outcome:
    """Put together what the plans and the worker have to say."""
    source, notes = frame.path, [f"{frame.path}: {note}" for note in plan.notes(frame)]
    if frame in plan.problems:
        return Outcome(source, job.target, "failed", notes[0])
    if job.action == "stay":
        result = ValueError("it would be its own result; choose another folder")
    if job.action == "fail":
        return Outcome(source, job.target, "failed", job.message)
    done = (
        _Done(error=reason(result))
        if isinstance(result, Exception)
        else result or _Done()
    )
    if done.error:
        return Outcome(source, job.target, "failed", f"{source}: {done.error}")
    notes += filter(None, [job.message, *(f"{source}: {w}" for w in done.warnings)])
    skipped = Outcome(source, job.target, "skipped", "", (*notes,))
    return skipped._replace(status="converted") if done.has_written else skipped


def _stored_cards(path: Path) -> str:
    """Return the cards of a whole FITS file's first image, as text."""
    with open_source(path) as file:
        return next((hdu.text for hdu in list(scan(file)) if hdu.pixels), "")


def _own_cards(header: fits.Header) -> str:
    """Return the text of a header, without the cards that say how it is stored."""
    return "".join(
        card.image
        for card in header.cards
        if not (card.keyword and STRUCTURAL.fullmatch(card.keyword))
    )


def _write_hdu(
    file: IO[bytes], name: str, header: fits.Header, shape: tuple[int, ...], rows: Rows
) -> None:
    """Write the primary HDU, which has no name, or an extension, strip by strip."""
    height, width = shape
    dtype = np.dtype("u1" if name == "MASK" else ">f4")
    array = [
        ("BITPIX", bitpix(dtype)),
        ("NAXIS", 2),
        ("NAXIS1", width),
        ("NAXIS2", height),
    ]
    if name:
        counts = [("PCOUNT", 0), ("GCOUNT", 1), ("EXTNAME", name)]
        kind = [("UTYPE", "StdDevUncertainty")] if name == "UNCERT" else []
        text = join_cards([("XTENSION", "IMAGE"), *array, *counts, *kind])
    else:
        first = [("SIMPLE", True), *array, ("EXTEND", True), ("LONGSTRN", "OGIP 1.0")]
        text = join_cards(first) + _own_cards(header)
    file.write(header_bytes(text))
    step = max(_STRIP // width, 1)
    for start in range(0, height, step):
        strip = rows(slice(start, start + step)).astype(dtype)
        file.write(strip.reshape(-1).view(np.uint8).data)
    file.write(bytes(-height * width * dtype.itemsize % BLOCK))
