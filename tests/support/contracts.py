"""Small requests for each kind of program, and their policies."""

from functools import cache

import stopbox
from stopbox.policies.document import read_document

SHARE = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
CURVE = {"times": [1, 5], "values": [0.03, 0.04]}
RATES = {"type": "hull_white", "rate": CURVE, "speed": 0.05, "sigma": 0.01}
EXACT = {"method": {"engine": "deterministic"}}
QUARTERS = {"style": "bermudan", "maturity": 1, "periods": 4}
TYPED = '<b>&"$x^2$\x1b[2J'
"""A right's name, which must stay text."""

REQUESTS = {
    "note": {
        "option": {
            "type": "note",
            "strike": 100,
            "exercise": QUARTERS,
            "barrier": {"type": "down_and_in", "level": 65},
            "coupon": 0.1,
            "coupon_barrier": 70,
            "memory": True,
            "accrual_start": -0.1,
            "autocall": [None, 130, 120, None],
            "callable": [True, True, False, False],
        },
        "model": SHARE,
        **EXACT,
    },
    "bond": {
        "option": {
            "type": "bond",
            "coupon": 0.04,
            "coupon_dates": {"end": 2, "periods": 4},
            "conversion": {"ratio": 0.8, "dates": {"end": 2, "periods": 4}},
            "calls": {"dates": [1, 1.5], "price": 103, "trigger": 130},
            "puts": {"dates": [1], "price": 101},
            "hazard_rate": 0.03,
            "recovery": 0.4,
        },
        "model": SHARE | {"dividend_yield": 0.06},
        **EXACT,
    },
    "swaption": {
        "option": {
            "type": "swaption",
            "side": "payer",
            "strike": 0.045,
            "swap_dates": [1, 2, 3, 4, 5, 6],
            "exercise": {"style": "bermudan", "times": [1, 2, 3, 4, 5]},
        },
        "model": RATES | {"sigma": None, "swaption_volatilities": [0.009] * 5},
        "greeks": True,
        **EXACT,
    },
    "storage": {
        "option": {
            "type": "custom",
            "variables": {"stock": 1},
            "events": [
                {
                    "dates": {"end": 1, "periods": 4},
                    "by": "holder",
                    "name": TYPED,
                    "if": "stock > 0",
                    "pay": "underlying - 1",
                    "set": {"stock": "stock - 1"},
                },
                {
                    "dates": {"end": 1, "periods": 4},
                    "by": "holder",
                    "name": "buy",
                    "if": "stock < 2",
                    "pay": "-underlying - 1",
                    "set": {"stock": "stock + 1"},
                },
            ],
        },
        "model": {
            "type": "mean_reverting",
            "spot": 30,
            "level": 30,
            "speed": 4,
            "volatility": 0.6,
            "rate": 0.03,
        },
        **EXACT,
    },
    "live put": {
        "option": {"type": "put", "strike": 100, "exercise": QUARTERS},
        "model": SHARE,
        "market_range": {"volatility": 0.05, "rate": 0.01},
        **EXACT,
    },
}


@cache
def learned(name):
    return stopbox.learn(REQUESTS[name])


def document_of(name):
    return read_document(learned(name).policy)
