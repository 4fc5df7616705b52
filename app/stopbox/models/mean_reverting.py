"""A log price that is an Ornstein-Uhlenbeck process, stepped exactly.

It suits a commodity that cannot be stored, whose price need not earn the rate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.market.clock import INSTANT, Clock
from stopbox.market.curves import Rates, TermStructure, Volatility
from stopbox.market.dividends import Dividends
from stopbox.models.base import Diffusion, Market, Model, Process, Spot, step_lengths
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.validation import OMITTED, Number, When, require
from stopbox.runtime.vector_math import exp

MAX_FORWARDS = 2000
"""Daily for five years."""
FORWARD_BUMP = 1e-3
"""As a share of the forward, for its greek."""


class Forwards(TermStructure):
    """The mean of the price. Each value holds from its time until the next, and the first is 0."""

    times: Annotated[list[When], Field(min_length=1, max_length=MAX_FORWARDS)]
    values: Annotated[list[Spot], Field(min_length=1, max_length=MAX_FORWARDS)]

    def check(self, field: str) -> None:
        message = f"must have one entry for each of the {len(self.times)} times"
        require(len(self.values) == len(self.times), f"{field}.values", message)
        require(self.years[0] == 0, f"{field}.times.0", "must be now, so that the curve has a spot")

    def at(self, times: Floats) -> Floats:
        """A time that only rounding puts before a value's own takes that value."""
        places = np.searchsorted(self.years, times + INSTANT, side="right") - 1
        return np.asarray(np.take(self.values, places))


class MeanReverting(Model):
    """d ln S = speed (ln level - ln S) dt + volatility dW. The rate only discounts.

    With `forwards`, the level moves so that the mean of the price follows them.
    """

    lognormal: ClassVar[bool] = False
    example: ClassVar[dict[str, Any]] = {
        "spot": 1,
        "level": 1,
        "speed": 1,
        "volatility": 0.2,
        "rate": 0.05,
    }

    type: Literal["mean_reverting"]
    spot: Spot | None = None
    level: Spot | None = None
    forwards: Annotated[Forwards | None, OMITTED] = None
    """In place of `spot` and `level`."""
    speed: Annotated[Number, Field(ge=0, le=1000)]
    """Per year: a gap to the level halves in 0.69 / speed years."""
    volatility: Volatility
    rate: Rates
    dividends: Dividends | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        for name in ("spot", "level"):
            if self.forwards:
                require(getattr(self, name) is None, name, "has no effect with forwards")
            else:
                require(getattr(self, name), name, "is needed, unless forwards are given")
        message = "do not combine with forwards, which already give the mean of the price"
        require(not (self.forwards and self.dividends), "dividends", message)
        return self

    @property
    def has_steady_prices(self) -> bool:
        return self.forwards is None

    def _log_means(self, times: Floats) -> Floats:
        """The mean of the log price, dividends aside."""
        if self.forwards:
            return np.asarray(np.log(self.forwards.at(times)) - self._variances(times) / 2)
        spot, level = np.log([self.spot or 0, self.level or 0])
        return np.asarray(level + (spot - level) * np.exp(-self.speed * times))

    def _variances(self, lengths: Floats) -> Floats:
        """Of the log price, so long after it was known."""
        spans = -np.expm1(-2 * self.speed * lengths) / (2 * self.speed) if self.speed else lengths
        return self.volatility**2 * spans

    def market(self, maturity: float) -> Market:
        maturity = max(maturity, INSTANT)
        deviation = math.sqrt(self._variances(np.array([maturity]))[0])
        spot = self.forwards.values[0] if self.forwards else self.spot or 0.0
        market = Market.single(spot, deviation / math.sqrt(maturity), 0.0, self.rate, maturity)
        gap = max(deviation, abs(math.log((self.level or spot) / spot)))
        memory = 1 / (2 * self.speed) if self.speed else math.inf
        return replace(market, pull=self.speed * gap + self.volatility**2 / 2, memory=memory)

    def change_times(self, maturity: float) -> Floats:
        return np.append(
            super().change_times(maturity), self.forwards.years if self.forwards else []
        )

    def diffusion(self, maturity: float) -> Diffusion:
        def moments(start: float, end: float, x: Floats) -> tuple[Any, Any, Any]:
            years, interest = end - start, -math.log(self.bond(start, end, x))
            return -self.speed * years * x, self.volatility**2 * years, interest

        deviation = math.sqrt(self._variances(np.array([maturity]))[0])
        return Diffusion(lambda t: float(self._log_means(np.array([t]))[0]), moments, deviation)

    def bridge_covariance(self, maturity: float) -> Floats:
        return np.array([[self.volatility**2]])

    def point_bumps(self) -> dict[str, list[tuple[Callable[[float], Model], float]]]:
        if not (forwards := self.forwards):
            return {}

        def moved(k: int, size: float) -> Model:
            return self.model_copy(update={"forwards": forwards.moved_at(k, size)})

        return {
            "forwards": [
                (partial(moved, k), FORWARD_BUMP * x) for k, x in enumerate(forwards.values)
            ]
        }

    def bump_base(self, maturity: float) -> Floats:
        return np.array([self.volatility])

    def step_cost(self, steps: int) -> float:
        return 2.0

    def process(self, nodes: Floats, clock: Clock) -> Process:
        lengths = step_lengths(nodes)
        closed, spreads = -np.expm1(-self.speed * lengths), np.sqrt(self._variances(lengths))
        means = self._log_means(np.append(0.0, nodes))
        table = np.column_stack([closed, spreads, means[1:] - (1 - closed) * means[:-1]])
        return Process(_step, means[:1], 1, np.empty(0), table)


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    closed, spread, pull = table[k, 0], table[k, 1], table[k, 2]
    for i in range(n):
        shock = spread * z[0, i]
        state[0, i] += pull - closed * state[0, i] + shock
        z[0, i] = exp(shock - spread * spread / 2) - 1
