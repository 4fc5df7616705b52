"""What the deterministic engine says of a program."""

from functools import cached_property
from typing import Any

import numpy as np

from stopbox.evidence.programs.greeks import greek_of, market_greeks
from stopbox.learning.programs.grid import ProgramGrid, Solution, extrapolated
from stopbox.learning.programs.grid_policy import policy_of
from stopbox.models.base import Model
from stopbox.products.union import Trade
from stopbox.program.dynamics import Setting
from stopbox.program.policy import ProgramPolicy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.schema.result import Greek

THINNINGS = 2, 4
"""A right at any time is solved again with one in so many of its dates."""
SLOPE_NODES = 2
"""Delta and gamma are taken over so many nodes to either side."""


class Exact:
    """Each figure is worked out when it is first asked for."""

    def __init__(self, trade: Trade, grid: ProgramGrid, progress: Progress | None = None) -> None:
        self._trade, self.grid, self._progress = trade, grid, progress
        self._setting = grid.mesh.setting

    @classmethod
    def of(cls, trade: Trade, setting: Setting, progress: Progress | None = None) -> "Exact | None":
        """None unless the program has one factor, and variables that take few values."""
        grid = None if setting.dataset else ProgramGrid.of(setting)
        return cls(trade, grid, progress) if grid else None

    @cached_property
    def solution(self) -> Solution:
        """On the program's own dates."""
        return self.grid.solve(self._progress, keep=True)

    @cached_property
    def policy(self) -> ProgramPolicy:
        """Likewise."""
        return policy_of(self.solution)

    @cached_property
    def price(self) -> float:
        """With rights at any time taken to their limit."""
        prices = [self.solution.price]
        if not self._setting.program.has_windows:
            return prices[0] + 0.0
        prices += [self._price_of(self._trade.program(each)) for each in THINNINGS]
        return extrapolated(prices)

    def _price_of(self, program: Any) -> float:
        grid = ProgramGrid.of(self._setting._replace(program=program))
        assert grid is not None  # Fewer rights reach no more layers.
        return grid.solve().price

    @property
    def european_price(self) -> float:
        """With no right before the last date."""
        program = self._setting.program
        if not program.early_dates:
            return self.price
        return self._price_of(self._trade.product.european(program, self._trade.context()))

    def greeks(self, with_theta: bool, progress: Progress) -> dict[str, Greek]:
        """Those in the market come from solving again, on the same nodes."""
        solution, mesh, trade = self.solution, self.grid.mesh, self._trade
        around = mesh.today + SLOPE_NODES * np.arange(-1, 2)
        prices = mesh.seen(0.0).prices[0, around] * self._setting.program.combination.units[0]
        half_gamma, delta, _ = np.polyfit(prices - prices[1], solution.today[around], 2)
        figures = {"delta": delta, "gamma": 2 * half_gamma}
        if with_theta and solution.wait:
            figures["theta"] = (solution.soon - solution.price) / solution.wait

        def under(model: Model) -> Floats:
            progress(0.5)
            return np.array(
                [self.grid.under(self._setting.under(trade.fitted(model))).solve().price]
            )

        found = {name: greek_of([figure], False) for name, figure in figures.items()}
        maturity = self._setting.program.maturity
        return found | market_greeks(trade.model, maturity, under, np.array([solution.price]))
