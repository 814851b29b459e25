"""Random trees, flags and failures: no run may cost a byte.

The model knows each source's pixels, and reads the outputs with astropy alone.
"""

import errno
import io
import os
import random
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import sbigio

from ...builders import sbig_file, ser_file, stamps

FOLDERS = ["a", "a/n1", "a/n2", "b"]
STEMS = ["m31", "m31", "M31", "m31-2", "m31_000001"]
#: The sources and the target of a run.
PLACES = [
    (["a"], "out"),
    (["a/*/*"], "out"),
    (["a"], "a"),
    (["a"], "a/n1"),
    (["a/*/*"], "a/n2"),
    (["a", "b"], "b"),
    (["b", "a"], "a"),
]
FAILURES = [OSError(errno.ENOSPC, "No space left"), MemoryError(), KeyboardInterrupt()]


def fits_file(pixels):
    stream = io.BytesIO()
    fits.PrimaryHDU(pixels).writeto(stream)
    return stream.getvalue()


@cache
def pixels_of(content):
    with fits.open(io.BytesIO(content)) as hdulist:
        return next(hdu.data for hdu in hdulist if hdu.data is not None)


def snapshot():
    """The bytes behind every name, but for files that are being written."""
    # Not rglob and is_file, which are slow on Windows.
    paths = [Path(folder, name) for folder, _, names in os.walk(".") for name in names]
    return {path: path.read_bytes() for path in paths if path.suffix != ".part"}


class Model:
    def __init__(self, seed):
        self.random = random.Random(seed)
        #: The pixels in each content that the user, and not sbigio, has made.
        self.originals = {}
        #: Those of them that cannot be converted exactly.
        self.damaged = set()
        self.places = None

    def new_pixels(self, *shape):
        """All headers are alike, so that only the pixels tell files apart."""
        count = np.prod(shape)
        return (1000 + 20 * len(self.originals) + np.arange(count, dtype="u2")).reshape(
            shape
        )

    def new_path(self, suffix, folders=FOLDERS):
        path = Path(self.random.choice(folders), self.random.choice(STEMS) + suffix)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def add_original(self):
        kind = self.random.choice([".ST7", ".ST7", ".001", ".ser", ".fits"])
        if kind == ".ser":
            pixels = self.new_pixels(2, 2, 4)
            content = ser_file(pixels, stamps(2))
        else:
            pixels = self.new_pixels(2, 4)
            content = fits_file(pixels) if kind == ".fits" else sbig_file(pixels)
        if kind != ".fits" and self.random.random() < 0.15:
            content = content[:-3]
            self.damaged.add(content)
        if not os.path.lexists(path := self.new_path(kind)):
            path.write_bytes(content)
            self.originals[content] = pixels

    def add_link(self):
        files = sorted(snapshot())
        if files:
            real = self.random.choice(files)
            link = self.random.choice([os.link, os.symlink])
            with suppress(OSError):  # the name is taken, or Windows does not allow it
                link(real.resolve(), self.new_path(real.suffix, [*FOLDERS, "out"]))

    def edit_an_output(self):
        files = snapshot()
        outputs = [p for p in sorted(files) if files[p] not in self.originals]
        outputs = [path for path in outputs if path.suffix == ".fits"]
        if outputs:
            path = self.random.choice(outputs)
            with fits.open(io.BytesIO(files[path])) as hdulist:
                hdu = next(hdu for hdu in hdulist if hdu.data is not None)
                if self.random.random() < 0.5:
                    hdu.data = self.new_pixels(*hdu.shape)
                else:
                    hdu.header["EDITION"] = len(self.originals)
                hdulist.writeto(stream := io.BytesIO())
            path.write_bytes(stream.getvalue())
            self.originals[stream.getvalue()] = pixels_of(stream.getvalue())

    def choose_run(self):
        """Often the folders of the last run, as when someone resumes."""
        choice = self.random.choice
        if not self.places or self.random.random() < 0.3:
            self.places = choice(PLACES)
        options = choice([{}, {"skip_existing": True}, *[{"overwrite": True}] * 2])
        options = options | choice([*[{}] * 4, {"layout": "imset"}, {"format": "fz"}])
        options |= {"verify": choice([True, False]), "split": choice([True, False])}
        return *self.places, options


def inputs_of(sources):
    found = [path for pattern in sources for path in Path().glob(pattern)]
    found += [path for folder in found if folder.is_dir() for path in folder.rglob("*")]
    return [path for path in found if path.is_file()]


@contextmanager
def disturbed(rng, verify, check):
    """Fail at a random step, and check before each what a kill would leave."""
    failures = {
        rng.randrange(25): rng.choice(FAILURES) for _ in range(rng.randrange(3))
    }
    steps = iter(range(10**6))

    def disturb(function):
        def step(*arguments):
            check()
            if failure := failures.get(next(steps)):
                raise failure
            return function(*arguments)

        return step

    def bad_disk(descriptor):
        for path in Path().rglob("*.part"):
            if verify and rng.random() < 0.15:
                os.ftruncate(descriptor, path.stat().st_size // 3)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", disturb(bad_disk))
        patch.setattr(os, "replace", disturb(os.replace))
        patch.setattr(os, "link", disturb(os.link))
        yield


class Run:
    """One call of convert_all, and what must hold during and after it."""

    def __init__(self, model):
        self.model = model
        self.sources, self.target, self.options = model.choose_run()
        self.before, self.inputs = snapshot(), inputs_of(self.sources)

    def play(self):
        outcomes = None
        verify = self.options["verify"]
        with (
            disturbed(self.model.random, verify, self.check_files),
            suppress(KeyboardInterrupt),
        ):
            outcomes = sbigio.convert_all(self.sources, self.target, **self.options)
        self.check_files()
        assert list(Path().rglob("*.part")) == []
        if outcomes is not None:
            self.check_that_no_input_is_forgotten(outcomes)
            self.check_outputs(outcomes)
        return outcomes or []

    def pixels_in(self, path):
        known = self.model.originals.get(self.before[path])
        return pixels_of(self.before[path]) if known is None else known

    def is_whole_output(self, content):
        return any(
            np.array_equal(pixels_of(content), image_or_frame)
            for pixels in map(self.pixels_in, self.inputs)
            for image_or_frame in [pixels, *pixels]
        )

    def check_files(self):
        now = snapshot()
        assert self.before.keys() <= now.keys()
        for path, content in now.items():
            old = self.before.get(path)
            if content == old:
                continue
            assert self.is_whole_output(content), path
            if old is not None:
                assert self.options.get("overwrite"), path
            if path in self.inputs:  # only an unedited output is made anew
                is_a_copy = old in now.values()
                assert is_a_copy or old not in self.model.originals, path
                assert np.array_equal(pixels_of(old), pixels_of(content)), path

    def check_that_no_input_is_forgotten(self, outcomes):
        reported = {outcome.source.resolve() for outcome in outcomes}
        for path in self.inputs:
            is_in_target = Path(self.target) in path.parents or path.is_symlink()
            stays = is_in_target and path.suffix in (".fits", ".fz")
            assert stays or path.resolve() in reported, path

    def check_outputs(self, outcomes):
        taken = []
        for outcome in outcomes:
            assert "fault of sbigio" not in outcome.error
            if outcome.status == "failed" or outcome.source == outcome.target:
                continue
            is_damaged = self.before[outcome.source] in self.model.damaged
            assert not (self.options["verify"] and is_damaged)
            for path, pixels in self.expected(outcome).items():
                assert np.array_equal(pixels_of(path.read_bytes()), pixels), outcome
                assert path.resolve() != outcome.source.resolve()
                taken.append(str(path.resolve()).lower())
        assert len(set(taken)) == len(taken)

    def expected(self, outcome):
        pixels = self.pixels_in(outcome.source)
        if not (self.options["split"] and outcome.source.suffix == ".ser"):
            return {outcome.target: pixels}
        stem, fits_suffix, packing = outcome.target.name.rpartition(".fits")
        return {
            outcome.target.with_name(f"{stem}_{number:06}{fits_suffix}{packing}"): frame
            for number, frame in enumerate(pixels)
        }


@pytest.mark.parametrize("seed", range(int(os.environ.get("SBIGIO_MODEL_SEEDS", "10"))))
def test_every_byte_is_kept_or_replaced_by_a_whole_output(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    model = Model(seed)
    for folder in FOLDERS:
        Path(folder).mkdir()
    for _ in range(4):
        for _ in range(3):
            model.add_original()
        model.edit_an_output()
        model.random.choice([model.add_link, model.edit_an_output])()
        outcomes = Run(model).play()
    while not outcomes:  # the last run, at least, is not interrupted
        model.add_original()
        outcomes = Run(model).play()
