"""Options on one asset, valued in this process, with no job and nothing stored."""

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from stopbox.api import examples
from stopbox.api.inputs import LeanRoute
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import parse_object
from stopbox.api.replies import json_reply
from stopbox.api.service import service_of
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteRequest, Quotes

router = APIRouter(prefix="/v1/quotes", tags=["quotes"], route_class=LeanRoute)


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
    """Prices, greeks, implied volatilities and today's exercise decisions, for a whole book."""
    return json_reply(await service_of(request).quoting.answer(request, _quote))


def _quote(sent: bytes) -> bytes:
    return to_json(quote(parse_object(sent)))
