"""Policies ready to decide, so that a decision needs neither the store nor a worker."""

import asyncio
import gc
import math
from abc import ABC, abstractmethod
from collections import OrderedDict
from functools import cache, partial
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

from stopbox.policies import decider
from stopbox.policies.decider import Decider
from stopbox.store.policies import Policies
from stopbox.store.store import Store

T = TypeVar("T")

ENTRY_BYTES = 16_384
"""What a policy is charged on top of its document's length, so that tiny ones count too."""


@cache
def warm_up() -> None:
    """Returns once the decision kernel is ready. A first start compiles it, so use a thread."""
    decider.warm_up()
    gc.freeze()  # A full collection of all that is loaded by now would stall decisions.


class _Cache(ABC, Generic[T]):
    """Keeps what was used last. Call it from the event loop only."""

    def __init__(self, max_bytes: float) -> None:
        self._free_bytes = max_bytes
        self._ready: OrderedDict[str, tuple[T, int]] = OrderedDict()  # from the least recently used
        self._loading: dict[str, asyncio.Task[tuple[T, int]]] = {}

    async def get(self, id: str) -> T:
        if entry := self._ready.get(id):
            self._ready.move_to_end(id)
            return entry[0]
        if id not in self._loading:
            self._loading[id] = asyncio.create_task(run_in_threadpool(self._load, id))
            self._loading[id].add_done_callback(partial(self._keep, id))
        return (await asyncio.shield(self._loading[id]))[0]

    def ids(self) -> list[str]:
        return [*self._ready, *self._loading]

    def forget(self, id: str) -> None:
        """A load that is under way may have read the store already, so it is not kept either."""
        self._loading.pop(id, None)
        if entry := self._ready.pop(id, None):
            self._free_bytes += entry[1]

    @abstractmethod
    def _load(self, id: str) -> tuple[T, int]:
        """The value, and the bytes that it is charged. This runs on a thread."""

    def _keep(self, id: str, load: asyncio.Task[tuple[T, int]]) -> None:
        failed = load.cancelled() or load.exception()
        if self._loading.get(id) is not load:
            return
        del self._loading[id]
        if not failed:
            self._ready[id] = load.result()
            self._free_bytes -= load.result()[1]
            while self._free_bytes < 0 and len(self._ready) > 1:
                self.forget(next(iter(self._ready)))


class PolicyCache(_Cache[Decider]):
    """The deciders of policies, by id."""

    def __init__(self, policies: Policies, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._policies = policies

    def _load(self, id: str) -> tuple[Decider, int]:
        record = self._policies.get(id)
        warm_up()
        return Decider(record.parsed()), len(record.document) + ENTRY_BYTES


class NameCache(_Cache[str]):
    """The ids of policies, by name. It needs no limit: the store holds a whole policy for each."""

    def __init__(self, store: Store) -> None:
        super().__init__(math.inf)
        self._store = store

    def _load(self, id: str) -> tuple[str, int]:
        return self._store.policy_id(id), 0
