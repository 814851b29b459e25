"""A worker that dies costs one file, and none outlives its parent."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sbigio
from sbigio import _api

from ..helpers import EXAMPLES

pytestmark = pytest.mark.usefixtures("here")

#: A program, so that its workers can import what they are to do on any system.
PROGRAM = """
import os, sys, time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from sbigio._base.target import open_target
from sbigio._tools.workers import Task, Workers

def write(path):
    with open_target(path, overwrite=True) as file:
        file.write(b"new")
        if path.name == "dies":
            os._exit(9)
        if path.name.startswith("hangs"):
            os.write(1, b"%d\\n" % os.getpid())
            time.sleep(60)
    return "written"

if __name__ == "__main__":
    where, *names = sys.argv[1:]
    if os.name == "nt" and sys.getwindowsversion() < (6, 2):
        # This is wine, which claims to be Windows 7 but has the pipes of later
        # versions. Python would miss an empty message, and any pool would hang.
        sys.getwindowsversion = lambda: (10, 0)
    pool = ProcessPoolExecutor(1) if where == "pool" else None
    with Workers(2, pool) as workers:
        results = dict(workers.run([Task(write, (Path("out", n),)) for n in names]))
    for number in sorted(results):
        print(results[number])
"""


@pytest.mark.parametrize("where", ["ours", "pool"])
def test_a_lost_worker_costs_one_file(save, where):
    old = save(b"old", "out/dies")
    command = [sys.executable, save(PROGRAM.encode(), "p.py"), where]
    command += ["a", "dies", "b", "c"]
    output = subprocess.check_output(command, text=True, timeout=120)
    first, lost, *others = output.splitlines()
    assert [first, *others] == ["written"] * 3
    assert lost.startswith("the worker that had this file was lost (exit status 9)")
    assert old.read_bytes() == b"old"
    if where == "ours":
        assert not list(Path("out").glob(".*"))


def test_workers_end_with_a_parent_that_is_killed(save):
    old = save(b"old", "out/hangs1")
    command = [sys.executable, save(PROGRAM.encode(), "p.py"), "ours"]
    with subprocess.Popen(
        [*command, "hangs1", "hangs2"], stdout=subprocess.PIPE
    ) as parent:
        assert all(parent.stdout.readline() for _ in range(2))
        parent.kill()
        # The pipe ends when the last process that has it does.
        assert parent.communicate(timeout=30)[0] == b""
    assert old.read_bytes() == b"old"
    if os.name == "posix":  # Windows cannot remove a file that is open
        assert list(Path("out").iterdir()) == [Path("out/hangs1")]


def test_a_lack_of_memory_fails_one_file(save, monkeypatch):
    convert = _api.convert

    def short_of_memory(source, *arguments, **options):
        if source.name.endswith("a.st7"):
            raise MemoryError
        convert(source, *arguments, **options)

    monkeypatch.setattr(_api, "convert", short_of_memory)
    sources = [save(EXAMPLES["sbig"], name) for name in ("a.st7", "b.st7")]
    first, second = sbigio.convert_all(sources, "out")
    assert first.error == f"{sources[0]}: there is not enough memory for it"
    assert (second.status, list(Path("out").iterdir())) == (
        "converted",
        [second.target],
    )


def test_workers_are_sent_absolute_paths(save):
    sent = []

    class Watched(ThreadPoolExecutor):
        def submit(self, function, *paths):
            sent.extend(paths)
            return super().submit(function, *paths)

    save(EXAMPLES["sbig"], "in/a.st7")
    with Watched(1) as pool:
        for _ in range(2):
            (outcome,) = sbigio.convert_all(
                "in", "out", executor=pool, skip_existing=True
            )
    assert [path.is_absolute() for path in sent] == [True] * 4
    assert outcome[:3] == (Path("in/a.st7"), Path("out/a.fits"), "skipped")
