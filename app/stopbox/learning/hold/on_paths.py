"""Hold values by regression on what a policy goes on to earn, where no state can be restarted."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stopbox.contracts.payoff import pay
from stopbox.learning.hold.fitting import coverage_of, stored_fit
from stopbox.learning.hold.induction import can_induce, induce
from stopbox.learning.hold.inputs import UNJUDGED, hold_inputs
from stopbox.learning.hold.keyframes import learned_periods
from stopbox.learning.own_paths.controls import hedge_gains
from stopbox.models.state import Reading
from stopbox.policies.features import HISTORICAL, FeaturePlan, codes, derive, gather
from stopbox.policies.hold import HoldFit, HoldValues
from stopbox.policies.hold_document import MAX_INPUTS
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Flags, Floats, Reals, Singles
from stopbox.runtime.progress import Progress
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.starts import Disperser
from stopbox.stopping.boxes import mark_stops
from stopbox.stopping.edge import edge_values
from stopbox.stopping.hedging import hedge
from stopbox.stopping.networks.fit import Effort, fit_network
from stopbox.stopping.networks.network import Network

STREAM = 52
SIMULATED_PATHS, MOST_PATHS = 32_768, 100_000
"""A hedged path's noise is a few percent of the size, which this many bring to about 0.1%."""
SAMPLE_VALUES, SAMPLE_WORK = 6e7, 4e8
"""The float32 values that the sample may hold, and the cells that it may take."""
MOST_FITS = 32
"""Of a fine grid. Each fit reads the whole sample."""
PATHS_PER_UNIT, MOST_UNITS = 400, 8
"""With fewer paths, a unit adds more noise than it takes away bias."""
TRUST = 0.5
"""The share in which a later date's fit stands in for what a path earns after it.

The fit has less noise, and the path has no bias.
"""
SHRINKAGE = 4.0
"""An outer weight of one deviation costs as much as this many paths that are one deviation off."""
FULL_EFFORT = Effort(inner=3, outer=10, steps=4, swaps=1)
"""For several assets on a resample, whose paths are many and well hedged."""


class Resample(NamedTuple):
    """What is known of paths that were put together from a sample. Arrays are `[period, path]`."""

    inputs: tuple[Reading, ...]
    """What tells of their future."""
    controls: Singles
    """A martingale that moves with the contract's value."""
    weights: Floats
    deviation: float
    """Of a value's error, in money, because the sample is only a sample."""


def with_hold_values(
    simulator: Simulator, policy: Policy, progress: Progress, resample: Resample | None = None
) -> Policy:
    """The policy, with the values that it lacks. They read no history unless the policy does."""
    if policy.hold.fits or simulator.problem.maturity == 0:
        return policy
    if can_induce(simulator):
        return replace(policy, hold=induce(simulator, None, None, progress).policy.hold)
    return replace(policy, hold=_regress(_Sample(simulator, policy, resample), progress))


def _regress(sample: "_Sample", progress: Progress) -> HoldValues:
    """Backwards. `later` is what each path earns after the date, discounted."""
    simulator, regression, fits = sample.simulator, _Regression(sample), []
    fitted = set(learned_periods(simulator.problem, MOST_FITS).tolist())
    sizes, underlying, rewards = sample.of("size"), sample.of("underlying"), sample.of("reward")
    controls, weights, later = sample.controls(), sample.weights(), rewards[-1].astype(float)
    for t in reversed(range(simulator.periods - 1)):
        if controls is not None:
            hedge(later, rewards[t], sizes[t], underlying[t], controls[t], controls[t + 1])
        alive = (sample.of("knocked")[t] == 0) | (not simulator.terms.knocks_out)
        discount, time = simulator.discounts[t], simulator.grid.times[t]
        if t in fitted and alive.any():
            inputs, scales = sample.inputs(t).compress(alive, axis=1), discount * sizes[t, alive]
            fits.append(regression.fit(time, inputs, later[alive] / scales, weights[t, alive]))
            later[alive] += TRUST * (regression.values(inputs) * scales - later[alive])
        payoff = discount * sample.of("payoff")[t]
        # The reward has any rebate too, which a path that goes on has earned as well.
        later = np.where(sample.stops(t) | ~alive, payoff, later) + rewards[t] - payoff
        progress(1 - t / simulator.periods)
    if simulator.grid.times[0] > 0:
        fits.append(_fit_today(sample, regression, later))
    return HoldValues(sample.names, tuple(fits[::-1]), simulator.grid.times)


def _fit_today(sample: "_Sample", regression: "_Regression", values: Floats) -> HoldFit:
    """`values` is what each path earns from the first date on."""
    (inputs, sizes), weights = sample.today(), np.array(sample.weights()[0])
    fit = regression.fit(0.0, inputs, values / sizes, weights)
    data, times = sample.simulator.dataset, sample.simulator.grid.times
    if data is None or data.today is not None:
        return fit
    # These paths set out from the first date's prices, so that fit is the value on that date,
    # and lacks the time value until then. The moves over as long a time after it stand in.
    if len(times) > 1:
        later = 1 + int(np.abs(times[1:] - 2 * times[0]).argmin())
        moved = regression.values(sample.inputs(later)) * sample.of("size")[later]
        moved = np.clip(moved, values.min(), values.max())
        fit = regression.fit(0.0, inputs, moved / sizes, weights)
    # No path shows a state of today, so all count as extrapolated.
    return fit._replace(coverage=coverage_of(fit.coverage.centre[:, None]))


def _inputs(
    simulator: Simulator, telling: tuple[Reading, ...], remembers: bool
) -> tuple[Reading, ...]:
    """The contract's and the model's. A dataset has no model, so what was found `telling` joins."""
    remembers = remembers or not HISTORICAL.keys().isdisjoint(dict(telling))
    usual = [x for x in hold_inputs(simulator) if remembers or x[0] not in HISTORICAL]
    last = [x for x in usual if x[0] in UNJUDGED]
    more = [x for x in telling if x[0] not in dict(usual)] if simulator.dataset else []
    return (*[*usual[: -len(last)], *more][: MAX_INPUTS - len(last)], *last)


class _Regression:
    """Each fit starts from the one before."""

    def __init__(self, sample: "_Sample") -> None:
        simulator, resample = sample.simulator, sample.resample
        units = min(1 + sample.paths // PATHS_PER_UNIT, MOST_UNITS)
        self._effort = Effort(0, units, steps=2 * (units > 2), swaps=1)
        if resample and simulator.assets > 1:
            self._effort = FULL_EFFORT
        self._least_deviation = resample.deviation if resample else 0.0
        self._names, self._random = sample.names, np.random.default_rng(simulator.seed)
        self._network: Network | None = None

    def fit(self, time: float, inputs: Floats, values: Floats, weights: Floats) -> HoldFit:
        """To `values`, on `inputs[input, path]`."""
        paths = len(values)
        settings = self._effort, self._random, SHRINKAGE / paths
        self._network = network = fit_network(self._network, inputs, values, weights, *settings)
        numbers = sum(part.size for part in network)
        residuals = values - network.at(inputs)
        # The noise that the fit takes up, and as much again from the later fits that it trusts.
        noise = 2 * float(np.average(residuals**2, weights=weights)) * min(numbers / paths, 1)
        deviation = math.hypot(math.sqrt(noise), self._least_deviation)
        return stored_fit(float(time), network, deviation, self._names, inputs)

    def values(self, inputs: Floats) -> Floats:
        """The last fit's."""
        assert self._network is not None
        return self._network.at(inputs)


class _Sample:
    """Training paths of a dataset, or fresh ones, some from dispersed starts."""

    def __init__(self, simulator: Simulator, policy: Policy, resample: Resample | None) -> None:
        self.simulator = simulator = copy.copy(simulator)
        simulator.traits = policy.traits  # A policy from a dataset has estimated its own.
        remembers = not HISTORICAL.keys().isdisjoint(policy.names)
        names = _inputs(simulator, resample.inputs if resample else policy.inputs, remembers)
        self._policy, self.names, self.resample = policy, names, resample
        plain = ["underlying", "reward", "payoff", "size", "knocked", "control", *policy.features]
        others: list[Reading] = [(name, "raw") for name in plain if name != "edge"]
        self._readings = list(dict.fromkeys([*policy.inputs, *names, *others]))
        most = min(
            SAMPLE_VALUES / len(self._readings) / simulator.periods,
            SAMPLE_WORK / simulator.path_cost,
        )
        given = simulator.stream_size(Stream.TRAIN)
        self.paths = (
            min(given, MOST_PATHS, int(most))
            if given
            else int(min(SIMULATED_PATHS, max(most, 1024))) & -4
        )
        self._values = np.empty((len(self._readings), simulator.periods, self.paths), np.float32)
        near = self.paths - 2 * int(self.paths * simulator.model.sampling.dispersed_share / 2)
        self._today = np.empty((len(names) + 1, self.paths))
        disperser = Disperser(simulator) if near < self.paths else None

        def fill(span: range) -> None:
            if disperser and span.start >= near:
                starts = np.repeat(disperser.frames(STREAM, span), 2, axis=1)
                simulator.problem.scatter_status(starts, np.random.default_rng(span.start))
            else:
                starts = simulator.starts(Paths(STREAM, span))
            some = Paths(STREAM, span, starts=starts)
            simulator.record_into(self._values, span.start, self._readings, some, revive=True)
            self._today[:, span.start : span.stop] = self._read_today(starts[:, : len(span)].copy())

        for part in (range(near), range(near, self.paths)):
            list(simulator.each(fill, part))

    def _read_today(self, frames: Floats) -> Floats:
        simulator, n = self.simulator, frames.shape[1]
        readings: list[str | Reading] = [*self.names, "size"]
        out = np.empty((len(readings), n))
        pay(simulator.terms, frames, n)
        derive(simulator.terms, FeaturePlan.of(readings, simulator.traits), frames, n, 0)
        gather(codes(readings, simulator.assets, simulator.terms.logs), frames, n, out)
        return out

    def today(self) -> tuple[Floats, Floats]:
        """The networks' inputs and the sizes at the start."""
        return self._today[:-1], self._today[-1]

    def of(self, name: str) -> Singles:
        """`[period, path]`."""
        values: Singles = self._values[self._readings.index((name, "raw"))]
        return values

    def inputs(self, t: int) -> Floats:
        """The networks'."""
        return self._values[[self._readings.index(name) for name in self.names], t].astype(float)

    def controls(self) -> Singles | None:
        """`[period, path]`: a martingale that moves with the contract's value, if there is one."""
        if self.resample:
            return self.resample.controls[:, : self.paths]
        if self.simulator.has_control:
            return self.of("control")
        return hedge_gains(self.simulator, self.of("underlying"))

    def weights(self) -> Floats:
        """`[period, path]`."""
        if self.resample:
            return self.resample.weights[:, : self.paths]
        return np.broadcast_to(1.0, self._values.shape[1:])

    def stops(self, t: int) -> Flags:
        """Where the policy stops."""
        policy, stop = self._policy, np.empty(self.paths, bool)

        def axis(name: str) -> Reals:
            if name != "edge":
                return np.asarray(self.of(name)[t])
            inputs = self._values[: len(policy.inputs)]
            edges = edge_values(policy.edge, t, inputs, np.arange(self.paths))
            return np.asarray(edges * self.of("size")[t])

        axes = np.array([axis(name) for name in policy.features], np.float32)
        floor = self.simulator.terms.floor
        mark_stops(*policy.boxes.region(t), axes, self.of("payoff")[t], floor, self.paths, stop)
        return stop
