"""Hull and White's short rate with one factor, or two (G2++), fitted exactly to today's curve.

The short rate is today's forward rate plus the sum of the factors x, whose covariance by time t is
y(t). With B = (1 - exp(-speed (T - t))) / speed, a bond is worth its forward price times
exp(-B x - B y B / 2). A step is exact in the measure of the bond that ends with it.

A state holds what a desk can see: the short rate, and with two factors the ten-year zero rate.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from stopbox.market.clock import Clock
from stopbox.market.curves import MAX_POINTS, Rates, TermStructure, accrued
from stopbox.models.base import Correlation, Diffusion, Market, Model, Process, step_lengths
from stopbox.models.correlation import OneOrList, each
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.validation import OMITTED, Number, require

MAX_SIGMA = 0.1
"""A thousand basis points a year. More was meant as basis points, or as a lognormal volatility."""
LONG_TENOR = 10.0
"""Of the second rate in a state, in years."""
LEAST_SPEED_GAP = 1e-3
"""Two factors whose speeds are closer are one, and two rates cannot tell them apart."""
BASIS_POINT = 1e-4
FORWARD_STEP = 1e-6
"""A forward rate is that over these years, so on a point of the curve it is the later one."""


def _as_decimal(value: object) -> object:
    if isinstance(value, int | float) and value > MAX_SIGMA:
        raise ValueError(
            f"is {value:g}, but a normal volatility is a decimal a year, of {MAX_SIGMA:g} at most. "
            f"For {value:g} basis points, give {value / 1e4:g}"
        )
    return value


Sigma = Annotated[Number, Field(ge=0), BeforeValidator(_as_decimal)]
Speed = Annotated[Number, Field(ge=0, le=20)]


class SigmaCurve(TermStructure):
    """Each value holds up to its time, and the last one goes on."""

    values: Annotated[list[Sigma], Field(min_length=1, max_length=MAX_POINTS)]

    def check(self, field: str) -> None:
        message = f"must have one entry for each of the {len(self.times)} times"
        require(len(self.values) == len(self.times), f"{field}.values", message)


Sigmas = Annotated[
    Annotated[Sigma, Tag("<number>")] | Annotated[SigmaCurve, Tag("<curve>")],
    Discriminator(lambda x: "<curve>" if isinstance(x, dict | SigmaCurve) else "<number>"),
]


def decayed(speed: Any, years: Any) -> Any:
    """The integral of exp(-speed t) over so many years."""
    speed = np.maximum(speed, 1e-100)
    return -np.expm1(-speed * years) / speed


class HullWhite(Model):
    """dx = -speed x dt + sigma dW, plus the drift that fits the curve. Rates may be negative."""

    positive: ClassVar[bool] = False
    lognormal: ClassVar[bool] = False
    rates: ClassVar[bool] = True
    example: ClassVar[dict[str, Any]] = {"rate": 0.03, "speed": 0.05, "sigma": 0.01}

    type: Literal["hull_white"]
    rate: Rates
    """Today's zero rates. The one curve both discounts and projects."""
    speed: OneOrList[Speed, Speed]
    sigma: OneOrList[Sigmas, Sigmas] | None = None
    """Normal: 0.01 is a hundred basis points a year. Two, with two speeds, make two factors."""
    correlation: Annotated[Correlation | None, OMITTED] = None
    """Of the two factors."""
    swaption_volatilities: Annotated[
        Annotated[list[Sigma], Field(min_length=1, max_length=MAX_POINTS)] | None, OMITTED
    ] = None
    """In place of `sigma`: each exercise date's European swaption's, at the contract's strike."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        factors, fitted = self.asset_count, self.swaption_volatilities
        require(factors <= 2, "speed", "takes one factor or two")
        message = "give sigma or swaption_volatilities, and not both"
        require((self.sigma is None) != (fitted is None), "sigma", message)
        require(factors == 1 or not fitted, "swaption_volatilities", "fit one factor only")
        given = len(self.sigma) if isinstance(self.sigma, list) else 1
        require(given == factors, "sigma", f"needs an entry for each of the {factors} speeds")
        message = "is needed with two factors" if factors > 1 else "needs two factors"
        require((self.correlation is None) == (factors == 1), "correlation", message)
        message = f"must differ by {LEAST_SPEED_GAP:g} or more: equal speeds make one factor"
        require(factors == 1 or np.ptp(self.speeds) >= LEAST_SPEED_GAP, "speed", message)
        return self

    @property
    def asset_count(self) -> int:
        return len(self.speed) if isinstance(self.speed, list) else 1

    @property
    def speeds(self) -> Floats:
        """One for each factor."""
        return np.array(self.speed, float).reshape(-1)

    def _sigmas(self) -> tuple[tuple[tuple[float, ...], tuple[float, ...]], ...]:
        """Each factor's values, and the times up to which all but the last hold."""
        terms: list[float | SigmaCurve] = each(self.sigma or 0.0, self.asset_count)
        return tuple(
            (tuple(x.values), tuple(x.years[:-1])) if isinstance(x, SigmaCurve) else ((x,), ())
            for x in terms
        )

    def covariance(self, time: float) -> Floats:
        """y: that of the factors by `time`."""
        speeds = tuple(self.speeds.tolist())
        return _covariance(speeds, self._sigmas(), self.correlation or 0.0, time)

    def _forward(self, time: float, tenor: float) -> float:
        start, end = accrued(self.rate, np.array([time, time + tenor]))
        return float(end - start) / tenor

    def _observed(self, time: float) -> tuple[Floats, Floats]:
        """c and M, such that a state is c + M x."""
        short = self._forward(time, FORWARD_STEP)
        if self.asset_count == 1:
            return np.array([short]), np.ones((1, 1))
        b = decayed(self.speeds, LONG_TENOR)
        long = self._forward(time, LONG_TENOR) + b @ self.covariance(time) @ b / 2 / LONG_TENOR
        return np.array([short, long]), np.array([np.ones(2), b / LONG_TENOR])

    def bond(self, time: float, maturity: Any, states: Floats) -> Any:
        constants, mix = self._observed(time)
        x = states - constants[:, None]
        x = np.linalg.inv(mix) @ x if len(x) > 1 else x
        forward = super().bond(time, maturity, states)
        b = np.array([decayed(speed, maturity - time) for speed in self.speeds])
        convexity = np.einsum("i...,ij,j...->...", b, self.covariance(time), b) / 2
        exponent = np.log(forward) - convexity - b[0] * x[0]
        if len(x) > 1:
            exponent -= b[1] * x[1]
        return np.exp(exponent, out=exponent)

    def market(self, maturity: float) -> Market:
        """The sketch only discounts and counts the prices."""
        one, count = Market.single(0.0, 0.0, 0.0, self.rate, maturity), self.asset_count
        zeros = np.zeros(count)
        curves = one.curves and one.curves._replace(
            yields=[0.0] * count, volatilities=[0.0] * count
        )
        return Market(self._observed(0.0)[0], zeros, zeros, np.eye(count), one.rate, curves)

    def change_times(self, maturity: float) -> Floats:
        return np.concatenate([super().change_times(maturity), *(t for _, t in self._sigmas())])

    def bump_base(self, maturity: float) -> Floats:
        if self.swaption_volatilities:
            return np.array([min(self.swaption_volatilities)])
        return np.array([min(values) for values, _ in self._sigmas()])

    def point_bumps(self) -> dict[str, list[tuple[Callable[[float], Model], float]]]:
        rate, quoted = self.rate, self.swaption_volatilities
        terms: list[float | SigmaCurve] = each(self.sigma or 0.0, self.asset_count)

        def curve(k: int, size: float) -> Model:
            moved = rate.moved_at(k, size) if isinstance(rate, TermStructure) else rate + size
            return self.model_copy(update={"rate": moved})

        def sigma(factor: int, k: int, size: float) -> Model:
            if quoted:
                moved = [x + size * (j == k) for j, x in enumerate(quoted)]
                return self.model_copy(update={"swaption_volatilities": moved})
            term, sigmas = terms[factor], list(terms)
            sigmas[factor] = term.moved_at(k, size) if isinstance(term, SigmaCurve) else term + size
            return self.model_copy(update={"sigma": sigmas})

        counts = [len(quoted)] if quoted else [len(values) for values, _ in self._sigmas()]
        points = range(len(rate.times) if isinstance(rate, TermStructure) else 1)
        sigmas = [partial(sigma, j, k) for j, count in enumerate(counts) for k in range(count)]
        return {
            "curve": [(partial(curve, k), BASIS_POINT / 2) for k in points],
            "volatilities": [(move, BASIS_POINT / 2) for move in sigmas],
        }

    def bumped(self, greek: str, asset: int, size: float) -> Self:
        if greek != "volatility":
            return super().bumped(greek, asset, size)
        if quoted := self.swaption_volatilities:
            return self.model_copy(update={"swaption_volatilities": [x + size for x in quoted]})
        terms: list[float | SigmaCurve] = each(self.sigma or 0.0, self.asset_count)
        if isinstance(term := terms[asset], SigmaCurve):
            terms[asset] = term.model_copy(update={"values": [x + size for x in term.values]})
        else:
            terms[asset] = term + size
        return self.model_copy(update={"sigma": terms})

    def step_cost(self, steps: int) -> float:
        return 3.0 * self.asset_count

    def diffusion(self, maturity: float) -> Diffusion | None:
        if self.asset_count > 1:
            return None
        speed, (values, times) = self.speeds[0], self._sigmas()[0]

        def moments(start: float, end: float, x: Floats) -> tuple[Any, Any, Any]:
            years, middle = end - start, (start + end) / 2
            variance = values[np.searchsorted(times, middle)] ** 2 * years
            drift = (self.covariance(middle)[0, 0] - speed * x) * years
            return drift, variance, (self._forward(start, years) + x) * years

        widest = max(self.covariance(t)[0, 0] for t in (*times, maturity) if t <= maturity)
        return Diffusion(lambda time: self._forward(time, FORWARD_STEP), moments, widest**0.5)

    def process(self, nodes: Floats, clock: Clock) -> Process:
        table, (before, mix), y = [], self._observed(0.0), self.covariance(0.0)
        start, unmix = before, np.linalg.inv(mix)
        for time, years in zip(nodes.tolist(), step_lengths(nodes), strict=True):
            after, later = self._observed(time)[0], self.covariance(time)
            kept = np.exp(-self.speeds * years)
            moved = mix @ (kept[:, None] * unmix)
            constant = after - moved @ before + mix @ (kept * (y @ decayed(self.speeds, years)))
            variances, axes = np.linalg.eigh(mix @ (later - np.outer(kept, kept) * y) @ mix.T)
            loadings = (axes * np.copysign(1, axes[0]) * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
            table.append(np.column_stack([constant, moved, loadings]).ravel())
            before, y = after, later
        return Process(_step, start, self.asset_count, np.empty(0), np.array(table))


@lru_cache(maxsize=4096)
def _covariance(
    speeds: tuple[float, ...],
    sigmas: tuple[tuple[tuple[float, ...], tuple[float, ...]], ...],
    correlation: float,
    time: float,
) -> Floats:
    ends = np.array(sorted({time, *(t for _, times in sigmas for t in times if t < time)}))
    values = np.array([np.take(values, np.searchsorted(times, ends)) for values, times in sigmas])
    both = np.add.outer(speeds, speeds)[..., None]
    weights = decayed(both, step_lengths(ends)) * np.exp(-both * (time - ends))
    correlations = np.where(np.eye(len(speeds)), 1.0, correlation)
    return np.asarray((values[:, None] * values * weights).sum(axis=2) * correlations)


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    """A row of the table holds, for each rate, a constant, then slopes in the rates and draws."""
    row = table[k]
    if len(z) == 1:
        for i in range(n):
            shock = row[2] * z[0, i]
            state[0, i], z[0, i] = row[0] + row[1] * state[0, i] + shock, shock
        return
    for i in range(n):
        short, long = state[0, i], state[1, i]
        first, second = row[3] * z[0, i] + row[4] * z[1, i], row[8] * z[0, i] + row[9] * z[1, i]
        state[0, i] = row[0] + row[1] * short + row[2] * long + first
        state[1, i] = row[5] + row[6] * short + row[7] * long + second
        z[0, i], z[1, i] = first, second
