"""One time step of the pricing equation on a mesh, with early exercise.

The scheme is TR-BDF2: a trapezoidal stage, then a backward one, with the same matrix. It is of
second order and damps kinks, so no event needs a special restart. Differences are taken in the
price itself, which makes them exact wherever the value is linear, as it is at both ends.
"""

import math

import numpy as np

from stopbox.quotes.differences.local import set_variances
from stopbox.runtime.arrays import Floats, Records
from stopbox.runtime.jit import leaf

STAGE = 2 - math.sqrt(2)
"""The share of a step that its first stage covers."""
_NEW = 1 / (STAGE * (2 - STAGE))

# The rows of a work array. The first six depend only on the mesh.
_SPREAD_DOWN, _SPREAD_UP, _SLOPE_DOWN, _SLOPE_UP, _GAP_DOWN, _GAP_UP = range(6)
DOWN, UP, OWN = range(6, 9)
"""What a node takes from the one below, the one above and itself, in half a stage."""
FLOOR, KNOWN = range(9, 11)
"""The least value at each node, and the right-hand side of a stage."""
_EDGE, _LOCAL = range(11, 13)  # The log price below a node, and its own factor on the variance.
_RISING, _FALLING = 13, 17  # Four rows each: inverse pivots, two multipliers, and a solution.
WORK_ROWS = 21


@leaf
def set_mesh(nodes: Floats, local: Floats, work: Floats) -> None:
    """Fill the rows that depend only on the mesh."""
    last = len(nodes) - 1
    for row in range(DOWN):
        work[row, 0] = work[row, last] = 0.0
    for i in range(1, last):
        down, up = 1 - nodes[i - 1] / nodes[i], nodes[i + 1] / nodes[i] - 1
        lower, upper = 1 / (down * (down + up)), 1 / (up * (down + up))
        work[_SPREAD_DOWN, i], work[_SPREAD_UP, i] = lower, upper
        work[_SLOPE_DOWN, i], work[_SLOPE_UP, i] = -up * lower, down * upper
        work[_GAP_DOWN, i], work[_GAP_UP, i] = down, up
    work[_SLOPE_UP, 0] = nodes[0] / (nodes[1] - nodes[0])
    work[_SLOPE_DOWN, last] = -nodes[last] / (nodes[last] - nodes[last - 1])
    for i in range(last + 1):
        work[_LOCAL, i] = 1.0
    for i in range(1, last + 1 if len(local) else 0):
        work[_EDGE, i] = math.log(nodes[i - 1] * nodes[i]) / 2


@leaf
def step_variance(spans: Records, local: Floats, done: float, share: float, work: Floats) -> float:
    """For `set_market`, over a `share` of `spans[0]` that stops `done` short of its end."""
    span = spans[0]
    if not len(local):
        return float(span.variance * share)
    offset = span.offset + (done + share / 2) * span.drift
    set_variances(local, span.slice, offset, work[_EDGE], work[_LOCAL])
    return float(span.length * share)


@leaf
def set_market(
    work: Floats, variance: float, drift: float, interest: float, first: int, end: int
) -> None:
    """Fill DOWN, UP and OWN from a step's integrals. Nodes outside first..end-1 stand still."""
    count, half = work.shape[1], STAGE / 2
    variance, drift, interest = variance * half, drift * half, interest * half
    for i in range(count):
        # Where drift outruns diffusion, more variance keeps the scheme monotone.
        least = max(drift * work[_GAP_UP, i], -drift * work[_GAP_DOWN, i])
        enough = max(variance * work[_LOCAL, i], least)
        down = enough * work[_SPREAD_DOWN, i] + drift * work[_SLOPE_DOWN, i]
        up = enough * work[_SPREAD_UP, i] + drift * work[_SLOPE_UP, i]
        work[DOWN, i], work[UP, i], work[OWN, i] = down, up, -(down + up + interest)
    for i in range(first):
        work[DOWN, i] = work[UP, i] = work[OWN, i] = 0.0
    for i in range(end, count):
        work[DOWN, i] = work[UP, i] = work[OWN, i] = 0.0


@leaf
def factorise(work: Floats) -> None:
    """Eliminate from both ends. The two chains of divisions overlap, so one is nearly free."""
    last, rising, falling = np.uint64(work.shape[1] - 1), 0.0, 0.0
    for i in range(last + np.uint64(1)):
        j = last - i
        a = 1 / (1 - work[OWN, i] - work[DOWN, i] * rising)
        b = 1 / (1 - work[OWN, j] - work[UP, j] * falling)
        rising, falling = work[UP, i] * a, work[DOWN, j] * b
        work[_RISING, i], work[_RISING + 1, i], work[_RISING + 2, i] = a, work[DOWN, i] * a, rising
        work[_FALLING, j], work[_FALLING + 1, j] = b, work[UP, j] * b
        work[_FALLING + 2, j] = falling


@leaf
def first_stage(values: Floats, work: Floats) -> None:
    """Fill KNOWN for the trapezoidal stage."""
    last = len(values) - 1
    for i in range(last + 1):
        work[KNOWN, i] = (1 + work[OWN, i]) * values[i]
    known, down, above = work[KNOWN, 1:], work[DOWN, 1:], values[1:]
    for i in range(last):
        known[i] += down[i] * values[i]
    for i in range(last):
        work[KNOWN, i] += work[UP, i] * above[i]


@leaf
def second_stage(values: Floats, staged: Floats, work: Floats) -> None:
    """Fill KNOWN for the backward stage."""
    for i in range(len(values)):
        work[KNOWN, i] = _NEW * staged[i] + (1 - _NEW) * values[i]


@leaf
def solve(work: Floats, out: Floats) -> None:
    """The least values that reach FLOOR and solve the stage's equation where they exceed it.

    Brennan and Schwartz's sweep is exact on one side of a boundary, and too low on the other. The
    greater of the sweeps in both directions is thus exact for any one interval of exercise.
    """
    last, count, a, b = np.uint64(len(out) - 1), np.uint64(len(out)), 0.0, 0.0
    for i in range(count):
        j = last - i
        a = work[_RISING + 1, i] * a + work[KNOWN, i] * work[_RISING, i]
        b = work[_FALLING + 1, j] * b + work[KNOWN, j] * work[_FALLING, j]
        work[_RISING + 3, i], work[_FALLING + 3, j] = a, b
    a = b = 0.0
    for i in range(count):
        j = last - i
        a, least_a = work[_RISING + 2, j] * a + work[_RISING + 3, j], work[FLOOR, j]
        b, least_b = work[_FALLING + 2, i] * b + work[_FALLING + 3, i], work[FLOOR, i]
        a, b = a if a > least_a else least_a, b if b > least_b else least_b
        out[j], work[_FALLING + 3, i] = a, b
    for k in range(len(out)):
        out[k] = max(out[k], work[_FALLING + 3, k])
