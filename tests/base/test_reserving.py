"""Disk space and memory are set aside for a large file, and no more than it needs."""

import os
import platform
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from sbigio._base.target import open_target, write_blocks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fallocate")
MEGABYTE = np.ones(2**20, np.uint8)


def megabytes_at_the_start(file, folder, size):
    """Write 8 MiB; return the length and the space that the file had before them."""
    found = []

    def blocks():
        (path,) = folder.iterdir()
        found.extend([path.stat().st_size >> 20, path.stat().st_blocks * 512 >> 20])
        yield from [MEGABYTE] * 8

    write_blocks(file, blocks(), size, progress=False)
    return found


def test_space_is_set_aside_without_making_the_file_longer(tmp_path):
    with open_target(tmp_path / "out", False) as file:
        file.write(b"head")
        assert megabytes_at_the_start(file, tmp_path, 8 << 20) == [0, 8]
    assert (tmp_path / "out").read_bytes() == b"head" + b"\1" * (8 << 20)
    assert (tmp_path / "out").stat().st_blocks * 512 < 9 << 20


def test_none_for_a_file_that_is_compressed(tmp_path):
    with open_target(tmp_path / "out.gz", False) as file:
        assert megabytes_at_the_start(file, tmp_path, 8 << 20) == [0, 0]


def test_none_in_a_callers_stream(tmp_path):
    with (tmp_path / "out").open("wb") as stream, open_target(stream, False) as file:
        assert megabytes_at_the_start(file, tmp_path, 8 << 20) == [0, 0]


def test_none_if_it_would_take_most_of_the_disk(tmp_path, monkeypatch):
    space = os.statvfs(tmp_path)
    left = SimpleNamespace(
        f_frsize=space.f_frsize, f_bavail=(10 << 20) // space.f_frsize
    )
    monkeypatch.setattr(os, "fstatvfs", lambda _: left)
    with open_target(tmp_path / "out", False) as file:
        assert megabytes_at_the_start(file, tmp_path, 8 << 20) == [0, 0]


COUNT_PAGE_FAULTS = """
import resource, sys
from sbigio import convert
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
convert(*sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's malloc")
def test_a_new_process_uses_the_memory_of_its_blocks_again(tmp_path, monkeypatch):
    # A dask cluster leaves this behind, and it overrules what the allocator learns.
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    cube = np.zeros((100, 500, 1040), np.uint16)
    fits.writeto(tmp_path / "c.fits", cube)
    files = tmp_path / "c.fits", tmp_path / "c.ser"
    faults = subprocess.check_output([sys.executable, "-c", COUNT_PAGE_FAULTS, *files])
    assert int(faults) < cube.nbytes / 4096 / 4
