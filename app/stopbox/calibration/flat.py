"""Prices as flat volatilities, in which calls and puts of any strike can be compared."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stopbox.calibration.carry import Carry
from stopbox.calibration.rows import Rows
from stopbox.market.dupire import REACH
from stopbox.market.surface import LEAST_VOLATILITY, implied_deviations, time_values
from stopbox.quotes.book import PRICE
from stopbox.quotes.implied import HIGHEST, implied_volatilities
from stopbox.quotes.methods import value
from stopbox.runtime.arrays import Flags, Floats

BUMP = 0.02
"""As a share of the volatility, or of the deviation: far more than the error of a mesh."""
LEAST_TIME_VALUE = 1e-7
"""As a share of the forward. Less than this is lost in the error of the numerics."""
LEAST_WIDTH = 2e-4
"""A narrower spread, in volatility, is within that error too."""
PRICE_WIDTH = 5e-3
"""Stands in for half the spread, in volatility, in a chain that has only market prices."""
MOST_PREMIUM = 0.5
"""Of the volatility. With a larger premium for early exercise, a price lies so near the payoff that
its volatility is mostly noise, and with no spread there is no telling how much."""


class Readings(NamedTuple):
    """One entry for each row. All are in units of volatility."""

    volatility: Floats
    """Implied by the middle price. NaN where that says nothing about volatility."""
    width: Floats
    """Half the spread."""
    premium: Floats
    """What early exercise adds to the price."""
    per_yield: Floats
    """How `volatility` would change with the integral of the yield."""

    def take(self, chosen: Flags | slice) -> "Readings":
        """Those of some rows."""
        return Readings._make(column[chosen] for column in self)


def black_volatilities(carry: Carry, rows: Rows, values: Floats) -> Floats:
    """Of European time values at maturity, or NaN."""
    forwards = carry.forwards(rows.years)
    found = implied_deviations(forwards, rows.strike, values) / np.sqrt(rows.years)
    return np.where((values > LEAST_TIME_VALUE * forwards) & (found < HIGHEST), found, np.nan)


def flat_volatilities(carry: Carry, rows: Rows, prices: Floats) -> Floats:
    """At which the rows have these prices, or NaN."""
    if carry.is_black:
        values = (prices - carry.european(rows, 0.0)) / carry.discounts(rows.years)
        return black_volatilities(carry, rows, values)
    return implied_volatilities(carry.book(rows), prices).volatility


def read(carry: Carry, rows: Rows) -> Readings:
    """A row whose bid has no time value, or that lies very far from the money, says nothing."""
    found = np.full((4, len(rows.place)), np.nan)
    volatility, hopeful = found[0], rows.bid > carry.floors(rows)
    if hopeful.any():
        volatility[hopeful] = flat_volatilities(carry, rows.take(hopeful), rows.middle[hopeful])
    distances = np.abs(np.log(rows.strike / carry.forwards(rows.years))) / np.sqrt(rows.years)
    if (used := volatility > np.maximum(distances / REACH, LEAST_VOLATILITY)).any():
        own = rows.take(used)
        vega, premium, per_yield = _slopes(carry, own, volatility[used])
        vega = np.where(vega > 0, vega, np.nan)
        width = np.maximum((own.ask - own.bid) / 2 / vega, LEAST_WIDTH)
        spreads = width[own.has_spread & (vega > 0)]
        width[~own.has_spread] = np.median(spreads) if len(spreads) else PRICE_WIDTH
        width[~own.has_spread & (premium > MOST_PREMIUM * volatility[used] * vega)] = np.nan
        found[1:, used] = width, premium / vega, -per_yield / vega
    found[:, np.isnan(found).any(axis=0)] = np.nan
    return Readings(*found)


def _slopes(carry: Carry, rows: Rows, volatility: Floats) -> tuple[Floats, Floats, Floats]:
    """In money: vega, the premium for early exercise, and the slope in the yield's integral."""
    deviation = volatility * np.sqrt(rows.years)
    if carry.is_black:
        forwards, discounts = carry.forwards(rows.years), carry.discounts(rows.years)
        vega = time_values(forwards, rows.strike, deviation)[1] * np.sqrt(rows.years)
        shares = ndtr(rows.sign * (np.log(forwards / rows.strike) / deviation + deviation / 2))
        return discounts * vega, 0 * vega, -discounts * rows.sign * forwards * shares
    everything = np.arange(len(volatility))
    book = carry.book(rows).rows(everything, volatility=volatility)

    def change(**terms: Floats | float) -> Floats:
        return value(book.rows(everything, **terms)).figures[:, PRICE] - rows.middle

    # Downwards, since near the exercise boundary that gives the smaller and safer vega.
    vega = -change(volatility=(1 - BUMP) * volatility) / (BUMP * volatility)
    higher = book.terms["dividend_yield"] + BUMP * deviation / rows.years
    per_yield = change(dividend_yield=higher) / (BUMP * deviation)
    return vega, np.abs(change(opens=rows.years, american=0.0)), per_yield


def price_limits(carry: Carry, rows: Rows) -> tuple[Floats, Floats]:
    """What the rows are worth with no volatility, and with the most that a model takes."""
    book, everything = carry.book(rows), np.arange(len(rows.place))
    low, high = (
        value(book.rows(everything, volatility=volatility), np.inf).figures[:, PRICE]
        for volatility in (0.0, HIGHEST)
    )
    return np.maximum(low, carry.floors(rows)), high
