"""Time sbigio against its baselines: ``python -m tests.benchmarks [WORD...]``.

Each job makes its inputs, checks our result against the baseline's, and then
runs the two in turn in this process. Words choose the jobs whose names have them.
"""

import argparse
import gc
import platform
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from statistics import median

import astropy
import numpy as np

import sbigio

from . import jobs, night, stacking

JOBS = jobs.JOBS | stacking.JOBS | night.JOBS


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def peak_megabytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(job, budget):
    """Return the median time of each side, from runs that take turns going first."""
    ours, theirs = job.ours(), job.baseline()
    if job.agree:
        job.agree(ours, theirs)
    del ours, theirs
    times = {job.ours: [], job.baseline: []}
    deadline = time.perf_counter() + budget
    while len(times[job.ours]) < 5 or time.perf_counter() < deadline:
        for action in list(times)[:: 1 if len(times[job.ours]) % 2 else -1]:
            job.reset()
            times[action].append(seconds(action))
    job.reset()
    return [median(runs) for runs in times.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seconds", type=float, default=3, help="to spend on each job")
    parser.add_argument("--folder", help="for the inputs, which take up to 25 GB")
    options = parser.parse_args()
    warnings.simplefilter("ignore", astropy.wcs.FITSFixedWarning)
    astropy.log.setLevel("ERROR")
    print(
        f"{platform.machine()}, Python {platform.python_version()}, astropy "
        f"{astropy.__version__}, numpy {np.__version__}, codec {sbigio.active_codec()}"
    )
    print(
        f"{'':42}{'ours, ms':>10}{'theirs':>10}{'ratio':>7}{'target':>7}{'peak MB':>9}"
    )
    missed = 0
    for name, (make, target) in JOBS.items():
        if options.words and not any(word in name for word in options.words):
            continue
        with (
            tempfile.TemporaryDirectory(dir=options.folder) as folder,
            make(Path(folder)) as job,
        ):
            if isinstance(job, str):
                print(f"{name:42}not run: {job}")
                continue
            gc.collect()
            ours, theirs = measure(job, options.seconds)
            peak = job.peak() if job.peak else peak_megabytes(job.ours)
        miss = target is not None and ours / theirs > target
        if peak and job.peak_target:
            miss |= peak > job.peak_target
        missed += miss
        print(
            f"{name:42}{1e3 * ours:10.2f}{1e3 * theirs:10.2f}{ours / theirs:7.2f}"
            f"{target or '':7}{f'{peak:.1f}' if peak else '-':>9}{'  MISSED' * miss}",
            flush=True,
        )
    return bool(missed)


if __name__ == "__main__":
    raise SystemExit(main())
