"""Hears of changes that any process makes to the store."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from redis import Redis, ResponseError
from redis import TimeoutError as Silence

from stopbox.store.connection import (
    PREFIX,
    RETRY_SECONDS,
    TIMEOUT_SECONDS,
    StoreError,
    Transactions,
)

log = logging.getLogger(__name__)

QUIET_SECONDS = 2
"""How often the store is checked, and so how soon a hang or a failover is noticed."""
POLL_SECONDS = 0.2
"""The longest that stopping waits for the thread."""


class Listener:
    """Calls `on_event(topic, id)` from its own thread.

    The topics are `progress`, `ended`, `policy_deleted` and `name_changed`. Events are lost while
    the link is down, so `on_connect` is called each time it comes up; it may use the store.

    `silent` is true while the store neither answers nor refuses, so that calls would time out.
    """

    def __init__(
        self, redis: Redis, on_event: Callable[[str, str], None], on_connect: Callable[[], None]
    ) -> None:
        self._redis = redis
        self._transactions = Transactions(redis)
        self._on_event = on_event
        self._on_connect = on_connect
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="events", daemon=True)
        self._connected = True
        self.silent = False

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
            except StoreError as error:
                self.silent = isinstance(error, Silence)
                if self._connected:
                    log.warning("store unreachable", extra={"reason": str(error)})
                self._connected = False
                self._stopping.wait(0 if self.silent else RETRY_SECONDS)

    def _listen(self) -> None:
        """Returns after a failover, since the old primary may hear of nothing more."""
        failovers, checked = self._failovers(), time.monotonic()
        with self._redis.pubsub() as channel:
            channel.subscribe(f"{PREFIX}events")
            heard, pinged = time.monotonic(), False
            while not self._stopping.is_set() and failovers == self._failovers():
                if time.monotonic() - checked > QUIET_SECONDS:
                    with suppress(ResponseError):  # The client notes a failover.
                        self._transactions("check_rights")
                    checked = time.monotonic()
                if message := channel.get_message(timeout=POLL_SECONDS):
                    heard, pinged = time.monotonic(), False
                    self._dispatch(message["type"], message["data"])
                elif time.monotonic() - heard > QUIET_SECONDS + TIMEOUT_SECONDS and pinged:
                    raise Silence("The store did not answer a ping.")
                elif time.monotonic() - heard > QUIET_SECONDS and not pinged:
                    channel.ping()
                    pinged = True

    def _failovers(self) -> int:
        return getattr(self._redis, "failovers", 0)

    def _dispatch(self, kind: str, data: bytes) -> None:
        if kind == "message":
            topic, _, id = data.decode().partition(":")
            self._on_event(topic, id)
        elif kind == "subscribe":
            self.silent = False
            self._on_connect()
            if not self._connected:
                log.info("store reachable")
            self._connected = True
