"""Martingales that move with a contract's value, built from the innovations of its prices.

Any holdings that depend on the past alone keep the mean at 0, so the rough ones here can cost only
efficiency. Prices are `[date, asset, path]`, and innovations and holdings `[step, asset, path]`.
"""

import numpy as np

from stopbox.contracts.payoff import BASKET, GEOMETRIC
from stopbox.learning.own_paths.estimation import fit_dynamics
from stopbox.learning.own_paths.probes import explains_the_drift
from stopbox.learning.own_paths.significance import TINY_SCALE
from stopbox.runtime.arrays import Floats, Reals, Singles
from stopbox.simulation.simulator import Simulator

LEAD_WIDTH = 0.5
"""Of an asset's deviation by maturity. An asset this far behind the leader counts 1/e as much."""
DELTA_SLOPE = 0.8
"""(1 + tanh(0.8 x)) / 2 is close to the normal distribution function."""
LEAST_PATHS, MOST_PATHS = 30, 20_000
"""With fewer, no test could tell a trend from chance. With more, training needs no hedge."""


def underlying_holdings(simulator: Simulator, prices: Floats, innovations: Floats) -> Floats:
    """What moves like the underlying, discounted. For an extreme, near leaders share the weight."""
    terms, units = simulator.terms, simulator.problem.state.underlying.units[:, None]
    discounts, now = simulator.discounts[1:, None, None] / units, prices[:-1] / units
    if terms.kind == BASKET or simulator.assets == 1:
        return np.broadcast_to(discounts * terms.weights[:, None], now.shape)
    if terms.kind == GEOMETRIC:
        level = np.exp(np.log(now).mean(axis=1, keepdims=True))
        return np.asarray(discounts * level / (simulator.assets * now))
    widths = LEAD_WIDTH * _deviations_to_come(innovations[:, 0] / units[0])
    leads = now * (terms.direction / widths)[:, None, None]
    shares = np.exp(leads - leads.max(axis=1, keepdims=True))
    return np.asarray(shares * (discounts / shares.sum(axis=1, keepdims=True)))


def gains_of(holdings: Floats, innovations: Floats) -> Floats:
    """`[step, path]`."""
    return np.asarray(np.einsum("tap,tap->tp", holdings, innovations))


def deltas(simulator: Simulator, underlying: Reals, moves: Floats) -> Floats:
    """`[step, path]`: roughly the European option's, where the underlying gains `moves`."""
    terms, times = simulator.terms, simulator.grid.times
    found = np.ones_like(moves)
    if terms.floor == 0:
        moneyness = terms.sign * (underlying[:-1] - terms.strike) * simulator.discounts[1:, None]
        distances = moneyness / _deviations_to_come(moves)[:, None]
        found = terms.sign * (1 + np.tanh(DELTA_SLOPE * distances)) / 2
    return found * (1 - times[:-1, None] / times[-1]) if terms.averaged else found


def hedge_martingale(simulator: Simulator, underlying: Reals, moves: Floats) -> Floats:
    """`[period, path]`: the gains so far of holding `deltas`."""
    gains = np.zeros(underlying.shape)
    np.cumsum(deltas(simulator, underlying, moves) * moves, axis=0, out=gains[1:])
    return gains


def hedge_gains(simulator: Simulator, underlying: Singles) -> Singles | None:
    """`hedge_martingale` from the underlying's paths alone, if a fit explains how they drift.

    Momentum may stand for a longer memory, and a reward's reversion for a corner in it. Either
    would bias the hold values, and so rules the hedge out.
    """
    terms, (periods, paths), discounts = simulator.terms, underlying.shape, simulator.discounts
    linear = (simulator.assets == 1 or terms.kind == BASKET) and not terms.averaged
    if not linear or terms.side or periods < 2 or not LEAST_PATHS <= paths <= MOST_PATHS:
        return None
    prices, interest = underlying[:, None].astype(float), discounts[:-1] / discounts[1:] - 1
    dynamics = fit_dynamics(prices, np.diff(simulator.grid.times), interest)
    bends = simulator.problem.state.underlying.reward_is_given and dynamics.reversion.any()
    if bends or dynamics.momentum.any() or not explains_the_drift(dynamics, prices):
        return None
    moves = dynamics.innovations(prices)[:, 0] * discounts[1:, None]
    return hedge_martingale(simulator, underlying, moves).astype(np.float32)


def _deviations_to_come(moves: Floats) -> Floats:
    """Of the sum of each step's move and all later ones."""
    variances = (moves * moves).mean(axis=1)
    return np.asarray(np.sqrt(variances[::-1].cumsum()[::-1]) + TINY_SCALE)
