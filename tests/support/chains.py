"""Chains of quotes from a known market, as requests for a calibration."""

import math

import numpy as np
import QuantLib as ql

import stopbox
from tests.support import oracles
from tests.support.requests import european, option

HESTON = {"type": "heston", "spot": 100, "rate": 0.04, "dividend_yield": 0.015}
HESTON |= {"v0": 0.06, "kappa": 2.0, "theta": 0.08, "sigma": 0.6, "rho": -0.6}


def listed(days=(30, 91, 365), strikes=9, volatility=0.25, reach=(-2.0, 1.5)):
    """Calls and puts around a spot of 100, at strikes that differ by maturity."""
    return [
        {"type": kind, "strike": round(100 * math.exp(away), 2), "maturity": each / 365}
        for each in days
        for away in volatility * (each / 365) ** 0.5 * np.linspace(*reach, strikes)
        for kind in ("call", "put")
    ]


def as_items(request):
    """The chain's options, for a quote."""
    style = request.get("style", "american")
    return [
        {
            "option": option(
                row["type"], row["strike"], {"style": style, "maturity": row["maturity"]}
            )
        }
        for row in request["chain"]
    ]


def prices_under(model, request):
    items = stopbox.quote({"model": model, "items": as_items(request)})["items"]
    return np.array([item["price"] for item in items])


def with_spreads(request, prices, spread=0.008, seed=0):
    """Half a spread is this share of the price, or 0.02. The middles are off by up to half that."""
    halves = np.maximum(spread * prices, 0.02)
    middles = prices + halves * np.random.default_rng(seed).uniform(-0.5, 0.5, len(prices))
    bids, asks = np.maximum(middles - halves, 0).tolist(), (middles + halves).tolist()
    rows = zip(request["chain"], bids, asks, strict=True)
    return request | {"chain": [row | {"bid": bid, "ask": ask} for row, bid, ask in rows]}


def quoted_chain(model, rows, **fields):
    """Bids and asks around quotes' prices. A `heston` model stands for its local volatility."""
    request = {"spot": model["spot"], "rate": model["rate"], "chain": rows} | fields
    if model["type"] == "heston":
        model = _local_volatility(model, sorted({row["maturity"] for row in rows}))
    model = model | {"dividends": fields.get("dividends", model.get("dividends"))}
    return with_spreads(request, prices_under(model, request))


def _local_volatility(model, times):
    strikes = (100 * np.exp(0.1 * np.sinh(np.linspace(-3.2, 2.8, 41)))).tolist()

    def smile(years):
        discount = math.exp(-model["rate"] * years)
        forward = 100 / discount * math.exp(-model["dividend_yield"] * years)
        near = [k for k in strikes if -1.4 < math.log(k / forward) / years**0.5 < 0.9]
        found = []
        for strike in near:
            contract = option("call" if strike > forward else "put", strike, european(years))
            terms = oracles.payoff(contract).optionType(), strike, forward
            price = oracles.vanilla(contract, model).NPV()
            found.append(ql.blackFormulaImpliedStdDev(*terms, price, discount, 0, 0.3, 1e-10))
        return (np.interp(strikes, near, found) / years**0.5).tolist()

    surface = {"times": times, "strikes": strikes, "volatilities": list(map(smile, times))}
    market = {name: model[name] for name in ("spot", "rate", "dividend_yield")}
    return {"type": "local_volatility", "surface": surface, **market}
