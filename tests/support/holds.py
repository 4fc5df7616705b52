"""True values of holding, by quadrature and finite differences, and a policy's score on them."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy import fft
from scipy.ndimage import map_coordinates

from stopbox import Decider
from tests.support import oracles

REACH = np.log(3)
"""States lie between a third and three times the spot."""
CLEAR = 3e-3
LIMITS = {"cost": 1.5e-3, "unflagged": 5e-4, "rms": 1.5e-3, "worst": 7.5e-3, "flagged": 0.05}


class Score(NamedTuple):
    """As shares of a state's size, but for `flagged`: the share of the clear states."""

    cost: float
    unflagged: float
    rms: float
    worst: float
    flagged: float

    def misses(self):
        return {name: x for name, x in self._asdict().items() if x > LIMITS[name]}


def score(policy, truths):
    """`truths` lists states, each with its true hold value. A size is its largest figure."""
    states, holds = zip(*truths, strict=True)
    answers, strike = Decider(policy).decide_many(states), abs(policy.option.strike or 0)
    sizes = np.array([max(strike, *s["prices"], s.get("average", 0)) for s in states])
    column = {name: np.array([each[name] for each in answers]) for name in answers[0]}
    gains, errors = (column["payoff"] - holds) / sizes, (column["hold_value"] - holds) / sizes
    costs = np.maximum(np.where(column["action"] == "stop", -gains, gains), 0)
    costs[np.char.find(column["reason"], "cannot be exercised") >= 0] = 0
    flagged, clear = column["close_call"] | column["extrapolated"], np.abs(gains) > CLEAR
    rms = np.sqrt(np.mean(errors**2))
    return Score(
        costs.max(), (costs * ~flagged).max(), rms, abs(errors).max(), flagged[clear].mean()
    )


def _payoff(contract, prices):
    kind = contract.get("underlying", "max")
    weights = contract.get("weights") or [1 / len(prices)] * len(prices)
    if kind == "basket":
        value = sum(weight * price for weight, price in zip(weights, prices, strict=True))
    else:
        value = {"max": np.max, "min": np.min}[kind](np.broadcast_arrays(*prices), axis=0)
    return np.maximum((1 if contract["type"] == "call" else -1) * (value - contract["strike"]), 0)


def on_assets(contract, model, times, count=400, between=False):
    """Black-Scholes on up to three assets, convolved in Fourier space on a grid of log prices.

    With `between`, the states lie at any time before the next date, and not on the dates.
    """
    assets = model.get("assets", max(np.size(model[name]) for name in ("spot", "volatility")))
    spot, sigma, paid = (
        np.full(assets, model.get(name, 0), float)
        for name in ("spot", "volatility", "dividend_yield")
    )
    covariance = np.where(np.eye(assets), 1, model.get("correlation", 0)) * np.outer(sigma, sigma)
    points, reach = {1: 4096, 2: 384, 3: 144}[assets], REACH + 4 * sigma * times[-1] ** 0.5
    reach = reach + np.maximum(paid - model["rate"], 0) * times[-1]  # Else a fall wraps around.
    spacing, axes = 2 * reach / points, range(assets)
    logs = np.ix_(*((np.arange(points) - points / 2) * h for h in spacing))
    waves = np.ix_(
        *(
            2 * np.pi * (fft.fftfreq if a < assets - 1 else fft.rfftfreq)(points, spacing[a])
            for a in axes
        )
    )
    rate = sum(1j * (model["rate"] - paid[a] - sigma[a] ** 2 / 2) * waves[a] for a in axes)
    rate = (
        rate
        - sum(covariance[a, b] * waves[a] * waves[b] for a in axes for b in axes) / 2
        - model["rate"]
    )
    payoff = _payoff(contract, [s * np.exp(x) for s, x in zip(spot, logs, strict=True)])
    random, truths, value = np.random.default_rng(0), [], payoff
    starts = np.append(0.0, times[:-1]) if between else times[:-1]
    asked = np.bincount(random.integers(len(starts), size=count), minlength=len(starts))
    for k in reversed(range(len(starts))):
        end, spectrum = times[k + 1 - between], fft.rfftn(value)
        hold = fft.irfftn(spectrum * np.exp(rate * (end - starts[k])), payoff.shape)
        for some in np.array_split(
            random.uniform(-REACH, REACH, (asked[k], assets)), 1 + 7 * between
        ):
            when, held = {"period": k + 1}, hold
            if between:
                when = {"time": starts[k] + (end - starts[k]) * random.uniform(0.01, 0.99)}
                held = fft.irfftn(spectrum * np.exp(rate * (end - when["time"])), payoff.shape)
            found = (
                map_coordinates(held, (some / spacing + points / 2).T, order=3) if len(some) else []
            )
            truths += [
                (when | {"prices": (spot * np.exp(x)).tolist()}, v)
                for x, v in zip(some, found, strict=True)
            ]
        value = np.maximum(hold, payoff)
    return truths


def on_an_average(contract, model, times, count=400, points=320):
    """A running time average by the trapezoid rule, on a grid of log prices and averages.

    The averages crowd at the strike, where the value has a corner.
    """
    spot, sigma, strike = model["spot"], model["volatility"], contract["strike"]
    elapsed, reach = contract["averaging"].get("elapsed", 0), REACH + 4 * sigma * times[-1] ** 0.5
    logs, spacing = np.linspace(-reach, reach, points, retstep=True)
    crowding = 0.01
    span = np.arcsinh(reach / crowding)
    levels = strike * np.exp(crowding * np.sinh(np.linspace(-span, span, points + 1)))
    prices, averages = np.meshgrid(spot * np.exp(logs), levels, indexing="ij")
    rows, waves = np.indices(prices.shape)[0], 2 * np.pi * fft.rfftfreq(points, spacing)[:, None]
    drift = model["rate"] - model.get("dividend_yield", 0) - sigma**2 / 2
    rate = 1j * drift * waves - (sigma * waves) ** 2 / 2 - model["rate"]

    def column(average):
        return (np.arcsinh(np.log(average / strike) / crowding) / span + 1) * points / 2

    def averaged(values, start, end):
        moved = averages + (prices - averages) * (end - start) / (elapsed + end)
        return map_coordinates(values, [rows, column(moved)], order=3, mode="nearest")

    payoff = _payoff(contract, [averages])
    random, truths, value = np.random.default_rng(0), [], payoff
    asked = np.bincount(random.integers(1, len(times) - 1, size=count), minlength=len(times))
    for k in range(len(times) - 2, 0, -1):
        start, end = times[k : k + 2]
        spectrum = fft.rfft(averaged(value, (start + end) / 2, end), axis=0)
        moved = fft.irfft(spectrum * np.exp(rate * (end - start)), axis=0)
        hold = averaged(moved, start, (start + end) / 2)
        x, apart = random.uniform(-REACH, REACH, (2, asked[k]))
        near = x + 0.2 * random.standard_normal(asked[k])
        price, average = spot * np.exp([x, np.where(random.random(asked[k]) < 0.5, near, apart)])
        found = map_coordinates(hold, [(x + reach) / spacing, column(average)], order=3)
        for s, a, v in zip(price, average, found, strict=True):
            truths.append(({"period": k + 1, "prices": [s], "average": a}, v))
        value = np.maximum(hold, payoff)
    return truths


def under_heston(contract, model, times, count=40):
    """QuantLib's finite differences from each state, up to six times the usual variance."""
    random, truths = np.random.default_rng(0), []
    for k in random.integers(len(times) - 1, size=count).tolist():
        price = model["spot"] * np.exp(random.uniform(-0.6, 0.3))
        variance = model["theta"] * np.exp(random.uniform(-1.5, np.log(6)))
        left = contract | {
            "exercise": {"style": "bermudan", "times": list(times[k + 1 :] - times[k])}
        }
        instrument = ql.VanillaOption(oracles.payoff(left), oracles.exercise(left))
        heston = oracles.heston_model(model | {"spot": price, "v0": variance})
        instrument.setPricingEngine(ql.FdHestonVanillaEngine(heston, 50, 100, 30))
        truths.append(
            ({"period": k + 1, "prices": [price], "variance": variance}, instrument.NPV())
        )
    return truths
