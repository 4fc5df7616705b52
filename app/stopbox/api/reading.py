"""JSON from a user, as a request body or as a file, into a validated value."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaValidator
from starlette.requests import ClientDisconnect, Request

from stopbox.api.json_shape import MAX_NESTING, BadShape, Limits, count_values
from stopbox.runtime.validation import MAX_ERRORS, MAX_FIELD_LENGTH, FieldError, field_errors
from stopbox.tables.limits import TooLarge

T = TypeVar("T")

SMALL_BYTES = 2**16
"""A body up to this size is parsed in a millisecond, and all its errors can be listed."""
USUAL = Limits()


class Invalid(Exception):
    """An input with one or more bad fields. The field `body` stands for all of it."""

    def __init__(self, errors: Sequence[FieldError]) -> None:
        self.errors = [
            FieldError(field[:MAX_FIELD_LENGTH] or "body", message)
            for field, message in errors[:MAX_ERRORS]
        ]
        lines = [f"{field}: {message}" for field, message in self.errors]
        if len(errors) > MAX_ERRORS:
            lines.append(f"and {len(errors) - MAX_ERRORS:,} more")
        super().__init__("; ".join(lines))

    @classmethod
    def at(cls, field: str, message: str) -> "Invalid":
        return cls([FieldError(field, message)])


async def receive_body(
    request: Request, check_size: Callable[[int], None], take: Callable[[bytes], object]
) -> None:
    """Pass on each chunk. `check_size` sees the declared length, and then the running length."""
    for name, value in request.scope["headers"]:
        if name == b"content-length":
            check_size(int(value))
    size, more = 0, True
    while more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk, more = message.get("body", b""), message.get("more_body", False)
        size += len(chunk)
        check_size(size)
        take(chunk)


async def receive_json(
    request: Request, megabytes: int, hold: Callable[[int], object] = int
) -> bytes:
    """The whole body. `hold` is told how many bytes have come so far, and may refuse them."""
    body = bytearray()

    def check_size(size: int) -> None:
        if size > megabytes * 2**20:
            raise TooLarge(f"A JSON body may hold at most {megabytes} MB (STOPBOX_MAX_BODY_MB).")

    def take(chunk: bytes) -> None:
        body.extend(chunk)
        hold(len(body))

    await receive_body(request, check_size, take)
    return bytes(body)


def read(body: bytes, schema: TypeAdapter[T], limits: Limits = USUAL) -> T:
    """Raises `Invalid`, naming each bad field. In a large body, a list ends at its first."""
    return validate(parse_object(body, limits), schema, fail_fast=len(body) > SMALL_BYTES)


def validate(data: object, schema: TypeAdapter[T], fail_fast: bool = False) -> T:
    try:
        valid: T = (failing_fast(schema) if fail_fast else schema).validate_python(data)
    except ValidationError as error:
        raise Invalid(field_errors(error.errors(include_url=False), data)) from None
    return valid


@cache
def failing_fast(schema: TypeAdapter[Any]) -> SchemaValidator:
    """The same checks, but a list ends at its first bad item. An error takes about 400 bytes."""

    def copied(part: Any) -> Any:
        if isinstance(part, list):
            return [copied(each) for each in part]
        if not isinstance(part, dict):
            return part
        copy = {key: each if key == "default" else copied(each) for key, each in part.items()}
        return copy | {"fail_fast": True} if part.get("type") in ("list", "tuple", "dict") else copy

    return SchemaValidator(copied(schema.core_schema), _use_prebuilt=False)


def check_shape(body: bytes, limits: Limits = USUAL) -> None:
    """Raises `Invalid` for a body that would take seconds and gigabytes to parse and refuse."""
    if len(body) <= SMALL_BYTES and body.count(b"[") + body.count(b"{") <= MAX_NESTING:
        return
    if not (encoding := json.detect_encoding(body)).startswith("utf-8"):
        body = body.decode(encoding, "replace").encode()
    try:
        count_values(body, limits)
    except BadShape as error:
        raise Invalid.at("body", str(error)) from None


def parse_object(body: bytes, limits: Limits = USUAL) -> dict[str, Any]:
    """JSON in UTF-8, -16 or -32. NaN gets through, so that validation can name its field."""
    check_shape(body, limits)
    try:
        text = body.decode(json.detect_encoding(body))
        data = _DECODER.decode(text)
        if "\\u" in text:  # Half of a surrogate pair could be neither stored nor sent back.
            json.dumps(data, ensure_ascii=False).encode()
    except UnicodeDecodeError as error:
        problem = f"is not valid Unicode at byte {error.start + 1}; save it as UTF-8"
    except UnicodeEncodeError:
        problem = "holds a \\u escape that is not a character"
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        problem = f"is not valid JSON at {place}: {error.msg}" if error.doc.strip() else "is empty"
    except ValueError:
        problem = "holds a number with too many digits"
    else:
        if isinstance(data, dict):
            return data
        problem = "should be a JSON object, in braces"
    raise Invalid.at("body", problem)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise Invalid.at(name.encode(errors="replace").decode(), "is given more than once")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)
