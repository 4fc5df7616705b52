"""Term structures of rates and of volatility.

Each is a running total that is linear between its times, from 0: the integral of the forward
rate, or the total variance. A plain number is the same thing with no times.
"""

from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, PrivateAttr, Tag, model_validator

from stopbox.market.clock import INSTANT, Clock
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import MAX_YEARS, Number, Spec, When, require

MAX_POINTS = 200
"""Of a curve: quarterly for 50 years."""
MAX_FORWARD_RATE = 2
"""Two zero rates within ±1 can imply any forward rate. Beyond this, one of them is mistyped."""
VARIANCE_ROUNDING = 1e-5
"""Volatilities rounded to six figures can make a level total variance fall by this share."""

Rate = Annotated[Number, Field(ge=-1, le=1)]
Volatility = Annotated[Number, Field(ge=0, le=5)]
_POINTS = Field(min_length=1, max_length=MAX_POINTS)


class TermStructure(Spec):
    """Figures at ascending times. If any time is a date, `resolved` must come before any use."""

    times: Annotated[list[When], _POINTS]
    _years: tuple[float, ...] | None = PrivateAttr(None)

    @property
    def years(self) -> Floats:
        """The times, in years."""
        return np.array(self._years or self.times, float)

    @property
    def has_dates(self) -> bool:
        """Whether it takes a clock to read the times."""
        return any(isinstance(when, date) for when in self.times)

    def resolved(self, clock: Clock, field: str) -> Self:
        """Checked, with its dates counted by `clock`. `field` names it in a refusal."""
        other = self
        if self.has_dates:
            other, times = self.model_copy(), enumerate(self.times)
            other._years = tuple(clock.years(when, f"{field}.times.{k}") for k, when in times)
        require((np.diff(other.years) > INSTANT).all(), f"{field}.times", "must ascend")
        require(other.years[-1] > INSTANT, f"{field}.times", "must reach beyond now")
        other.check(field)
        return other

    def check(self, field: str) -> None:
        """Refuse figures that do not fit the times."""

    def moved_at(self, point: int, size: float) -> Self:
        """With `size` added to one of its `values`."""
        values = [x + size * (k == point) for k, x in enumerate(self.__dict__["values"])]
        return self.model_copy(update={"values": values})


class Curve(TermStructure):
    """One figure for each time."""

    def totals(self) -> Floats:
        """The running total at each of the curve's own times."""
        raise NotImplementedError

    def shifted(self, size: float) -> Self:
        """With `size` added to every rate or volatility."""
        raise NotImplementedError

    def _last_slope(self, years: Floats, totals: Floats) -> float:
        raise NotImplementedError

    def total(self, times: Floats | float) -> Floats:
        """The running total at any `times`."""
        ahead = self.years > 0
        years, totals = np.append(0.0, self.years[ahead]), np.append(0.0, self.totals()[ahead])
        end = 2 * MAX_YEARS
        at_end = totals[-1] + self._last_slope(years, totals) * (end - years[-1])
        return np.asarray(np.interp(times, np.append(years, end), np.append(totals, at_end)))


class RateCurve(Curve):
    """Zero rates, continuously compounded. After the last time, the last forward rate goes on."""

    values: Annotated[list[Rate], _POINTS] | None = None
    discount_factors: Annotated[list[Annotated[Number, Field(gt=0)]], _POINTS] | None = None
    """In place of `values`."""

    @model_validator(mode="after")
    def _one_for_each_time(self) -> Self:
        message = "give values or discount_factors, and not both"
        require((self.values is None) != (self.discount_factors is None), "values", message)
        _check_length(self, "values" if self.values else "discount_factors")
        return self

    def totals(self) -> Floats:
        if self.values is None:
            return -np.log(np.array(self.discount_factors, dtype=np.float64))
        return self.years * self.values

    def check(self, field: str) -> None:
        field += ".values" if self.values else ".discount_factors"
        lengths, gains = np.diff(self.years, prepend=0), np.diff(self.totals(), prepend=0)
        require(lengths[0] > 0 or gains[0] == 0, f"{field}.0", "must be 1, as its time is now")
        for k in np.flatnonzero(np.abs(gains) > MAX_FORWARD_RATE * lengths)[:1]:
            message = f"implies a forward rate of {gains[k] / lengths[k]:.0%} a year"
            require(False, f"{field}.{k}", f"{message}, and the limit is ±{MAX_FORWARD_RATE:.0%}")

    def shifted(self, size: float) -> Self:
        if self.values is None:
            factors = np.exp(-self.totals() - size * self.years)
            return self.model_copy(update={"discount_factors": factors.tolist()})
        return self.model_copy(update={"values": [value + size for value in self.values]})

    def moved_at(self, point: int, size: float) -> Self:
        if self.values:
            return super().moved_at(point, size)
        factors = np.exp(-self.totals() - size * self.years * (np.arange(len(self.times)) == point))
        return self.model_copy(update={"discount_factors": factors.tolist()})

    def _last_slope(self, years: Floats, totals: Floats) -> float:
        return float((totals[-1] - totals[-2]) / (years[-1] - years[-2]))


class VolatilityCurve(Curve):
    """Implied volatilities. After the last time, the last of them goes on."""

    values: Annotated[list[Volatility], _POINTS]

    @model_validator(mode="after")
    def _one_for_each_time(self) -> Self:
        _check_length(self, "values")
        return self

    def totals(self) -> Floats:
        # A shift for vega can make a level total fall.
        return np.maximum.accumulate(self.years * np.square(self.values))

    def check(self, field: str) -> None:
        given = self.years * np.square(self.values)
        for k in np.flatnonzero(given < self.totals() * (1 - VARIANCE_ROUNDING))[:1]:
            least = np.sqrt(self.totals()[k] / self.years[k])
            message = (
                "makes the total variance (volatility² × time) fall, which is an arbitrage: "
                f"at time {self.times[k]} the volatility must be at least {least:.6g}"
            )
            require(False, f"{field}.values.{k}", message)

    def shifted(self, size: float) -> Self:
        return self.model_copy(update={"values": [value + size for value in self.values]})

    def _last_slope(self, years: Floats, totals: Floats) -> float:
        return float(totals[-1] / years[-1])


def _check_length(curve: Curve, name: str) -> None:
    message = f"must have one entry for each of the {len(curve.times)} times"
    require(len(getattr(curve, name)) == len(curve.times), name, message)


def _curve_form(value: object) -> str:
    return "<curve>" if isinstance(value, dict | Curve) else "<number>"


Rates = Annotated[
    Annotated[Rate, Tag("<number>")] | Annotated[RateCurve, Tag("<curve>")],
    Discriminator(_curve_form),
]
Volatilities = Annotated[
    Annotated[Volatility, Tag("<number>")] | Annotated[VolatilityCurve, Tag("<curve>")],
    Discriminator(_curve_form),
]


def accrued(rate: float | RateCurve, times: Floats) -> Floats:
    """The integral of the forward rate up to each of `times`."""
    return rate.total(times) if isinstance(rate, RateCurve) else rate * times


def total_variance(volatility: float | VolatilityCurve, times: Floats) -> Floats:
    """The variance of the log price at each of `times`."""
    if isinstance(volatility, VolatilityCurve):
        return volatility.total(times)
    return volatility**2 * times


def flat_equivalent(term: float | Curve, maturity: float) -> float:
    """The zero rate or the implied volatility to `maturity`."""
    if not isinstance(term, Curve):
        return term
    mean = float(term.total(max(maturity, INSTANT))) / max(maturity, INSTANT)
    return float(np.sqrt(mean)) if isinstance(term, VolatilityCurve) else mean


def lowest(volatility: float | VolatilityCurve) -> float:
    """The least of a curve's volatilities, which limits how far it can be shifted down."""
    return min(volatility.values) if isinstance(volatility, VolatilityCurve) else volatility


def shifted(term: float | Curve, size: float) -> float | Curve:
    """A number or a curve, moved in parallel."""
    return term.shifted(size) if isinstance(term, Curve) else term + size
