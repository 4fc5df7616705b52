"""Notes and swings on one asset, by backward induction on a fine grid of log prices."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

POINTS, REACH = 1601, 3.2


class Solved(NamedTuple):
    """`holds[period, status, point]`, where a swing's status is its rights left less one."""

    price: float
    prices: np.ndarray
    holds: np.ndarray

    def hold(self, period, status, price):
        return float(np.interp(price, self.prices, self.holds[period - 1, status]))


def chain(model, step):
    """Log prices, of which the middle one is today's, and a step's discounted chances."""
    logs = np.log(model["spot"]) + np.linspace(-REACH, REACH, POINTS)
    sigma, width = model["volatility"], logs[1] - logs[0]
    if speed := model.get("speed"):
        kept = np.exp(-speed * step)
        means = kept * logs + (1 - kept) * np.log(model["level"])
        variance = sigma**2 * (1 - kept**2) / (2 * speed)
    else:
        means = logs + (model["rate"] - model.get("dividend_yield", 0) - sigma**2 / 2) * step
        variance = sigma**2 * step
    edges = np.r_[-np.inf, logs[1:] - width / 2, np.inf]
    deviation = np.sqrt(variance - width**2 / 12)  # Rounding to a cell adds the rest.
    chances = np.diff(ndtr((edges - means[:, None]) / deviation))
    return logs, np.exp(-model["rate"] * step) * chances


def _steps(contract):
    exercise = contract["exercise"]
    return exercise["periods"], exercise["maturity"] / exercise["periods"]


def swing(contract, model):
    """A hold value is that of the right in hand."""
    periods, step = _steps(contract)
    logs, chances = chain(model, step)
    sign = 1 if contract["type"] == "call" else -1
    payoff = np.maximum(sign * (np.exp(logs) - contract["strike"]), 0)
    held, holds = np.zeros((contract["rights"] + 1, POINTS)), []
    for _ in range(periods):
        holds.append(np.diff(held, axis=0))
        held[1:] = np.maximum(held[1:], payoff + held[:-1]) @ chances.T
    return Solved(held[-1, POINTS // 2], np.exp(logs), np.array(holds[::-1]))


def note(contract, model):
    """On a notional of 100. The status is 1 once knocked in, as seen on the exercise dates."""
    periods, step = _steps(contract)
    logs, chances = chain(model, step)

    def above(level):
        """The share of each cell."""
        return np.clip((logs - np.log(level)) / (logs[1] - logs[0]) + 0.5, 0, 1)

    safe = above(contract["barrier"]["level"]) if "barrier" in contract else 0.0
    coupon = 100 * contract.get("coupon", 0) * step * above(contract.get("coupon_barrier", 1e-9))
    ends = above(contract.get("autocall", 1e30))
    exposed = 100 * np.minimum(1, np.exp(logs) / contract["strike"])
    values, holds = np.array([np.full(POINTS, 100.0), exposed]), []
    for _ in range(periods):
        values[0] = safe * values[0] + (1 - safe) * values[1]
        holds.append(held := (values + coupon) @ chances.T)
        values = np.minimum(held, 100) if contract.get("callable") else held
        values = ends * 100 + (1 - ends) * values
    return Solved(holds[-1][0, POINTS // 2], np.exp(logs), np.array(holds[-2::-1]))
