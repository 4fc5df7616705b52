import numpy as np
import pytest

from stopbox.stopping.networks.fit import Effort, fit_network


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
