"""One smooth smile through the calls and puts of each maturity.

Under the right forward, calls and puts have the same volatilities. So a regression of their
volatilities on a smooth curve, and on how each would move with the forward, finds the forward's
error. It needs no call and put of the same strike. It also finds the stale quotes: those that lie
far from what the regression gives without them.
"""

from typing import NamedTuple

import numpy as np

from stopbox.calibration.carry import Carry
from stopbox.calibration.flat import Readings
from stopbox.calibration.rows import LEAST_STRIKES, Rows
from stopbox.market.forward_equation import cubic_weights
from stopbox.quotes.budget import spend
from stopbox.runtime.arrays import Flags, Floats

SPACING = 0.35
"""Of the curve's knots, in `moneyness`."""
BEND, CHANGE_OF_BEND = 0.5, 0.15
"""How large the curve's second and third derivatives may well be, as shares of its level. An
index's smile of a few days has about 0.1 of each."""
STALE, STALE_IN_NOISE = 2.0, 5.0
"""A stale quote misses by so many half spreads, and by so many times the chain's usual miss."""
STALE_PRICE = 0.1
"""A price with no spread must also miss by this share of its volatility."""
MOST_STALE = 1 / 3
"""Of a maturity's rows. With more, there is no telling which of them are right."""
MEDIAN_OF_NORMAL = 0.6745
"""Of its absolute value."""
CELLS, ROW_CELLS = 8000, 60
"""The work of one regression, and more for each row."""


class Smiles(NamedTuple):
    """What the regressions found."""

    shift: Floats
    """For each maturity, what to add to the integral of the yield,"""
    error: Floats
    """its standard error, if half a spread is that of a quote,"""
    deviation: Floats
    """and the volatility near the money, times the root of the time."""
    expected: Floats
    """For each stale row, the volatility that the others give it. NaN for the rest."""
    noise: float
    """The usual miss of a row, in half spreads."""


def moneyness(logs: Floats, deviation: float) -> Floats:
    """Log strikes over the forward, in deviations. The wings, where smiles are straight, shrink."""
    return np.asarray(2 * np.arcsinh(logs / deviation / 2))


def log_strikes(places: Floats, deviation: float) -> Floats:
    """The inverse of `moneyness`."""
    return np.asarray(2 * deviation * np.sinh(places / 2))


def near_the_money(logs: Floats, volatilities: Floats) -> float:
    """The median volatility of the few rows nearest to the forward."""
    return float(np.median(volatilities[np.argsort(np.abs(logs))[:5]]))


def regress(carry: Carry, rows: Rows, readings: Readings, screen: bool = True) -> Smiles:
    """Every row has a reading. Unless `screen`, none is taken for stale."""
    logs = np.log(rows.strike / carry.forwards(rows.years))
    each = [
        _Regression(logs[own], rows.take(own), readings.take(own)) for own in rows.by_maturity()
    ]
    misses = np.concatenate([one.solve(STALE if screen else np.inf) for one in each])
    noise = float(np.median(misses)) / MEDIAN_OF_NORMAL
    for one in each:
        if STALE_IN_NOISE * noise > STALE and not one.kept.all():
            one.solve(STALE_IN_NOISE * noise)
    shift, error, deviation = np.array([(one.shift, one.error, one.deviation) for one in each]).T
    expected = np.concatenate([np.where(one.kept, np.nan, one.fitted) for one in each])
    return Smiles(shift, error, deviation, expected, noise)


class _Regression:
    """Of one maturity: weighted least squares, with a penalty for each bend of the curve."""

    def __init__(self, logs: Floats, rows: Rows, readings: Readings) -> None:
        level = near_the_money(logs, readings.volatility)
        self.deviation = level * rows.years[0] ** 0.5
        places = moneyness(logs, self.deviation)
        knots = SPACING * np.arange(places[0] // SPACING - 1, places[-1] // SPACING + 3)
        around, weights = cubic_weights(knots, places)
        design = np.zeros((len(logs), len(knots) + 1))
        np.put_along_axis(design, around, level * weights, axis=1)
        design[:, -1] = -readings.per_yield * self.deviation
        self._width = readings.width
        self._design = design / readings.width[:, None]
        self._targets = readings.volatility / readings.width
        self._allowed = STALE_PRICE * self._targets * ~rows.has_spread
        units = np.eye(len(knots), len(knots) + 1)
        second = np.diff(units, 2, axis=0) / (BEND * SPACING**1.5)
        third = np.diff(units, 3, axis=0) / (CHANGE_OF_BEND * SPACING**2.5)
        slope = np.diff(units, axis=0) / SPACING**0.5
        self._penalty = slope.T @ slope + second.T @ second + third.T @ third
        self._penalty[-1, -1] = 1.0  # The forward may well be out by one deviation.

    def solve(self, limit: float) -> Floats:
        """Drop the worst row until none misses by more than `limit`. Returns the others' misses."""
        count = len(self._targets)
        self.kept: Flags = np.ones(count, bool)
        least = max(count * (1 - MOST_STALE), LEAST_STRIKES)
        while True:
            spend(CELLS + ROW_CELLS * count, "chain")
            design, targets = self._design[self.kept], self._targets[self.kept]
            covariance = np.linalg.inv(design.T @ design + self._penalty)
            found = covariance @ (targets @ design)
            # Each row's miss if it were left out of the regression, over the deviation of that.
            freedom = np.maximum(1 - ((design @ covariance) * design).sum(axis=1), 1e-6)
            misses = np.abs(targets - design @ found) / np.sqrt(freedom)
            suspect = misses * (misses / np.sqrt(freedom) > self._allowed[self.kept])
            if suspect.max() <= limit or len(misses) - 1 < least:
                break
            self.kept[np.flatnonzero(self.kept)[suspect.argmax()]] = False
        self.shift = found[-1] * self.deviation
        self.error = abs(covariance[-1, -1]) ** 0.5 * self.deviation
        self.fitted = self._design @ found * self._width
        return np.asarray(misses)
