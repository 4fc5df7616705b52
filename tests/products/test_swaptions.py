"""Swaptions and Hull and White's model, against QuantLib and today's curve."""

import numpy as np
import pytest
import QuantLib as ql

import stopbox
from stopbox.policies.decider import Decider
from stopbox.runtime.validation import Refusal
from tests.support import oracles
from tests.support.programs import custom, example
from tests.support.requests import assert_near, european, market, option, outcome, priced

EXACT = {"engine": "deterministic"}
SWAPTION, FITTED = example("swaption")
CURVE = FITTED["rate"]
ONE = {"type": "hull_white", "rate": CURVE, "speed": 0.04, "sigma": 0.01}
TWO = ONE | {"speed": [0.05, 0.4], "sigma": [0.011, 0.008], "correlation": -0.6}


def in_quantlib(model, side="payer", strike=0.04, exercises=range(1, 6)):
    curve, speed, sigma = oracles.curve(model["rate"]), model["speed"], model["sigma"]
    found = oracles.swaption(side, strike, range(1, 7), exercises, curve)
    if isinstance(speed, list):
        two = ql.G2(curve, speed[0], sigma[0], speed[1], sigma[1], model["correlation"])
        found.setPricingEngine(ql.FdG2SwaptionEngine(two, 40, 50, 40))
    else:
        quotes = ([ql.QuoteHandle(ql.SimpleQuote(x))] for x in (sigma, speed))
        one = ql.Gsr(curve, [], *quotes, 7.0)
        found.setPricingEngine(ql.Gaussian1dSwaptionEngine(one, 128, 7.0, True, False))
    return found.NPV()


@pytest.mark.parametrize(
    ("side", "strike", "changes"),
    [("payer", 0.04, {}), ("receiver", -0.004, {"rate": -0.005}), ("payer", 0.03, {"speed": 0})],
)
def test_one_factor_with_negative_rates_and_no_speed(side, strike, changes):
    result = priced(SWAPTION | {"side": side, "strike": strike}, ONE | changes, seed=1)
    truth = in_quantlib(ONE | changes, side, strike)
    assert result.reference_price == pytest.approx(truth, rel=2e-4)
    assert_near(result, truth, below=2e-4)


def test_two_factors_with_the_dual_bound_and_the_dearest_european():
    result = priced(SWAPTION, TWO, upper_bound=True)
    assert_near(result, truth := in_quantlib(TWO), either=1e-3)
    assert result.upper_bound.value == pytest.approx(truth, rel=3e-3)
    dearest = result.dearest_european
    assert dearest.price == pytest.approx(in_quantlib(TWO, exercises=[dearest.time]), rel=3e-3)
    assert 0.3 < sum(result.exercise_probability) < 0.9


def test_the_papers_method_comes_close():
    result = priced(SWAPTION, ONE, method={"refine": False})
    assert_near(result, in_quantlib(ONE), below=0.02)


@pytest.mark.parametrize("model", [ONE, TWO], ids=["one", "two"])
def test_discounts_along_paths_and_in_formulas_give_todays_curve(model):
    contract = custom({"dates": [2], "pay": "100 * discount(5)"}, {"dates": [1, 10], "pay": 100})
    result = priced(contract, model, test_paths=50_000, keep_policy=False)
    assert_near(result, 100 * np.exp([-0.036 * 5, -0.03, -0.39]).sum(), below=0)


def test_a_dated_swap_with_notice_and_a_day_count():
    calendar, count, curve = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis), oracles.curve(0.03)
    ends = ql.Date(31, 3, 2028), ql.Date(31, 3, 2032)
    rules = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(*ends, ql.Period("6M"), calendar, *rules)
    swap = ql.VanillaSwap(
        ql.Swap.Payer, 100, schedule, 0.03, count, schedule, ql.Euribor6M(curve), 0, ql.Actual360()
    )
    notices = [calendar.advance(day, -10, ql.Days) for day in list(schedule)[:-1]]
    theirs = ql.Swaption(swap, ql.BermudanExercise(notices))
    theirs.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.04, 0.01), 200, 300))
    contract = SWAPTION | {
        "strike": 0.03,
        "swap_dates": {"start": ends[0].ISO(), "end": ends[1].ISO(), "every": "6M"},
        "fixed_day_count": "30/360",
        "exercise": {"style": "bermudan", "times": [day.ISO() for day in notices]},
    }
    dates = {"valuation_date": oracles.TODAY.ISO(), "calendar": "TARGET"}
    ours = priced(contract, ONE | {"rate": 0.03}, method=EXACT, **dates)
    assert ours.price == pytest.approx(theirs.NPV(), rel=4e-4)


@pytest.fixture(scope="module")
def fitted():
    limits = {"volatility": 0.002, "rate": 0.01}
    return outcome(SWAPTION, FITTED, method=EXACT, greeks=True, market_range=limits)


def test_the_fitted_sigma_gives_each_european_its_normal_volatility(fitted):
    model, curve = ONE | {"sigma": fitted.result.sigma.model_dump()}, oracles.curve(CURVE)
    for expiry, volatility in enumerate(FITTED["swaption_volatilities"], 1):
        theirs = oracles.swaption("payer", 0.04, range(expiry, 7), [expiry], curve)
        theirs.setPricingEngine(
            ql.BachelierSwaptionEngine(curve, ql.QuoteHandle(ql.SimpleQuote(volatility)))
        )
        ours = priced(SWAPTION | {"exercise": european(expiry)}, model, method=EXACT)
        assert ours.price == pytest.approx(theirs.NPV(), rel=2e-4)


def test_the_points_of_the_curve_and_the_volatilities_add_up(fitted):
    greeks = fitted.result.greeks
    assert (len(greeks.curve.value), len(greeks.volatilities.value)) == (4, 5)
    assert sum(greeks.curve.value) == pytest.approx(greeks.rho.value, rel=0.02)
    assert sum(greeks.volatilities.value) == pytest.approx(greeks.vega.value, rel=0.02)
    up, down = (in_quantlib(ONE | {"sigma": 0.01 + move}) for move in (2e-4, -2e-4))
    vega = priced(SWAPTION, ONE, method=EXACT, greeks=True).greeks.vega.value
    assert vega == pytest.approx((up - down) / 4e-4, rel=0.01)


def test_a_shifted_mark_is_the_price_in_the_shifted_market(fitted):
    moved = {
        "rate": CURVE | {"values": [rate + 0.006 for rate in CURVE["values"]]},
        "swaption_volatilities": [each - 0.0015 for each in FITTED["swaption_volatilities"]],
    }
    state = {"time": 0, "prices": [0.036], "shifts": {"volatility": -0.0015, "rate": 0.006}}
    answer = Decider(fitted.policy).decide(state)
    assert answer["hold_value"] == pytest.approx(
        priced(SWAPTION, FITTED | moved, method=EXACT).price, rel=0.01
    )
    rho = Decider(fitted.policy).decide({"time": 0, "prices": [0.03]}, greeks=True)["greeks"]["rho"]
    assert rho == pytest.approx(fitted.result.greeks.rho.value, rel=0.05)


def test_a_state_may_give_the_swap_rate(fitted):
    """The last swap has one payment, so its value needs no model."""
    answers = Decider(fitted.policy).decide_many(
        [{"period": 5, "swap_rate": x} for x in (0.03, 0.05)]
    )
    assert [answer["action"] for answer in answers] == ["continue", "stop"]
    assert answers[1]["payoff"] == pytest.approx(100 * 0.01 / 1.05)


@pytest.mark.parametrize(
    ("said", "contract", "model"),
    [
        (
            "model.swaption_volatilities.2: .*time 3",
            SWAPTION,
            FITTED | {"swaption_volatilities": [0.01, 0.01, 0.004, 0.01, 0.01]},
        ),
        (
            "model.swaption_volatilities.0: .*basis points",
            SWAPTION,
            FITTED | {"swaption_volatilities": [80] * 5},
        ),
        (
            "model.swaption_volatilities: .*5 exercise",
            SWAPTION,
            FITTED | {"swaption_volatilities": [0.01]},
        ),
        ("model.swaption_volatilities: need a swaption", example("callable_bond")[0], FITTED),
        ("model.type: .*hull_white", SWAPTION, market()),
        ("option.type: .*interest rates", option(), ONE),
        ("option.exercise: .*last period", SWAPTION | {"exercise": european(5.5)}, ONE),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(said, contract, model):
    with pytest.raises(Refusal, match=f"^{said}"):
        stopbox.price({"option": contract, "model": model})
