"""The rules applied to a whole night: its masters, their names, and the notes."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import combinations, count

from sbigio._base.paths import folded
from sbigio._tools.calibration import rules
from sbigio._tools.calibration.frames import Frame, option
from sbigio._tools.calibration.rules import Choice, Group, Master

#: In the order in which they can be made.
MASTER_KINDS = ("bias", "dark", "flat")
#: A dark that is multiplied by more than this adds much noise.
_LARGEST_SCALE = 3


class Plan:
    """What each frame goes into, or gets."""

    def __init__(self, frames: list[Frame], pool: bool, numbered: bool) -> None:
        self.frames = frames
        usable = [frame for frame in frames if not frame.problem]
        by_kind = {
            kind: [frame for frame in usable if frame.kind == kind]
            for kind in (*MASTER_KINDS, "light")
        }
        self.lights = rules.group_alike(by_kind["light"])
        self._candidates = [
            master
            for kind in MASTER_KINDS
            for master in rules.group_masters(by_kind[kind], kind, pool)
        ]
        _give_names(self._candidates, numbered)
        #: The masters that can be had, in the order in which they can be made.
        self.masters: list[Master] = []
        #: For each light and flat that is used, its masters.
        self.choices: dict[Frame, Choice] = {}
        #: For each frame that is not used, why.
        self.problems: dict[Frame, str] = {}
        self._notes: dict[Frame, list[str]] = {}
        self._match()

    def give_up(self, master: Master) -> None:
        """Choose anew, without a master of which no frame could be used."""
        self._candidates = [m for m in self._candidates if m.name != master.name]
        self._match()

    def notes(self, frame: Frame) -> list[str]:
        """Return all that the user should know of a frame."""
        if problem := self.problems.get(frame):
            verb = "not calibrated" if frame.kind == "light" else "not used"
            return [f"{verb}: {problem}", *frame.notes]
        return [*frame.notes, *self._notes.get(frame, ())]

    def _match(self) -> None:
        self.masters, self.choices, self._notes = [], {}, defaultdict(list)
        self.problems = {f: f.problem for f in self.frames if f.problem}
        # Raw frames come before the ready masters of their kind.
        for master in self._candidates:
            raw = (other for other in self.masters if not other.is_ready)
            if master.is_ready and any(rules.is_made_from(master, m) for m in raw):
                self.problems[master.first] = (
                    "the frames that it was made from are here"
                )
            elif master.kind != "flat":
                self.masters.append(master)
            else:
                self._add_flat(master)
        for group in self.lights:
            if choice := self._subtraction(group):
                choice = choice._replace(flat=self._flat(group))
                self.choices |= dict.fromkeys(group.frames, choice)
                self._note_uncertainty(group, choice)

    def _add_flat(self, flat: Master) -> None:
        """Add a master of those flats whose bias can be subtracted."""
        for group in rules.group_alike(flat.frames):
            if choice := self._subtraction(group):
                self.choices |= dict.fromkeys(group.frames, choice)
        choices = {f: self.choices[f] for f in flat.frames if f in self.choices}
        if choices:
            self.masters.append(Master(list(choices), flat.name, choices))
        names = {re.sub(r"[\W\d_]", "", frame.path.stem.lower()) for frame in choices}
        if len(names) > 1 and not flat.first.filter:
            self._note(
                flat,
                "these flats name no filter, and are combined though their names "
                f"differ; if their filters do, pass {option('filter_keyword')}, or "
                "give each filter a folder",
            )

    def _subtraction(self, group: Group) -> Choice | None:
        choice, first = rules.choose_subtraction(group, self.masters), group.first
        if choice is None and first.is_master:
            self._note(group, "its bias may still be in it, and none fits it")
            return Choice()
        if choice is None:
            self.problems |= dict.fromkeys(group.frames, self._lack_of_bias(group))
            return None
        dark, is_light = choice.dark, first.kind == "light"
        if dark and not rules.is_as_cold(group, dark):
            degrees = f"{dark.temperature:.0f} C"
            self._note(group, f"{dark.name} is of another temperature, {degrees}")
        if dark and choice.dark_scale(first) > _LARGEST_SCALE:
            self._note(group, f"{dark.name} is so short that it adds noise")
        if is_light and not dark and "D" not in first.steps:
            why = self._misfit(group, "dark")
            if math.isnan(group.exposure):
                why = "; its exposure time is not recorded"
            self._note(group, f"no dark fits, so the dark current stays{why}")
        if master := dark or choice.bias:
            self._note_doubts(group, master)
        return choice

    def _lack_of_bias(self, group: Group) -> str:
        if rules.fitting(group, self.masters, "dark"):
            return (
                "there is no bias, and no raw dark of its exposure time; a dark is "
                f"scaled only with a bias, for which {option('bias')} can name very "
                "short darks"
            )
        why = self._misfit(group, "dark") or self._misfit(group, "bias")
        advice = f"; add their folder, or name them with {option('bias')} or "
        return f"no bias or dark fits{why or advice + option('dark')}"

    def _flat(self, group: Group) -> Master | None:
        flats, own = rules.choose_flat(group, self.masters), group.first.filter
        if len(flats) > 1:
            self._note(
                group,
                f"no flat, as nothing tells which of {_listed(flats)} is of its "
                f"filter; name the card that does with {option('filter_keyword')}",
            )
        elif not flats:
            why = self._misfit(group, "flat") or f"; name flats with {option('flat')}"
            of_filter = f" of filter {own}" if own else ""
            self._note(group, f"no flat{of_filter} fits, so none is applied{why}")
        elif (other := flats[0].first.filter) != own:
            self._note(
                group,
                f"its filter, {own or 'unknown'}, is taken for that of {flats[0].name}"
                + (f", {other}" if other else ", which names none"),
            )
        return flats[0] if len(flats) == 1 else None

    def _misfit(self, group: Group, kind: str) -> str:
        """Say what keeps the nearest master of a kind from fitting, if there is one."""
        setup = group.geometry if kind == "flat" else group.setup
        misfits = [
            (keys, master.name)
            for master in self.masters
            if master.kind == kind and (keys := rules.differences(setup, master.setup))
            if kind != "flat" or master.first.filter == group.first.filter
        ]
        if not misfits:
            return ""
        keys, name = min(misfits, key=lambda each: len(each[0]))
        return f"; {name} differs in {', '.join(k.partition(' by ')[0] for k in keys)}"

    def _note_doubts(self, group: Group, master: Master) -> None:
        """Point out a choice that a missing card has left open."""
        rivals = rules.fitting(group, self.masters, master.kind)
        for first, second in combinations(rivals, 2):
            if keys := rules.differences(first.setup, second.setup):
                key = keys[0].partition(" by ")[0]
                self._note(
                    group,
                    f"it gets {master.name}, but its header does not tell which {key} "
                    "fits it",
                )
                break
        flip = group.setup.get("FLIPSTAT")
        if flip and "FLIPSTAT" not in master.setup:
            self._note(
                group, f"its FLIPSTAT is {flip}, so {master.name} may be turned from it"
            )

    def _note_uncertainty(self, group: Group, choice: Choice) -> None:
        for frame in group.frames:
            if frame.count > 1:
                why = "it is a stack, which is calibrated as if it were one exposure"
            elif math.isnan(frame.gain):
                why = f"the gain is not recorded; pass {option('gain')}"
            elif not choice.noise and math.isnan(frame.read_noise):
                why = "it takes two biases or darks, or RDNOISE, to tell the read noise"
            else:
                continue
            self._notes[frame].append(f"no uncertainty, as {why}")

    def _note(self, group: Group, text: str) -> None:
        for frame in group.frames:
            self._notes[frame].append(text)


def date_of(seconds: float, form: str = "%Y-%m-%d") -> str:
    """Spell a frame's start, which may be unknown."""
    if math.isnan(seconds):
        return ""
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):{form}}"


def _listed(masters: list[Master]) -> str:
    names = [master.name for master in masters]
    return " and ".join(names) if len(names) < 3 else f"{len(names)} masters"


def _of_setup(keyword: str, label: str) -> Callable[[Master], str]:
    def spell(master: Master) -> str:
        value = master.setup.get(keyword, "")
        return f"{label}{value:g}" if isinstance(value, int | float) else ""

    return spell


#: What a master's name gets, for as long as it has namesakes that differ in it.
_QUALIFIERS: list[Callable[[Master], str]] = [
    lambda m: "" if m.kind != "flat" or m.first.filter else m.first.place.parent.name,
    _of_setup("XBINNING", "bin"),
    lambda m: "{1}x{0}".format(*m.first.shape),
    _of_setup("GAIN", "gain"),
    _of_setup("OFFSET", "offset"),
    lambda m: (
        "" if m.kind == "flat" or math.isnan(t := m.temperature) else f"{round(t)}C"
    ),
    lambda m: date_of(m.span[0]),
    lambda m: date_of(m.span[0], "%Hh"),
]


def _give_names(masters: list[Master], numbered: bool) -> None:
    """Name masters by what tells them apart, or else by a number."""
    ready = [master for master in masters if master.is_ready]
    uses = Counter(master.first.path.name for master in ready)
    for master in ready:
        path = master.first.path
        master.name = path.name if uses[path.name] == 1 else path.as_posix()
    new = [master for master in masters if not master.is_ready]
    for master in new:
        detail = {"dark": f"{master.exposure:g}s", "flat": master.first.filter}
        master.name = _joined(f"master_{master.kind}", detail.get(master.kind, ""))
    for qualifier in [] if numbered else _QUALIFIERS:
        for namesakes in _namesakes(new):
            if len(set(map(qualifier, namesakes))) > 1:
                for master in namesakes:
                    master.name = _joined(master.name, qualifier(master))
    taken = {folded(master.name) for master in ready}
    for master in new:
        names = (f"{master.name}_{n}" if n > 1 else master.name for n in count(1))
        master.name = next(name for name in names if folded(name) not in taken)
        taken.add(folded(master.name))


def _namesakes(masters: list[Master]) -> Iterator[list[Master]]:
    groups = defaultdict(list)
    for master in masters:
        groups[master.name].append(master)
    return iter(groups.values())


def _joined(name: str, detail: str) -> str:
    """Add a detail to a name, in letters that any file system takes."""
    safe = re.sub(r"[^\w.-]", "_", detail).rstrip("_.")
    return f"{name}_{safe}" if safe else name
