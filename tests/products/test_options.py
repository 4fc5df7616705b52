"""An option's events, which a `market_range` runs, against the engine compiled for options."""

import numpy as np
import pytest

from tests.support.requests import american, bermudan, european, heston, market, option, priced

MARKET = market(100, 0.25, 0.05, dividend_yield=0.02)
OUT = {"type": "up_and_out", "level": 130, "rebate": 2}
IN = {"type": "down_and_in", "level": 85, "rebate": 1}
WATCHED = {"monitoring": "continuous"}
SIX = bermudan(1, 6)
CONTRACTS = {
    "american": (option("put", 105, american(0.25)), MARKET),
    "dividend": (
        option("call", 95, american(0.25)),
        MARKET | {"dividends": [{"time": 0.2, "amount": 3}]},
    ),
    "asset": (option("asset", None, SIX), MARKET),
    "knock-out": (option("call", 100, SIX, barrier=OUT | {"growth": 0.1}), MARKET),
    "knock-in": (option("put", 100, SIX, barrier=IN), MARKET),
    "watched knock-out": (option("call", 100, european(), barrier=OUT | WATCHED), MARKET),
    "watched knock-in": (option("put", 100, SIX, barrier=IN | WATCHED), MARKET),
    "american knock-out": (
        option("call", 100, american(0.25), barrier=OUT | WATCHED | {"level": 115}),
        MARKET,
    ),
    "fixings": (
        option("put", 100, SIX, averaging={"fixings": "exercise_dates", "past_fixings": [96]}),
        MARKET,
    ),
    "average": (option("call", 100, bermudan(1, 3), averaging={}), MARKET),
    "spread": (
        option("call", 0, bermudan(1, 3), underlying="basket", weights=[1, -1]),
        MARKET | {"assets": 2},
    ),
    "heston": (option("put", 10, bermudan(0.25, 3)), heston()),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_both_engines_give_one_price(name):
    plain = priced(*CONTRACTS[name])
    events = priced(*CONTRACTS[name], market_range={"rate": 0.001}, test_paths=30_000)
    allowed = 4 * np.hypot(plain.std_error, events.std_error) + 2e-3 * plain.price
    assert events.price == pytest.approx(plain.price, abs=allowed)
    assert (events.reference_price or events.price) == pytest.approx(plain.price, abs=allowed)
    noise = 4 * np.hypot(plain.european_std_error, events.european_std_error)
    assert events.european_price == pytest.approx(
        plain.european_price, abs=noise + 2e-3 * plain.price
    )
