"""A book as it stands after time has passed, or after the spot has jumped."""

from typing import NamedTuple

import numpy as np

from stopbox.market.clock import INSTANT
from stopbox.market.dividends import JUST_PAID
from stopbox.quotes.book import Book, Fitted
from stopbox.quotes.differences.local import aged_table
from stopbox.runtime.arrays import Flags, Floats, Ints, Records

_INTEGRALS = "interest", "carry", "variance", "exposure"


class Aged(NamedTuple):
    """One entry for each option."""

    book: Book
    paid: Flags
    """Whether a dividend has gone ex meanwhile."""


def aged(book: Book, years: Floats) -> Aged:
    """Each option after its `years`, with dates, forward rates and forward variances fixed.

    One that has expired by then has a maturity of 0, and so is worth its payoff. No one has
    exercised, and a barrier that has been looked at meanwhile is `watched_now`.
    """
    terms, count = book.terms.copy(), len(years)
    years = np.where(terms["maturity"] - years < INSTANT, terms["maturity"], years)
    for name in ("maturity", "opens"):
        terms[name] = np.where(terms[name] - years < INSTANT, 0.0, terms[name] - years)
    terms["level"] *= np.exp(terms["growth"] * years)

    owner, starts = np.repeat(np.arange(count), terms["count"]), _starts(terms)
    events = book.events[np.arange(len(owner)) + (terms["first"] - starts)[owner]]

    def total(values: Floats | Flags) -> Floats:
        return np.bincount(owner, values, count).astype(float)

    is_first = np.arange(len(owner)) == starts[owner]
    began = np.where(is_first, 0.0, np.roll(events["time"], 1))
    share = np.clip((years[owner] - began) / np.maximum(events["time"] - began, 1e-300), 0.0, 1.0)
    passed = {}
    for name in _INTEGRALS:
        gains = events[name] - np.where(is_first, 0.0, np.roll(events[name], 1))
        passed[name] = total(gains * share)
        events[name] -= passed[name][owner]

    left = events["time"] - years[owner]
    gone = left < JUST_PAID
    paid = total(gone & (events["cash"] + events["fraction"] > 0)) > 0
    terms["watched_now"][total((left < INSTANT) * events["watched"]) > 0] = 1.0
    growth = passed["interest"] - passed["carry"] - terms["dividend_yield"] * years
    growth += total(gone * np.log1p(-events["fraction"]))
    surfaces = _aged_surfaces(book.surfaces, terms, years, growth)
    events["cash"][gone] = events["fraction"][gone] = 0.0
    today = (abs(left) < INSTANT) & (events["exercisable"] > 0)
    for name in ("time", *_INTEGRALS):
        events[name][today] = 0.0
    events["time"] = np.where(today, 0.0, left)
    kept = ((left >= INSTANT) | today) & (terms["maturity"][owner] > 0)
    terms["count"] = total(kept)
    terms["first"] = _starts(terms)
    return Aged(Book(terms, events[kept], surfaces), paid)


class _AgedSurface(NamedTuple):
    """A local volatility that stays where it is, by date and price."""

    surface: Fitted
    years: float
    growth: float
    """Of the log of the forward in those years."""

    def table(self, volatility: float, rate: float) -> Floats:
        today = self.surface.table(volatility, rate)
        return aged_table(today, self.years, self.growth + rate * self.years)

    def miss(self, volatility: float, rate: float) -> float:
        return self.surface.miss(volatility, rate)

    def warnings(self, maturity: float) -> list[str]:
        return self.surface.warnings(self.years + maturity)


def _aged_surfaces(
    surfaces: tuple[Fitted, ...], terms: Records, years: Floats, growth: Floats
) -> tuple[Fitted, ...]:
    """The new book's. The `surface` of the terms is changed to count among them."""
    terms["surface"][terms["maturity"] == 0] = 0
    places: dict[Fitted, int] = {}
    for k in np.flatnonzero(terms["surface"]).tolist():
        surface = _AgedSurface(surfaces[terms["surface"][k] - 1], years[k], round(growth[k], 12))
        terms["surface"][k] = places.setdefault(surface, len(places) + 1)
    return tuple(places)


def _starts(terms: Records) -> Ints:
    return np.asarray(terms["count"].cumsum() - terms["count"])


def settle_barriers(terms: Records) -> None:
    """Knock in or out, in place, each option whose spot is beyond its barrier or that expires."""
    rows = np.flatnonzero((terms["side"] != 0) & (terms["settled"] == 0))
    own = terms[rows]
    crossed = (own["side"] * (own["spot"] - own["level"]) > 0) & (own["watched_now"] > 0)
    over, in_force = crossed | (own["maturity"] == 0), crossed == (own["knocks_in"] > 0)
    terms["settled"][rows[over & ~in_force]] = 1.0
    for name in ("side", "level", "knocks_in", "continuous"):
        terms[name][rows[over & in_force]] = 0.0
