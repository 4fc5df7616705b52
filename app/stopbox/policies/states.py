"""What a decision is asked, and what it answers."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from stopbox.contracts.exercise import MAX_PERIODS
from stopbox.models.correlation import MAX_ASSETS
from stopbox.program.events import MAX_VARIABLES, Title, Word
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Flag, Level, Moment, Number, Years

Prices = Annotated[list[Level], Field(min_length=1, max_length=MAX_ASSETS)]


@with_config(ConfigDict(extra="forbid"))
class Shifts(TypedDict):
    """How far the market has moved since the policy was learned. One point is 0.01."""

    volatility: NotRequired[Annotated[Number, Field(ge=-5, le=5)]]
    rate: NotRequired[Annotated[Number, Field(ge=-1, le=1)]]


@with_config(ConfigDict(extra="forbid"))
class State(TypedDict):
    """Raw prices at one of `period`, `time` or `date`, and what the policy's `state` lists."""

    prices: NotRequired[Prices]
    period: NotRequired[Annotated[int, Field(strict=True, ge=1)]]
    time: NotRequired[Years]
    date: NotRequired[Moment]
    knocked: NotRequired[Flag]
    average: NotRequired[Level]
    variance: NotRequired[Annotated[Number, Field(ge=0, le=1e6)]]
    rights_left: NotRequired[Annotated[int, Field(strict=True, ge=0)]]
    history: NotRequired[Annotated[list[Prices | Level], Field(max_length=2 * MAX_PERIODS)]]
    variables: NotRequired[Annotated[dict[Word, Level | Flag], Field(max_length=MAX_VARIABLES)]]
    """Their values as the right comes up, after that date's earlier events."""
    right: NotRequired[Title]
    """Its name, if that date has several."""
    swap_rate: NotRequired[Annotated[Number, Field(ge=-0.5, le=1)]]
    """In place of `prices`, for a swaption under one factor: that of the swap it would enter."""
    shifts: NotRequired[Shifts]


class DecisionGreeks(TypedDict):
    """Of `hold_value`. Vega and rho need a `market_range`."""

    delta: list[float] | None
    gamma: list[float] | None
    vega: float | None
    rho: float | None


class Decision(TypedDict):
    """`payoff` and `hold_value` are the holder's, in the money of the state's time.

    "stop" uses the right. For a note, both leave out that day's coupon, and "stop" redeems it.
    """

    action: Literal["stop", "continue"]
    payoff: float
    period: int
    reason: str
    extrapolated: bool
    """Training saw nothing near this state."""
    hold_value: float | None
    """The worth of not exercising now. Null if the policy holds no estimate."""
    close_call: bool
    """The gap between `payoff` and `hold_value` is within the estimate's own error."""
    stale: bool
    """A shift lies outside the policy's range, so learn it again."""
    greeks: NotRequired[DecisionGreeks]


STATE = TypeAdapter(State)
WHEN = ("period", "time", "date", "history")
"""States that agree in these, or in their lengths if they are lists, ask about the same moment."""
NEEDS = {
    "knocked": "whether the barrier has been crossed",
    "average": "the running average of the underlying",
    "variance": "the instantaneous variance",
    "rights_left": "the number of exercises not yet used",
}


def greek_columns(deltas: Floats, gammas: Floats, vega: Floats, rho: Floats) -> dict[str, Floats]:
    """By their dotted names, from `deltas[asset, state]` and the like. NaN is null."""
    lists = {"delta": deltas, "gamma": gammas}
    found = {f"greeks.{name}.{k}": x for name, rows in lists.items() for k, x in enumerate(rows)}
    return found | {"greeks.vega": vega, "greeks.rho": rho}


def greeks_by_row(columns: Mapping[str, Floats]) -> list[DecisionGreeks]:
    """Those of each state, from `greek_columns`."""

    def of(name: str, single: bool = False) -> list[Any]:
        rows = np.transpose([x for key, x in columns.items() if key.startswith(f"greeks.{name}")])
        known = np.isfinite(rows).all(axis=-1).tolist() if rows.size else []
        return [
            (x[0] if single else x) if ok else None
            for x, ok in zip(rows.tolist(), known, strict=True)
        ]

    each = zip(of("delta"), of("gamma"), of("vega", True), of("rho", True), strict=True)
    return [{"delta": d, "gamma": g, "vega": v, "rho": r} for d, g, v, r in each]
