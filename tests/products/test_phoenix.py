"""Notes as they are sold and held, and `solve`."""

import numpy as np
import pytest

import stopbox
from stopbox.runtime.validation import Refusal
from tests.support import oracles
from tests.support.programs import custom, example
from tests.support.requests import assert_near, bermudan, european, market, option, priced

EXACT = {"engine": "deterministic"}
PHOENIX, TWO_SHARES = example("phoenix")
MARKET = market(100, 0.28, 0.03, dividend_yield=0.02)
AUTOCALL = option("note", 100, bermudan(2, 8), coupon_barrier=75, autocall=100)


def test_a_step_down_phoenix_in_mid_life_against_plain_paths():
    times, sigmas = np.array(PHOENIX["exercise"]["times"]), np.array([[0.24], [0.3]])
    draws = np.linalg.cholesky([[1, 0.6], [0.6, 1]]) @ np.random.default_rng(0).normal(
        size=(5, 2, 400_000)
    )
    steps = np.diff(times, prepend=0)[:, None, None]
    logs = np.cumsum((0.01 - sigmas**2 / 2) * steps + sigmas * steps**0.5 * draws, axis=0)
    worsts = (np.array([[172 / 200], [37 / 40]]) * np.exp(logs)).min(axis=1)
    alive, owed, values = True, 2.5, 0.0
    for time, worst, level in zip(times, worsts, [9, 1, 0.95, 0.9, 9], strict=True):
        paid = (owed + 2.5) * (worst >= 0.75)
        values += np.exp(-0.04 * time) * alive * (paid + 100 * (worst >= level))
        alive, owed = alive & (worst < level), owed + 2.5 - paid
    last = np.where(worsts.min(axis=0) < 0.6, np.minimum(worst, 1), 1)
    values += np.exp(-0.04 * time) * alive * 100 * last
    learned = stopbox.learn({"option": PHOENIX, "model": TWO_SHARES, "target_std_error": 0.02})
    assert learned.result["price"] == pytest.approx(values.mean(), abs=0.12)
    assert learned.result["accrued"] == pytest.approx(0.8)
    today = {"time": 0, "prices": [172, 37], "knocked": False, "variables": {"unpaid_coupons": 2.5}}
    assert learned.decider.decide(today)["hold_value"] == pytest.approx(values.mean(), abs=0.25)


@pytest.mark.parametrize("method", [EXACT, {}], ids=str)
def test_a_note_watched_all_the_time_is_a_bond_less_a_knock_in_put(method):
    barrier = {"type": "down_and_in", "level": 70, "monitoring": "continuous"}
    put = oracles.barrier(option("put", 100, european(1), barrier=barrier), MARKET)
    result = priced(option("note", 100, bermudan(1, 4), barrier=barrier), MARKET, method=method)
    assert_near(result, 100 * np.exp(-0.03) - put, below=0, either=2e-4)


def test_a_call_price_and_a_period_without_calls():
    """With no risk and a coupon far above the rate, the issuer calls at the first chance."""
    terms = {
        "coupon": [0.2, 0.3, 0.3, 0.3],
        "callable": [False, True, True, False],
        "call_price": [None, 102, 101, None],
    }
    result = priced(
        option("note", 1, bermudan(1, 4), **terms), market(10, 0.01, 0.04), method=EXACT
    )
    assert result.price == pytest.approx(5 * np.exp(-0.01) + 109.5 * np.exp(-0.02), rel=1e-6)
    assert result.redemption.probability == pytest.approx([0, 1, 0, 0], abs=1e-9)


@pytest.mark.parametrize("term", ["coupon", "autocall", "strike"])
def test_the_solved_contract_has_the_price(term):
    contract = AUTOCALL | ({} if term == "coupon" else {"coupon": 0.15})
    found = priced(contract, MARKET, method=EXACT, solve={"for": term, "price": 99})
    again = priced(contract | {term: found.solved.value}, MARKET, method=EXACT)
    assert (found.price, again.price) == pytest.approx((99, 99), rel=1e-5)


def test_a_name_in_a_with_and_a_strike_have_their_formulas():
    forward = custom({"dates": [2], "with": {"strike": 90}, "pay": "underlying - strike"})
    solve = {"for": "strike", "price": 0}
    assert priced(forward, MARKET, solve=solve).solved.value == pytest.approx(
        100 * np.exp(0.02), rel=1e-5
    )
    call = priced(option("call", 100, european(1)), MARKET).price
    found = priced(option("call", 80, european(1)), MARKET, solve=solve | {"price": call})
    assert found.solved.value == pytest.approx(100, rel=1e-4)


def test_a_coupon_is_solved_on_paths():
    found = priced(PHOENIX, TWO_SHARES, solve={"for": "coupon", "price": 100}, keep_policy=False)
    assert found.price == pytest.approx(100, abs=6 * found.std_error)


@pytest.mark.parametrize(
    ("said", "terms", "solve"),
    [
        (r"solve.price: .*between 90\.26\d+ and \d+", {}, {"for": "coupon", "price": 50}),
        ("solve.for: .*Did you mean autocall", {"coupon": 0.1}, {"for": "autocal", "price": 99}),
        ("solve.for: must be one number", {"coupon": [0.1] * 8}, {"for": "coupon", "price": 99}),
        ("option.coupon: has 2 entries.*8 dates", {"coupon": [0.1, 0.1]}, None),
        ("option.unpaid_coupons: need memory", {"coupon": 0.1, "unpaid_coupons": 2}, None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(said, terms, solve):
    with pytest.raises(Refusal, match=f"^{said}"):
        stopbox.price(
            {"option": AUTOCALL | terms, "model": MARKET, "solve": solve, "method": EXACT}
        )
