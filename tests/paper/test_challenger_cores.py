from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from stopbox.paper.pathwise import best_mix, fit_pathwise
from stopbox.paper.regression import Paths, fit_least_squares, regress
from stopbox.paper.tree import fit_tree
from stopbox.stopping.boxes import earned
from tests.paper.problems import ignore, put

PUT = 4.478
"""Longstaff and Schwartz (2001), table 1, by finite differences."""


def powers(count):
    return lambda paths, t, rows: paths.states[t, 0, rows] ** np.arange(count)[:, None]


def test_least_squares_repeats_longstaff_and_schwartzs_eight_paths():
    prices = np.array(
        [
            [1.09, 1.16, 1.22, 0.93, 1.11, 0.76, 0.92, 0.88],
            [1.08, 1.26, 1.07, 0.97, 1.56, 0.77, 0.84, 1.22],
            [1.34, 1.54, 1.03, 0.92, 1.52, 0.90, 1.01, 1.34],
        ]
    )
    discounts = np.exp(-0.06 * np.arange(1, 4))[:, None]
    paths = Paths(prices[:, None], discounts * (1.1 - prices).clip(min=0))
    rule = fit_least_squares(paths, powers(3), 0.0, ignore)
    assert rule.weights[0] / discounts[0] == pytest.approx([2.038, -3.335, 1.356], abs=1e-3)
    assert rule.weights[1] / discounts[1] == pytest.approx([-1.070, 2.983, -1.813], abs=1e-3)
    assert rule.earned(paths).mean() == pytest.approx(0.1144, abs=5e-5)


def test_least_squares_goes_on_where_no_training_path_was_in_the_money():
    train = Paths(np.ones((2, 1, 4)), np.array([[0.0] * 4, [1.0] * 4]))
    rule = fit_least_squares(train, powers(2), 0.0, ignore)
    assert rule.earned(Paths(np.ones((2, 1, 1)), np.array([[5.0], [1.0]]))) == [1]


def test_regression_survives_repeated_empty_and_ill_scaled_functions():
    rng = np.random.default_rng(0)
    x, values = rng.normal(size=(2, 10_000))
    design = np.array([x**0, 1e12 * x, 3 * x, 0 * x, 1e-12 * x**2])
    _, fitted = regress(lambda rows: design[:, rows], np.arange(len(x)), values)
    assert fitted == pytest.approx(np.polyval(np.polyfit(x, values, 2), x), abs=1e-9)


def test_the_pathwise_mix_is_as_good_as_the_linear_programs():
    rng = np.random.default_rng(0)
    functions, periods, paths = 4, 6, 150
    steps = rng.normal(size=(functions, periods - 1, paths))
    martingales = np.concatenate([np.zeros((functions, 1, paths)), steps.cumsum(axis=1)], axis=1)
    rewards = (martingales[0] + martingales[1] ** 2 / 3 + rng.random((periods, paths))).clip(min=0)
    rows = np.hstack([martingales.reshape(functions, -1).T, np.tile(np.eye(paths), (periods, 1))])
    costs = np.append(np.zeros(functions), np.full(paths, 1 / paths))
    optimum = linprog(costs, A_ub=-rows, b_ub=-rewards.ravel(), bounds=(None, None)).fun
    mix = best_mix(rewards, steps, ignore)
    bound = (rewards - np.tensordot(mix, martingales, 1)).max(axis=0).mean()
    assert bound == pytest.approx(optimum, rel=1e-4)
    assert optimum < 0.95 * rewards.max(axis=0).mean()


def test_pathwise_prices_the_put_from_exact_martingales():
    """The functions are powers of the price, each times powers of the time left."""
    of_price, of_time = np.indices((7, 3)).reshape(2, -1, 1)

    def basis(paths, t, rows):
        return (paths.states[t, 0, rows] / 40) ** -of_price * (49 - t) ** (of_time / 2)

    train, rows = Paths(*put(2_000, 0)), np.arange(2_000)
    growth = np.exp((-0.04 * of_price + 0.02 * of_price**2) / 50)
    before = Paths(np.roll(train.states, 1, axis=0), train.rewards)
    steps = [basis(train, t, rows) - growth * basis(before, t, rows) for t in range(1, 50)]
    rule = fit_pathwise(train, basis, np.stack(steps, axis=1), 0.0, ignore)
    assert 0.99 * PUT < rule.earned(Paths(*put(60_000, 1))).mean() < PUT + 0.01


def greedy_tree(states, rewards, min_improvement):
    """Values every candidate split in full. Returns the number of splits and the final value."""
    periods = np.broadcast_to(np.arange(len(rewards))[:, None], rewards.shape)
    variables = [periods, *states.transpose(1, 0, 2)]
    leaves, stops = [np.ones(rewards.shape, bool)], np.zeros(rewards.shape, bool)

    def value(stops):
        stops = stops & (rewards > 0)
        return (rewards * (stops & (stops.cumsum(axis=0) == 1))).sum(axis=0).mean()

    while True:
        halves = [
            (at, leaf & ((variable <= cut) == below))
            for (at, leaf), variable, below in product(enumerate(leaves), variables, (True, False))
            for cut in np.unique(variable)
        ]
        at, half = max(halves, key=lambda split: value(stops & ~leaves[split[0]] | split[1]))
        before, stops = value(stops), stops & ~leaves[at] | half
        leaves[at : at + 1] = half, leaves[at] & ~half
        if value(stops) < (1 + min_improvement) * before:
            return len(leaves) - 1, value(stops | (periods == len(rewards) - 1))


@pytest.mark.parametrize("axes", [1, 2])
def test_the_tree_takes_the_best_split_until_one_adds_too_little(axes):
    sizes = {1e-9: [], 0.03: []}
    for seed, threshold in product(range(6), sizes):
        rng = np.random.default_rng(seed)
        states = rng.integers(0, 6, (6, axes, 300))
        means = rng.normal(0, 1, (6, 6))[np.arange(6)[:, None], states[:, -1]] + states[:, 0]
        states, rewards = states.astype(float), rng.normal(means).clip(min=0)
        splits, expected = greedy_tree(states, rewards, threshold)
        boxes = fit_tree(states, rewards, 0.0, threshold, ignore)
        assert earned(boxes, states, rewards, 0.0).mean() == pytest.approx(expected)
        sizes[threshold].append(splits)
    assert max(sizes[1e-9]) > max(4, *sizes[0.03])


def test_the_tree_never_stops_early_when_nothing_pays():
    boxes = fit_tree(np.ones((3, 1, 5)), np.zeros((3, 5)), 0.0, 0.005, ignore)
    assert boxes.offsets.tolist() == [0, 0, 0, 1]
