"""Marks and greeks of plain options, against a convolution on a fine grid."""

import json
from functools import cache

import numpy as np
import pytest

from stopbox import Decider
from stopbox.runtime.validation import Refusal
from tests.support.curves import hold_curves
from tests.support.requests import american, bermudan, european, market, option, outcome

MARKET, HOUR = market(100, 0.25, 0.04), 1.2e-4
PAYING = MARKET | {"dividends": [{"time": 0.4, "amount": 3}, {"time": 0.9, "amount": 3}]}
PRICES = np.geomspace(55, 170, 41)
FIXINGS = [0.25, 0.5, 0.75, 1]
CASES = {
    "american": (option("put", 100, american()), MARKET),
    "dividends": (option("put", 100, bermudan(1, 4)), PAYING),
    "out": (
        option("call", 100, bermudan(1, 4), barrier={"type": "up_and_out", "level": 130}),
        MARKET,
    ),
    "average": (option("call", 100, european(), averaging={"fixings": FIXINGS}), MARKET),
}


@cache
def text_of(name):
    return outcome(*CASES[name], test_paths=4).policy.model_dump_json()


def policy(name):
    return json.loads(text_of(name))


def ask(decider, time, greeks=False):
    return decider.decide_many({"time": time, "prices": PRICES, "knocked": False}, greeks)


@pytest.mark.parametrize("name", ["american", "dividends", "out"])
def test_marks_hold_up_to_the_last_hour_before_a_date(name):
    decider = Decider(policy(name))
    times = [date - lead for date in (0.4, 0.5, 1) for lead in (HOUR, 1 / 365, 0.015, 0.07)]
    for time, curve in hold_curves(*CASES[name], decider.times, times).items():
        errors = (ask(decider, time)["hold_value"] - curve.at(PRICES)[0]) / np.maximum(PRICES, 100)
        assert abs(errors).max() < 0.003, time


@pytest.mark.parametrize("name", ["american", "dividends", "out"])
def test_greeks_are_those_of_the_true_hold_value(name):
    decider, times = Decider(policy(name)), [0.001, 0.3, 0.6, 0.85, 0.96]
    for time, curve in hold_curves(*CASES[name], decider.times, times).items():
        answers, (_, delta, gamma) = ask(decider, time, True), curve.at(PRICES)
        assert answers["greeks.delta.0"] == pytest.approx(delta, abs=0.02), time
        assert answers["greeks.gamma.0"] == pytest.approx(gamma, abs=0.15 * abs(gamma).max()), time
        assert np.isnan([answers["greeks.vega"], answers["greeks.rho"]]).all()
        alone = decider.decide({"time": time, "prices": [PRICES[20]], "knocked": False}, True)
        assert alone["hold_value"] == pytest.approx(answers["hold_value"][20], rel=1e-12)
        assert alone["greeks"]["gamma"] == pytest.approx([answers["greeks.gamma.0"][20]])


@pytest.mark.parametrize("time", [0.5 - HOUR, 0.5 + HOUR, 0.7])
def test_an_average_is_marked_right_on_either_side_of_a_fixing(time):
    ahead = np.array([x for x in FIXINGS if x > time]) - time
    steps = np.diff(ahead, prepend=0)[:, None]
    z = np.random.default_rng(0).standard_normal((len(steps), 100_000))
    logs = (0.04 - 0.25**2 / 2) * steps + 0.25 * steps**0.5 * np.hstack([z, -z])
    total = 90 * (4 - len(ahead)) + 115 * np.exp(logs.cumsum(axis=0)).sum(axis=0)
    truth = np.exp(-0.04 * ahead[-1]) * np.maximum(total / 4 - 100, 0).mean()
    answer = Decider(policy("average")).decide({"time": time, "prices": [115], "average": 90})
    assert answer["hold_value"] == pytest.approx(truth, abs=0.1)


def test_a_policy_with_no_market_flags_what_it_cannot_mark():
    old, new = Decider(policy("out") | {"market": None}), Decider(policy("out"))
    between = ask(old, 0.499, True)
    assert between["extrapolated"].all()
    assert np.isnan(between["greeks.delta.0"]).all()
    assert not ask(new, 0.499)["extrapolated"].any()
    for name, column in ask(new, 0.5).items():
        assert (ask(old, 0.5)[name] == column).all()


def test_a_policy_with_no_market_has_greeks_by_wide_bumps():
    old = Decider(policy("dividends") | {"market": None})
    _, delta, gamma = hold_curves(*CASES["dividends"], old.times, [0.25])[0.25].at(PRICES)
    answers = ask(old, 0.25, True)
    assert answers["greeks.delta.0"] == pytest.approx(delta, abs=0.02)
    assert answers["greeks.gamma.0"] == pytest.approx(gamma, abs=0.25 * gamma.max())
    assert np.isnan(ask(old, 0.999, True)["greeks.gamma.0"]).all()


def test_an_american_option_flags_its_marks_shortly_before_a_watch():
    barrier = {"type": "down_and_in", "level": 75, "monitoring": {"times": [0.5]}}
    contract = option("put", 100, american(periods=20), barrier=barrier)
    decider = Decider(outcome(contract, MARKET, test_paths=4).policy)
    flags = [ask(decider, time)["extrapolated"].all() for time in (0.21, 0.49, 0.51)]
    assert flags == [False, True, False]


def test_a_value_has_the_greeks_of_the_best_action():
    decider = Decider(policy("american"))
    states = {"time": [0.5, 0.5, 1, 1, 1.5], "prices": [60, 100, 90, 110, 90]}
    found, held = decider.values(states, True), decider.decide_many(states, True)
    assert found["value"] == pytest.approx([40, held["hold_value"][1], 10, 0, 0])
    assert found["greeks.delta.0"] == pytest.approx([-1, held["greeks.delta.0"][1], -1, 0, 0])
    assert found["greeks.gamma.0"][[0, 2, 3, 4]] == pytest.approx(0, abs=1e-6)
    assert len(decider.values({"time": [], "prices": []}, True)["greeks.delta.0"]) == 0


def test_too_many_marks_are_refused_before_they_are_made():
    states = [{"time": 0.3 + k / 1000, "prices": [100], "knocked": False} for k in range(100)]
    with pytest.raises(Refusal, match="states: are too much work"):
        Decider(policy("out")).decide_many(states, max_cells=1e6)


def test_a_market_must_fit_its_document():
    document = policy("american")
    assert document["market"]["model"]["volatility"] == 0.25
    document["market"]["model"] |= {"spot": [100, 100], "assets": 2}
    with pytest.raises(Refusal, match=r"market\.model: must have 1 asset"):
        Decider(document)
