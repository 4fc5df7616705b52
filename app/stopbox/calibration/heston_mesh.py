"""What early exercise and cash dividends add to a price under Heston's model.

The mesh is in the variance and in the price over the strike, so that one solve serves all the
strikes of a maturity. A cash dividend is a different share of each strike, so with one, a few
strikes are solved and the others interpolated. Steps are Hundsdorfer and Verwer's alternating
directions, with Ikonen and Toivanen's splitting for early exercise. The European option is solved
on the same mesh and taken off, which cancels most of the error.
"""

import math
from itertools import pairwise

import numpy as np

from stopbox.calibration.carry import Carry
from stopbox.calibration.rows import Rows
from stopbox.market.curves import accrued
from stopbox.market.forward_equation import cubic_weights
from stopbox.models.heston import Parameters
from stopbox.quotes.budget import spend
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import inline, kernel, leaf
from stopbox.runtime.threads import in_order

PRICES, VARIANCES, STEPS, LEAST_STEPS = 121, 36, 48, 8
"""The nodes each way, the steps to maturity, and the fewest between two dividends."""
WIDTH, REACH = 0.6, 5.0
"""In deviations: where the nodes crowd round the strike, and how far they go beyond the spots."""
STRIKES_SOLVED = 10
"""Of a maturity with cash dividends."""
IMPLICIT = 0.5 + math.sqrt(3) / 6
"""With this weight the scheme is stable at any correlation, and damps the payoff's kink."""
_DOWN, _UP, _PIVOT = range(3)


def mesh_corrections(carry: Carry, rows: Rows, model: Parameters, deviations: Floats) -> Floats:
    """Each row's price, less that of the European option with the same forward and no cash."""
    corrections, spot = np.zeros(len(rows.place)), carry.request.spot

    def solve(task: tuple[slice, float, float]) -> int:
        own, deviation, sign = task
        if not len(side := own.start + np.flatnonzero(rows.sign[own] == sign)):
            return 0
        strikes = rows.strike[side]
        mesh = _Mesh(carry, model, float(rows.years[own.start]), spot / strikes, deviation)
        if mesh.payments.amounts.any():
            inverses = np.geomspace(1 / strikes[-1], 1.001 / strikes[0], STRIKES_SOLVED)
            solved = np.array([mesh.values(sign, inverse) for inverse in inverses])
            around, weights = cubic_weights(inverses, 1 / strikes)
            values = (weights * np.take_along_axis(solved.T, around, axis=1)).sum(axis=1)
        else:
            values = mesh.values(sign, 0.0)
        corrections[side] = strikes * (values - mesh.values(sign, None))
        return mesh.cells

    maturities = zip(rows.by_maturity(), deviations.tolist(), strict=True)
    for cells in in_order(solve, [(*each, sign) for each in maturities for sign in (1.0, -1.0)]):
        spend(cells, "chain")
    return corrections


class _Mesh:
    """Of one maturity, for a strike of 1 and several `spots`."""

    def __init__(
        self, carry: Carry, model: Parameters, years: float, spots: Floats, deviation: float
    ) -> None:
        self._carry, self._model, self._years, self._spots = carry, model, years, spots
        self.payments, self.cells = carry.payments.until(years), 0
        self._forward = carry.forwards(np.array([years]))[0]
        drift = abs(math.log(self._forward / carry.request.spot))
        far = np.abs(np.log(spots)).max() + drift + REACH * deviation
        width = WIDTH * (deviation + drift)
        self._prices = np.exp(width * np.sinh(np.linspace(-1, 1, PRICES) * math.asinh(far / width)))
        usual = max(model.v0, deviation**2 / years)
        tail = model.sigma**2 * -math.expm1(-model.kappa * years) / (2 * model.kappa)
        most = 2 * usual + 6 * math.sqrt(usual * tail) + 6 * tail
        self._variances = (
            usual / 4 * np.sinh(np.linspace(0, math.asinh(4 * most / usual), VARIANCES))
        )

    def values(self, sign: float, per_cash: float | None) -> Floats:
        """At the spots, with each cash dividend times `per_cash`. None asks for the European."""
        carry, prices, paid = self._carry, self._prices, self.payments
        payoffs = np.maximum(sign * (prices - 1), 0)
        values = np.repeat(payoffs[:, None], VARIANCES, axis=1)
        floor = np.where((payoffs > 0) & carry.american & (per_cash is not None), payoffs, -np.inf)
        ends = np.union1d([0.0, self._years], paid.times)[::-1]
        for end, start in pairwise(ends.tolist()):
            for k in np.flatnonzero(paid.times == end) if per_cash is not None else ():
                after = prices * (1 - paid.fractions[k, 0]) - paid.amounts[k, 0] * (per_cash or 0)
                values = np.maximum(_at(prices, np.maximum(after, 0), values), floor[:, None])
            count = max(math.ceil(STEPS * (end - start) / self._years), LEAST_STEPS)
            times = end - (end - start) * np.linspace(0, 1, count + 1) ** 1.5
            interest = accrued(carry.rate, times)
            growth = interest - carry.yields(times)
            if per_cash is None:
                growth = times / self._years * math.log(self._forward / carry.request.spot)
            steps = -np.diff(np.column_stack([times, interest, growth]), axis=0)
            _roll_back(values, floor, prices, self._variances, self._model, steps)
            self.cells += values.size * count
        today = _at(self._variances, np.array([self._model.v0]), values.T)[0]
        return _at(prices, self._spots, today)


def _at(nodes: Floats, places: Floats, values: Floats) -> Floats:
    around, weights = cubic_weights(nodes, places)
    return np.asarray(np.einsum("pk,pk...->p...", weights, values[around]))


@kernel
def _roll_back(
    values: Floats,
    floor: Floats,
    prices: Floats,
    variances: Floats,
    model: Parameters,
    steps: Floats,
) -> None:
    """`values[price, variance]`, in place. A step is its length, interest and log growth."""
    n, m = values.shape
    across, along = np.zeros((3, n, m)), np.zeros((3, m))
    first, second, moved = np.zeros((n, m)), np.zeros((n, m)), np.zeros((n, m))
    carried = np.zeros((n, m))  # What exercise has added to the value, per year.
    for k in range(len(steps)):
        length, discount = steps[k, 0], math.exp(-steps[k, 1])
        _set_weights(prices, variances, model, length, steps[k, 2], across, along)
        mixed = length * model.rho * model.sigma
        _change(values, prices, variances, mixed, across, along, second)
        for i in range(n):
            for j in range(m):
                first[i, j] = second[i, j] + length * carried[i, j]
        _solve(across, along, first)
        _change(first, prices, variances, mixed, across, along, moved)
        for i in range(n):
            for j in range(m):
                second[i, j] += moved[i, j] / 2 + length * carried[i, j] - first[i, j]
        _solve(across, along, second)
        for i in range(n):
            for j in range(m):
                held = discount * (
                    values[i, j] + first[i, j] + second[i, j] - length * carried[i, j]
                )
                values[i, j] = max(held, floor[i])
                carried[i, j] = (values[i, j] - held) / length


@inline
def _weights(nodes: Floats, i: int, variance: float, drift: float) -> tuple[float, float]:
    """On the nodes below and above. At the two ends, only a drift inwards counts."""
    if i == 0:
        return 0.0, max(drift, 0.0) / (nodes[1] - nodes[0])
    below = nodes[i] - nodes[i - 1]
    if i == len(nodes) - 1:
        return max(-drift, 0.0) / below, 0.0
    above = nodes[i + 1] - nodes[i]
    both = below + above
    return (variance - drift * above) / (below * both), (variance + drift * below) / (above * both)


@leaf
def _set_weights(
    prices: Floats,
    variances: Floats,
    model: Parameters,
    length: float,
    growth: float,
    across: Floats,
    along: Floats,
) -> None:
    """Of one step, with the inverse pivots: `across` the prices, and `along` the variances."""
    for j, v in enumerate(variances):
        pull = length * model.kappa * (model.theta - v)
        down, up = _weights(variances, j, length * model.sigma**2 * v, pull)
        before = IMPLICIT * along[_UP, j - 1] * along[_PIVOT, j - 1] if j else 0.0
        along[_DOWN, j], along[_UP, j] = down, up
        along[_PIVOT, j] = 1 / (1 + IMPLICIT * (down + up - down * before))
    for i, price in enumerate(prices):
        for j, v in enumerate(variances):
            down, up = _weights(prices, i, length * v * price**2, growth * price)
            before = IMPLICIT * across[_UP, i - 1, j] * across[_PIVOT, i - 1, j] if i else 0.0
            across[_DOWN, i, j], across[_UP, i, j] = down, up
            across[_PIVOT, i, j] = 1 / (1 + IMPLICIT * (down + up - down * before))


@leaf
def _change(
    values: Floats,
    prices: Floats,
    variances: Floats,
    mixed: float,
    across: Floats,
    along: Floats,
    out: Floats,
) -> None:
    """What one explicit step adds to `values`."""
    n, m = values.shape
    for i in range(n):
        low, high = max(i - 1, 0), min(i + 1, n - 1)
        slope = mixed * prices[i] / (prices[high] - prices[low]) if 0 < i < n - 1 else 0.0
        for j in range(m):
            less, more, own = max(j - 1, 0), min(j + 1, m - 1), values[i, j]
            total = across[_DOWN, i, j] * (values[low, j] - own)
            total += across[_UP, i, j] * (values[high, j] - own)
            total += along[_DOWN, j] * (values[i, less] - own)
            total += along[_UP, j] * (values[i, more] - own)
            if j < m - 1:
                twist = (
                    values[high, more] - values[high, less] - values[low, more] + values[low, less]
                )
                total += slope * variances[j] * twist / (variances[more] - variances[less])
            out[i, j] = total


@leaf
def _solve(across: Floats, along: Floats, values: Floats) -> None:
    """Thomas's algorithm in each direction, in place."""
    n, m = values.shape
    for i in range(n):
        for j in range(m):
            known = IMPLICIT * across[_DOWN, i, j] * values[max(i - 1, 0), j]
            values[i, j] = (values[i, j] + known) * across[_PIVOT, i, j]
    for i in range(n - 2, -1, -1):
        for j in range(m):
            values[i, j] += IMPLICIT * across[_UP, i, j] * across[_PIVOT, i, j] * values[i + 1, j]
    for j in range(m):
        for i in range(n):
            known = IMPLICIT * along[_DOWN, j] * values[i, max(j - 1, 0)]
            values[i, j] = (values[i, j] + known) * along[_PIVOT, j]
    for j in range(m - 2, -1, -1):
        for i in range(n):
            values[i, j] += IMPLICIT * along[_UP, j] * along[_PIVOT, j] * values[i, j + 1]
