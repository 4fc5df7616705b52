"""Forwards, surfaces and Heston's parameters come back from chains whose market is known."""

import numpy as np
import pytest
import QuantLib as ql

import stopbox
from stopbox.calibration.carry import Carry
from stopbox.calibration.heston_mesh import mesh_corrections
from stopbox.calibration.request import CalibrationRequest
from stopbox.calibration.rows import LeftOut, read_rows
from stopbox.models.heston import Parameters
from tests.support import dax, oracles
from tests.support.chains import HESTON, as_items, listed, prices_under, quoted_chain, with_spreads
from tests.support.requests import european, market, option

PAID = [{"time": 20 / 365, "amount": 1.0}, {"time": 200 / 365, "amount": 1.5}]
CURVE = {"times": [0.1, 0.5, 1], "values": [0.02, 0.04, 0.05]}


def column(entries, name):
    return np.array([entry.get(name, np.nan) for entry in entries])


def share_within(request, prices):
    bids, asks = (column(request["chain"], side) for side in ("bid", "ask"))
    return np.mean((bids <= prices) & (prices <= asks))


def test_a_borrow_is_implied_from_american_calls_against_puts():
    """Left out, it gives the calls a volatility of 43% and the puts one of 74%."""
    model, request = market(100, 0.6, 0.04, dividend_yield=0.15), {"spot": 100, "rate": 0.04}
    request["chain"], prices = listed(volatility=0.6, reach=(-1, 1)), []
    for item in as_items(request):
        instrument = oracles.vanilla(item["option"], model)
        instrument.setPricingEngine(ql.QdFpAmericanEngine(oracles.process(model)))
        prices.append(instrument.NPV())
    chain = [row | {"market_price": p} for row, p in zip(request["chain"], prices, strict=True)]
    reply = stopbox.calibrate(request | {"chain": chain})
    times = column(reply["forwards"], "maturity")
    assert column(reply["forwards"], "forward") == pytest.approx(100 * np.exp(-0.11 * times), 1e-4)
    assert column(reply["items"], "implied_volatility") == pytest.approx(0.6, abs=1e-3)
    assert (reply["within_spread"], reply["warnings"]) == (None, [])


@pytest.mark.parametrize(
    ("style", "known"), [("american", True), ("european", True), ("european", False)]
)
def test_forwards_allow_for_cash_dividends_whether_or_not_they_are_known(style, known):
    model = market(100, 0.25, CURVE, dividend_yield=0.02, dividends=PAID)
    request = quoted_chain(model, listed(), style=style)
    reply = stopbox.calibrate(request | ({"dividends": PAID} if known else {}))
    growth = lambda t: np.exp(-0.02 * t) / oracles.curve(CURVE).discount(t)  # noqa: E731
    for each in reply["forwards"]:
        time = each["maturity"]
        left = 100 - sum(d["amount"] / growth(d["time"]) for d in PAID if d["time"] < time)
        assert each["forward"] == pytest.approx(left * growth(time), rel=5e-4)
    assert ("dividends" in reply["model"]) == known
    assert reply["within_spread"] == 1


@pytest.mark.parametrize("keep", ["out of the money", "no pairs"])
def test_a_forward_needs_no_call_and_put_of_the_same_strike(keep):
    request = quoted_chain(HESTON, listed(strikes=14))
    rows = {
        "out of the money": lambda k, row: (row["strike"] > 100) == (row["type"] == "call"),
        "no pairs": lambda k, row: k % 4 in (0, 3),
    }
    chain = [row for k, row in enumerate(request["chain"]) if rows[keep](k, row)]
    forwards = stopbox.calibrate(request | {"chain": chain})["forwards"]
    truth = 100 * np.exp(0.025 * column(forwards, "maturity"))
    assert column(forwards, "forward") == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize("fields", [{}, {"style": "european"}, {"dividends": PAID}])
def test_quotes_under_the_surface_give_the_fitted_prices_within_their_spreads(fields):
    request = quoted_chain(HESTON, listed((7, 30, 91, 365)), **fields)
    reply = stopbox.calibrate(request)
    prices = prices_under(reply["model"], request)
    assert share_within(request, prices) >= 0.98
    assert reply["within_spread"] >= 0.98
    assert column(reply["items"], "price") == pytest.approx(prices, abs=3e-3)
    assert reply["warnings"] == []


def test_the_surface_has_no_arbitrage_where_the_quotes_have():
    """The second maturity is quoted at a total variance below the first's."""
    parts = [
        quoted_chain(market(100, volatility, 0.0), listed((days,)), style="european")
        for days, volatility in ((60, 0.3), (70, 0.27), (200, 0.25))
    ]
    reply = stopbox.calibrate(parts[0] | {"chain": [row for p in parts for row in p["chain"]]})
    surface, forwards = reply["model"]["surface"], column(reply["forwards"], "forward")
    strikes, calls = np.array(surface["strikes"]), []
    for time, forward, smile in zip(
        surface["times"], forwards, surface["volatilities"], strict=True
    ):
        quotes = zip(strikes, np.array(smile) * time**0.5, strict=True)
        calls.append([ql.blackFormula(ql.Option.Call, k, forward, each) for k, each in quotes])
    assert np.diff(np.diff(calls) / np.diff(strikes)).min() > -1e-6
    assert (np.diff(calls, axis=0) + np.abs(np.diff(forwards))[:, None]).min() > -1e-5
    assert any("within bid and ask" in warning for warning in reply["warnings"])


def test_heston_on_the_dax_fits_as_well_as_quantlib():
    reply = stopbox.calibrate(dax.request())
    assert reply["volatility_error"] == pytest.approx(0.0130544, abs=2e-7)
    assert reply["model"]["kappa"] == pytest.approx(15.66, abs=0.05)
    items = zip(as_items(dax.request()), reply["items"], strict=True)
    for item, fitted in list(items)[::5]:
        truth = oracles.vanilla(item["option"], reply["model"]).NPV()
        assert fitted["price"] == pytest.approx(truth, abs=2e-3)


@pytest.mark.parametrize(
    "parameters",
    [(0.06, 2, 0.08, 0.6, -0.6), (0.02, 0.6, 0.05, 1.1, -0.85), (0.5, 8, 0.2, 1.5, 0.4)],
)
def test_hestons_parameters_come_back_from_exact_prices(parameters):
    truth = dict(zip(Parameters._fields, parameters, strict=True))
    request = {"spot": 100, "rate": 0.04, "style": "european", "fit": "heston"}
    request["chain"] = listed((14, 60, 180, 730), 7, truth["v0"] ** 0.5, (-1.5, 0.8))
    prices = [oracles.vanilla(item["option"], HESTON | truth).NPV() for item in as_items(request)]
    chain = [row | {"market_price": p} for row, p in zip(request["chain"], prices, strict=True)]
    reply = stopbox.calibrate(request | {"chain": chain})
    assert {name: reply["model"][name] for name in truth} == pytest.approx(truth, rel=0.01)
    assert column(reply["forwards"], "dividend_yield") == pytest.approx(0.015, abs=1e-3)


def american_under_heston(contract, model):
    instrument, paid = oracles.vanilla(contract, model), model.get("dividends", [])
    cash = ql.DividendVector([oracles.day(d["time"]) for d in paid], [d["amount"] for d in paid])
    prices = []
    for steps in (25, 50):  # Its error is of first order in the step.
        mesh = steps, 120, 16
        instrument.setPricingEngine(
            ql.FdHestonVanillaEngine(oracles.heston_model(model), cash, *mesh)
        )
        prices.append(instrument.NPV())
    return 2 * prices[1] - prices[0]


@pytest.mark.parametrize("fields", [{"dividend_yield": 0.1}, {"dividends": PAID}])
def test_hestons_early_exercise_and_cash_dividends_match_quantlib(fields):
    model, rows = HESTON | fields, listed((365,), 3, reach=(-1, 1))
    given = {name: model[name] for name in ("spot", "rate", "dividend_yield", *fields)}
    request = CalibrationRequest(**given, chain=[row | {"market_price": 1} for row in rows])
    own, carry = read_rows(request, LeftOut(request)), Carry.of(request, 1.0)
    parameters = Parameters(*(model[name] for name in Parameters._fields))
    found = mesh_corrections(carry, own, parameters, np.array([0.25]))
    twin = HESTON | {"dividend_yield": 0.04 - np.log(carry.forwards(np.ones(1))[0] / 100)}
    for place, added in zip(own.place, found, strict=True):
        contract = as_items({"chain": rows})[place]["option"]
        plain = oracles.vanilla(contract | {"exercise": european()}, twin).NPV()
        assert plain + added == pytest.approx(american_under_heston(contract, model), abs=0.03)


def test_heston_is_fitted_to_american_quotes():
    request = {"spot": 100, "rate": 0.04, "fit": "heston", "chain": listed(strikes=4)}
    prices = [american_under_heston(item["option"], HESTON) for item in as_items(request)]
    reply = stopbox.calibrate(with_spreads(request, np.array(prices), spread=0.004))
    assert reply["within_spread"] == 1
    for name, tolerance in {"v0": 0.02, "theta": 0.06, "sigma": 0.1, "rho": 0.06}.items():
        assert reply["model"][name] == pytest.approx(HESTON[name], rel=tolerance)
    contract = option("put", 100, european(91 / 365))
    found = stopbox.price({"option": contract, "model": reply["model"], "test_paths": 20_000})
    assert found["price"] == pytest.approx(oracles.vanilla(contract, HESTON).NPV(), abs=0.06)


def test_the_order_of_the_rows_does_not_matter():
    request = quoted_chain(HESTON, listed((30, 91)))
    ahead, back = (stopbox.calibrate(request | {"chain": request["chain"][::s]}) for s in (1, -1))
    assert ahead == back | {"items": back["items"][::-1]}
