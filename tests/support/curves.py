"""An option's hold value on one Black-Scholes asset, at any time, by convolution on a fine grid."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

POINTS, REACH = 8001, 3.0


class Curve(NamedTuple):
    prices: np.ndarray
    hold: np.ndarray

    def at(self, prices):
        """The value, the delta and the gamma."""
        delta = np.gradient(self.hold, self.prices)
        parts = self.hold, delta, np.gradient(delta, self.prices)
        return [np.interp(prices, self.prices, part) for part in parts]


def hold_curves(contract, model, dates, times, watches=None):
    """By each of `times`, with the barrier not yet crossed. By default `dates` watch it."""
    logs, width = np.linspace(-REACH, REACH, POINTS, retstep=True)
    prices, sigma = model["spot"] * np.exp(logs), model["volatility"]
    drift = model["rate"] - model.get("dividend_yield", 0) - sigma**2 / 2
    sign = 1 if contract["type"] == "call" else -1
    payoff, barrier = np.maximum(sign * (prices - contract["strike"]), 0), contract.get("barrier")
    paid = {each["time"]: each["amount"] for each in model.get("dividends", ())}
    dates, watches = list(dates), list(dates if watches is None else watches) * bool(barrier)
    knocks_in = bool(barrier and barrier["type"].endswith("in"))

    def back(values, years):
        deviation = np.sqrt(max(sigma**2 * years - width**2 / 12, 1e-30))
        half = int((7 * deviation + abs(drift) * years) / width) + 1
        edges = (np.arange(-half, half + 2) - 0.5) * width
        chances = np.diff(ndtr((edges - drift * years) / deviation))[None, ::-1]
        padded = np.pad(values, ((0, 0), (half, half)), "edge")
        return np.exp(-model["rate"] * years) * fftconvolve(padded, chances, "valid", axes=1)

    values, later, found = np.zeros((2, POINTS)), dates[-1], {}
    for time in sorted({*dates, *watches, *paid, *times}, reverse=True):
        values, later = back(values, later - time), time
        found[time] = Curve(prices, values[0].copy())
        if time in dates:
            values[int(knocks_in)] = np.maximum(values[int(knocks_in)], payoff)
        if time in watches:
            beyond = np.log(prices / barrier["level"]) * (1 if "up" in barrier["type"] else -1)
            values[0] += np.clip(beyond / width + 0.5, 0, 1) * (values[1] - values[0])
        if time in paid:
            values = np.array([np.interp(prices - paid[time], prices, row) for row in values])
    return {time: found[time] for time in times}
