"""States to learn from: the program run forwards from dispersed starts, with random choices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stopbox.program.dynamics import Dynamics, discount
from stopbox.program.events import Date
from stopbox.program.hedging import bumped
from stopbox.program.interpreter import run
from stopbox.program.state import Observation, State
from stopbox.runtime.arrays import Flags, Floats, Ints

START_WIDTHS = 0.25, 1.1
"""How far the near and the wide starts lie from today, in the market's own moves to maturity."""
OWN_MOVE = 0.35
"""The part of that in which each asset moves alone, whatever its correlation with the others."""
WIDE_SHOCKS = 1.5
"""Wide paths move this much more than the model, since a pull to the mean undoes a far start."""
KEPT_SHARE = 0.15
"""Of the paths that end, so many go on as if they had not, since users ask about such states."""
LEAST_DEVIATION = {True: 0.1, False: 0.005}
"""Of a start, in the log of a price or in a rate, so that a calm market has neighbours too."""


class Leg(NamedTuple):
    """Paths from the end of one fitted date to the arrival at the next, before its events.

    On the way each was `paid`. `factor` discounts its arrival, and is 0 if it ended before.
    """

    start: State
    arrival: State
    paid: Floats
    factor: Floats
    date: Date
    is_one_step: bool
    """Whether no other date lies on the way."""
    same_path: Flags
    """Whether each start goes on from the arrival of the leg before, and is no copy."""


class Explorer:
    """Paths with an odd number are wide. Most that end go on as copies of those that have not."""

    def __init__(self, dynamics: Dynamics, ids: Ints, random: np.random.Generator) -> None:
        self._dynamics, self._ids, self._random = dynamics, ids, random
        model = dynamics.setting.model
        self.disperses = model.positive or model.rates
        self.wide = (np.arange(len(ids)) % 2 == 1) & self.disperses
        self._eagerness: dict[str, Floats] = {}

    def legs(self, dates: list[int]) -> Iterator[Leg]:
        """One from each of these dates to the next of them, or to the last date of all.

        Only those of near paths follow the model's own law.
        """
        state = today = self._dynamics.today(self._ids)
        if self.disperses or len(state.variables):
            first = list(self._run(today, dates, amplified=False))
            state = self._dispersed(today, first) if first else today
        return self._run(state, dates, self._dynamics.setting.model.diffuses)

    def _dispersed(self, today: State, legs: list[Leg]) -> State:
        (program, model, *_), random, n = self._dynamics.setting, self._random, today.size
        variables, market = today.variables.copy(), today.market
        # A third start with the variables of a later date, which a user may ask about sooner.
        pool = np.hstack([leg.start.variables for leg in legs])
        variables[:, ::3] = pool[:, random.integers(pool.shape[1], size=len(range(0, n, 3)))]
        if self.disperses:
            factors, assets = market.factors.copy(), program.assets
            moves = self._free_moves(market)[:assets]
            moves -= moves.mean(axis=1, keepdims=True)
            moves = moves + OWN_MOVE * random.permuted(moves, axis=1)
            lacking = np.maximum(LEAST_DEVIATION[model.positive] - moves.std(axis=1), 0)
            moves += lacking[:, None] * random.standard_normal(moves.shape)
            factors[:assets] += np.take(START_WIDTHS, self.wide) * moves
            model.disperse(factors, program.maturity, random, self.wide)
            market = bumped(today, factors - market.factors).market
        return State(market, variables)

    def _free_moves(self, market: Observation) -> Floats:
        """The factors at maturity, whatever the contract does."""
        for step in self._dynamics.steps:
            market = self._dynamics.move(step, market, self._normals(len(market)), self._ids)
        return np.maximum(market.factors, np.median(market.factors, axis=1, keepdims=True) - 10)

    def _normals(self, n: int) -> np.ndarray:
        return self._random.standard_normal((self._dynamics.draws, n), np.float32)

    def _choose(self, date: Date, place: int, state: State, allowed: Flags) -> Flags:
        """Each path has its own eagerness for each right. None ends the contract by choice."""
        event = date.events[place].event
        if event.end:
            return np.zeros(state.size, bool)
        if event.name not in self._eagerness:
            rare = self._random.random(state.size) < 0.5
            power = np.where(rare, np.log(2.0 * len(event.dates)), 1.0)
            self._eagerness[event.name] = self._random.random(state.size) ** power
        return self._random.random(state.size) < self._eagerness[event.name]

    def _run(self, state: State, dates: list[int], amplified: bool) -> Iterator[Leg]:
        dynamics, ids, n = self._dynamics, self._ids.copy(), state.size
        program, stops = dynamics.setting.program, set(dates)
        scales = np.where(self.wide & amplified, WIDE_SHOCKS, 1).astype(np.float32)
        start: State | None = None
        same = np.ones(n, bool)
        alive, paid, factor = np.ones(n, bool), np.zeros(n), np.ones(n)
        for step in dynamics.steps:
            change, recovered = discount(state.market, step.end)
            z = self._normals(n) * scales
            state = State(dynamics.move(step, state.market, z, ids), state.variables)
            paid, factor = paid + factor * alive * recovered, factor * change
            if step.date < 0:
                continue
            date = program.dates[step.date]
            fitted = step.date in stops or date is program.dates[-1]
            if fitted and start is not None:
                yield Leg(start, state, paid, factor * alive, date, step.date - 1 in stops, same)
            state, flows, alive = run(date, state, alive, self._choose)
            paid = paid + factor * flows
            if fitted:
                same, alive = alive, alive | (self._random.random(n) < KEPT_SHARE)
                if alive.any() and not alive.all():
                    copies = np.where(alive, np.arange(n), self._living(alive))
                    state, ids = state.take(copies), ids[copies]
                start, alive, paid, factor = state, np.ones(n, bool), np.zeros(n), np.ones(n)

    def _living(self, alive: Flags) -> Ints:
        return self._random.choice(np.flatnonzero(alive), len(alive))
