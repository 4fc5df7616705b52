"""Totals and scenarios of options and shares, against the same quotes asked for one at a time."""

import datetime
import tracemalloc

import numpy as np
import pytest

import stopbox
from stopbox.quotes.budget import Abandoned, Budget, limited
from tests.quotes.asking import answers, price, random_book
from tests.quotes.test_requests import refusal
from tests.support import oracles, surfaces
from tests.support.requests import american, bermudan, european, market, option

PUT, SHARE = option("put", 40, american()), {"type": "share"}
MARKETS = {"A": market(36), "B": market(50, 0.3, dividend_yield=0.02)}
TODAY = datetime.date(2027, 1, 4)


def day(days):
    return TODAY + datetime.timedelta(days)


def totals(items, **settings):
    return stopbox.quote({"items": items, **settings})["totals"]


def gains(item, scenarios, **settings):
    found = totals([item], scenarios=scenarios, **settings)
    assert found["left_out"] == []
    return np.array([scenario["pnl"] for scenario in found["scenarios"]])


def random_moves(count, seed, days=(0,), size=1):
    random = np.random.default_rng(seed)
    moves = random.uniform(-size, size, (count, 3)) * [0.1, 0.05, 0.005]
    chosen = random.choice(days, count).tolist()
    names = "spot", "volatility", "rate"
    return [dict(zip(names, m, strict=True), days=d) for m, d in zip(moves, chosen, strict=True)]


def requoted(contract, model, move):
    """Its dates stay, and the valuation date moves."""
    later = day(move["days"])
    model = model | {name: model[name] + move[name] for name in ("volatility", "rate")}
    model |= {"spot": model["spot"] * (1 + move["spot"])}
    model |= {"dividends": [paid for paid in model.get("dividends", ()) if paid["time"] > later]}
    return price(contract, model, valuation_date=later)


def test_totals_weigh_each_position_and_leave_its_own_figures_per_unit():
    items = [
        {"market": "A", "quantity": -200, "option": PUT},
        {"market": "A", "quantity": 50, "option": SHARE},
        {"market": "B", "option": PUT, "model": {"volatility": 0.4}},
        {"quantity": 3, "option": PUT},
    ]
    markets = MARKETS | {"C": {"spot": 1}}
    reply = stopbox.quote({"markets": markets, "model": market(45), "items": items, "greeks": True})
    models = MARKETS["A"], MARKETS["B"] | {"volatility": 0.4}, market(45)
    a, b, other = answers([{"option": PUT, "model": model} for model in models], greeks=True)
    share = {"price": 36, "greeks": dict.fromkeys(a["greeks"], 0) | {"delta": 1}, "warnings": []}
    assert reply["items"] == [a, share, b, other]
    found = reply["totals"]
    assert found["value"] == pytest.approx(
        1800 - 200 * a["price"] + b["price"] + 3 * other["price"]
    )
    assert found["markets"]["A"]["delta"] == pytest.approx(50 - 200 * a["greeks"]["delta"])
    assert found["markets"]["B"] == {"value": b["price"], **b["greeks"]}
    assert set(found["markets"]["C"].values()) == {0}
    assert found["model"]["vega"] == pytest.approx(3 * other["greeks"]["vega"])


@pytest.mark.parametrize(
    ("item", "settings", "present"),
    [
        ({}, {}, False),
        ({"quantity": 0}, {}, True),
        ({}, {"markets": {}}, True),
        ({}, {"scenarios": []}, True),
    ],
)
def test_totals_come_only_when_asked_for(item, settings, present):
    reply = stopbox.quote({"model": market(), "items": [{"option": PUT} | item], **settings})
    assert ("totals" in reply) == present


def test_a_scenario_moves_the_markets_that_it_names_and_keeps_its_place():
    items = [{"market": name, "option": SHARE} for name in "AB"] + [{"option": SHARE}]
    scenarios = [{"id": "all", "spot": -0.5, "days": 9}, {"spot": {"B": 0.1}, "days": 2}, {}]
    found = totals(items, markets=MARKETS, model={"spot": 14}, scenarios=scenarios)["scenarios"]
    assert [each["id"] for each in found] == ["all", 1, 2]
    assert [each["pnl"] for each in found] == pytest.approx([-50, 5, 0])


def test_plain_positions_gain_what_their_quotes_do():
    moves = random_moves(60, 1, days=(0, 1, 5), size=1.5)
    for item in random_book(12, 2):
        contract, model = item["option"], item["model"]
        dated = contract | {
            "exercise": american(day(round(contract["exercise"]["maturity"] * 365)))
        }
        truth = [requoted(dated, model, move) - price(contract, model) for move in moves[::6]]
        assert gains(item, moves)[::6] == pytest.approx(truth, abs=5e-4)


def knock(kind, level, monitoring, **fields):
    return {"barrier": {"type": kind, "level": level, "monitoring": monitoring, **fields}}


LISTED = {"style": "bermudan", "maturity": day(182), "every": "13W"}
PAYING = {"dividends": [{"time": day(3), "amount": 1.5}, {"time": day(94), "fraction": 0.02}]}


@pytest.mark.parametrize(
    ("kind", "exercise", "terms", "fields"),
    [
        ("call", american(day(182)), {}, PAYING),
        ("put", american(day(182)), {}, PAYING),
        ("put", american(day(182), start=day(9)), {}, {}),
        ("put", LISTED, {}, {}),
        ("call", european(day(182)), {}, PAYING),
        ("call", european(day(60)), knock("up_and_out", 108, "continuous", rebate=1), {}),
        ("put", american(day(60)), knock("down_and_in", 93, "continuous"), PAYING),
        ("put", european(day(14)), knock("down_and_out", 93, "daily"), {}),
        ("call", european(day(60)), knock("up_and_in", 104, {"times": [day(30), day(60)]}), {}),
    ],
)
@pytest.mark.parametrize("count", [4, 90])
def test_any_quoted_option_gains_what_its_quotes_do(kind, exercise, terms, fields, count):
    """A few scenarios are solved one by one, and many are interpolated."""
    contract, model = option(kind, 100, exercise, **terms), market(100, 0.25, 0.04, **fields)
    moves = random_moves(count, 3, days=(0, 7))
    found = gains({"option": contract, "model": model}, moves, valuation_date=TODAY)
    today, step = price(contract, model, valuation_date=TODAY), count // 12 or 1
    truth = [requoted(contract, model, move) - today for move in moves[::step]]
    assert found[::step] == pytest.approx(truth, abs=2e-3)


def test_many_scenarios_with_dividends_share_their_solves_and_agree_with_quantlib():
    model = market(100, 0.3, 0.04, dividends=[{"time": 73 / 365, "amount": 2}])
    item, moves = {"option": option("call", 95, european()), "model": model}, random_moves(200, 4)
    with limited(one := Budget()):
        gains(item, moves[:1])
    with limited(many := Budget()):
        found = gains(item, moves)
    assert many.spent < 15 * one.spent
    move = moves[0]
    moved = model | {name: model[name] + move[name] for name in ("volatility", "rate")}
    moved["spot"] *= 1 + move["spot"]
    before, after = (oracles.vanilla(item["option"], each).NPV() for each in (model, moved))
    assert found[0] == pytest.approx(after - before, abs=1e-3)


def test_curves_shift_in_parallel_and_then_keep_their_forwards():
    curves = (
        {"times": [0.25, 1], "values": [0.3, 0.2]},
        {"times": [0.25, 1], "values": [0.02, 0.05]},
    )
    item = {"option": option("call", 100, european()), "model": market(100, *curves)}
    [found] = gains(item, [{"volatility": 0.05, "rate": 0.01, "days": 73}])
    variance, interest = 0.25**2 - 0.35**2 * 0.2, 0.06 - 0.03 * 0.2
    later = market(100, (variance / 0.8) ** 0.5, interest / 0.8)
    after = price(option("call", 100, european(0.8)), later)
    assert found == pytest.approx(after - price(item["option"], item["model"]), abs=1e-9)


def test_a_local_volatility_stays_where_it_is():
    """The constant elasticity model does not depend on time, so ageing only shortens the option."""
    model, contract = surfaces.cev_model(), option("put", 100, american(0.8))
    [found] = gains({"option": contract, "model": model}, [{"days": 73}])
    shorter = surfaces.under_cev(option("put", 100, american(0.6))).NPV()
    assert found == pytest.approx(shorter - surfaces.under_cev(contract).NPV(), abs=0.01)


def test_a_shifted_surface_reprices_its_quotes_or_is_left_out():
    smile, contract = surfaces.skewed(), option("put", 100, european(0.6))
    item = {"option": contract, "model": surfaces.local(smile)}
    moves = [{"volatility": shift} for shift in (-0.05, -0.12, -0.2)]
    fits, *others = totals([item], scenarios=moves)["scenarios"]
    before, after = (price(contract, market(100, smile[1, 5] + x, 0.04)) for x in (0, -0.05))
    assert fits["pnl"] == pytest.approx(after - before, abs=2e-3)
    assert [each["left_out"] for each in (fits, *others)] == [0, 1, 1]


def test_a_flat_surface_moves_as_black_and_scholes_do():
    contract, moves = option("put", 100, american(0.5)), random_moves(30, 5, days=(30,))
    local = gains({"option": contract, "model": surfaces.local(0.25)}, moves)
    flat = gains({"option": contract, "model": market(100, 0.25, 0.04)}, moves)
    assert local == pytest.approx(flat, abs=0.01)


@pytest.mark.parametrize(
    ("terms", "worth"),
    [
        ({}, [10, 0]),
        ({"exercise": bermudan(10 / 365, 2)}, [10, 0]),
        (knock("down_and_out", 95, "daily", rebate=2), [2, 0]),
        (knock("down_and_in", 95, "continuous", rebate=2), [10, 2]),
    ],
)
@pytest.mark.parametrize("days", [10, 400])
def test_an_option_that_expires_meanwhile_is_worth_its_payoff(terms, worth, days):
    contract, model = option("put", 100, american(10 / 365)) | terms, market(100)
    moves = [{"spot": -0.1, "days": days}, {"spot": 0.1, "days": days}]
    found = gains({"option": contract, "model": model}, moves) + price(contract, model)
    assert found == pytest.approx(worth, abs=2e-3)


def test_a_market_price_moves_from_its_implied_volatility():
    item = {"option": PUT, "model": market(36), "market_price": price(PUT, market(36, 0.35))}
    [found] = gains(item, [{"volatility": 0.05}])
    assert found == pytest.approx(price(PUT, market(36, 0.4)) - item["market_price"], abs=1e-4)


def test_a_floored_volatility_and_a_passing_dividend_are_told():
    model = market(36, dividends=[{"time": 0.01, "amount": 1}])
    request = {"model": model, "items": [{"option": PUT}], "scenarios": [{"volatility": -0.5}]}
    reply = stopbox.quote(request)
    floored = price(PUT, model | {"volatility": 0}) - price(PUT, model)
    assert reply["totals"]["scenarios"][0]["pnl"] == pytest.approx(floored, abs=1e-3)
    [warning] = reply["items"][0]["warnings"]
    assert "below 0" in warning
    [warning] = stopbox.quote(request | {"scenarios": [{"days": 5}] * 2})["items"][0]["warnings"]
    assert "goes ex" in warning


def test_what_a_total_lacks_is_listed():
    items = [
        {"id": "old", "option": option("put", 40, american(day(-3)))},
        {"option": PUT, "market_price": 1},
        {"id": "long", "option": option("put", 40, european(50))},
        {"option": SHARE, "quantity": 2},
    ]
    scenarios = [{"rate": 0.9, "spot": 0.5}, {}]
    found = totals(items, model=market(36), valuation_date=TODAY, scenarios=scenarios)
    listed = [(each["item"], each.get("id"), each["figures"]) for each in found["left_out"]]
    assert listed == [(0, "old", ["all"]), (1, None, ["all"]), (2, "long", ["scenarios"])]
    assert "expired" in found["left_out"][0]["reason"]
    assert [(each["pnl"], each["left_out"]) for each in found["scenarios"]] == [(36, 3), (0, 2)]


@pytest.mark.parametrize(
    ("item", "settings", "field"),
    [
        ({"market": "ZED"}, {}, "items.0.market"),
        ({"market": ["A"]}, {}, "items.0.market"),
        ({"quantity": "3"}, {}, "items.0.quantity"),
        ({"quantity": float("inf")}, {}, "items.0.quantity"),
        ({"state": {}}, {}, "items.0.state"),
        ({"option": SHARE | {"strike": 1}}, {}, "items.0.option.strike"),
        ({"option": SHARE, "market_price": 36}, {}, "items.0.market_price"),
        ({"option": SHARE, "model": {"spot": -1}}, {}, "items.0.model.spot"),
        ({"option": SHARE, "market": None}, {}, "items.0.model.spot"),
        ({"option": SHARE}, {"markets": {"A": {"rate": 0}}}, "markets.A.spot"),
        ({"option": SHARE}, {"markets": {"A": {"spot": [1, 2]}}}, "markets.A.spot"),
        ({}, {"markets": MARKETS | {"unused": market(rate=5)}}, "markets.unused.rate"),
        ({}, {"markets": {"A": {"type": "heston"}}}, "markets.A.type"),
        ({}, {"markets": {"A": {"spot": 1}}, "model": market()}, "items.0.model.volatility"),
        (
            {"option": option("put", 40, american(90))},
            {"markets": {"A": market(rate=1)}},
            "markets.A.rate",
        ),
        ({}, {"scenarios": [{}, {"spot": {"ZED": 0.1}}]}, "scenarios.1.spot"),
        ({}, {"scenarios": [{"volatility": {"A": 20}}]}, "scenarios.0.volatility.A"),
        ({}, {"scenarios": [{"spot": -10}]}, "scenarios.0.spot"),
        ({}, {"scenarios": [{"days": -1}]}, "scenarios.0.days"),
        ({}, {"scenarios": [{"vol": 0.1}]}, "scenarios.0.vol"),
    ],
)
def test_a_bad_field_of_a_book_is_named(item, settings, field):
    items = [{"option": PUT, "market": "A"} | item]
    assert refusal(items, **({"markets": MARKETS} | settings)).field == field


def test_scenarios_count_as_work_and_stop_with_their_caller():
    items, moves = random_book(2000, 6), random_moves(10_000, 7)
    with limited(budget := Budget()):
        assert refusal(items, scenarios=moves).field == "scenarios"
    assert budget.spent == 0
    budget = Budget(abandoned=lambda: budget.spent > 2e6)
    with limited(budget), pytest.raises(Abandoned):
        totals(items[:100], scenarios=moves)
    assert budget.spent < 3e6


def test_memory_does_not_grow_with_positions_times_scenarios():
    def peak(positions):
        tracemalloc.start()
        totals([{"option": SHARE}] * positions, model=market(), scenarios=moves)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    moves = [{"spot": 0.1}] * 1000
    assert peak(350) - peak(50) < 4 * 300 * len(moves)
