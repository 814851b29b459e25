"""Fuzz one target with atheris: ``python -m tests.fuzz TARGET [-runs=N ...]``.

Run it through sanitize.sh, so that the C is checked too.
"""

import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sbigio"], enable_loader_override=False):
    import sbigio

from .targets import LIMITS, TARGETS, seeds


def mutate(data, max_size, seed):
    """Mostly change a few bytes in place, since headers have fixed lengths."""
    choice = random.Random(seed)
    if not data or choice.random() < 0.2:
        return atheris.Mutate(data, max_size)
    places = [choice.randrange(len(data)) for _ in range(8)]
    start = next((place for place in places if data[place] not in b"\0 "), places[0])
    part = data[start : start + choice.choice([1, 2, 4, 12, 30])]
    changed = atheris.Mutate(part, len(part)).ljust(len(part))
    return (data[:start] + changed + data[start + len(part) :])[:max_size]


program, name, *flags = sys.argv
warnings.simplefilter("error")
for limit, value in LIMITS.items():
    setattr(sbigio.conf, limit, value)
# The fuzzer itself gathers memory with each run; the targets alone do not.
options = ["-seed=1", "-timeout=10", "-rss_limit_mb=16000"]
with tempfile.TemporaryDirectory() as folder:
    for number, seed in enumerate(seeds(name)):
        Path(folder, str(number)).write_bytes(seed)
    atheris.Setup(
        [program, *options, *flags, folder],
        TARGETS[name],
        custom_mutator=mutate,
    )
    atheris.Fuzz()
