"""The shapes of the replies, and how stored records become them."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Literal, TypeVar

from pydantic import BaseModel, ConfigDict
from pydantic_core import to_json
from starlette.responses import Response

from stopbox.datasets.dataset import DatasetInfo
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Result
from stopbox.store.collection import Page, Record
from stopbox.store.datasets import DatasetRecord
from stopbox.store.policies import NameRecord, PolicyRecord
from stopbox.store.pricings import PricingRecord, Status

R = TypeVar("R", bound=Record)

_EPOCH = datetime.fromtimestamp(0, UTC)


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Progress(Reply):
    stage: str
    fraction: float
    """From 0 to 1."""


class PricingHead(Reply):
    id: str
    status: Status
    progress: Progress
    attempts: int
    """More than 1 if a worker died on it."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: str | None
    """Why it failed."""


class Pricing(PricingHead):
    """A request, its job and its result."""

    request: PricingRequest
    """With its defaults filled in."""
    result: Result | None


class PolicySummary(Reply):
    """A stored policy, without its boxes."""

    id: str
    created_at: datetime
    features: list[str]
    periods: int
    pricing_id: str | None
    """The pricing that learned it. An imported policy has none."""
    name: str | None
    """The name that means it now."""


class StoredName(Reply):
    """A name, and the policy that it means now."""

    name: str
    policy_id: str
    pricing_id: str
    """The pricing that learned that policy."""
    created_at: datetime
    updated_at: datetime
    """When the name came to mean that policy."""


class StoredDataset(DatasetInfo):
    """Uploaded paths, and how their file was read."""

    id: str
    created_at: datetime


class Listing(Reply):
    next_cursor: str | None
    """Pass it as `cursor` for the next page."""


class PricingList(Listing):
    items: list[Pricing]


class PolicyList(Listing):
    items: list[PolicySummary]


class NameList(Listing):
    items: list[StoredName]


class DatasetList(Listing):
    items: list[StoredDataset]


class Deleted(Reply):
    deleted: int


class Health(Reply):
    status: Literal["ok"]


class Readiness(Health):
    workers: int
    """Live workers on this store. With none, pricings stay queued."""


def moment(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def pricing_head(record: PricingRecord) -> str:
    return PricingHead(
        id=record.id,
        status=record.status,
        progress=Progress(stage=record.stage, fraction=record.fraction),
        attempts=record.attempts,
        created_at=moment(record.created_at),
        started_at=moment(record.started_at) if record.started_at else None,
        finished_at=moment(record.finished_at) if record.finished_at else None,
        error=record.error,
    ).model_dump_json()


def pricing_json(record: PricingRecord) -> str:
    """The request and the result go out as stored, so that later limits cannot hide old ones."""
    head = pricing_head(record).removesuffix("}")
    return f'{head},"request":{record.request},"result":{record.result or "null"}}}'


def policy_json(record: PolicyRecord) -> str:
    fields = dict(record) | {"created_at": moment(record.created_at)}
    return PolicySummary.model_validate(fields).model_dump_json()


def name_json(record: NameRecord) -> str:
    times = {"created_at": moment(record.created_at), "updated_at": moment(record.updated_at)}
    return StoredName.model_validate(dict(record) | times | {"name": record.id}).model_dump_json()


def dataset_json(record: DatasetRecord) -> str:
    fields = dict(record.info) | {"id": record.id, "created_at": moment(record.created_at)}
    return StoredDataset.model_validate(fields).model_dump_json()


def listing(page: Page[R], item_json: Callable[[R], str]) -> Response:
    items = ",".join(map(item_json, page.records))
    cursor = "null" if page.next_cursor is None else f'"{page.next_cursor}"'
    return json_reply(f'{{"items":[{items}],"next_cursor":{cursor}}}')


def deleted(count: int) -> Response:
    return json_reply(to_json(Deleted(deleted=count)))


def json_reply(
    text: str | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(text, status, headers, "application/json")
