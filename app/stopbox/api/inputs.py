"""The parts of a request that several routes read, within their limits."""

from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Header, Query
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response

from stopbox.api.reading import Invalid, receive_json
from stopbox.api.service import service_of
from stopbox.runtime.validation import FieldError

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

Limit = Annotated[int, Query(ge=1, le=200, description="How many to list.")]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,15}$", description="The last page's `next_cursor`.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any unique text. Repeating the call with it stores nothing new.",
    ),
]


class StrictRoute(APIRoute):
    """A route that needs the store, and refuses the query parameters that it would ignore."""

    def answerer(self) -> Handler:
        handle = super().get_route_handler()

        async def with_store(request: Request) -> Response:
            service_of(request).check_store()
            return await handle(request)

        return with_store

    def get_route_handler(self) -> Handler:
        handle = self.answerer()
        known = [
            name
            for parameter in self.dependant.query_params
            for name in getattr(parameter.field_info.annotation, "model_fields", [parameter.alias])
        ]
        unknown = f"Unknown query parameter. This route takes {', '.join(known) or 'none'}"

        async def checked(request: Request) -> Response:
            if request.scope["query_string"]:
                counts = Counter(name for name, _ in request.query_params.multi_items())
                if errors := [
                    FieldError(name, "is given more than once" if name in known else unknown)
                    for name, count in counts.items()
                    if count > 1 or name not in known
                ]:
                    raise Invalid(errors)
            return await handle(request)

        return checked


class LeanRoute(StrictRoute):
    """For an async endpoint that takes only the request and its parameters, as text.

    It skips FastAPI's parameter solver, which takes longer than a decision, and it is tried even
    while the store is silent.
    """

    def answerer(self) -> Handler:
        def answer(request: Request) -> Any:
            query = request.query_params if request.scope["query_string"] else {}
            return self.endpoint(request, **request.path_params, **query)

        return answer


async def json_body(request: Request) -> bytes:
    """The bytes of a JSON body, whatever its `Content-Type` says."""
    return await receive_json(request, service_of(request).settings.max_body_mb)
