"""What every kind of record shares: ids, format numbers, paging and deletion."""

import hashlib
import secrets
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict
from redis import Redis

from stopbox.runtime.validation import Refusal
from stopbox.store.compression import decompress
from stopbox.store.connection import PREFIX, Transactions

FORMAT = 2
"""Format 2 may compress the fields that a record lists. Format 1 is the same without that."""
READABLE_FORMATS = (b"1", b"2")
ID_DIGITS = 24
"""Hexadecimal: 96 bits, so that random ids never collide."""


class NotFound(Exception):
    """No record has this id."""

    def __init__(self, kind: str, id: str, sought_by: str = "id") -> None:
        super().__init__(f"No {kind} has the {sought_by} {id[:80]!r}.")


class UnknownFormat(Exception):
    """The record was written by a later version."""


class Record(BaseModel):
    """The fields of a stored hash. Add new ones with defaults; never rename or retype one."""

    model_config = ConfigDict(frozen=True)
    compressed: ClassVar[frozenset[bytes]] = frozenset()

    id: str
    created_at: int
    """Milliseconds since 1970, like every stored time."""

    @classmethod
    def parse(cls, stored: dict[bytes, bytes] | list[bytes]) -> Self:
        """Read a hash, as Redis returns it to a client or to a script."""
        if isinstance(stored, list):
            stored = dict(zip(stored[::2], stored[1::2], strict=True))
        if stored[b"format"] not in READABLE_FORMATS:
            raise UnknownFormat(
                f"The record {stored[b'id'].decode()} has format {stored[b'format'].decode()}, and "
                f"this version of Stopbox reads formats up to {FORMAT}. Upgrade Stopbox."
            )
        fields = {
            name.decode(): (decompress(value) if name in cls.compressed else value).decode()
            for name, value in stored.items()
        }
        return cls.model_validate(fields)


R = TypeVar("R", bound=Record)


class Page(NamedTuple, Generic[R]):
    records: list[R]
    next_cursor: int | None


def digest(*parts: str) -> str:
    """A fingerprint of some texts."""
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def key_reused(id: str) -> Refusal:
    """The error for an idempotency key that came back with other content."""
    return Refusal("Idempotency-Key", f"was used for a different body, now {id}. Use a new key")


class Collection(Generic[R]):
    """The records of one kind, newest first."""

    kind: ClassVar[str]
    id_prefix: ClassVar[str]
    unlisted: ClassVar[frozenset[str]] = frozenset()
    """Large fields that a page leaves at their defaults."""
    record: type[R]

    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._run = Transactions(redis)

    def new_id(self, idempotency_key: str | None = None) -> str:
        """A random id, or with a key, the one that every retry of the same call gets too."""
        source = digest(self.kind, idempotency_key) if idempotency_key else secrets.token_hex()
        return f"{self.id_prefix}_{source[:ID_DIGITS]}"

    def find(self, id: str) -> R | None:
        stored = self._redis.hgetall(self._key(id))
        return self.record.parse(stored) if stored else None

    def get(self, id: str) -> R:
        if record := self.find(id):
            return record
        raise self.not_found(id)

    def not_found(self, id: str) -> NotFound:
        return NotFound(self.kind, id)

    def missing(self, ids: list[str]) -> list[str]:
        """Those of the ids that no record has."""
        with self._redis.pipeline(transaction=False) as pipeline:
            for id in ids:
                pipeline.exists(self._key(id))
            return [id for id, found in zip(ids, pipeline.execute(), strict=True) if not found]

    def page(self, limit: int, cursor: str | None = None, index: str | None = None) -> Page[R]:
        """Up to `limit` records older than `cursor`, from all of them or from one index."""
        start = "+inf" if cursor is None else f"({cursor}"
        entries = self._redis.zrevrangebyscore(
            self._index(index), start, "-inf", start=0, num=limit + 1, withscores=True
        )
        names = [b"format", *map(str.encode, self.record.model_fields.keys() - self.unlisted)]
        with self._redis.pipeline(transaction=False) as pipeline:
            for id, _ in entries[:limit]:
                pipeline.hmget(self._key(id.decode()), names)
            rows = [zip(names, row, strict=True) for row in pipeline.execute() if row[0]]
        records = [self.record.parse({k: v for k, v in row if v is not None}) for row in rows]
        return Page(records, int(entries[limit - 1][1]) if len(entries) > limit else None)

    def delete(self, id: str) -> None:
        if not self._run("delete", self.kind, id):
            raise self.not_found(id)

    def delete_all(self, index: str | None = None) -> int:
        """Delete the records that exist now, all or those of one index, and say how many."""
        newest = self._redis.get(f"{PREFIX}sequence") or 0
        deleted = 0
        while count := self._run("delete_some", self.kind, index or self.kind, newest):
            deleted += count
        return deleted

    def _key(self, id: str) -> str:
        return f"{PREFIX}{self.kind}:{id}"

    def _index(self, name: str | None = None) -> str:
        return f"{PREFIX}index:{name or self.kind}"
