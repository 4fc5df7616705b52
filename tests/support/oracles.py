"""Independent prices: QuantLib's finite differences and closed forms, and a brute-force grid."""

import numpy as np
import QuantLib as ql
from scipy.signal import fftconvolve

TODAY = ql.Date(4, 1, 2027)
COUNT = ql.Actual365Fixed()


def day(years):
    return TODAY + round(years * 365)


def curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    if not isinstance(rate, dict):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, COUNT))
    factors = np.exp(-np.multiply(rate["times"], rate["values"])).tolist()
    found = ql.DiscountCurve([TODAY, *map(day, rate["times"])], [1.0, *factors], COUNT)
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def black_volatility(volatility):
    if not isinstance(volatility, dict):
        return ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, COUNT)
    dates = list(map(day, volatility["times"]))
    found = ql.BlackVarianceCurve(TODAY, dates, volatility["values"], COUNT)
    found.enableExtrapolation()
    return found


def process(model, asset=None):
    spot, volatility, paid = (
        value[asset] if isinstance(value, list) else value
        for value in (model["spot"], model["volatility"], model.get("dividend_yield", 0))
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(paid),
        curve(model["rate"]),
        ql.BlackVolTermStructureHandle(black_volatility(volatility)),
    )


def payoff(contract):
    kind = ql.Option.Call if contract["type"] == "call" else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, contract["strike"])


def exercise(contract):
    """Times must be whole days."""
    terms = contract["exercise"]
    if terms["style"] == "american":
        return ql.AmericanExercise(day(terms.get("start", 0)), day(terms["maturity"]))
    if terms["style"] == "european":
        return ql.EuropeanExercise(day(terms["maturity"]))
    times = terms.get("times") or np.linspace(0, terms["maturity"], terms["periods"] + 1)[1:]
    return ql.BermudanExercise([day(time) for time in times])


def heston_model(model):
    figures = (model[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
    spot = ql.QuoteHandle(ql.SimpleQuote(model["spot"]))
    paid = curve(model.get("dividend_yield", 0))
    return ql.HestonModel(ql.HestonProcess(curve(model["rate"]), paid, spot, *figures))


def vanilla(contract, model):
    instrument = ql.VanillaOption(payoff(contract), exercise(contract))
    paid = model.get("dividends", [])
    cash = ql.DividendVector([day(d["time"]) for d in paid], [d["amount"] for d in paid])
    if model["type"] == "heston" and contract["exercise"]["style"] == "european" and not paid:
        engine = ql.AnalyticHestonEngine(heston_model(model))
    elif model["type"] == "heston":
        engine = ql.FdHestonVanillaEngine(heston_model(model), cash, 100, 200, 50)
    else:
        engine = ql.FdBlackScholesVanillaEngine(process(model), cash, 1000, 800, 2)
    instrument.setPricingEngine(engine)
    return instrument


def barrier(contract, model):
    """Watched continuously."""
    side, _, kind = contract["barrier"]["type"].title().split("_")
    rebate = contract["barrier"].get("rebate", 0.0)
    terms = getattr(ql.Barrier, side + kind), contract["barrier"]["level"], rebate
    instrument = ql.BarrierOption(*terms, payoff(contract), exercise(contract))
    instrument.setPricingEngine(ql.AnalyticBarrierEngine(process(model)))
    return instrument.NPV()


def two_assets(contract, model):
    instrument = ql.BasketOption(
        {
            "max": ql.MaxBasketPayoff,
            "min": ql.MinBasketPayoff,
            "basket": lambda plain: ql.AverageBasketPayoff(plain, ql.Array(contract["weights"])),
        }[contract["underlying"]](payoff(contract)),
        exercise(contract),
    )
    both = process(model, 0), process(model, 1), model["correlation"]
    instrument.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*both, 150, 150, 73))
    return instrument.NPV()


def backward_induction(contract, model, points=16001, reach=7.0):
    """An even Bermudan on a grid of log prices, with any barrier watched on its dates.

    Returns the price, the grid of prices, and `gains[period]`: the payoff less continuing.
    """
    periods, rate, sigma = contract["exercise"]["periods"], model["rate"], model["volatility"]
    step = contract["exercise"]["maturity"] / periods
    logs = np.linspace(-reach, reach, points)
    prices = model["spot"] * np.exp(logs)
    drift = (rate - model.get("dividend_yield", 0) - sigma**2 / 2) * step
    moves = logs[np.abs(logs) < abs(drift) + 9 * sigma * step**0.5]
    weights = np.exp(-((moves - drift) ** 2) / (2 * sigma**2 * step))[::-1]
    weights *= np.exp(-rate * step) / weights.sum()
    sign = 1 if contract["type"] == "call" else -1
    paid = np.maximum(sign * (prices - contract["strike"]), 0)
    terms = contract.get("barrier", {"type": "up_and_out", "level": np.inf})
    side = 1 if terms["type"].startswith("up") else -1
    held, dormant, gains = np.zeros(points), np.zeros(points), []
    for period in range(periods, 0, -1):
        gains.insert(0, paid - held)
        level = terms["level"] * np.exp(terms.get("growth", 0) * period * step)
        beyond = np.clip(side * np.log(level / prices) / (logs[0] - logs[1]) + 0.5, 0, 1)
        held = np.maximum(paid, held) * (1 - beyond if terms["type"].endswith("out") else 1)
        dormant = beyond * held + (1 - beyond) * dormant
        held, dormant = (fftconvolve(values, weights, "same") for values in (held, dormant))
    return (held if terms["type"].endswith("out") else dormant)[points // 2], prices, gains


def swaption(side, strike, swap_years, exercise_years, curve):
    """On 100, with years of 365 days. It still needs an engine."""
    schedule = ql.Schedule([day(years) for years in swap_years], ql.NullCalendar(), ql.Unadjusted)
    index = ql.IborIndex(
        "year",
        ql.Period(365, ql.Days),
        0,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        COUNT,
        curve,
    )
    kind = ql.Swap.Payer if side == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(kind, 100, schedule, strike, COUNT, schedule, index, 0, COUNT)
    dates = [day(years) for years in exercise_years]
    return ql.Swaption(
        swap, ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(*dates)
    )
