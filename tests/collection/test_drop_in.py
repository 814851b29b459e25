"""ccdproc's own tests of its collection, run on ours from the installed ccdproc."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import ccdproc

#: The tests that we do not pass, on purpose. docs/collections.rst explains each.
DIFFERENCES = {
    "test_force_detect_fits_files_finds_fits_files",
    "test_generator_ccds_without_unit",
    "test_generator_headers_save_with_name",
    "test_refresh_method_sees_added_files",
}

CONFTEST = """
import ccdproc
import ccdproc.image_collection
from astropy.utils.data import conf
from ccdproc.tests.pytest_fixtures import triage_setup

import sbigio

conf.allow_internet = False
ours = sbigio.ImageFileCollection
ccdproc.ImageFileCollection = ccdproc.image_collection.ImageFileCollection = ours
"""


def test_ccdprocs_own_tests(tmp_path):
    theirs = Path(ccdproc.__file__).with_name("tests")
    # A package, because astropy looks for the data beside the calling module.
    (package := tmp_path / "their_tests").mkdir()
    (package / "__init__.py").touch()
    (package / "conftest.py").write_text(CONFTEST)
    shutil.copy(theirs / "test_image_collection.py", package)
    shutil.copytree(theirs / "data", package / "data")
    (tmp_path / "pytest.ini").touch()
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "--junitxml=out.xml"]
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path.rstrip(os.pathsep)}
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    cases = list(ElementTree.parse(tmp_path / "out.xml").iter("testcase"))
    failed = {
        case.get("name")
        for case in cases
        if case.find("failure") is not None or case.find("error") is not None
    }
    assert len(cases) > 70, run.stdout
    assert failed == DIFFERENCES, run.stdout
