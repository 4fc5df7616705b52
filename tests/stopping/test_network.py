import numpy as np
import pytest

from stopbox.runtime.summaries import select
from stopbox.stopping.networks.fit import Effort, fit_network
from stopbox.stopping.networks.least_squares import SPARE, add_products, solve
from stopbox.stopping.networks.network import Network


def by_hand(network, inputs):
    def ramps(rows, x):
        z = rows[:, : len(x)] @ x + rows[:, len(x), None]
        return np.maximum(z, 0) + np.maximum(1 - np.abs(z), 0) ** 3 / 6

    read = np.vstack([inputs, ramps(network.inner, inputs)])
    outer = network.outer[:, -1] @ ramps(network.outer, read)
    return network.linear[:-1] @ read + network.linear[-1] + outer


@pytest.mark.parametrize("states", [0, 1, 31, 32, 33, 600])
def test_a_network_has_the_value_of_its_formula(states):
    random = np.random.default_rng(states)
    network = Network(*(random.normal(size=shape) for shape in [(2, 4), 6, (5, 7)]))
    inputs = random.normal(size=(3, states))
    assert network.at(inputs) == pytest.approx(by_hand(network, inputs), abs=1e-12)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 40])
def test_normal_equations_give_numpys_least_squares(size):
    rows = np.random.default_rng(size).normal(size=(size + 1, 100))
    gram, found = np.zeros((size + 1 + SPARE,) * 2), np.empty(size)
    add_products(rows, 90, gram)
    solve(gram, found)
    assert found == pytest.approx(np.linalg.lstsq(rows[:-1, :90].T, rows[-1, :90])[0])


def test_a_matrix_that_is_not_positive_definite_gives_no_solution():
    found = np.zeros(2)
    solve(np.array([[1.0, 0.0], [2.0, 1.0], [1.0, 1.0]]), found)
    assert np.isnan(found).all()


def test_order_statistics_are_those_of_a_sort():
    random = np.random.default_rng(0)
    for size in range(1, 30):
        values = random.integers(8, size=size + 3).astype(float)
        found = [select(values.copy(), size, rank) for rank in range(size)]
        assert found == sorted(values[:size])


def maximum_of_maxima(x):
    return np.logaddexp(np.logaddexp(4 * x[0], 4 * x[1]), 4) / 4


def test_a_fit_follows_corners_on_states_that_it_has_not_seen():
    random = np.random.default_rng(0)
    seen, unseen = random.uniform(-1, 3, (2, 2, 3000))
    noisy = maximum_of_maxima(seen) + random.normal(0, 0.02, 3000)
    network = fit_network(None, seen, noisy, np.ones(3000), Effort(3, 10, 6, 2, 3), random)
    assert np.abs(network.at(unseen) - maximum_of_maxima(unseen)).max() < 0.02


def test_states_of_no_weight_do_not_count():
    random = np.random.default_rng(0)
    x, counts = random.uniform(0, 1, (1, 1000)), np.arange(1000) % 2
    targets = np.where(counts, 2 * x[0], 5.0)
    network = fit_network(None, x, targets, counts.astype(float), Effort(0, 4, 4, 1), random)
    assert network.at(x) == pytest.approx(2 * x[0], abs=1e-4)
