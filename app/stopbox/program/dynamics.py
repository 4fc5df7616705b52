"""A program under a model: the steps from date to date, and the discount along them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stopbox.contracts.exercise import snapped
from stopbox.contracts.grid import BRIDGE_STEPS, subdivided
from stopbox.contracts.payoff import BASKET, EXTREME
from stopbox.datasets.dataset import Dataset
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.models.stepping import pay_dividends, step_pointer, take_step
from stopbox.program.events import EXTREMES, Program
from stopbox.program.state import Observation, State
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.validation import require

STEP_CELLS, CELLS_A_CHARACTER = 5, 0.1
"""What the interpreter adds to a step, and what a formula costs by its length."""


class Setting(NamedTuple):
    """A program in one market. `dataset` holds the paths, if they are given and not drawn."""

    program: Program
    model: Model
    clock: Clock
    seed: int = 0
    dataset: Dataset | None = None

    def under(self, model: Model) -> "Setting":
        """In another market."""
        return self._replace(model=model)


class Step(NamedTuple):
    """`node` is the model's, `date` the program's and `dividend` the market's. -1 is none."""

    start: float
    end: float
    node: int
    date: int
    dividend: int


def step_times(setting: Setting, start: float, end: float) -> Floats:
    """Where the model's steps end: the dates after `start` up to `end`, and others between."""
    program, model = setting.program, setting.model
    if not model.continuous:
        return np.array(program.periods)
    dates = program.times[(program.times > start) & (program.times <= end)]
    others = np.append(model.payments(setting.clock).times, model.break_times(program.maturity))
    others = snapped(others, dates, 1e-9)
    nodes = np.union1d(np.append(dates, end), others[(others > start) & (others < end)])
    longest = model.longest_step(program.maturity)
    exact = model.brownian and program.combination.moves_as_one_asset
    if not exact and program.reads_extremes:
        longest = min(longest, program.maturity / BRIDGE_STEPS)
    nodes = subdivided(nodes[nodes > start], longest, start)
    message = f"needs {len(nodes):,} time steps, and this model takes at most {model.most_steps:,}"
    require(len(nodes) <= model.most_steps, "option", message)
    return nodes


def path_cost(setting: Setting, steps: int) -> float:
    """The work of one path, where a compiled step of one Black-Scholes asset costs 1."""
    program = setting.program
    lengths = (len(x.dates) * sum(map(len, x.formulas().values())) for x in program.events)
    return max(
        steps * (2 * setting.model.step_cost(steps) + STEP_CELLS)
        + CELLS_A_CHARACTER * sum(lengths),
        1,
    )


class Dynamics:
    """From `start` to `end`, or to maturity. Today's own date counts only if `start` is None."""

    def __init__(
        self, setting: Setting, start: float | None = None, end: float | None = None
    ) -> None:
        self.setting, self.start = setting, start or 0.0
        program, model, clock, seed, dataset = setting
        nodes = step_times(setting, self.start, program.maturity if end is None else end)
        # The model lays its steps from time 0, so a later start is a step that no path takes.
        laid = np.append(self.start, nodes) if self.start or not len(nodes) else nodes
        self.process = process = model.process_on(laid, clock, dataset, seed)
        self._move, self._dividends = step_pointer(process.step), model.payments(clock)
        self._dates = dates = {time: k for k, time in enumerate(program.times.tolist())}
        paid = {t: k for k, t in enumerate(snapped(self._dividends.times, nodes, 1e-9).tolist())}
        ends, first = nodes.tolist(), len(laid) - len(nodes)
        self.steps = [
            Step(begin, time, first + k, dates.get(time, -1), paid.get(time, -1))
            for k, (begin, time) in enumerate(zip([self.start, *ends], ends, strict=False))
        ]
        known = model.continuous or (dataset is not None and dataset.today is not None)
        if start is None and program.times[0] == 0 and known and 0.0 not in ends:
            self.steps.insert(0, Step(0.0, 0.0, -1, 0, -1))
        self.bridged = program.reads_extremes
        self.draws = process.draws + self.bridged
        """The normals that a step takes."""
        self.has_surprises = model.positive or model.rates
        """Whether a step leaves one for each asset in place of its first draws."""

    @property
    def path_cost(self) -> float:
        """The work of one whole path, where a step of one Black-Scholes asset costs 1."""
        return path_cost(self.setting, len(self.steps))

    def between(self, first: int, last: int) -> Sequence[Step]:
        """The steps after one date, or after the start if that is -1, up to another."""
        places = {step.date: k + 1 for k, step in enumerate(self.steps) if step.date >= 0}
        return self.steps[places.get(first, 0) : places[last]]

    def today(self, ids: Ints) -> State:
        """The state in which these paths set out."""
        program, model, _, _, dataset = self.setting
        factors = np.repeat(self.process.start[:, None], len(ids), axis=1)
        prices, rest = factors[: program.assets], factors[program.assets :]
        if dataset is not None:
            prices = (dataset.values[:, 0] if dataset.today is None else dataset.today)[ids].T
        elif model.positive:
            prices = np.broadcast_to(model.market(1.0).spot[:, None], prices.shape)
        market = Observation.of_prices(program, model, self.start, prices, rest)
        if self.bridged:
            market.carried |= dict.fromkeys(EXTREMES, market.underlying)
        if not model.markov and self.steps[0].node < 0:
            market.remember()
        return State(market, np.repeat(program.initial_variables, len(ids), axis=1))

    def move(self, step: Step, market: Observation, z: Singles, ids: Ints) -> Observation:
        """`z[draw, path]` arrives as normals, and leaves with each asset's surprise.

        A `market` between dates is used up.
        """
        if step.node < 0:
            return market
        program, model, process = market.program, self.setting.model, self.process
        # Only a date's state is kept by anyone, so the steps between dates share one array.
        on_a_date, n = step.start == self.start or step.start in self._dates, len(market)
        before = market.underlying.copy() if self.bridged else None
        factors = np.array(market.factors, order="C") if on_a_date else market.factors
        own = z[: process.draws]
        take_step(self._move, step.node, factors, own, ids, process.params, process.table)
        if program.hazard_rate and model.positive:
            factors[: program.assets] += program.hazard_rate * (step.end - step.start)
        moved = Observation(program, model, step.end, factors)
        moved.carried = dict(market.carried)
        if before is not None:
            self._bridge(step, before, moved, z[-1])
        if step.dividend >= 0:
            _, amounts, fractions = self._dividends
            pay_dividends(factors, n, amounts[step.dividend], fractions[step.dividend])
            moved.cache.clear()
            if self.bridged:
                moved.carried["_lowest"] = np.minimum(moved.carried["_lowest"], moved.underlying)
        if not model.markov and step.date >= 0 and program.dates[step.date].period >= 0:
            moved.remember()
        return moved

    def _bridge(self, step: Step, a: Floats, after: Observation, z: Singles) -> None:
        """Draw the extremes of the step, and join them to those since the last date."""
        from scipy.special import log_ndtr

        program = after.program
        combination, row = program.combination, self.process.variance_row
        variances: Any = np.diag(self.setting.model.bridge_covariance(program.maturity))[:, None]
        variances = variances * (step.end - step.start)
        if row:
            variances = np.maximum(after.factors[row : row + program.assets], 0)
        b = after.underlying
        if combination.kind == EXTREME:
            leader = np.argmax(combination.direction * after.prices, axis=0)[None]
            variances = np.broadcast_to(variances, after.prices.shape)
            variance = np.take_along_axis(variances, leader, axis=0)[0]
        else:
            legs = combination.weights[:, None] * np.sqrt(variances)
            legs = legs * after.prices if combination.kind == BASKET else legs
            variance = np.maximum(
                (legs * (self.setting.model.market(1.0).correlation @ legs)).sum(axis=0), 0
            )
        if logs := combination.kind != BASKET:
            a, b = np.log(a), np.log(b)
        reach = np.sqrt((a - b) ** 2 - 2 * variance * log_ndtr(z.astype(float)))
        fresh = step.start in self._dates
        for name, side, join in zip(EXTREMES, (-1, 1), (np.minimum, np.maximum), strict=True):
            found = (a + b + side * reach) / 2
            found = np.exp(found) if logs else found
            after.carried[name] = found if fresh else join(found, after.carried[name])


def discount(market: Observation, end: float) -> tuple[Any, Any]:
    """Seen from `market`: the value of 1 at `end` if no default comes, and that of a default."""
    program, years = market.program, end - market.time
    if years <= 0:
        return 1.0, 0.0
    factor = market.model.bond(market.time, end, market.factors)
    factor = factor * math.exp(-(program.spread + program.hazard_rate) * years)
    if not program.hazard_rate * program.recovery:
        return factor, 0.0
    decay = np.log(factor)
    decay = np.where(np.abs(decay) > 1e-12, decay, 1e-12)
    return factor, program.hazard_rate * program.recovery * years * np.expm1(decay) / decay
