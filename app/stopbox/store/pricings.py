"""A pricing's record is the one truth about its job. Each change of status is atomic."""

import math
import secrets
from typing import Literal, NamedTuple, get_args

from stopbox.settings import QueueName
from stopbox.store.collection import FORMAT, Collection, NotFound, Record, digest
from stopbox.store.compression import compress
from stopbox.store.connection import PREFIX
from stopbox.store.policies import NewPolicy

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES: tuple[Status, ...] = get_args(Status)

MAX_ATTEMPTS = 3
"""One lost worker is chance. After three, the job itself is the likely cause."""
SECONDS_BUCKETS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, math.inf)


class QueueFull(Exception):
    """As many pricings are queued as the limit allows."""


class PricingRecord(Record):
    compressed = frozenset({b"request", b"result"})

    status: Status
    stage: str
    fraction: float = 0
    request: str
    """JSON with its defaults filled in. Neither it nor `result` is validated again on reading."""
    fingerprint: str
    request_id: str
    """Of the HTTP request that made it, for the logs."""
    queue: QueueName = "long"
    attempts: int = 0
    started_at: int | None = None
    finished_at: int | None = None
    error: str | None = None
    result: str | None = None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class Attempt(NamedTuple):
    """One worker's right to run a pricing, until it is cancelled, deleted or handed on."""

    id: str
    token: str

    @classmethod
    def new(cls, id: str) -> "Attempt":
        return cls(id, secrets.token_hex(8))


class Totals(NamedTuple):
    """Counts over every worker, for the metrics."""

    now: dict[Status, int]
    ended: dict[Status, float]
    crashes: float
    seconds_counts: list[float]
    seconds_sum: float


class Pricings(Collection[PricingRecord]):
    kind = "pricing"
    id_prefix = "prc"
    record = PricingRecord

    def create(
        self,
        id: str,
        request: str,
        *,
        sent: str,
        request_id: str,
        max_queued: int,
        queue: QueueName = "long",
        policy_name: str | None = None,
    ) -> tuple[PricingRecord, bool]:
        """The pricing with this id, and whether this call made it.

        `sent` is the request without its defaults, which a later version may change.
        """
        fields = {
            "request": compress(request),
            "fingerprint": digest(sent),
            "request_id": request_id,
        } | ({"claims": policy_name} if policy_name else {})
        reply = self._run("create", id, max_queued, format=FORMAT, queue=queue, **fields)
        if reply is None:
            raise QueueFull(f"The queue is full: {max_queued:,} pricings are waiting.")
        return PricingRecord.parse(reply[1]), bool(reply[0])

    def cancel(self, id: str) -> PricingRecord:
        """Cancel the pricing unless it has ended, and return it."""
        if stored := self._run("cancel", id):
            return PricingRecord.parse(stored)
        raise NotFound(self.kind, id)

    def claim(self, attempt: Attempt, lease_seconds: float) -> PricingRecord | None:
        """Start a queued pricing. Of several workers that try, one gets it."""
        stored = self._run("claim", *attempt, lease_seconds * 1000)
        return PricingRecord.parse(stored) if stored else None

    def report(self, attempt: Attempt, lease_seconds: float, stage: str, fraction: float) -> bool:
        """Record progress and renew the lease. False means that the work is no longer wanted."""
        return bool(self._run("report", *attempt, lease_seconds * 1000, stage, fraction))

    def succeed(
        self, attempt: Attempt, seconds: float, result: str, policy: NewPolicy | None
    ) -> bool:
        bucket = next(bound for bound in SECONDS_BUCKETS if seconds <= bound)
        policy_id, fields = (policy.id, policy.fields(attempt.id)) if policy else ("", {})
        arguments = (seconds, str(bucket), FORMAT, compress(result), policy_id)
        return bool(self._run("succeed", *attempt, *arguments, **fields))

    def fail(self, attempt: Attempt, reason: str) -> bool:
        return bool(self._run("fail", *attempt, reason))

    def release(self, attempt: Attempt, to: QueueName | None = None) -> bool:
        """Hand the pricing back without counting the attempt. True if it is queued again."""
        return bool(self._run("release", *attempt, to or ""))

    def crash(self, attempt: Attempt, cause: str) -> bool:
        """Count a lost attempt. True if the pricing is queued again, and not failed or gone."""
        reason = (
            f"The job was started {MAX_ATTEMPTS} times and its worker died each time; on the last "
            f"try {cause}. It may need more memory than the worker's machine has."
        )
        return bool(self._run("crash", *attempt, MAX_ATTEMPTS, reason) == b"queued")

    def overdue(self) -> set[Attempt]:
        """The attempts whose worker has not renewed its lease."""
        return {Attempt(id.decode(), token.decode()) for id, token in self._run("overdue")}

    def queued_ids(self) -> list[str]:
        """Oldest first."""
        return [id.decode() for id in self._redis.zrange(self._index("queued"), 0, -1)]

    def expire(self, age_seconds: float) -> int:
        """Delete some of the pricings that ended longer ago than this, and say how many."""
        return int(self._run("expire", age_seconds * 1000))

    def totals(self) -> Totals:
        with self._redis.pipeline(transaction=False) as pipeline:
            for status in STATUSES:
                pipeline.zcard(self._index(status))
            *sizes, stored = pipeline.hgetall(f"{PREFIX}totals").execute()

        def total(name: str) -> float:
            return float(stored.get(name.encode(), 0))

        return Totals(
            now=dict(zip(STATUSES, sizes, strict=True)),
            ended={status: total(f"jobs:{status}") for status in STATUSES[2:]},
            crashes=total("crashes"),
            seconds_counts=[total(f"seconds:{bound}") for bound in SECONDS_BUCKETS],
            seconds_sum=total("seconds_sum"),
        )
