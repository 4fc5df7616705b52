"""The base of every input type, and how a bad input is named."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, NamedTuple, TypeVar, cast

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
)


class Spec(BaseModel):
    """An immutable input that refuses unknown fields, NaN and infinities."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Refusal(ValueError):
    """An input that cannot be honoured. `field` is its dotted path."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message

    def within(self, place: str) -> "Refusal":
        """The same, for a field of the part whose path, with its final dot, is `place`."""
        return Refusal((place + self.field).removesuffix("."), self.message)


def require(condition: object, field: str, message: str) -> None:
    """Refuse `field` unless the condition holds."""
    if not condition:
        raise Refusal(field, message)


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _iso_date(value: object) -> date:
    if type(value) is date:
        return value
    if isinstance(value, str) and len(value) == 10 and value[4] == value[7] == "-":
        return date.fromisoformat(value)
    raise ValueError("should be an ISO date such as 2027-06-18")


_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(:\d\d(\.\d+)?)?([Zz]|[+-]\d\d:\d\d)?")


def _timestamp(value: object) -> datetime:
    example = "such as 2027-06-18T16:00:00-04:00"
    if isinstance(value, str) and _TIMESTAMP.fullmatch(value):
        value = datetime.fromisoformat(value.upper())
    if not isinstance(value, datetime):
        raise ValueError(f"should be an ISO date such as 2027-06-18, or a timestamp {example}")
    if value.utcoffset() is None:
        raise ValueError(f"needs its offset from UTC, {example}")
    return value


def _date_form(value: object) -> str:
    has_hour = isinstance(value, datetime) or (isinstance(value, str) and ":" in value)
    return "<timestamp>" if has_hour else "<date>"


def _time_form(value: object) -> str:
    return _date_form(value) if isinstance(value, str | date) else "<years>"


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def any_case_of(tag: str) -> BeforeValidator:
    """Lets the field that picks the branch of a union be written in capitals too."""

    def lowered(value: object) -> object:
        if isinstance(value, dict) and isinstance(name := value.get(tag), str):
            return value if name.islower() else {**value, tag: name.lower()}
        return value

    return BeforeValidator(lowered)


MAX_YEARS = 100
MAX_PRICE = 1e15

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Level = Annotated[Number, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
Identifier = Annotated[str, Field(strict=True, pattern=r"^[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}$")]
Flag = Annotated[bool, Field(strict=True)]
Day = Annotated[date, BeforeValidator(_iso_date)]
Years = Annotated[Number, Field(ge=0, le=MAX_YEARS)]
Timestamp = Annotated[AwareDatetime, BeforeValidator(_timestamp)]
Moment = Annotated[
    Annotated[Day, Tag("<date>")] | Annotated[Timestamp, Tag("<timestamp>")],
    Discriminator(_date_form),
]
"""An ISO date, or an RFC 3339 timestamp with its offset."""
When = Annotated[
    Annotated[Years, Tag("<years>")]
    | Annotated[Day, Tag("<date>")]
    | Annotated[Timestamp, Tag("<timestamp>")],
    Discriminator(_time_form),
]
"""Years from now, or a `Moment`."""

ANY_CASE = BeforeValidator(_lower)
"""Lets a name be written as `Put` or `PUT`."""
OMITTED = Field(exclude_if=lambda value: value is None)
"""Leaves an absent term out of a policy's document, which older readers can then still open."""
WHOLE = BeforeValidator(_whole)
"""Lets a strict integer be written as 1e5. It goes last in `Annotated`, after the bounds."""


def list_form(value: object) -> str:
    """Picks the branch of a number-or-list union, so that errors speak of that branch alone."""
    return "<list>" if isinstance(value, list | tuple) else "<one>"


MAX_ERRORS = 50
"""Listed in a refusal. Past that many, the first ones show what is wrong."""
MAX_FIELD_LENGTH = 200
"""Of a name that is sent back. Any known one is shorter."""


class FieldError(NamedTuple):
    """One bad field, by its dotted path, and what would be right."""

    field: str
    message: str


def field_errors(errors: Iterable[Mapping[str, Any]], data: object) -> list[FieldError]:
    """Name pydantic's errors by their place in `data`, without its union tags."""
    found = []
    for error in errors:
        path = _place(error["loc"], data, keep_last=error["type"] == "missing")
        context = error.get("ctx", {})
        message = error["msg"].removeprefix("Value error, ")
        if isinstance(cause := context.get("error"), Refusal):
            path, message = [*path, cause.field], cause.message
        elif error["type"] == "extra_forbidden":
            message = "Unknown field"
        elif error["type"].startswith("union_tag"):
            path.append(context["discriminator"].strip("'"))
            message = message if "expected_tags" in context else "Field required"
        else:
            message = _with_unit(message, path, error)
        found.append(FieldError(".".join(filter(None, path)), message))
    return found


_SHARE = "a decimal a year, so 20% is 0.2"
_RATE = "a decimal a year, so 5% is 0.05"
_VARIANCE = "a variance, so a volatility of 20% is 0.04"
_TIME = "years from now, so six months is 0.5, or else a date"
_CORRELATION = "a decimal, so 50% is 0.5"
UNITS = {
    **dict.fromkeys(("volatility", "volatilities", "jump_volatility"), _SHARE),
    **dict.fromkeys(("rate", "dividend_yield", "growth", "coupon"), _RATE),
    **dict.fromkeys(("v0", "theta", "xi0"), _VARIANCE),
    **dict.fromkeys(("maturity", "start", "time", "times", "fixings"), _TIME),
    **dict.fromkeys(("correlation", "rho"), _CORRELATION),
    "elapsed": "years, so six months is 0.5",
    "fraction": "a share of the price, so 2% is 0.02",
    "jump_mean": "the mean of the jump's logarithm, so a fall of about 10% is -0.1",
}
"""By the name of a field: its unit, with an example."""
_ABOUT_A_NUMBER = ("float_", "int_", "less_than", "greater_than", "value_error")
_NUMERAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


def _with_unit(message: str, path: list[str], error: Mapping[str, Any]) -> str:
    """Add what a person needs to mend a number: its unit, and that it takes no quotes."""
    if not error["type"].startswith(_ABOUT_A_NUMBER):
        return message
    name = next((part for part in reversed(path) if not part.isdigit() and part != "values"), "")
    text, unit = error.get("input"), UNITS.get(name)
    numeral = isinstance(text, str) and len(text) < 40 and _NUMERAL.fullmatch(text)
    if numeral and (unit or error["type"] != "value_error"):
        message += ". Write a number without quotes"
    return f"{message}. The unit is {unit}" if unit else message


def _place(location: tuple[str | int, ...], data: Any, keep_last: bool) -> list[str]:
    path = []
    for depth, part in enumerate(location, 1):
        in_dict = isinstance(data, dict) and part in data
        if in_dict or (isinstance(data, list) and isinstance(part, int) and part < len(data)):
            path.append(str(part))
            data = data[part]
        elif keep_last and depth == len(location):
            path.append(str(part))
    return path


Parsed = TypeVar("Parsed")


def parse(kind: type[Parsed] | TypeAdapter[Parsed], data: object, place: str = "") -> Parsed:
    """Validate a caller's own objects, NumPy's included. The `Refusal` names the bad fields."""
    data = _plain(data)
    try:
        return (kind if isinstance(kind, TypeAdapter) else TypeAdapter(kind)).validate_python(data)
    except ValidationError as error:
        first, *others = field_errors(error.errors(), data)
        lines = [f"{field[:MAX_FIELD_LENGTH]}: {text}" for field, text in others[: MAX_ERRORS - 1]]
        lines += [f"and {len(others) - len(lines):,} more"] * (len(others) > len(lines))
        message = "; ".join([first.message, *lines])
        raise Refusal(first.field[:MAX_FIELD_LENGTH], message).within(place) from None


def validated(kind: type[Parsed] | TypeAdapter[Parsed], data: object, place: str = "") -> Parsed:
    """`parse` for a `Spec` or an adapter. It copies only for NumPy's values and for a refusal."""
    check: Any = kind
    with suppress(ValidationError):
        adapts = isinstance(kind, TypeAdapter)
        return cast(Parsed, check.validate_python(data) if adapts else check.model_validate(data))
    return parse(kind, data, place)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
