"""What a result promises besides its price."""

import json
from pathlib import Path

import numpy as np
import pytest

from stopbox.api.summary import summary
from stopbox.evidence.valuation import value_policy
from stopbox.learning.training import train
from stopbox.pricing.engine import price
from stopbox.runtime.progress import Progress
from stopbox.runtime.validation import Refusal
from stopbox.schema.request import PricingRequest
from stopbox.simulation.simulator import Simulator
from tests.support.oracles import backward_induction
from tests.support.requests import (
    american,
    bermudan,
    heston,
    market,
    option,
    outcome,
    priced,
    request,
)

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.json"))
MAX_CALL = option("call", 100, bermudan(3, 5), underlying="max")
THREE = market(100, [0.1, 0.2, 0.3], dividend_yield=0.1)


def timeless(report):
    if isinstance(report, dict):
        return {name: timeless(value) for name, value in report.items() if name != "seconds"}
    return [timeless(item) for item in report] if isinstance(report, list) else report


def test_results_and_policies_do_not_depend_on_the_thread_count(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("STOPBOX_THREADS", threads)
        result, policy = outcome(MAX_CALL, THREE, target_std_error=0.05, upper_bound=True)
        found.append((timeless(result.model_dump()), policy))
    assert found[0] == found[1]
    assert priced(MAX_CALL, THREE, target_std_error=0.05, seed=1).price != result.price


def test_no_path_that_prices_a_policy_took_part_in_learning_it(monkeypatch):
    streams, batch = [], Simulator._batch

    def noting(self, paths):
        streams.append(paths.stream)
        return batch(self, paths)

    monkeypatch.setattr(Simulator, "_batch", noting)
    asked = request(MAX_CALL, THREE)
    simulator = Simulator(asked.option, asked.model, asked.clock, asked.seed)
    silent = Progress(lambda *_: None)
    rule = train(asked, simulator, silent).policy.rule(logs=True)
    learning, streams[:] = set(streams), []
    value_policy(simulator, rule, silent, paths=1000)
    assert len(learning) >= 3
    assert streams
    assert learning.isdisjoint(streams)


def test_the_standard_error_meets_its_target_without_much_to_spare():
    result = priced(MAX_CALL, THREE, target_std_error=0.004)
    assert 0.003 < result.std_error <= 0.004
    default = priced(option(), market(44))
    assert default.std_error <= 5e-4 * default.price
    assert default.warnings == []
    assert priced(option(), market(), test_paths=1001).test_paths == 1002


def test_a_target_out_of_reach_fails_at_once_and_says_so():
    with pytest.raises(Refusal, match="target_std_error: needs about"):
        priced(MAX_CALL, THREE, target_std_error=1e-6)


def test_exercise_probabilities_are_those_of_the_policys_boxes():
    result, policy = outcome(option(), market(), test_paths=100_000)
    shocks = np.random.default_rng(0).normal(0.04 / 12, 0.2 / 12**0.5, (100_000, 12))
    levels = [min(period.boxes[0].upper[0] or 40, 40) for period in policy.periods]
    stops = 36 * np.exp(shocks.cumsum(axis=1)) < levels
    shares = np.bincount(stops.argmax(axis=1)[stops.any(axis=1)]) / 100_000
    assert result.exercise_probability == pytest.approx(shares, abs=0.006)


def test_a_stored_policy_is_valued_under_a_new_market_without_training():
    learned, policy = outcome(option(), market(), test_paths=50_000)
    stored = {"policy": policy, "method": {"policy_id": "p"}, "test_paths": 50_000}
    again = priced(option(), market(), **stored)
    assert (again.price, again.policy_id, again.training) == (learned.price, "p", None)
    moved = priced(option(), market(42), **stored)
    assert moved.price == pytest.approx(backward_induction(option(), market(42))[0], rel=4e-3)
    stormy = priced(option(), market(36, 0.8), **stored)
    assert stormy.price < backward_induction(option(), market(36, 0.8))[0] - 0.5
    assert "below the European price" in stormy.warnings[0]
    assert priced(option(), heston(spot=36), **stored).price > 4
    for other in (option(strike=41), option(exercise=bermudan(1, 11)), option(exercise=american())):
        with pytest.raises(Refusal, match=r"method\.policy_id"):
            priced(other, market(), **stored)


def test_a_stored_american_policy_warns_of_a_dividend_that_it_never_knew():
    contract, paying = (
        option("call", 36, american()),
        market(dividends=[{"time": 0.51, "amount": 3}]),
    )
    for learned_in, warned in ((market(), True), (paying, False)):
        policy = outcome(contract, learned_in, test_paths=2000).policy
        again = priced(contract, paying, policy=policy, method={"policy_id": "p"}, test_paths=2000)
        assert any("dividends" in warning for warning in again.warnings) == warned


def test_training_sizes_are_tried_in_turn_until_the_budget_is_spent():
    def sizes(budget):
        method = {"refine": False, "train_paths": [50, 100, 200], "time_budget": budget}
        result = priced(option(), market(), method=method, test_paths=100)
        return result.training.train_paths, {trial.train_paths for trial in result.training.trials}

    assert sizes(600) == (200, {50, 100, 200})
    assert sizes(1e-9) == (50, {50})


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(
    "features", [["underlying", "second_largest"], ["asset_1", "asset_2", "asset_3"]]
)
def test_the_policy_has_the_axes_that_were_asked_for(features, refine):
    method = {"features": features, "refine": refine}
    result, policy = outcome(MAX_CALL, THREE, method=method, test_paths=20_000)
    assert policy.features == result.training.features == features
    assert result.price > result.european_price


def test_axes_of_very_different_scales_work_together():
    contract, model = option("put", 1e4, bermudan(0.25, 10)), heston(spot=1e4)
    method = {"features": ["underlying", "variance"], "refine": False}
    result, policy = outcome(contract, model, method=method, test_paths=20_000)
    box = next(box for period in policy.periods for box in period.boxes)
    assert box.upper[1] - box.lower[1] < 0.2 < 1 < box.upper[0] - box.lower[0]
    assert result.price > 0.95 * result.european_price


def test_dates_become_the_year_fractions_that_the_result_shows():
    contract = option(exercise={"style": "bermudan", "times": ["2027-03-02", "2027-12-27"]})
    model = market(dividends=[{"time": "2027-01-31", "amount": 1}])
    result = priced(
        contract, model, valuation_date="2027-01-01", day_count="act/360", test_paths=100
    )
    assert (result.exercise_times, result.dividend_times) == ([60 / 360, 1], [30 / 360])


def test_progress_only_moves_forward_and_can_cancel():
    reports = []
    asked = request(option(averaging={}), market(), greeks=True, test_paths=1000)
    price(asked, progress=lambda *report: reports.append(report))
    stages, fractions = zip(*reports, strict=True)
    assert list(dict.fromkeys(stages)) == [
        "refining",
        "simulating",
        "solving",
        "validating",
        "valuing",
        "european",
        "greeks",
    ]
    assert list(fractions) == sorted(fractions)
    assert 0.9 < fractions[-1] < 1

    def cancel(stage, _):
        if stage == "valuing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        price(request(option(), market(), test_paths=10**9), progress=cancel)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_is_a_valid_request_that_round_trips(path):
    asked = PricingRequest.model_validate(json.loads(path.read_text()))
    assert PricingRequest.model_validate(asked.model_dump(mode="json", exclude_none=True)) == asked


@pytest.mark.parametrize(
    ("method", "learner", "line"),
    [
        ({"refine": False}, "robust", "the paper's hypercubes"),
        ({"features": ["asset_1", "asset_2"], "refine_paths": 5000}, "refined", "plain boxes"),
        ({}, "induction", "boxes on a learned quantity"),
    ],
)
def test_a_result_says_which_way_gave_the_policy(method, learner, line):
    contract = option("call", 36, bermudan(3, 4), underlying="max")
    result = priced(contract, market(assets=2, dividend_yield=0.1), method=method, test_paths=100)
    assert result.training.learner == learner
    assert dict(summary(result))["Policy"].startswith(line)


def test_boxes_are_as_printed_when_epsilons_are_given_and_otherwise_as_validation_prefers():
    def training(**method):
        method |= {"refine": False, "train_paths": 100}
        return priced(option(), market(), method=method, test_paths=100).training

    searched = training()
    assert searched.box_scale > 1
    printed = training(epsilons=[searched.epsilon])
    assert (printed.box_scale, printed.objective) == (1, searched.objective)
    assert printed.validation_before_refinement < searched.validation_before_refinement
    again = training(epsilons=[searched.epsilon], box_scale=searched.box_scale)
    assert again.validation_before_refinement == searched.validation_before_refinement


def test_progress_keeps_moving_through_greeks_that_take_more_paths():
    contract = option("call", 36, bermudan(1, 4), barrier={"type": "up_and_out", "level": 44})
    asked, seen = request(contract | {"underlying": "max"}, market(assets=2), greeks=True), []
    price(asked, progress=lambda stage, fraction: seen.append((stage, fraction)))
    fractions = [fraction for stage, fraction in seen if stage == "greeks"]
    assert fractions[len(fractions) // 2] < fractions[-1] < 1
