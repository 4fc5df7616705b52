"""What a request may say, and what it is told when it says something else."""

import datetime
import re

import numpy as np
import pytest

import stopbox
from stopbox.quotes.budget import Abandoned, Budget, limited
from stopbox.quotes.items import read_items
from stopbox.quotes.methods import PIECE_CELLS
from stopbox.quotes.request import MAX_ITEMS, QuoteSettings
from stopbox.quotes.work import count_work
from tests.quotes.asking import answers, price, quoted
from tests.support.requests import american, bermudan, european, heston, market, option

PUT = option("put", 40, american())


def refusal(items, **settings):
    with pytest.raises(stopbox.Refusal) as caught:
        stopbox.quote({"items": items, **settings})
    return caught.value


def test_an_item_overrides_the_shared_model_and_keeps_its_id():
    items = [{"id": "a", "option": PUT}, {"id": 7, "option": PUT, "model": {"spot": 30}}]
    first, second = answers(items, model=market(36))
    assert first == {"id": "a", **quoted(PUT, market(36))}
    assert (second["id"], second["price"], second["warnings"]) == (7, 10, [])


def test_dates_capitals_and_numpy_are_understood():
    contract = option(
        "Put", np.int64(40), {"style": "AMERICAN", "maturity": datetime.date(2028, 1, 4)}
    )
    found = price(contract, market(np.float32(36)), valuation_date=datetime.date(2027, 1, 4))
    assert found == price(PUT, market(36))


@pytest.mark.parametrize(
    ("contract", "model", "field"),
    [
        (PUT, heston(), "items.0.model.type"),
        (PUT | {"underlying": "max"}, market(assets=2), "items.0.model.assets"),
        (PUT | {"averaging": {}}, market(), "items.0.option.averaging"),
        (PUT | {"initial_prices": [36]}, market(), "items.0.option.initial_prices"),
        ({"type": "asset", "exercise": european()}, market(), "items.0.option.type"),
        ({"type": "note", "coupon": 0.1, "exercise": bermudan()}, market(), "items.0.option.type"),
    ],
)
def test_anything_else_is_sent_to_pricings(contract, model, field):
    found = refusal([{"option": contract, "model": model}])
    assert (found.field, "/v1/pricings" in found.message) == (field, True)


def test_a_misspelt_kind_is_not_sent_there():
    assert refusal([{"option": option("putt"), "model": market()}]).message == "must be call or put"
    found = refusal([{"option": option(), "model": market(type="bs")}])
    assert found.message == "must be black_scholes or local_volatility"


@pytest.mark.parametrize(
    ("item", "settings", "field"),
    [
        ({"option": PUT | {"strike": "40"}}, {}, "items.1.option.strike"),
        ({"option": PUT | {"strike": True}}, {}, "items.1.option.strike"),
        ({"option": PUT | {"strike": -1}}, {}, "items.1.option.strike"),
        ({"option": PUT, "size": 3}, {}, "items.1.size"),
        ({"option": PUT, "model": {"volatility": 20}}, {}, "items.1.model.volatility"),
        ({"option": PUT, "model": {"spot": float("nan")}}, {}, "items.1.model.spot"),
        ({"option": PUT, "model": {"vol": 0.2}}, {}, "items.1.model.vol"),
        (
            {"option": option("put", 40, american(90)), "model": {"rate": 1}},
            {},
            "items.1.model.rate",
        ),
        ({"option": option("put", 40, american("2027-06-18"))}, {}, "valuation_date"),
        ({"option": PUT}, {"model": market(rate=5)}, "model.rate"),
        ({"option": PUT}, {"model": {"spot": 36, "rate": 0.06}}, "items.0.model.volatility"),
        ({"option": PUT}, {"seed": 1}, "seed"),
        (None, {}, "items.1"),
    ],
)
def test_a_bad_field_is_named(item, settings, field):
    assert refusal([{"option": PUT}, item], **({"model": market()} | settings)).field == field


@pytest.mark.parametrize(
    ("contract", "model", "words"),
    [
        (option("put", 40, american(30)), market(), "read as 30 years"),
        (PUT, market(volatility=5), "read as 500%"),
        (PUT, market(dividends=[{"time": 2, "amount": 1}]), "after maturity"),
        (PUT | {"barrier": {"type": "up_and_out", "level": 30}}, market(), "only the rebate"),
        (option("put", 40, american(periods=10)), market(), "at any time"),
    ],
)
def test_an_unlikely_input_is_priced_with_a_warning_on_its_own_item(contract, model, words):
    odd, usual = answers([{"option": contract, "model": model}, {"option": PUT, "model": market()}])
    assert words in " ".join(odd["warnings"])
    assert (odd["price"] >= 0, usual["warnings"]) == (True, [])


def test_an_expired_option_spares_the_rest():
    items = [
        {"id": day, "option": option("put", 40, american(day))}
        for day in ("2027-01-01", "2027-06-18")
    ]
    old, live = answers(items, model=market(), valuation_date="2027-01-04", greeks=True)
    assert (old["id"], old["error"]["field"]) == ("2027-01-01", "option.exercise.maturity")
    assert "price" not in old
    assert live["price"] > 4


@pytest.mark.parametrize(
    ("market_price", "words"),
    [
        (3.5, "fits no volatility"),
        (4, "whole range"),
        (39.9, "fits no volatility"),
        (-1, "fits no"),
    ],
)
def test_a_price_without_one_volatility_is_told_its_bounds(market_price, words):
    error = quoted(PUT, market(36), market_price)["error"]
    assert (error["field"], words in error["message"]) == ("market_price", True)
    low, high = map(float, re.search(r"above (\S+) and below ([\d.]+)", error["message"]).groups())
    assert (low, high) == (4, pytest.approx(price(PUT, market(36, 5))))


def test_the_lowest_bound_is_the_price_without_volatility():
    call = option("call", 30, american())
    lowest = 36 - 30 * np.exp(-0.06)
    assert f"{lowest:.8g}" in quoted(call, market(36), lowest - 0.01)["error"]["message"]
    assert quoted(call, market(36), lowest + 0.01)["implied_volatility"] > 0.05


def test_a_barrier_may_fit_one_volatility_or_several():
    def knock_out(strike):
        barrier = {"type": "up_and_out", "level": 130, "monitoring": "continuous"}
        return option("call", strike, european(), barrier=barrier)

    falling = price(knock_out(80), market(100, 0.3))
    assert quoted(knock_out(80), market(100), falling)["implied_volatility"] == pytest.approx(0.3)
    humped = price(knock_out(110), market(100, 0.3))
    assert "several volatilities" in quoted(knock_out(110), market(100), humped)["error"]["message"]


def test_too_much_work_is_refused():
    plain = {"option": PUT}
    assert refusal([plain] * (MAX_ITEMS + 1), model=market()).field == "items"
    dense = {"option": option("put", 40, bermudan(1, 5000))}
    assert "too much work" in refusal([dense] * 10, model=market(), greeks=True).message
    assert "too much work" in refusal([dense] * MAX_ITEMS, model=market()).message


def test_the_limit_holds_for_work_that_the_estimate_missed():
    items = [{"option": PUT, "market_price": 41}] * 2
    model = market(dividends=[{"time": 0.3, "amount": 1}])
    settings = QuoteSettings(model=model)
    estimate = count_work(read_items(settings, items).book, np.ones(2, bool), settings)
    with limited(roomy := Budget()):
        answers(items, model=model)
    assert roomy.spent > 1.5 * estimate
    with limited(tight := Budget(1.1 * estimate)):
        assert "too much work" in refusal(items, model=model).message
    assert 0 < tight.spent <= tight.limit


def test_work_stops_once_no_one_waits_for_it():
    budget = Budget(abandoned=lambda: budget.spent > 0)
    with limited(budget), pytest.raises(Abandoned):
        answers([{"option": PUT}] * 2000, model=market())
    assert budget.spent <= PIECE_CELLS


def test_thousands_of_unknown_fields_get_a_short_refusal():
    item = {"option": PUT} | {f"{k}" + "x" * 999: 1 for k in range(9000)}
    found = refusal([item], model=market())
    assert (len(str(found)) < 12_000, found.message.endswith("and 8,950 more")) == (True, True)


@pytest.mark.parametrize("exercise", [european(0.1), american(0.1)])
@pytest.mark.parametrize(
    ("kind", "strike", "model", "bound"),
    [
        ("call", 150, market(412.35, rate=0), 262.35),
        ("call", 150, market(412.35, rate=0.05), 412.35 - 150 * np.exp(-0.005)),
        ("put", 514, market(258.76, rate=0, dividends=[{"time": 0.05, "amount": 2}]), 257.24),
    ],
)
def test_a_price_at_its_lower_bound_implies_no_volatility(exercise, kind, strike, model, bound):
    assert "whole range" in quoted(option(kind, strike, exercise), model, bound)["error"]["message"]
