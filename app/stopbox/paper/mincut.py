"""A maximum closure, which is a minimum cut, by Hochbaum's pseudoflow algorithm.

Only the arcs at the source and the sink have finite capacity, so flow lives on the arcs of a
forest. A root holds its tree's excess, and a tree with a positive excess is strong. A strong tree
hangs itself below a node one label lower and pushes its excess towards the new root, splitting
wherever that would undo more flow than an arc carries. A label bounds the distance to a deficit,
so a strong tree above an unused label belongs to the closure.

Highest label first, in order of arrival, was the quickest of the four usual variants here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.runtime.arrays import Flags, Ints
from stopbox.runtime.jit import inline, kernel

Indices = NDArray[np.int32]
Nodes = NDArray[np.void]

NONE = -1
CLOSED = -2
"""The label of a node that is known to be in the closure."""

# Half a cache line. `mass` is a root's excess, and any other node's flow to its parent, which is
# negative when the arc points down. A waiting root has no siblings, so `next` links its queue.
NODE = np.dtype(
    [("mass", np.int64)]
    + [(name, np.int32) for name in ("parent", "child", "next", "previous", "arc", "label")],
    align=True,
)


class Graph(NamedTuple):
    """Arcs in compressed rows: node v is implied by each of `tails[starts[v]:starts[v + 1]]`."""

    weights: Ints
    starts: Indices
    tails: Indices


def maximum_closure(graph: Graph) -> Flags:
    """The smallest of the heaviest sets of nodes that no arc leaves."""
    n = len(graph.weights)
    # NumPy allocates, because it asks for huge pages and Numba does not.
    starts, heads = np.zeros(n + 2, np.int32), np.empty_like(graph.tails)
    _transpose(graph.starts, graph.tails, starts, heads)
    nodes = np.empty(n, NODE)
    _pseudoflow(graph.weights, starts, heads, nodes, np.empty(n, np.int32))
    return np.asarray(nodes["label"] == CLOSED)


@kernel
def _transpose(rows: Indices, tails: Indices, starts: Indices, heads: Indices) -> None:
    for arc in range(len(tails)):
        starts[tails[arc] + 2] += 1
    for v in range(2, len(starts)):
        starts[v] += starts[v - 1]
    for v in range(len(rows) - 1):
        for arc in range(rows[v], rows[v + 1]):
            heads[starts[tails[arc] + 1]] = v
            starts[tails[arc] + 1] += 1


FIRST, LAST, COUNT = range(3)
"""What is kept per label: the two ends of its queue of strong roots, and its number of nodes."""


@kernel
def _pseudoflow(
    weights: Ints, starts: Indices, heads: Indices, nodes: Nodes, stack: Indices
) -> None:
    labels = np.empty((len(nodes) + 3, 3), np.int32)
    for label in range(2):
        labels[label, FIRST], labels[label, COUNT] = NONE, 0
    for v in range(len(nodes)):
        node = nodes[v]
        node.mass, node.arc, node.label = weights[v], starts[v], weights[v] > 0
        node.parent = node.child = NONE
        labels[node.label, COUNT] += 1
        if node.mass > 0:
            _enqueue(nodes, labels, v)
    label = highest = 1
    while label >= 0:
        root = labels[label, FIRST]
        if root == NONE:
            label -= 1
            continue
        labels[label, FIRST] = nodes[root].next
        if nodes[root].label == CLOSED:
            continue
        if label > 0 and labels[label - 1, COUNT] == 0:
            _close(starts, heads, nodes, labels, stack, root)
            continue
        if label == highest:
            highest += 1
            labels[highest, FIRST], labels[highest, COUNT] = NONE, 0
        v = _find_merger(starts, heads, nodes, labels, root)
        if v == NONE:
            _enqueue(nodes, labels, root)
            label += 1
        else:
            excess = nodes[root].mass
            _hang(nodes, v, heads[nodes[v].arc])
            _push(nodes, labels, root, excess)


@inline
def _find_merger(starts: Indices, heads: Indices, nodes: Nodes, labels: Indices, root: int) -> int:
    """A node of the root's label whose current arc leads one label down. Relabels the others."""
    label = nodes[root].label
    v = root
    while True:
        for arc in range(nodes[v].arc, starts[v + 1]):
            if nodes[heads[arc]].label == label - 1:
                nodes[v].arc = arc
                return v
        nodes[v].arc = starts[v + 1]
        child = nodes[v].child
        while child == NONE or nodes[child].label != label:
            if child != NONE:
                child = nodes[child].next
                continue
            nodes[v].label, nodes[v].arc = label + 1, starts[v]
            labels[label, COUNT] -= 1
            labels[label + 1, COUNT] += 1
            if v == root:
                return NONE
            v, child = nodes[v].parent, nodes[v].next
        v = child


@inline
def _hang(nodes: Nodes, v: int, parent: int) -> None:
    """Make v the top of its tree, and a child of `parent` by an arc with no flow."""
    flow = 0
    while v != NONE:
        node = nodes[v]
        old_parent, old_flow = node.parent, node.mass
        if old_parent != NONE:
            _detach(nodes, v)
        node.parent, node.mass, node.previous, node.next = parent, flow, NONE, nodes[parent].child
        if node.next != NONE:
            nodes[node.next].previous = v
        nodes[parent].child = v
        parent, v, flow = v, old_parent, -old_flow


@inline
def _push(nodes: Nodes, labels: Indices, v: int, excess: int) -> None:
    """Send `excess` from v to its root. Every arc that stays in a tree still carries flow."""
    while v != NONE:
        node = nodes[v]
        parent, before = node.parent, node.mass
        node.mass += excess
        if parent != NONE and before < 0 <= node.mass:
            _detach(nodes, v)
            excess = -before
        if node.parent == NONE and before <= 0 < node.mass:
            _enqueue(nodes, labels, v)
        v = parent


@inline
def _detach(nodes: Nodes, v: int) -> None:
    node = nodes[v]
    if node.previous == NONE:
        nodes[node.parent].child = node.next
    else:
        nodes[node.previous].next = node.next
    if node.next != NONE:
        nodes[node.next].previous = node.previous
    node.parent = NONE


@inline
def _enqueue(nodes: Nodes, labels: Indices, root: int) -> None:
    label = nodes[root].label
    if labels[label, FIRST] == NONE:
        labels[label, FIRST] = root
    else:
        nodes[labels[label, LAST]].next = root
    labels[label, LAST], nodes[root].next = root, NONE


@inline
def _close(
    starts: Indices, heads: Indices, nodes: Nodes, labels: Indices, stack: Indices, root: int
) -> None:
    """Put in the closure all that the root's excess can reach: along arcs, and within trees."""
    size = _visit(nodes, labels, stack, 0, root)
    while size:
        v = stack[size - 1]
        size = _visit(nodes, labels, stack, size - 1, nodes[v].parent)
        for arc in range(starts[v], starts[v + 1]):
            size = _visit(nodes, labels, stack, size, heads[arc])
        child = nodes[v].child
        while child != NONE:
            size = _visit(nodes, labels, stack, size, child)
            child = nodes[child].next


@inline
def _visit(nodes: Nodes, labels: Indices, stack: Indices, size: int, v: int) -> int:
    if v != NONE and nodes[v].label != CLOSED:
        labels[nodes[v].label, COUNT] -= 1
        nodes[v].label, stack[size] = CLOSED, v
        size += 1
    return size
