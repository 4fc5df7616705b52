"""A request for quotes, and its reply."""

from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import Field, model_validator
from typing_extensions import TypedDict

from stopbox.contracts.option import Option
from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.runtime.validation import ANY_CASE, Flag, Level, Moment, Spec, require

MAX_ITEMS = 50_000

ItemId = Annotated[str, Field(strict=True, max_length=200)] | Annotated[int, Field(strict=True)]
ModelFields = Annotated[
    dict[str, Any],
    Field(description="Fields of a `black_scholes` or `local_volatility` model of one asset."),
]


class QuoteItem(Spec):
    """One option. Its `model` overrides fields of the shared one."""

    id: ItemId | None = None
    """Comes back with the answer."""
    option: Option
    model: ModelFields | None = None
    market_price: Level | None = None
    """Asks for the implied volatility, which then takes the place of the model's."""


class QuoteSettings(Spec):
    """What the items of a request share."""

    valuation_date: Moment | None = None
    """Today, or a timestamp for now. It lets any time be a date or a timestamp."""
    day_count: Annotated[DayCount, ANY_CASE] = "act/365f"
    calendar: Calendar | None = None
    """Whose business days count, for schedules and decisions. Default: weekdays."""
    greeks: Flag = False
    decisions: Flag = False
    """Whether to say for each item if it should be exercised today."""
    model: ModelFields | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "has no effect without a valuation_date"
        require(self.valuation_date or not self.calendar, "calendar", message)
        return self

    @property
    def clock(self) -> Clock:
        """Turns this request's dates into years."""
        return Clock(self.valuation_date, self.day_count, self.calendar)


class QuoteRequest(QuoteSettings):
    """Calls and puts on one asset each. Rates are annual decimals, times years."""

    items: Annotated[list[QuoteItem], Field(max_length=MAX_ITEMS)]


class QuoteGreeks(TypedDict):
    """Per unit of each input. Theta is per year of time passing."""

    delta: float
    gamma: float
    vega: float
    rho: float
    theta: float


class QuoteError(TypedDict):
    """Why an item has no answer."""

    field: str
    message: str


class QuotedItem(TypedDict):
    """An item has either an `error` or a `price`."""

    id: NotRequired[str | int]
    price: NotRequired[float]
    european_price: NotRequired[float]
    greeks: NotRequired[QuoteGreeks]
    implied_volatility: NotRequired[float]
    action: NotRequired[Literal["stop", "continue"]]
    payoff: NotRequired[float]
    hold_value: NotRequired[float]
    error: NotRequired[QuoteError]
    warnings: list[str]


class Quotes(TypedDict):
    """In the order of the request."""

    items: list[QuotedItem]
