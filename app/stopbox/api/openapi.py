"""The OpenAPI document.

The routes read and write their own JSON, so they describe it here instead of in their signatures.
"""

from collections.abc import Mapping
from types import UnionType
from typing import Any, get_args

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from stopbox.api.access import OPEN_PATHS
from stopbox.api.problems import MEDIA_TYPE, Problem

Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{model}"
_TAGS = ("quotes", "pricings", "decisions", "policies", "datasets", "operations")
_MENTIONED: dict[str, type] = {}
_ERRORS = {
    401: "The key is missing or wrong.",
    403: "The request came from another web site, or through a proxy with no key set.",
    404: "Nothing has this id or name.",
    409: "The record was written by a later version.",
    413: "The body is too large.",
    415: "The body is a form, and not the file itself.",
    422: "Bad input. `errors` names each field.",
    429: "The queue is full. See `Retry-After`.",
    503: "The store is unreachable or full, or this process is stopping. See `Retry-After`.",
}


def _schema(shape: type | UnionType) -> Json:
    if isinstance(shape, UnionType):
        return {"anyOf": [_schema(each) for each in get_args(shape)]}
    _MENTIONED[shape.__name__] = shape
    return {"$ref": _REFERENCE.format(model=shape.__name__)}


def reply(description: str, shape: type | UnionType | str | None = None) -> Json:
    """A reply of JSON in this shape, of text with this media type, or with no body."""
    if shape is None:
        return {"description": description}
    if isinstance(shape, str):
        return {"description": description, "content": {shape: {}}}
    return {"description": description, "content": {"application/json": {"schema": _schema(shape)}}}


def body(shape: type | UnionType, examples: Mapping[str, Json]) -> Json:
    """A JSON body, with OpenAPI example objects by name."""
    content = {"application/json": {"schema": _schema(shape), "examples": examples}}
    return {"required": True, "content": content}


def described(replies: Mapping[int, Json], *errors: int, takes: Json | None = None) -> Json:
    """A route's `openapi_extra`: its replies, the errors peculiar to it, and its body."""
    return {"x-replies": replies, "x-errors": errors} | ({"requestBody": takes} if takes else {})


def document(app: FastAPI) -> Json:
    spec = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        tags=[{"name": tag} for tag in _TAGS],
    )
    problem = {MEDIA_TYPE: {"schema": _schema(Problem)}}
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            operation["operationId"] = operation["summary"].lower().replace(" ", "_")
            errors = set(operation.pop("x-errors"))
            if path in OPEN_PATHS:
                operation["security"] = []
            else:
                errors |= {401, 403}
            if path.startswith("/v1"):
                errors |= {409, 422, 503} | ({404} if "{id}" in path else set())
            replies = operation.pop("x-replies")
            for status in sorted(errors):
                replies[status] = {"description": _ERRORS[status], "content": problem}
            operation["responses"] = {str(status): entry for status, entry in replies.items()}
            for parameter in operation.get("parameters", []):
                _drop_null(parameter["schema"])
                if "examples" in parameter:  # Swagger UI would send the default instead.
                    parameter["schema"].pop("default", None)
    _, definitions = TypeAdapter.json_schemas(
        [(name, "validation", TypeAdapter(shape)) for name, shape in _MENTIONED.items()],
        ref_template=_REFERENCE,
    )
    spec["components"] = {
        "schemas": definitions["$defs"],
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    spec["security"] = [{"key": []}, {}]
    return spec


def _drop_null(schema: Json) -> None:
    """A parameter is absent or it is text. It is never null."""
    if choices := schema.pop("anyOf", None):
        [choice] = (choice for choice in choices if choice != {"type": "null"})
        schema.update(choice)
