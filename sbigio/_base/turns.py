"""Write a file from two threads, each of which makes its own blocks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from threading import Event
from typing import IO, TypeVar

import numpy as np

from sbigio._base.machine import cores, in_threads
from sbigio._base.optional import progress_bar

_Piece = TypeVar("_Piece")


def write_in_turns(
    file: IO[bytes],
    make_block: Callable[[_Piece], np.ndarray],
    pieces: Iterable[_Piece],
    size: int,
    progress: bool,
) -> None:
    """Write a contiguous array for each piece, in order, and ``size`` bytes in all.

    One thread makes a block while the other writes. Each writes its own, which is
    still in its core's cache; handing the blocks to one writer gains next to nothing.
    """
    failed = Event()

    def make_and_write(job: tuple[_Piece, Event, Event]) -> int:
        piece, my_turn, next_turn = job
        try:
            block = make_block(piece)
            my_turn.wait()
            if not failed.is_set():
                file.write(block.reshape(-1).view(np.uint8).data)
            return block.nbytes
        except BaseException:
            failed.set()
            raise
        finally:
            next_turn.set()

    sizes = in_threads(make_and_write, _with_turns(pieces), min(cores(), 2))
    bar = progress_bar(progress, total=size, unit="B", unit_scale=True)
    with bar, closing(sizes):
        for written in sizes:
            bar.update(written)


def _with_turns(pieces: Iterable[_Piece]) -> Iterator[tuple[_Piece, Event, Event]]:
    turn = Event()
    turn.set()
    for piece in pieces:
        following = Event()
        yield piece, turn, following
        turn = following
