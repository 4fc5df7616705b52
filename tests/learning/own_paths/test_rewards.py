"""Stopping problems with the user's own rewards."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

from stopbox.policies.decider import Decider
from tests.support.own_paths import OWN
from tests.support.requests import assert_near, bermudan, dataset_of, outcome, priced

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "hull_white.py"))


def swaption_by_quantlib():
    """By finite differences. In 30/360 with no holidays, each year is exactly 1."""
    today, years = ql.Date(15, 1, 2027), ql.Thirty360(ql.Thirty360.BondBasis)
    calendar, rolling = ql.NullCalendar(), ql.Unadjusted
    dates = [today + ql.Period(year, ql.Years) for year in range(1, EXAMPLE["END"] + 1)]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, EXAMPLE["CURVE_RATE"], years))
        terms = ql.Period(1, ql.Years), 0, ql.EURCurrency(), calendar, rolling, False, years
        index = ql.IborIndex("yearly", *terms, curve)
        schedule = ql.Schedule(dates, calendar, rolling)
        legs = schedule, EXAMPLE["FIXED_RATE"], years, schedule, index, 0.0, years
        swap = ql.VanillaSwap(ql.Swap.Payer, EXAMPLE["NOTIONAL"], *legs)
        swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
        model = ql.HullWhite(curve, EXAMPLE["REVERSION"], EXAMPLE["VOLATILITY"])
        swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 400))
        return swaption.NPV()


def test_the_bermudan_swaption_has_quantlibs_price():
    contract, paths = EXAMPLE["request"]()["option"], EXAMPLE["simulate"](100_000)
    result = priced(contract, OWN | {"rate": 0}, dataset=dataset_of(paths))
    assert_near(result, swaption_by_quantlib())
    assert result.std_error < 0.005 * result.price
    assert result.warnings == []


@pytest.mark.parametrize("shift", [0, -2])
def test_independent_offers_have_mosers_value(shift):
    """Offers are uniform on [0, 1], so v(n + 1) = (1 + v(n)²) / 2. A shift makes all negative."""
    values = [0.5]
    for _ in range(7):
        values.append((1 + values[-1] ** 2) / 2)
    offers = np.random.default_rng(0).random((5000, len(values))) + shift
    contract = {"type": "rewards", "exercise": bermudan(1, len(values))}
    result, policy = outcome(contract, OWN | {"rate": 0}, dataset=dataset_of(offers))
    assert result.price == pytest.approx(values[-1] + shift, abs=4 * result.std_error)
    decider, threshold = Decider(policy), values[3] + shift
    for offer, action in ((threshold + 0.05, "stop"), (threshold - 0.05, "continue")):
        assert decider.decide({"period": 4, "prices": [offer]})["action"] == action


@pytest.mark.parametrize("periods", [3, 20])
def test_offers_are_marked_today_at_mosers_value_on_few_and_many_dates(periods):
    offers, truth = np.random.default_rng(0).random((2000, periods, 1)), 0.0
    for _ in range(periods):
        truth = (1 + truth**2) / 2
    contract = {"type": "rewards", "exercise": bermudan(1, periods)}
    result, policy = outcome(contract, OWN | {"rate": 0}, dataset_of(np.tile(offers, 2)))
    assert_near(result, truth, below=5e-3)
    marks = Decider(policy).decide_many({"time": 0, "prices": [[0.1, 0.1], [0.9, 0.9]]})
    assert marks["hold_value"] == pytest.approx([truth] * 2, rel=0.025)
    assert marks["extrapolated"].all()  # No path shows a state of today.


def test_a_mark_before_the_first_date_has_the_time_value_until_then():
    """A call on a price with no drift is held to the end, so it has Bachelier's value."""
    prices = np.random.default_rng(0).normal(0, 0.5, (6000, 4)).cumsum(axis=1)
    paths = np.stack([prices, np.maximum(prices, 0)], axis=-1)
    contract = {"type": "rewards", "exercise": bermudan(1, 4)}
    decider = Decider(outcome(contract, OWN | {"rate": 0}, dataset_of(paths)).policy)
    times = np.array([0, 0.1])
    marks = decider.decide_many({"time": times, "prices": np.zeros((2, 2))})["hold_value"]
    assert marks == pytest.approx(np.sqrt((1 - times) / (2 * np.pi)), rel=0.05)
