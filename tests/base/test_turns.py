"""Two threads write one file, in order, and stop together."""

import io
import threading

import numpy as np
import pytest

from sbigio._base import turns


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(turns, "cores", lambda: 2)


def overtaking():
    """Return a maker of blocks in which each even one waits for the next to be made."""
    made = [threading.Event() for _ in range(10)]

    def make(number):
        made[number].set()
        if number % 2 == 0:
            assert made[number + 1].wait(60)
        return np.full((1, 2), number, ">u2")

    return make


def test_blocks_that_are_made_early_wait_for_their_turn():
    turns.write_in_turns(file := io.BytesIO(), overtaking(), range(10), 40, False)
    assert file.getvalue() == np.repeat(range(10), 2).astype(">u2").tobytes()


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_nothing_is_written_after_a_block_that_failed(error):
    threads, file = threading.active_count(), io.BytesIO()

    def make(number):
        if number == 4:
            raise error("no good")
        return np.full(1, number, "u1")

    with pytest.raises(error, match="no good"):
        turns.write_in_turns(file, make, range(10), 10, False)
    assert bytes([0, 1, 2, 3]).startswith(file.getvalue())
    assert threading.active_count() == threads


def test_a_full_disk_stops_both_threads():
    class Small(io.BytesIO):
        def write(self, data):
            if self.tell() == 3 and not refusals:
                refusals.append(1)
                raise OSError("full")
            return super().write(data)

    refusals, file = [], Small()
    with pytest.raises(OSError, match="full"):
        turns.write_in_turns(file, lambda n: np.full(1, n, "u1"), range(10), 10, False)
    assert file.getvalue() == bytes([0, 1, 2])
