"""The examples of custom contracts, each against a calculation of its own."""

import numpy as np
import pytest
from scipy.special import ndtr

import stopbox
from stopbox.policies.decider import Decider
from stopbox.runtime.validation import Refusal
from tests.support import quadrature
from tests.support.lognormal import LIKE_BLACK_SCHOLES, same_market
from tests.support.programs import custom, example
from tests.support.quadrature import POINTS, chain
from tests.support.requests import american, assert_near, bermudan, market, option, outcome, priced

EXACT = {"engine": "deterministic"}
EXERCISE = {"by": "holder", "if": "underlying < 40", "pay": "40 - underlying", "end": True}
PUT_PRICE = quadrature.swing(option(exercise=bermudan(1, 5), rights=1), market()).price


def black(spot, strike, years, model, sign=1):
    spread, strike = model["volatility"] * years**0.5, strike * np.exp(-model["rate"] * years)
    d = np.log(spot / strike) / spread + spread / 2
    return sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - spread)))


def lognormal_paths(model, maturity, periods, paths=200_000):
    step, draws = maturity / periods, np.random.default_rng(0).standard_normal((periods, paths))
    drift = model["rate"] - model.get("dividend_yield", 0) - model["volatility"] ** 2 / 2
    return model["spot"] * np.exp(
        np.cumsum(drift * step + model["volatility"] * step**0.5 * draws, 0)
    )


def test_storage():
    contract, model = example("storage")
    logs, chances = chain(model, 0.5 / 26)
    prices, values = np.exp(logs), np.zeros((11, POINTS))
    for _ in range(26):
        held = values.copy()
        values[:-1] = np.maximum(values[:-1], values[1:] - prices - 0.3)
        values[2:] = np.maximum(values[2:], values[:-2] + 2 * (prices - 0.2))
        values = values @ chances.T
    result, policy = outcome(contract, model)
    assert_near(result, truth := values[0, POINTS // 2], below=1e-4)
    assert result.reference_price == pytest.approx(truth, rel=2e-4)
    assert result.price_bound == "lower"
    state = {"period": 1, "prices": [25], "right": "inject", "variables": {"stock": 4}}
    answer = Decider(policy).decide(state)
    assert (answer["action"], answer["payoff"]) == ("stop", pytest.approx(-25.3))
    assert answer["hold_value"] == pytest.approx(np.interp(25, prices, held[4] - held[5]), abs=0.01)


@pytest.mark.parametrize("method", [EXACT, {}, {"refine_paths": 100_000}], ids=str)
def test_a_game_put_on_a_grid_and_by_networks(method):
    contract, model = example("game")
    logs, chances = chain(model, 1 / 24)
    payoff, values = np.maximum(100 - np.exp(logs), 0), np.zeros(POINTS)
    for _ in range(24):
        values = chances @ np.maximum(payoff, np.minimum(payoff + 4, values))
    result = priced(contract, model, method=method)
    assert_near(result, values[POINTS // 2], below=0, either=2e-4)
    assert result.price_bound is None
    assert sum(event.value for event in result.events) == pytest.approx(result.price)


def test_a_lookback_against_its_ratio_to_the_price():
    """In units of the share, log(highest / price) is a random walk that 0 holds back."""
    contract, model = example("lookback")
    step, sigma, gaps = 0.5 / 12, model["volatility"], np.linspace(0, 1.5, 3001)
    edges = np.r_[-np.inf, (gaps[1:] + gaps[:-1]) / 2, np.inf]
    means = gaps - (model["rate"] + sigma**2 / 2) * step
    chances, values = np.diff(ndtr((edges - means[:, None]) / sigma / step**0.5)), 0 * gaps
    for _ in range(12):
        values = chances @ np.maximum(np.expm1(gaps), values)
    result = priced(contract, model, upper_bound=True)
    assert_near(result, truth := 100 * values[0])
    assert truth - 4 * result.upper_bound.std_error < result.upper_bound.value < truth * 1.005


def test_a_shout_is_its_gain_and_a_new_call():
    contract, model = example("shout")
    logs, chances = chain(model, 1 / 12)
    prices = np.exp(logs)
    values = chances @ np.maximum(prices - 100, 0)
    for left in np.arange(1, 12) / 12:
        shouted = (prices - 100) * np.exp(-model["rate"] * left) + black(
            prices, prices, left, model
        )
        values = chances @ np.where(prices > 100, np.maximum(shouted, values), values)
    assert_near(priced(contract, model), values[POINTS // 2])


def test_a_chooser_has_rubinsteins_price():
    contract, model = example("chooser")
    truth = black(100, 100, 1, model) + black(100, 100 * np.exp(-0.04 * 0.75), 0.25, model, -1)
    assert priced(contract, model, method=EXACT).price == pytest.approx(truth, rel=1e-4)


def test_a_target_redemption_forward_against_plain_paths():
    contract, model = example("target_redemption")
    gains = lognormal_paths(model, 1, 12) - 1.08
    before = np.cumsum(np.maximum(gains, 0), axis=0) - np.maximum(gains, 0)
    paid = np.where(gains > 0, np.minimum(gains, 0.25 - before), 2 * gains) * (before < 0.25)
    values = np.exp(-0.04 * np.arange(1, 13) / 12) @ paid
    result = priced(contract, model, target_std_error=3e-4, keep_policy=False)
    assert result.price == pytest.approx(values.mean(), abs=4 * values.std() / len(values) ** 0.5)
    assert (result.price_bound, result.training) == (None, None)


def test_a_soft_call_counts_20_of_the_last_30_days():
    """Made automatic, the call comes on the day on which a moving sum first reaches 20."""
    contract, model = example("soft_call")
    del contract["events"][1]["by"]
    above = np.cumsum(lognormal_paths(model, 0.25, 63, 50_000) >= 130, axis=0)
    counts = above - np.vstack([np.zeros((30, above.shape[1])), above[:-30]])
    by_then = np.maximum.accumulate(counts >= 20).mean(axis=1)
    call = priced(contract, model, test_paths=20_000, keep_policy=False).events[1]
    assert np.cumsum(call.probability) == pytest.approx(by_then, abs=0.015)


@pytest.mark.parametrize("kind", LIKE_BLACK_SCHOLES)
def test_every_model_gives_the_same_put_in_the_same_market(kind):
    contract = custom({"dates": {"end": 1, "periods": 5}} | EXERCISE)
    model, dataset = same_market(kind, market(), bermudan(1, 5))
    result = priced(contract, model, dataset=dataset, test_paths=None if dataset else 20_000)
    assert_near(result, PUT_PRICE, below=3e-3)


def test_a_right_at_any_time_is_an_american_option():
    model = market(dividends=[{"time": 146 / 365, "amount": 1.5}])
    for kind, sign in (("put", "-"), ("call", "")):
        right = {"dates": {"start": 0, "end": 1}, "pay": f"{sign}(underlying - 37)"}
        result = priced(
            custom(right | {"by": "holder", "end": True}), model, method=EXACT, greeks=True
        )
        plain = priced(option(kind, 37, american()), model, method=EXACT, greeks=True)
        assert result.price == pytest.approx(plain.price, rel=2e-4)
        for name in ("delta", "gamma", "vega", "rho", "theta"):
            ours, theirs = (getattr(each.greeks, name).value for each in (result, plain))
            assert ours == pytest.approx(theirs, rel=0.02), name


def test_one_right_that_ends_it_is_the_papers_problem():
    contract = custom({"dates": {"end": 1, "periods": 5}} | EXERCISE)
    rivals = [{"name": name, "train_paths": 5000} for name in ("tree", "least_squares")]
    rivals.append({"name": "pathwise", "outer_paths": 500})
    result, policy = outcome(
        contract, market(), method={"refine": False}, challengers=rivals, upper_bound=True
    )
    assert_near(result, PUT_PRICE, below=0.01)
    assert result.training.learner == "robust"
    assert result.upper_bound.value == pytest.approx(PUT_PRICE, rel=1e-3)
    for rival in result.challengers.values():
        assert_near(rival, PUT_PRICE, below=0.03)
        assert abs(rival.difference.value) < 0.03 * PUT_PRICE
    answers = Decider(policy).decide_many([{"period": 3, "prices": [x]} for x in (32, 39.9)])
    assert [(x["action"], x["hold_value"]) for x in answers] == [("stop", None), ("continue", None)]


EXCHANGES = {
    "events": custom({"dates": [1], "pay": "max(asset_1 - asset_2, 0)"}, underlying="max"),
    "option": option("call", 0, bermudan(1, 1), underlying="basket", weights=[1, -1]),
}


@pytest.mark.parametrize("contract", EXCHANGES.values(), ids=EXCHANGES)
def test_greeks_on_paths_against_the_formula_for_an_exchange(contract):
    """Margrabe's: Black's formula with the volatility of the ratio."""

    def price(spot=100, volatility=0.3, correlation=0.4):
        spread = (volatility**2 + 0.04 - 0.4 * correlation * volatility) ** 0.5
        return black(spot, 95, 1, {"volatility": spread, "rate": 0})

    greeks = priced(contract, market([100, 95], [0.3, 0.2], correlation=0.4), greeks=True).greeks
    assert greeks.delta.value[0] == pytest.approx((price(101) - price(99)) / 2, rel=0.01)
    assert greeks.gamma.value[0] == pytest.approx(price(101) - 2 * price() + price(99), rel=0.05)
    assert greeks.vega.value[0] == pytest.approx(
        (price(100, 0.31) - price(100, 0.29)) / 0.02, rel=0.01
    )
    slope = (price(correlation=0.41) - price(correlation=0.39)) / 0.02
    assert greeks.correlation.value == pytest.approx(slope, rel=0.02)
    assert greeks.rho.value == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("said", "name", "fields"),
    [
        ("upper_bound: .*several rights", "storage", {"upper_bound": True}),
        ("lower_bound: .*upper_bound", "lookback", {"lower_bound": True}),
        ("challengers: .*several rights", "game", {"challengers": ["tree"]}),
        ("method.refine: .*does not end", "shout", {"method": {"refine": False}}),
        ("method.epsilons: .*one right", "game", {"method": {"epsilons": [1]}}),
        ("method.engine: .*highest.*too many values", "lookback", {"method": EXACT}),
        ("market_range.volatility: .*0.3", "game", {"market_range": {"volatility": 0.4}}),
    ],
)
def test_what_does_not_combine_is_refused_by_name(said, name, fields):
    contract, model = example(name)
    with pytest.raises(Refusal, match=f"^{said}"):
        stopbox.price({"option": contract, "model": model} | fields)


def test_a_variable_that_follows_the_price_has_no_grid_though_it_is_set_once():
    """A put that starts at the money is the price then, times a put on 1."""
    fixing = {"dates": [0.5], "if": "underlying > 36", "set": {"strike": "underlying"}}
    right = {"dates": {"start": 0.5, "end": 1.5, "periods": 5}, "pay": "strike - underlying"}
    contract = custom(fixing, right | {"by": "holder", "end": True}, variables={"strike": 0})
    result = priced(contract, model := market(), seed=1)
    unit = quadrature.swing(option("put", 1, bermudan(1, 5), rights=1), model | {"spot": 1}).price
    assert_near(result, unit * 36 * ndtr((0.06 + 0.02) * 0.5 / (0.2 * 0.5**0.5)), below=3e-3)
    assert result.reference_price is None


def test_a_stored_policy_is_refused_for_other_events():
    contract, model = example("chooser")
    result, policy = outcome(contract, model)
    stored = {"policy": policy, "method": {"policy_id": "p"}}
    assert_near(priced(contract, model, **stored), result.reference_price)
    contract["events"][1]["pay"] = "underlying"
    with pytest.raises(Refusal, match=r"^method\.policy_id: .*events differ"):
        priced(contract, model, **stored)
