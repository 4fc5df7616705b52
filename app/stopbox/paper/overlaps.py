"""Which candidates touch which paths, as a small network of OR nodes.

A candidate is a path that may stop in its best period. Its uncertainty set there touches another
path's when the two states are within twice the radius on every axis. The candidates of a period
are the leaves of a k-d tree whose inner nodes stand for "any leaf below", so the candidates that
touch a path are a few subtrees. On one axis they are a run, and paths with the same run share it.
"""

from typing import NamedTuple

import numpy as np

from stopbox.paper.mincut import NONE, Indices
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import inline, kernel


class Forest(NamedTuple):
    """One tree per period, over the candidates `first[t]:first[t + 1]`.

    The tree of c candidates has 2c - 1 nodes, in preorder from number `2 * first[t]`: node k is
    followed by its left subtree, and the next node outside its own subtree is `skip[k]`. Number
    `2 * first[t + 1] - 1` is unused. `lower` and `upper` bound the states below each node.
    """

    first: Ints
    skip: Ints
    lower: Floats
    upper: Floats
    centres: Floats


def build_forest(states: Floats, scales: Floats, paths: Ints, periods: Ints) -> tuple[Forest, Ints]:
    """Arrange the candidates `paths`, which may stop in `periods`. Also gives each one's leaf."""
    centres = states[periods, :, paths]
    order = np.lexsort((centres[:, 0], periods))
    first = np.searchsorted(periods[order], np.arange(len(states)))
    skip = np.arange(1, 2 * len(paths) + 1)
    lower, upper = np.zeros((2, len(skip), len(scales)))
    leaves = np.empty_like(paths)
    # All trees grow together, a level at a time: `node` covers the candidates `start:stop`.
    start, stop = first[:-1], first[1:]
    node = 2 * start
    while (grown := stop > start).any():
        start, stop, node = start[grown], stop[grown], node[grown]
        size = stop - start
        offsets, owner = np.cumsum(size) - size, np.repeat(np.arange(len(size)), size)
        rows = np.arange(len(owner)) + (start - offsets)[owner]
        points = centres[order[rows]]
        lower[node] = np.minimum.reduceat(points, offsets)
        upper[node] = np.maximum.reduceat(points, offsets)
        skip[node] = node + 2 * size - 1
        if len(scales) > 1:
            widest = ((upper[node] - lower[node]) / scales).argmax(axis=1)
            along = points[np.arange(len(owner)), widest[owner]]
            order[rows] = order[rows[np.lexsort((along, owner))]]
        leaves[order[start[size == 1]]] = node[size == 1]
        start, stop, node, half = (part[size > 1] for part in (start, stop, node, size // 2))
        start, stop = np.append(start, start + half), np.append(start + half, stop)
        node = np.append(node + 1, node + 2 * half)
    return Forest(first, skip, lower, upper, centres[order, 0]), leaves


@kernel
def link_trees(skip: Ints, starts: Indices, tails: Indices) -> None:
    """Write the graph's first rows: each inner node is implied by its two children."""
    arcs = 0
    for k in range(len(skip)):
        if skip[k] > k + 1:
            tails[arcs], tails[arcs + 1] = k + 1, skip[k + 1]
            arcs += 2
        starts[k + 1] = arcs


@kernel
def link_touches(
    forest: Forest, states: Floats, reach: Floats, starts: Indices, tails: Indices, touch: Indices
) -> int:
    """Set `touch[period, k]` to the node for "a candidate within `reach` of state k stops".

    `states[period, k, axis]` is sorted along its first axis within each period. Adds nodes after
    those of the trees and returns their total, or NONE if `tails` is too short.
    """
    first, skip, lower, upper, centres = forest
    nodes = len(skip)
    for t in range(len(touch)):
        a = b = first[t]
        node = NONE
        for k in range(states.shape[1]):
            x, before = states[t, k, 0], a + b
            if len(reach) == 1:
                while b < first[t + 1] and centres[b] - x <= reach[0]:
                    b += 1
                while a < b and x - centres[a] > reach[0]:
                    a += 1
            if len(reach) > 1 or a + b > before:
                if starts[nodes] + first[t + 1] - first[t] > len(tails):
                    return NONE
                tree, end = 2 * first[t], 2 * first[t + 1] - 1
                arcs = starts[nodes]
                while tree < end:
                    near, far = _distances(lower, upper, tree, states, t, k, reach)
                    if far <= 0:
                        tails[arcs] = tree
                        arcs += 1
                    tree = tree + 1 if near <= 0 < far else skip[tree]
                if arcs - starts[nodes] > 1:
                    node, nodes = nodes, nodes + 1
                    starts[nodes] = arcs
                else:
                    node = tails[arcs - 1] if arcs > starts[nodes] else NONE
            touch[t, k] = node
    return nodes


@inline
def _distances(
    lower: Floats, upper: Floats, tree: int, states: Floats, t: int, k: int, reach: Floats
) -> tuple[float, float]:
    """By how much the nearest and the farthest point of a subtree's box are out of reach."""
    near = far = -np.inf
    for axis in range(len(reach)):
        below = states[t, k, axis] - lower[tree, axis]
        above = upper[tree, axis] - states[t, k, axis]
        near = max(near, -min(below, above) - reach[axis])
        far = max(far, max(below, above) - reach[axis])
    return near, far
