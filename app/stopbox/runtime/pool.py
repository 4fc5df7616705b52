"""Tasks that any thread may run: one of the pool's, or one that waits for a result.

A waiting thread works instead of sleeping. So a short task needs no thread to wake up, tasks may
wait for tasks of their own, and with no pool at all each runs when its result is first asked for.
"""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Out = TypeVar("Out")
POLL_SECONDS = 0.05
"""How soon a wait for another thread notices that its job was cancelled."""


class Pool:
    """With so many threads of its own, which last as long as the process."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.changed = threading.Condition()
        self.short: deque[Task[Any]] = deque()
        self.long: deque[Task[Any]] = deque()
        """These would hold up a thread that only waits for another task."""
        for _ in range(threads):
            threading.Thread(target=self._serve, name="kernel", daemon=True).start()

    def _serve(self) -> None:
        while True:
            with self.changed:
                task = self.changed.wait_for(lambda: self.short or self.long).popleft()
            task.run()
            del task  # Its result may be large.


class Task(Generic[Out]):
    """Queued at once. Whoever makes one must ask for its result, or cancel it."""

    _value: Out

    def __init__(self, pool: Pool, function: Callable[[], Out], long: bool = False) -> None:
        self._pool, self._queue = pool, pool.long if long else pool.short
        self._function: Callable[[], Out] | None = function
        self._error: BaseException | None = None
        self._done = False
        if pool.threads:
            with pool.changed:
                self._queue.append(self)
                pool.changed.notify_all()

    def run(self) -> None:
        """For the thread that took it from the queue."""
        assert self._function
        try:
            self._value = self._function()
        except BaseException as error:
            self._error = error
        with self._pool.changed:
            self._done, self._function = True, None
            self._pool.changed.notify_all()

    def result(self, poll: Callable[[], None] | None = None) -> Out:
        """Runs it, unless another thread has begun to. Until that is done, runs short tasks.

        `poll` is called now and then meanwhile, and may raise to give up the wait.
        """
        while not self._done:
            if task := self._next(POLL_SECONDS if poll else None):
                task.run()
                if isinstance(task._error, KeyboardInterrupt):  # It was meant for this thread.
                    raise task._error
            if poll:
                poll()
        if self._error:
            raise self._error
        return self._value

    def cancel(self) -> None:
        """Once this returns, the task does not run any more. Its result must not be asked for."""
        with self._pool.changed:
            if not self._withdraw():
                self._pool.changed.wait_for(lambda: self._done)
            self._done = True

    def _next(self, timeout: float | None) -> "Task[Any] | None":
        pool = self._pool
        with pool.changed:
            if self._withdraw():
                return self
            pool.changed.wait_for(lambda: self._done or pool.short, timeout)
            return pool.short.popleft() if pool.short and not self._done else None

    def _withdraw(self) -> bool:
        if queued := self in self._queue:
            self._queue.remove(self)
        return queued or not self._pool.threads
