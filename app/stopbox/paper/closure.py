"""The paper's heuristic (H-bar) as a maximum closure in a sparse graph.

A candidate's node (the paper's b) gains its best reward. A path has up to two chains of nodes (the
paper's w), one for its best period and one for the last, which charge what it loses when an
earlier stop touches it. Only the levels that a candidate can reach get a node, and the arcs from
candidates pass through the shared nodes of `overlaps`. On one axis the graph has size O(NT).
"""

import numpy as np

from stopbox.paper.mincut import NONE, Graph, Indices, maximum_closure
from stopbox.paper.overlaps import build_forest, link_touches, link_trees
from stopbox.paper.problem import RobustProblem, Solution
from stopbox.runtime.arrays import Ints
from stopbox.runtime.jit import kernel
from stopbox.runtime.validation import Refusal

MOST_ARCS = 2**27
"""About 1 GB for the arcs and their transpose. Only several axes and a wide epsilon come near."""
FIRST_ARCS_PER_PATH = 64
"""The room tried first, which is usually enough on one axis. It is quadrupled until it fits."""


class ClosureSolver:
    """Does the sorting once, and then solves for any epsilon, on any thread."""

    def __init__(self, problem: RobustProblem) -> None:
        self._problem = problem
        best, levels = problem.best_period, problem.levels
        periods, paths = levels.shape
        chosen = np.flatnonzero((best < periods - 1) & (levels.max(axis=0) > 0))
        self._leaf = np.full(paths, NONE)
        self._forest, self._leaf[chosen] = build_forest(
            problem.states, problem.axis_scales, chosen, best[chosen]
        )
        early = problem.states[:-1]
        by_state = np.argsort(early[:, 0], axis=1)
        self._states = np.take_along_axis(early.transpose(0, 2, 1), by_state[:, :, None], axis=1)
        self._states = np.ascontiguousarray(self._states)
        self._rank = np.empty(by_state.shape, np.int32)
        np.put_along_axis(self._rank, by_state, np.arange(paths, dtype=np.int32), axis=1)
        self._levels = np.ascontiguousarray(levels.T)
        self._by_level = np.argsort(self._levels, axis=1).astype(np.int32)

    def solve(self, epsilon: float) -> Solution:
        """Of the optimal choices, return the one that stops the fewest paths early."""
        graph = self.graph(epsilon)
        closed = maximum_closure(graph)
        stops = np.append(closed, False)[self._leaf]
        stop_period = np.where(stops, self._problem.best_period, len(self._states))
        total = graph.weights.sum(where=closed) + self._problem.levels[-1].sum()
        return Solution(stop_period, self._problem.mean_reward(total))

    def graph(self, epsilon: float) -> Graph:
        """The graph whose heaviest closure, plus all last rewards, is the optimum."""
        reach = 2 * self._problem.radii(epsilon)
        paths, cells = len(self._levels), self._levels.size
        touch = np.empty_like(self._rank)
        # Sized for the worst case: pages that are never written cost nothing.
        starts = np.empty(3 * cells + 2 * paths, np.int32)
        starts[0] = 0
        room, nodes = FIRST_ARCS_PER_PATH * paths, NONE
        while nodes == NONE:
            if room > max(MOST_ARCS, FIRST_ARCS_PER_PATH * paths):
                raise Refusal(
                    "method.train_paths",
                    f"too many uncertainty sets overlap at epsilon {epsilon:g}; "
                    "use fewer training paths, fewer features or a smaller epsilon",
                )
            tails = np.empty(room + 4 * cells, np.int32)
            link_trees(self._forest.skip, starts, tails)
            nodes = link_touches(self._forest, self._states, reach, starts, tails[:room], touch)
            room *= 4
        graph = Graph(np.empty(len(starts), np.int64), starts, tails)
        graph.weights[:nodes] = 0
        best = self._problem.best_period
        nodes = _link_chains(
            self._levels, self._by_level, best, self._leaf, self._rank, touch, nodes, graph
        )
        return Graph(graph.weights[:nodes], starts[: nodes + 1], tails[: starts[nodes]])


@kernel
def _link_chains(
    levels: Ints,
    by_level: Indices,
    best: Ints,
    leaf: Ints,
    rank: Indices,
    touch: Indices,
    nodes: int,
    graph: Graph,
) -> int:
    """Weigh the candidates, append every path's chains, and return the number of nodes.

    A chain's node says "touched at this level or below", and costs the step to the next node.
    """
    weights, starts, tails = graph
    paths, periods = levels.shape
    arcs = starts[nodes]
    touched = np.empty(periods, np.int32)
    for i in range(paths):
        for t in range(periods - 1):
            touched[t] = touch[t, rank[t, i]]
        for chain in range(1 if leaf[i] == NONE else 2):
            end = best[i] if chain else periods - 1
            top, level = levels[i, end], NONE
            if chain:
                weights[leaf[i]] = top
            elif leaf[i] != NONE and top > 0:  # Stopping early forfeits the whole last reward.
                tails[arcs], weights[nodes], level = leaf[i], -top, 0
                nodes, arcs = nodes + 1, arcs + 1
                starts[nodes] = arcs
            for k in range(periods):
                t = by_level[i, k]
                if levels[i, t] >= top:
                    break
                if t >= end or touched[t] == NONE:
                    continue
                if levels[i, t] > level:
                    if level != NONE:
                        weights[nodes - 1], tails[arcs] = level - levels[i, t], nodes - 1
                        arcs += 1
                    level = levels[i, t]
                    weights[nodes] = level - top
                    nodes += 1
                tails[arcs] = touched[t]
                arcs += 1
                starts[nodes] = arcs
    return nodes
