"""The week of docs/guides/run-a-trading-system.md, against a convolution in each market."""

from datetime import date

import numpy as np
import pytest

import stopbox
from tests.support.curves import hold_curves
from tests.support.requests import market, option

SUNDAY, END = date(2027, 1, 3), date(2027, 4, 2)
PUT = option("put", 100, {"style": "bermudan", "maturity": str(END), "every": "1W"})
RANGE = {"volatility": 0.05, "rate": 0.005}


def pricing(day, spot, volatility, rate, **fields):
    return {"option": PUT, "model": market(spot, volatility, rate), "valuation_date": day, **fields}


def truth(day, price, volatility, rate):
    """The hold value, its delta and its gamma."""
    left = (END - date.fromisoformat(day)).days
    dates = np.arange(left, 0, -7)[::-1] / 365
    return hold_curves(PUT, market(100, volatility, rate), dates, [0.0])[0.0].at(price)


def test_a_week_in_a_market_that_moves(api):
    name, fields = "week-put", {"market_range": RANGE, "policy_name": "week-put", "test_paths": 64}
    with stopbox.Client(api.url) as client:

        def ask(day, price, volatility, rate, learned=(0.25, 0.04)):
            shifts = {"volatility": volatility - learned[0], "rate": rate - learned[1]}
            return client.decide(name, {"date": day, "prices": [price], "shifts": shifts}, True)

        first = client.price(pricing(str(SUNDAY), 100, 0.25, 0.04, **fields))["policy_id"]
        for moved in (("2027-01-04", 98, 0.26, 0.04), ("2027-01-05", 93, 0.29, 0.0425)):
            answer, (value, delta, gamma) = ask(*moved), truth(*moved)
            assert (answer["action"], answer["stale"]) == ("continue", False)
            assert answer["hold_value"] == pytest.approx(value, abs=0.02)
            assert answer["greeks"]["delta"] == pytest.approx([delta], abs=0.005)
            assert answer["greeks"]["gamma"] == pytest.approx([gamma], rel=0.1)
            vega = (truth(*moved[:2], moved[2] + 1e-3, moved[3])[0] - value) / 1e-3
            assert answer["greeks"]["vega"] == pytest.approx(vega, rel=0.05)

        stormy = "2027-01-06", 84, 0.38, 0.045
        assert ask(*stormy)["stale"]
        old = client.price(pricing(*stormy, method={"policy_id": name}, test_paths=20_000))
        new = client.price(pricing(*stormy, **fields))
        assert new["reference_price"] == pytest.approx(truth(*stormy)[0], abs=0.01)
        assert old["price"] + 4 * old["std_error"] < new["reference_price"]

        # On Friday's exercise date, Sunday's market would have exercised at either price.
        for price, action in ((78, "continue"), (65, "stop")):
            answer = ask("2027-01-08", price, 0.38, 0.045, learned=stormy[2:])
            assert (answer["action"], answer["stale"]) == (action, False)
            assert (truth("2027-01-08", price, 0.38, 0.045)[0] < 100 - price) == (action == "stop")
            assert answer["policy_id"] == new["policy_id"] != first
            assert (
                client.decide(first, {"date": "2027-01-08", "prices": [price]})["action"] == "stop"
            )
