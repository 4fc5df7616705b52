"""A request for quotes, and its reply."""

from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import Discriminator, Field, Tag, model_validator
from typing_extensions import TypedDict

from stopbox.contracts.option import Option
from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.market.curves import Rate
from stopbox.models.correlation import MAX_ASSETS
from stopbox.runtime.validation import (
    ANY_CASE,
    MAX_YEARS,
    Flag,
    Level,
    Moment,
    Number,
    Refusal,
    Spec,
    list_form,
    require,
)

MAX_ITEMS = 50_000
MAX_MARKETS = 10_000
MAX_SCENARIOS = 100_000

ItemId = Annotated[str, Field(strict=True, max_length=200)] | Annotated[int, Field(strict=True)]
ModelFields = Annotated[
    dict[str, Any],
    Field(description="Fields of a `black_scholes` or `local_volatility` model of one asset."),
]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Names = Annotated[
    Annotated[Name, Tag("<one>")]
    | Annotated[list[Name], Field(min_length=1, max_length=MAX_ASSETS), Tag("<list>")],
    Discriminator(list_form),
]
_SpotMove = Annotated[Number, Field(gt=-1, le=100)]
_VolatilityMove = Annotated[Number, Field(ge=-5, le=5)]
_BY_MARKET = Discriminator(lambda value: "<markets>" if isinstance(value, dict) else "<one>")


class Position(Spec):
    """What every item may have."""

    id: ItemId | None = None
    """Comes back with the answer."""
    quantity: Level | None = None
    """In units of the underlying, and negative for a short. Default 1. Only `totals` use it."""


class ListedItem(Position):
    """Its `model` overrides fields of its market, or else of the shared model."""

    market: Name | None = None
    """One of the request's `markets`, in place of the shared `model`."""
    model: ModelFields | None = None


class QuoteItem(ListedItem):
    """One option."""

    option: Option
    market_price: Level | None = None
    """Asks for the implied volatility, which then takes the place of the model's."""


class Share(Spec):
    """The underlying itself."""

    type: Annotated[Literal["share"], ANY_CASE]


class ShareItem(ListedItem):
    """A hedge. It needs only a spot."""

    option: Share


class LearnedItem(Position):
    """A contract that a stored policy marks, at what it is worth under the best action."""

    policy_id: Name
    """An id, or a `policy_name`."""
    state: dict[str, Any] = Field(default_factory=dict)
    """As for a decision. With no `period`, `time` or `date`, it is that of `valuation_date`."""
    market: Names | None = None
    """One of the request's `markets` for each asset. Their spots are the state's `prices`."""


class Scenario(Spec):
    """A move of the markets. A market that a move by market does not name stays where it is."""

    id: ItemId | None = None
    """Default: its place in the list, from 0."""
    spot: Annotated[
        Annotated[_SpotMove, Tag("<one>")] | Annotated[dict[str, _SpotMove], Tag("<markets>")],
        _BY_MARKET,
    ] = 0.0
    """A fraction: -0.1 is a fall of 10%."""
    volatility: Annotated[
        Annotated[_VolatilityMove, Tag("<one>")]
        | Annotated[dict[str, _VolatilityMove], Tag("<markets>")],
        _BY_MARKET,
    ] = 0.0
    """Added: 0.05 takes 20% to 25%."""
    rate: Rate = 0.0
    """Added."""
    days: Annotated[Number, Field(ge=0, le=360 * MAX_YEARS)] = 0.0
    """Calendar days that pass."""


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
    markets: Annotated[dict[Name, ModelFields], Field(max_length=MAX_MARKETS)] | None = None
    """Models by name."""
    scenarios: Annotated[list[Scenario], Field(max_length=MAX_SCENARIOS, fail_fast=True)] | None = (
        None
    )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "has no effect without a valuation_date"
        require(self.valuation_date or not self.calendar, "calendar", message)
        known = (self.markets or {}).keys()
        for k, scenario in enumerate(self.scenarios or ()):
            for field, move in (("spot", scenario.spot), ("volatility", scenario.volatility)):
                if isinstance(move, dict) and not move.keys() <= known:
                    raise self.unknown_market(f"scenarios.{k}.{field}", min(move.keys() - known))
        return self

    def unknown_market(self, field: str, name: str) -> Refusal:
        """For a field that names a market which the request lacks."""
        return Refusal(field, f"names {name[:80]!r}, which is not one of the request's markets")

    @property
    def clock(self) -> Clock:
        """Turns this request's dates into years."""
        return Clock(self.valuation_date, self.day_count, self.calendar)


class QuoteRequest(QuoteSettings):
    """Calls, puts, shares and learned positions. Rates are annual decimals, times years."""

    items: Annotated[list[QuoteItem | ShareItem | LearnedItem], Field(max_length=MAX_ITEMS)]


class QuoteGreeks(TypedDict):
    """Per unit of each input. Theta is per year of time passing.

    A learned position has a list of deltas and of gammas, like its prices, and null for a greek
    that its policy cannot give.
    """

    delta: float | list[float] | None
    gamma: float | list[float] | None
    vega: float | None
    rho: float | None
    theta: float | None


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
    stale: NotRequired[bool]
    """Of a learned position: its `shifts` lie outside the range that its policy was learned for."""
    policy_id: NotRequired[str]
    """Of a learned position that gave a policy's name: the policy that marked it."""
    error: NotRequired[QuoteError]
    warnings: list[str]


class MarketTotals(TypedDict):
    """Sums over positions, each times its quantity."""

    value: float
    delta: NotRequired[float]
    gamma: NotRequired[float]
    vega: NotRequired[float]
    rho: NotRequired[float]
    theta: NotRequired[float]


class ScenarioTotals(TypedDict):
    """The change in the book's value, and how many items it lacks or has only stale marks for."""

    id: str | int
    pnl: float
    left_out: int
    stale: int


class NotedItem(TypedDict):
    """An item that some of the totals lack, or hold at a stale mark."""

    item: int
    """Its place in the request, from 0."""
    id: NotRequired[str | int]
    figures: list[str]
    """Which totals: `all`, `scenarios`, or the names of greeks."""
    reason: str


class Totals(TypedDict):
    """Of the whole book."""

    value: float
    markets: dict[str, MarketTotals]
    model: NotRequired[MarketTotals]
    """Of the options and shares that name no market."""
    scenarios: list[ScenarioTotals]
    left_out: list[NotedItem]
    stale: list[NotedItem]


class Quotes(TypedDict):
    """In the order of the request."""

    items: list[QuotedItem]
    totals: NotRequired[Totals]
    """Present with `markets`, a `quantity` or `scenarios`."""
