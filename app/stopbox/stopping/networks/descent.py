"""Levenberg and Marquardt's steps, which move every number of a network."""

from functools import reduce

import numpy as np

from stopbox.runtime.arrays import Floats, Singles
from stopbox.runtime.jit import inline, kernel, leaf
from stopbox.runtime.summaries import select
from stopbox.runtime.threads import in_order, spans
from stopbox.stopping.networks.layers import put_affine
from stopbox.stopping.networks.least_squares import (
    SPARE,
    STRIDE,
    TILE,
    Sample,
    add_products,
    solve,
)
from stopbox.stopping.networks.network import (
    Network,
    add_inner_units,
    load_tile,
    ramp,
    values_at,
)

LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-7, 1e-4, 1e3
"""The least is what a float32 Gram matrix can bear."""
EASING, STIFFENING = 5.0, 6.0
"""The factors on the damping after a step that helps, and after one that does not."""
IDLE_SHARE = 1e-3
"""A number that hardly moves the fit is damped as if it did this share of what most do."""
SETTLED = 0.01
"""A step that removes less than this share of the squared error ends a fit."""
CHUNK = 2048
"""States in one task for the pool. With fewer, handing it over takes as long as the task."""
NO_GRAM = np.empty((0, 0))


def improved(
    network: Network, sample: Sample, shrinkage: float, steps: int, goal: float = 0.0
) -> tuple[Network, float]:
    """After at most `steps` steps. Also its loss, if a step was tried."""
    numbers = np.concatenate([part.ravel() for part in network])
    ridges, moved = np.zeros(len(numbers)), numbers.copy()
    _viewed(ridges, network).outer[:, -1] = shrinkage
    network, trial = _viewed(numbers, network), _viewed(moved, network)
    pieces, loss, damping = list(spans(len(sample.roots), CHUNK)), np.inf, FIRST_DAMPING

    def gram_of(span: range) -> Floats:
        return _gram(*network, *sample, span.start, span.stop)

    # A kernel cannot call on the pool, so a large sample comes back here for each Gram matrix.
    for run in spans(steps, 1 if len(pieces) > 1 else steps + 1):
        given = reduce(np.add, in_order(gram_of, pieces)) if len(pieces) > 1 else NO_GRAM
        setting = ridges, numbers, moved, *trial, *sample
        loss, damping, done = _descend(given, len(run), goal, damping, *setting)
        if done:
            break
    return network, loss


def _viewed(numbers: Floats, like: Network) -> Network:
    first, second = like.inner.size, like.inner.size + len(like.linear)
    inner, outer = numbers[:first].reshape(like.inner.shape), numbers[second:]
    return Network(inner, numbers[first:second], outer.reshape(like.outer.shape))


@kernel
def _descend(
    given: Floats,
    steps: int,
    goal: float,
    damping: float,
    ridges: Floats,
    numbers: Floats,
    moved: Floats,
    inner: Floats,
    linear: Floats,
    outer: Floats,
    inputs: Floats,
    targets: Floats,
    roots: Floats,
) -> tuple[float, float, bool]:
    """Move `numbers` and their copy `moved`, of which the network's parts are views.

    Returns the loss, the damping to go on with, and whether there is no point in going on.
    """
    size, loss = len(numbers), np.inf
    system = np.empty((size + 1, size))
    start, stop = int(np.int64(0)), len(roots)  # A literal would get a `_gram` of its own.
    for _ in range(steps):
        gram = (
            given
            if len(given)
            else _gram(inner, linear, outer, inputs, targets, roots, start, stop)
        )
        before = gram[size, size]
        for j in range(size):
            before += ridges[j] * numbers[j] * numbers[j]
            moved[j] = gram[j, j] + ridges[j]
        idle = IDLE_SHARE * select(moved, size, size // 2) + 1e-20
        while True:
            for j in range(size):
                for k in range(j):
                    system[j, k] = gram[j, k]
                diagonal = gram[j, j] + ridges[j]
                system[j, j] = diagonal + damping * (diagonal + idle)
                system[size, j] = gram[size, j] - ridges[j] * numbers[j]
            solve(system, moved)
            loss = 0.0
            for j in range(size):
                moved[j] += numbers[j]
                loss += ridges[j] * moved[j] * moved[j]
            values = values_at(inner, linear, outer, inputs)
            for i in range(len(values)):
                error = roots[i] * (targets[i] - values[i])
                loss += error * error
            if loss < before:
                break
            damping *= STIFFENING
            if damping >= MOST_DAMPING:
                return before, damping, True
        for j in range(size):
            numbers[j] = moved[j]
        if loss <= goal or (loss > (1 - SETTLED) * before and damping < FIRST_DAMPING):
            return loss, damping, True
        damping = max(damping / EASING, LEAST_DAMPING)
    return loss, damping, False


@inline
def _ramp_slope(z: float) -> float:
    near = max(1.0 - abs(z), 0.0)
    return 1.0 - near * near / 2 if z > 0 else near * near / 2


@leaf
def _spread(factors: Floats, n: int, inputs: Floats, count: int, out: Singles, row: int) -> None:
    """The derivatives by the slopes and the constant of a linear function, times `factors`."""
    for j in range(count):
        for i in range(n):
            out[row + j, i] = factors[i] * inputs[j, i]
    for i in range(n):
        out[row + count, i] = factors[i]


@kernel
def _gram(
    inner: Floats,
    linear: Floats,
    outer: Floats,
    inputs: Floats,
    targets: Floats,
    all_roots: Floats,
    start: int,
    stop: int,
) -> Floats:
    """Over some states: of the derivatives by each number of the network, and last the errors."""
    raw, count = len(inputs), len(linear) - 1
    size = inner.size + count + 1 + outer.size
    gram = np.zeros((size + 1 + SPARE, size + 1 + SPARE))
    rows, work = np.empty((size + 1, STRIDE), np.float32), np.empty((2 * count + 2, STRIDE))
    sums, values, by_inner = work[count], work[count + 1], work[count + 2 :]
    for first in range(start, stop, TILE):
        n, roots = min(TILE, stop - first), all_roots[first:]
        load_tile(inputs, first, n, work)
        add_inner_units(inner, work, n)
        put_affine(linear, count, work, n, values)
        _spread(roots, n, work, count, rows, inner.size)
        for unit in range(len(inner)):
            slope = linear[raw + unit]
            for i in range(n):
                by_inner[unit, i] = roots[i] * slope
        for unit in range(len(outer)):
            row, weight = inner.size + count + 1 + unit * (count + 2), outer[unit, count + 1]
            put_affine(outer[unit], count, work, n, sums)
            for i in range(n):
                height = ramp(sums[i])
                values[i] += weight * height
                rows[row + count + 1, i] = roots[i] * height
                sums[i] = roots[i] * weight * _ramp_slope(sums[i])
            _spread(sums, n, work, count, rows, row)
            for k in range(len(inner)):
                slope = outer[unit, raw + k]
                for i in range(n):
                    by_inner[k, i] += slope * sums[i]
        for unit in range(len(inner)):
            put_affine(inner[unit], raw, work, n, sums)
            for i in range(n):
                sums[i] = by_inner[unit, i] * _ramp_slope(sums[i])
            _spread(sums, n, work, raw, rows, unit * (raw + 1))
        wanted = targets[first:]
        for i in range(n):
            rows[size, i] = roots[i] * (wanted[i] - values[i])
        add_products(rows, n, gram)
    return gram
