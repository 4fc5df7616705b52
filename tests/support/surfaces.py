"""Surfaces of implied volatility, and the local volatility of CEV in QuantLib."""

import numpy as np
import QuantLib as ql

from tests.support import oracles
from tests.support.requests import market, option

TIMES, STRIKES = [0.2, 0.6, 1.0], [60, 70, 80, 90, 95, 100, 105, 110, 120, 140]
BETA, ALPHA = 0.3, 0.25 * 100**0.7


def skewed():
    """Gatheral and Jacquier's SSVI, as steep as an index."""
    times = np.array(TIMES)[:, None]
    logs, level = np.log(np.array(STRIKES) / 100) - 0.04 * times, 0.04 * times
    x = logs * 1.1 / np.sqrt(level * (1 + level))
    return np.sqrt(0.02 * (1 - 0.7 * x + np.sqrt((x - 0.7) ** 2 + 0.51)))


def surface(volatilities):
    table = np.broadcast_to(volatilities, (len(TIMES), len(STRIKES)))
    return {"times": TIMES, "strikes": STRIKES, "volatilities": table.tolist()}


def local(volatilities, rate=0.04, **fields):
    model = {"type": "local_volatility", "spot": 100, "rate": rate}
    return model | {"surface": surface(volatilities), **fields}


def cev_model():
    """The surface of the constant elasticity model, from its closed form."""

    def implied(years, strike):
        quote = ql.VanillaOption(
            oracles.payoff(option("put", strike)), ql.EuropeanExercise(oracles.day(years))
        )
        quote.setPricingEngine(ql.AnalyticCEVEngine(100, ALPHA, BETA, oracles.curve(0.0)))
        return ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, 100, quote.NPV()) / years**0.5

    quotes = [[implied(years, strike) for strike in STRIKES] for years in TIMES]
    return local(quotes, rate=0.08, dividend_yield=0.08)


def under_cev(contract, steps=200):
    """QuantLib's option, on finite differences with the exact local volatility."""
    prices = np.geomspace(1, 600, 300)
    table = ql.Matrix([[volatility] * 2 for volatility in ALPHA * prices ** (BETA - 1)])
    exact = ql.FixedLocalVolSurface(
        oracles.TODAY, [0.001, 2.0], prices.tolist(), table, oracles.COUNT
    )
    flat = oracles.process(market(100, 0.3, 0.08, dividend_yield=0.08))
    curves = flat.stateVariable(), flat.dividendYield(), flat.riskFreeRate(), flat.blackVolatility()
    process = ql.GeneralizedBlackScholesProcess(*curves, ql.LocalVolTermStructureHandle(exact))
    truth = ql.VanillaOption(oracles.payoff(contract), oracles.exercise(contract))
    truth.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, steps, 400, 0, ql.FdmSchemeDesc.Douglas(), True)
    )
    return truth
