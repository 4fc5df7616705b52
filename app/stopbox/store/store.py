"""Everything that the service keeps, behind one connection pool."""

from typing import Any, NamedTuple

from redis.exceptions import ResponseError

from stopbox.policies.names import is_id
from stopbox.store.collection import NotFound
from stopbox.store.connection import StoreFull, Transactions, connect
from stopbox.store.datasets import Datasets
from stopbox.store.policies import Names, Policies, PolicyRecord
from stopbox.store.pricings import Pricings
from stopbox.store.requirements import SAMPLE_COMMANDS


class Memory(NamedTuple):
    """In bytes. A limit of 0 is none."""

    used: int
    limit: int


class Store:
    """Safe to share between threads. Any call may raise `StoreError`."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.redis = connect(url)
        self.pricings = Pricings(self.redis)
        self.policies = Policies(self.redis)
        self.names = Names(self.redis)
        self.datasets = Datasets(self.redis)
        self._run = Transactions(self.redis)

    def policy_id(self, reference: str) -> str:
        """The id that an id or a name means now."""
        if is_id(reference):
            return reference
        if name := self.names.find(reference):
            return name.policy_id
        if self.policies.missing([reference]):
            raise NotFound("policy", reference, "id or name")
        return reference  # A program that stores policies itself may give them any id.

    def policy(self, reference: str) -> PolicyRecord:
        """By its id or its name. The name may move, and its old policy go, between two reads."""
        missing = None
        while (id := self.policy_id(reference)) != missing:
            if record := self.policies.find(id):
                return record
            missing = id
        raise self.policies.not_found(id)

    def ping(self) -> None:
        """Raises unless the store would take this user's writes. Being full is no failure."""
        self._run("check_rights", *SAMPLE_COMMANDS)

    def is_full(self) -> bool:
        try:
            self._run("check_room")
        except StoreFull:
            return True
        return False

    def memory(self) -> Memory | None:
        """None if the server does not tell this user."""
        try:
            info: Any = self.redis.info("memory")
        except ResponseError:
            return None
        return Memory(info["used_memory"], info.get("maxmemory", 0))

    def close(self) -> None:
        self.redis.close()
