"""The paper's heuristic (H-bar) built as printed and cut with networkx, for audits."""

from itertools import pairwise

import networkx as nx
import numpy as np

from stopbox.paper.problem import RobustProblem, Solution


def solve_reference(problem: RobustProblem, epsilon: float) -> Solution:
    """Return the optimum that stops the fewest paths early, as the closure solver does."""
    graph = _printed_graph(problem, epsilon)
    weights = dict(graph.nodes(data="weight"))
    # networkx leaves as few nodes as it can on the side of its second terminal.
    network = graph.reverse()
    network.add_nodes_from(["loss", "gain"])
    for node, weight in weights.items():
        if weight > 0:
            network.add_edge(node, "gain", capacity=weight)
        elif weight < 0:
            network.add_edge("loss", node, capacity=-weight)
    _, (_, closure) = nx.minimum_cut(network, "loss", "gain", flow_func=nx.flow.boykov_kolmogorov)

    last = len(problem.levels) - 1
    periods = [t if ("b", i) in closure else last for i, t in enumerate(problem.best_period)]
    total = problem.levels[last].sum() + sum(weights[node] for node in closure - {"gain"})
    return Solution(np.array(periods, np.int64), problem.mean_reward(total))


def _printed_graph(problem: RobustProblem, epsilon: float) -> nx.DiGraph:
    """A node per variable, weighted as in the objective, and an arc per constraint.

    The paper's `w[i, t, l]` is named by its reward level (kappa) rather than by the index l.
    """
    last = len(problem.levels) - 1
    best = problem.best_period.tolist()
    rewards = problem.levels.T.tolist()
    graph = nx.DiGraph()
    for i, reward in enumerate(rewards):
        kappa = sorted({0, *reward})
        for t in {best[i], last}:
            graph.add_nodes_from((("w", i, t, level) for level in kappa), weight=0)
            for level, above in pairwise(kappa):
                graph.add_edge(("w", i, t, level), ("w", i, t, above))
                if level < reward[t]:
                    graph.nodes["w", i, t, level]["weight"] = level - above
        if best[i] < last:
            graph.add_node(("b", i), weight=reward[best[i]])
            graph.add_edge(("b", i), ("w", i, last, 0))
    for period in sorted(set(best) - {last}):
        arcs = problem.touching(epsilon, period) & (problem.best_period == period)
        for i, j in np.argwhere(arcs).tolist():
            for t in {best[i], last}:
                if period <= t:
                    graph.add_edge(("b", j), ("w", i, t, rewards[i][period]))
    return graph
