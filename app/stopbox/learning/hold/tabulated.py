"""A policy from one asset's equations, in the form of a learned one."""

from collections.abc import Callable

import numpy as np

from stopbox.contracts.frame import KNOCKED, SIZE, UNDERLYING
from stopbox.learning.hold.budget import budget_for, most_fits
from stopbox.learning.hold.fitting import stored_fit
from stopbox.learning.hold.inputs import hold_inputs
from stopbox.learning.hold.keyframes import choose_keyframes
from stopbox.learning.hold.states import StateSampler
from stopbox.policies.hold import NO_HOLD, HoldFit, HoldValues
from stopbox.runtime.arrays import Floats
from stopbox.simulation.simulator import Simulator
from stopbox.stopping.networks.fit import fit_network

MISFIT = 3e-5
"""Per size: a fiftieth of what a hold value may be out."""

Values = Callable[[int, Floats, bool], Floats]
"""At one of some times, the value of holding at these prices, knocked in or not."""


def fit_known_values(simulator: Simulator, solve: Callable[[Floats], Values]) -> HoldValues:
    """`solve(times)` gives the exact values, to which the networks are then fitted."""
    if simulator.problem.maturity == 0:
        return NO_HOLD
    names, times = (
        hold_inputs(simulator),
        choose_keyframes(simulator.problem, most_fits(simulator)).times,
    )
    sparse, values = simulator.on_dates(times), solve(times)
    budget = budget_for(sparse, sparse.periods)
    sampler = StateSampler(sparse, names, budget.states, budget.pool)
    random, fits = np.random.default_rng(0), list[HoldFit]()
    for k in reversed(range(len(times) - 1)):
        start = fits[-1].network if fits else None
        frames, inputs, _ = sampler.at(k, start)
        prices = frames[UNDERLYING]
        known = np.where(frames[KNOCKED] > 0, values(k, prices, True), values(k, prices, False))
        known, weights = known / frames[SIZE], np.ones(len(prices))
        network = fit_network(start, inputs, known, weights, budget.effort, random, goal=MISFIT**2)
        deviation = float(np.sqrt(np.mean((known - network.at(inputs)) ** 2)))
        fits.append(stored_fit(float(times[k]), network, deviation, names, inputs))
    return HoldValues(names, tuple(fits[::-1]), simulator.grid.times)
