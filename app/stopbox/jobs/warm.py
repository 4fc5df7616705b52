"""Loads the kernels before any job needs them. A first start compiles them, on all cores.

Numba compiles on one thread, so forked processes share out the steps of the warm-up and pass
their kernels on through the disk cache.
"""

import fcntl
import gc
import importlib
import logging
import multiprocessing
import os
import pkgutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from stopbox import evidence, stopping
from stopbox.jobs.forking import FORK, exit_with_parent
from stopbox.pricing.warm_up import Step, common_steps, rare_steps
from stopbox.runtime.kernel_cache import NotCompiled, cached_only
from stopbox.runtime.threads import thread_count

log = logging.getLogger(__name__)

NOTICE = "compiling the kernels, once; the first jobs wait for the common ones"
MAX_COMPILERS = 6
"""A few large kernels take most of the time, so more processes would only take memory."""
LOWEST_PRIORITY = 19
COLLECT_AFTER = 200_000
"""New objects. At the usual 700, the collector takes 7% of a compiler's time."""


def warm_up() -> None:
    """Compile or load every kernel."""
    kernels = KernelLoader()
    kernels.load_common()
    kernels.load_rest_if_compiled(wait=True)


class KernelLoader:
    """Use it while the process has no other thread. It starts none, so that forks stay safe."""

    def __init__(self) -> None:
        self.complete = False
        self._started = time.monotonic()
        self._common, self._rare = common_steps(), rare_steps()

    def load_common(self) -> None:
        """Load every kernel if all are compiled. If not, leave the rare ones to the background."""
        try:
            with cached_only():
                self._load_all()
        except NotCompiled:
            log.info(NOTICE)
            self._start_compilers()
            _run(self._common[:1])
            self._log("common kernels ready")

    def load_rest_if_compiled(self, wait: bool = False) -> bool:
        """True if this call loaded them. Until then, a job compiles any kernel that it lacks."""
        if self.complete:
            return False
        with _compilers_lock(fcntl.LOCK_SH | (0 if wait else fcntl.LOCK_NB)) as finished:
            if finished:
                self._load_all()
                multiprocessing.active_children()  # This reaps the compilers.
        return finished

    def _load_all(self) -> None:
        _run([*self._common, *self._rare, _import_solvers])
        gc.freeze()  # A collection would otherwise walk, and so copy, every page shared by a fork.
        self.complete = True
        self._log("kernels ready")

    def _start_compilers(self) -> None:
        """Unless another process has. They inherit the lock, which holds until the last ends."""
        with _compilers_lock(fcntl.LOCK_EX | fcntl.LOCK_NB) as first:
            if first:
                numbers, writing = os.pipe()
                # This process runs the first step itself.
                os.write(writing, bytes(range(1, len(self._common) + len(self._rare))))
                os.close(writing)
                for _ in range(min(thread_count(), MAX_COMPILERS)):
                    FORK.Process(target=self._compile, args=[numbers], daemon=True).start()
                os.close(numbers)

    def _compile(self, numbers: int) -> None:
        """Run steps by their numbers, each of which one process reads from the pipe."""
        exit_with_parent()
        steps = [*self._common, *self._rare]
        while number := os.read(numbers, 1):
            if number[0] >= len(self._common):
                os.setpriority(os.PRIO_PROCESS, 0, LOWEST_PRIORITY)
            with suppress(KeyboardInterrupt):
                _run([steps[number[0]]])

    def _log(self, event: str) -> None:
        log.info(event, extra={"seconds": round(time.monotonic() - self._started, 1)})


@contextmanager
def _compilers_lock(mode: int) -> Iterator[bool]:
    """Whether it was had. A file system with no locks always gives it."""
    with open(__file__, "rb") as file:
        try:
            fcntl.flock(file, mode)
            had = True
        except OSError as error:
            had = not isinstance(error, BlockingIOError)
        yield had


def _run(steps: Sequence[Step]) -> None:
    threads = os.environ.get("STOPBOX_THREADS", "")
    os.environ["STOPBOX_THREADS"] = "1"
    usual = gc.get_threshold()
    gc.set_threshold(COLLECT_AFTER)
    try:
        for step in steps:
            step()
    finally:
        gc.set_threshold(*usual)
        os.environ["STOPBOX_THREADS"] = threads


def _import_solvers() -> None:
    """The engine imports SciPy and networkx on demand, which would cost a job a second."""
    for package in (evidence, stopping):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
