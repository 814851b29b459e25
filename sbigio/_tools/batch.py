"""Convert many files, on this machine or on a cluster."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sbigio import _api
from sbigio._base.errors import (
    check_choice,
    collect_warnings,
    describe,
    on_command_line,
    worded_for,
)
from sbigio._base.extras import progress_bar
from sbigio._base.source import PathLike
from sbigio._dispatch import by_name, by_suffix, by_target_suffix
from sbigio._formatkit.contract import Format
from sbigio._tools.folders import Found, find_images, is_converted, output_names
from sbigio._tools.verify import verify_file, verify_frames


class Outcome(NamedTuple):
    """What became of one file in `convert_all`."""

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


class _Settings(NamedTuple):
    format: str
    layout: str | None
    overwrite: bool
    skip_existing: bool
    verify: bool
    split: bool
    progress: bool
    #: A worker cannot tell by itself who reads its messages.
    command_line: bool


def convert_all(
    sources: PathLike | Iterable[PathLike],
    target: PathLike,
    *,
    format: str | None = None,
    layout: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    verify: bool = False,
    split: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Outcome]:
    """Convert files and folders. A file that fails does not stop the others.

    ``M31.ST7`` becomes ``M31.fits``. Files that would share a name keep their
    own suffix in it, as in ``m31.001.fits``.

    Parameters
    ----------
    sources : str, path-like, or a list of them
        Files, glob patterns, and folders, which are searched with their
        subfolders. What is not an image is passed over, unless it is named.
    target : str or path-like
        A folder, which is made if need be. For one source it may be a file
        with the suffix of a format.
    format : str, optional
        The format to write; by default that of the target's suffix, or FITS.
    layout : {None, "imset"}, optional
        As for `sbigio.open`.
    overwrite, skip_existing : bool, optional
        What to do with an output that exists; with neither, that file fails.
    verify : bool, optional
        Convert each FITS file back and compare the bytes; for other targets,
        compare the pixels. An output that differs is removed.
    split : bool, optional
        Write a FITS file for each frame of a SER video.
    executor : `concurrent.futures.Executor`, optional
        Where to do the work, such as a process pool or the ``get_executor()``
        of a dask client. Workers must see the files at the same paths.
    progress : bool, optional
        Show progress bars, if there is a terminal.

    Returns
    -------
    list of `Outcome`
        One for each source file, in their order.
    """
    check_choice("layout", layout, None, "imset")
    _api.check_overwrite(overwrite)
    place, files = Path(target).expanduser(), find_images(sources)
    if place.is_dir():
        named = None
    elif format:
        named = by_target_suffix(place)
    else:  # a suffix such as .001 may well be a folder's
        named = by_suffix(place)
    writer = by_name(format or (named.name if named else "fits"))
    if overwrite and skip_existing:
        raise ValueError("give either overwrite or skip_existing, not both")
    if (layout or split) and not writer.is_fits:
        raise ValueError(f"layout and split are for FITS, not for {writer.name}")
    if named and len(files) > 1:
        raise ValueError(
            f"{len(files)} files cannot all become {target}; give a folder"
        )
    if named:
        jobs = [(file.path, place) for file in files]
    else:
        jobs = _plan(files, place, (writer.suffixes or (".fits",))[0], overwrite)
    settings = _Settings(
        format=writer.name,
        layout=layout,
        overwrite=overwrite,
        skip_existing=skip_existing,
        verify=verify,
        split=split,
        progress=progress and not executor,
        command_line=on_command_line.get(),
    )
    outcomes = _run(jobs, settings, executor)
    done = dict(
        progress_bar(progress and len(jobs) > 1, outcomes, total=len(jobs), unit="file")
    )
    return [done[index] for index in range(len(jobs))]


def _plan(
    files: list[Found], folder: Path, suffix: str, overwrite: bool
) -> list[tuple[Path, Path]]:
    """Pair sources and targets, also where the output is among the input."""
    inside, format = folder.resolve(), by_suffix(f"x{suffix}")

    def is_earlier_output(file: Found) -> bool:
        if (
            by_suffix(file.path) is not format
            or inside not in file.path.resolve().parents
        ):
            return False
        searched = file.path.absolute().parents[len(file.subfolder.parts)].resolve()
        if searched in inside.parents:
            return True
        # Among the inputs it may be an original, which is never written over.
        if overwrite and file.named:
            return False
        return searched == inside and bool(
            is_converted(file.path) or (suffix != ".fits" and not overwrite)
        )

    fresh = [file for file in files if not is_earlier_output(file)] or files
    return [
        (file.path, folder / name)
        for file, name in zip(fresh, output_names(fresh, suffix), strict=True)
        if file.named or (folder / name).resolve() != file.path.resolve()
    ]


def _run(
    jobs: list[tuple[Path, Path]], settings: _Settings, executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    convert = partial(_convert, settings)
    if executor is None:
        yield from enumerate(convert(*job) for job in jobs)
        return
    # Absolute, because a worker may have another working directory.
    futures = {
        executor.submit(convert, source.absolute(), target.absolute()): index
        for index, (source, target) in enumerate(jobs)
    }
    try:
        for future in as_completed(futures):
            source, target = jobs[index := futures[future]]
            try:
                yield index, future.result()._replace(source=source, target=target)
            except Exception as error:  # a worker was lost
                yield index, Outcome(source, target, "failed", f"{source}: {error!r}")
    finally:
        for future in futures:
            future.cancel()


def _convert(settings: _Settings, source: Path, target: Path) -> Outcome:
    with collect_warnings() as warnings, worded_for(settings.command_line):
        try:
            format = (
                by_name(_api.identify(source) or "fits") if settings.split else None
            )
            if format and format.split:
                _split(settings, format, source, target)
                done = True
            else:
                done = _convert_whole(settings, source, target)
        except Exception as error:
            return Outcome(
                source, target, "failed", describe(error, source), (*warnings,)
            )
    return Outcome(source, target, "converted" if done else "skipped", "", (*warnings,))


def _convert_whole(settings: _Settings, source: Path, target: Path) -> bool:
    source.stat()  # a missing source is reported before a folder is made for it
    if target.exists():
        if settings.skip_existing:
            return False
        if target.samefile(source):
            raise ValueError("it would be its own output; choose another target")
    target.parent.mkdir(parents=True, exist_ok=True)
    options: Any = {"format": settings.format, "layout": settings.layout}
    _api.convert(
        source, target, settings.overwrite, progress=settings.progress, **options
    )
    if settings.verify:
        try:
            verify_file(source, target)
        except BaseException:
            # Left there, it would pass for done in a run that resumes.
            with suppress(OSError):
                target.unlink()
            raise
    return True


def _split(settings: _Settings, format: Format, source: Path, target: Path) -> None:
    assert format.split
    assert format.open_frames
    written = format.split(
        source,
        target.parent,
        stem=target.stem,
        overwrite=settings.overwrite,
        skip_existing=settings.skip_existing,
        layout=settings.layout,
        progress=settings.progress,
    )
    if settings.verify:
        verify_frames(format.open_frames, source, written)
