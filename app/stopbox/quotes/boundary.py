"""The exercise boundary B of an American put on a strike of 1, from its integral equation.

As in Andersen, Lake and Offengenden, "High-performance American option pricing" (2016), the
unknown is the depth y = ln(X / B), where X = min(1, r / q) is the boundary at expiry, and y² is a
polynomial in the root of the time left. At each of its Chebyshev nodes t, a delta of -1 means

    exp(-qt) N(d(t, B(t))) + ∫ exp(-qs) [q N(d) + (q - r / B(t - s)) n(d) / (v √s)] ds = 0,

with volatility v and Black's d+ of B(t) / B(t - s) over s. Newton's method solves these equations
together. It takes about four steps and, unlike the paper's fixed point, is stable for any r - q.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from stopbox.quotes.black import normal_cdf_and_density
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import inline, leaf
from stopbox.runtime.vector_math import exp

MAX_STEPS = 25
CONVERGED = 1e-4
"""A Newton step of this share of the deepest depth leaves an error of about its square."""
NEARLY_CONVERGED = 2.5e-2
"""Enough for a scenario. A start from a neighbour's solution then seldom takes a second step."""
SHALLOWEST = 1e-100
"""Stands in for a squared depth that the polynomial makes negative just before expiry."""
WORK_ROWS = 10


class Scheme(NamedTuple):
    """Nodes and weights. An integral's variable is the angle a, with s = t cos² a."""

    roots: Floats
    """Of each node's time left, as a share of the maturity."""
    lags: Floats
    """The root of s for each node and each point of its integral, in the same unit."""
    weights: Floats
    spread: Floats
    """[node, point]: from the nodes' squared depths to those at t - s."""
    price_lags: Floats
    """The same three for the integral of the premium."""
    price_weights: Floats
    price_spread: Floats

    @classmethod
    def of(cls, nodes: int, points: int, price_points: int) -> "Scheme":
        """With `points` for the integral of each node."""
        roots = np.sin(np.arange(nodes + 1) * math.pi / (2 * nodes)) ** 2
        to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, nodes))

        def spread(at: Floats) -> Floats:
            return np.ascontiguousarray((chebyshev.chebvander(2 * at - 1, nodes) @ to_series).T[1:])

        x, w = legendre.leggauss(points)
        angle, roots = (x + 1) * math.pi / 4, roots[1:]
        weights = np.outer(roots**2, w * math.pi / 4 * np.sin(2 * angle)).ravel()
        lags, rest = (np.outer(roots, part(angle)).ravel() for part in (np.cos, np.sin))
        # Just outside the boundary, gamma comes from very small s, so the points crowd there.
        x, w = legendre.leggauss(price_points)
        angle = (x + 1) ** 2 * math.pi / 8
        price_weights = w * (x + 1) * math.pi / 4 * np.sin(2 * angle)
        price = np.sin(angle), price_weights, spread(np.cos(angle))
        return cls(roots, lags, weights, spread(rest), *price)


class Put(NamedTuple):
    """A put's market, with the maturity as the unit of time."""

    interest: float
    carry: float
    deviation: float


@inline
def expiry_depth(put: Put) -> float:
    """-ln X."""
    return math.log(put.carry / put.interest) if put.carry > put.interest else 0.0


@leaf
def guess_depths(put: Put, roots: Floats, depths: Floats) -> None:
    """The boundary's known course near expiry, bent towards the perpetual put's."""
    r, q, deviation = put
    variance, start = deviation * deviation, expiry_depth(put)
    drift = r - q - variance / 2
    power = (drift + math.sqrt(drift * drift + 2 * r * variance)) / variance
    perpetual = math.log1p(1 / max(power, 1e-30)) - start
    for i in range(len(roots)):
        left = roots[i] ** 2
        pull = 8 * math.pi * left * (max(r - q, 0.0) ** 2 / variance + 2 * left * r * r)
        reach = deviation * roots[i] * math.sqrt(math.log(1.5 + 1 / max(pull, 1e-300)))
        reach = max(reach - start, 0.64 * deviation * roots[i])
        depths[i] = 1 / math.sqrt(1 / reach**2 + 1 / perpetual**2)


@leaf
def spread_depths(depths: Floats, spread: Floats, out: Floats) -> None:
    """The depths between the nodes, at the points of `spread`."""
    points = spread.shape[1]
    for p in range(points):
        out[p] = 0.0
    for j in range(0, len(depths), 2):
        a, b, row_a, row_b = depths[j] ** 2, depths[j + 1] ** 2, spread[j], spread[j + 1]
        for p in range(points):
            out[p] += a * row_a[p] + b * row_b[p]
    for p in range(points):
        out[p] = math.sqrt(max(out[p], SHALLOWEST))


@leaf
def solve_depths(
    put: Put, scheme: Scheme, tolerance: float, depths: Floats, work: Floats, system: Floats
) -> bool:
    """Improve `depths` until a step is within `tolerance` of the deepest, or return False."""
    nodes, weights, lags = len(depths), scheme.weights, scheme.lags
    discounted, precision = work[0], work[1]
    for p in range(len(lags)):
        discounted[p] = weights[p] * exp(-put.carry * lags[p] ** 2)
        precision[p] = 1 / (put.deviation * lags[p])
    for _ in range(MAX_STEPS):
        _integrands(put, scheme, depths, work)
        _linearise(put, scheme, depths, work, system)
        _eliminate(system, nodes)
        largest = 0.0
        for i in range(nodes):
            step = system[i, nodes]
            largest += abs(step)
            depths[i] = min(max(depths[i] - step, depths[i] / 2), depths[i] * 2)
        if largest < tolerance * depths[nodes - 1]:
            return True
    return False


@leaf
def _integrands(put: Put, scheme: Scheme, depths: Floats, work: Floats) -> None:
    """At every point: the terms in q and in r, and their derivatives in ln(B(t) / B(t - s))."""
    lags, points = scheme.lags, len(scheme.lags) // len(depths)
    discounted, precision, earlier, d = work[0], work[1], work[2], work[3]
    spread_depths(depths, scheme.spread, earlier)
    for i in range(len(depths)):
        for k in range(points):
            d[i * points + k] = depths[i]
    drift = put.interest - put.carry + put.deviation**2 / 2
    for p in range(len(lags)):
        d[p] = (earlier[p] - d[p] + drift * lags[p] ** 2) * precision[p]
    in_q, in_r, q_slope, r_slope = work[4], work[5], work[6], work[7]
    for p in range(len(lags)):
        in_q[p], q_slope[p] = normal_cdf_and_density(d[p])
    over_expiry = max(put.interest, put.carry)
    for p in range(len(lags)):
        in_r[p] = over_expiry * exp(earlier[p])
    for p in range(len(lags)):
        density = discounted[p] * q_slope[p] * precision[p]
        in_q[p] = discounted[p] * in_q[p] + density
        q_slope[p] = density * (1 - d[p] * precision[p])
        in_r[p] *= density
    for p in range(len(lags)):
        r_slope[p] = -in_r[p] * d[p] * precision[p]


@leaf
def _linearise(put: Put, scheme: Scheme, depths: Floats, work: Floats, system: Floats) -> None:
    """Each equation as ln(positive terms / negative terms): its derivatives, then its value."""
    nodes, points = len(depths), len(scheme.lags) // len(depths)
    earlier, in_q, in_r, q_slope, r_slope = work[2], work[4], work[5], work[6], work[7]
    q_plus, q_minus, start = max(put.carry, 0.0), max(-put.carry, 0.0), expiry_depth(put)
    drift, effect = put.interest - put.carry + put.deviation**2 / 2, work[8]
    outright, falls = work[3], work[9]
    for i in range(nodes):  # The term outside the integral, and its fall with the depth.
        left, width = scheme.roots[i] ** 2, put.deviation * scheme.roots[i]
        chance, density = normal_cdf_and_density((drift * left - start - depths[i]) / width)
        discount = exp(-put.carry * left)
        outright[i], falls[i] = discount * chance, discount * density / width
    for p in range(len(scheme.lags)):
        effect[p] = 1 / earlier[p] if earlier[p] > 1e-40 else 0.0
    diagonal, ratios = falls, outright  # Each entry is replaced once it has been read.
    for i in range(nodes):
        span = range(np.uint64(i * points), np.uint64((i + 1) * points))
        total_q = total_r = 0.0
        for p in span:
            total_q += in_q[p]
            total_r += in_r[p]
        plus, minus = outright[i] + q_plus * total_q, total_r + q_minus * total_q
        per_q, per_r = q_plus / plus - q_minus / minus, 1 / minus
        own = -falls[i] / plus
        for p in span:
            slope = per_q * q_slope[p] - per_r * r_slope[p]
            own -= slope
            effect[p] *= slope - per_r * in_r[p]
        diagonal[i], ratios[i] = own, plus / minus
    for i in range(nodes):
        span = range(np.uint64(i * points), np.uint64((i + 1) * points))
        for j in range(0, nodes, 2):
            a = b = 0.0
            for p in span:
                a += effect[p] * scheme.spread[j, p]
                b += effect[p] * scheme.spread[j + 1, p]
            system[i, j], system[i, j + 1] = a * depths[j], b * depths[j + 1]
        system[i, i] += diagonal[i]
        system[i, nodes] = math.log(ratios[i])


@leaf
def _eliminate(system: Floats, size: int) -> None:
    """Gauss's method in place. The diagonal dominates, so no pivot is sought."""
    n, one = np.uint64(size), np.uint64(1)
    for i in range(n):
        inverse = 1 / system[i, i]
        for row in range(i + one, n):
            factor = system[row, i] * inverse
            for j in range(i + one, n + one):
                system[row, j] -= factor * system[i, j]
    for i in range(size - 1, -1, -1):
        system[i, size] /= system[i, i]
        for above in range(i):
            system[above, size] -= system[above, i] * system[i, size]
