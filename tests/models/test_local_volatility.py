"""Local volatility reprices its quotes, and recovers a model whose smile is known."""

import numpy as np
import pytest
import QuantLib as ql

from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from tests.support import oracles
from tests.support.requests import assert_near, bermudan, european, market, option, priced, request
from tests.support.surfaces import STRIKES, TIMES, cev_model, local, skewed, surface, under_cev

POINT = 0.01


@pytest.mark.parametrize(("time", "strike", "cash"), [(0, 3, 0), (1, 7, 0), (2, 5, 0), (2, 4, 3)])
def test_it_reprices_a_quote_to_a_tenth_of_a_point(time, strike, cash):
    years, quoted = TIMES[time], skewed()[time, strike]
    model = local(skewed(), dividends=[{"time": 0.5, "amount": cash}])
    result = priced(option("put", STRIKES[strike], european(years)), model, test_paths=100_000)
    forward = 100 * np.exp(0.04 * years) - cash * np.exp(0.04 * (years - 0.5))
    terms = ql.Option.Put, STRIKES[strike], forward, result.price, np.exp(-0.04 * years)
    assert ql.blackFormulaImpliedStdDev(*terms) / years**0.5 == pytest.approx(
        quoted, abs=POINT / 10
    )
    assert not any("surface" in warning for warning in result.warnings)


STEEP = {
    "times": [0.1],
    "strikes": [74, 76, 78, 80, 82, 84, 86],
    "volatilities": [[0.31, 0.265, 0.23, 0.215, 0.23, 0.265, 0.31]],
}


def steep_miss(place):
    """Of a simulated put, in volatility; and the result."""
    strike, quoted = STEEP["strikes"][place], STEEP["volatilities"][0][place]
    model = {"type": "local_volatility", "spot": 80, "rate": 0.03, "surface": STEEP}
    result = priced(option("put", strike, european(0.1)), model, test_paths=40_000)
    terms = ql.Option.Put, strike, 80 * np.exp(0.003), result.price, np.exp(-0.003)
    return ql.blackFormulaImpliedStdDev(*terms) / 0.1**0.5 - quoted, result


def test_a_steep_short_smile_takes_the_steps_that_it_needs():
    miss, result = steep_miss(3)
    assert abs(miss) < POINT / 10
    assert result.surface_miss < POINT / 20


def test_the_miss_that_is_reported_is_that_of_the_simulation(monkeypatch):
    monkeypatch.setattr("stopbox.models.local_volatility.MOST_REFINEMENT", 1)
    miss, result = steep_miss(5)
    assert miss > POINT
    assert result.surface_miss == pytest.approx(miss, rel=0.1)
    assert any("worst miss is of 26.50%" in warning for warning in result.warnings)


@pytest.fixture
def simulated_greeks(monkeypatch):
    """As for a contract that quotes cannot value."""
    monkeypatch.setattr("stopbox.pricing.engine.why_not", lambda *_: True)


@pytest.mark.usefixtures("simulated_greeks")
def test_a_cev_surface_gives_the_bermudan_price_and_delta_of_cev():
    contract = option("put", 105, bermudan(1, 5))
    truth, model = under_cev(contract), cev_model()
    result = priced(
        contract, model, test_paths=60_000, greeks=True, method={"refine_paths": 30_000}
    )
    assert_near(result, truth.NPV(), either=1e-3)
    assert result.greeks.delta.value == pytest.approx(truth.delta(), abs=0.01)


@pytest.mark.usefixtures("simulated_greeks")
def test_vega_and_rho_move_a_european_quote_as_blacks_formula_does():
    contract = option("put", 90, european())
    result = priced(contract, local(skewed()), test_paths=40_000, greeks=True)
    terms = 100 * np.exp(0.04), skewed()[2, 3], np.exp(-0.04)
    black = ql.BlackCalculator(oracles.payoff(contract), *terms)
    assert result.greeks.vega.value == pytest.approx(black.vega(1), rel=0.04)
    assert result.greeks.rho.value == pytest.approx(black.rho(1), rel=0.04)


def test_flat_surfaces_of_two_assets_are_black_scholes():
    contract = option("call", 100, european(), underlying="max", weights=None)
    model = local(0.2, correlation=0.5) | {"surface": [surface(0.2), surface(0.3)]}
    truth = oracles.two_assets(contract, market(100, [0.2, 0.3], 0.04, correlation=0.5))
    assert_near(priced(contract, model, test_paths=40_000), truth, below=0, either=5e-4)


def test_a_barrier_under_a_flat_surface_has_its_closed_form():
    watch = {"type": "down_and_out", "level": 90, "monitoring": "continuous"}
    contract = option("call", 100, european(), barrier=watch)
    result = priced(contract, local(0.2), test_paths=20_000)
    assert_near(result, oracles.barrier(contract, market(100, 0.2, 0.04)), below=0)


def test_slight_arbitrage_is_repaired_and_the_miss_is_reported():
    quotes = skewed()
    clean = request(option(), local(quotes))
    assert clean.model.worst_miss(clean.clock) < POINT / 20
    quotes[2, 5] += POINT
    asked = request(option(), local(quotes))
    assert POINT / 10 < asked.model.worst_miss(asked.clock) < POINT
    repaired, missed = asked.model.warnings(np.ones(1), None, False)
    assert "arbitrage" in repaired
    assert "time 1 and strike 100" in repaired
    assert "time 1 and strike 100" in missed


@pytest.mark.parametrize(
    ("place", "value", "named"),
    [
        ((1, 5), 0.4, "time 0.6 and strike 100"),
        ((1, 5), 0.08, "time 0.6 and strike 100"),
        (2, 0.1, "time 1 and strike"),
    ],
)
def test_gross_arbitrage_is_refused_by_time_and_strike(place, value, named):
    quotes = skewed()
    quotes[place] = value
    with pytest.raises(Refusal, match=f"surface.volatilities.*arbitrage.*{named}"):
        parse(PricingRequest, {"option": option(), "model": local(quotes)})
