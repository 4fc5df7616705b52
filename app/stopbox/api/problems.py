"""Every error as `application/problem+json` (RFC 9457)."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from stopbox.api.reading import Invalid
from stopbox.jobs.ingest import Interrupted
from stopbox.runtime.validation import FieldError, Refusal
from stopbox.store.collection import NotFound, UnknownFormat
from stopbox.store.connection import StoreError, StoreFull
from stopbox.store.pricings import QueueFull
from stopbox.tables.limits import TooLarge

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}
"""A restart or a failover takes a few seconds."""
RETRY_LATER = {"Retry-After": "5"}
"""Room takes some jobs, or an operator, to make."""

EXPECTED = (
    ClientDisconnect,
    HTTPException,
    Interrupted,
    Invalid,
    NotFound,
    QueueFull,
    Refusal,
    RequestValidationError,
    StoreError,
    TooLarge,
    UnknownFormat,
)
"""The exceptions that are an answer, and not a fault of this program."""


class BadField(BaseModel):
    """A dotted path such as `model.volatility`, and what would be right."""

    field: str
    message: str


class Problem(BaseModel):
    """An error. A 422 lists its `errors`."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    request_id: str
    errors: list[BadField] | None = None


def shutting_down() -> HTTPException:
    return HTTPException(503, "This process is shutting down.", RETRY_SOON)


def explain(error: Exception, request_id: str) -> tuple[Problem, Mapping[str, str]]:
    """The problem that an exception stands for, and the headers that go with it."""
    if isinstance(error, Refusal):
        error = Invalid.at(error.field, error.message)
    elif isinstance(error, RequestValidationError):
        error = Invalid([FieldError(str(bad["loc"][-1]), bad["msg"]) for bad in error.errors()])
    detail, fields = str(error), None
    headers: Mapping[str, str] = {}
    match error:
        case Invalid():
            status, fields = 422, [BadField(**bad._asdict()) for bad in error.errors]
        case HTTPException():
            status, detail, headers = error.status_code, error.detail, error.headers or {}
        case NotFound():
            status = 404
        case UnknownFormat():
            status = 409
        case TooLarge():
            status = 413
        case QueueFull():
            status, headers = 429, RETRY_LATER
        case ClientDisconnect():
            status, detail = 400, "The caller left before the answer."
        case Interrupted():
            status, headers = 503, RETRY_SOON
        case StoreFull():
            log.warning("store full", extra={"request_id": request_id})
            status, headers = 503, RETRY_LATER
            detail = (
                "The store is full, so nothing was stored. Reads, decisions and deletes still "
                "work. Delete policies, datasets or pricings, or give the store more memory."
            )
        case StoreError():
            log.warning("store call failed", extra={"request_id": request_id, "reason": detail})
            status, headers = 503, RETRY_SOON
            detail = "The store is unreachable or cannot take writes. Try again shortly."
        case _:
            log.error("request failed", exc_info=error, extra={"request_id": request_id})
            status, detail = 500, "An internal error. The log has it under this request's id."
    title = HTTPStatus(status).phrase
    problem = Problem(
        title=title, status=status, detail=detail, request_id=request_id, errors=fields
    )
    return problem, headers


def as_json(problem: Problem, headers: Mapping[str, str]) -> Response:
    return Response(problem.model_dump_json(exclude_none=True), problem.status, headers, MEDIA_TYPE)
