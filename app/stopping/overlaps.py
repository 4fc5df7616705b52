"""Which candidates touch which paths, as a small network of OR nodes.

A candidate is a path that may stop in its best period. Its uncertainty set there touches another
path's when the two states are within twice the radius on every axis. The candidates of a period
are the leaves of a k-d tree whose inner nodes stand for "any leaf below", so the candidates that
touch a path are a few subtrees. On one axis they are a run, and paths with the same run share it.

Nodes are numbered in heap order within a period: with c candidates, 1 is the root, node k has the
children 2k and 2k + 1, and the leaves are c to 2c - 1.
"""

from typing import NamedTuple

import numpy as np

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import inline, kernel
from app.stopping.mincut import Nodes


class Forest(NamedTuple):
    """One tree per period: node k of period t is number `2 * first[t] + k`."""

    first: Ints
    candidates: Ints
    lower: Floats
    upper: Floats


def plant(states: Floats, scales: Floats, paths: Ints, periods: Ints) -> Forest:
    """Arrange the candidates `paths`, which may stop in `periods`, in trees."""
    centres = states[periods, :, paths]
    order = np.lexsort((centres[:, 0], periods))
    first = np.searchsorted(periods[order], np.arange(len(states)))
    if states.shape[1] > 1:
        for t in np.flatnonzero(np.diff(first) > 2):
            _split(centres / scales, order[first[t] : first[t + 1]])
    lower = np.zeros((2 * len(paths), states.shape[1]))
    upper = lower.copy()
    _bound(first, centres[order], lower, upper)
    return Forest(first, paths[order], lower, upper)


def _split(centres: Floats, order: Ints) -> None:
    """Reorder leaves in place, so that each subtree is halved along its widest axis."""
    if len(order) > 2:
        points = centres[order]
        order[:] = order[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        _split(centres, order[: len(order) // 2])
        _split(centres, order[len(order) // 2 :])


@kernel
def _bound(first: Ints, centres: Floats, lower: Floats, upper: Floats) -> None:
    for t in range(len(first) - 1):
        base, count = 2 * first[t], first[t + 1] - first[t]
        for k in range(2 * count - 1, 0, -1):
            for axis in range(centres.shape[1]):
                if k >= count:
                    low = high = centres[first[t] + k - count, axis]
                else:
                    low = min(lower[base + 2 * k, axis], lower[base + 2 * k + 1, axis])
                    high = max(upper[base + 2 * k, axis], upper[base + 2 * k + 1, axis])
                lower[base + k, axis], upper[base + k, axis] = low, high


@kernel
def touches(forest, states, order, reach, starts, heads, touch):
    first, _, lower, upper = forest
    axes = states.shape[1]
    nodes, arcs = 0, 0
    for t in range(len(first) - 1):
        base, count = 2 * first[t], first[t + 1] - first[t]
        for k in range(2 * count):
            if 0 < k < count:
                heads[arcs], heads[arcs + 1] = base + 2 * k, base + 2 * k + 1
                arcs += 2
            nodes += 1
            starts[nodes] = arcs
    stack = np.empty(128, np.int64)
    for t in range(len(first) - 1):
        base, count = 2 * first[t], first[t + 1] - first[t]
        if count == 0:
            continue
        a, b, node = 0, 0, -1
        for i in order[t]:
            if axes == 1:
                x, before = states[t, 0, i], a + b
                while b < count and lower[base + count + b, 0] - x <= reach[0]:
                    b += 1
                while a < b and x - lower[base + count + a, 0] > reach[0]:
                    a += 1
                if a + b == before:
                    touch[i, t] = node
                    continue
            if arcs + count > len(heads):
                return -1
            stack[0], size = 1, 1
            while size:
                size -= 1
                k = stack[size]
                inside, outside = True, False
                for axis in range(axes):
                    below = states[t, axis, i] - lower[base + k, axis]
                    above = upper[base + k, axis] - states[t, axis, i]
                    inside &= max(below, above) <= reach[axis]
                    outside |= min(below, above) < -reach[axis]
                if inside:
                    heads[arcs] = base + k
                    arcs += 1
                elif not outside:
                    stack[size], stack[size + 1] = 2 * k, 2 * k + 1
                    size += 2
            if arcs - starts[nodes] > 1:
                node = nodes
                nodes += 1
                starts[nodes] = arcs
            else:
                node = heads[arcs - 1] if arcs > starts[nodes] else -1
                arcs = starts[nodes]
            touch[i, t] = node
    return nodes
