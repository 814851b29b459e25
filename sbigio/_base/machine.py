"""The cores and the memory of this machine, and work that is shared among the cores."""

import contextvars
import ctypes
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from functools import partial
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

#: More threads than this only wait for memory, or for each other.
_MAX_THREADS = 8


def cores() -> int:
    """Count the threads that are worth starting."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _MAX_THREADS)
    return min(os.cpu_count() or 1, _MAX_THREADS)


def usable_memory(mem_limit: float) -> int:
    """Return a limit in bytes, lowered to half of what the machine or Python has."""
    if not mem_limit > 0:
        raise ValueError(f"mem_limit must be a number of bytes, not {mem_limit}")
    return int(min(mem_limit, _installed_memory() // 2, sys.maxsize // 2))


def keep_freed_memory(size: int) -> None:
    """Have the allocator keep twice ``size`` bytes for reuse, up to 32 MiB.

    glibc keeps twice the largest block that was ever freed. Without such a block, a
    loop that frees a few arrays gives their pages back, and must fetch them again.
    """
    np.empty(min(size, 2**24), np.uint8)  # never touched, so it costs nothing


def _installed_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX, which starts with its own size and then has the total.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        total = status[1]
    else:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return total if total > 0 else sys.maxsize


def in_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Generator[_Result, None, None]:
    """Do as `map` does, with at most ``threads + 1`` items in hand at a time.

    The items are drawn in the caller's thread. Close the generator to stop early.
    """
    pool = _pool(threads)
    if pool is None:
        yield from map(function, items)
        return
    # For each item in hand, what returns its result.
    pending: deque[Callable[[], _Result]] = deque()
    try:
        for item in items:
            # The context says which file a message is about, and who will read it.
            job = partial(contextvars.copy_context().run, function, item)
            try:
                pending.append(pool.submit(job).result)
            except RuntimeError as error:
                if not str(error).startswith("cannot schedule"):
                    raise
                # The main thread has ended, so the rest is done here.
                pending.append(partial(function, item))
            if len(pending) > threads:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()
    finally:
        pool.shutdown(cancel_futures=True)


def _pool(threads: int) -> futures.Executor | None:
    try:
        return futures.ThreadPoolExecutor(threads, "sbigio") if threads > 1 else None
    except RuntimeError:  # it cannot be imported once the main thread has ended
        return None
