"""European claims with known values, read where each path stops.

The undiscounted value of a claim paid at maturity is a martingale, so its value at the stop, less
its value today, has mean zero under any policy. A mix of a few such claims copies most of the
option. Every formula here is exact for its own claim, so a poor copy costs only variance. Where a
model's steps are not exact, the claims take on the scheme's error, and so cancel most of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from stopbox.contracts.frame import UNDERLYING
from stopbox.contracts.payoff import EXTREME, Terms
from stopbox.market.sketch import Market
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.jit import leaf
from stopbox.runtime.vector_math import normal_cdf
from stopbox.simulation.controls import european_values
from stopbox.simulation.simulator import Simulator, Stops
from stopbox.simulation.slopes import underlying_slopes

LEAST_PAID = 200
"""With fewer pilot paths that pay, a multiple would rest on a handful of them."""
STRIKE_QUANTILES = 0.05, 0.25, 0.5, 0.75, 0.95
"""Of the paths that pay. Options struck there, and at the contract's strike, bend where it does."""
LEVEL_QUANTILES = 0.01, 0.99
"""No claim is struck further out, where the pilot could not tell its multiple."""
DIGITALS, DIGITAL_WIDTH = 8, 0.55
"""Levels for an extreme of several prices, and their rounding in spacings. They sum to a ramp."""
OWN_QUANTILE = 0.9
"""Options on each asset, struck here, carry that ramp on beyond the last level."""
INDEX_QUANTILES = 0.2, 0.5, 0.8
"""Of the assets' geometric average, whose options carry what correlated assets do together."""
TAME_DEVIATION = 1.0
"""Beyond this deviation of a log price, a sample understates the noise of an unbounded claim."""
FREQUENCIES, SERIES_REACH = 64, 5.5
"""A cosine series over so many deviations either way rounds a strike by under 1% of the price."""
MESH_POINTS = 8 * FREQUENCIES
"""The series is fitted to the payoff at so many log prices: 16 to its shortest wave."""
NEGLIGIBLE_LOG = -40.0
"""Terms are kept above this, clear of the slow numbers below float32's normal range."""

Values = Callable[[Stops], Floats]
"""`[claim, path]`. The node -1 stands for today."""


class Claims(Protocol):
    """Some claims, which stay the same when the market is moved."""

    def under(self, simulator: Simulator) -> Values:
        """How they are valued in this market."""
        ...


def claims_for(simulator: Simulator, stops: Stops, paid: Flags) -> Claims | None:
    """Claims that suit a pilot's stops, of which those marked `paid` earned something."""
    model, terms = simulator.model, simulator.terms
    if simulator.grid.payments.amounts.any() or paid.sum() < LEAST_PAID or not terms.logs:
        return None
    tame = (
        float(simulator.market.volatility.max()) * simulator.problem.maturity**0.5 <= TAME_DEVIATION
    )
    sign, logs = terms.sign if tame else -1.0, stops.states[: simulator.assets]
    exact = model.exact_market(simulator.problem.maturity)
    if exact and terms.kind == EXTREME and simulator.assets > 1:
        leaders = (terms.direction * logs).max(axis=0)[paid]
        low, high, own = np.quantile(leaders, [*LEVEL_QUANTILES, OWN_QUANTILE])
        apart = np.array_equal(exact.correlation, np.eye(simulator.assets))
        levels, own_sign = np.linspace(low, high, DIGITALS), terms.direction if tame else -1.0
        if high <= low:
            return None
        equal = np.full(simulator.assets, 1 / simulator.assets)
        middles = np.exp(np.quantile(logs.mean(axis=0), INDEX_QUANTILES))
        each = _OnEachAsset(levels, own, own_sign, apart)
        return _Together((each, _OnAnIndex(equal, middles, sign, tame)))
    shares = underlying_slopes(terms, simulator.today.states)[:, 0]
    shares /= np.abs(shares).sum()
    index, underlying = shares @ logs, simulator.begin(logs)[UNDERLYING]
    at_strike = np.interp(terms.strike, np.sort(underlying), np.sort(index))
    strikes = np.append(np.quantile(index[paid], STRIKE_QUANTILES), at_strike)
    strikes = np.exp(np.clip(strikes, *np.quantile(index, LEVEL_QUANTILES)))
    if exact:
        return _OnAnIndex(shares, strikes, sign, tame)
    if model.log_characteristic(np.ones(1), np.ones(1)) is None or not np.ptp(logs):
        return None
    middle, reach = np.median(logs), SERIES_REACH * max(simulator.problem.deviation, logs.std())
    ends = float(middle - reach), float(middle + reach)
    return _ByCosines(ends, strikes ** shares[0], sign, tame)


def _times(simulator: Simulator) -> Floats:
    """Each node, and then today."""
    return np.append(simulator.grid.nodes, simulator.now)


def _growths(simulator: Simulator) -> Floats:
    """`[asset, node]`: the log of the forward to maturity, over the price."""
    times = _times(simulator)
    totals = simulator.market.log_growths(times) + simulator.grid.payments.log_kept(times)
    return np.asarray(totals[:, -2:-1] - totals)


def _variances(market: Market, times: Floats) -> Floats:
    """`[asset, node]`: of the log price, from there to maturity."""
    totals = market.variances(times)
    return np.asarray(np.maximum(totals[:, -2:-1] - totals, 0))


def _black(terms: Terms, sign: float, strike: float, logs: Floats, deviations: Floats) -> Floats:
    out, option = np.empty(logs.shape), terms._replace(sign=float(sign), strike=float(strike))
    european_values(option, 1.0, logs.ravel(), deviations.ravel(), out.size, out.reshape(-1))
    return out


def _at(table: Floats, nodes: Ints) -> Floats:
    return table.take(nodes, axis=-1, mode="wrap")


@dataclass(frozen=True)
class _Together:
    parts: tuple[Claims, ...]

    def under(self, simulator: Simulator) -> Values:
        each = [part.under(simulator) for part in self.parts]
        return lambda stops: np.vstack([values(stops) for values in each])


@dataclass(frozen=True)
class _OnAnIndex:
    """Options on a geometric index, whose weights are each asset's share of the underlying."""

    shares: Floats
    strikes: Floats
    sign: float
    with_forward: bool

    def under(self, simulator: Simulator) -> Values:
        market, terms, growths = simulator.market, simulator.terms, _growths(simulator)
        own = _variances(market, _times(simulator))
        spreads = self.shares[:, None] * np.sqrt(np.maximum(np.roll(own, 1, 1) - own, 0))[:, :-1]
        gains = np.maximum((spreads * (market.correlation @ spreads)).sum(axis=0), 0)
        variances = np.roll(np.append(gains[::-1].cumsum()[::-1], 0.0), -1)
        drifts, deviations = self.shares @ (growths - own / 2) + variances / 2, np.sqrt(variances)

        def values(stops: Stops) -> Floats:
            nodes, logs = stops.nodes, stops.states[: len(own)]
            law = self.shares @ logs + drifts[nodes], deviations[nodes]
            rows = [_black(terms, self.sign, strike, *law) for strike in self.strikes]
            if self.with_forward:
                rows += [np.exp(law[0]), terms.weights @ np.exp(logs + _at(growths, nodes))]
            return np.array(rows)

        return values


@dataclass(frozen=True)
class _OnEachAsset:
    """For a maximum: rounded digitals on each price, summed. `levels` are negated for a minimum.

    Where the assets are `independent`, their product is a rounded digital on the maximum itself.
    """

    levels: Floats
    own_level: float
    sign: float
    independent: bool

    def under(self, simulator: Simulator) -> Values:
        terms, growths = simulator.terms, _growths(simulator)
        variances = _variances(simulator.market, _times(simulator))
        rounding = DIGITAL_WIDTH * (self.levels[1] - self.levels[0])
        deviations, sharpness = np.sqrt(variances), (variances + rounding**2) ** -0.5
        strike = np.exp(terms.direction * self.own_level)

        def values(stops: Stops) -> Floats:
            nodes = stops.nodes
            forwards, spreads = (
                stops.states[: len(growths)] + _at(growths, nodes),
                _at(deviations, nodes),
            )
            digitals = np.empty((2, len(self.levels), len(nodes)))
            means = terms.direction * (forwards - spreads**2 / 2)
            _digitals(means, _at(sharpness, nodes), self.levels, digitals)
            options = _black(terms, self.sign, strike, forwards, spreads).sum(axis=0)
            return np.vstack([*digitals[: 1 + self.independent], options])

        return values


@leaf
def _digitals(means: Floats, sharpness: Floats, levels: Floats, out: Floats) -> None:
    """`out[2, level, path]`: the sum and the product of each asset's chance to end below it."""
    for j in range(len(levels)):
        level, sums, products = levels[j], out[0, j], out[1, j]
        sums[:], products[:] = 0.0, 1.0
        for a in range(len(means)):
            for i in range(len(sums)):
                chance = normal_cdf((level - means[a, i]) * sharpness[a, i])
                sums[i] += chance
                products[i] = max(products[i] * chance, 1e-100)


@cache
def _cosine_transform() -> Floats:
    """`[point, frequency]`: from values on the mesh to the weights of the series."""
    angles = np.outer(np.arange(MESH_POINTS) + 0.5, np.arange(1, FREQUENCIES + 1)) * np.pi
    return np.asarray(np.cos(angles / MESH_POINTS) * 2 / MESH_POINTS)


@dataclass(frozen=True)
class _ByCosines:
    """Options on one asset, as cosine series between two log prices (Fang and Oosterlee, 2008).

    The claim is the truncated series itself, so the truncation leaves no bias.
    """

    ends: tuple[float, float]
    strikes: Floats
    sign: float
    with_forward: bool

    def under(self, simulator: Simulator) -> Values:
        (low, high), growths, times = self.ends, _growths(simulator)[0], _times(simulator)
        frequencies = np.arange(1, FREQUENCIES + 1) * np.pi / (high - low)
        mesh = (np.arange(MESH_POINTS) + 0.5) * (high - low) / MESH_POINTS
        payoffs = np.maximum(self.sign * (np.exp(low + mesh) - self.strikes[:, None]), 0)
        weights = payoffs @ _cosine_transform()
        transform = simulator.model.log_characteristic(frequencies, times[-2] - times)
        assert transform is not None
        exact = np.concatenate([transform.real, transform.imag])
        rounded = exact.astype(np.float32)

        def values(stops: Stops) -> Floats:
            nodes, logs = stops.nodes, stops.states[0] + growths[stops.nodes]
            # Rounding averages out over paths, but not in today's value.
            tables = exact if (nodes < 0).all() else rounded
            size, size_slope, angle, angle_slope = tables[:, nodes]
            variances = stops.states[1, :, None].astype(tables.dtype)
            angle += angle_slope * variances + np.outer(logs - low, frequencies).astype(
                tables.dtype
            )
            waves = np.exp(np.maximum(size + size_slope * variances, NEGLIGIBLE_LOG)) * np.cos(
                angle
            )
            return np.vstack([weights @ waves.T, *[np.exp(logs)] * self.with_forward])

        return values
