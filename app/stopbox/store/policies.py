"""Stored policies, and their names.

A policy never changes, and goes when it is deleted or its retention ends. A name moves to another
policy in the step in which a pricing succeeds, and goes with the policy that it means.
"""

import json
from typing import NamedTuple

from pydantic import Json

from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.names import ID_PREFIX
from stopbox.store.collection import FORMAT, Collection, NotFound, Record
from stopbox.store.compression import compress


class PolicyRecord(Record):
    compressed = frozenset({b"document"})

    features: Json[list[str]]
    periods: int
    pricing_id: str | None = None
    """The pricing that learned it. An imported policy has none."""
    name: str | None = None
    """The name that means it now."""
    document: str = ""

    def parsed(self) -> Document:
        return PolicyDocument.model_validate(json.loads(self.document))


class NewPolicy(NamedTuple):
    """A policy as plain values, ready to be stored or to cross between processes."""

    id: str
    features: list[str]
    periods: int
    document: str

    @classmethod
    def of(cls, id: str, policy: Document) -> "NewPolicy":
        document = policy.model_copy(update={"id": id}).model_dump_json()
        return cls(id, list(policy.features), len(policy.periods), document)

    def fields(self, pricing_id: str | None = None) -> dict[str, str | float]:
        fields: dict[str, str | float] = {
            "format": FORMAT,
            "features": json.dumps(self.features),
            "periods": self.periods,
            "document": compress(self.document),
        }
        return fields | ({"pricing_id": pricing_id} if pricing_id else {})


class Policies(Collection[PolicyRecord]):
    kind = "policy"
    id_prefix = ID_PREFIX
    unlisted = frozenset({"document"})
    record = PolicyRecord

    def add(self, policy: NewPolicy) -> PolicyRecord:
        """Store the policy, unless its id is taken, and return what the id holds."""
        return self.find(policy.id) or PolicyRecord.parse(
            self._run("insert", self.kind, policy.id, **policy.fields())
        )

    def expire(self, age_seconds: float) -> int:
        """Delete some of the policies that are older than this and have no name. Says how many."""
        return int(self._run("expire_policies", age_seconds * 1000))


class NameRecord(Record):
    """Its `id` is the name."""

    policy_id: str
    pricing_id: str
    updated_at: int


class Names(Collection[NameRecord]):
    kind = "name"
    record = NameRecord

    def not_found(self, id: str) -> NotFound:
        return NotFound("policy", id, "name")
