"""Carry out tasks here, in processes of our own, or with a caller's executor."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import closing, suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple, Self

from sbigio._base.machine import cores, in_threads, keep_freed_memory
from sbigio._base.optional import progress_bar
from sbigio._base.target import discard_partial

#: Windows cannot wait for many more pipes at once.
_MOST_ON_WINDOWS = 60
#: About how many bytes a task that streams a file takes and frees, again and again.
_BUFFERS_OF_A_TASK = 2**23


class Task(NamedTuple):
    """A function, and the paths to give it. It writes only beside the last one."""

    function: Callable[..., Any]
    paths: tuple[Path, ...]
    #: Whether it may run in a thread beside others. It must then need little memory,
    #: and end soon, because Ctrl-C waits for it.
    is_light: bool = False

    def for_worker(self) -> "Task":
        """Return the task for a process that may have another working directory."""
        return Task(self.function, tuple(path.absolute() for path in self.paths))

    def carry_out(self) -> Any:
        """Return the function's result, or the error that it raises."""
        try:
            return self.function(*self.paths)
        except Exception as error:
            return error


class Workers:
    """Runs tasks so that a worker which dies costs only the task that it had.

    `concurrent.futures.ProcessPoolExecutor` gives up every task then, and its
    processes outlive a parent that is killed.
    """

    def __init__(self, jobs: int, executor: Executor | None) -> None:
        self._jobs = min(jobs, _MOST_ON_WINDOWS) if os.name == "nt" else jobs
        self._executor = executor
        self._processes: list[_Process] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        while self._processes:
            self._processes.pop().end()

    def results(self, tasks: list[Task], progress: bool = False) -> list[Any]:
        """Return each task's result or error, in the order of the tasks."""
        wanted = progress and len(tasks) > 1
        done = dict(
            progress_bar(wanted, self.run(tasks), total=len(tasks), unit="file")
        )
        return [done[number] for number in range(len(tasks))]

    def run(self, tasks: list[Task]) -> Iterator[tuple[int, Any]]:
        """Yield each task's number with its result or error, as they come."""
        if self._jobs == 1 and self._executor is None:
            yield from _in_this_process(tasks)
            return
        left = dict(enumerate(task.for_worker() for task in tasks))
        if self._executor:
            yield from _with_executor(self._executor, left)
        # A caller's pool that has broken leaves the rest to a process of ours.
        yield from self._in_processes(left.items())

    def _in_processes(
        self, tasks: Iterable[tuple[int, Task]]
    ) -> Iterator[tuple[int, Any]]:
        waiting = deque(tasks)
        busy: dict[_Process, int] = {}
        while waiting or busy:
            while waiting and len(busy) < self._jobs:
                process = self._idle_process(busy)
                busy[process], task = waiting.popleft()
                process.give(task)
            # A process that dies as it starts may leave its pipe open.
            ready = wait([process.connection for process in busy], timeout=1)
            for process in list(busy):
                if process.connection in ready or not process.is_alive():
                    yield busy.pop(process), process.result()

    def _idle_process(self, busy: Iterable["_Process"]) -> "_Process":
        for process in self._processes:
            if process not in busy and process.is_alive():
                return process
        self._processes.append(_Process())
        return self._processes[-1]


def _in_this_process(tasks: list[Task]) -> Iterator[tuple[int, Any]]:
    light = {number: task for number, task in enumerate(tasks) if task.is_light}
    # One more than there are cores, since each task also waits for the disk.
    threads = min(cores() + 1, len(light))
    keep_freed_memory(_BUFFERS_OF_A_TASK)
    with closing(in_threads(Task.carry_out, light.values(), threads)) as results:
        yield from zip(light, results, strict=True)
    for number, task in enumerate(tasks):
        if not task.is_light:
            yield number, task.carry_out()


def _with_executor(
    executor: Executor, left: dict[int, Task]
) -> Iterator[tuple[int, Any]]:
    """Yield results, and take their tasks out of ``left``."""
    futures: dict[Future[Any], int] = {}
    try:
        with suppress(BrokenExecutor):
            for number, task in left.items():
                futures[executor.submit(task.function, *task.paths)] = number
        for future in as_completed(futures):
            try:
                result = future.result()
            except BrokenExecutor:
                continue
            except Exception as error:
                result = _lost(f"{type(error).__name__}: {error}")
            del left[futures[future]]
            yield futures[future], result
    finally:
        for future in futures:
            future.cancel()


def _lost(how: str) -> RuntimeError:
    return RuntimeError(
        f"the worker that had this file was lost ({how}), perhaps for lack of memory; "
        "try the file again by itself"
    )


class _Process:
    """A process that takes one task at a time."""

    def __init__(self) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.Process(
            target=_serve, args=(theirs,), daemon=True
        )
        self._process.start()
        theirs.close()
        self._task: Task | None = None

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def give(self, task: Task) -> None:
        self._task = task
        with suppress(OSError):  # `result` reports its death
            self.connection.send(task)

    def result(self) -> Any:
        with suppress(EOFError, OSError):
            if self.connection.poll():
                result, self._task = self.connection.recv(), None
                return result
        self.end()
        code = self._process.exitcode or 0
        return _lost(f"killed by signal {-code}" if code < 0 else f"exit status {code}")

    def end(self) -> None:
        """Stop it at once. Its target is whole, since that is only ever renamed."""
        self._process.kill()
        self._process.join()
        self.connection.close()
        if self._task and self._process.pid:
            discard_partial(self._task.paths[-1], self._process.pid)
        self._task = None


def _serve(connection: Any) -> None:
    """Carry out the tasks that the parent sends, for as long as it lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    task = None

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        if task:
            discard_partial(task.paths[-1], os.getpid())
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            task = connection.recv()
            connection.send(task.carry_out())
