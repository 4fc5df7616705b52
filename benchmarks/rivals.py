"""QuantLib's least-squares Monte Carlo engines, and the requests that price the same options."""

import time
from typing import Any, NamedTuple

import QuantLib as ql

TODAY = ql.Date(4, 1, 2027)


class Rival(NamedTuple):
    """QuantLib's result, and our request at its standard error."""

    price: float
    std_error: float
    seconds: float
    request: dict[str, Any]


def _process(model: dict[str, Any]) -> ql.BlackScholesMertonProcess:
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    rates = (model["dividend_yield"], model["rate"])
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), model["volatility"], count)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(model["spot"])),
        *(ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)) for rate in rates),
        ql.BlackVolTermStructureHandle(surface),
    )


def _run(instrument: Any, engine: Any, option: dict[str, Any], model: dict[str, Any]) -> Rival:
    instrument.setPricingEngine(engine)
    started = time.perf_counter()
    value = instrument.NPV()
    seconds, error = time.perf_counter() - started, instrument.errorEstimate()
    request = {"option": option, "model": {"type": "black_scholes", **model}}
    return Rival(value, error, seconds, request | {"target_std_error": error})


def put() -> Rival:
    """The engine exercises on every step of its grid, which makes this a Bermudan of 50 dates."""
    model = {"spot": 36, "volatility": 0.2, "rate": 0.06, "dividend_yield": 0}
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
    engine = ql.MCAmericanEngine(
        _process(model),
        "pseudorandom",
        timeSteps=50,
        antitheticVariate=True,
        requiredSamples=100_000,
        nCalibrationSamples=20_000,
        polynomOrder=3,
        seed=42,
    )
    exercise = {"style": "bermudan", "maturity": 1, "periods": 50}
    instrument = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 365))
    return _run(instrument, engine, {"type": "put", "strike": 40, "exercise": exercise}, model)


def max_call() -> Rival:
    model = {"assets": 5, "spot": 100, "volatility": 0.2, "rate": 0.05, "dividend_yield": 0.1}
    identity = [[float(row == column) for column in range(5)] for row in range(5)]
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([_process(model)] * 5, identity),
        "pseudorandom",
        timeSteps=9,
        antitheticVariate=True,
        requiredSamples=200_000,
        nCalibrationSamples=50_000,
        seed=42,
    )
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    instrument = ql.BasketOption(payoff, ql.AmericanExercise(TODAY, TODAY + 3 * 365))
    exercise = {"style": "bermudan", "maturity": 3, "periods": 9}
    option = {"type": "call", "strike": 100, "underlying": "max", "exercise": exercise}
    return _run(instrument, engine, option, model)
