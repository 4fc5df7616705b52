"""A request for a calibration, and its reply."""

import math
from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import BeforeValidator, Field, model_validator
from typing_extensions import TypedDict

from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.market.curves import Rates
from stopbox.market.dividends import Dividends
from stopbox.models.base import Spot
from stopbox.quotes.request import MAX_ITEMS, ItemId
from stopbox.runtime.validation import ANY_CASE, Level, Moment, Spec, When, require


def _nan_as_missing(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


Price = Annotated[Level | None, BeforeValidator(_nan_as_missing)]
"""A data frame marks a missing one with NaN."""


class ChainRow(Spec):
    """One listed option, with `bid` and `ask` or else `market_price`."""

    id: ItemId | None = None
    """Comes back with the answer."""
    type: Annotated[Literal["call", "put"], ANY_CASE]
    strike: Spot
    maturity: When
    bid: Price = None
    ask: Price = None
    market_price: Price = None

    @model_validator(mode="after")
    def _one_kind_of_price(self) -> Self:
        alone = self.market_price is None or (self.bid is None and self.ask is None)
        require(alone, "market_price", "give bid and ask, or market_price, and not both")
        return self


class CalibrationRequest(Spec):
    """The options of one underlying at one time. Rates are annual decimals, and times years."""

    valuation_date: Moment | None = None
    """Today, or a timestamp for now. It lets any time be a date or a timestamp."""
    day_count: Annotated[DayCount, ANY_CASE] = "act/365f"
    calendar: Calendar | None = None
    """Its exchange's time zone and close say when a date begins and when an option expires."""
    spot: Spot
    rate: Rates
    dividends: Dividends | None = None
    """Those that are known. The implied yield takes up whatever they leave."""
    dividend_yield: Rates | None = None
    """Default: implied for each maturity from calls against puts, with the cost of borrowing."""
    style: Annotated[Literal["american", "european"], ANY_CASE] = "american"
    fit: Annotated[Literal["surface", "heston"], ANY_CASE] = "surface"
    chain: Annotated[list[ChainRow], Field(max_length=MAX_ITEMS, fail_fast=True)]

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "has no effect without a valuation_date"
        require(self.valuation_date or not self.calendar, "calendar", message)
        return self

    @property
    def clock(self) -> Clock:
        """Turns this request's dates into years."""
        return Clock(self.valuation_date, self.day_count, self.calendar)


class Forward(TypedDict):
    """Of one maturity, which is written as the chain writes it."""

    maturity: float | str
    forward: float
    dividend_yield: float
    """From now until then, beyond any `dividends`."""


def maturity_name(forward: Forward) -> str:
    """For a person."""
    when = forward["maturity"]
    return when if isinstance(when, str) else f"{when:.4g} years"


class FittedRow(TypedDict):
    """A row has either a `price` or the reason why it was `left_out`."""

    id: NotRequired[str | int]
    price: NotRequired[float]
    implied_volatility: NotRequired[float]
    """Of `price`."""
    market_volatility: NotRequired[float]
    """Of the market price, or the middle of bid and ask, if the fit used it."""
    left_out: NotRequired[str]


class Calibration(TypedDict):
    """`items` are in the order of the chain."""

    model: dict[str, Any]
    """A `local_volatility` or `heston` model, for a request with the same `valuation_date`."""
    forwards: list[Forward]
    within_spread: float | None
    """The share of the priced rows that lie within bid and ask. Null if none has a spread."""
    volatility_error: float
    """The root mean square of `implied_volatility` less `market_volatility`."""
    items: list[FittedRow]
    warnings: list[str]
