from itertools import product

import numpy as np
import pytest
from ortools.graph.python.max_flow import SimpleMaxFlow

from stopbox.paper.mincut import Graph, maximum_closure


def random_graph(rng, nodes, arcs, heaviest):
    """Cycles, loops and repeated arcs included."""
    heads, tails = np.sort(rng.integers(0, nodes, arcs)), rng.integers(0, nodes, arcs)
    starts = np.searchsorted(heads, np.arange(nodes + 1))
    weights = rng.integers(-heaviest, heaviest + 1, nodes)
    return Graph(weights, starts.astype(np.int32), tails.astype(np.int32)), tails, heads


def test_it_finds_the_smallest_heaviest_closure_of_all_subsets():
    rng = np.random.default_rng(0)
    for _ in range(500):
        nodes = int(rng.integers(1, 10))
        graph, tails, heads = random_graph(rng, nodes, rng.integers(0, 2 * nodes), 3)
        subsets = np.array(list(product([False, True], repeat=nodes)))
        closures = subsets[(subsets[:, tails] <= subsets[:, heads]).all(axis=1)]
        weights = closures @ graph.weights
        expected = closures[weights == weights.max()].all(axis=0)
        assert maximum_closure(graph).tolist() == expected.tolist()


@pytest.mark.parametrize("heaviest", [2, 2**40])
@pytest.mark.parametrize("density", [0.8, 1.3, 2.5])
def test_it_agrees_with_or_tools_on_large_graphs(density, heaviest):
    nodes = 20_000
    rng = np.random.default_rng(1)
    graph, tails, heads = random_graph(rng, nodes, int(density * nodes), heaviest)
    gains, losses = graph.weights.clip(min=0), -graph.weights.clip(max=0)
    network, every = SimpleMaxFlow(), np.arange(nodes)
    network.add_arcs_with_capacity(tails, heads, np.full(len(tails), gains.sum() + 1))
    network.add_arcs_with_capacity(np.full(nodes, nodes), every, gains)
    network.add_arcs_with_capacity(every, np.full(nodes, nodes + 1), losses)
    assert network.solve(nodes, nodes + 1) == network.OPTIMAL
    expected = set(network.get_source_side_min_cut()) - {nodes}
    assert set(np.flatnonzero(maximum_closure(graph))) == expected


def test_an_empty_graph_has_an_empty_closure():
    graph = Graph(np.zeros(0, np.int64), np.zeros(1, np.int32), np.zeros(0, np.int32))
    assert len(maximum_closure(graph)) == 0
