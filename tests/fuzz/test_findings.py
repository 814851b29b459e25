"""The fuzzer's seeds, and what it has found, as ordinary tests."""

import io

import pytest

import sbigio

from ..builders import hst_primary, null_hdu
from .targets import TARGETS, seeds


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass(name):
    for seed in seeds(name):
        TARGETS[name](seed)


def test_junk_after_the_equals_sign_of_a_size():
    content = hst_primary() + null_hdu("DQ", 0).replace(b"NPIX2   = ", b"NPIX2   =\xa8")
    with pytest.raises(sbigio.FormatError, match=r"NPIX2 = .* is no axis length"):
        sbigio.open(io.BytesIO(content))
