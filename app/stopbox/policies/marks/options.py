"""What the kernel of formats 1 and 2 does not give: marks ahead of a jump, and greeks.

Both are means over futures where the document has a `market` that can be simulated.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from stopbox.contracts.exercise import American, snapped
from stopbox.contracts.payoff import BASKET, GEOMETRIC
from stopbox.policies import decision_kernel as kernel
from stopbox.policies.document import PolicyDocument
from stopbox.policies.marks.futures import MOST_SPACING, RIPPLE_BUMPS, Futures, Work, can_simulate
from stopbox.policies.marks.greeks import copies_for, differences
from stopbox.products.base import Context
from stopbox.products.option import OptionEvents
from stopbox.program.dynamics import Setting
from stopbox.program.events import EVE, Program
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats, Ints

Run = Callable[[Floats, Floats], tuple[Floats, Ints]]
"""The kernel: from rows and their histories to `[payoff or hold value, state]` and verdicts."""

USUAL_VOLATILITY = 0.3
"""It sizes the bumps of a policy that does not know its own."""
PAYOFF_BUMP = 1e-4
MANY_JUMPS = 32
"""With more watches or fixings than this, none has a fit of its own."""
DOUBTED_LEAD = 0.15
"""An American option's fits blur a jump that lies within this share of its life."""
_COLUMNS = {"knocked": kernel.KNOCKED, "average": kernel.AVERAGE}


class OptionMarks:
    """Works on the kernel's rows. Nothing costly is prepared until it is needed."""

    def __init__(self, document: PolicyDocument, run: Run) -> None:
        option, hold, market = document.option, document.hold, document.market
        self._option, self._clock, self._run = option, document.clock, run
        self._assets, self._dates, self._positive = (
            document.assets,
            document.times(),
            document.positive,
        )
        self._fitted = np.array([fit.time for fit in hold.fits] if hold else [])
        self._volatility = document.traits.volatility if document.traits else USUAL_VOLATILITY
        self._model = None
        plain = not option.is_note and (option.rights or 1) == 1
        if market and hold and plain and "history" not in document.state:
            known = not market.model.has_variance or "variance" in (x.name for x in hold.inputs)
            self._model = market.model if known and can_simulate(market.model) else None
        self._is_american = isinstance(option.exercise, American)
        fixings = option.fixing_times(self._clock, self._dates)
        if fixings is None or (self._is_american and len(fixings) > MANY_JUMPS):
            fixings = np.empty(0)
        self._jump_times = np.union1d(option.watch_times(self._clock, self._dates), fixings)
        dense = self._is_american and option.value_depends_on_dates
        self.jumps = bool(hold and (len(self._jump_times) or option.is_note) and not dense)
        """Whether the value jumps on some dates, so that the kernel's interpolation is wrong."""
        self.simulates = self.jumps and self._model is not None
        """Whether even a decision without greeks may need futures."""

    def _between(self, table: Floats) -> Flags:
        """The rows whose marks are interpolated across a jump."""
        times, option = table[:, kernel.TIME], self._option
        found = (times != self._dates[table[:, kernel.PERIOD].astype(int)]) & self.jumps
        if found.any():
            found &= (times < self._dates[-1]) & ((times > 0) | (self._fitted[0] > 0))
        if found.any() and not option.is_note and not option.averaging:
            found &= ~self._knocked(table)
        return np.asarray(found)

    def mend(self, table: Floats, figures: Floats, verdicts: Ints, work: Work) -> None:
        """Replace each such hold value, or flag it if there is no market to do that with."""
        if not (between := self._between(table)).any():
            return
        if not self.simulates:
            verdicts[between] |= kernel.EXTRAPOLATED
            return
        table = self._settled(table)
        for rows in self._by_time(table, between & self._lives(table, figures), work, False):
            figures[1, rows] = self._means(table[rows], _prices(table[rows]))[0]
            time = table[rows[0], kernel.TIME]
            leads = (self._jump_times - time) / self._dates[-1]
            # Its futures end on the grid's next date, short of the jump.
            if self._is_american and ((leads > 0) & (leads < DOUBTED_LEAD)).any():
                verdicts[rows] |= kernel.EXTRAPOLATED

    def greeks(
        self, table: Floats, past: Floats, answers: tuple[Floats, Flags], work: Work
    ) -> tuple[Floats, Floats]:
        """Deltas and gammas: of the payoff in the rows that `answers` flags, and else of holding.

        `answers` starts with the kernel's figures.
        """
        (figures, paid), option = answers, self._option
        table, prices = self._settled(table), _prices(table)
        found = np.where(np.isfinite(figures[1]), 0.0, np.nan) * np.ones((2, *prices.shape))
        held = self._lives(table, figures) & ~paid
        scales = np.maximum(np.abs(prices), 1e-9 if self._positive else 0.25 * self._usual_size)
        if paid.any():
            bumps = PAYOFF_BUMP * np.array([scales, scales])
            slopes = differences(partial(self._again, 0, table, past), prices, bumps)
            found = np.where(paid, slopes[1:], found)
        if self._model is None and held.any():
            table[:, kernel.OPEN], years = 0, self._dates[-1] - table[:, kernel.TIME]
            deviations = np.outer(self._volatility, np.sqrt(np.maximum(years, 1e-6)))
            bumps = np.minimum(np.multiply.outer(RIPPLE_BUMPS, deviations), MOST_SPACING) * scales
            slopes = differences(partial(self._again, 1, table, past), prices, bumps)
            # Wide bumps blur a jump, and after the last fit the kernel blends in a payoff's corner.
            doubted = (table[:, kernel.KNOCKED] == 0) & bool(option.barrier) | option.is_note
            doubted |= self._between(table) | (table[:, kernel.TIME] > self._fitted[-1])
            found = np.where(held, np.where(doubted, np.nan, slopes[1:]), found)
        for rows in self._by_time(table, held, work, True) if self._model else ():
            some, own = table[rows], prices[:, rows]
            bumps = self._futures.bumps(self._program_time(some[0, kernel.TIME]), own)
            sides = partial(self._beyond, some) if option.watched_continuously else None
            found[..., rows] = differences(partial(self._means, some), own, bumps, sides)[1:]
        return found[0], found[1]

    @property
    def _usual_size(self) -> float:
        return abs(self._option.strike or 0.0) or 1.0

    def _beyond(self, table: Floats, prices: Floats) -> Flags:
        """`[1, state]`: whether these prices, at the rows' times, lie beyond the barrier."""
        barrier, own = self._option.barrier, self._option.underlying_of(self._assets)
        assert barrier is not None
        prices = prices / own.units[:, None]
        if own.kind == BASKET:
            underlying = own.weights @ prices
        elif own.kind == GEOMETRIC:
            underlying = np.exp(np.log(np.maximum(prices, 1e-300)).mean(axis=0))
        else:
            underlying = own.direction * (own.direction * prices).max(axis=0)
        levels = barrier.level * np.exp(barrier.growth * table[:, kernel.TIME])
        return np.asarray(barrier.side * (underlying - levels) > 0)[None]

    def _knocked(self, table: Floats) -> Flags:
        crossed = self._beyond(table, _prices(table))[0] & (table[:, kernel.WATCHED] > 0)
        return np.asarray(crossed | (table[:, kernel.KNOCKED] > 0))

    def _settled(self, table: Floats) -> Floats:
        """Once the barrier has been watched, so that no bump crosses it."""
        table = table.copy()
        if self._option.barrier:
            table[:, kernel.KNOCKED], table[:, kernel.WATCHED] = self._knocked(table), 0
        return table

    def _lives(self, table: Floats, figures: Floats) -> Flags:
        """The settled rows that have a hold value which is not simply 0."""
        barrier = self._option.barrier
        ended = table[:, kernel.KNOCKED] * bool(barrier and barrier.knocks_out) > 0
        ended |= (table[:, kernel.TIME] >= self._dates[-1]) | (table[:, kernel.RIGHTS] == 0)
        return np.asarray(np.isfinite(figures[1]) & ~ended)

    def _again(self, figure: int, table: Floats, past: Floats, prices: Floats) -> Floats:
        """One of the kernel's figures, for the rows several times over at these prices."""
        copies = prices.shape[1] // len(table)
        moved = np.tile(table, (copies, 1))
        moved[:, kernel.PRICES :] = prices.T
        return self._run(moved, np.tile(past, (copies, 1)))[0][figure, None]

    def _by_time(self, table: Floats, chosen: Flags, work: Work, bumped: bool) -> Iterator[Ints]:
        """The chosen rows in groups, once all their work has been counted."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(table[rows, kernel.TIME], kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(table[rows, kernel.TIME])) + 1)
        for some in (table[x] for x in groups if len(x) and work.limit < np.inf):
            time, prices = self._program_time(some[0, kernel.TIME]), _prices(some)
            copies = copies_for(self._futures.bumps(time, prices)) if bumped else 1
            work.add(self._futures.cells(time, prices, self._variables(some), copies))
        return filter(len, groups)

    def _variables(self, table: Floats) -> Floats:
        return table.T[[_COLUMNS[name] for name in self._setting.program.variables]]

    def _means(self, table: Floats, prices: Floats) -> Floats:
        """`[1, state]`: the hold values of rows at one time, several times over at these prices."""
        table = np.tile(table, (prices.shape[1] // len(table), 1))
        variance = table[:, kernel.VARIANCE] if self._setting.model.has_variance else None
        time = self._program_time(table[0, kernel.TIME])
        market = self._futures.observed(time, prices, variance)
        means = self._futures.mean(State(market, self._variables(table)))[None]
        return means if self._option.strike is None else np.maximum(means, 0.0)

    def _program_time(self, time: float) -> float:
        """A program takes the instant before a date to be a little longer."""
        date = self._dates[min(bisect_right(self._dates, time), len(self._dates) - 1)]
        return float(max(date - EVE, 0.0) if 0 < date - time < EVE else time)

    @cached_property
    def _setting(self) -> Setting:
        assert self._model is not None
        model, clock, option = self._model.resolved(self._clock), self._clock, self._option
        grid = [self._program_time(time) for time in self._dates.tolist()]
        events = OptionEvents.of(option).model_copy(update={"grid": grid})
        program = events.program(Context(clock, model, self._assets))
        if self.jumps:  # The fits on the dates of jumps end futures too, or all if those are many.
            fitted = snapped(self._fitted[self._fitted > 0], program.times, 2 * EVE)
            many = len(self._jump_times) > MANY_JUMPS
            fitted = fitted[np.isin(fitted, program.times) | many]
            apart = fitted[np.diff(fitted, prepend=0.0) > EVE]
            apart = apart[np.diff(apart, append=program.maturity) > EVE]
            fields = {name: getattr(program, name) for name in Program.model_fields}
            program = Program(**fields | {"periods": np.union1d(program.periods, apart).tolist()})
        return Setting(program, model, clock)

    @cached_property
    def _futures(self) -> Futures:
        own = {self._program_time(time): time for time in self._dates.tolist()}
        periods = self._setting.program.periods[:-1]
        return Futures(self._setting, {x: partial(self._held, own.get(x, x)) for x in periods})

    def _held(self, time: float, state: State) -> Floats:
        """The kernel's hold value, for a program's states."""
        market, table = state.market, np.zeros((state.size, kernel.PRICES + self._assets))
        table[:, kernel.TIME], table[:, kernel.RIGHTS] = time, 1
        table[:, kernel.PRICES :] = market.prices.T * market.program.combination.units
        for name, values in zip(market.program.variables, state.variables, strict=True):
            table[:, _COLUMNS[name]] = values
        if market.model.has_variance:
            table[:, kernel.VARIANCE] = np.maximum(market.factors[self._assets], 0)
        return np.asarray(self._run(table, np.empty((0, self._assets)))[0][1])


def _prices(table: Floats) -> Floats:
    return np.ascontiguousarray(table[:, kernel.PRICES :].T)
