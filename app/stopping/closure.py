"""The paper's heuristic (H-bar) as a maximum closure in a graph of size O(NT)."""

import numpy as np

from app.runtime.jit import kernel
from app.stopping.mincut import Graph, pseudoflow, transposed
from app.stopping.overlaps import plant, touches
from app.stopping.problem import RobustProblem, Solution


class ClosureSolver:
    """Does the sorting once, and then solves for any epsilon, on any thread."""

    def __init__(self, problem: RobustProblem) -> None:
        self.problem = problem
        self.levels = np.ascontiguousarray(problem.levels.T)
        paths, periods = self.levels.shape
        best = problem.best_period
        chosen = np.flatnonzero((best < periods - 1) & (self.levels.max(axis=1) > 0))
        self.forest = f = plant(problem.states, problem.axis_scales, chosen, best[chosen])
        self.by_state = np.argsort(problem.states[:, 0], axis=1).astype(np.int32)
        self.by_level = np.argsort(self.levels, axis=1).astype(np.int32)
        self.leaf = np.full(paths, -1)
        self.leaf[f.candidates] = np.arange(len(chosen)) + f.first[best[f.candidates] + 1]

    def graph(self, epsilon: float) -> Graph:
        problem = self.problem
        paths, periods = self.levels.shape
        touch = np.full((paths, periods), -1, np.int32)
        starts = np.zeros(3 * touch.size + 8 * paths, np.int32)
        room, nodes = 32 * paths, -1
        while nodes < 0:
            heads = np.empty(room + 4 * touch.size + 2 * paths, np.int32)
            nodes = touches(
                self.forest,
                problem.states,
                self.by_state,
                2 * problem.radii(epsilon),
                starts,
                heads[:room],
                touch,
            )
            room *= 4
        weights = np.zeros(len(starts), np.int64)
        nodes = _chains(
            self.levels,
            self.by_level,
            problem.best_period,
            self.leaf,
            touch,
            nodes,
            weights,
            starts,
            heads,
        )
        return Graph(weights[:nodes], starts[: nodes + 1], heads[: starts[nodes]])

    def solve(self, epsilon: float) -> Solution:
        weights, starts, heads = self.graph(epsilon)
        closed = pseudoflow(weights, *transposed(starts, heads))
        stops = np.append(closed, False)[self.leaf]
        period = np.where(stops, self.problem.best_period, self.levels.shape[1] - 1)
        total = weights[closed].sum() + self.levels[:, -1].sum()
        return Solution(period, self.problem.mean_reward(total))


@kernel
def _chains(levels, by_level, best, leaf, touch, nodes, weights, starts, heads):
    paths, periods = levels.shape
    arcs = starts[nodes]
    for i in range(paths):
        if leaf[i] >= 0:
            weights[leaf[i]] = levels[i, best[i]]
        for chain in range(2):
            if chain == 0 and leaf[i] < 0:
                continue
            end = best[i] if chain == 0 else periods - 1
            top, level = levels[i, end], -1
            if chain == 1 and leaf[i] >= 0 and top > 0:
                heads[arcs], level = leaf[i], 0
                weights[nodes] = -top
                arcs += 1
                nodes += 1
                starts[nodes] = arcs
            for t in by_level[i]:
                if levels[i, t] >= top:
                    break
                if t >= end or touch[i, t] < 0:
                    continue
                if levels[i, t] > level:
                    if level >= 0:
                        weights[nodes - 1] += top - levels[i, t]
                        heads[arcs] = nodes - 1
                        arcs += 1
                    level = levels[i, t]
                    weights[nodes] = level - top
                    nodes += 1
                heads[arcs] = touch[i, t]
                arcs += 1
                starts[nodes] = arcs
    return nodes
