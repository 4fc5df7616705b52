"""A stored program's value after any moment, in one market of its range."""

from bisect import bisect_right
from functools import cached_property

import numpy as np

from stopbox.policies.market import shifted_market
from stopbox.policies.marks.futures import CALL_CELLS, Futures, can_simulate
from stopbox.policies.program_document import ProgramDocument
from stopbox.products.union import product_of
from stopbox.program.dynamics import Setting, discount
from stopbox.program.interpreter import ContinuationValue, nothing, value
from stopbox.program.policy import Fits
from stopbox.program.state import Observation, State
from stopbox.runtime.arrays import Flags, Floats

PLAIN_BUMP = 0.02
"""A share of the price, where no model says how far it moves."""


class StoredValues:
    """On a date that has a fit, the value is that fit. Elsewhere it is a mean over `futures`."""

    def __init__(self, document: ProgramDocument, market: int) -> None:
        self._document, self._program = document, document.program
        self._shifts = document.market_range.shifts()[market] if document.market_range else (0, 0)
        self._fits: Fits | None = document.fits[market] if document.values else None
        self._times = list(self._fits or ())
        self._can_simulate = can_simulate(document.model)

    @cached_property
    def futures(self) -> Futures:
        """Only a model that stands on its own needs to move, since any other only discounts."""
        document, (volatility, rate) = self._document, self._shifts
        model = shifted_market(document.model, volatility * self._can_simulate, rate)
        model = product_of(document.option).model_for(model, document.clock)
        return Futures(Setting(self._program, model, document.clock), self._fits or {})

    def simulates(self, time: float, smooth: bool) -> bool:
        """Whether `after` is a mean over futures."""
        if time >= self._program.maturity or self._fits is None:
            return False
        return self._can_simulate and (smooth or time not in self._fits)

    def after(self, time: float, smooth: bool = False) -> ContinuationValue:
        """If `smooth`, even a date's own fit gives way to the mean, whose slopes are truer."""
        if self.simulates(time, smooth):
            return self.futures.mean
        if time >= self._program.maturity:
            return nothing
        if self._fits is None:
            return lambda state: np.full(state.size, np.nan)
        return self._fits.get(time, self._standing_still)

    def cells(self, time: float, prices: Floats, variables: Floats, copies: int) -> float:
        """About the work of `after`, on so many bumped copies of these states."""
        if self.simulates(time, copies > 1):
            return self.futures.cells(time, prices, variables, copies)
        return CALL_CELLS / 2

    def _standing_still(self, state: State) -> Floats:
        """Where the document cannot simulate: as if nothing moved or happened until that date."""
        market = state.market
        date, later = self.futures.next_fitted(market.time)
        arrived = Observation(market.program, market.model, date.time, market.factors)
        arrived.carried = market.carried
        found = value(date.events, State(arrived, state.variables), later)
        return np.asarray(discount(market, date.time)[0] * found)

    def doubts(self, time: float, state: State) -> tuple[Flags, float]:
        """Which states lie beyond what the values were learned on, and the values' own error."""
        fits = self._fits
        if time >= self._program.maturity or fits is None:
            return np.zeros(state.size, bool), 0.0
        if time not in fits and not self._can_simulate:
            return np.ones(state.size, bool), 0.0
        if not fits:
            return np.zeros(state.size, bool), 0.0
        fit = fits[self._times[max(bisect_right(self._times, time) - 1, 0)]]
        return ~fit.covers(state), fit.error

    def bumps(self, time: float, prices: Floats) -> Floats:
        """`[2, asset, state]`: how far to move each raw price for its delta and for its gamma."""
        if self._can_simulate:
            return self.futures.bumps(time, prices)
        usual = np.abs(self._document.spot or 1.0).reshape(-1, 1)
        return np.array([PLAIN_BUMP * np.maximum(np.abs(prices), 0.05 * usual + 1e-9)] * 2)
