"""Options and whole books, valued in this process, with no job and nothing stored."""

import asyncio
from concurrent.futures import wait
from functools import partial

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from stopbox.api import examples
from stopbox.api.inputs import LeanRoute
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import parse_object
from stopbox.api.replies import json_reply
from stopbox.api.service import Service, service_of
from stopbox.policies.decider import Decider
from stopbox.quotes.budget import expect
from stopbox.quotes.in_process import quote
from stopbox.quotes.positions.learned import Policies
from stopbox.quotes.request import QuoteRequest, Quotes
from stopbox.store.collection import NotFound

router = APIRouter(prefix="/v1/quotes", tags=["quotes"], route_class=LeanRoute)

POLL_SECONDS = 0.1
"""How often a book that waits for a policy checks that its caller still waits too."""


@router.post(
    "",
    openapi_extra=described(
        {200: reply("In the order of the items.", Quotes)},
        413,
        429,
        takes=body(QuoteRequest, examples.QUOTES),
    ),
)
async def quote_options(request: Request) -> Response:
    """Prices, greeks, implied volatilities, today's decisions, totals and scenarios of a book."""
    service = service_of(request)
    policies = partial(_policy, service, asyncio.get_running_loop())
    return json_reply(await service.quoting.answer(request, partial(_quote, policies)))


def _quote(policies: Policies, sent: bytes) -> bytes:
    return to_json(quote(parse_object(sent), policies))


def _policy(
    service: Service, loop: asyncio.AbstractEventLoop, id: str
) -> tuple[str, Decider] | None:
    """For the thread that values a book. The caches belong to the event loop."""
    loading = asyncio.run_coroutine_threadsafe(service.policy(id), loop)
    while not wait([loading], POLL_SECONDS).done:
        expect(0)
    try:
        return loading.result()
    except NotFound:
        return None
