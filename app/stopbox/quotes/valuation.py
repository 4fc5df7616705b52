"""The figures that take further solves: the European price, vega and rho, and today's decision."""

from typing import NamedTuple

import numpy as np

from stopbox.market.clock import INSTANT, DecisionDay
from stopbox.quotes.book import DELTA, ERROR, GAMMA, PRICE, THETA, Book
from stopbox.quotes.methods import TOLERANCE, Method, Valued, bumped_prices, value
from stopbox.runtime.arrays import Flags, Floats

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
BUMP = 1e-5
"""Of volatility and rate. Bumps go up only, so that they work at a volatility or a rate of 0."""
SURFACE_BUMP = 1e-3
"""A local volatility is fitted anew for each bump, which must far exceed the fit's noise."""
ROUNDING = 1e-11
"""Of spot plus strike: a gain from exercise that is no more than this is none."""
DOUBTFUL = 1e-4
"""Of the spot: an estimated error above this earns a warning."""


class Prices(NamedTuple):
    """One entry for each option of a book."""

    price: Floats
    european_price: Floats
    error: Floats
    """An estimate, for either price."""
    greeks: Floats | None
    """[option, greek], in the order of GREEKS."""

    def warnings(self, book: Book) -> dict[int, str]:
        """By row, for the options on which finite differences did not settle."""
        return {
            k: f"The finest mesh left an error of about {self.error[k]:.2g} in the price."
            for k in np.flatnonzero(self.error > DOUBTFUL * book.terms["spot"]).tolist()
        }


def price_book(book: Book, greeks: bool, tolerance: float = TOLERANCE) -> Prices:
    """Every option's price, with early exercise and without."""
    terms, valued = book.terms, value(book, tolerance)
    european = valued.figures.copy()
    early = np.flatnonzero((terms["opens"] < terms["maturity"]) & (valued.methods > Method.BLACK))
    at_maturity = book.rows(early, opens=terms["maturity"][early], american=0.0)
    european[early] = value(at_maturity, tolerance).figures
    return Prices(
        np.maximum(valued.figures[:, PRICE], european[:, PRICE]),
        european[:, PRICE],
        np.maximum(valued.figures[:, ERROR], european[:, ERROR]),
        _greeks(book, valued, tolerance) if greeks else None,
    )


def _greeks(book: Book, base: Valued, tolerance: float) -> Floats:
    def slope(volatility: float, rate: float) -> Floats:
        slopes, local = np.empty(len(book.terms)), book.terms["surface"] > 0
        for bump, rows in ((BUMP, np.flatnonzero(~local)), (SURFACE_BUMP, np.flatnonzero(local))):
            part = book.rows(rows)
            own = Valued(base.figures[rows], base.methods[rows], base.levels[rows])
            near, far = (
                bumped_prices(part, own, k * volatility, k * rate) - own.figures[:, PRICE]
                for k in (bump, 2 * bump)
            )
            slopes[rows] = (4 * near - far) / (2 * bump)
        return slopes

    delta, gamma, theta = (base.figures[:, column] for column in (DELTA, GAMMA, THETA))
    greeks = np.column_stack([delta, gamma, slope(1, 0), slope(0, 1), theta]) + 0.0  # No -0.0.
    lost = np.flatnonzero(np.isnan(greeks).any(axis=1) & (base.methods != Method.DIFFERENCES))
    if len(lost):
        rest = book.rows(lost)
        meshes = value(rest, tolerance, np.full(len(lost), Method.DIFFERENCES))
        greeks[lost] = _greeks(rest, meshes, tolerance)
    return greeks


class Decisions(NamedTuple):
    """One entry for each option of a book."""

    stop: Flags
    payoff: Floats
    hold_value: Floats


def decide_book(book: Book, prices: Floats, day: DecisionDay) -> Decisions:
    """Exercise before the day ends, or hold until the next business day."""
    terms = book.terms
    today, expires = terms["opens"] < day.ends, terms["maturity"] < day.ends
    hold = np.where(expires & (terms["settled"] == 0), 0.0, prices)
    rows = np.flatnonzero(today & ~expires)
    next_chance = day.next_starts - INSTANT * _may_precede_the_look(book, day.next_starts)
    next_chance = np.maximum(next_chance, _last_dividend(book, day.next_closes - INSTANT))
    reopens = np.where(terms["american"] > 0, next_chance, day.ends)[rows]
    waiting = book.rows(rows, opens=np.minimum(reopens, terms["maturity"][rows]))
    hold[rows] = np.minimum(value(waiting).figures[:, PRICE], prices[rows])
    payoff, noise = book.payoffs, ROUNDING * (terms["spot"] + terms["strike"])
    return Decisions(today & (payoff > hold + noise), payoff, hold)


def _last_dividend(book: Book, until: float) -> Floats:
    """The time of each option's last dividend before `until`, or 0."""
    events, first = book.events, book.terms["first"]
    paid = (events["cash"] + events["fraction"] > 0) & (events["time"] < until)
    # latest[k] is the last such event before row k of the events, or -1.
    latest = np.maximum.accumulate(np.append(-1, np.where(paid, np.arange(len(events)), -1)))
    row = latest[first + book.terms["count"]]
    return np.where(row >= first, np.append(events["time"], 0.0)[row], 0.0)


def _may_precede_the_look(book: Book, day: float) -> Flags:
    """A barrier that is looked at on a day can be escaped on that day, but a dividend cannot."""
    looks = book.events.copy()
    paid = looks["cash"] + looks["fraction"] > 0
    looks["watched"] *= (abs(looks["time"] - day) < INSTANT) & ~paid
    return (book._replace(events=looks).total("watched") > 0) & (book.terms["american"] > 0)
