"""The thread pool for kernels.

Work is cut into pieces whose size never depends on the thread count, and results are combined
in order. That is why every result is the same on any number of threads.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, Protocol, TypeVar
from weakref import ref

from threadpoolctl import ThreadpoolController

from stopbox.runtime.pool import Pool, Task
from stopbox.runtime.progress import Progress
from stopbox.runtime.resources import usable_cores

Item = TypeVar("Item")
Out = TypeVar("Out")
TASKS_AHEAD = 2
"""For each thread, so that none runs dry while results are taken in order."""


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


def in_order(function: Callable[[Item], Out], items: Iterable[Item]) -> Iterator[Out]:
    """Like `map`, on this thread and the pool, with only a few results in memory."""
    helpers = thread_count() - 1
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
    pool, tasks = _pool(thread_count() - 1), deque[ref[Task[Any]]]()

    def start(function: Callable[[], Out]) -> Callable[[], Out]:
        tasks.append(ref(task := Task(pool, function)))
        return task.result

    try:
        yield start
    finally:
        while tasks:  # Those that are running may still start others.
            if task := tasks.pop()():
                task.cancel()


@contextmanager
def beside(task: Callable[[Progress], Out], progress: Progress) -> Iterator[Callable[[], Out]]:
    """Run a long `task` on the pool during the block, which gets a way to wait for its result.

    Its reports reach `progress` on this thread, during that wait. If the block is left early, the
    task is abandoned at its next report.
    """
    latest: dict[str, float] = {}
    left, owner = threading.Event(), threading.get_ident()

    def pass_on() -> None:
        for stage in list(latest):
            progress.report(stage, latest.pop(stage))

    def note(stage: str, fraction: float) -> None:
        if left.is_set():
            raise CancelledError
        latest[stage] = fraction
        if threading.get_ident() == owner:
            pass_on()

    reporting = partial(task, replace(progress, report=note))
    running = Task(_pool(thread_count() - 1), reporting, long=True)

    def result() -> Out:
        found = running.result(pass_on)
        pass_on()
        return found

    try:
        yield result
    finally:
        left.set()
        running.cancel()


def serial_blas() -> AbstractContextManager[object]:
    """A threaded BLAS would make sums depend on the number of cores, and spin between calls."""
    limit: AbstractContextManager[object] = _libraries("scipy.linalg" in sys.modules).limit(
        limits=1
    )
    return limit


@cache
def _libraries(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, so they are looked for again once it has been loaded."""
    return ThreadpoolController()


def spans(total: int, size: int) -> Iterator[range]:
    """Cut `range(total)` into consecutive pieces of at most `size`."""
    return (range(start, min(start + size, total)) for start in range(0, total, size))
