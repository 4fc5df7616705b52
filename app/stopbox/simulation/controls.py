"""Control variates: martingales that move with the option, sampled when a path stops.

Where the underlying is lognormal, or a mixture of lognormals, the control is the discounted
European value. Elsewhere it is the gain of a rough delta hedge. Any hedge has mean zero, so its
quality affects only the standard error.
"""

from typing import Any

import numpy as np

from stopbox.contracts.frame import (
    AVERAGE,
    CONTROL,
    EXPOSURE,
    LEADER,
    PRICES,
    SCRATCH,
    SIZE,
    UNDERLYING,
)
from stopbox.contracts.payoff import BASKET, GEOMETRIC, Terms
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.jit import inline, kernel, leaf
from stopbox.runtime.vector_math import exp, log, normal_cdf

NO_CONTROL, EUROPEAN, HEDGE = range(3)
LOGISTIC_SLOPE = 1.7
"""With it, the logistic function is within 0.01 of the normal distribution function."""


@inline
def black(sign: float, strike: float, log_forward: float, deviation: float) -> float:
    """Black's formula, undiscounted, for a call (sign 1) or a put (sign -1)."""
    d = (log_forward - log(max(strike, 1e-300))) / max(deviation, 1e-100) + deviation / 2
    value = exp(log_forward) * normal_cdf(sign * d) - strike * normal_cdf(sign * (d - deviation))
    return max(sign * value, 0.0)


@leaf
def european_values(
    terms: Terms, discount: float, log_forwards: Floats, deviations: Floats, n: int, out: Floats
) -> None:
    """`black` on the first n entries, times the discount factor of maturity."""
    sign, strike = terms.sign, terms.strike
    for i in range(n):
        out[i] = discount * black(sign, strike, log_forwards[i], deviations[i])


@leaf
def mixture_values(
    terms: Terms, discount: float, law: Floats, logs: Floats, n: int, out: Floats
) -> None:
    """The European values of the log underlyings `logs[:n]`, at one node of a `european_law`."""
    sign, strike = terms.sign, terms.strike
    out[:n] = 0.0
    for term in range(len(law)):
        weight, growth, deviation = discount * law[term, 0], law[term, 1], law[term, 2]
        for i in range(n if weight else 0):
            out[i] += weight * black(sign, strike, logs[i] + growth, deviation)


@kernel
def values_at_stops(
    terms: Terms, discount: float, law: Floats, nodes: Ints, logs: Floats
) -> Floats:
    """`mixture_values` where each path has a node of its own."""
    n = len(logs)
    out, work = np.zeros(n), np.empty((3, n))
    log_forwards, deviations, values = work[0], work[1], work[2]
    for term in range(law.shape[1]):
        for i in range(n):
            log_forwards[i], deviations[i] = (
                logs[i] + law[nodes[i], term, 1],
                law[nodes[i], term, 2],
            )
        european_values(terms, discount, log_forwards, deviations, n, values)
        for i in range(n):
            out[i] += law[nodes[i], term, 0] * values[i]
    return out


@leaf
def open_hedge(terms: Terms, step: Any, frame: Floats, n: int, weights: Singles) -> None:
    """Before a step: the position in the underlying, and each asset's share of it."""
    exposure, size, underlying = frame[EXPOSURE], frame[SIZE], frame[UNDERLYING]
    sign, strike, share, drift = terms.sign, terms.strike, step.hedge_share, step.hedge_drift
    scale, slope = sign * step.hedge_scale, -LOGISTIC_SLOPE * sign / step.hedge_width
    if terms.floor < 0:
        exposure[:n] = scale
    else:
        average = frame[AVERAGE if terms.averaged else UNDERLYING]
        for i in range(n):
            moneyness = (share * underlying[i] + (1 - share) * average[i] - strike) / size[i]
            exposure[i] = scale / (1 + exp(min(slope * (moneyness + drift), 100.0)))
    if not terms.logs:
        return
    assets, value = len(terms.weights), size if terms.kind == BASKET else underlying
    for i in range(n):
        exposure[i] *= value[i]
    if terms.kind == BASKET:
        for a in range(assets):
            weight = terms.weights[a]
            for i in range(n):
                weights[a, i] = weight * exp(frame[PRICES + a, i]) / size[i]
    elif terms.kind == GEOMETRIC:
        weights[:] = 1 / assets
    elif assets > 1:
        _share_out(terms.direction * step.hedge_sharpness, frame, n, weights)


@leaf
def _share_out(sharpness: float, frame: Floats, n: int, weights: Singles) -> None:
    """Weigh each asset by its chance to end as the extreme, as (1 - gap / 8)^8 for exp(-gap)."""
    total, leader = frame[SCRATCH], frame[LEADER]
    total[:n] = 0.0
    for a in range(len(weights)):
        for i in range(n):
            root = max(1 + sharpness / 8 * (frame[PRICES + a, i] - leader[i]), 1e-2)
            weight = ((root * root) ** 2) ** 2
            weights[a, i] = weight
            total[i] += weight
    for i in range(n):
        frame[EXPOSURE, i] /= total[i]


@leaf
def settle_hedge(frame: Floats, n: int, weights: Singles, surprises: Singles) -> None:
    """After a step: add what the position gained. `weights` is 1 unless `open_hedge` set it."""
    total = surprises[0]
    for i in range(n):
        total[i] *= weights[0, i]
    for a in range(1, len(weights)):
        for i in range(n):
            total[i] += weights[a, i] * surprises[a, i]
    for i in range(n):
        frame[CONTROL, i] += frame[EXPOSURE, i] * np.float64(total[i])
