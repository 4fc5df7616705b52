"""Heston's model, by Andersen's quadratic-exponential scheme with its martingale correction.

Andersen, "Efficient simulation of the Heston stochastic volatility model" (2007). The scheme
matches two moments of the next variance, so it holds when the Feller condition fails.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from stopbox.market.clock import Clock
from stopbox.market.curves import Rates
from stopbox.market.dividends import Dividends
from stopbox.models.base import Correlation, Market, Model, Process, Spot, step_gains, step_lengths
from stopbox.models.state import Reading
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.runtime.validation import Number
from stopbox.runtime.vector_math import exp, log, normal_cdf

Variance = Annotated[Number, Field(ge=0, le=25)]
SWITCH = 1.5
"""The squared coefficient of variation above which the exponential branch is used."""
FLAT = 1e-5
"""Below this `sigma`, the variance is stepped as if it had no noise."""
LEAST_TRANSFORM_SIGMA = 1e-3
"""The characteristic function divides by the square of `sigma`, and loses its digits below this."""
START_VARIANCE_SHIFT = -0.3
"""The mean log of a dispersed start's variance over the usual one: it is skewed to the right."""
START_VARIANCE_WIDTHS = 0.8, 1.5
"""The deviation of that log for near and wide starts, which reach 5 and 20 times the usual."""
LEAST_STEPS, STEPS_A_YEAR, STEPS_PER_KAPPA, STEPS_PER_SIGMA = 16, 48, 10, 20
"""With these, the scheme's bias stays under the default standard error against the closed form."""


class Parameters(NamedTuple):
    """The fields of `Heston` that a calibration finds."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float


def characteristic_exponents(
    frequencies: NDArray[Any],
    years: Floats,
    kappa: Floats | float,
    sigma: Floats | float,
    rho: Floats | float,
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The log characteristic function is theta times the first, plus the variance times the second.

    This is the form whose logarithm never crosses its branch cut. The arguments broadcast.
    """
    source = frequencies * (frequencies + 1j)
    pull = kappa - 1j * rho * sigma * frequencies
    root = np.sqrt(pull**2 + sigma**2 * source)
    limit = -source / (pull + root)
    ratio, decay = sigma**2 * limit / (pull + root), np.exp(-years * root)
    bend = np.log((1 - ratio * decay) / (1 - ratio))
    return kappa * (years * limit - 2 * bend / sigma**2), limit * (1 - decay) / (1 - ratio * decay)


class Heston(Model):
    """The price has volatility sqrt(v), and dv = kappa (theta - v) dt + sigma sqrt(v) dZ."""

    has_variance: ClassVar[bool] = True
    state_readings: ClassVar[tuple[Reading, ...]] = (("variance", "root"),)
    example: ClassVar[dict[str, Any]] = {
        "spot": 1,
        "rate": 0.05,
        "v0": 0.1,
        "kappa": 1,
        "theta": 0.1,
        "sigma": 0.5,
        "rho": 0,
    }

    type: Literal["heston"]
    spot: Spot
    rate: Rates
    dividend_yield: Rates = 0.0
    v0: Variance
    kappa: Annotated[Number, Field(ge=0, le=100)]
    theta: Variance
    sigma: Annotated[Number, Field(ge=0, le=10)]
    rho: Correlation
    """Of the shocks to the price and to the variance."""
    dividends: Dividends | None = None

    def market(self, maturity: float) -> Market:
        kept = -math.expm1(-self.kappa * maturity) / x if (x := self.kappa * maturity) else 1.0
        variance = self.theta + (self.v0 - self.theta) * kept
        return Market.single(
            self.spot, math.sqrt(variance), self.dividend_yield, self.rate, maturity
        )

    def bump_base(self, maturity: float) -> Floats:
        return np.sqrt([self.v0])

    def bumped(self, greek: str, asset: int, size: float) -> Self:
        if greek == "volatility":
            return self.model_copy(update={"v0": (math.sqrt(self.v0) + size) ** 2})
        return super().bumped(greek, asset, size)

    def disperse(
        self, states: Floats, maturity: float, random: np.random.Generator, wide: Flags
    ) -> None:
        typical, widths = (
            self.market(maturity).volatility[0] ** 2,
            np.take(START_VARIANCE_WIDTHS, wide),
        )
        states[1] = typical * np.exp(random.normal(START_VARIANCE_SHIFT, widths))

    def log_characteristic(
        self, frequencies: Floats, years: Floats
    ) -> NDArray[np.complex128] | None:
        """No frequency may be 0."""
        if self.sigma < LEAST_TRANSFORM_SIGMA:
            return None
        market = self.kappa, self.sigma, self.rho
        per_theta, per_variance = characteristic_exponents(frequencies, years[:, None], *market)
        return np.array([self.theta * per_theta, per_variance])

    def longest_step(self, maturity: float) -> float:
        yearly = max(STEPS_A_YEAR, STEPS_PER_KAPPA * self.kappa, STEPS_PER_SIGMA * self.sigma)
        return min(maturity / LEAST_STEPS, 1 / yearly)

    def step_cost(self, steps: int) -> float:
        return 6.0

    def process(self, nodes: Floats, clock: Clock) -> Process:
        lengths = step_lengths(nodes)
        noisy = self.sigma >= FLAT
        sigma, rho = (self.sigma, self.rho) if noisy else (0.0, 0.0)
        lever = rho / sigma if noisy else 0.0
        decay = np.exp(-self.kappa * lengths)
        span = -np.expm1(-self.kappa * lengths) / self.kappa if self.kappa else lengths
        pull = self.theta * self.kappa * span
        # Given v, the next variance has mean decay v + pull and variance slope v + base.
        slope, base = sigma**2 * decay * span, sigma**2 * pull * span / 2
        on_next = lengths / 2 * (self.kappa * lever - 0.5) + lever  # Andersen's K2
        carry = step_gains(self.market(nodes[-1]).log_growths(nodes)[0])
        table = np.column_stack([lengths, decay, pull, slope, base, on_next, carry])
        start = np.array([math.log(self.spot), self.v0, 0.0])
        return Process(_step, start, 2, np.array([1 - rho**2]), table, variance_row=2)


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    length, decay, pull, slope = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
    base, on_next, carry = table[k, 4], table[k, 5], table[k, 6]
    apart = params[0] * length / 2
    tilt = on_next + apart / 2  # Andersen's A
    prices, variances, accrued, own, other = state[0], state[1], state[2], z[0], z[1]
    for i in range(n):
        now, shock = variances[i], np.float64(other[i])
        mean = decay * now + pull
        psi = (slope * now + base) / max(mean * mean, 1e-300)
        # Quadratic branch, written as mean (c + s Z)^2 with c^2 + s^2 = 1, so that psi may be 0.
        c2 = math.sqrt(1 - min(psi, SWITCH) / 2)
        s2 = min(psi, SWITCH) / (2 + 2 * c2)
        quadratic = mean * (math.sqrt(c2) + math.sqrt(s2) * shock) ** 2
        room = max(1 - 2 * tilt * mean * s2, 1e-3)
        # Exponential branch: zero, or with probability `alive` an exponential of mean `size`.
        alive = 2 / (psi + 1)
        size = mean * (psi + 1) / 2
        exponential = size * log(max(alive / normal_cdf(-shock), 1.0))
        growth = 1 - alive + alive / max(1 - tilt * size, 1e-3)
        low = psi <= SWITCH
        after = quadratic if low else exponential
        # The log of E exp(tilt * after), which keeps the discounted price a martingale.
        correction = log(room if low else growth)
        correction = tilt * mean * c2 / room - correction / 2 if low else correction
        move = on_next * after - correction - apart * now / 2
        move += math.sqrt(apart * (now + after)) * own[i]
        prices[i] += carry + move
        variances[i], accrued[i] = after, (now + after) * length / 2
        own[i] = exp(move) - 1
