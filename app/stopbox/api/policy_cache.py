"""Policies ready to decide, so that a decision needs neither the store nor a worker."""

import asyncio
import gc
import math
import sys
from abc import ABC, abstractmethod
from collections import OrderedDict
from functools import cache, partial
from types import ModuleType
from typing import Generic, TypeVar

import numpy as np
from starlette.concurrency import run_in_threadpool

from stopbox.policies import decider
from stopbox.policies.decider import Decider
from stopbox.store.policies import Policies
from stopbox.store.store import Store

T = TypeVar("T")

ENTRY_BYTES = 512
"""The cache's own memory for a policy: its id and its place in the order."""


@cache
def warm_up() -> None:
    """Returns once the decision kernel is ready. A first start compiles it, so use a thread."""
    decider.warm_up()
    gc.freeze()  # A full collection of all that is loaded by now would stall decisions.


def memory_of(root: object) -> int:
    """The bytes of an object and of all the data that it refers to. Code is not counted."""
    seen, unread, total = {id(root)}, [root], 0
    while unread:
        each = unread.pop()
        total += sys.getsizeof(each)
        for part in [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each):
            if id(part) not in seen and not (callable(part) or isinstance(part, ModuleType)):
                seen.add(id(part))
                unread.append(part)
    return total


class _Cache(ABC, Generic[T]):
    """Keeps what was used last. Call it from the event loop only."""

    def __init__(self, max_bytes: float) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self.loads = 0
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
            self.bytes -= entry[1]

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
            self.bytes += load.result()[1]
            self.loads += 1
            while self.bytes > self.max_bytes and len(self._ready) > 1:
                self.forget(next(iter(self._ready)))


class PolicyCache(_Cache[Decider]):
    """The deciders of policies, by id."""

    def __init__(self, policies: Policies, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._policies = policies

    def _load(self, id: str) -> tuple[Decider, int]:
        record = self._policies.get(id)
        warm_up()
        ready = Decider(record.parsed())
        return ready, memory_of(ready) + ENTRY_BYTES


class NameCache(_Cache[str]):
    """The ids of policies, by name. It needs no limit: the store holds a whole policy for each."""

    def __init__(self, store: Store) -> None:
        super().__init__(math.inf)
        self._store = store

    def _load(self, id: str) -> tuple[str, int]:
        return self._store.policy_id(id), 0
