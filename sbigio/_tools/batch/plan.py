"""Settle the name of every output of a batch, before anything is written.

1. Images that are in the target folder in its format already are left there.
2. A source whose output exists keeps that name, whatever other sources come.
3. The others get their usual name, or else the next one that is free.

No name is ever that of an input, unless that is an unedited earlier output.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, Protocol

from sbigio._base.errors import adopting_warnings, collect_warnings, describe
from sbigio._base.paths import identity, same_file
from sbigio._base.target import already_exists
from sbigio._dispatch import by_suffix
from sbigio._image.inputs import Found, own_name
from sbigio._tools.batch.names import (
    Names,
    free_name,
    long_stem,
    output_names,
    output_paths,
)
from sbigio._tools.origin import has_header_of
from sbigio._tools.workers import Task

#: What to do about a target: it is new, is to be replaced, or is done already.
Action = Literal["write", "replace", "skip"]
#: Runs tasks, and returns their results or errors in order.
Runner = Callable[[list[Task]], list[Any]]


class Maker(Protocol):
    """What a plan must know of the work, such as a `Conversion`. It is pickled."""

    @property
    def suffix(self) -> str:
        """How the names of the outputs end."""

    @property
    def overwrite(self) -> bool:
        """Whether outputs that exist are replaced."""

    @property
    def skip_existing(self) -> bool:
        """Whether outputs that exist are kept."""

    def count_frames(self, source: Path) -> int | None:
        """Return how many files a source is split into; None if it stays whole."""

    def has_made(self, source: Path, target: Path, frames: int | None) -> bool:
        """Say whether a target that exists was made from a source."""


@dataclass(eq=False)
class Job:
    """What is to become of one source."""

    source: Path
    target: Path
    #: How many files a video is split into; None for one output.
    frames: int | None = None
    #: ``"stay"`` is for a file that is its own output. None is not yet settled.
    action: Action | Literal["stay", "fail"] | None = None
    #: Whether the target is in the source's folder, where any file may be an original.
    is_in_place: bool = False
    #: Why it fails, or else a warning.
    message: str = ""
    #: The targets that exist and may be its output, the likeliest first.
    candidates: list[Path] = field(default_factory=list)

    def fail(self, error: Exception) -> None:
        """Settle that the source cannot be converted."""
        self.action, self.message = "fail", describe_failure(error, self.source)


def describe_failure(error: Exception, source: Path) -> str:
    """Put an error into one line that names the source, whichever file it is about."""
    if isinstance(error, MemoryError) and not getattr(error, "filename", None):
        return f"{source}: there is not enough memory for it"
    text = describe(error, source)
    return text if source.name in text else f"{source}: {text}"


def plan_folder(
    files: list[Found],
    folder: Path,
    maker: Maker,
    run: Runner,
    *,
    other_inputs: Iterable[Path] = (),
    full_names: bool = False,
) -> list[Job]:
    """Plan the outputs of any number of files in a folder.

    With ``full_names``, an output's name starts with the whole of its source's.
    """
    staying = set(filter(_stays_in(folder, maker), files))
    moving = [file for file in files if file not in staying]
    names = Names(maker.suffix, inputs=[*(file.path for file in files), *other_inputs])
    if full_names:
        usual = [file.subfolder / (file.path.name + maker.suffix) for file in moving]
    else:
        usual = output_names(moving, maker.suffix)
    jobs = {
        file: _job(file, folder / name, maker)
        for file, name in zip(moving, usual, strict=True)
    }
    # An input may be an earlier output, unless the user has called it a source.
    may_be_outputs = {
        identity(file.path) for file in staying if not (file.named and maker.overwrite)
    }
    planner = _Planner(maker, names, run)
    for job in jobs.values():
        if job.action is None:
            job.is_in_place = same_file(job.source.parent, job.target.parent)
            stems = [job.target.name.removesuffix(maker.suffix)]
            stems += [
                own_name(job.source).stem,
                long_stem(job.source, maker.suffix),
            ]
            found = names.existing(job.target, stems, of_frames=job.frames is not None)
            planner.consider(job, found, may_be_outputs)
    planner.settle(list(jobs.values()), can_rename=True)

    made = {identity(path) for job in jobs.values() for path in planner.outputs(job)}
    for file in staying:
        if (file.named or not moving) and identity(file.path) not in made:
            jobs[file] = _own_output(file, maker)
    return [jobs[file] for file in files if file in jobs]


def plan_copies(
    files: list[Found], folder: Path, maker: Maker, run: Runner
) -> list[Job]:
    """Plan outputs that keep their sources' names. A name that is taken is an error."""
    is_target = cache(partial(same_file, folder))
    planner = _Planner(maker, Names("", inputs=[file.path for file in files]), run)
    # The target may be within a folder that was searched, and hold earlier outputs.
    staying = {
        file
        for file in files
        if any(map(is_target, file.path.parents[: len(file.subfolder.parts)]))
    }
    may_be_outputs = {identity(file.path) for file in staying}
    jobs = []
    for file in (file for file in files if file not in staying):
        is_zipped = file.path.suffix.lower() == ".zip"  # which is only read
        name = file.path.stem if is_zipped else file.path.name
        job = _job(file, folder / file.subfolder / name, maker)
        if job.action is None and same_file(job.source, job.target):
            job.fail(_own_output_error())
        if job.action is None and planner.exists(job, job.target):
            planner.consider(job, [job.target], may_be_outputs)
        jobs.append(job)
    planner.settle(jobs, can_rename=False)
    return jobs


def plan_file(file: Found, target: Path, maker: Maker, run: Runner) -> Job:
    """Plan one output, whose name the user has chosen."""
    job = _job(file, target, maker)
    if job.frames is not None:
        job.target = target.with_name(own_name(target).stem + maker.suffix)
    elif job.action is None and same_file(file.path, target):
        job.fail(_own_output_error())
    planner = _Planner(maker, Names(maker.suffix, inputs=[file.path]), run)
    if job.action is None and planner.exists(job, job.target):
        planner.consider(job, [job.target], may_be_outputs=set())
    planner.settle([job], can_rename=False)
    return job


def _job(file: Found, target: Path, maker: Maker) -> Job:
    job = Job(file.path, target)
    try:
        if file.problem:
            raise file.problem
        file.path.stat()
        with collect_warnings():  # the work itself gives them
            job.frames = maker.count_frames(file.path)
    except Exception as error:
        job.fail(error)
    return job


def _stays_in(folder: Path, maker: Maker) -> Callable[[Found], bool]:
    """Return a test for files that are already where and what they should be."""
    format = by_suffix(f"x{maker.suffix}")
    is_target = cache(partial(same_file, folder))

    def stays(file: Found) -> bool:
        if file.problem or format is None or by_suffix(file.path) is not format:
            return False
        *below, searched = file.path.parents[: len(file.subfolder.parts) + 1]
        if any(map(is_target, below)):
            return True
        # In place, m31.fit still becomes m31.fits, but m31.ST7 no m31.sbig.
        has_the_suffix = file.path.name.lower().endswith(maker.suffix)
        is_other_spelling = not (format.is_fits or file.named)
        return is_target(searched) and (has_the_suffix or is_other_spelling)

    return stays


def _own_output(file: Found, maker: Maker) -> Job:
    job = Job(file.path, file.path, action="stay")
    if not file.path.exists():
        return _job(file, file.path, maker)
    if file.named and not maker.skip_existing:
        job.fail(_own_output_error())
    else:
        job.message = f"{file.path}: it is in the target folder already, and is left"
    return job


def _own_output_error() -> ValueError:
    return ValueError("it would be its own output; choose another target")


class _Planner:
    """Gives each job a target and an action."""

    def __init__(self, maker: Maker, names: Names, run: Runner) -> None:
        self._maker, self._names, self._run = maker, names, run

    def outputs(self, job: Job, target: Path | None = None) -> list[Path]:
        return output_paths(target or job.target, self._maker.suffix, job.frames)

    def exists(self, job: Job, target: Path) -> bool:
        return any(map(self._names.exists, self.outputs(job, target)))

    def consider(self, job: Job, targets: list[Path], may_be_outputs: set[Any]) -> None:
        """Note which of the targets that exist may be a job's earlier output."""
        for target in targets:
            inputs = filter(self._names.is_input, self.outputs(job, target))
            if all(identity(path) in may_be_outputs for path in inputs):
                job.candidates.append(target)

    def settle(self, jobs: list[Job], can_rename: bool) -> None:
        """Settle the jobs, each step for all of them before the next."""
        rivals: dict[Path, list[Job]] = defaultdict(list)
        for job in jobs:
            for target in job.candidates:
                rivals[target].append(job)
        self._find_earlier_outputs([job for job in jobs if self._must_look(job)])
        obstacles = {}
        for job in jobs:
            if job.action is None and (obstacle := self._take_usual(job, rivals)):
                obstacles[job] = obstacle
        for job, obstacle in obstacles.items():
            if can_rename:
                self._take_another(job, obstacle)
            else:
                job.fail(ValueError(f"{obstacle}; choose another target"))

    def _must_look(self, job: Job) -> bool:
        """Say whether it matters what the files are that a job may have made."""
        if job.action or not job.candidates:
            return False
        if self._maker.skip_existing or job.is_in_place:
            return True
        if job.candidates != [job.target]:
            return True
        return any(map(self._names.is_input, self.outputs(job)))

    def _find_earlier_outputs(self, jobs: list[Job]) -> None:
        # Copies of one frame find the same output; all but one must look again.
        while jobs:
            tasks = [
                Task(
                    partial(_first_made, self._maker, job.frames),
                    (job.source, *job.candidates),
                )
                for job in jobs
            ]
            found: dict[Job, Path] = {}
            for job, result in zip(jobs, self._run(tasks), strict=True):
                if isinstance(result, Exception):
                    job.fail(result)
                elif result is not None:
                    found[job] = job.candidates[result]
                    del job.candidates[: result + 1]
            # The job whose usual name it is has the first claim to an output.
            owners = [job for job in found if found[job] == job.target]
            others = [job for job in found if found[job] != job.target]
            for job in owners + others:
                if self._names.take(self.outputs(job, found[job])):
                    job.target = found[job]
                    self._settle_existing(job)
            jobs = [job for job in owners + others if not job.action and job.candidates]

    def _settle_existing(self, job: Job) -> None:
        if self._maker.skip_existing:
            job.action = "skip"
        elif self._maker.overwrite:
            job.action = "replace"
        else:
            existing = next(filter(self._names.exists, self.outputs(job)))
            job.fail(already_exists(existing))

    def _take_usual(self, job: Job, rivals: dict[Path, list[Job]]) -> str | None:
        """Give a job its usual name, or say what stands in the way."""
        outputs = self.outputs(job)
        if clash := next(filter(self._names.is_input, outputs), None):
            return f"{clash} is an input of this run"
        if clash := next(filter(self._names.is_taken, outputs), None):
            return f"{clash} is another file's output"
        existing = next(filter(self._names.exists, outputs), None)
        if existing and (self._maker.skip_existing or job.is_in_place):
            return f"{existing} was made from another file, or is edited or damaged"
        if existing and _is_from_a_rival(job, rivals[job.target]):
            return f"{existing} is another file's output"
        self._names.take(outputs)
        if existing:
            self._settle_existing(job)
        else:
            job.action = "write"
        return None

    def _take_another(self, job: Job, obstacle: str) -> None:
        def is_free(target: Path) -> bool:
            return all(map(self._names.is_free, self.outputs(job, target)))

        suffix = self._maker.suffix
        wish = job.target.with_name(long_stem(job.source, suffix) + suffix)
        job.target, job.action = free_name(wish, suffix, is_free), "write"
        outputs = self.outputs(job)
        self._names.take(outputs)
        job.message = f"{job.source}: {obstacle}, so this becomes {outputs[0]}"


def _is_from_a_rival(job: Job, rivals: list[Job]) -> bool:
    """Spare the output of a namesake that is now too damaged to recognise it."""
    others = [rival for rival in rivals if rival is not job]
    if not others or has_header_of(job.target, job.source):
        return False
    return any(has_header_of(job.target, rival.source) for rival in others)


def _first_made(
    maker: Maker, frames: int | None, source: Path, *targets: Path
) -> int | None:
    """Return the number of the first target that was made from a source."""
    with adopting_warnings(), collect_warnings():
        for number, target in enumerate(targets):
            if maker.has_made(source, target, frames):
                return number
    return None
