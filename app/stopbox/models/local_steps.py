"""The step of a local volatility, and how many such steps a surface needs.

A step is Milstein's, with the variance averaged over where the price may go within it, and with
the exact correction that keeps the discounted price a martingale. Its bias grows with the bend of
the local volatility. To measure that bias without noise, the chance of each price is carried
through the very step that paths take, with quadrature in place of random draws.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from stopbox.market.forward_equation import cubic_weights
from stopbox.market.surface import Quotes
from stopbox.models.correlation import correlate
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.jit import inline, kernel
from stopbox.runtime.vector_math import exp, log

if TYPE_CHECKING:
    from stopbox.market.dupire import Slice

STEPS_TO_A_QUOTE = 48
"""No step is longer than the next quoted time over this. A smooth surface needs no more."""
MOST_REFINEMENT = 64
"""A steep one may take so many times as many."""
AIMED_BIAS = 4e-4
"""In implied volatility, at any quote."""
SHOCKS = 12
"""Gauss-Hermite points for a step. More move the measured bias by under 0.005 volatility point."""
TABLE_NODES = 512
"""A slice is tabulated at so many even log prices, for the kernel to interpolate."""
TABLE_SIZE = TABLE_NODES + 3
"""A slice's first log price, its nodes per unit, its volatilities, and the last one again."""
MOST_SKEW = 0.2
"""Of Milstein's term, against the step's deviation or 1. Beyond it the expansion fails."""


def tabulated(part: "Slice") -> Floats:
    """`TABLE_SIZE` numbers."""
    first, last = part.knots[0], max(part.knots[-1], part.knots[0] + 1e-6)
    logs = np.interp(np.linspace(first, last, TABLE_NODES), part.knots, part.log_volatilities)
    return np.concatenate([[first, (TABLE_NODES - 1) / (last - first)], np.exp([*logs, logs[-1]])])


@inline
def _look_up(volatilities: Floats, place: float) -> float:
    place = min(max(place, 0.0), TABLE_NODES - 1.0)
    node = np.uint32(place)
    low, high = volatilities[node], volatilities[node + np.uint32(1)]
    return float(low + (place - node) * (high - low))


@inline
def _spread(
    volatilities: Floats, place: float, density: float, length: float
) -> tuple[float, float]:
    """The variance of a step from this place in the table, and Milstein's term."""
    here = _look_up(volatilities, place)
    # With weights of 1/6, 4/6 and 1/6, points this far apart have half the step's variance.
    apart = here * math.sqrt(1.5 * length) * density
    below, above = _look_up(volatilities, place - apart), _look_up(volatilities, place + apart)
    variance = (below * below + 4 * here * here + above * above) * (length / 6)
    return variance, (above - below) * math.sqrt(length / 24)


@inline
def _move(variance: float, skew: float, shock: float) -> float:
    """Of the log price, before the carry."""
    most = MOST_SKEW * min(math.sqrt(variance), 1.0)
    skew = min(max(skew, -most), most)
    # The drift of -variance / 2 moves with the volatility too, which gives 1 - 3 skew.
    square, room = variance * (1 - 3 * skew) - 2 * skew * skew, 1 - 2 * skew
    return (math.sqrt(square) + skew * shock) * shock - (square / room - log(room)) / 2


def step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    """The `Step` of `LocalVolatility.process`."""
    assets, length = len(z), table[k, 0]
    correlate(z, n, params[1 : 1 + int(params[0])], state[assets])
    for a in range(assets):
        at, carry = int(table[k, 1 + 2 * assets + a]), table[k, 1 + a]
        first, density = params[at] + table[k, 1 + assets + a], params[at + 1]
        prices, variances, shocks = state[a], state[assets + a], z[a]
        volatilities, skews = params[at + 2 :], state[2 * assets]
        for i in range(n):
            place = (prices[i] - first) * density
            variances[i], skews[i] = _spread(volatilities, place, density, length)
        for i in range(n):
            move = _move(variances[i], skews[i], np.float64(shocks[i]))
            prices[i] += carry + move
            shocks[i] = exp(move) - 1


@kernel
def _destinations(table: Floats, prices: Floats, length: float, shocks: Floats) -> Floats:
    """`[price, shock]`: how far a step takes each price. One of 0 stays there."""
    moves = np.zeros((len(prices), len(shocks)))
    for i in range(len(prices)):
        if prices[i] > 0:
            place = (math.log(prices[i]) - table[0]) * table[1]
            variance, skew = _spread(table[2:], place, table[1], length)
            for k in range(len(shocks)):
                moves[i, k] = prices[i] * math.expm1(_move(variance, skew, shocks[k]))
    return moves


class Sizing(NamedTuple):
    """The steps of one slice, and how well the simulation then prices the slice's quotes."""

    refinement: int
    """Multiplies `STEPS_TO_A_QUOTE`."""
    miss: float
    """The largest gap to a quoted implied volatility."""
    missed: int
    """Which strike has it."""


def step_count(start: float, end: float, refinement: int) -> int:
    """Between two quoted times."""
    return math.ceil(STEPS_TO_A_QUOTE * refinement * (1 - start / end) - 1e-9) or 1


@lru_cache(maxsize=64)
def size_steps(quotes: Quotes, noisy: tuple[bool, ...], most: int) -> tuple[Sizing, ...]:
    """Halve each slice's steps until that hardly moves its quotes, up to `most` times as many."""
    from stopbox.market.dupire import fit, mesh_of

    nodes, sizings = mesh_of(quotes), []
    chances = (nodes == nodes[len(nodes) // 2]).astype(float)
    slices = fit(quotes, noisy, 0.0)
    for part, (start, end) in zip(slices, pairwise([0.0, *quotes.times]), strict=True):
        ends = np.array([start, *quotes.payments_within(start, end), end])
        walk, refinement = _Walk(nodes, tabulated(part), ends, quotes.paid(ends[:-1])), 1
        reached = walk.chances(chances, refinement)
        # The bias is of first order, and so twice what halving removes. Each slice has its share.
        allowed = AIMED_BIAS / 2 * (1 - start / end)
        while 2 * refinement <= most:
            finer = walk.chances(chances, 2 * refinement)
            before, after = (part.smile.volatilities(_calls(nodes, c)) for c in (reached, finer))
            if np.abs(after - before).max() <= allowed:
                break
            reached, refinement = finer, 2 * refinement
        chances = reached
        sizings.append(Sizing(refinement, *part.miss(_calls(nodes, chances))))
    return tuple(sizings)


class _Walk(NamedTuple):
    """One slice, cut at its cash dividends, on nodes of the price plus the cash paid."""

    nodes: Floats
    table: Floats
    ends: Floats
    paid: Floats

    def chances(self, chances: Floats, refinement: int) -> Floats:
        """Of each node at the end, from those at the start."""
        from scipy.sparse import coo_array

        nodes, (shocks, weights) = self.nodes, hermegauss(SHOCKS)
        longest = np.ptp(self.ends) / step_count(self.ends[0], self.ends[-1], refinement)
        origins = np.arange(len(nodes)).repeat(4 * SHOCKS)
        for length, paid in zip(np.diff(self.ends), self.paid, strict=True):
            steps = max(math.ceil(length / longest - 1e-9), 1)
            moves = _destinations(self.table, nodes - paid, length / steps, shocks)
            moves[:2] = moves[-2:] = 0.0  # From so far out, no path comes back to a strike.
            around, shares = cubic_weights(nodes, (nodes[:, None] + moves).ravel())
            shares *= np.tile(weights / weights.sum(), len(nodes))[:, None]
            entries = shares.ravel(), (around.ravel(), origins)
            matrix = coo_array(entries, (len(nodes), len(nodes))).tocsr()
            for _ in range(steps):
                chances = matrix @ chances
        return chances


def _calls(nodes: Floats, chances: Floats) -> Floats:
    """At each node. The last term is Euler and Maclaurin's, for the payoff's kink."""
    beyond = np.cumsum(chances[::-1])[-2::-1] * np.diff(nodes)
    calls = np.append(np.cumsum(beyond[::-1])[::-1], 0.0)
    return np.asarray(calls + chances * np.gradient(nodes) / 12)
