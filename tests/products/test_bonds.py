"""Bonds with calls, puts, conversion and default, against formulas, a paper and QuantLib."""

import numpy as np
import pytest
import QuantLib as ql

import stopbox
from stopbox.policies.decider import Decider
from stopbox.runtime.validation import Refusal
from tests.support import oracles
from tests.support.programs import example
from tests.support.quadrature import POINTS, chain
from tests.support.requests import assert_near, market, outcome, priced

EXACT = {"engine": "deterministic"}
BOND = {"type": "bond", "coupon": 0.04, "coupon_dates": {"end": 2, "periods": 4}}
QUARTERS = {"end": 2, "periods": 8}
CONVERTIBLE = BOND | {
    "conversion": {"ratio": 1, "dates": QUARTERS},
    "calls": {"dates": [0.75, 1, 1.25], "price": 102, "trigger": 115},
    "puts": {"dates": [1], "price": 101},
    "hazard_rate": 0.04,
    "recovery": 0.3,
}
MARKET = market(90, 0.3, 0.04, dividend_yield=0.03)


def by_quadrature():
    """The price, and by quarter what the bond is worth if no one acts."""
    logs, chances = chain(MARKET | {"rate": 0.08}, 0.25)  # Default adds to drift and discount.
    shares, recovered, holds = np.exp(logs), 30 * 0.04 / 0.08 * -np.expm1(-0.02), {}
    values, soft = (
        np.maximum(shares, 102),
        np.clip((logs - np.log(115)) / (logs[1] - logs[0]) + 0.5, 0, 1),
    )
    for quarter in range(7, 0, -1):
        holds[quarter] = values = chances @ values + recovered
        if quarter in (3, 4, 5):
            values = values - soft * np.maximum(values - np.maximum(102 + quarter % 2, shares), 0)
        values = np.maximum(np.maximum(values, shares), 101 * (quarter == 4)) + 2 * (
            quarter % 2 == 0
        )
    return (chances @ values + recovered)[POINTS // 2], shares, holds


@pytest.mark.parametrize("method", [EXACT, {}, {"refine_paths": 200_000}], ids=str)
def test_a_convertible_and_the_decisions_of_both_sides(method):
    (price, shares, holds), (result, policy) = (
        by_quadrature(),
        outcome(CONVERTIBLE, MARKET, method=method),
    )
    assert_near(result, price, below=0, either=2e-4)
    assert sum(event.value for event in result.events) == pytest.approx(result.price)
    decide = Decider(policy).decide
    for share, action in ((110, "continue"), (118, "stop")):
        answer = decide({"time": 0.75, "prices": [share], "right": "call"})
        assert answer["action"] == action
        assert answer["hold_value"] == pytest.approx(np.interp(share, shares, holds[3]), abs=0.15)
    assert decide({"time": 0.75, "prices": [118], "right": "call"})["payoff"] == pytest.approx(118)
    puts = (decide({"time": 1, "prices": [share], "right": "put"}) for share in (50, 105))
    assert [answer["action"] for answer in puts] == ["stop", "continue"]
    with pytest.raises(Refusal, match=r"^right: .*put, convert, call"):
        decide({"time": 1, "prices": [100]})


@pytest.mark.parametrize(("hazard_rate", "published"), [(0, 125.9529), (0.02, 122.7316)])
def test_ayache_forsyth_and_vetzal(hazard_rate, published):
    """Their convertible of 2003, with no default and with a total one."""
    contract = {"type": "bond", "coupon": 0.08, "coupon_dates": {"end": 5, "periods": 10}}
    contract |= {
        "conversion": {"ratio": 1},
        "calls": {"dates": {"start": 2, "end": 5}, "price": 110},
    }
    contract |= {"puts": {"dates": [3], "price": 105}, "hazard_rate": hazard_rate}
    result = priced(contract, market(100, 0.2, 0.05), test_paths=8192)
    assert result.reference_price == pytest.approx(published, rel=2e-4)
    assert_near(result, published, below=0, either=2e-4)


@pytest.mark.parametrize("method", [EXACT, {}], ids=str)
def test_a_straight_bond_in_mid_life_that_may_default(method):
    times = np.array([0.1, 0.6, 1.1])
    terms = {
        "coupon_dates": times.tolist(),
        "accrual_start": -0.4,
        "hazard_rate": 0.05,
        "recovery": 0.4,
    }
    result, discounts = priced(BOND | terms, MARKET, method=method), np.exp(-0.09 * times)
    truth = 2 * discounts.sum() + 100 * discounts[-1] + 40 * 0.05 / 0.09 * (1 - discounts[-1])
    assert (result.price, result.accrued) == pytest.approx((truth, 1.6), rel=1e-6)


def test_a_callable_bond_is_the_straight_one_less_a_receiver_swaption():
    model = {"type": "hull_white", "rate": 0.035, "speed": 0.1, "sigma": 0.012}
    straight = {"type": "bond", "coupon": 0.04, "coupon_dates": [1, 2, 3, 4, 5]}
    called = priced(
        straight | {"calls": {"dates": [1, 2, 3, 4], "price": 100}}, model, method=EXACT
    )
    curve = oracles.curve(0.035)
    swaption = oracles.swaption("receiver", 0.04, range(1, 6), range(1, 5), curve)
    swaption.setPricingEngine(
        ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.1, 0.012), 200, 300)
    )
    discounts = np.exp(-0.035 * np.arange(1, 6))
    assert called.european_price == pytest.approx(
        whole := 4 * discounts.sum() + 100 * discounts[-1], rel=1e-5
    )
    assert called.price == pytest.approx(whole - swaption.NPV(), abs=1e-3)


@pytest.mark.parametrize(
    ("said", "terms", "model"),
    [
        ("calls.dates: .*after the last coupon", {"calls": {"dates": [3], "price": 100}}, MARKET),
        ("puts.price: has 2 entries", {"puts": {"dates": [1], "price": [99, 100]}}, MARKET),
        ("recovery: needs a hazard_rate", {"recovery": 0.4}, MARKET),
        ("accrual_start: must be past", {"accrual_start": 0.1}, MARKET),
        ("conversion: .*interest rates", {"conversion": {"ratio": 1}}, example("callable_bond")[1]),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_terms_are_refused_by_name(said, terms, model):
    with pytest.raises(Refusal, match=f"^option.{said}"):
        stopbox.price({"option": BOND | terms, "model": model})
