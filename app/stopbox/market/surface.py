"""An implied volatility surface, its quotes as prices, and the search for arbitrage among them."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.market.curves import TermStructure
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import MAX_PRICE, Number, When, require

MAX_TIMES, MAX_STRIKES = 100, 100
LEAST_VOLATILITY = 0.001
"""A quote of 0 is a missing one, and has no price to fit."""
GROSS = 0.015
"""Arbitrage is gross if it survives moving every quote by this much: a wide bid-ask spread."""
NEGLIGIBLE_PRICE = 1e-7
"""As a share of the forward. An arbitrage that gains less is rounding."""
DEVIATIONS, MOST_DEVIATIONS_AWAY = (1e-8, 12.0), 30.0
"""Beyond these, Black's formula has no digits left with which to tell deviations apart."""

Smile = Annotated[
    list[Annotated[Number, Field(ge=LEAST_VOLATILITY, le=5)]], Field(max_length=MAX_STRIKES)
]


class Surface(TermStructure):
    """Implied volatilities of European options, as `volatilities[time][strike]`."""

    times: Annotated[list[When], Field(min_length=1, max_length=MAX_TIMES)]
    strikes: Annotated[
        list[Annotated[Number, Field(gt=0, le=MAX_PRICE)]],
        Field(min_length=1, max_length=MAX_STRIKES),
    ]
    """Ascending, in money."""
    volatilities: Annotated[list[Smile], Field(max_length=MAX_TIMES)]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        require((np.diff(self.strikes) > 0).all(), "strikes", "must ascend, with no repeats")
        message = f"must have one row for each of the {len(self.times)} times"
        require(len(self.volatilities) == len(self.times), "volatilities", message)
        for k, smile in enumerate(self.volatilities):
            message = f"must have one entry for each of the {len(self.strikes)} strikes"
            require(len(smile) == len(self.strikes), f"volatilities.{k}", message)
        return self

    def check(self, field: str) -> None:
        require(self.years[0] > 0, f"{field}.times.0", "must lie ahead")

    def at(self, time: float, strike: float) -> float:
        """Roughly: linear in the strike, and in total variance."""
        smiles = np.array([np.interp(strike, self.strikes, smile) for smile in self.volatilities])
        time = float(np.clip(time, self.years[0], self.years[-1]))
        return math.sqrt(np.interp(time, self.years, smiles**2 * self.years) / time)

    def slices_at(self, times: Floats) -> Ints:
        """The first quoted time at or after each of `times`, or else the last."""
        return np.minimum(np.searchsorted(self.years, times), len(self.times) - 1)

    def name(self, quote: tuple[int, int]) -> str:
        """For a person."""
        time, strike = quote
        volatility = self.volatilities[time][strike]
        when = self.times[time] if self.has_dates else f"{self.times[time]:g}"
        return f"{volatility:.2%} at time {when} and strike {self.strikes[strike]:g}"


@dataclass(frozen=True, eq=False)
class Quotes:
    """A surface in units of the price's growth, in which price plus cash paid is a martingale.

    That growth is the spot's by the rate, less the yield and fractional dividends. The martingale
    starts at 1, and a call of strike k on the price is one of strike k + `paid` on the martingale.
    """

    times: Floats
    strikes: Floats
    """`[time, strike]`."""
    volatilities: Floats
    payment_times: Floats
    payments: Floats

    @cached_property
    def _key(self) -> tuple[bytes, ...]:
        return tuple(getattr(self, each.name).tobytes() for each in fields(self))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Equal quotes share a fit."""
        return isinstance(other, Quotes) and self._key == other._key

    def payments_within(self, start: float, end: float) -> Floats:
        """The times of the cash dividends strictly between these."""
        return self.payment_times[(self.payment_times > start) & (self.payment_times < end)]

    def paid(self, times: Floats) -> Floats:
        """The cash dividends up to each of `times`."""
        totals = np.append(0.0, self.payments.cumsum())
        return np.asarray(totals[np.searchsorted(self.payment_times, times, side="right")])

    def calls(self, volatilities: Floats) -> Floats:
        """`[time, strike]`, at these volatilities."""
        forwards = 1 - self.paid(self.times)[:, None]
        value, _ = time_values(forwards, self.strikes, volatilities * np.sqrt(self.times)[:, None])
        return np.asarray(value + np.maximum(forwards - self.strikes, 0))


_erfc = np.vectorize(math.erfc, otypes=[float])


def time_values(forward: Floats | float, strikes: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """Black's value of the option that is out of the money, and its slope in the deviation."""
    sign = np.where(strikes > forward, 1.0, -1.0)
    d = np.log(forward / strikes) / spreads + spreads / 2
    asset, cash = (_erfc(-sign * each / math.sqrt(2)) / 2 for each in (d, d - spreads))
    slope = forward * np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    return sign * (forward * asset - strikes * cash), slope


def implied_deviations(
    forward: Floats | float, strikes: Floats, values: Floats, guess: Floats | None = None
) -> Floats:
    """The inverse of `time_values`, by Newton's method on the log of the value.

    That log is concave in the deviation, so the steps close in from below. A value that no
    deviation gives takes the nearer end of `DEVIATIONS`.
    """
    values = np.clip(values, 1e-200 * forward, np.minimum(forward, strikes))
    distances = np.abs(np.log(forward / strikes))
    least = np.maximum(distances / MOST_DEVIATIONS_AWAY, DEVIATIONS[0])
    guess = distances / 3 + 2.5 * values / forward if guess is None else guess
    found = np.clip(guess, least, DEVIATIONS[1])
    for _ in range(60):
        value, slope = time_values(forward, strikes, found)
        before, change = found, np.log(values / value) * value / slope
        found = np.clip(found + change, np.maximum(found / 2, least), DEVIATIONS[1])
        if (np.abs(found - before) <= 1e-8 * found).all():
            break
    return found


class Arbitrage(NamedTuple):
    """A quote, as (time, strike) from 0, that costs more than a mix of others that pays more."""

    gain: float
    dear: tuple[int, int]
    cheap: list[tuple[int, int]]


def arbitrages(quotes: Quotes, spread: float) -> list[Arbitrage]:
    """The largest of each time, when every quote may be off by `spread`. The largest come first.

    Calls must fall and be convex in the strike, and rise with time. So none may lie above the lower
    convex hull of those of its own and later times (Davis and Hobson, 2007).
    """
    bids = quotes.calls(np.maximum(quotes.volatilities - spread, LEAST_VOLATILITY))
    asks = quotes.calls(quotes.volatilities + spread)
    strikes, found = quotes.strikes + quotes.paid(quotes.times)[:, None], []
    hull: list[tuple[float, float, int, int]] = [(0.0, 1.0, -1, -1)]
    for t in reversed(range(len(strikes))):
        points = enumerate(zip(strikes[t].tolist(), asks[t].tolist(), strict=True))
        hull = _falling_hull(sorted(hull + [(k, ask, t, j) for j, (k, ask) in points]))
        corners, ceilings = np.array(hull)[:, :2].T
        gains = bids[t] - np.interp(strikes[t], corners, ceilings)
        if gains[j := int(gains.argmax())] > NEGLIGIBLE_PRICE:
            right = int(np.searchsorted(corners, strikes[t, j]))
            cheap = [(time, k) for _, _, time, k in hull[right - 1 : right + 1] if time >= 0]
            found.append(Arbitrage(float(gains[j]), (t, j), cheap))
    return sorted(found, reverse=True)


def _falling_hull(
    points: list[tuple[float, float, int, int]],
) -> list[tuple[float, float, int, int]]:
    hull = points[:1]
    for point in points[1:]:
        x, y = point[:2]
        if y >= hull[-1][1]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2][:2], hull[-1][:2]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append(point)
    return hull
