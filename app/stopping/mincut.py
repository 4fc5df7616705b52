"""A maximum closure, by Hochbaum's pseudoflow algorithm with highest labels.

Every arc between inner nodes has infinite capacity, so flow lives only on the arcs of a forest.
A root holds its tree's excess, and a tree with a positive excess is strong. A strong tree hangs
itself below a node one label lower and pushes its excess towards the new root, splitting wherever
an arc carries too little flow to be undone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.runtime.arrays import Flags, Ints
from app.runtime.jit import inline, kernel

Nodes = NDArray[np.int32]


class Graph(NamedTuple):
    """A closure that holds node v also holds `heads[starts[v]:starts[v + 1]]`."""

    weights: Ints
    starts: Nodes
    heads: Nodes


@kernel
def transposed(starts, heads):
    n = len(starts) - 1
    out = np.zeros(n + 2, np.int32)
    for a in range(starts[n]):
        out[heads[a] + 2] += 1
    for v in range(n):
        out[v + 2] += out[v + 1]
    tails = np.empty(starts[n], np.int32)
    for v in range(n):
        for a in range(starts[v], starts[v + 1]):
            tails[out[heads[a] + 1]] = v
            out[heads[a] + 1] += 1
    return out[: n + 1], tails


PARENT, CHILD, NEXT, PREVIOUS, SCAN, ARC, UPWARD, QUEUED = range(8)


@inline
def _attach(tree, node, parent):
    first = tree[parent, CHILD]
    tree[node, PARENT], tree[node, NEXT], tree[node, PREVIOUS] = parent, first, -1
    tree[parent, CHILD] = node
    if first >= 0:
        tree[first, PREVIOUS] = node


@inline
def _detach(tree, node):
    before, after = tree[node, PREVIOUS], tree[node, NEXT]
    if before >= 0:
        tree[before, NEXT] = after
    else:
        tree[tree[node, PARENT], CHILD] = after
    if after >= 0:
        tree[after, PREVIOUS] = before
    tree[node, PARENT] = -1


@kernel
def pseudoflow(weights, starts, heads):
    n = len(weights)
    tree = np.full((n, 8), -1, np.int32)
    mass = weights.copy()
    label = np.zeros(n, np.int32)
    count = np.zeros(n + 3, np.int32)
    bucket = np.full(n + 3, -1, np.int32)
    last = np.full(n + 3, -1, np.int32)
    strong = np.zeros(n, np.bool_)
    stack = np.empty(n, np.int32)
    for v in range(n):
        tree[v, ARC] = starts[v]
        if mass[v] > 0:
            label[v] = 1
            tree[v, QUEUED] = bucket[1]
            bucket[1] = v
        count[label[v]] += 1
    level = 0
    top = 1
    while level <= top:
        root = bucket[level]
        if root < 0:
            level += 1
            continue
        if level > 0 and count[level - 1] == 0:
            break
        bucket[level] = tree[root, QUEUED]
        v, weak = root, -1
        tree[v, SCAN] = tree[v, CHILD]
        while True:
            a, end = tree[v, ARC], starts[v + 1]
            while a < end and label[heads[a]] != level - 1:
                a += 1
            tree[v, ARC] = a
            if a < end:
                weak = heads[a]
                break
            c = tree[v, SCAN]
            while c >= 0 and label[c] != level:
                c = tree[c, NEXT]
            if c >= 0:
                tree[v, SCAN] = tree[c, NEXT]
                v = c
                tree[v, SCAN] = tree[v, CHILD]
                continue
            label[v] += 1
            count[level] -= 1
            count[level + 1] += 1
            tree[v, ARC] = starts[v]
            if v == root:
                break
            v = tree[v, PARENT]
        if weak < 0:
            tree[root, QUEUED] = bucket[level + 1]
            bucket[level + 1] = root
            top = max(top, level + 1)
            continue
        excess = mass[root]
        flow, upward = 0, 1
        while v >= 0:
            parent, old_flow, old_upward = tree[v, PARENT], mass[v], tree[v, UPWARD]
            if parent >= 0:
                _detach(tree, v)
            _attach(tree, v, weak)
            mass[v], tree[v, UPWARD] = flow, upward
            weak, v, flow, upward = v, parent, old_flow, 1 - old_upward
        v = root
        while excess > 0 and tree[v, PARENT] >= 0:
            parent = tree[v, PARENT]
            if tree[v, UPWARD]:
                mass[v] += excess
            elif mass[v] >= excess:
                mass[v] -= excess
            else:
                excess, mass[v] = mass[v], excess - mass[v]
                _detach(tree, v)
                tree[v, QUEUED] = bucket[label[v]]
                bucket[label[v]] = v
                level = min(level, label[v])
            v = parent
        if excess > 0:
            mass[v] += excess
            if 0 < mass[v] <= excess:
                tree[v, QUEUED] = bucket[label[v]]
                bucket[label[v]] = v
                level = min(level, label[v])
    size = 0
    for v in range(n):
        if tree[v, PARENT] < 0 and mass[v] > 0:
            strong[v] = True
            stack[size] = v
            size += 1
    while size:
        size -= 1
        v = stack[size]
        for a in range(starts[v], starts[v + 1]):
            if not strong[heads[a]]:
                strong[heads[a]] = True
                stack[size] = heads[a]
                size += 1
        c = tree[v, CHILD]
        while c >= 0:
            if mass[c] > 0 and not strong[c]:
                strong[c] = True
                stack[size] = c
                size += 1
            c = tree[c, NEXT]
        c = tree[v, PARENT]
        if c >= 0 and mass[v] > 0 and not strong[c]:
            strong[c] = True
            stack[size] = c
            size += 1
    return strong
