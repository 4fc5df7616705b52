"""Fetch, import, draw and delete policies."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool

from stopbox.api import examples, replies
from stopbox.api.inputs import Cursor, IdempotencyKey, Limit, StrictRoute, json_body
from stopbox.api.json_shape import Limits
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import read
from stopbox.api.replies import Deleted, PolicyList, PolicySummary, json_reply, policy_json
from stopbox.api.service import service_of
from stopbox.policies.document import Document, PolicyDocument
from stopbox.schema.method import MAX_TRAIN_PATHS
from stopbox.store.collection import key_reused
from stopbox.store.policies import NewPolicy, Policies, PolicyRecord

router = APIRouter(prefix="/v1/policies", tags=["policies"], route_class=StrictRoute)

DOCUMENT = TypeAdapter(PolicyDocument)
LIMITS = Limits(items=MAX_TRAIN_PATHS, values=8_000_000)
"""A period may have a box for each training path, and a value takes four bytes at least."""
SVG = "image/svg+xml"
Narrow = Annotated[bool, Query(description="Lay the picture out for a phone.")]


@router.post(
    "",
    openapi_extra=described(
        {201: reply("It is stored, under a new id.", PolicySummary)},
        413,
        takes=body(Document, examples.POLICIES),
    ),
)
async def import_policy(request: Request, key: IdempotencyKey = None) -> Response:
    """Takes a document as `GET /v1/policies/{id}` gives it."""
    policies, sent = service_of(request).store.policies, await json_body(request)
    record = await run_in_threadpool(_import, policies, sent, key)
    return json_reply(policy_json(record), 201, {"Location": f"{router.prefix}/{record.id}"})


def _import(policies: Policies, sent: bytes, key: str | None) -> PolicyRecord:
    policy = NewPolicy.of(policies.new_id(key), read(sent, DOCUMENT, LIMITS))
    record = policies.add(policy)
    # An earlier version may have written the same policy with fewer fields.
    if record.document != policy.document and NewPolicy.of(record.id, record.parsed()) != policy:
        raise key_reused(record.id)
    return record


@router.get("", openapi_extra=described({200: reply("Newest first.", PolicyList)}))
def list_policies(request: Request, limit: Limit = 20, cursor: Cursor = None) -> Response:
    return replies.listing(service_of(request).store.policies.page(limit, cursor), policy_json)


@router.delete("", openapi_extra=described({200: reply("How many went.", Deleted)}))
async def delete_policies(request: Request) -> Response:
    """Delete every policy, and so every name."""
    service = service_of(request)
    count = await run_in_threadpool(service.store.policies.delete_all)
    await service.forget_deleted_policies()
    return replies.deleted(count)


@router.get("/{id}", openapi_extra=described({200: reply("The policy.", Document)}))
def get_policy(request: Request, id: str) -> Response:
    """This document alone reproduces every decision. `id` may also be a name."""
    return json_reply(service_of(request).store.policy(id).document)


@router.delete("/{id}", openapi_extra=described({204: reply("It is gone.")}))
async def delete_policy(request: Request, id: str) -> Response:
    """By its id or its name. The name goes with it."""
    service = service_of(request)
    id = await run_in_threadpool(service.store.policy_id, id)
    await run_in_threadpool(service.store.policies.delete, id)
    service.policies.forget(id)
    return Response(status_code=204)


@router.get("/{id}/plot.svg", openapi_extra=described({200: reply("The picture.", SVG)}))
async def plot_policy(request: Request, id: str, narrow: Narrow = False) -> Response:
    """The stopping region over time."""
    record = await run_in_threadpool(service_of(request).store.policy, id)

    def draw() -> str:
        from stopbox.plots.policy import policy_svg

        return policy_svg(record.parsed(), narrow)

    return await picture(request, draw, lasting=record.id == id)


async def picture(request: Request, draw: Callable[[], str], lasting: bool = True) -> Response:
    """`draw` imports the plots itself, so that the service starts without them.

    A browser may keep a picture that is `lasting`, as that of a name is not.
    """
    headers = {
        "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
        "Cache-Control": "private, max-age=300" if lasting else "no-store",
    }
    return Response(await service_of(request).drawing(draw), 200, headers, SVG)
