"""Correlated geometric Brownian motions, stepped exactly."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stopbox.market.clock import Clock
from stopbox.market.curves import Rates, Volatilities, Volatility, VolatilityCurve, lowest
from stopbox.market.dividends import Dividend, Dividends
from stopbox.market.sketch import Curves, Market
from stopbox.models.base import Correlation, Model, Process, Spot, step_gains
from stopbox.models.correlation import (
    MAX_ASSETS,
    ROUNDING,
    Assets,
    Entry,
    Item,
    OneOrList,
    Row,
    check_correlation,
    correlate,
    correlation_cost,
    correlation_factor,
    correlation_matrix,
    count_assets,
    each,
    loadings,
    mixing,
)
from stopbox.runtime.arrays import Floats, Ints, Singles

__all__ = [
    "MAX_ASSETS",
    "ROUNDING",
    "BlackScholes",
    "Dividend",
    "Entry",
    "Item",
    "Volatility",
    "correlation_factor",
]


class BlackScholes(Model):
    """One or many assets. `spot`, `volatility` and `dividend_yield` take one value or a list."""

    brownian: ClassVar[bool] = True
    example: ClassVar[dict[str, Any]] = {"spot": 1, "rate": 0.05, "volatility": 0.2}

    type: Literal["black_scholes"]
    spot: OneOrList[Spot, Spot]
    volatility: OneOrList[Volatilities, Volatilities]
    rate: Rates
    dividend_yield: OneOrList[Rates, Rates] = 0.0
    assets: Assets | None = None
    """Default: the length of the lists, or 1."""
    correlation: OneOrList[Correlation, Row] = 0.0
    """Of every pair, or a matrix. A singular one is fine."""
    dividends: Dividends | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        names = "spot", "volatility", "dividend_yield", "correlation"
        object.__setattr__(self, "assets", count_assets(self, names, self.assets))
        check_correlation(self.correlation, self.asset_count)
        return self

    @property
    def asset_count(self) -> int:
        return self.assets or 1

    def market(self, maturity: float) -> Market:
        assets = self.asset_count
        curves = Curves(self.rate, each(self.dividend_yield, assets), each(self.volatility, assets))
        spot = np.full(assets, self.spot, float)
        return Market.of(spot, correlation_matrix(self.correlation, assets), curves, maturity)

    def flattened(self, volatility: float) -> Self:
        """The same market, with this one volatility."""
        return self.model_copy(update={"volatility": volatility})

    def bump_base(self, maturity: float) -> Floats:
        terms: list[float | VolatilityCurve] = each(self.volatility, self.asset_count)
        return np.array([lowest(term) for term in terms])

    def step_cost(self, steps: int) -> float:
        return self.asset_count + correlation_cost(self.correlation, self.asset_count)

    def process(self, nodes: Floats, clock: Clock) -> Process:
        market, assets = self.market(nodes[-1]), self.asset_count
        variances = np.maximum(step_gains(market.variances(nodes)), 0)
        drifts = step_gains(market.log_growths(nodes)) - variances / 2
        table = np.ascontiguousarray(np.vstack([drifts, np.sqrt(variances)]).T)
        # After the prices come a scratch row and, where they vary, the variances of the step.
        tracked = assets * market.volatility_varies
        start = np.append(np.log(market.spot), np.zeros(1 + tracked))
        weights = mixing(self.correlation, assets)
        row, mix = tracked and assets + 1, loadings(weights, assets)
        return Process(_step, start, assets, weights, table, variance_row=row, loadings=mix)


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    assets = len(z)
    correlate(z, n, params, state[assets])
    for a in range(assets):
        drift, spread = table[k, a], table[k, assets + a]
        # The surprise is the return to second order: s z + s^2 (z^2 - 1) / 2.
        linear, square = np.float32(spread), np.float32(spread * spread / 2)
        for i in range(n):
            state[a, i] += drift + spread * z[a, i]
        for i in range(n):
            z[a, i] = (linear + square * z[a, i]) * z[a, i] - square
        if len(state) > assets + 1:
            state[assets + 1 + a, :n] = spread * spread
