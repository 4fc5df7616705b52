"""Options and whole books, valued in this process, with no job and nothing stored."""

import asyncio
from concurrent.futures import wait
from functools import partial
from typing import cast

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from stopbox.api import examples
from stopbox.api.inputs import LeanRoute
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import parse_object
from stopbox.api.replies import json_reply
from stopbox.api.service import Service, service_of
from stopbox.policies.decider import Decider
from stopbox.quotes.budget import spend
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteRequest, Quotes
from stopbox.store.collection import NotFound

router = APIRouter(prefix="/v1/quotes", tags=["quotes"], route_class=LeanRoute)

LOAD_SECONDS, LOAD_CELLS = 0.01, 5e5
"""Each such wait for a policy that is not in memory yet counts as so much work."""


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
    work = partial(_quote, service, asyncio.get_running_loop())
    return json_reply(await service.quoting.answer(request, work))


def _quote(service: Service, loop: asyncio.AbstractEventLoop, sent: bytes) -> bytes:
    """For the thread that values a book. The policies belong to the event loop."""
    named: dict[str, str] = {}

    def policy(reference: str) -> Decider | None:
        loading = asyncio.run_coroutine_threadsafe(service.policy(reference), loop)
        while not wait([loading], LOAD_SECONDS).done:
            spend(LOAD_CELLS)
        try:
            id, decider = loading.result()
        except NotFound:
            return None
        if id != reference:
            named[reference] = id
        return decider

    book = parse_object(sent)
    quotes = quote(book, policy)
    if named:
        items = cast(list[dict[str, str]], book["items"])
        for item, answer in zip(items, quotes["items"], strict=True):
            if "error" not in answer and item.get("policy_id") in named:
                answer["policy_id"] = named[item["policy_id"]]
    return to_json(quotes)
