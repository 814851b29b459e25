"""Code is imported when it is first used, and its stand-ins pass for it."""

import dataclasses
import inspect
import pickle
import re
import subprocess
import sys
import typing

import pytest
from astropy.io import registry
from astropy.nddata import CCDData

import sbigio
from sbigio._base import deferred
from sbigio._dispatch import EXPORTS, FORMATS

PACKAGES = [
    sbigio,
    sbigio.sbfitsext,
    sbigio.sbig,
    sbigio.st4,
    sbigio.ser,
    sbigio.avhrr,
    sbigio.wfc3,
]
HEAVY = r"_fitstools|_codecs|_api|_tools|(header|read|write|reading|writing)$"


def run(code, *arguments):
    start = "import sys, sbigio; from astropy.nddata import CCDData\n"
    command = [sys.executable, "-W", "error", "-c", start + code, *arguments]
    return subprocess.check_output(command, text=True).split()


def test_only_the_code_that_is_used_is_imported():
    show = "print(*[m for m in sys.modules if m.startswith('sbigio.')], '/')\n"
    found = run(f"{show}CCDData.read(sbigio.data.SBIG_IMAGE)\n{show}")
    at_import, after_reading = found[: found.index("/")], found[found.index("/") :]
    assert [name for name in at_import if re.search(HEAVY, name)] == []
    of_formats = [
        name for name in after_reading if name.endswith(("._read", "._write"))
    ]
    assert of_formats == ["sbigio.sbig._read"]


FIRST_USE_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from sbigio import data

sys.setswitchinterval(1e-5)
paths = 2 * [data.SBIG_IMAGE, data.SER_VIDEO, data.AVHRR_SST]
with ThreadPoolExecutor(len(paths)) as pool:
    print(*pool.map(lambda path: sbigio.getheader(path)["BUNIT"], paths))
"""


def test_threads_may_be_the_first_users():
    assert run(FIRST_USE_IN_THREADS) == 2 * ["adu", "adu", "K"]


FORK_DURING_FIRST_USE = """
import multiprocessing, threading, warnings

warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
inside = threading.Event()

class Watch:
    def find_spec(self, name, *_):
        if name == "sbigio._formatkit.imset_layout":
            inside.set()

def unit():
    return sbigio.getheader(sbigio.data.SBIG_IMAGE)["BUNIT"]

sys.meta_path.insert(0, Watch())
threading.Thread(target=unit).start()
inside.wait()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(unit).get(60))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_child_that_is_forked_during_the_first_use_does_not_hang():
    assert run(FORK_DURING_FIRST_USE) == ["adu"]


AFTER_THE_MAIN_THREAD = """
import atexit

def work():
    with sbigio.ser.open(sbigio.data.SER_VIDEO) as video:
        print(video.combine("median", mem_limit=1e6).meta["NCOMBINE"])
    print(len(sbigio.convert_all(sbigio.data.SBIG_IMAGE, sys.argv[1])))

atexit.register(work)
"""


@pytest.mark.parametrize("before", ["", "import concurrent.futures.thread"])
def test_the_first_use_may_come_after_the_main_thread_has_ended(tmp_path, before):
    assert run(before + AFTER_THE_MAIN_THREAD, tmp_path) == ["12", "1"]


SLICE_A_PICKLE = """
import pathlib, pickle

cube = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
print(cube[5].meta["DATE-OBS"])
"""


def test_cards_follow_a_slice_before_their_reader_is_imported(tmp_path):
    cube = CCDData.read(sbigio.data.SER_VIDEO)
    (tmp_path / "cube.pickle").write_bytes(pickle.dumps(cube))
    (date,) = run(SLICE_A_PICKLE, tmp_path / "cube.pickle")
    assert date == cube[5].meta["DATE-OBS"] != cube.meta["DATE-OBS"]


def test_every_stand_in_stands_for_something():
    fields = [
        getattr(format, field.name)
        for format in FORMATS.values()
        for field in dataclasses.fields(format)
    ]
    fields += [field for export in EXPORTS.values() for field in export]
    stand_ins = [each for each in fields if isinstance(each, deferred.Function)]
    assert len(stand_ins) > 50
    for each in stand_ins:
        assert inspect.unwrap(each).__module__.startswith("sbigio.")


def test_what_astropy_is_given_passes_for_the_real_function():
    from sbigio.sbig import _read, _write

    for given, real in [
        (registry.get_reader("sbig", CCDData), _read.read_ccddata),
        (registry.get_writer("sbig", CCDData), _write.write),
    ]:
        for function in (given, pickle.loads(pickle.dumps(given))):
            assert (function.__name__, function.__doc__) == (
                real.__name__,
                real.__doc__,
            )
            assert function.__qualname__ == real.__qualname__
            assert inspect.getfullargspec(function) == inspect.getfullargspec(real)
            assert typing.get_type_hints(function) == typing.get_type_hints(real)


@pytest.mark.parametrize("package", PACKAGES, ids=lambda each: each.__name__)
def test_a_package_lists_its_names_and_has_no_others(package):
    assert dir(package) == sorted(package.__all__)
    assert all(hasattr(package, name) for name in dir(package))
    with pytest.raises(AttributeError, match=f"'{package.__name__}' has no .* 'opne'"):
        _ = package.opne
