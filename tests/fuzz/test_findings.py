"""The fuzzer's seeds, and what it has found, as ordinary tests."""

import io
from contextlib import ExitStack

import pytest

import sbigio

from ..builders import hst_primary, null_hdu
from .targets import LIMITS, TARGETS, seeds


@pytest.fixture
def _fuzzing_limits():
    with ExitStack() as stack:
        for limit, value in LIMITS.items():
            stack.enter_context(sbigio.conf.set_temp(limit, value))
        yield


@pytest.mark.usefixtures("_fuzzing_limits")
@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_parse(name):
    parsed = [TARGETS[name](seed) for seed in seeds(name)]
    assert parsed
    assert all(parsed)


@pytest.mark.parametrize("name", TARGETS)
def test_rubbish_does_not_pass_for_a_seed(name):
    assert not TARGETS[name](b"rubbish")


def test_junk_after_the_equals_sign_of_a_size():
    content = hst_primary() + null_hdu("DQ", 0).replace(b"NPIX2   = ", b"NPIX2   =\xa8")
    with pytest.raises(sbigio.FormatError, match=r"NPIX2 = .* is no axis length"):
        sbigio.open(io.BytesIO(content))
