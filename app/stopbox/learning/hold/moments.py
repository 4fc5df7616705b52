"""Weights on antithetic pairs, under which the shocks' squares and products have their means."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.jit import summing

PAIRS_PER_MOMENT = 3
"""With fewer, matching a moment adds more noise than it removes."""
LEAST_FREEDOM = 0.03
"""One less a pair's leverage counts as at least this, so that no outlier gets a huge weight."""
LANES = 16
"""A basis is padded with zeros to a multiple of it, since a scalar remainder takes longer."""


class Matched(NamedTuple):
    """For sets of shocks: `weights[set, pair]`, and an orthonormal `basis[set, moment, pair]`."""

    weights: Floats
    basis: Floats


def pairs_for_all_moments(draws: int) -> int:
    """With so many, the mean and every product of two shocks are matched."""
    return PAIRS_PER_MOMENT * (1 + draws * (draws + 1) // 2)


def match_moments(draws: Singles, roots: Floats, count: int, pairs: int) -> Matched:
    """As many moments as the pairs bear, of the first `count` shocks.

    A shock is the sum of `draws[step, shock, set * pairs + pair]` times the steps' `roots`.
    """
    moments = count * (PAIRS_PER_MOMENT * count <= pairs)
    if PAIRS_PER_MOMENT * count * (count + 1) <= 2 * pairs:
        moments = count * (count + 1) // 2
    sets = draws.shape[2] // pairs
    matched = Matched(
        np.empty((sets, pairs)), np.zeros((sets, moments + 1, pairs + -pairs % LANES))
    )
    _weigh(draws, roots, np.empty((count + 2, pairs)), *matched)
    return matched


@summing
def _weigh(draws: Singles, roots: Floats, work: Floats, weights: Floats, basis: Floats) -> None:
    """Make the squares, then the products and last a constant orthonormal, and weigh the pairs.

    Each pair is corrected by the slopes of a regression on the other pairs. The intercept of one
    regression on them all is biased, by several percent where the value has a corner.
    """
    (sets, moments, padded), pairs, count = basis.shape, weights.shape[1], len(work) - 2
    shifts, freedom = work[count], work[count + 1]
    for s in range(sets):
        for a in range(min(count, moments - 1)):
            for p in range(pairs):
                work[a, p] = 0.0
            for step in range(len(roots)):
                root, z = roots[step], draws[step, a, s * pairs :]
                for p in range(pairs):
                    work[a, p] += root * z[p]
        for p in range(pairs):
            freedom[p] = 1.0
        a = b = 0
        for j in range(moments):
            row, constant = basis[s, j], j == moments - 1
            for p in range(pairs):
                row[p] = 1.0 if constant else work[a, p] * work[b, p] - (a == b)
            if j + 1 < count:
                a = b = j + 1
            else:
                a, b = (1, 0) if a == b else (a, b + 1) if b + 1 < a else (a + 1, 0)
            for k in range(j):
                earlier, dot = basis[s, k], 0.0
                for p in range(padded):
                    dot += row[p] * earlier[p]
                for p in range(padded):
                    row[p] -= dot * earlier[p]
            square = total = 0.0
            for p in range(pairs):
                square, total = square + row[p] * row[p], total + row[p]
            scale = 1 / math.sqrt(max(square, 1e-300))
            for p in range(pairs):
                row[p] *= scale
                freedom[p] -= row[p] * row[p]
        for p in range(pairs):
            intercept = basis[s, moments - 1, p] / (total * scale)
            shifts[p] = (1 - intercept) / (pairs * max(freedom[p], LEAST_FREEDOM))
            weights[s, p] = intercept + shifts[p]
        for j in range(moments):
            dot = 0.0
            for p in range(pairs):
                dot += basis[s, j, p] * shifts[p]
            for p in range(pairs):
                weights[s, p] -= dot * basis[s, j, p]


@summing
def weighted_means(
    weights: Floats,
    basis: Floats,
    worth: Floats,
    scales: Floats,
    payoffs: Floats,
    others: Floats,
    columns: Ints,
    out: Floats,
) -> None:
    """`out[:, columns[state]]`: the mean value, that of `others`, and the variance of the first.

    A value is `others` with `scales` times the payoff replaced by as much of the `worth`. Each
    state's pairs of draws lie in a row, and the states take the sets of shocks in turn.
    """
    (sets, moments, padded), pairs = basis.shape, weights.shape[1]
    values = np.zeros(padded)
    for state in range(len(columns)):
        s, first = state % sets, 2 * pairs * state
        a, b, c, d = worth[first:], scales[first:], payoffs[first:], others[first:]
        mean = other = spread = left = 0.0
        level = d[0] + b[0] * (a[0] - c[0])  # Taken out, to keep the squares' digits.
        for p in range(pairs):
            i, j, weight = 2 * p, 2 * p + 1, weights[s, p]
            both = (d[i] + d[j]) / 2
            values[p] = draw = both + (b[i] * (a[i] - c[i]) + b[j] * (a[j] - c[j])) / 2 - level
            mean, other = mean + weight * draw, other + weight * both
            spread, left = spread + weight * weight, left + draw * draw
        for j in range(moments):
            dot = 0.0
            for p in range(padded):
                dot += basis[s, j, p] * values[p]
            left -= dot * dot
        column = columns[state]
        out[0, column], out[1, column] = level + mean, other
        out[2, column] = max(left, 0.0) * spread / max(pairs - moments, 1)
