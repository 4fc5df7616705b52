"""A stored program's value after any moment, in one market of its range."""

from bisect import bisect_right
from functools import cached_property, lru_cache

import numpy as np

from stopbox.models.base import Model
from stopbox.policies.market import shifted_market
from stopbox.policies.program_document import ProgramDocument
from stopbox.products.union import product_of
from stopbox.program.dynamics import Dynamics, Setting, discount
from stopbox.program.events import EXTREMES, Date
from stopbox.program.expectation import bridged, even_normals, expected
from stopbox.program.interpreter import ContinuationValue, nothing, value
from stopbox.program.policy import Fits
from stopbox.program.state import Observation, State
from stopbox.runtime.arrays import Flags, Floats, Singles

POINTS = 4096
"""The futures of a mark. A jump of 30% then moves it by 0.01%, and a gamma by a few percent."""
POINTS_OF_ONE_DRAW = 512
"""These are even in that one dimension, and do as well for a value alone."""
BUMP = 0.25
"""Of a price for its greeks, in deviations up to the next fit."""
LEAST_BUMP = {True: 2e-4, False: 1e-5}
"""As a share of a price, and in a rate."""


class StoredValues:
    """On a date that has a fit, the value is that fit. Elsewhere it is the mean, over the model's
    futures, of the value on the next such date, and so is right however that date's events jump."""

    def __init__(self, document: ProgramDocument, market: int) -> None:
        self._document, self._program = document, document.program
        self._shifts = document.market_range.shifts()[market] if document.market_range else (0, 0)
        self._fits: Fits | None = document.fits[market] if document.values else None
        self._times = [*(self._fits or ()), self._program.maturity]
        self._dates = {date.time: date for date in self._program.dates}
        self._futures = lru_cache(maxsize=8)(self._futures_from)
        model = document.model
        self.can_simulate = model.markov and model.restartable and model.suits_induction

    @cached_property
    def model(self) -> Model:
        """Only a model that stands on its own needs to move, since any other only discounts."""
        document, (volatility, rate) = self._document, self._shifts
        model = document.model.given(None)[0] if self.can_simulate else document.model
        model = shifted_market(model, volatility * self.can_simulate, rate)
        return product_of(document.option).model_for(model, document.clock)

    @cached_property
    def _other_rows(self) -> Floats:
        if not self.can_simulate:
            return np.zeros(1)
        start = self.model.process(np.array([self._times[0] or 1.0]), self._document.clock).start
        return start[self._program.assets :]

    def observed(self, time: float, prices: Floats, variance: Floats | None) -> Observation:
        """From raw `prices[asset, state]`."""
        rest = np.repeat(self._other_rows[:, None], prices.shape[1], axis=1)
        if variance is not None:
            rest[0] = variance
        market = Observation.of_prices(self._program, self.model, time, prices, rest)
        if not self._program.names_read.isdisjoint(EXTREMES):
            market.carried |= dict.fromkeys(EXTREMES, market.underlying)
        return market

    def _next(self, time: float) -> Date:
        return self._dates[self._times[min(bisect_right(self._times, time), len(self._times) - 1)]]

    def after(self, time: float, smooth: bool = False) -> ContinuationValue:
        """If `smooth`, even a date's own fit gives way to the mean, whose slopes are truer."""
        if time >= self._program.maturity:
            return nothing
        if self._fits is None:
            return lambda state: np.full(state.size, np.nan)
        if time in self._fits and not (smooth and self.can_simulate):
            return self._fits[time]
        date = self._next(time)
        later = self._fits.get(date.time, nothing)
        if not self.can_simulate:
            return lambda state: self._standing_still(state, date, later)
        dynamics, draws = self._futures(time, smooth)
        return lambda state: expected(dynamics, dynamics.steps, state, later, draws)

    def _futures_from(self, time: float, smooth: bool) -> tuple[Dynamics, Singles]:
        setting = Setting(self._program, self.model, self._document.clock)
        dynamics = Dynamics(setting, time, self._next(time).time)
        dimensions = len(dynamics.steps) * dynamics.draws
        points = POINTS if smooth or dimensions > 1 else POINTS_OF_ONE_DRAW
        return dynamics, bridged(even_normals(dimensions, 1, points, [0]), dynamics.steps)

    def _standing_still(self, state: State, date: Date, later: ContinuationValue) -> Floats:
        """Where the document cannot simulate: as if nothing moved or happened until that date."""
        market = state.market
        arrived = Observation(market.program, market.model, date.time, market.factors)
        arrived.carried = market.carried
        found = value(date.events, State(arrived, state.variables), later)
        return np.asarray(discount(market, date.time)[0] * found)

    def doubts(self, time: float, state: State) -> tuple[Flags, float]:
        """Which states lie beyond what the values were learned on, and the values' own error."""
        fits, times = self._fits or {}, self._times
        if time >= self._program.maturity or self._fits is None:
            return np.zeros(state.size, bool), 0.0
        if time not in fits and not self.can_simulate:
            return np.ones(state.size, bool), 0.0
        if not fits:
            return np.zeros(state.size, bool), 0.0
        fit = fits[times[max(bisect_right(times, time) - 1, 0)]]
        return ~fit.covers(state), fit.error

    def bumps(self, time: float, prices: Floats) -> Floats:
        """`[asset, state]`: how far to move each raw price for its greeks."""
        model, years = self.model, max(self._next(time).time - time, 0.0)
        if not self.can_simulate:
            return np.asarray(0.02 * np.maximum(np.abs(prices), 0.05 * np.abs(prices).max() + 1e-9))
        horizon = self._program.maturity
        volatility = (
            model.market(horizon).volatility if model.positive else model.bump_base(horizon)
        )
        sizes = np.clip(BUMP * volatility * np.sqrt(years), LEAST_BUMP[model.positive], 0.1)[
            :, None
        ]
        return np.asarray(sizes * (np.maximum(prices, 1e-9) if model.positive else prices**0))
