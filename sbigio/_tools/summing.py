"""Say once what is the same in many files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

#: Up to this many files with a like message are all named.
FEW = 3


class Message(NamedTuple):
    """Something that is said about a file."""

    #: Empty if it is about no file in particular.
    file: str
    text: str

    def __str__(self) -> str:
        return f"{self.file}: {self.text}" if self.file else self.text


@dataclass
class Listing:
    """Whether a command's user wants every file listed, and whether some were not."""

    show_all: bool = False
    has_left_out: bool = False


_listing: ContextVar[Listing | None] = ContextVar("sbigio_listing", default=None)


@contextmanager
def listed_as(listing: Listing) -> Iterator[None]:
    """Have `sum_up` follow a user's wish inside the block, whoever calls it."""
    token = _listing.set(listing)
    try:
        yield
    finally:
        _listing.reset(token)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "2 files"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def group_alike(messages: Iterable[Message]) -> list[list[Message]]:
    """Group the messages that differ only in names, quoted values and numbers."""
    groups = defaultdict(list)
    seen: Counter[tuple[str, str]] = Counter()
    for message in dict.fromkeys(messages):
        kind = _kind_of(message)
        # A file is in a group only once, so that a group's length counts files.
        seen[message.file, kind] += 1
        groups[kind, seen[message.file, kind]].append(message)
    return list(groups.values())


def sum_up(group: list[Message], *, name_all: bool = False) -> list[str]:
    """Return the lines for a group: a count and an example, unless there are few.

    With ``name_all``, a second line names the other files.
    """
    listing = _listing.get() or Listing()
    if listing.show_all:
        return list(map(str, group))
    if len(group) > FEW:
        example = f"{len(group)} files, such as {group[0]}"
        if name_all:
            return [example, "likewise " + ", ".join(file for file, _ in group[1:])]
        listing.has_left_out = True
        return [example]
    files = defaultdict(list)
    for file, text in group:
        files[text].append(file)
    return [str(Message(", ".join(names), text)) for text, names in files.items()]


def once_for_each_kind(messages: list[Message], *, name_all: bool = False) -> list[str]:
    """Group messages, and sum up each group."""
    groups = group_alike(messages)
    return [line for group in groups for line in sum_up(group, name_all=name_all)]


def _kind_of(message: Message) -> str:
    # An output is named after its source, whose name may have blanks in it.
    stem = re.escape(PurePath(message.file).name.partition(".")[0])
    name = rf"\S*{stem}\S*\.\w\S*|\S*\.\w\S*"
    return re.sub(rf"(?<!\w)'[^']*'|(?<!\S)(?:{name})|-?\b\d+", "", message.text)
