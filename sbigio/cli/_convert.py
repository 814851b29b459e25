"""Convert files to FITS, or to another format."""

import argparse
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import sbigio
from sbigio._base.extras import require
from sbigio._dispatch import FORMATS
from sbigio._tools.folders import no_images
from sbigio.cli._terminal import UsageError, add_output, add_paths, complain, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this subcommand."""
    add_paths(parser)
    add_output(parser, "a folder; for one input, a file such as m31.fits will do")
    add = parser.add_argument
    add("--format", choices=FORMATS, help="by default by the target's suffix, or fits")
    add("--layout", choices=["imset"], help="write SCI, ERR and DQ extensions")
    add(
        "--split",
        action="store_true",
        help="write a FITS file for each frame of a video",
    )
    add("--skip-existing", action="store_true", help="resume: leave outputs that exist")
    add("--verify", action="store_true", help="prove that each round trip is exact")
    where = parser.add_mutually_exclusive_group().add_argument
    where("-j", "--jobs", type=int, default=1, metavar="N", help="work in N processes")
    where("--scheduler", metavar="ADDRESS", help="work on a dask cluster")


def run(options: argparse.Namespace) -> int:
    """Carry out this subcommand."""
    if options.jobs < 1:
        raise UsageError("--jobs must be at least 1")
    names = ["format", "layout", "overwrite", "skip_existing", "verify", "split"]
    settings = {name: getattr(options, name) for name in names}
    with _executor(options.jobs, options.scheduler) as executor:
        try:
            outcomes = sbigio.convert_all(
                options.paths,
                options.output,
                executor=executor,
                progress=True,
                **settings,
            )
        except ValueError as error:  # a file's errors are in its outcome
            raise UsageError(error) from None
    if not outcomes:
        raise no_images(" ".join(options.paths))
    for outcome in outcomes:
        for warning in dict.fromkeys(outcome.warnings):
            complain("warning", warning)
        if outcome.error:
            complain("error", outcome.error)
    counts = Counter(outcome.status for outcome in outcomes)
    say(
        ", ".join(
            f"{counts[status]} {status}"
            for status in ("converted", "skipped", "failed")
        )
    )
    return 1 if counts["failed"] else 0


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler:
        with require("distributed", "dask").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif jobs > 1:
        pool = _Pool(
            jobs, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
        )
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


class _Pool(ProcessPoolExecutor):
    """Workers heed Ctrl-C only during a task: idle ones would print tracebacks."""

    def submit(
        self, function: Callable[..., Any], /, *args: Any, **kwargs: Any
    ) -> Future[Any]:
        return super().submit(_interruptible, function, *args, **kwargs)


def _interruptible(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return function(*args, **kwargs)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
