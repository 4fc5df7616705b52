"""The pathwise optimization of Desai, Farias and Moallemi (2012).

A basis function less its expectation one period before is the step of a martingale. Any mix of
these martingales, charged to someone who stops with hindsight, bounds the value from above. The
method finds the mix with the lowest bound, and regresses each period's bound on going on.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from stopbox.paper.regression import RegressionRule, regress
from stopbox.runtime.arrays import Floats
from stopbox.schema.challenger_basis import Basis, Paths
from stopbox.stopping.least_squares import whitener

TEMPERATURES = (1e-1, 1e-2, 1e-3)
"""How far the maximum over periods is smoothed, stage by stage, in spreads of the rewards."""

MOST_STEPS = 25
"""Newton steps per stage. Each stage starts from the last one's optimum, and needs few."""
GRADIENT_TOLERANCE = 1e-4
"""In spreads of the rewards: far below the sampling error of the bound."""
MIN_EXPONENT = -50
"""Keeps subnormal numbers, which are slow, out of the products."""
LIKELY_SHARE = 1e-4
"""A period with less of a path's weight adds nothing to the curvature but work."""


def fit_pathwise(
    paths: Paths, basis: Basis, steps: Floats, floor: float, progress: Callable[[float], None]
) -> RegressionRule:
    """Learn a rule from the martingale `steps[function, period, path]` that follow each period.

    Regressing on all paths, as published, is sometimes far better than regressing on those that
    could stop, and sometimes far worse. The rule that earns more on these paths is kept.
    """
    charges = np.tensordot(best_mix(paths.rewards, steps, progress), steps, 1)
    rules = (
        RegressionRule(basis, _regress_bounds(paths, basis, charges, min_reward), floor)
        for min_reward in sorted({floor, -np.inf}, reverse=True)
    )
    return max(rules, key=lambda rule: float(rule.earned(paths).mean()))


def _regress_bounds(
    paths: Paths, basis: Basis, charges: Floats, min_reward: float
) -> list[Floats | None]:
    """Each period's weights, from the paths whose reward then exceeds `min_reward`."""
    weights: list[Floats | None] = [None] * len(charges)
    bound = paths.rewards[-1]
    for t in reversed(range(len(charges))):
        going_on = bound - charges[t]
        if len(rows := np.flatnonzero(paths.rewards[t] > min_reward)):
            weights[t], _ = regress(partial(basis, paths, t), rows, going_on)
        bound = np.maximum(paths.rewards[t], going_on)
    return weights


def best_mix(rewards: Floats, steps: Floats, progress: Callable[[float], None]) -> Floats:
    """The weights that minimise the mean over paths of max_t (reward - martingale).

    That is a linear program with a dense row per path and period. It has few weights, so smoothing
    the maximum and taking Newton steps is much quicker than a simplex or barrier method.
    """
    periods, paths = rewards.shape
    flat = np.zeros((len(steps), periods * paths))
    np.cumsum(steps, axis=1, out=flat.reshape(-1, periods, paths)[:, 1:])
    root = whitener(flat @ flat.T / rewards.size)
    spread = float(rewards.std())
    if spread == 0 or len(root) == 0:
        return np.zeros(len(steps))
    flat, rewards = root @ flat, rewards / spread

    def softmax(mix: Floats, temperature: float) -> tuple[float, Floats]:
        net = rewards - (mix @ flat).reshape(periods, paths)
        top = net.max(axis=0)
        odds = np.exp(np.maximum((net - top) / temperature, MIN_EXPONENT))
        total = odds.sum(axis=0)
        return float(np.mean(top + temperature * np.log(total))), (odds / total).ravel()

    def bound(mix: Floats, temperature: float) -> tuple[float, Floats]:
        value, shares = softmax(mix, temperature)
        return value, -(flat @ shares) / paths

    def curvature(mix: Floats, temperature: float) -> Floats:
        """The covariance of the martingales over each path's likely periods."""
        shares = softmax(mix, temperature)[1]
        means = np.einsum("ktp,tp->kp", flat.reshape(-1, periods, paths), shares.reshape(-1, paths))
        likely = np.flatnonzero(shares > LIKELY_SHARE)
        centred = (flat[:, likely] - means[:, likely % paths]) * np.sqrt(shares[likely])
        return np.asarray(centred @ centred.T / (temperature * paths))

    mix = np.zeros(len(root))
    options = {"maxiter": MOST_STEPS, "gtol": GRADIENT_TOLERANCE}
    for stage, temperature in enumerate(TEMPERATURES, 1):
        mix = minimize(
            bound, mix, (temperature,), "trust-exact", True, curvature, options=options
        ).x
        progress(stage / len(TEMPERATURES))
    return np.asarray(spread * mix @ root)
