"""Takes pricing requests in, and withdraws them."""

import logging
from contextlib import suppress

from pydantic_core import to_json

from stopbox.contracts.option import Option
from stopbox.datasets.dataset import DatasetInfo
from stopbox.jobs.cost import queue_for
from stopbox.jobs.queues import JobQueues
from stopbox.pricing.admission import check_request
from stopbox.runtime.validation import Refusal
from stopbox.schema.request import PricingRequest
from stopbox.store.collection import NotFound, digest, key_reused
from stopbox.store.connection import StoreError
from stopbox.store.pricings import PricingRecord
from stopbox.store.store import Store

log = logging.getLogger(__name__)


def _as_sent(request: PricingRequest) -> str:
    """Its digest is stored, so the terms that `Option` has come in that order, in any contract."""
    fields = request.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    terms = fields["option"]
    fields["option"] = {name: terms[name] for name in Option.model_fields if name in terms} | terms
    return to_json(fields).decode()


class PricingQueue:
    def __init__(self, store: Store, max_queued: int) -> None:
        self._store = store
        self._max_queued = max_queued
        self.queues = JobQueues(store.redis)

    def submit(
        self, request: PricingRequest, request_id: str, idempotency_key: str | None = None
    ) -> PricingRecord:
        """Queue the request, or find the pricing that an earlier use of the key made.

        The id comes from the key, so a key is remembered exactly as long as its pricing.
        """
        pricings = self._store.pricings
        id = pricings.new_id(idempotency_key)
        sent = _as_sent(request)
        record = pricings.find(id) if idempotency_key else None
        if record is None:
            request, dataset = self._resolved(request)
            queue = queue_for(request, dataset)
            filled = request.model_dump_json(exclude_none=True)
            record, new = pricings.create(
                id,
                filled,
                sent=sent,
                request_id=request_id,
                max_queued=self._max_queued,
                queue=queue,
                policy_name=request.policy_name,
            )
            if new:
                with suppress(StoreError):  # It is accepted; a worker's maintenance will find it.
                    self.queues.issue(id, queue=queue)
                log.info(
                    "job queued", extra={"job_id": id, "request_id": request_id, "queue": queue}
                )
        if record.fingerprint != digest(sent):
            raise key_reused(id)
        return record

    def cancel(self, id: str) -> PricingRecord:
        """A running job's worker sees the change at its next report."""
        record = self._store.pricings.cancel(id)
        self._dequeue(id)
        return record

    def delete(self, id: str) -> None:
        self._store.pricings.delete(id)
        self._dequeue(id)

    def _dequeue(self, id: str) -> None:
        with suppress(StoreError):  # A spare entry is harmless.
            self.queues.discard(id)

    def _resolved(self, request: PricingRequest) -> tuple[PricingRequest, DatasetInfo | None]:
        """The checked request, and the description of its dataset, if it has one.

        A policy's name gives way to its id, so that every attempt values the one that was checked.
        """
        dataset = policy = None
        if request.dataset_id is not None:
            dataset = self._store.datasets.find(request.dataset_id)
            if dataset is None:
                raise Refusal("model.dataset_id", "No dataset has this id. Upload one first.")
        if request.policy_id is not None:
            try:
                policy = self._store.policy(request.policy_id)
            except NotFound:
                raise Refusal("method.policy_id", "No policy has this id or name.") from None
            method = request.method.model_copy(update={"policy_id": policy.id})
            request = request.model_copy(update={"method": method})
        info = dataset.info if dataset else None
        check_request(request, info, policy.parsed() if policy else None)
        return request, info
