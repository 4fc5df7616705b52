"""Tasks that any thread may run: one of the pool's, or one that waits for a result.

A waiting thread works instead of sleeping. So a short task needs no thread to wake up, tasks may
wait for tasks of their own, and with no pool at all each runs when its result is first asked for.
"""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

Out = TypeVar("Out")


class Pool:
    """With so many threads of its own, which last as long as the process."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.changed = threading.Condition()
        self.queue: deque[Task[Any]] = deque()
        for _ in range(threads):
            threading.Thread(target=self._serve, name="kernel", daemon=True).start()

    def _serve(self) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(self.queue.__len__)
                task = self.queue.popleft()
            task.run()
            del task  # Its result may be large.


class Task(Generic[Out]):
    """Queued at once. Whoever makes one must ask for its result, or cancel it."""

    _value: Out

    def __init__(self, pool: Pool, function: Callable[[], Out]) -> None:
        self._pool = pool
        self._function: Callable[[], Out] | None = function
        self._error: BaseException | None = None
        self._done = False
        if pool.threads:
            with pool.changed:
                pool.queue.append(self)
                pool.changed.notify()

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

    def result(self) -> Out:
        """Runs it, unless another thread has begun to. Until that is done, runs other tasks."""
        pool = self._pool
        while not self._done:
            task: Task[Any] = self
            with pool.changed:
                if pool.threads and not self._withdraw():
                    pool.changed.wait_for(lambda: self._done or pool.queue)
                    if self._done:
                        break
                    task = pool.queue.popleft()
            task.run()
            if isinstance(task._error, KeyboardInterrupt):  # It was meant for this thread.
                raise task._error
        if self._error:
            raise self._error
        return self._value

    def cancel(self) -> None:
        """Once this returns, the task does not run any more. Its result must not be asked for."""
        with self._pool.changed:
            if self._pool.threads and not self._done and not self._withdraw():
                self._pool.changed.wait_for(lambda: self._done)
            self._done = True

    def _withdraw(self) -> bool:
        with suppress(ValueError):
            self._pool.queue.remove(self)
            return True
        return False
