"""What ``import sbigio`` loads, and what works at the very end of a program."""

import subprocess
import sys

import pytest

import sbigio


def run(code, *arguments):
    command = [sys.executable, "-W", "error", "-c", f"import sys, sbigio\n{code}"]
    return subprocess.check_output([*command, *arguments], text=True).split()


def test_ccdproc_and_the_optional_packages_wait_until_they_are_needed():
    waiting = {"ccdproc", "dask", "distributed", "matplotlib", "pyproj", "xarray"}
    code = "import sys, astropy.nddata, astropy.table; print(*sys.modules)"
    by_astropy = subprocess.check_output([sys.executable, "-c", code], text=True)
    waiting -= set(by_astropy.split())  # astropy 6.1 imports dask
    assert not waiting & set(run("print(*sys.modules)"))
    assert "ccdproc" in run("sbigio.ImageFileCollection; print(*sys.modules)")


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'sbigio' has no attribute 'opne'"):
        _ = sbigio.opne


AT_EXIT = """
import atexit

def work():
    with sbigio.ser.open(sbigio.data.SER_VIDEO) as video:
        print(video.combine("median", mem_limit=1e6).meta["NCOMBINE"])
    print(len(sbigio.convert_all(sbigio.data.SBIG_IMAGE, sys.argv[1])))

atexit.register(work)
"""


@pytest.mark.parametrize("before", ["", "import concurrent.futures.thread"])
def test_work_may_start_after_the_main_thread_has_ended(tmp_path, before):
    assert run(before + AT_EXIT, tmp_path) == ["12", "1"]
