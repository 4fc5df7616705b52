"""Quotes under a local volatility, against Black's formula, CEV, flat surfaces and simulation."""

import numpy as np
import pytest
import QuantLib as ql

from stopbox.quotes.budget import Budget, TooMuchWork, limited
from stopbox.runtime.validation import Refusal
from tests.quotes.asking import answers, price, quoted
from tests.support import oracles
from tests.support.requests import (
    american,
    assert_near,
    bermudan,
    european,
    market,
    option,
    outcome,
    priced,
)
from tests.support.surfaces import STRIKES, TIMES, cev_model, local, skewed, surface, under_cev

PAID = [{"time": 0.3, "amount": 2.5}, {"time": 0.6, "fraction": 0.02}, {"time": 0.8, "amount": 1}]
CURVE = {"times": [0.25, 0.7, 2], "values": [0.02, 0.05, 0.06]}


@pytest.mark.parametrize("cash", [0, 3])
def test_every_quote_of_the_surface_comes_back(cash):
    model = local(skewed(), dividends=[{"time": 0.5, "amount": cash}])
    places = [(t, k) for t in range(3) for k in range(2, 8)]
    items = [{"option": option("put", STRIKES[k], european(TIMES[t]))} for t, k in places]
    for (t, k), found in zip(places, answers(items, model=model), strict=True):
        years = TIMES[t]
        forward = (100 - cash * np.exp(-0.02) * (years > 0.5)) * np.exp(0.04 * years)
        terms = ql.Option.Put, STRIKES[k], forward, found["price"], np.exp(-0.04 * years)
        implied = ql.blackFormulaImpliedStdDev(*terms) / years**0.5
        assert implied == pytest.approx(skewed()[t, k], abs=3e-4)


@pytest.mark.parametrize("exercise", [american(), bermudan(1, 5)])
def test_early_exercise_and_greeks_are_those_of_cev(exercise):
    contract = option("put", 105, exercise)
    truth, found = under_cev(contract, 600), quoted(contract, cev_model(), greeks=True)
    assert found["price"] == pytest.approx(truth.NPV(), abs=4e-3)
    assert found["greeks"]["delta"] == pytest.approx(truth.delta(), abs=1e-3)
    assert found["greeks"]["gamma"] == pytest.approx(truth.gamma(), rel=0.02)
    assert found["greeks"]["theta"] == pytest.approx(truth.theta(), rel=0.02)


def test_vega_and_rho_of_a_quoted_european_are_blacks():
    contract = option("put", 90, european())
    found = quoted(contract, local(skewed()), greeks=True)["greeks"]
    terms = 100 * np.exp(0.04), skewed()[2, 3], np.exp(-0.04)
    black = ql.BlackCalculator(oracles.payoff(contract), *terms)
    assert found["vega"] == pytest.approx(black.vega(1), rel=5e-3)
    assert found["rho"] == pytest.approx(black.rho(1), rel=5e-3)


@pytest.mark.parametrize(
    "barrier",
    [
        None,
        {"type": "down_and_out", "level": 85, "monitoring": "continuous", "rebate": 1},
        {"type": "up_and_in", "level": 110, "growth": 0.05, "monitoring": {"times": [0.25, 0.5]}},
    ],
)
def test_a_flat_surface_is_black_scholes(barrier):
    contract = option("call", 95, american(0.9), barrier=barrier)
    fields = {"dividend_yield": 0.06, "dividends": PAID[1:2]}
    asked = {"greeks": True, "decisions": True}
    found = quoted(contract, local(0.3, CURVE, **fields), **asked)
    truth = quoted(contract, market(100, 0.3, CURVE, **fields), **asked)
    assert found.pop("greeks") == pytest.approx(truth.pop("greeks"), rel=0.01, abs=2e-3)
    assert found.pop("warnings") == truth.pop("warnings")
    assert found == pytest.approx(truth, abs=3e-3)


def test_a_barrier_on_a_skew_with_dividends_agrees_with_simulation():
    barrier = {"type": "down_and_out", "level": 80, "monitoring": {"times": [0.2, 0.4, 0.8]}}
    contract = option("put", 105, european(), barrier=barrier)
    result = priced(contract, local(skewed(), CURVE, dividends=PAID), test_paths=100_000)
    assert_near(result, result.reference_price, below=0, either=2e-3)


def test_the_deterministic_policy_earns_its_price_on_paths():
    contract, model = option("put", 105, bermudan(1, 6)), local(skewed(), dividends=PAID[:1])
    learned = outcome(contract, model, method={"engine": "deterministic"})
    simulated = priced(contract, model, policy=learned.policy, method={"policy_id": "a"})
    assert_near(simulated, learned.result.price, either=2e-3)
    chances = learned.result.exercise_probability
    assert chances == pytest.approx(simulated.exercise_probability, abs=0.01)


def test_items_of_several_models_are_valued_as_if_alone():
    contract, shared = option("put", 100, american(0.5)), {"spot": 100, "rate": 0.04}
    models = [local(skewed()), {"volatility": 0.2}, local(0.3), local(skewed(), spot=97)]
    together = answers(
        [{"option": contract, "model": m} for m in models], model=shared, greeks=True
    )
    assert together == [quoted(contract, shared | model, greeks=True) for model in models]


def test_an_item_may_supply_the_spot_or_imply_a_flat_volatility():
    contract, shared = option("put", 100, american(0.5)), local(skewed())
    del shared["spot"]
    item = {"option": contract, "model": {"spot": 100}}
    target = price(contract, market(100, 0.35, 0.04))
    fitted, implied = answers([item, item | {"market_price": target}], model=shared)
    assert fitted["price"] == price(contract, local(skewed()))
    assert implied["implied_volatility"] == pytest.approx(0.35)


def test_it_warns_of_a_short_surface_and_of_a_repair():
    quotes = skewed()
    assert not quoted(option("put", 100, american()), local(quotes))["warnings"]
    quotes[2, 5] += 0.01
    repaired, missed, short = quoted(option("put", 100, american(2)), local(quotes))["warnings"]
    assert "arbitrage" in repaired
    assert "worst miss" in missed
    assert "ends before maturity" in short


def test_an_option_that_expires_now_is_worth_its_payoff():
    assert price(option("put", 105, american(0)), local(skewed())) == 5


@pytest.mark.parametrize(
    ("own", "field"),
    [
        ({"volatility": 0.2}, "items.0.model.volatility"),
        ({"spot": 1}, "model.surface.strikes"),
        ({"surface": [surface(0.2)] * 2}, "items.0.model.assets"),
    ],
)
def test_what_a_surface_cannot_honour_is_refused(own, field):
    with pytest.raises(Refusal) as refusal:
        answers([{"option": option("put", 100, american()), "model": own}], model=local(0.2))
    assert refusal.value.field == field


def test_fits_count_as_work():
    contract = option("put", 100, european(0.1))
    items = [{"option": contract, "model": {"spot": 100.123 + k}} for k in range(20)]
    with limited(Budget(5e6)), pytest.raises(TooMuchWork):
        answers(items, model=local(0.2))
