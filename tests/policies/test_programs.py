"""Decisions from documents of format 3, as a trading system asks for them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from stopbox import Decider
from stopbox.runtime.validation import Refusal
from tests.support import oracles
from tests.support.curves import hold_curves
from tests.support.requests import bermudan, european, heston, market, option, outcome

RANGE = {"market_range": {"volatility": 0.05}}
DATED = {"valuation_date": "2027-01-04", "calendar": "NYSE"}
AMERICAN = {"style": "american", "maturity": "2027-04-05"}
HESTON = heston(spot=100, rate=0.05, v0=0.04, kappa=1.5, theta=0.04, sigma=0.4, rho=-0.7)
REBATED = {"type": "down_and_out", "level": 80, "rebate": 3}
NOTE = option("note", 100, bermudan(1, 4), coupon=0.08, coupon_barrier=90, memory=True)
BOND = {"type": "bond", "coupon": 0.06, "coupon_dates": [0.25, 0.5], "conversion": {"ratio": 1}}
CASES = {
    # The Monday before the dividend is a holiday.
    "call": (
        option("call", 100, AMERICAN),
        market(100, 0.3, 0.04, dividends=[{"time": "2027-02-16", "amount": 4}]),
        RANGE | DATED,
    ),
    "out": (option("put", 100, bermudan(1, 4), barrier=REBATED), market(100), RANGE),
    "heston": (option("put", 100, european(0.4)), HESTON, RANGE),
    "note": (NOTE, market(100, 0.3, 0.04), {}),
    "bond": (BOND | {"puts": {"dates": [0.25], "price": 103}}, market(100, 0.3, 0.04), {}),
}


@cache
def text_of(name):
    contract, model, fields = CASES[name]
    return outcome(contract, model, test_paths=64, **fields).policy.model_dump_json()


@cache
def decider(name):
    return Decider(json.loads(text_of(name)))


def black_call(price, strike, years, sigma=0.3, rate=0.04):
    d = (np.log(price / strike) + rate * years) / (sigma * years**0.5) + sigma * years**0.5 / 2
    return price * ndtr(d) - strike * np.exp(-rate * years) * ndtr(d - sigma * years**0.5)


def test_a_day_decides_as_on_the_eve_of_a_dividend_but_not_of_maturity():
    def on(date, price):
        return decider("call").decide({"date": date, "prices": [price]})

    days = "2027-02-11", "2027-02-12", "2027-02-16"
    assert [on(day, 125)["action"] for day in days] == ["continue", "stop", "continue"]
    assert on(days[1], 125)["hold_value"] == pytest.approx(black_call(121, 100, 48 / 365), abs=0.02)
    friday = on("2027-04-02", 101)
    assert friday["action"] == "continue"
    assert friday["hold_value"] == pytest.approx(black_call(101, 100, 3 / 365), abs=0.02)
    noon = on("2027-03-01T12:00:00-05:00", 100)["hold_value"]
    assert noon == pytest.approx(black_call(100, 100, 34.5 / 365), abs=0.02)
    assert on("2027-04-05", 101)["action"] == "stop"
    assert (on("2027-04-06", 101)["action"], on("2027-04-06", 101)["hold_value"]) == ("continue", 0)


def test_shifts_and_greeks_hold_between_the_dates_of_a_right_at_any_time():
    prices, time, end = np.linspace(80, 130, 11), 0.0503, 91 / 365
    model = market(100, 0.33, 0.04, dividends=[{"time": 43 / 365, "amount": 4}])
    curve = hold_curves(CASES["call"][0], model, [43 / 365 - 1e-8, end], [time])[time]
    states = {"time": time, "prices": prices, "shifts": {"volatility": 0.03}}
    answers, (value, delta, gamma) = decider("call").decide_many(states, True), curve.at(prices)
    assert answers["hold_value"] == pytest.approx(value, abs=0.02)
    assert answers["greeks.delta.0"] == pytest.approx(delta, abs=0.005)
    assert answers["greeks.gamma.0"] == pytest.approx(gamma, abs=0.15 * gamma.max())
    assert (answers["action"] == "continue").all()
    assert np.isnan(answers["greeks.rho"]).all()


@pytest.mark.parametrize("when", [{"time": 0.3}, {"period": 2}])
def test_an_option_that_is_knocked_out_has_had_its_rebate(when):
    state = when | {"prices": [90], "knocked": True}
    answer = decider("out").decide(state, greeks=True)
    assert (answer["action"], answer["hold_value"]) == ("continue", 0)
    assert answer["greeks"]["delta"] == [0]
    assert decider("out").values(state)["value"] == [0]


def test_a_contract_with_no_fits_still_reads_the_variance():
    with pytest.raises(Refusal, match="variance: is needed"):
        decider("heston").decide({"time": 0.2, "prices": [100]})
    answer = decider("heston").decide({"time": 0.2, "prices": [100], "variance": 0.16})
    ql, left = oracles.ql, option("put", 100, european(0.2))
    instrument = ql.VanillaOption(oracles.payoff(left), oracles.exercise(left))
    engine = ql.AnalyticHestonEngine(oracles.heston_model(HESTON | {"v0": 0.16}))
    instrument.setPricingEngine(engine)
    assert answer["hold_value"] == pytest.approx(instrument.NPV(), abs=0.05)


@pytest.mark.parametrize("owed", [2, 3.3])
def test_a_variable_between_its_stored_values_is_interpolated(owed):
    state = {"period": 3, "prices": [85], "variables": {"unpaid_coupons": owed}}
    answer = decider("note").decide(state)
    paid = (black_call(85, 89.99, 0.25) - black_call(85, 90.01, 0.25)) / 0.02
    truth = 85 - black_call(85, 100, 0.25) + (2 + owed) * paid
    assert answer["hold_value"] == pytest.approx(truth, abs=0.02)
    assert answer["extrapolated"] == (owed == 3.3)


def test_each_right_of_a_convertible_has_its_own_answer():
    def ask(price, **state):
        return decider("bond").decide({"prices": [price], **state})

    with pytest.raises(Refusal, match="right: is needed, since several come up then: put, convert"):
        ask(80, time=0.25)
    put = ask(80, time=0.25, right="put")
    assert (put["action"], put["payoff"]) == ("stop", pytest.approx(103))
    assert ask(110, time=0.25, right="put")["action"] == "continue"
    for time in (0.25, 0.3333, 0.4998):
        answer, years = ask(104, time=time, right="convert"), 0.5 - time
        truth = 101.5 * np.exp(-0.04 * years) + black_call(104, 101.5, years)
        assert answer["hold_value"] == pytest.approx(truth, abs=0.02)
        assert answer["action"] == "continue" or answer["close_call"]


def test_rows_frames_and_an_exported_document_agree():
    frame = pd.DataFrame(
        {
            "time": [0.1, np.nan, 0.1, 0.74, 2],
            "period": [np.nan, 2, np.nan, np.nan, np.nan],
            "prices.0": [70, 95, 120, 90, 100],
            "variables.unpaid_coupons": [0, 0, 0, 2, 0],
        }
    )
    contract, model, _ = CASES["note"]
    own = Decider(outcome(contract, model, test_paths=64).policy)
    answers = decider("note").decide_many(frame, greeks=True)
    for (time, period, price, owed), (_, row) in zip(frame.values, answers.iterrows(), strict=True):
        when = {"period": int(period)} if np.isnan(time) else {"time": time}
        alone = own.decide(when | {"prices": [price], "variables": {"unpaid_coupons": owed}}, True)
        assert alone["hold_value"] == pytest.approx(row["hold_value"], rel=1e-12)
        assert alone["greeks"]["gamma"] == pytest.approx([row["greeks.gamma.0"]])
    assert answers["reason"].iloc[-1] == "the contract has expired"
    assert list(own.decide_many(frame[:0], greeks=True).columns) == list(answers.columns)
    assert own.decide_many([], greeks=True) == []
    assert len(own.values(frame[:0])["value"]) == 0


def test_too_many_marks_are_refused_before_they_are_made():
    states = [{"time": 0.3 + k / 1000, "prices": [90], "knocked": False} for k in range(100)]
    assert len(decider("out").decide_many(states[:2], True, max_cells=5e6)) == 2
    with pytest.raises(Refusal, match="states: are too much work"):
        decider("out").decide_many(states, True, max_cells=5e6)
