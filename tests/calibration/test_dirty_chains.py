"""Bad rows are left out with their reason, and a chain that cannot be fitted is refused."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

import stopbox
from stopbox.quotes.budget import Budget, TooMuchWork, limited
from stopbox.runtime.validation import Refusal
from tests.support.chains import HESTON, listed, quoted_chain
from tests.support.requests import market


@cache
def clean():
    return quoted_chain(HESTON, listed(strikes=11))


def fitted(chain=None, **fields):
    return stopbox.calibrate(clean() | ({} if chain is None else {"chain": chain}) | fields)


def reasons(reply):
    items = enumerate(reply["items"])
    return {k: item["left_out"].partition(":")[0] for k, item in items if "left_out" in item}


def scaled(row, factor):
    return row | {"bid": row["bid"] * factor, "ask": row["ask"] * factor}


def refusal(chain=None, **fields):
    with pytest.raises(Refusal) as caught:
        fitted(chain, **fields)
    return caught.value


@pytest.mark.parametrize("fit", ["surface", "heston"])
def test_each_kind_of_bad_row_is_named_and_spares_the_fit(fit):
    chain = list(clean()["chain"])
    spoiled = {
        3: ("zero bid", chain[3] | {"bid": 0}),
        8: ("crossed", chain[8] | {"bid": chain[8]["ask"] + 0.1}),
        11: ("one-sided", chain[11] | {"ask": None}),
        13: ("one-sided", chain[13] | {"bid": float("nan")}),
        16: ("no price", chain[16] | {"bid": 0, "ask": 0}),
        22: ("out of bounds", scaled(chain[22], 0.8)),
        26: ("out of bounds", scaled(chain[26], 10)),
        34: ("stale", scaled(chain[34], 1.1)),
        37: ("stale", scaled(chain[37], 0.9)),
        55: ("stale", scaled(chain[55], 1.5)),
        60: ("expired", chain[60] | {"maturity": 0}),
    }
    for k, (_, row) in spoiled.items():
        chain[k] = row
    thin = [row | {"maturity": 1.01} for row in chain[50:54]]
    reply = fitted(chain + thin, fit=fit)
    expected = {k: reason for k, (reason, _) in spoiled.items()}
    assert reasons(reply) == expected | dict.fromkeys(range(66, 70), "too few strikes")
    assert all(("price" in item) != ("left_out" in item) for item in reply["items"])
    assert reply["within_spread"] >= 0.98
    assert [each["dividend_yield"] for each in reply["forwards"]] == pytest.approx(
        [0.015] * 3, abs=2e-3
    )
    assert reply["warnings"][0].startswith("Left out 15 of 70 rows: too few strikes (4), stale (3)")


def test_a_stale_price_with_no_spread_is_found_too():
    chain = [
        {name: row[name] for name in ("type", "strike", "maturity")}
        | {"market_price": (row["bid"] + row["ask"]) / 2 * (1.3 if k == 34 else 1)}
        for k, row in enumerate(clean()["chain"])
        if (100 - row["strike"]) * (1 if row["type"] == "call" else -1) < 6
    ]
    found = fitted(chain)
    assert [chain[k]["strike"] for k in reasons(found)] == [clean()["chain"][34]["strike"]]


def test_a_put_that_trades_at_its_payoff_is_priced_but_not_fitted():
    deep = {"type": "put", "strike": 150, "maturity": 91 / 365, "bid": 49.7, "ask": 50.3}
    item = fitted([*clean()["chain"], deep | {"id": "deep"}])["items"][-1]
    assert (item["id"], item["price"]) == ("deep", pytest.approx(50))
    assert "market_volatility" not in item


def test_a_maturity_with_only_puts_takes_the_yield_of_the_others():
    chain = [r for r in clean()["chain"] if r["type"] == "put" or r["maturity"] != 91 / 365]
    reply = fitted(chain)
    assert reply["forwards"][1]["dividend_yield"] == pytest.approx(0.015, abs=2e-3)
    assert "taken from the other maturities" in reply["warnings"][0]


def test_a_yield_that_the_chain_contradicts_is_kept_with_a_warning():
    reply = fitted(dividend_yield=0.05)
    assert reply["model"]["dividend_yield"] == 0.05
    assert any("they imply about 1.5" in warning for warning in reply["warnings"])
    assert fitted(dividend_yield=0.015)["warnings"] == []


def test_a_cash_dividend_that_is_not_listed_earns_a_warning():
    request = quoted_chain(HESTON, listed(), dividends=[{"time": 0.15, "amount": 1}])
    assert stopbox.calibrate(request)["warnings"] == []
    warnings = stopbox.calibrate(request | {"dividends": None})["warnings"]
    assert any("a dividend between 0.08219 years and 0.2493 years" in text for text in warnings)


def test_a_stale_spot_costs_only_the_maturity_that_no_yield_can_suit():
    request = quoted_chain(market(100, 0.25, 0.04), listed((1, 60)), style="european")
    reply = stopbox.calibrate(request | {"spot": 101})
    assert list(reasons(reply)) == list(range(18))
    assert "a year. Check spot and dividends" in reply["items"][9]["left_out"]
    assert reply["forwards"][0]["forward"] == pytest.approx(100 * np.exp(0.04 * 60 / 365), 3e-4)


def test_dates_and_a_calendar_count_as_in_a_pricing():
    today = date(2027, 1, 4)
    chain = [
        row | {"maturity": today + timedelta(round(365 * row["maturity"]))}
        for row in clean()["chain"]
    ]
    past = chain[0] | {"maturity": "2026-12-18"}
    reply = fitted([*chain, past], valuation_date=today, calendar="NYSE")
    assert reply["model"] == fitted()["model"]
    assert reply["forwards"][0]["maturity"] == "2027-02-03"
    assert reasons(reply) == {66: "expired"}


@pytest.mark.parametrize(
    ("rows", "fields", "field", "words"),
    [
        (slice(0), {}, "chain", "a maturity with usable quotes at 3 or more strikes"),
        (slice(8, 12), {}, "chain", "too few strikes (4)"),
        (slice(22), {"fit": "heston"}, "chain", "two maturities"),
        (slice(0, None, 2), {}, "dividend_yield", "both calls and puts"),
        (slice(None), {"spot": 1e4}, "spot", "same units"),
        (slice(None), {"spot": 250}, "chain", "spot"),
        (slice(None), {"volatility": 0.2}, "volatility", "Unknown field"),
        (slice(None), {"calendar": "NYSE"}, "calendar", "no effect"),
        (slice(None), {"dividends": [{"time": 0.5, "amount": 200}]}, "dividends", "whole forward"),
        (
            slice(None),
            {"dividends": [{"time": 1, "amount": 1, "asset": 2}]},
            "dividends.0.asset",
            "",
        ),
        (slice(None), {"rate": {"times": [1, 0.5], "values": [0, 0]}}, "rate.times", "ascend"),
    ],
)
def test_a_refusal_says_what_is_needed(rows, fields, field, words):
    found = refusal(clean()["chain"][rows], **fields)
    assert (found.field, words in found.message) == (field, True), found


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"market_price": 2}, "chain.0.market_price"),
        ({"strike": -1}, "chain.0.strike"),
        ({"last": 2}, "chain.0.last"),
        ({"maturity": "2027-06-18"}, "valuation_date"),
    ],
)
def test_a_malformed_row_refuses_the_chain(change, field):
    assert refusal([clean()["chain"][0] | change, *clean()["chain"]]).field == field


def test_the_work_counts_against_the_limit_of_quotes():
    clean()
    with (
        limited(Budget(2e6)),
        pytest.raises(TooMuchWork, match=r"chain: is too much.*fewer strikes"),
    ):
        fitted()
