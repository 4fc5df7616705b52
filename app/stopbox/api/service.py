"""What the routes of one API process share."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import TypeVar, TypeVarTuple

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from stopbox.api.metrics import Metrics
from stopbox.api.policy_cache import NameCache, PolicyCache, warm_up
from stopbox.api.quote_queue import QuoteQueue
from stopbox.api.watchers import Watchers
from stopbox.jobs.pricing_queue import PricingQueue
from stopbox.policies.decider import Decider
from stopbox.policies.names import is_id
from stopbox.quotes import in_process as quotes
from stopbox.runtime.kernel_cache import NotCompiled, cached_only
from stopbox.settings import Settings
from stopbox.store.collection import NotFound
from stopbox.store.connection import StoreError
from stopbox.store.events import Listener
from stopbox.store.store import Store

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

UPLOADS_AT_ONCE = 2
"""Each may take gigabytes to read. With two, a small file need not wait for a large one."""
BATCHES_AT_ONCE = 2
"""Likewise for batches of decisions. More would only contend for the interpreter lock."""
COMPILER_WAIT_SECONDS = 300
"""Longer than workers take to compile. With no folder to share, their kernels never arrive."""
COMPILER_POLL_SECONDS = 1
"""Compiling takes tens of seconds, so a second more does not show."""


class ThreadGroup:
    """Threads for one kind of slow work, so that it never queues behind another kind."""

    def __init__(self, name: str, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix=name)

    async def __call__(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)


class Service:
    def __init__(self, settings: Settings, store_url: str) -> None:
        self.settings = settings
        self.store = Store(store_url)
        self.queue = PricingQueue(self.store, settings.max_queued)
        self.metrics = Metrics(self.store.pricings, self.queue.queues, self.store)
        self.policies = PolicyCache(self.store.policies, settings.policy_cache_mb * 2**20)
        self.metrics.watch(self.policies)
        self.names = NameCache(self.store)
        self.watchers = Watchers(self.store.pricings)
        self.deciding = ThreadGroup("decide", BATCHES_AT_ONCE)
        self.marking = ThreadGroup("mark", BATCHES_AT_ONCE)
        self.drawing = ThreadGroup("draw", 1)
        self.quoting = QuoteQueue(settings)
        self.reading = ThreadGroup("upload", UPLOADS_AT_ONCE)
        self.draining = False
        self._listener: Listener | None = None

    def check_store(self) -> None:
        """Fail now if a call to the store would only time out."""
        if self._listener and self._listener.silent:
            raise StoreError("The store has stopped answering.")

    async def policy(self, reference: str) -> tuple[str, Decider]:
        """The id and the decider of the policy that has this id or name. Raises `NotFound`."""
        if is_id(reference):
            return reference, await self.policies.get(reference)
        missing = None
        while (id := await self.names.get(reference)) != missing:
            try:
                return id, await self.policies.get(id)
            except NotFound:  # The name has moved or gone, and its event is still on the way.
                self.names.forget(reference)
                missing = id
        raise self.store.policies.not_found(id)

    @asynccontextmanager
    async def running(self, _app: object) -> AsyncIterator[None]:
        wait = COMPILER_WAIT_SECONDS if self.settings.workers else 0
        threading.Thread(target=_warm_up, args=[wait], name="warm", daemon=True).start()
        loop = asyncio.get_running_loop()

        def on_event(topic: str, id: str) -> None:
            loop.call_soon_threadsafe(self._on_event, topic, id)

        def on_connect() -> None:
            asyncio.run_coroutine_threadsafe(self._catch_up(), loop).result()

        self._listener = listener = Listener(self.store.redis, on_event, on_connect)
        listener.start()
        try:
            yield
        finally:
            listener.stop()
            self.store.close()

    async def forget_deleted_policies(self) -> None:
        for id in await run_in_threadpool(self.store.policies.missing, self.policies.ids()):
            self.policies.forget(id)

    def forget_names(self) -> None:
        for name in self.names.ids():
            self.names.forget(name)

    async def _catch_up(self) -> None:
        """With what happened while no events arrived."""
        self.watchers.notify_all()
        self.forget_names()
        await self.forget_deleted_policies()

    def _on_event(self, topic: str, id: str) -> None:
        if topic == "policy_deleted":
            self.policies.forget(id)
        elif topic == "name_changed":
            self.names.forget(id)
        else:
            self.watchers.notify(id, ended=topic == "ended")


def _warm_up(wait_seconds: float) -> None:
    """On a first start, leave the cores to the workers, which compile the first price's kernels
    before these. A request that comes sooner compiles what it needs.
    """
    deadline = time.monotonic() + wait_seconds
    while time.monotonic() < deadline:
        with suppress(NotCompiled), cached_only():
            _load_kernels()
            return
        time.sleep(COMPILER_POLL_SECONDS)
    _load_kernels()


def _load_kernels() -> None:
    warm_up()
    quotes.warm_up()


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service
