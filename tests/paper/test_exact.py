import math

import numpy as np
import pytest

from stopbox.paper.closure import ClosureSolver
from stopbox.paper.exact import solve_exact
from stopbox.paper.problem import RobustProblem
from tests.paper.problems import brute_force, random_problem, robust_value, surge


def solve_both(states, rewards, epsilon, seconds=60):
    problem = RobustProblem.of(states, rewards)
    heuristic = ClosureSolver(problem).solve(epsilon)
    return heuristic, solve_exact(problem, epsilon, heuristic, seconds)


def test_it_equals_brute_force():
    improved = 0
    for seed in range(60):
        states, rewards, epsilon = random_problem(seed, periods=(3, 5), paths=(3, 6))
        radii = RobustProblem.of(states, rewards).radii(epsilon)
        heuristic, exact = solve_both(states, rewards, epsilon)
        assert exact.gap == 0
        assert exact.objective == pytest.approx(brute_force(states, rewards, radii))
        assert exact.objective == pytest.approx(
            robust_value(states, rewards, radii, exact.stop_period)
        )
        improved += exact.objective > robust_value(states, rewards, radii, heuristic[0]) + 1e-9
    assert improved >= 3


def test_the_heuristic_is_exact_with_two_periods():
    for seed in range(60):
        heuristic, exact = solve_both(*random_problem(seed, periods=(2, 3), paths=(2, 40)))
        assert heuristic.objective == exact.objective


def test_the_heuristic_is_within_a_factor_of_the_number_of_periods():
    for seed in range(60):
        states, rewards, epsilon = random_problem(seed, paths=(1, 15))
        heuristic, exact = solve_both(states, rewards, epsilon)
        assert exact.objective / len(rewards) <= heuristic.objective <= exact.objective


def test_the_heuristic_is_within_a_logarithm_of_the_paths_for_lipschitz_rewards():
    """The reward is the state, so the Lipschitz constant is 1."""
    for seed in range(30):
        paths, epsilon = 2 + seed % 6, 0.02 * (1 + seed % 5)
        heuristic, exact = solve_both(*surge(paths, seed, periods=10, duration=2), epsilon)
        assert heuristic.objective >= exact.objective / (math.log(paths) + 1) - 2 * epsilon


def test_both_reach_hindsight_when_epsilon_is_zero():
    states, rewards = surge(50, seed=0, periods=8, duration=2)
    heuristic, exact = solve_both(states, rewards, 0.0)
    assert heuristic.objective == exact.objective == pytest.approx(rewards.max(axis=0).mean())


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_optimum_follows_the_scale_of_the_rewards(scale):
    states, rewards = surge(20, seed=0, periods=6, duration=2)
    plain, scaled = (solve_both(states, rewards * factor, 0.1)[1] for factor in (1, scale))
    assert scaled.objective / scale == pytest.approx(plain.objective)


@pytest.mark.parametrize("seconds", [0, 1e-9, 0.05])
def test_out_of_time_it_keeps_the_heuristic_and_its_gap_covers_the_optimum(seconds):
    states, rewards = surge(40, seed=0, periods=10, duration=2)
    heuristic, hurried = solve_both(states, rewards, 0.1, seconds)
    optimum = solve_both(states, rewards, 0.1)[1].objective
    assert heuristic.objective <= hurried.objective <= optimum
    assert hurried.objective / (1 - hurried.gap) >= optimum - 1e-9
    assert hurried.gap > 0 or seconds == 0.05
    radii = np.array([0.1])
    assert hurried.objective == pytest.approx(robust_value(states, rewards, radii, hurried[0]))
