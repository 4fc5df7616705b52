"""Swing contracts against quadrature."""

import numpy as np
import pytest

import stopbox
from stopbox.api.summary import summary
from stopbox.policies.decider import Decider
from stopbox.pricing.programs import training
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from tests.support import quadrature
from tests.support.lognormal import LIKE_BLACK_SCHOLES, same_market
from tests.support.programs import example
from tests.support.requests import american, assert_near, bermudan, market, option, outcome, priced

PUT, MARKET = option("put", 100, rights=3), market(100, 0.3, 0.05)
GAS = {
    "type": "mean_reverting",
    "spot": 28,
    "level": 30,
    "speed": 12,
    "volatility": 0.9,
    "rate": 0.03,
}
SOLVED = quadrature.swing(PUT, MARKET)


@pytest.fixture(scope="module")
def learned():
    return outcome(PUT, MARKET, target_std_error=0.005, greeks=True)


def test_three_puts_of_twelve(learned):
    result = learned.result
    assert_near(result, SOLVED.price, below=2e-4)
    assert result.expected_exercises == pytest.approx(sum(result.exercise_probability))
    assert dict(summary(result))["Rights used"].startswith("1.5")
    up, down = (quadrature.swing(PUT, MARKET | {"spot": spot}).price for spot in (101, 99))
    assert result.greeks.delta.value == pytest.approx((up - down) / 2, rel=0.01)


def test_a_hold_value_is_that_of_the_right_in_hand(learned):
    states = [
        {"period": period, "prices": [price], "rights_left": rights}
        for period in (1, 6, 10, 11)
        for price in (50, 70, 80, 90, 97, 115)
        for rights in (1, 2, 3)
    ]
    answers = Decider(learned.policy.model_dump(mode="json")).decide_many(states)
    for state, answer in zip(states, answers, strict=True):
        hold = SOLVED.hold(state["period"], state["rights_left"] - 1, *state["prices"])
        assert answer["hold_value"] == pytest.approx(hold, abs=0.3)
        gain = answer["payoff"] - hold
        assert (answer["action"] == "stop") == (gain > 0) or abs(gain) < 0.05


def test_a_state_needs_its_rights(learned):
    decider, state = Decider(learned.policy), {"period": 6, "prices": [50]}
    answer = decider.decide(state | {"rights_left": 0})
    assert (answer["action"], answer["payoff"], answer["hold_value"]) == ("continue", 0, 0)
    for wrong in (state, state | {"rights_left": 4}):
        with pytest.raises(Refusal, match=r"^rights_left"):
            decider.decide(wrong)


@pytest.mark.parametrize(("rights", "periods"), [(8, 30), (35, 45), (10, 10)])
def test_gas_with_few_many_and_all_rights(rights, periods):
    contract = option("call", 30, bermudan(periods / 360, periods), rights=rights)
    assert_near(priced(contract, GAS), quadrature.swing(contract, GAS).price)


def test_one_right_is_the_plain_option():
    plain, one = option("put", 100), PUT | {"rights": 1}
    ours, theirs = (priced(each, MARKET, test_paths=20_000) for each in (one, plain))
    assert (ours.price, ours.reference_price) == (theirs.price, theirs.reference_price)
    items = [{"option": each | {"exercise": american()}} for each in (one, plain)]
    first, second = stopbox.quote({"model": MARKET, "items": items})["items"]
    assert first == second
    with pytest.raises(Refusal, match=r"option\.rights: .*/v1/pricings"):
        stopbox.quote({"model": MARKET, "items": [{"option": PUT}]})


@pytest.mark.parametrize("kind", LIKE_BLACK_SCHOLES)
def test_every_model_gives_the_same_price_in_the_same_market(kind):
    contract = PUT | {"exercise": bermudan(0.5, 6)}
    model, dataset = same_market(kind, MARKET, contract["exercise"])
    result = priced(contract, model, dataset=dataset, test_paths=None if dataset else 50_000)
    assert_near(result, quadrature.swing(contract, MARKET).price, below=2e-3)


REFUSED = [
    ("option.min_rights: .*the 3 rights", {"option": PUT | {"min_rights": 4}}),
    ("option.strike: has 2 entries.*12 dates", {"option": PUT | {"strike": [99, 100]}}),
    ("option.rights: .*the 12 exercise dates", {"option": PUT | {"rights": 13}}),
    ("option.rights: .*bermudan", {"option": PUT | {"exercise": american()}}),
    ("option.rights: .*averaging", {"option": PUT | {"averaging": {}}}),
    (
        "option.rights: .*barrier",
        {"option": PUT | {"barrier": {"type": "up_and_out", "level": 150}}},
    ),
    ("option.rights: .*asset", {"option": option("asset", None, rights=2)}),
    ("upper_bound: .*rights", {"upper_bound": True}),
    ("challengers: .*rights", {"challengers": ["tree"]}),
    ("method.refine: .*rights", {"method": {"refine": False}}),
]


@pytest.mark.parametrize(("pattern", "changes"), REFUSED, ids=[text for text, _ in REFUSED])
def test_what_does_not_combine_is_refused_by_name(pattern, changes):
    with pytest.raises(Refusal, match=f"^{pattern}"):
        parse(PricingRequest, {"option": PUT, "model": MARKET} | changes)


def test_a_swing_reads_the_past_where_the_model_has_a_memory():
    """Two rights on the surge process earn 3.03 from the present alone."""
    contract = option("call", 0, bermudan(1, 50), rights=2)
    result, policy = outcome(contract, {"type": "surge", "duration": 5}, test_paths=20_000)
    assert result.price > 3.11
    assert "history" in policy.state


def test_a_robust_swing_that_wins_keeps_its_rivals_hold_values(monkeypatch):
    monkeypatch.setattr(training, "stands_out", lambda *_: True)
    contract = option("call", 0, bermudan(1, 6), rights=2)
    result, policy = outcome(contract, {"type": "surge", "duration": 2}, test_paths=100)
    assert result.training.learner == "robust"
    state = {"period": 5, "prices": [0.5], "rights_left": 1, "history": [0.5] * 4}
    # No surge is under way, so the last date pays a uniform draw.
    assert Decider(policy).decide(state)["hold_value"] == pytest.approx(0.5, abs=0.1)


def test_a_minimum_take_with_a_strike_a_date_against_quadrature():
    strikes = np.linspace(33, 28, 12)
    contract = option("call", strikes.tolist(), bermudan(0.25, 12), rights=8, min_rights=6)
    logs, chances = quadrature.chain(GAS, 0.25 / 12)
    values = np.where(np.arange(9) <= 2, 0.0, -1e6)[:, None] + 0 * logs
    for strike in strikes[::-1]:
        values[1:] = np.maximum(values[1:], np.exp(logs) - strike + values[:-1])
        values = values @ chances.T
    result, policy = outcome(contract, GAS, method={"engine": "deterministic"})
    assert result.price == pytest.approx(values[8, len(logs) // 2], abs=2e-3)
    assert 6 < result.expected_exercises < 8
    forced = Decider(policy).decide({"period": 11, "prices": [20], "rights_left": 4})
    assert (forced["action"], forced["payoff"]) == ("stop", pytest.approx(20 - strikes[10]))


@pytest.mark.parametrize("method", [{}, {"refine_paths": 50_000}], ids=["grid", "networks"])
def test_a_swing_that_must_take_all_is_its_forwards(method):
    contract, model = example("take_or_pay")
    result = priced(contract | {"rights": 26, "min_rights": 26}, model, method=method, greeks=True)
    times = np.arange(1, 27) / 52
    places, discounts = np.searchsorted([0.17, 0.33], times), np.exp(-0.03 * times)
    assert_near(result, discounts @ (np.take([33, 30, 27], places) - 30), below=0, either=1e-3)
    assert result.greeks.forwards.value == pytest.approx(np.bincount(places, discounts), rel=2e-3)
