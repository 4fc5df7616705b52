"""Decisions and hold values against oracles, from a third to three times the spot."""

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import barrier
from benchmarks.decisions import CASES
from stopbox import Decider, quote
from stopbox.learning.hold.moments import match_moments, weighted_means
from tests.support import holds
from tests.support.requests import american, bermudan, european, heston, market, option, outcome


@pytest.mark.parametrize(
    "name",
    [
        "Put, 50 dates",
        "American put",
        "European put, at any time",
        "The same, between its dates",
        "Spread call",
        "Put on the worst of three",
        "Heston put",
        "American put on a seasoned average",
    ],
)
def test_costs_errors_and_flags_are_within_their_limits(name):
    contract, model, oracle = CASES[name]
    policy = outcome(contract, model, test_paths=4).policy
    assert holds.score(policy, oracle(contract, model, policy.times())).misses() == {}


@pytest.mark.parametrize(
    ("exercise", "volatility", "rate", "paid"),
    [
        (bermudan(2, 4), 0.4, 0.05, 0.1),
        (bermudan(1, 2), 0.3, 0.1, 0.1),
        (bermudan(2, 6), 0.3, 0.1, 0.06),
    ],
)
def test_few_clear_states_are_flagged_for_a_high_yield_and_long_steps(
    exercise, volatility, rate, paid
):
    contract = option("call", 100, exercise)
    model = market(100, volatility, rate, dividend_yield=paid)
    policy = outcome(contract, model, test_paths=4).policy
    score = holds.score(policy, holds.on_assets(contract, model, policy.times()))
    assert score.misses() == {}
    assert score.flagged < 0.01


def test_the_papers_barrier_is_marked_at_its_price():
    """The fits read a summary of the eight prices, and 54 of them feed into today's value."""
    result, policy = outcome(barrier.OPTION, barrier.market("unequal", 8, 100), test_paths=32_768)
    mark = Decider(policy).decide({"time": 0, "prices": [100] * 8, "knocked": False})["hold_value"]
    assert mark == pytest.approx(result.price, abs=0.75)
    assert result.warnings == []


def test_the_score_fails_a_policy_for_another_market():
    contract = option(exercise=bermudan(1, 6))
    policy = outcome(contract, market(volatility=0.4), test_paths=4).policy
    misses = holds.score(policy, holds.on_assets(contract, market(), policy.times())).misses()
    assert {"cost", "unflagged", "rms", "worst"} <= misses.keys()


@pytest.mark.parametrize(
    ("contract", "model", "state"),
    [
        (
            option("put", 100, european(), underlying="min"),
            market(100, 0.3, assets=2, correlation=0.3),
            {"prices": [100, 100]},
        ),
        (option("put", 10, european()), heston(rho=-0.7), {"prices": [10], "variance": 0.0625}),
    ],
)
def test_todays_mark_is_the_price(contract, model, state):
    result, policy = outcome(contract, model)
    mark = Decider(policy).decide(state | {"time": 0})["hold_value"]
    assert mark == pytest.approx(result.price, abs=1.5e-3 * contract["strike"])


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (option("put", 100, american(5)), market(100, 3, 0.1, dividend_yield=0.05)),
        (option("put", 100, american(30)), market(100, 0.4, 0.05, dividend_yield=0.02)),
        (option("put", 100, american(2)), market(100, 0.8, 0.05)),
        (option("call", 100, bermudan(2, 12)), market(100, 2, 0.05, dividend_yield=0.1)),
    ],
)
def test_values_stay_right_when_paths_spread_over_many_powers_of_ten(contract, model):
    result, policy = outcome(contract, model)
    assert result.price == pytest.approx(result.reference_price, rel=2e-3)
    spots = np.geomspace(20, 900, 12).tolist()
    items = [{"option": contract, "model": model | {"spot": spot}} for spot in spots]
    answers = Decider(policy).decide_many([{"time": 0, "prices": [spot]} for spot in spots])
    for spot, exact, answer in zip(spots, quote({"items": items})["items"], answers, strict=True):
        assert answer["hold_value"] == pytest.approx(exact["price"], abs=7.5e-3 * max(spot, 100))


def reverting(speed, volatility):
    fields = {"spot": 100, "level": 100, "speed": speed, "volatility": volatility, "rate": 0.05}
    return {"type": "mean_reverting", **fields}


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (option("call", 130, bermudan(3, 100)), reverting(3, 1.2)),
        (
            option("put", 100, bermudan(1, 120), barrier={"type": "down_and_out", "level": 75}),
            heston(spot=100, rate=0.04, v0=0.0025, theta=0.0025, kappa=1.5, sigma=0.3, rho=-0.7),
        ),
    ],
)
def test_errors_do_not_build_up_over_many_dates(contract, model):
    result, policy = outcome(contract, model, test_paths=40_000)
    state = {"time": 0, "prices": [100], "variance": 0.0025, "knocked": False}
    assert Decider(policy).decide(state)["hold_value"] == pytest.approx(result.price, abs=0.3)


def test_a_reverting_price_is_marked_right_while_its_memory_fades():
    speed, volatility, random = 20, 0.9, np.random.default_rng(0)
    left, spots = 0.002 + 0.99 * random.random(200) ** 2, 100 * np.exp(random.uniform(-1, 1, 200))
    width = volatility * np.sqrt(-np.expm1(-2 * speed * left) / (2 * speed))
    centre = np.log(spots / 100) * np.exp(-speed * left)
    calls = np.exp(centre + width**2 / 2) * ndtr(centre / width + width) - ndtr(centre / width)
    policy = outcome(option("call", 100, european()), reverting(speed, volatility)).policy
    states = [{"time": 1 - t, "prices": [s]} for t, s in zip(left, spots, strict=True)]
    marks = [answer["hold_value"] for answer in Decider(policy).decide_many(states)]
    errors = (marks - 100 * np.exp(-0.05 * left) * calls) / np.maximum(spots, 100)
    assert np.abs(errors).max() < 7.5e-3


def test_hold_values_that_the_test_paths_contradict_get_a_warning():
    contract, model = option("put", 100, bermudan(10, 2000)), reverting(300, 3)
    warnings = outcome(contract, model, test_paths=2000).result.warnings
    assert any("do not bear out" in warning for warning in warnings)
    assert outcome(option(), market()).result.warnings == []


@pytest.mark.parametrize("seed", range(4))
def test_a_puts_boundary_rises_towards_maturity(seed):
    policy = outcome(option(exercise=bermudan(1, 50)), market(), seed=seed, test_paths=4).policy
    boundary = [period.boxes[-1].upper[0] for period in policy.periods[:-1]]
    assert np.diff(boundary).min() > -0.03


def test_every_period_of_a_fine_grid_stops_a_put_at_half_its_strike():
    policy = outcome(option("put", 10, american(0.25, periods=400)), heston(), test_paths=4).policy
    periods = range(1, len(policy.periods) + 1)
    states = [{"period": k, "prices": [5], "variance": 0.1} for k in periods]
    assert {answer["action"] for answer in Decider(policy).decide_many(states)} == {"stop"}


def test_more_dates_do_not_lower_the_price():
    model = market([100, 110], [0.1, 0.15], 0.05, dividend_yield=0.05, correlation=0.3)
    few, many = (
        outcome(
            option("put", -5, american(periods=periods), underlying="basket", weights=[1, -1]),
            model,
        ).result
        for periods in (20, 600)
    )
    assert many.price > few.price - 2 * np.hypot(few.std_error, many.std_error)
    assert many.price > many.european_price


def test_matched_moments_leave_a_corner_unbiased_and_a_square_exact():
    shocks = np.random.default_rng(0).standard_normal((1, 1, 40_000 * 16), np.float32)
    corner, square = (x.repeat(2) for x in (np.abs(shocks, dtype=float), shocks.astype(float) ** 2))
    matched, out = match_moments(shocks, np.ones(1), 1, 16), np.empty((3, 40_000))

    def average(values):
        ones = np.ones(len(values))
        weighted_means(*matched, values, ones, square, square, np.arange(40_000), out)

    average(corner)
    assert out[0].mean() == pytest.approx((2 / np.pi) ** 0.5, abs=2e-3)
    assert out[1] == pytest.approx(1)
    average(square + np.random.default_rng(1).standard_normal(len(square)))
    assert out[2].mean() == pytest.approx(out[0].var(), rel=0.05)
