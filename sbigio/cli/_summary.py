"""How every command ends: its warnings and errors, each kind once, and a count."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sbigio._base.errors import describe
from sbigio._base.optional import progress_bar
from sbigio._image.inputs import find_images, no_images
from sbigio._tools.summing import FEW, Listing, Message, once_for_each_kind
from sbigio.cli._terminal import complain, tell

_Result = TypeVar("_Result")


class Summary(Listing):
    """Collects what a command has to say about its files, until the work is done."""

    def __init__(self, show_all: bool) -> None:
        super().__init__(show_all)
        self._messages: dict[str, list[Message]] = defaultdict(list)

    def add(self, level: str, message: str, file: object = None) -> None:
        """Note a "warning" or an "error". Without ``file``, it may start with one."""
        if file is None:
            file = message.partition(": ")[0] if ": " in message else ""
        text = message.removeprefix(f"{file}: ")
        self._messages[level].append(Message(str(file), text))

    def some_of(self, names: list[str]) -> str:
        """List a few names, and count the others."""
        if self.show_all or len(names) <= FEW:
            return ", ".join(names)
        self.has_left_out = True
        return f"{', '.join(names[:FEW])} and {len(names) - FEW} more"

    def show(self, *levels: str) -> None:
        """Print the messages of these levels that have not been printed yet."""
        for level in levels:
            for line in once_for_each_kind(self._messages.pop(level, [])):
                complain(level, line)

    def end(self, count: str = "") -> None:
        """Print what is left to say, with the errors last, and then the count."""
        self.show("warning", "error")
        if self.has_left_out:
            complain("note", "--all lists every file")
            self.has_left_out = False
        if count:
            tell(count)


def for_each(
    paths: list[str], action: Callable[[Path], _Result], summary: Summary
) -> tuple[dict[Path, _Result], int]:
    """Act on every image; return the results, and the number of files that failed."""
    found = find_images(paths, by_products=True)
    if not found:
        raise no_images(" ".join(paths))
    results = {}
    for file in progress_bar(True, found, unit="file"):
        try:
            if file.problem:
                raise file.problem
            results[file.path] = action(file.path)
        except (MemoryError, OSError, ValueError) as error:
            summary.add("error", describe(error, file.path))
    return results, len(found) - len(results)
