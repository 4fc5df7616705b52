"""List and delete the names of policies. A pricing's `policy_name` makes one."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from stopbox.api import replies
from stopbox.api.inputs import Cursor, Limit, StrictRoute
from stopbox.api.openapi import described, reply
from stopbox.api.replies import Deleted, NameList, StoredName, json_reply, name_json
from stopbox.api.service import service_of

router = APIRouter(prefix="/v1/policy-names", tags=["policies"], route_class=StrictRoute)


@router.get("", openapi_extra=described({200: reply("Newest first.", NameList)}))
def list_policy_names(request: Request, limit: Limit = 20, cursor: Cursor = None) -> Response:
    return replies.listing(service_of(request).store.names.page(limit, cursor), name_json)


@router.delete("", openapi_extra=described({200: reply("How many went.", Deleted)}))
async def delete_policy_names(request: Request) -> Response:
    """Delete every name. Their policies stay."""
    service = service_of(request)
    count = await run_in_threadpool(service.store.names.delete_all)
    service.forget_names()
    return replies.deleted(count)


@router.get("/{name}", openapi_extra=described({200: reply("The name.", StoredName)}, 404))
def get_policy_name(request: Request, name: str) -> Response:
    """Which policy the name means now."""
    return json_reply(name_json(service_of(request).store.names.get(name)))


@router.delete("/{name}", openapi_extra=described({204: reply("It is gone.")}, 404))
async def delete_policy_name(request: Request, name: str) -> Response:
    """Its policy stays, and retention no longer spares it."""
    service = service_of(request)
    await run_in_threadpool(service.store.names.delete, name)
    service.names.forget(name)
    return Response(status_code=204)
