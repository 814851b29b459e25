"""Fuzz one target with atheris: ``python -m tests.fuzz TARGET [-runs=N ...]``.

Run it through sanitize.sh, so that the C is checked too.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sbigio"], enable_loader_override=False):
    import sbigio

from .targets import LIMITS, TARGETS, seeds

program, name, *flags = sys.argv
warnings.simplefilter("error")
for limit, value in LIMITS.items():
    setattr(sbigio.conf, limit, value)
with tempfile.TemporaryDirectory() as folder:
    for number, seed in enumerate(seeds(name)):
        Path(folder, str(number)).write_bytes(seed)
    atheris.Setup([program, "-seed=1", "-timeout=10", *flags, folder], TARGETS[name])
    atheris.Fuzz()
