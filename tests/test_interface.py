"""The public names and parameters are the recorded ones, and releases' still work."""

import doctest
import json
from pathlib import Path

import pytest

import sbigio

from .interface import RECORD, describe

RELEASES = sorted(Path(__file__).parent.glob("released/interface-*.json"))


def test_the_interface_is_the_recorded_one():
    """After a change that is meant, run ``python -m tests.interface``."""
    assert describe() == json.loads(RECORD.read_text())


def breaks(old, new):
    """Yield why a call that fits the old parameters might not fit the new."""
    by_place = [parameter for parameter in old if not parameter.startswith("*")]
    for was, now in zip(by_place, [*new, *[""] * len(by_place)], strict=False):
        if now != was and not now.startswith(f"{was}="):  # it may gain a default
            yield f"{was} has become {now or 'nothing'}"
    by_name = {parameter.removeprefix("*, ") for parameter in new}
    for was in old[len(by_place) :]:
        if was.startswith("*, ") and was.removeprefix("*, ") not in by_name:
            yield f"{was} is gone"
    for now in new[len(by_place) :]:
        if now not in old and "=" not in now and not now.startswith("**"):
            yield f"{now} is new, and has no default"


@pytest.mark.parametrize(
    "new",
    [
        ["b", "a", "*, c=1"],
        ["a", "*, c=1"],
        ["a", "b", "*, c=2"],
        ["a", "b", "d", "*, c=1"],
    ],
)
def test_a_break_is_noticed(new):
    assert list(breaks(["a", "b", "*, c=1"], new))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_released_interface_is_still_there(release):
    released, current = json.loads(release.read_text()), describe()
    assert released.keys() - current.keys() == set()
    found = [
        (name, why)
        for name in released
        for why in breaks(released[name], current[name])
    ]
    assert found == []


def test_dir_shows_only_our_names():
    assert dir(sbigio) == sorted(sbigio.__all__)
    assert not {"Any", "import_module", "TYPE_CHECKING"} & set(dir(sbigio))
    assert sbigio.Finding is sbigio.sbfitsext.Finding


def test_the_help_opens_with_an_example_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sbigio.__doc__.splitlines()[2].lstrip().startswith(">>> import sbigio")
    example = doctest.DocTestParser().get_doctest(sbigio.__doc__, {}, "help", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
    assert sbigio.getheader("planet.fits")["NAXIS1"] == 40
