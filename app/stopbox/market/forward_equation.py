"""Dupire's forward equation, which carries the calls of every strike from one time to the next."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import inline, kernel, leaf

IMPLICIT = 1 - math.sqrt(0.5)
"""The diagonal of the two-stage Runge-Kutta scheme that is of second order and damps kinks."""
_DOWN, _UP, _PIVOT, _SHARE = range(4)


class Stretch(NamedTuple):
    """The steps between two times, in the units of `Quotes`."""

    nodes: Floats
    """Strikes on the price plus the cash that has been paid."""
    lengths: Floats
    paid: Floats
    """The cash dividends before each step."""


@kernel
def evolve(stretch: Stretch, calls: Floats, knots: Floats, logs: Floats) -> Floats:
    """`[node, 0]` is the calls at the end, and `[node, 1:]` their slopes in `logs`.

    Those are the log local volatilities at the log prices `knots`.
    """
    nodes, count = stretch.nodes, len(stretch.nodes)
    state, staged = np.zeros((count, 1 + len(logs))), np.zeros((count, 1 + len(logs)))
    rates, matrix, below = np.zeros(count), np.zeros((4, count)), np.zeros(count, np.int64)
    for i in range(count):
        state[i, 0] = calls[i]
    for step in range(len(stretch.lengths)):
        paid = stretch.paid[step]
        if step == 0 or paid != stretch.paid[step - 1]:
            knot = 0
            for i in range(1, count - 1):
                price = max(nodes[i] - paid, 1e-150)
                at = math.log(price)
                while knot < len(knots) - 2 and knots[knot + 1] <= at:
                    knot += 1
                above = min(knot + 1, len(knots) - 1)
                share = min(max((at - knots[knot]) / (knots[above] - knots[knot] + 1e-300), 0), 1)
                volatility = math.exp(logs[knot] + share * (logs[above] - logs[knot]))
                rates[i] = IMPLICIT * (volatility * price) ** 2 / (nodes[i + 1] - nodes[i - 1])
                below[i], matrix[_SHARE, i] = knot, share
        for i in range(1, count - 1):
            weight = stretch.lengths[step] * rates[i]
            down, up = weight / (nodes[i] - nodes[i - 1]), weight / (nodes[i + 1] - nodes[i])
            pivot = 1 + down + up - down * matrix[_UP, i - 1] * matrix[_PIVOT, i - 1]
            matrix[_DOWN, i], matrix[_UP, i], matrix[_PIVOT, i] = down, up, 1 / pivot
        _implicit(matrix, below, state, staged)
        for i in range(count):
            for k in range(state.shape[1]):
                staged[i, k] = state[i, k] + (1 / IMPLICIT - 1) * (staged[i, k] - state[i, k])
        _implicit(matrix, below, staged, state)
    return state


@leaf
def _implicit(matrix: Floats, below: Ints, known: Floats, out: Floats) -> None:
    """One implicit stage: for the calls, and then for their slopes, which the calls drive."""
    count, width = known.shape
    for i in range(count):
        for k in range(width):
            out[i, k] = known[i, k]
    _solve(matrix, out, 0, 1)
    for i in range(1, count - 1):
        gain = 2 * (out[i, 0] - known[i, 0])
        out[i, 1 + below[i]] += gain * (1 - matrix[_SHARE, i])
        out[i, min(2 + below[i], width - 1)] += gain * matrix[_SHARE, i]
    _solve(matrix, out, 1, width)


@inline
def _solve(matrix: Floats, values: Floats, first: int, end: int) -> None:
    """Thomas's algorithm, in place, on some columns. The two end nodes stand still."""
    for i in range(1, len(values) - 1):
        row, before = values[i, first:end], values[i - 1, first:end]
        down, pivot = matrix[_DOWN, i], matrix[_PIVOT, i]
        for k in range(len(row)):
            row[k] = (row[k] + down * before[k]) * pivot
    for i in range(len(values) - 2, 0, -1):
        row, after = values[i, first:end], values[i + 1, first:end]
        up = matrix[_UP, i] * matrix[_PIVOT, i]
        for k in range(len(row)):
            row[k] += up * after[k]


def cubic_weights(nodes: Floats, places: Floats) -> tuple[Ints, Floats]:
    """`[place, 4]`: the nodes around each place, and Lagrange's weights for them.

    Beyond the ends, the line through the last two nodes goes on.
    """
    first = np.clip(np.searchsorted(nodes, places) - 2, 0, len(nodes) - 4)
    around = first[:, None] + np.arange(4)
    a, b, c, d = nodes[around].T
    pa, pb, pc, pd = places - a, places - b, places - c, places - d
    weights = np.column_stack(
        [
            pb * pc * pd / ((a - b) * (a - c) * (a - d)),
            pa * pc * pd / ((b - a) * (b - c) * (b - d)),
            pa * pb * pd / ((c - a) * (c - b) * (c - d)),
            pa * pb * pc / ((d - a) * (d - b) * (d - c)),
        ]
    )
    low, high = places < nodes[1], places > nodes[-2]
    weights[low | high] = 0.0
    weights[low, :2] = np.column_stack([pb / (a - b), pa / (b - a)])[low]
    weights[high, 2:] = np.column_stack([pd / (c - d), pc / (d - c)])[high]
    return around, weights
