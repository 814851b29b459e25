"""Convert many files, on this machine or on a cluster."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from sbigio import _api
from sbigio._base.errors import (
    adopting_warnings,
    check_choice,
    collect_warnings,
    on_command_line,
    way_out,
    worded_for,
)
from sbigio._base.paths import as_path
from sbigio._base.source import PathLike
from sbigio._base.target import names_folder
from sbigio._dispatch import EXPORTS, FORMATS, by_suffix, by_target_suffix, export_for
from sbigio._header.cards import Meta
from sbigio._image.contract import Export, Format, HDULayout
from sbigio._image.correction import SAME, Correction
from sbigio._image.inputs import find_images
from sbigio._tools.batch.conversion import Conversion
from sbigio._tools.batch.plan import (
    Action,
    Job,
    describe_failure,
    plan_copies,
    plan_file,
    plan_folder,
)
from sbigio._tools.workers import Task, Workers

#: A target with one of these suffixes is meant as a file, and not as a new folder.
_OTHER_KINDS_OF_FILE = {
    *(".png", ".jpg", ".jpeg", ".jp2", ".jxl", ".gif", ".bmp", ".webp", ".heic"),
    *(".pgm", ".ppm", ".pnm", ".exr", ".psd", ".xcf", ".svg", ".eps", ".pdf"),
    *(".xisf", ".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".raf", ".rw2"),
    *(".avi", ".mp4", ".m4v", ".mov", ".mkv", ".mpg", ".mpeg", ".webm", ".wmv", ".adv"),
    *(".csv", ".tsv", ".ecsv", ".txt", ".json", ".xml", ".vot", ".html", ".yaml"),
    *(".xls", ".xlsx", ".parquet", ".npy", ".npz", ".mat", ".pkl", ".asdf", ".kmz"),
    *(".h5", ".hdf", ".hdf5", ".nc4", ".cdf", ".grib"),
    *(".zip", ".7z", ".rar", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst"),
}


class Outcome(NamedTuple):
    """What became of one file in `convert_all`, or in `Calibration.write`."""

    #: The file that was read.
    source: Path
    #: The file that was to be written; for a split video, what the names start with.
    target: Path
    #: ``"converted"``, ``"skipped"`` or ``"failed"``.
    status: Literal["converted", "skipped", "failed"]
    #: Why it failed.
    error: str = ""
    #: The texts of its warnings.
    warnings: tuple[str, ...] = ()


def convert_all(
    sources: PathLike | Iterable[PathLike],
    target: PathLike,
    *,
    format: str | None = None,
    layout: HDULayout | None = None,
    header: Meta | None = None,
    shift_time: float | None = None,
    checksum: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    verify: bool = False,
    split: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Outcome]:
    """Convert files and folders. A file that fails does not stop the others.

    ``M31.ST7`` becomes ``M31.fits``. Files that would share a name keep their
    own suffix in it, as in ``m31.001.fits``. All names are settled first, and
    none is that of an input. An output gets its name only when it is complete,
    verified if that is asked for, and on the disk. It has its source's
    modification time.

    Parameters
    ----------
    sources : str, path-like, or a list of them
        Files, glob patterns, and folders, which are searched with their
        subfolders. What is not an image is passed over, unless it is named.
    target : str or path-like
        A folder, which is made if need be. For one source it may be a file
        with the suffix of a format.
    format : str, optional
        The format to write, as for `sbigio.convert`; by default that of the
        target's suffix, or FITS. ``"same"`` keeps each file's format and name.
    layout : {None, "imset"}, optional
        As for `sbigio.open`.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards to set in every output.
    shift_time : float, optional
        The seconds to add to every date and stamp, as for `sbigio.convert`.
    checksum : bool, optional
        Add ``CHECKSUM`` and ``DATASUM`` to plain FITS.
    overwrite : bool, optional
        Replace outputs that exist. Otherwise those files fail.
    skip_existing : bool, optional
        Skip the files whose outputs exist and were made from them, with the same
        corrections. Where another file has the name, the output gets a new one,
        with a warning; with ``format="same"`` it fails.
    verify : bool, optional
        Convert each FITS output back and compare the bytes; for other targets,
        compare the pixels, extensions and headers. A file that would lose data
        fails, and its target stays as it was. One that would lose only header
        cards or a settings file gets a warning.
    split : bool, optional
        Write a FITS file for each frame of a SER video.
    jobs : int, optional
        How many processes to work in. On Windows and macOS, a script that asks
        for more than one needs ``if __name__ == "__main__":``. One process
        compresses several files at a time, in threads.
    executor : `concurrent.futures.Executor`, optional
        Where to do the work instead, such as the ``get_executor()`` of a dask
        client. Workers must see the files at the same paths.
    progress : bool, optional
        Show progress bars, if there is a terminal.

    Returns
    -------
    list of `Outcome`
        One for each source file, in their order.

    Notes
    -----
    ``verify`` compares every byte for SBIG, ST-4, SER or AVHRR to FITS; every
    card and byte of data, but no padding, for FITS to FITS; each frame's pixels
    and time, and the header, for a split video; and the values and their places
    for netCDF or GeoTIFF.

    Names that differ only in case count as the same, and if they still clash a
    number is added. A source keeps the name that an earlier run gave it. An
    output gets another name, with a warning, if its usual one belongs to an input
    or a link to one; or, within one folder, to a file that was edited or made
    from something else. Images that are in the target folder and format already
    stay as they are. Backups and a plate solver's files are converted too, since
    one may be the only copy.

    Examples
    --------
    >>> import sbigio
    >>> sources = [sbigio.data.SBIG_IMAGE, sbigio.data.SER_VIDEO]  # or a folder
    >>> for outcome in sbigio.convert_all(sources, "archive", format="fz", verify=True):
    ...     print(outcome.target.name, outcome.status)
    cluster.fits.fz converted
    planet.fits.fz converted
    """
    check_choice("layout", layout, None, "imset")
    check_choice("format", format, None, *FORMATS, *EXPORTS, SAME)
    check_batch(overwrite, skip_existing, jobs, executor)
    format_of_file = _format_of_file(target, format)
    conversion = Conversion(
        format=format or format_of_file or "fits",
        layout=layout,
        checksum=checksum,
        overwrite=overwrite,
        skip_existing=skip_existing,
        verify=verify,
        split=split,
        progress=progress and jobs == 1 and not executor,
        correction=Correction.of(header, shift_time),
    )
    _check_settings(conversion)
    # A backup or a solved copy may be the only one, so it is converted too.
    files = find_images(sources, by_products=True)
    if format_of_file and len(files) > 1:
        raise ValueError(
            f"{len(files)} files cannot all become {target}; give a folder"
        )
    with adopting_warnings(), Workers(jobs, executor) as workers:
        run = partial(workers.results, progress=progress)
        place = as_path(target)
        if format_of_file:
            planned = [plan_file(file, place, conversion, run) for file in files]
        elif format == SAME:
            planned = plan_copies(files, place, conversion, run)
        else:
            planned = plan_folder(files, place, conversion, run)
        tasks = {job: task for job in planned if (task := _task(job, conversion))}
        results = dict(zip(tasks, run(list(tasks.values())), strict=True))
    return [_outcome(job, results.get(job)) for job in planned]


def _format_of_file(target: PathLike, format: str | None) -> str | None:
    """Return the format that a target's name stands for; None if it is a folder."""
    place = as_path(target)
    if place.is_dir() or names_folder(target):
        return None
    # A suffix such as .001 may well be a folder's, unless a format is named.
    find_format = by_target_suffix if format else by_suffix
    if found := find_format(place) or export_for(place, None):
        return found.name
    if place.suffix.lower() in _OTHER_KINDS_OF_FILE:
        writers: list[Format | Export] = [*FORMATS.values(), *EXPORTS.values()]
        suffixes = ", ".join(each.suffixes[0] for each in writers if each.suffixes)
        preview = way_out("sbigio.preview()", "'sbigio preview'")
        raise ValueError(
            f"{target}: sbigio cannot convert to {place.suffix}; it writes {suffixes}, "
            f"and {preview} draws pictures. For a folder of that name, end it with /"
        )
    return None


def check_batch(
    overwrite: bool, skip_existing: bool, jobs: int, executor: Executor | None
) -> None:
    """Refuse the arguments of any batch that cannot be carried out together."""
    _api.check_overwrite(overwrite)
    if jobs < 1:
        raise ValueError(f"{way_out('jobs', '--jobs')} must be at least 1")
    if jobs > 1 and executor:
        raise ValueError("give either jobs or executor, not both")
    if overwrite and skip_existing:
        options = way_out(
            "overwrite or skip_existing", "--overwrite or --skip-existing"
        )
        raise ValueError(f"give either {options}, not both")


def _check_settings(conversion: Conversion) -> None:
    if conversion.format == SAME:
        if conversion.layout or conversion.split or conversion.checksum:
            raise ValueError(f"layout, split and checksum are not for format {SAME}")
        return
    writer = conversion.writer
    is_fits = isinstance(writer, Format) and writer.is_fits
    if (conversion.layout or conversion.split) and not is_fits:
        raise ValueError(f"layout and split are for FITS, not for {writer.name}")
    options_taken = writer.options.write if isinstance(writer, Format) else ()
    if conversion.checksum and "checksum" not in options_taken:
        raise ValueError(f"checksum is for plain FITS, not for {writer.name}")


def _task(job: Job, conversion: Conversion) -> Task | None:
    if job.action is None or job.action == "stay" or job.action == "fail":
        return None
    if job.action == "skip" and job.frames is None and not conversion.verify:
        return None
    # A worker cannot tell by itself who reads its messages.
    work = partial(_work, conversion, on_command_line.get(), job.action, job.frames)
    return Task(work, (job.source, job.target), conversion.is_light(job.source))


def _work(
    conversion: Conversion,
    command_line: bool,
    action: Action,
    frames: int | None,
    source: Path,
    target: Path,
) -> Outcome:
    with adopting_warnings(), collect_warnings() as warnings, worded_for(command_line):
        try:
            if frames is None:
                has_written = conversion.convert(source, target, action)
            else:
                has_written = conversion.split_video(source, target, action, frames)
        except Exception as error:
            message = describe_failure(error, source)
            return Outcome(
                source, target, "failed", message, (*dict.fromkeys(warnings),)
            )
    status: Literal["converted", "skipped"] = "converted" if has_written else "skipped"
    return Outcome(source, target, status, "", (*dict.fromkeys(warnings),))


def _outcome(job: Job, result: Outcome | Exception | None) -> Outcome:
    """Put together what the plan and the worker have to say."""
    if isinstance(result, Exception):
        job.fail(result)
    if job.action == "fail":
        return Outcome(job.source, job.target, "failed", job.message)
    if not isinstance(result, Outcome):
        result = Outcome(job.source, job.target, "skipped")
    if job.message and result.status != "failed":
        result = result._replace(warnings=(job.message, *result.warnings))
    return result._replace(source=job.source, target=job.target)
