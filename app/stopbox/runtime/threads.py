"""The thread pool for kernels.

Work is cut into pieces whose size never depends on the thread count, and results are combined
in order. That is why every result is the same on any number of threads.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol, TypeVar
from weakref import ref

from stopbox.runtime.pool import Pool, Task
from stopbox.runtime.progress import Progress
from stopbox.runtime.resources import usable_cores

Item = TypeVar("Item")
Out = TypeVar("Out")
TASKS_AHEAD = 2
"""For each thread, so that none runs dry while results are taken in order."""
REPORT_SECONDS = 0.05
"""How soon a wait for another thread notices that its job was cancelled."""
_awaited: ContextVar[threading.Event | None] = ContextVar("awaited", default=None)
"""In a task that runs beside other work: whether that work is done and waits for it."""


class Start(Protocol):
    """Queues a task, and returns a way to wait for its result."""

    def __call__(self, function: Callable[[], Out]) -> Callable[[], Out]: ...


def thread_count() -> int:
    """`STOPBOX_THREADS`, or else the number of cores that this process may use."""
    if setting := os.environ.get("STOPBOX_THREADS"):
        return max(1, int(setting))
    return _cores()


_cores = cache(usable_cores)


_pool = cache(Pool)
os.register_at_fork(after_in_child=_pool.cache_clear)


def _helpers() -> int:
    """The threads that may work for this one."""
    awaited = _awaited.get()
    return 0 if awaited and not awaited.is_set() else thread_count() - 1


def in_order(function: Callable[[Item], Out], items: Iterable[Item]) -> Iterator[Out]:
    """Like `map`, on this thread and the pool, with only a few results in memory."""
    helpers = _helpers()
    if not helpers or (isinstance(items, Sized) and len(items) == 1):
        yield from map(function, items)
        return
    pending: deque[Task[Out]] = deque()
    try:
        for item in items:
            pending.append(Task(_pool(helpers), partial(function, item)))
            if len(pending) > TASKS_AHEAD * (helpers + 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for task in reversed(pending):
            task.cancel()


@contextmanager
def ahead() -> Iterator[Start]:
    """A way to start tasks whose results are needed later in the block. None outlasts it."""
    pool, tasks = _pool(_helpers()), deque[ref[Task[Any]]]()

    def start(function: Callable[[], Out]) -> Callable[[], Out]:
        tasks.append(ref(task := Task(pool, function)))
        return task.result

    try:
        yield start
    finally:
        while tasks:  # Those that are running may still start others.
            if task := tasks.popleft()():
                task.cancel()


@contextmanager
def beside(task: Callable[[Progress], Out], progress: Progress) -> Iterator[Callable[[], Out]]:
    """Run `task` on a thread of its own during the block, which gets a way to wait for its result.

    It leaves the pool to the block until that wait, when its reports reach `progress` on this
    thread. If the block is left early, the task is abandoned at its next report.
    """
    if thread_count() == 1:
        yield lambda: task(progress)
        return
    latest: dict[str, float] = {}
    left, awaited, context = threading.Event(), threading.Event(), copy_context()
    context.run(_awaited.set, awaited)

    def note(stage: str, fraction: float) -> None:
        if left.is_set():
            raise CancelledError
        latest[stage] = fraction

    def result() -> Out:
        awaited.set()
        done = False
        while not done:
            done = bool(wait([future], REPORT_SECONDS).done)
            for stage in list(latest):
                progress.report(stage, latest.pop(stage))
        return future.result()

    with ThreadPoolExecutor(1, thread_name_prefix="beside") as thread:
        future = thread.submit(context.run, task, replace(progress, report=note))
        try:
            yield result
        finally:
            left.set()


def spans(total: int, size: int) -> Iterator[range]:
    """Cut `range(total)` into consecutive pieces of at most `size`."""
    return (range(start, min(start + size, total)) for start in range(0, total, size))
