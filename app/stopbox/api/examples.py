"""The examples of `/docs` and of the overview page. The tests run each one."""

from typing import Any

Examples = dict[str, dict[str, Any]]

_PUT = {
    "type": "put",
    "strike": 40,
    "exercise": {"style": "bermudan", "maturity": 1, "periods": 50},
}


def _request(summary: str, option: dict[str, Any], **model: Any) -> dict[str, Any]:
    return {"summary": summary, "value": {"label": summary, "option": option, "model": model}}


REQUESTS: Examples = {
    "put": _request("Bermudan put", _PUT, type="black_scholes", spot=36, volatility=0.2, rate=0.06),
    "max-call": _request(
        "Call on the best of five assets",
        {
            "type": "call",
            "strike": 100,
            "underlying": "max",
            "exercise": {"style": "bermudan", "maturity": 3, "periods": 9},
        },
        type="black_scholes",
        assets=5,
        spot=100,
        volatility=0.2,
        dividend_yield=0.1,
        rate=0.05,
    ),
    "barrier": _request(
        "Knock-out call on 16 assets",
        {
            "type": "call",
            "strike": 100,
            "underlying": "max",
            "exercise": {"style": "bermudan", "maturity": 3, "periods": 54},
            "barrier": {"type": "up_and_out", "level": 150, "growth": 0.25},
        },
        type="black_scholes",
        assets=16,
        spot=100,
        volatility=0.2,
        rate=0.05,
    ),
    "note": _request(
        "Callable note on the worst of three",
        {
            "type": "note",
            "strike": 100,
            "underlying": "min",
            "exercise": {"style": "bermudan", "maturity": 1, "periods": 4},
            "coupon": 0.09,
            "barrier": {"type": "down_and_in", "level": 70, "monitoring": "daily"},
            "callable": True,
        },
        type="black_scholes",
        assets=3,
        spot=100,
        volatility=0.2,
        correlation=0.6,
        rate=0.03,
    ),
    "swing": _request(
        "Gas swing of five rights",
        {
            "type": "call",
            "strike": 30,
            "rights": 5,
            "exercise": {"style": "bermudan", "maturity": 0.25, "periods": 13},
        },
        type="mean_reverting",
        spot=28,
        level=30,
        speed=12,
        volatility=0.9,
        rate=0.03,
    ),
}

_JUNE = {"style": "american", "maturity": "2027-06-18"}
_JUNE_PUT = {"type": "put", "strike": 95, "exercise": _JUNE}

QUOTES: Examples = {
    "book": {
        "summary": "Two prices and an implied volatility",
        "value": {
            "valuation_date": "2027-01-04",
            "greeks": True,
            "decisions": True,
            "model": {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.04},
            "items": [
                {"id": "a", "option": _JUNE_PUT},
                {
                    "option": {"type": "call", "strike": 95, "exercise": _JUNE},
                    "model": {"dividends": [{"time": "2027-03-10", "amount": 1.2}]},
                },
                {"option": {"type": "put", "strike": 105, "exercise": _JUNE}, "market_price": 7.1},
            ],
        },
    },
    "scenarios": {
        "summary": "A hedged position, with totals and scenarios",
        "value": {
            "valuation_date": "2027-01-04",
            "markets": {"ACME": {"spot": 100, "volatility": 0.2, "rate": 0.04}},
            "items": [
                {"market": "ACME", "quantity": -1000, "option": _JUNE_PUT},
                {"market": "ACME", "quantity": -300, "option": {"type": "share"}},
            ],
            "scenarios": [{"id": "crash", "spot": -0.2, "volatility": 0.15}, {"days": 7}],
        },
    },
}

_CHAIN = (
    ("call", 90, 13.05, 13.15),
    ("put", 90, 2.79, 2.89),
    ("call", 100, 6.77, 6.87),
    ("put", 100, 6.37, 6.47),
    ("call", 110, 2.70, 2.80),
    ("put", 110, 12.22, 12.32),
)

CALIBRATIONS: Examples = {
    "surface": {
        "summary": "A forward and a smile from six American quotes",
        "value": {
            "valuation_date": "2027-01-04",
            "spot": 100,
            "rate": 0.04,
            "chain": [
                {"type": kind, "strike": strike, "maturity": "2027-06-18", "bid": bid, "ask": ask}
                for kind, strike, bid, ask in _CHAIN
            ],
        },
    }
}

_LOW, _HIGH = {"period": 10, "prices": [31.2]}, {"period": 10, "prices": [38.5]}

STATES: Examples = {
    "stop": {"summary": "Deep in the money", "value": _LOW},
    "continue": {"summary": "Near the strike", "value": _HIGH},
}

BATCHES: Examples = {"two": {"summary": "Two states", "value": {"states": [_LOW, _HIGH]}}}

POLICIES: Examples = {
    "put": {
        "summary": "Stop below 35 at half time",
        "value": {
            "format": 1,
            "option": _PUT | {"exercise": {"style": "bermudan", "times": [0.5, 1]}},
            "features": ["underlying"],
            "periods": [
                {"period": 1, "time": 0.5, "boxes": [{"lower": [None], "upper": [35]}]},
                {"period": 2, "time": 1, "boxes": [{"lower": [None], "upper": [40]}]},
            ],
        },
    }
}

PATHS = """\
35.1,33.8,36.4
37.9,41.2,43.0
34.2,31.5,30.7
38.6,37.1,39.9
32.8,35.6,34.3
36.7,39.4,37.2
"""
