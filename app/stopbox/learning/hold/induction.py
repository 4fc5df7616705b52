"""Backward induction for a Markov model: each date's value from one step to the next date's."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import SIZE, UNDERLYING
from stopbox.learning.hold.budget import Budget, budget_for, most_fits
from stopbox.learning.hold.continuation import ContinuationValue, value_on_arrival
from stopbox.learning.hold.fitting import DIGITS, rounded, stored_fit
from stopbox.learning.hold.inputs import hold_inputs, reads_whole_state
from stopbox.learning.hold.intervals import intervals_of, region_between
from stopbox.learning.hold.keyframes import choose_keyframes
from stopbox.learning.hold.one_step import Means, OneStep
from stopbox.learning.hold.states import States, StateSampler
from stopbox.learning.hold.targets import (
    add_skipped_premium,
    error_deviation,
    mean_bias,
    premium_share,
    weigh_close_calls,
)
from stopbox.policies.hold import HoldFit, HoldValues
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import Start, ahead
from stopbox.simulation.simulator import Simulator
from stopbox.stopping.boxes import Region, everywhere, nowhere, pack
from stopbox.stopping.networks.fit import fit_network
from stopbox.stopping.networks.network import Network

NOISE_GOAL = 1.2
"""A fit is done once its squared error is this multiple of the noise's, plus the misfit's."""
MISFIT_CARRIES = 0.06
"""The misfit that will do, in carries of one step. It costs about 0.2% of one."""
STEP_STRETCH = 2.0
"""A value may be out by far more than a price, so the model's steps may be this much longer."""
UNIT_COST = 10.0
"""In squared misfits, for a weight of 1. Units that cancel on the states go wild between them."""
LIKELY_MISFIT = 0.5
"""That misfit counts as at least this share of the next date's error, which may be far above it."""
GAINING = np.array([[-np.inf, 0.0]]), np.full((1, 2), np.inf)
"""The box, on the underlying and the edge, in which the payoff is at least the value of holding."""


class Induced(NamedTuple):
    """`seen[period]` is the least and the greatest underlying, `paths` the most draws on a date."""

    policy: Policy
    seen: Floats
    paths: int
    mark: float | None = None
    """What the fits say that the contract is worth today, where one of them can."""


class _Prepared(NamedTuple):
    states: States
    budget: Budget
    step: OneStep


class _Date(NamedTuple):
    fit: HoldFit
    deviation: float
    value: ContinuationValue
    seen: Floats


def can_induce(simulator: Simulator) -> bool:
    """Whether any state can be set up and stepped, and there is a future to step into."""
    model, has_future = simulator.model, simulator.problem.maturity > 0
    return model.markov and model.suits_induction and simulator.can_start_anywhere and has_future


def induce(
    simulator: Simulator, paths: int | None, std_error: float | None, progress: Progress
) -> Induced:
    """The hold values, and the policy that stops where the payoff is at least as much."""
    problem = simulator.problem
    with ahead() as start:
        induction = _Induction(simulator, paths, std_error, start)
        order = induction.keyframes.order()
        prepared = induction.prepare(order[0])
        for done, k in enumerate(order, 1):
            now = prepared()
            means = induction.means(k, now)
            if done < len(order):
                prepared = induction.prepare(order[done])
            induction.learn(k, now, means)
            progress(done / len(order))
    ordered, features = [induction.dates[k] for k in range(len(order))], induction.features
    hold = HoldValues(induction.names, tuple(date.fit for date in ordered), problem.grid.times)
    boxes = pack([*_regions(simulator, ordered, len(features)), everywhere(len(features))])
    seen = rounded(np.array([date.seen for date in ordered]), 4)[hold.nearest()]
    policy = Policy(features, boxes, simulator.traits, hold=hold)
    return Induced(policy, seen, paths or induction.most_draws, induction.mark())


class _Induction:
    """`dates` has what has been learned so far, by keyframe.

    Only the fits wait for one another. Meanwhile, other threads prepare the next date.
    """

    def __init__(
        self, simulator: Simulator, paths: int | None, std_error: float | None, start: Start
    ) -> None:
        self._start = start
        self._problem = problem = simulator.problem
        self._terms, self.names = simulator.terms, hold_inputs(simulator)
        self.features = ("underlying", *["edge"] * (not problem.state.underlying_suffices))
        self.keyframes = choose_keyframes(problem, most_fits(simulator))
        self._targets, self._is_open = self.keyframes.targets(), problem.open_periods()
        self._sparse = simulator.on_dates(self.keyframes.times, STEP_STRETCH)
        dates = int(np.count_nonzero(self.keyframes.periods >= 0))
        self._budget = budget = budget_for(self._sparse, dates, paths, std_error)
        self._sampler = StateSampler(self._sparse, self.names, budget.states, budget.pool)
        self._random, self._case_random = np.random.default_rng(simulator.seed).spawn(2)
        self.dates: dict[int, _Date] = {}
        self.most_draws = 0

    def _similar(self, k: int) -> Network | None:
        date = self.dates.get(int(self._targets[k])) or next(reversed(self.dates.values()), None)
        return date.value.network if date else None

    def _decides(self, k: int) -> bool:
        return bool(self._is_open[:-1].any() and self.keyframes.periods[k] >= 0)

    def prepare(self, k: int) -> Callable[[], _Prepared]:
        """Start on the states and draws of keyframe k, going by the fits that are done now."""
        sparse, similar, decides = self._sparse, self._similar(k), self._decides(k)
        budget = self._budget if decides else self._budget.for_a_mark()
        # Jumps leave noise that the shocks' moments do not explain. A formula makes a mark exact.
        hedged = not sparse.model.diffuses or (sparse.has_european_control and not decides)

        def prepared() -> _Prepared:
            states, ends = self._sampler.at(k, similar), (k, int(self._targets[k]))
            setting = sparse, self.names, states.frames, *ends, budget.pairs, hedged
            return _Prepared(states, budget, OneStep(*setting, self._case_random, self._start))

        return self._start(prepared)

    def means(self, k: int, prepared: _Prepared) -> Means:
        """At the states of keyframe k, whose target is done."""
        target = int(self._targets[k])
        date, may_stop = self.dates.get(target), bool(self.keyframes.periods[target] >= 0)
        later = date.value if date else None
        return prepared.step.means(value_on_arrival(later, self.names, self._terms.floor, may_stop))

    def learn(self, k: int, prepared: _Prepared, means: Means) -> None:
        """Fit keyframe k."""
        periods, floor, target = self.keyframes.periods, self._terms.floor, int(self._targets[k])
        period, later, start = int(periods[k]), self.dates.get(target), self._similar(k)
        (frames, inputs, from_today), budget, _ = prepared
        payoff, values = inputs[-1], means.value
        steps = int(periods[target]) - period if period >= 0 else 1
        spread = add_skipped_premium(values, payoff, means.payoff, floor, premium_share(steps))
        if not math.isfinite(spread):
            raise OverflowError("the simulated prices overflow: lower the volatility or maturity")
        may_stop = period >= 0 and bool(self._is_open[period : periods[target]].any())
        later_error = later.deviation if later else 0.0
        network, fitted, deviation, following = _fit(
            start, inputs, means, spread, floor, may_stop, budget, self._random, later_error
        )
        if not reads_whole_state(self._sparse):
            held = ((payoff < fitted) | (not may_stop))[:from_today]
            bias = mean_bias((fitted - values)[:from_today][held])
            network.linear[-1] -= bias
            fitted -= bias
        self.most_draws = max(self.most_draws, 2 * budget.pairs * budget.states)
        self._budget = following if self._decides(k) and later else self._budget
        time, underlying = float(self.keyframes.times[k]), frames[UNDERLYING]
        intervals, free = None, (payoff > floor) & may_stop
        if period >= 0 and self._problem.state.underlying_suffices:
            gains = (payoff - values)[free], (payoff - fitted)[free]
            intervals = intervals_of(underlying[free], *gains)
        fit = stored_fit(time, network, deviation, self.names, inputs)
        fit = fit._replace(gain_share=round(1 / (steps * (1 - premium_share(steps))), DIGITS))
        seen = np.array([underlying.min(), underlying.max()])
        value = ContinuationValue.of(fit.network, inputs, values, intervals)
        self.dates[k] = _Date(fit, deviation, value, seen)

    def mark(self) -> float | None:
        """Once all is learned. A dead contract has none."""
        frames, inputs, _ = self._sampler.today()
        if not self._problem.can_be_alive(frames, 0.0)[0]:
            return None
        held = float(self.dates[0].value.network.at(inputs)[0])
        may_stop = self.keyframes.periods[0] >= 0
        return float(frames[SIZE, 0] * (max(held, inputs[-1, 0]) if may_stop else held))


class _Fitted(NamedTuple):
    network: Network
    values: Floats
    deviation: float
    following: Budget


def _fit(
    start: Network | None,
    inputs: Floats,
    means: Means,
    spread: float,
    floor: float,
    ends: bool,
    budget: Budget,
    random: np.random.Generator,
    later_error: float,
) -> _Fitted:
    """To the mean values, whose variance is `spread`. Also the budget for an earlier date."""
    values, weights = means.value, np.ones(len(means.value))
    if start is None:
        start = fit_network(None, inputs, values, weights, budget.effort._replace(rounds=1), random)
    states = inputs[-1], means.payoff, means.variance, start.at(inputs)
    carry, noise = weigh_close_calls(*states, floor, ends, weights)
    misfit = min(max(MISFIT_CARRIES * carry, budget.misfits[0]), budget.misfits[1])
    goal = NOISE_GOAL * noise + misfit**2
    shrinkage = UNIT_COST * max(misfit, LIKELY_MISFIT * later_error) ** 2 / (spread + misfit**2)
    network = fit_network(start, inputs, values, weights, budget.effort, random, shrinkage, goal)
    fitted, numbers = network.at(inputs), sum(part.size for part in network)
    deviation = error_deviation(values, fitted, weights, noise, numbers, later_error)
    return _Fitted(network, fitted, deviation, budget.after(noise, misfit))


def _regions(simulator: Simulator, dates: list[_Date], axes: int) -> Iterator[Region]:
    """For each period but the last."""
    times, problem = simulator.grid.times[:-1], simulator.problem
    known = [(date.fit.time, ends) for date in dates if (ends := date.value.intervals) is not None]
    places = np.interp(times, [time for time, _ in known], range(len(known))) if known else times
    for place, is_open in zip(places.tolist(), problem.open_periods(), strict=False):
        if not is_open:
            yield nowhere(axes)
        elif known:
            yield region_between(known[int(place)][1], known[math.ceil(place)][1], place % 1)
        else:
            yield GAINING
