"""Positions that their policies mark, against quotes, pricings and single decisions."""

import numpy as np
import pytest

import stopbox
from stopbox.quotes.budget import Budget, TooMuchWork, limited
from tests.quotes.test_books import TODAY, day
from tests.support.requests import american, bermudan, market, option

MODEL = market(36, dividends=[{"time": day(100), "amount": 0.5}])
PUT = option("put", 40, american(day(365)))
NOTE = {"type": "note", "strike": 80, "exercise": bermudan(1, 4), "coupon": 0.2, "autocall": 110}
PAYMENTS = {
    "type": "custom",
    "variables": {"units": 2},
    "events": [
        {"dates": [0.3], "pay": 10},
        {"dates": [0.5], "by": "holder", "name": "take", "pay": "units * underlying", "end": True},
        {"dates": [0.5], "by": "holder", "name": "sell", "pay": 50, "end": True},
    ],
}
SWAPTION = {
    "type": "swaption",
    "side": "payer",
    "strike": 0.04,
    "swap_dates": [1, 2, 3, 4],
    "exercise": {"style": "bermudan", "times": [1, 2, 3]},
}


def hull_white(rate=0.04):
    return {"type": "hull_white", "rate": rate, "speed": 0.05, "sigma": 0.01}


REQUESTS = {
    "put": {"option": PUT, "model": MODEL, "valuation_date": TODAY},
    "max": {
        "option": option("call", 40, bermudan(1, 4), underlying="max"),
        "model": market([36, 45]),
    },
    "note": {"option": NOTE, "model": market(100)},
    "swing": {"option": option("put", 40, bermudan(1, 6), rights=3), "model": market()},
    "range": {
        "option": option("put", 40, american(1)),
        "model": market(),
        "market_range": {"volatility": 0.06, "rate": 0.01},
    },
    "payments": {"option": PAYMENTS, "model": market()},
    "swaption": {"option": SWAPTION, "model": hull_white(), "market_range": {"rate": 0.01}},
    "memory": {
        "option": option("call", 0, bermudan(1, 8)),
        "model": {"type": "surge", "duration": 3},
    },
}


class Learning(dict):
    def __missing__(self, name):
        engine = (
            {"method": {"engine": "deterministic"}} if name == "put" else {"test_paths": 20_000}
        )
        self[name] = stopbox.learn(REQUESTS[name] | engine)
        return self[name]


LEARNED = Learning()


def ask(*items, **settings):
    policies = {name: LEARNED[name].decider for item in items if (name := item.get("policy_id"))}
    return stopbox.quote({"items": items, **settings}, policies)


def gains(reply):
    return [scenario["pnl"] for scenario in reply["totals"]["scenarios"]]


@pytest.mark.parametrize("state", [{}, {"time": 0}, {"date": TODAY}, {"period": 1}])
def test_a_learned_put_marks_and_moves_as_the_listed_one_does(state):
    moves = [{"spot": s, "days": d} for s in (-0.3, 0, 0.1) for d in (0, 0.5, 30, 120, 365, 999)]
    book = {"valuation_date": TODAY, "markets": {"A": MODEL}, "scenarios": moves, "greeks": True}
    learned = ask({"policy_id": "put", "market": "A", "state": state, "quantity": -2}, **book)
    listed = ask({"option": PUT, "market": "A", "quantity": -2}, **book)
    assert gains(learned) == pytest.approx(gains(listed), abs=0.03)
    found, truth = (reply["totals"]["markets"]["A"] for reply in (learned, listed))
    for name, error in ("value", 1e-3), ("delta", 0.01), ("gamma", 0.15), ("theta", 0.2):
        assert found[name] == pytest.approx(truth[name], rel=error)
    assert learned["items"][0]["greeks"]["vega"] is None
    assert [each["figures"] for each in learned["totals"]["left_out"]] == [["vega", "rho"]]


def test_a_position_is_worth_its_best_action():
    states = [{"time": 0.5, "prices": [spot]} for spot in (20, 45)]
    reply = ask(*({"policy_id": "put", "state": state} for state in states), decisions=True)
    stop, hold = reply["items"]
    assert (stop["action"], stop["price"]) == ("stop", 20)
    assert (hold["action"], hold["price"]) == ("continue", hold["hold_value"])


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("max", {"prices": [36, 45]}),
        ("note", {"prices": [100]}),
        ("swing", {"prices": [36], "rights_left": 3}),
    ],
)
def test_today_a_position_is_worth_its_price(name, state):
    [found] = ask({"policy_id": name, "state": state | {"time": 0}})["items"]
    assert found["price"] == pytest.approx(LEARNED[name].result["price"], rel=0.01)


def test_several_assets_move_each_with_its_market():
    def hold(*prices, time=0.1):
        return LEARNED["max"].decider.decide({"time": time, "prices": prices})["hold_value"]

    reply = ask(
        {"policy_id": "max", "market": ["B", "A"], "state": {"time": 0.1}},
        markets={"A": {"spot": 45}, "B": {"spot": 36}},
        scenarios=[{"spot": {"A": -0.2}}, {"spot": 0.1, "days": 73}],
        greeks=True,
    )
    truth = [hold(36, 36) - hold(36, 45), hold(39.6, 49.5, time=0.3) - hold(36, 45)]
    assert gains(reply) == pytest.approx(truth, abs=1e-4)
    markets = reply["totals"]["markets"]
    assert markets["A"]["value"] == markets["B"]["value"] == pytest.approx(hold(36, 45) / 2)
    assert markets["B"]["delta"] == pytest.approx((hold(36.1, 45) - hold(35.9, 45)) / 0.2, abs=0.01)


def test_within_its_range_a_policy_follows_volatility_and_rate_as_a_quote_does():
    moves = [{"volatility": 0.05, "spot": -0.05}, {"rate": -0.008, "days": 20}, {"volatility": 0.1}]
    book = {"markets": {"A": market()}, "scenarios": moves, "greeks": True}
    learned = ask({"policy_id": "range", "market": "A", "state": {"time": 0}}, **book)
    listed = ask({"option": REQUESTS["range"]["option"], "market": "A"}, **book)
    assert gains(learned)[:2] == pytest.approx(gains(listed)[:2], abs=0.02)
    assert [each["stale"] for each in learned["totals"]["scenarios"]] == [0, 0, 1]
    found, truth = (reply["totals"]["markets"]["A"] for reply in (learned, listed))
    assert found == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("state", [{"prices": [0.04]}, {"swap_rate": np.expm1(0.04)}])
def test_a_rate_moves_a_swaptions_curve_and_a_spot_does_not(state):
    scenarios = [{"rate": 0.005}, {"spot": -0.2}]
    reply = ask({"policy_id": "swaption", "state": state | {"time": 0}}, scenarios=scenarios)
    moved = stopbox.price({"option": SWAPTION, "model": hull_white(0.045), "test_paths": 50_000})
    truth = moved["price"] - LEARNED["swaption"].result["price"]
    assert gains(reply) == pytest.approx([truth, 0], rel=0.06, abs=1e-9)
    assert reply["totals"]["left_out"] == []


def test_a_custom_contract_keeps_a_payment_that_is_on_none_of_its_periods():
    def position(time):
        return {"policy_id": "payments", "market": "A", "state": {"time": time} | variables}

    book, variables = {"markets": {"A": {"spot": 36}}}, {"variables": {"units": 2}}
    assert abs(gains(ask(position(0.29), scenarios=[{"days": 30}], **book))[0]) < 0.1
    at_the_end = ask(position(0.5), scenarios=[{"spot": -0.5, "days": 1}], **book)
    assert (at_the_end["totals"]["value"], gains(at_the_end)) == (72, [-22])


def test_positions_that_differ_only_in_quantity_are_marked_once():
    position = {"policy_id": "max", "market": ["A", "A"], "state": {"time": 0.1}}
    book = {"markets": {"A": {"spot": 36}}, "scenarios": [{"spot": 0.1, "volatility": 0.01}]}
    with limited(alone := Budget()):
        one = ask(position, **book)
    with limited(together := Budget()):
        many = ask(*(position | {"quantity": k} for k in range(5)), **book)
    assert (many["items"], together.spent) == (one["items"] * 5, alone.spent)
    assert gains(many) == pytest.approx([10 * gains(one)[0]])
    assert many["totals"]["scenarios"][0]["stale"] == len(many["totals"]["stale"]) == 5


def test_marks_between_dates_count_as_the_work_that_they_are():
    position = {"policy_id": "note", "market": "A", "state": {"time": 0.1}}
    scenarios = [{"spot": 0.1, "days": k / 200} for k in range(2000)]  # One time would share work.
    book = {"markets": {"A": {"spot": 100}}, "scenarios": scenarios}
    with limited(Budget(1e6)), pytest.raises(TooMuchWork):
        ask(position, **book)


def test_a_coupon_that_falls_due_meanwhile_is_not_lost():
    position = {"policy_id": "note", "state": {"time": 0.24, "prices": [100]}}
    reply = ask(position, scenarios=[{"days": 10}])
    assert abs(gains(reply)[0]) < 0.5  # The coupon is 5.
    assert "time stops" in " ".join(reply["items"][0]["warnings"])


def test_dates_that_pass_join_the_history():
    decider = LEARNED["memory"].decider
    state = {"period": 3, "prices": [0.5], "history": [0.2, 0.9]}
    later = decider.decide(state | {"period": 5, "history": [0.2, 0.9, 0.5, 0.5]})
    reply = ask({"policy_id": "memory", "state": state}, scenarios=[{"days": 365 / 4}, {}])
    worth = later["payoff" if later["action"] == "stop" else "hold_value"]
    assert np.add(gains(reply), reply["items"][0]["price"])[0] == pytest.approx(worth, abs=1e-5)
    assert gains(reply)[1] == 0


def test_a_market_that_has_left_the_policy_behind_is_listed():
    position = {"policy_id": "put", "market": "A", "state": {"time": 0.5}}
    shifted = position | {"id": "x", "state": {"time": 0.5, "shifts": {"rate": 0.01}}}
    scenarios = [{"spot": 0.1}, {"volatility": {"A": 0.05}}, {"rate": -0.01}]
    reply = ask(position, shifted, markets={"A": {"spot": 36}}, scenarios=scenarios)
    assert [item["stale"] for item in reply["items"]] == [False, True]
    listed = [(each["item"], each["figures"]) for each in reply["totals"]["stale"]]
    assert listed == [(0, ["scenarios"]), (1, ["all"])]
    assert [each["stale"] for each in reply["totals"]["scenarios"]] == [1, 2, 1]


def test_a_position_that_cannot_be_marked_or_moved_is_listed():
    expired, unnamed = (
        {"policy_id": "put", "state": {"time": t, "prices": [36]}} for t in (2, 0.5)
    )
    reply = ask(expired, unnamed, scenarios=[{"spot": 0.1}, {"days": 30}])
    found = reply["totals"]
    assert "expired" in reply["items"][0]["error"]["message"]
    assert [each["figures"] for each in found["left_out"]] == [["all"], ["scenarios"]]
    assert [each["left_out"] for each in found["scenarios"]] == [2, 1]
    assert (found["value"], gains(reply)[1] < 0) == (reply["items"][1]["price"], True)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"policy_id": "other"}, "policy_id"),
        ({"option": PUT}, "policy_id"),
        ({"market_price": 3}, "market_price"),
        ({"model": {"spot": 3}}, "model"),
        ({"market": "ZED"}, "market"),
        ({"market": ["A", "A"]}, "market"),
        ({"market": None}, "state.prices"),
        ({"state": {"time": 0, "prices": [36]}}, "state.prices"),
        ({"state": {"time": 0, "history": [1, [1, 2]]}}, "state.history.1"),
        ({"state": {"period": 10**6}}, "state.period"),
        ({"state": {"date": TODAY, "time": 0}}, "state.period"),
        ({"state": {"time": 0, "variables": {"x": 1}}}, "state.variables"),
        ({"state": {}, "market": None}, "state.prices"),
        ({"state": {}}, "state.period"),
        ({"state": {"time": "soon"}}, "state.time"),
        ({"state": {"time": 0, "shifts": {"spot": 1}}}, "state.shifts.spot"),
    ],
)
def test_a_bad_field_of_a_learned_item_is_named(fields, field):
    item = {"policy_id": "put", "market": "A", "state": {"time": 0}} | fields
    with pytest.raises(stopbox.Refusal) as caught:
        stopbox.quote(
            {"markets": {"A": {"spot": 36}}, "items": [item]}, {"put": LEARNED["put"].policy}
        )
    assert caught.value.field == f"items.0.{field}"
