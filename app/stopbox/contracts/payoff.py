"""Kernels for what is paid: the underlying, its average, the barrier and the payoff."""

from typing import NamedTuple, Protocol

import numpy as np

from stopbox.contracts.frame import AVERAGE, KNOCKED, LEADER, PAYOFF, PRICES, SIZE, UNDERLYING
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import inline, leaf
from stopbox.runtime.vector_math import exp, log

EXTREME, GEOMETRIC, BASKET = range(3)


class _HasTerms(Protocol):
    def terms(self, assets: int, *, logs: bool, scaled: bool) -> "Terms": ...


class Terms(NamedTuple):
    """An option as the kernels read it."""

    kind: int
    direction: float
    """-1 for the minimum of the assets, and otherwise 1."""
    weights: Floats
    sign: float
    strike: float
    floor: float
    """Stopping needs a payoff above this."""
    side: float
    """1 for a barrier above, -1 for one below, 0 for none."""
    knocks_out: bool
    averaged: bool
    logs: bool
    """Whether the frame holds the prices as logarithms."""
    scaled: bool
    """Whether SIZE follows the prices."""

    @classmethod
    def of(cls, option: _HasTerms, assets: int, *, logs: bool, scaled: bool) -> "Terms":
        """Resolve `option` for this many assets."""
        return option.terms(assets, logs=logs, scaled=scaled)


@leaf
def combine(terms: Terms, frame: Floats, n: int) -> None:
    """Fill UNDERLYING, SIZE and LEADER from the prices."""
    assets, logs = len(terms.weights), terms.logs
    total, size, leader = frame[UNDERLYING], frame[SIZE], frame[LEADER]
    if terms.kind == BASKET:
        total[:n], size[:n] = 0.0, 0.0
        for a in range(assets):
            weight, prices = terms.weights[a], frame[PRICES + a]
            for i in range(n):
                part = weight * (exp(prices[i]) if logs else prices[i])
                total[i] += part
                size[i] += abs(part)
    else:
        if terms.kind == GEOMETRIC:
            _mean_log(frame[PRICES : PRICES + assets], logs, n, leader)
        else:
            _extreme(frame[PRICES : PRICES + assets], terms.direction, n, leader)
        if logs or terms.kind == GEOMETRIC:
            for i in range(n):
                total[i] = size[i] = exp(leader[i])
        else:
            for i in range(n):
                total[i] = size[i] = leader[i]
    strike, scaled = abs(terms.strike), terms.scaled
    for i in range(n):
        size[i] = max((size[i] + strike) / 2, 1e-30) if scaled else 1.0


@inline
def _mean_log(prices: Floats, logs: bool, n: int, out: Floats) -> None:
    out[:n] = 0.0
    share = 1 / len(prices)
    for a in range(len(prices)):
        if logs:
            for i in range(n):
                out[i] += share * prices[a, i]
        else:
            for i in range(n):
                out[i] += share * log(prices[a, i]) if prices[a, i] > 0 else -np.inf


@inline
def _extreme(prices: Floats, direction: float, n: int, out: Floats) -> None:
    last = len(prices) - 1
    for i in range(n):
        out[i] = prices[0, i]
    for a in range(1, last + 1, 3):
        p, q, r = prices[a], prices[min(a + 1, last)], prices[min(a + 2, last)]
        if direction > 0:
            for i in range(n):
                out[i] = max(max(out[i], p[i]), max(q[i], r[i]))
        else:
            for i in range(n):
                out[i] = min(min(out[i], p[i]), min(q[i], r[i]))


@leaf
def watch(terms: Terms, frame: Floats, n: int, level: float) -> None:
    """Set KNOCKED where the underlying is strictly beyond `level`."""
    # A price that starts on the level must not cross it by rounding through its logarithm.
    slack = 1e-12 * abs(level) if terms.logs else 0.0
    for i in range(n):
        beyond = terms.side * (frame[UNDERLYING, i] - level) > slack
        frame[KNOCKED, i] = 1.0 if beyond else frame[KNOCKED, i]


@inline
def intrinsic(terms: Terms, value: float) -> float:
    """The payoff on `value`, barrier aside."""
    return max(terms.sign * (value - terms.strike), terms.floor)


@inline
def in_force(terms: Terms, knocked: float) -> bool:
    """Whether the barrier lets the option be exercised."""
    return (terms.side == 0) | ((knocked > 0) != terms.knocks_out)


@leaf
def pay(terms: Terms, frame: Floats, n: int) -> None:
    """Fill PAYOFF, undiscounted."""
    values = frame[AVERAGE if terms.averaged else UNDERLYING]
    # Nor may rounding through a logarithm put an at-the-money option in the money.
    slack = 1e-12 * abs(terms.strike) if terms.logs else -1.0
    for i in range(n):
        payoff = intrinsic(terms, values[i])
        frame[PAYOFF, i] = payoff if abs(payoff) > slack else 0.0
    if terms.side != 0:
        for i in range(n):
            frame[PAYOFF, i] = frame[PAYOFF, i] if in_force(terms, frame[KNOCKED, i]) else 0.0
