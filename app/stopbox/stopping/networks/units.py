"""Tries new outer units where a fit is bad, and drops those that the others can stand in for."""

import math

import numpy as np

from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.jit import kernel, part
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

CANDIDATES = 20
"""Random units tried at a time. More would hardly shorten the fit that follows."""
SHARPNESS = 0.7, 16.0
"""The range of their slopes, in inverse deviations of the data."""
RIDGE = 1e-11
"""Relative to the Gram matrix. It only settles weights that the data cannot."""
SWEEP_RIDGE = 1e-9
"""The same when units are chosen, where rounding builds up over the sweeps."""


def swapped(
    network: Network,
    sample: Sample,
    shrinkage: float,
    added: int,
    dropped: int,
    random: np.random.Generator,
) -> Network:
    """With outer units added and dropped, and then the best linear part and weights."""
    return Network(network.inner, *_swapped(*network, *sample, shrinkage, added, dropped, random))


@kernel
def _swapped(
    inner: Floats,
    linear: Floats,
    outer: Floats,
    inputs: Floats,
    targets: Floats,
    roots: Floats,
    shrinkage: float,
    added: int,
    dropped: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats]:
    if added:
        outer = _with_candidates(inner, linear, outer, inputs, targets, roots, random)
    return _refitted(_gram(inner, outer, inputs, targets, roots), outer, shrinkage, added, dropped)


@part
def _with_candidates(
    inner: Floats,
    linear: Floats,
    outer: Floats,
    inputs: Floats,
    targets: Floats,
    roots: Floats,
    random: np.random.Generator,
) -> Floats:
    """`outer`, and then units that bend at states drawn by their squared errors."""
    raw, count, total = len(inputs), len(linear) - 1, 0.0
    chances = values_at(inner, linear, outer, inputs)
    for i in range(len(chances)):
        error = roots[i] * (targets[i] - chances[i])
        chances[i] = total = total + error * error + 1e-300
    out, place = np.zeros((len(outer) + CANDIDATES, count + 2)), np.empty((count, 1))
    load_tile(outer, 0, count + 2, out)
    for c in range(CANDIDATES):
        unit, state, high, square = out[len(outer) + c], 0, len(chances) - 1, 1e-300
        reached = total * random.random()
        while state < high:
            middle = (state + high) // 2
            beyond = chances[middle] < reached
            state, high = (middle + 1, high) if beyond else (state, middle)
        load_tile(inputs, state, len(place[0]), place)
        add_inner_units(inner, place, len(place[0]))
        for j in range(count):  # Most bends involve few inputs.
            normal = math.sqrt(-2 * math.log(1 - random.random())) * math.cos(
                math.pi * random.random()
            )
            unit[j] = normal * random.random() ** 2.0
            square += unit[j] * unit[j]
        sharpness = SHARPNESS[0] * (SHARPNESS[1] / SHARPNESS[0]) ** random.random()
        for j in range(count):
            steepness = 0.0
            for k in range(raw if j >= raw else 0):
                steepness += inner[j - raw, k] * inner[j - raw, k]
            unit[j] *= sharpness / math.sqrt(square) / (math.sqrt(steepness) + 1)
            unit[count] -= unit[j] * place[j, 0]
    return out


@part
def _gram(
    inner: Floats, outer: Floats, inputs: Floats, targets: Floats, all_roots: Floats
) -> Floats:
    """Of the inputs, the inner units, a constant, each outer unit and the targets."""
    count = len(inputs) + len(inner)
    size = count + 1 + len(outer)
    gram, rows = np.zeros((size + 1 + SPARE, size + 1 + SPARE)), np.empty((size + 1, STRIDE))
    for first in range(0, len(targets), TILE):
        n, roots, wanted = min(TILE, len(targets) - first), all_roots[first:], targets[first:]
        load_tile(inputs, first, n, rows)
        add_inner_units(inner, rows, n)
        for unit in range(len(outer)):
            row = rows[count + 1 + unit]
            put_affine(outer[unit], count, rows, n, row)
            for i in range(n):
                row[i] = roots[i] * ramp(row[i])
        for j in range(count):
            for i in range(n):
                rows[j, i] *= roots[i]
        for i in range(n):
            rows[count, i], rows[size, i] = roots[i], roots[i] * wanted[i]
        add_products(rows, n, gram)
    return gram


@part
def _refitted(
    gram: Floats, outer: Floats, shrinkage: float, added: int, dropped: int
) -> tuple[Floats, Floats]:
    """The linear part, and the outer units that stay. With any `added`, the last are candidates."""
    fixed, size = outer.shape[1] - 1, len(gram) - 1 - SPARE
    held, constant = size - CANDIDATES if added else size, gram[fixed - 1, fixed - 1]
    swept, inside = np.empty((size + 2, size + 1)), np.empty(size + 1, np.bool_)
    for j in range(size + 1):
        inside[j] = j == size
        for k in range(j + 1):
            swept[j, k] = swept[k, j] = gram[j, k]
        swept[j, j] += shrinkage * (j >= fixed) + SWEEP_RIDGE * (gram[j, j] + constant)
    _select(swept, inside, fixed, held, added, dropped)
    count = held + added - dropped
    system, solved, row = np.empty((count + 1, count + 1)), np.empty(count), 0
    kept = np.empty((count - fixed, fixed + 1))
    for j in range(size + 1):
        if inside[j]:
            column = 0
            for k in range(j + 1):
                system[row, column] = gram[j, k]
                column += inside[k]
            system[row, row] += shrinkage * (j >= fixed) + RIDGE * (gram[j, j] + constant)
            for k in range(fixed if fixed <= j < size else 0):
                kept[row - fixed, k] = outer[j - fixed, k]
            row += 1
    solve(system, solved)
    for unit in range(len(kept)):
        kept[unit, fixed] = solved[fixed + unit]
    return solved[:fixed], kept


@part
def _select(swept: Floats, inside: Flags, fixed: int, held: int, added: int, dropped: int) -> None:
    """Stepwise regression by the sweep operator, on a Gram matrix that ends with the target.

    The first `held` rows are in. The best `added` join them, and then the worst `dropped` leave,
    though never one of the first `fixed`. The last row of `swept` is spare.
    """
    size = len(inside) - 1
    column = swept[size + 1]
    for turn in range(held + added + dropped):
        pivot, joining, best = turn if turn < held else -1, turn < held + added, 0.0
        for k in range(fixed, size if turn >= held else 0):
            worth = swept[k, size] * swept[k, size] / (abs(swept[k, k]) + 1e-300)
            worth = worth if joining else -worth
            if inside[k] != joining and (pivot < 0 or worth > best):
                pivot, best = k, worth
        inside[pivot], corner = joining, swept[pivot, pivot]
        for k in range(size + 1):
            column[k] = swept[pivot, k]
        for j in range(size + 1):
            share = column[j] / corner
            for k in range(size + 1):
                swept[j, k] -= share * column[k]
        for k in range(size + 1):
            swept[pivot, k] = swept[k, pivot] = column[k] / abs(corner)
        swept[pivot, pivot] = -1 / corner
