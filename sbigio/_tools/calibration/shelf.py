"""Make the masters of a plan, and keep them at hand while the lights are done."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from sbigio._base.errors import FormatError, warn
from sbigio._base.optional import progress_bar
from sbigio._tools.calibration.frames import NOISE, PIXELS_SUM, Frame, option
from sbigio._tools.calibration.lights import Correction
from sbigio._tools.calibration.masters import MasterImage, make_master, read_master
from sbigio._tools.calibration.plan import Plan
from sbigio._tools.calibration.report import once_each
from sbigio._tools.calibration.rules import Choice, Master

_Thing = TypeVar("_Thing")

#: How many masters and corrections stay in memory, if they can be had again.
_KEPT_MASTERS, _KEPT_CORRECTIONS = 4, 2
#: Fewer frames may share their greatest value by chance.
_SEVERAL = 3


class Shelf:
    """The masters of a run, for any thread. Another process reads them from disk."""

    def __init__(self, pixels_only: bool) -> None:
        self.pixels_only = pixels_only
        #: For each master that has been made, what changes whenever its results would.
        self.versions: dict[str, str] = {}
        #: The `unmasked_peak` of each frame that went into one.
        self.peaks: dict[Frame, float] = {}
        self._files: dict[str, Path] = {}
        self._only_here: dict[str, MasterImage] = {}
        self._images: dict[str, MasterImage] = {}
        self._corrections: dict[Any, Correction] = {}
        self._run = uuid4().hex
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, (self._run, self.pixels_only, tuple(self._files.items()))

    def fill(
        self,
        plan: Plan,
        save: Callable[[Master, MasterImage], Path] | None = None,
        progress: bool = False,
    ) -> None:
        """Make the masters that lights need; with ``save``, all the new ones too.

        If no frame of a master can be used, the plan does without it.
        """
        before = {(frame, note) for frame in plan.frames for note in plan.notes(frame)}
        notes: list[tuple[Frame, str]] = []
        waiting = self._waiting(plan, bool(save))
        with progress_bar(progress, total=len(waiting), unit="master") as bar:
            while waiting:
                master = waiting.pop(0)
                made = make_master(master, self.image)
                notes += made.notes
                self.peaks |= made.peaks
                if made.image is None:
                    plan.give_up(master)
                    waiting = self._waiting(plan, bool(save))
                else:
                    file = (
                        save(master, made.image)
                        if save and not master.is_ready
                        else None
                    )
                    self._put(master, made.image, file)
                bar.update()
        # A light that is written has its notes in its outcome.
        frames = (f for f in plan.frames if not (save and f.kind == "light"))
        after = ((frame, note) for frame in frames for note in plan.notes(frame))
        notes += [each for each in after if each not in before]
        warn_once_each(notes)

    def image(self, master: Master) -> MasterImage:
        """Return a master that has been made."""
        with self._lock:
            return self._only_here.get(master.name) or _kept(
                self._images, master.name, lambda: self._fetch(master), _KEPT_MASTERS
            )

    def correction(self, frame: Frame, choice: Choice) -> Correction:
        """Return what is to be done to a light."""
        numbers = (choice.dark_scale(frame), frame.gain, frame.read_noise, frame.shift)
        key = (
            *(master and master.name for master in (*choice[:3], *choice.noise)),
            *(frame.shape, frame.steps, frame.count > 1),
            *map(str, numbers),  # as NaN is not equal to itself
        )

        def make() -> Correction:
            names = [self.name_of(master) for master in choice.applied]
            return Correction(frame, choice, self.image, self.pixels_only, names)

        with self._lock:
            return _kept(self._corrections, key, make, _KEPT_CORRECTIONS)

    def name_of(self, master: Master) -> str:
        """Return a master's name, with the number that its file may have needed."""
        file = self._files.get(master.name)
        return file.name.rpartition(".fits")[0] if file else master.name

    def _waiting(self, plan: Plan, all_new: bool) -> list[Master]:
        wanted = {master for master in plan.masters if all_new and not master.is_ready}
        for frame, choice in plan.choices.items():
            if frame.kind == "light":
                wanted.update(choice.applied, choice.noise)
        for flat in list(wanted):
            wanted.update(*(choice.applied for choice in flat.choices.values()))
        return [m for m in plan.masters if m in wanted and m.name not in self.versions]

    def _put(self, master: Master, image: MasterImage, file: Path | None) -> None:
        cards = (image.header.get(key) for key in (PIXELS_SUM, NOISE, "NCOMBINE"))
        self.versions[master.name] = " ".join(map(str, [*cards, image.mask.sum()]))
        if file:
            self._files[master.name] = file.absolute()
        if file or master.is_ready:
            _kept(self._images, master.name, lambda: image, _KEPT_MASTERS)
        else:
            self._only_here[master.name] = image

    def _fetch(self, master: Master) -> MasterImage:
        if master.name in self._files:
            return read_master(self._files[master.name])
        if image := make_master(master, self.image).image:
            return image
        raise FormatError(f"{master.name} can no longer be read")


@lru_cache(maxsize=1)
def _in_worker(
    run: str, pixels_only: bool, files: tuple[tuple[str, Path], ...]
) -> Shelf:
    """Return one shelf for all the tasks of a run, so that each master is read once."""
    shelf = Shelf(pixels_only)
    shelf._run, shelf._files = run, dict(files)
    return shelf


def _kept(
    store: dict[Any, _Thing], key: Any, make: Callable[[], _Thing], most: int
) -> _Thing:
    """Return a thing from a store that keeps those which were used last."""
    thing = store.pop(key) if key in store else make()
    while len(store) >= most:
        del store[next(iter(store))]
    store[key] = thing
    return thing


def warn_once_each(notes: Iterable[tuple[Frame, str]]) -> None:
    """Give one warning for all the frames that share a note."""
    for line in once_each((frame.path, note) for frame, note in notes):
        warn(line)


def clipping(peaks: dict[Frame, float]) -> Iterator[tuple[Frame, str]]:
    """Yield a note for frames that share the greatest value of all of their size."""
    by_shape: dict[tuple[int, ...], list[Frame]] = defaultdict(list)
    for frame, peak in peaks.items():
        if not math.isnan(peak):
            by_shape[frame.shape].append(frame)
    for frames in by_shape.values():
        top = max(peaks[frame] for frame in frames)
        at_top = [frame for frame in frames if peaks[frame] == top]
        note = (
            f"all reach {top:g} adu and no more, so the camera may clip there; to mask "
            f"those pixels, pass {option('saturation', top)}"
        )
        yield from ((frame, note) for frame in at_top if len(at_top) >= _SEVERAL)
