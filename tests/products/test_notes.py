"""Notes against published values, quadrature and sums by hand."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr

import stopbox
from benchmarks.notes import PUBLISHED, convertible
from stopbox.api.summary import redemptions, summary
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.reader import read_dataset
from stopbox.policies.decider import Decider
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from tests.support import quadrature
from tests.support.lognormal import LIKE_BLACK_SCHOLES, same_market
from tests.support.requests import american, bermudan, heston, market, option, outcome, priced

KNOCK_IN = {"type": "down_and_in", "level": 65}
PLAIN = option("note", 100, bermudan(2, 8), coupon=0.11)
CALLABLE = PLAIN | {"barrier": KNOCK_IN, "callable": True}
MARKET = market(100, 0.3, 0.03, dividend_yield=0.02)
SOLVED = quadrature.note(CALLABLE, MARKET)
STATES = [
    {"period": period, "prices": [price], "knocked": knocked}
    for period in (1, 4, 7)
    for price in (70, 85, 95, 105, 120, 140, 200)
    for knocked in (False, True)
]


def assert_just_above(result, truth, share=8e-4):
    assert -4 * result.std_error <= result.price - truth <= share * truth + 4 * result.std_error


@pytest.fixture(scope="module")
def learned():
    return outcome(CALLABLE, MARKET, test_paths=400_000, lower_bound=True)


@pytest.mark.parametrize("case", [(2, 0.6), (10, 0.1)])
def test_becker_cheridito_and_jentzen(case):
    request = convertible(*case)
    result = priced(request["option"], request["model"], target_std_error=0.025)
    assert result.price == pytest.approx(PUBLISHED[case], rel=8e-4, abs=4 * result.std_error)


def test_the_price_is_the_upper_end_of_a_bracket(learned):
    result, bound = learned.result, learned.result.lower_bound
    assert_just_above(result, SOLVED.price, 2e-4)
    assert (result.price_bound, result.upper_bound) == ("upper", None)
    assert result.price * 0.999 < bound.value <= SOLVED.price + 4 * bound.std_error
    never_called = quadrature.note(CALLABLE | {"callable": False}, MARKET).price
    assert result.european_price == pytest.approx(never_called, rel=1e-4)
    rows = dict(summary(result))
    assert rows["Side of the price"].startswith("upper bound")
    assert {"Lower bound", "If never called", "Chance of a loss", "Expected life"} <= rows.keys()


def test_the_issuer_calls_when_holding_is_worth_more_than_the_notional(learned):
    answers = Decider(learned.policy.model_dump(mode="json")).decide_many(STATES)
    for state, answer in zip(STATES, answers, strict=True):
        hold = SOLVED.hold(state["period"], int(state["knocked"]), *state["prices"])
        assert answer["payoff"] == 100
        assert answer["hold_value"] == pytest.approx(hold, abs=0.4)
        assert (answer["action"] == "stop") == (hold > 100) or abs(hold - 100) < 0.1


@pytest.mark.parametrize(
    ("price", "knocked", "paid"),
    [(80, False, 100), (80, True, 80), (60, False, 60), (110, True, 100)],
)
def test_the_last_date_redeems_with_any_loss(learned, price, knocked, paid):
    answer = Decider(learned.policy).decide({"period": 8, "prices": [price], "knocked": knocked})
    assert (answer["action"], answer["payoff"]) == ("stop", pytest.approx(paid))


@pytest.mark.parametrize(
    "terms",
    [
        {"barrier": KNOCK_IN, "autocall": 100, "coupon_barrier": 80},
        {"barrier": KNOCK_IN, "autocall": 130, "coupon_barrier": 80, "callable": True},
        {"callable": True},
    ],
)
def test_other_terms_against_quadrature(terms):
    result = priced(PLAIN | terms, MARKET, test_paths=400_000)
    assert_just_above(result, quadrature.note(PLAIN | terms, MARKET).price, 2e-4)
    assert result.price_bound == ("upper" if "callable" in terms else None)


def test_a_step_in_the_coupon_blurs_no_decision():
    contract = PLAIN | {"callable": True, "coupon_barrier": 80}
    decider = Decider(outcome(contract, MARKET, test_paths=1000).policy)
    solved = quadrature.note(contract, MARKET)
    for period, price in product(range(1, 8), range(50, 200, 5)):
        answer = decider.decide({"period": period, "prices": [price]})
        hold = solved.hold(period, 1, price)
        assert answer["hold_value"] == pytest.approx(hold, abs=0.2)
        assert (answer["action"] == "stop") == (hold > 100) or abs(hold - 100) < 0.05


@pytest.mark.parametrize("left", [0.125, 0.06, 0.02])
def test_a_mark_between_dates_is_the_price_of_the_rest(learned, left):
    """A price below the barrier counts only on a date."""
    decider, rest = Decider(learned.policy), CALLABLE | {"exercise": bermudan(left, 1)}
    for price in (60, 64, 70, 90):
        answer = decider.decide({"time": 2 - left, "prices": [price], "knocked": False})
        truth = quadrature.note(rest | {"coupon": 0.11 * 0.25 / left}, MARKET | {"spot": price})
        assert answer["hold_value"] == pytest.approx(truth.price, abs=0.15)


def test_an_autocall_of_two_dates_has_the_chances_of_the_normal_law():
    contract = option("note", 80, bermudan(1, 2), autocall=105)
    result, policy = outcome(contract, market(100, 0.2, 0.02), test_paths=400_000)
    deviation, draws = 0.2 * 0.5**0.5, np.linspace(-8, 8, 160_001)
    called = draws * deviation >= np.log(1.05)
    weights = np.exp(-(draws**2) / 2) / np.exp(-(draws**2) / 2).sum()
    early, loss = weights @ called, weights @ (~called * ndtr(np.log(0.8) / deviation - draws))
    assert result.redemption.probability == pytest.approx([early, 1 - early], abs=3e-3)
    assert result.redemption.loss_probability == pytest.approx(loss, abs=3e-3)
    assert result.redemption.expected_life == pytest.approx(1 - early / 2, abs=2e-3)
    assert [row[::2] for row in redemptions(result)][-1] == ("1", "100.0%")
    answers = Decider(policy).decide_many([{"period": 1, "prices": [x]} for x in (104.9, 105)])
    assert [answer["action"] for answer in answers] == ["continue", "stop"]


def test_a_note_in_mid_life_is_priced_and_asked_in_raw_prices(learned):
    terms = {"strike": 1, "initial_prices": [250], "notional": 1000}
    contract = CALLABLE | terms | {"barrier": KNOCK_IN | {"level": 0.65}}
    result, policy = outcome(contract, MARKET | {"spot": 225})
    assert_just_above(result, 10 * quadrature.note(CALLABLE, MARKET | {"spot": 90}).price)
    answer = Decider(policy).decide({"period": 4, "prices": [212.5], "knocked": False})
    assert answer["hold_value"] == pytest.approx(10 * SOLVED.hold(4, 0, 85), abs=4)


def test_the_greeks_are_the_holders():
    greeks = priced(CALLABLE, MARKET, greeks=True).greeks
    for name, field, size in (
        ("delta", "spot", 1),
        ("vega", "volatility", 0.01),
        ("rho", "rate", 1e-3),
    ):
        moved = (MARKET | {field: MARKET[field] + move} for move in (size, -size))
        up, down = (quadrature.note(CALLABLE, each).price for each in moved)
        found = getattr(greeks, name)
        assert found.value == pytest.approx(
            (up - down) / 2 / size, rel=0.03, abs=4 * found.std_error
        )


@pytest.mark.parametrize("kind", LIKE_BLACK_SCHOLES)
def test_every_model_gives_the_same_price_in_the_same_market(kind):
    model, dataset = same_market(kind, MARKET, CALLABLE["exercise"])
    assert_just_above(priced(CALLABLE, model, dataset=dataset), SOLVED.price, 2e-3)


def test_a_historys_doubt_is_in_the_holders_money():
    def doubt(**terms):
        prices = 100 * np.exp(0.01 * np.random.default_rng(0).standard_normal(500).cumsum())
        rows = (f"{date(2020, 1, 1) + timedelta(k)},{x:.3f}" for k, x in enumerate(prices))
        data = read_dataset(
            "\n".join(["Date,Close", *rows]).encode(), ReadOptions(layout="history")
        )
        model = {"type": "history", "dataset_id": "d", "rate": 0.03, "spot": 100}
        contract = PLAIN | {"exercise": bermudan(0.25, 1)} | terms
        return priced(contract, model, dataset=data, test_paths=1000).warnings[0]

    assert "±" in doubt()
    assert doubt() == doubt(strike=1, initial_prices=[100])


def terms(**changes):
    return {"option": CALLABLE | changes}


REFUSED = [
    ("upper_bound: .*lower_bound", {"upper_bound": True}),
    ("lower_bound: .*upper_bound", {"option": option(), "lower_bound": True}),
    (
        "lower_bound: .*dataset",
        {"model": {"type": "dataset", "dataset_id": "d"}, "lower_bound": True},
    ),
    ("challengers: .*no right", terms(callable=False) | {"challengers": ["tree"]}),
    ("method.features", {"method": {"features": ["underlying"]}}),
    ("method.train_paths: .*not callable", terms(callable=False) | {"method": {"train_paths": 99}}),
    ("option.type: .*fractional", {"model": {"type": "fractional_brownian", "hurst": 0.3}}),
    ("option.exercise.style", terms(exercise=american())),
    ("option.exercise: .*1,000", terms(exercise=bermudan(1, 1001))),
    ("option.averaging", terms(averaging={})),
    ("option.rights", terms(rights=2)),
    ("option.barrier.type", terms(barrier={"type": "up_and_out", "level": 120})),
    ("option.barrier.rebate", terms(barrier=KNOCK_IN | {"rebate": 1})),
    ("option.coupon: .*5% is 0.05", terms(coupon=7)),
    ("option.coupon_barrier: needs a coupon", terms(coupon=0, coupon_barrier=80)),
    ("option.coupon: .*note", terms(type="put")),
]


@pytest.mark.parametrize(("pattern", "changes"), REFUSED, ids=[text for text, _ in REFUSED])
def test_what_does_not_combine_is_refused_by_name(pattern, changes):
    with pytest.raises(Refusal, match=f"^{pattern}"):
        parse(PricingRequest, {"option": CALLABLE, "model": MARKET} | changes)


def test_under_heston_the_volatility_is_in_the_state():
    contract, limits = option("note", 10, bermudan(0.25, 2), autocall=11), {"volatility": 0.03}
    result, policy = outcome(contract, heston(), greeks=True, market_range=limits)
    decider, state = Decider(policy), {"time": 0, "prices": [10]}
    assert decider.decide(state)["hold_value"] is None
    state["variance"] = heston()["v0"]
    vega = decider.decide(state, greeks=True)["greeks"]["vega"]
    assert vega == pytest.approx(result.greeks.vega.value, rel=0.1)
    book = {"items": [{"policy_id": "p", "state": state}], "scenarios": [{"volatility": 0.02}]}
    gain = stopbox.quote(book, {"p": decider})["totals"]["scenarios"][0]["pnl"]
    assert gain == pytest.approx(0.02 * vega, rel=0.15)
