import numpy as np
import pytest

from stopbox.paper import closure
from stopbox.paper.closure import ClosureSolver
from stopbox.paper.problem import RobustProblem
from stopbox.paper.reference import solve_reference
from stopbox.stopping.boxes import earned, everywhere, pack
from tests.paper.problems import put, random_problem, robust_value


def assert_equal_to_reference(states, rewards, epsilon):
    problem = RobustProblem.of(states, rewards)
    found, expected = ClosureSolver(problem).solve(epsilon), solve_reference(problem, epsilon)
    assert found.objective == expected.objective
    assert found.stop_period.tolist() == expected.stop_period.tolist()


def test_it_equals_the_printed_problem_with_ties_and_zero_rewards():
    for seed in range(400):
        assert_equal_to_reference(*random_problem(seed))


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_the_printed_problem_on_more_paths(seed):
    assert_equal_to_reference(*random_problem(seed, periods=(3, 6), paths=(120, 160)))


def test_it_equals_the_printed_problem_when_no_reward_is_positive():
    assert_equal_to_reference(np.arange(12.0).reshape(3, 1, 4), np.zeros((3, 4)), 1.0)


def test_the_objective_is_a_lower_bound_on_what_the_policy_earns_nearby():
    """(H-bar) <= (IP) at its choice <= the policy's worst case."""
    rng = np.random.default_rng(0)
    for seed in range(100):
        states, rewards, epsilon = random_problem(seed, paths=(1, 12))
        problem = RobustProblem.of(states, rewards)
        choice, objective, _ = ClosureSolver(problem).solve(epsilon)
        radii = problem.radii(epsilon)
        value = robust_value(states, rewards, radii, choice)
        moved = states + radii[:, None] * rng.uniform(-1, 1, states.shape)
        assert objective <= value + 1e-9
        assert (
            value <= earned(problem.policy(choice, epsilon), moved, rewards, -np.inf).mean() + 1e-9
        )


def test_the_policy_is_the_union_of_the_chosen_uncertainty_sets():
    for seed in range(100):
        states, rewards, epsilon = random_problem(seed)
        problem = RobustProblem.of(states, rewards)
        choice = np.random.default_rng(seed).integers(0, len(states), states.shape[2])
        boxes, radii = problem.policy(choice, epsilon), problem.radii(epsilon)
        centres = [states[t].T[choice == t] for t in range(len(states) - 1)]
        expected = pack([*((c - radii, c + radii) for c in centres), everywhere(len(radii))])
        assert boxes.offsets.tolist() == expected.offsets.tolist()
        for t in range(len(states)):
            found, wanted = (np.hstack(b.region(t)).tolist() for b in (boxes, expected))
            assert sorted(found) == sorted(wanted)
            assert found == wanted or len(radii) > 1


def test_the_objective_falls_from_hindsight_as_epsilon_grows():
    states, rewards = put(400, seed=0, periods=10)
    solver = ClosureSolver(RobustProblem.of(states, rewards))
    objectives = [solver.solve(epsilon).objective for epsilon in (0, 0.01, 0.1, 1, 10, 1e6)]
    assert objectives[0] == pytest.approx(rewards.max(axis=0).mean())
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] >= rewards[-1].mean() - 1e-9


def test_the_graph_grows_with_the_paths_and_not_with_their_pairs():
    def arcs_per_state(paths):
        states, rewards = put(paths, seed=0, periods=10)
        graph = ClosureSolver(RobustProblem.of(states, rewards)).graph(1.0)
        return len(graph.tails) / rewards.size

    assert arcs_per_state(20_000) < 2 * arcs_per_state(1_000) < 10


def test_an_axis_in_other_units_changes_nothing():
    rng = np.random.default_rng(0)
    states, rewards = rng.normal(size=(5, 2, 200)), rng.random((5, 200))
    plain, stretched = (
        ClosureSolver(RobustProblem.of(states * [[1], [factor]], rewards)).solve(0.1)
        for factor in (1, 1e6)
    )
    assert plain.stop_period.tolist() == stretched.stop_period.tolist()
    assert 0 < (plain.stop_period < 4).mean() < 0.8


def test_a_graph_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(closure, "MOST_ARCS", 0)
    rng = np.random.default_rng(0)
    problem = RobustProblem.of(rng.normal(size=(4, 3, 3_000)), rng.random((4, 3_000)))
    with pytest.raises(ValueError, match="too many uncertainty sets overlap"):
        ClosureSolver(problem).solve(0.7)
