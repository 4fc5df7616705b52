"""European swaptions under Hull and White's model, and the `sigma` that fits their volatilities."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.market.clock import Clock
from stopbox.market.curves import accrued
from stopbox.models.hull_white import MAX_SIGMA, HullWhite, SigmaCurve, decayed
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, require

SIDE_NODES = 12
"""Of Gauss and Hermite's rule, for the mix of two factors that hardly moves the swap."""
REACH = 12.0
"""In deviations: a swap that changes its sign further out never does."""
NEWTON_STEPS = 50
ROUNDING = 1e-6
"""A variance that falls by this share is level, in volatilities that were rounded."""


class European(NamedTuple):
    """On a notional of 1. `times` are the swap's start and payments. A payer's `sign` is 1."""

    expiry: float
    times: Floats
    accruals: Floats
    strike: float
    sign: float

    def _flows(self, model: HullWhite) -> Floats:
        """Today's value of each of the payer's."""
        flows = np.append(1.0, -self.strike * self.accruals)
        flows[-1] -= 1
        return np.asarray(flows * np.exp(-accrued(model.rate, self.times)))

    def price(self, model: HullWhite, covariance: Floats | None = None) -> float:
        """By Jamshidian's formula along the mix of the factors that moves the swap most.

        `covariance` is that of the factors at expiry, in place of the model's own.
        """
        from scipy.special import ndtr

        flows = self._flows(model)
        variances, axes = np.linalg.eigh(
            model.covariance(self.expiry) if covariance is None else covariance
        )
        loadings = decayed(model.speeds, self.times[:, None] - self.expiry) @ axes
        loadings *= np.sqrt(np.maximum(variances, 0))
        slopes = -flows @ loadings
        if not slopes.any():
            return max(self.sign * float(flows.sum()), 0.0)
        slopes /= np.linalg.norm(slopes)
        main, side = loadings @ slopes, loadings @ (slopes[::-1] * [1, -1][: len(slopes)])
        nodes, weights = np.polynomial.hermite_e.hermegauss(SIDE_NODES)
        side = side * (len(slopes) > 1)
        given = flows * np.exp(-np.outer(nodes, side) - side**2 / 2)
        roots = np.zeros((SIDE_NODES, 1))
        for _ in range(NEWTON_STEPS):
            parts = given * np.exp(-main * roots - main**2 / 2)
            step = np.clip(parts.sum(axis=1) / (parts @ main), -1, 1)[:, None]
            roots = np.clip(roots + step, -REACH, REACH)
            if np.abs(step).max() < 1e-10:
                break
        values = self.sign * (given * ndtr(-self.sign * (roots + main))).sum(axis=1)
        return float(weights @ values / weights.sum())

    def market_price(self, model: HullWhite, volatility: float) -> float:
        """By Bachelier's formula."""
        annuity = float(self.accruals @ np.exp(-accrued(model.rate, self.times[1:])))
        gain, spread = self.sign * self._flows(model).sum(), volatility * math.sqrt(self.expiry)
        d = gain / max(annuity * spread, 1e-100)
        density = math.exp(-(min(abs(d), 30) ** 2) / 2) / math.sqrt(2 * math.pi)
        return float(gain * math.erfc(-d / math.sqrt(2)) / 2 + annuity * spread * density)


def fitted_model(model: HullWhite, europeans: list[European], clock: Clock) -> HullWhite:
    """With one `sigma` up to each expiry, found in turn so that its swaption has its price."""
    field, quoted = "model.swaption_volatilities", model.swaption_volatilities or []
    message = f"must have one entry for each of the {len(europeans)} exercise dates"
    require(len(quoted) == len(europeans), field, message)
    speed, before, variance, times, sigmas = 2 * model.speeds[0], 0.0, 0.0, [], []
    for k, (european, volatility) in enumerate(zip(europeans, quoted, strict=True)):
        if not (years := european.expiry - before):
            continue
        least, span = variance * math.exp(-speed * years), float(decayed(speed, years))
        variance = _variance(model, european, volatility, least + MAX_SIGMA**2 * span)
        if not least * (1 - ROUNDING) <= variance < math.inf:
            when = clock.date_at(european.expiry) if clock.today else f"time {european.expiry:g}"
            cause = "low beside the earlier ones" if variance < least else "high"
            message = f"fits no sigma: for the exercise at {when}, {volatility:g} is too {cause}"
            raise Refusal(f"{field}.{k}", message)
        times.append(before := european.expiry)
        sigmas.append(math.sqrt(max(variance - least, 0) / span))
    require(times, field, "need an exercise date after now")
    sigma = SigmaCurve(times=list(times), values=sigmas)
    return model.model_copy(update={"sigma": sigma, "swaption_volatilities": None})


def _variance(model: HullWhite, european: European, volatility: float, most: float) -> float:
    """Of the factor at expiry. It is fitted out of the money, where the price is all time value."""
    from scipy.optimize import brentq

    if european.market_price(model, 0.0) > 0:
        european = european._replace(sign=-european.sign)
    wanted = european.market_price(model, volatility)

    def miss(deviation: float) -> float:
        return european.price(model, np.array([[deviation**2]])) - wanted

    if miss(math.sqrt(most)) < 0:
        return math.inf
    return float(brentq(miss, 0.0, math.sqrt(most), xtol=1e-12)) ** 2
