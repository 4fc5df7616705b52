import math

import numpy as np
import pytest

from stopbox.paper.epsilon import search_epsilon
from stopbox.paper.robust import learn_robust
from stopbox.schema.solver_limits import default_paths, size_problem
from stopbox.stopping.boxes import earned
from tests.paper.problems import ignore, put, surge

PAPER_GRID = [0, *(k / scale for scale in (100, 10) for k in range(1, 10)), *range(1, 11)]


def learn(train, validation, **changes):
    settings = {"floor": 0.0, "epsilons": None, "solver": "closure", "time_limit": 60}
    return learn_robust(*train, *validation, **{**settings, "progress": ignore, **changes})


@pytest.mark.parametrize("sample", [put, surge])
def test_the_search_matches_the_papers_grid_with_a_third_of_the_solves(sample):
    test, ratios = sample(10_000, 99), []
    for seed in range(5):
        paths = sample(1_000, seed), sample(2_000, 10 + seed)
        searched, grid = learn(*paths), learn(*paths, epsilons=PAPER_GRID)
        assert len(searched.trials) <= len(grid.trials) / 3
        found, expected = (earned(fit.boxes, *test, 0.0).mean() for fit in (searched, grid))
        ratios.append(found / expected)
    assert np.mean(ratios) > 0.997


@pytest.mark.parametrize("scale", [1e-8, 0.37, 1e9])
def test_the_search_follows_the_scale_of_the_prices(scale):
    train, validation = put(300, 0, periods=10), put(1_000, 1, periods=10)
    plain = learn(train, validation)
    scaled = learn([scale * part for part in train], [scale * part for part in validation])
    assert scaled.epsilon == pytest.approx(scale * plain.epsilon)
    assert scaled.validation_value == pytest.approx(scale * plain.validation_value)


@pytest.mark.parametrize("peak", [0.002, 0.03, 0.1, 0.7, 5])
def test_the_search_finds_a_peak_far_from_its_first_guess(peak):
    tried = []

    def values(epsilons):
        tried.extend(epsilons)
        return [-abs(math.log2(epsilon / peak)) for epsilon in epsilons]

    search_epsilon(values, spread=1, paths=1_000, axes=1)
    assert len(set(tried)) == len(tried) <= 9
    assert min(abs(math.log2(epsilon / peak)) for epsilon in tried) < 0.6


def test_wider_boxes_leave_the_solution_alone_and_validation_picks_their_scale():
    paths = put(40, 0, periods=3), put(500, 1, periods=3)
    fits = {scale: learn(*paths, epsilons=[1e-4], box_scales=[scale]) for scale in (1, 3)}
    assert fits[1].objective == fits[3].objective
    for scale, fit in fits.items():
        widths = (fit.boxes.upper - fit.boxes.lower)[:-1]
        assert (widths.min(), widths.max()) == pytest.approx([2e-4 * scale] * 2)
    alone = [learn(*paths, epsilons=[0.2], box_scales=[x]).validation_value for x in (1, 2, 3)]
    chosen = learn(*paths, epsilons=[0.2], box_scales=[1, 2, 3])
    assert len(set(alone)) == 3
    assert (chosen.validation_value, chosen.box_scale) == (max(alone), 1 + np.argmax(alone))


def test_paths_that_all_agree_take_one_solve():
    rewards = np.repeat([[1.0], [3.0], [2.0]], 5, axis=1)
    fit = learn((rewards[:, None], rewards), (rewards[:, None], rewards))
    assert (fit.epsilon, fit.validation_value, len(fit.trials)) == (0, 3, 1)


def test_it_reaches_the_published_reward_on_the_surge_process():
    fit = learn(surge(1_000, 0), surge(1_000, 1), epsilons=np.arange(11) / 100)
    assert earned(fit.boxes, *surge(50_000, 2), 0.0).mean() == pytest.approx(1.62, abs=0.015)


@pytest.mark.parametrize("solver", ["closure", "reference", "exact"])
@pytest.mark.parametrize("shift", [0, -10])
def test_every_solver_escapes_the_papers_recursion_trap(solver, shift):
    """Example 1: backward recursion earns 2.67, and the best Markovian rule 3."""
    rewards = np.array([[3.0, 2, 1], [3, 2, 1], [1, 2, 3]]).T + shift
    paths = rewards[:, None].copy(), rewards.copy()
    fit = learn(paths, paths, epsilons=[0.1], solver=solver, floor=-np.inf)
    assert fit.validation_value == 3 + shift
    assert fit.objective == pytest.approx(3 + shift)
    assert fit.gap == (0 if solver == "exact" else None)


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    paths, outcomes = (put(500, 0), put(500, 1)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("STOPBOX_THREADS", threads)
        fit = learn(*paths)
        outcomes.append(([trial[:3] for trial in fit.trials], [a.tolist() for a in fit.boxes]))
    assert outcomes[0] == outcomes[1]


def test_progress_rises_to_one_and_can_cancel():
    paths, seen = (put(100, 0, periods=5), put(100, 1, periods=5)), []
    learn(*paths, epsilons=[1, 0.5, 1, 2, 0], progress=seen.append)
    assert seen == [0.25, 0.5, 0.75, 1]
    with pytest.raises(ZeroDivisionError):
        learn(*paths, progress=lambda fraction: 1 / 0)


@pytest.mark.parametrize(
    ("solver", "paths", "periods", "reason"),
    [
        ("exact", 502, 3, "at most 500 training paths"),
        ("exact", 200, 50, "at most 120 training paths"),
        ("exact", 2, 101, "at most 100 periods"),
        ("reference", 2_002, 3, "at most 2,000 training paths"),
    ],
)
def test_sizes_that_a_solver_cannot_handle_are_refused(solver, paths, periods, reason):
    sample = put(paths, 0, periods)
    with pytest.raises(ValueError, match=reason):
        learn(sample, sample, solver=solver)


@pytest.mark.parametrize("solver", ["closure", "reference", "exact"])
def test_default_sizes_are_within_the_limits(solver):
    for periods in range(1, 101):
        assert size_problem(solver, default_paths(solver, periods), periods) is None
