"""The short way for a plain option in a flat market, with at most cash dividends.

Building an `Option` and a model can take longer than valuing one of these. Whatever does
not fit here, right or wrong, goes the long way, which has the last word and all the messages.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from stopbox.contracts.exercise import SHORTEST
from stopbox.market.clock import Clock
from stopbox.market.curves import Rate, Volatility
from stopbox.market.dividends import JUST_PAID, MAX_DIVIDENDS, Dividend
from stopbox.models.base import Spot
from stopbox.quotes.request import ItemId, Name
from stopbox.quotes.resolve import NO_EVENTS, Resolved
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Level, When, Years
from stopbox.schema.plausibility import LARGE_DIVIDEND, number_warnings
from stopbox.schema.work import MAX_GROWTH

_CLOSED = with_config(ConfigDict(extra="forbid", strict=True))


@_CLOSED
class _Exercise(TypedDict):
    style: Literal["american", "european"]
    maturity: Years | str


@_CLOSED
class _Option(TypedDict):
    type: Literal["call", "put"]
    strike: Spot
    exercise: _Exercise


@_CLOSED
class _Dividend(TypedDict):
    time: Years | str
    amount: Spot


@_CLOSED
class _Model(TypedDict, total=False):
    type: Literal["black_scholes"]
    spot: Spot
    volatility: Volatility
    rate: Rate
    dividend_yield: Rate
    dividends: Annotated[list[_Dividend], Field(max_length=MAX_DIVIDENDS)]


@_CLOSED
class PlainItem(TypedDict):
    """An item that has passed every check of its own fields."""

    id: NotRequired[ItemId]
    quantity: NotRequired[Level]
    market: NotRequired[Name]
    option: _Option
    model: NotRequired[_Model]
    market_price: NotRequired[Level]


_MODEL = TypeAdapter(_Model)
_WHEN: TypeAdapter[When] = TypeAdapter(When)
_ITEMS: TypeAdapter[list[Any]] = TypeAdapter(
    list[Annotated[PlainItem | Any, Field(union_mode="left_to_right")]]
)


class PlainItems:
    """Reads the plain items of one market."""

    def __init__(self, shared: Mapping[str, Any], clock: Clock) -> None:
        self._clock = clock
        self._maturity, self._ex_time = cache(self._read_maturity), cache(self._read_ex_time)
        try:
            self._shared: _Model | None = {"dividend_yield": 0.0, **_MODEL.validate_python(shared)}
        except ValidationError:
            self._shared = None

    @property
    def suits_market(self) -> bool:
        """Whether the market itself is plain."""
        return self._shared is not None

    @staticmethod
    def sift(items: Sequence[object]) -> list[PlainItem | None]:
        """Each item, or None if it is not plain."""
        checked = _ITEMS.validate_python(items)
        return [new if new is not old else None for new, old in zip(checked, items, strict=True)]

    def resolve(self, item: PlainItem) -> tuple[Resolved, list[str]] | None:
        """With its warnings. None if something is missing, wrong or unusual after all."""
        if self._shared is None:
            return None
        option, model = item["option"], self._shared | item.get("model", {})
        exercise, strike = option["exercise"], option["strike"]
        given = exercise["maturity"]
        try:
            maturity = self._maturity(given) if isinstance(given, str) else given
            spot, rate, carry = model["spot"], model["rate"], model["dividend_yield"]
            volatility = 0.0 if "market_price" in item else model["volatility"]
            paid = model.get("dividends")
            events = self._events(paid, spot, maturity) if paid else NO_EVENTS
        except (KeyError, ValueError):
            return None
        if maturity < SHORTEST or max(abs(rate), abs(carry)) * maturity > MAX_GROWTH:
            return None
        sign, american = 1.0 if option["type"] == "call" else -1.0, exercise["style"] == "american"
        opens = 0.0 if american else maturity
        terms = sign, spot, strike, maturity, opens, volatility, rate, carry, american
        return Resolved(terms, events), number_warnings(
            maturity=None if isinstance(given, str) else given,
            spot=spot,
            strike=strike,
            volatility=volatility,
            rate=rate,
            dividend_yield=carry,
        )

    def _events(self, dividends: list[_Dividend], spot: float, maturity: float) -> Floats:
        rows, last = [], JUST_PAID
        for dividend in dividends:
            time, cash = dividend["time"], dividend["amount"]
            time = self._ex_time(time) if isinstance(time, str) else time
            if not (last < time < maturity and cash / spot < LARGE_DIVIDEND):
                raise ValueError("needs sorting, merging or a warning")
            rows.append((time, 0, 0, 0, 0, 0, cash, 0, 0))
            last = time
        return np.array([*rows, (maturity, 0, 0, 0, 0, 0, 0, 0, 1)], float)

    def _read_maturity(self, text: str) -> float:
        when = _WHEN.validate_python(text)
        if isinstance(when, datetime) != isinstance(self._clock.today, datetime):
            raise ValueError("may need a warning about the hour")
        return self._clock.years(when, "maturity")

    def _read_ex_time(self, text: str) -> float:
        return Dividend.model_validate({"time": text, "amount": 0}).years(self._clock, "time")
