"""From an option and a model, as a client states them, to the records that the kernels read."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stopbox.contracts.exercise import American, snapped
from stopbox.contracts.grid import exercise_times
from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.market.curves import Curve, RateCurve, VolatilityCurve, flat_equivalent
from stopbox.market.dividends import Payments
from stopbox.models.black_scholes import BlackScholes
from stopbox.quotes.book import EVENT, TERMS, Book
from stopbox.quotes.scope import QuotedModel
from stopbox.quotes.surfaces import LocalSurface, surface_of
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import MAX_YEARS, require
from stopbox.schema.work import MAX_GROWTH

Row = Sequence[float]
_TERMS, _EVENT = len(TERMS.names or ()), len(EVENT.names or ())
_TIME, _INTEREST, _CARRY, _VARIANCE, _EXPOSURE, _FRACTION, _CASH, _WATCHED, _EXERCISABLE = range(9)
_TOO_MUCH_GROWTH = f"times the maturity must lie within ±{MAX_GROWTH}"
NO_EVENTS = np.empty((0, _EVENT))
LEVEL = 1e-12
"""A curve whose averages differ by no more than this, up to maturity, is a number."""


class Resolved(NamedTuple):
    """One option: the first of its TERMS, of which the others are 0, and its EVENT rows."""

    terms: Row
    events: Floats = NO_EVENTS
    surface: LocalSurface | None = None

    @property
    def settled(self) -> bool:
        """Whether a barrier has left nothing but the rebate."""
        return bool(dict(zip(TERMS.names or (), self.terms, strict=False)).get("settled"))

    @property
    def surface_warnings(self) -> list[str]:
        """About the fit of a local volatility, which this starts if no other option has."""
        return self.surface.warnings(self.events[-1, _TIME]) if self.surface else []


def book_of(options: Sequence[Resolved]) -> Book:
    """The options side by side."""
    terms, by_length = np.zeros((len(options), _TERMS)), defaultdict(list)
    for k, option in enumerate(options):
        by_length[len(option.terms)].append(k)
    for length, rows in by_length.items():
        terms[rows, :length] = [options[k].terms for k in rows]
    records = terms.view(TERMS)[:, 0]
    records["count"] = counts = np.array([len(option.events) for option in options], np.int64)
    records["first"] = counts.cumsum() - counts
    events = np.concatenate([NO_EVENTS, *(each.events for each in options if len(each.events))])
    surfaces = tuple(dict.fromkeys(option.surface for option in options if option.surface))
    if surfaces:
        places = {surface: k for k, surface in enumerate([None, *surfaces])}
        records["surface"] = [places[option.surface] for option in options]
    return Book(records, events.view(EVENT)[:, 0], surfaces)


def joined(books: Sequence[Book]) -> Book:
    """The options of several books, in order."""
    terms = np.concatenate([book.terms for book in books])
    terms["first"] = terms["count"].cumsum() - terms["count"]
    surfaces = tuple(dict.fromkeys(surface for book in books for surface in book.surfaces))
    places = {surface: k for k, surface in enumerate(surfaces, 1)}
    renumbered = (np.array([0, *map(places.get, b.surfaces)])[b.terms["surface"]] for b in books)
    terms["surface"] = np.concatenate(list(renumbered))
    return Book(terms, np.concatenate([book.events for book in books]), surfaces)


def resolve(
    option: Option,
    model: QuotedModel,
    payments: Payments,
    clock: Clock,
    also: Sequence[float] | None = None,
) -> Resolved:
    """With the times `also`, the option gets events there, and keeps a barrier that is crossed."""
    spot, strike = _only(model.spot), option.strike or 0.0
    require(strike >= 0, "option.strike", "must not be negative")
    opens, maturity, dates = _exercise(option, model, clock)
    events: dict[float, list[float]] = defaultdict(lambda: [0.0] * _EVENT)
    paid = payments.until(maturity)
    for time, (cash,), (fraction,) in zip(*(column.tolist() for column in paid), strict=True):
        if cash or fraction:
            events[time][_CASH], events[time][_FRACTION] = cash, fraction
    for time in dates if len(dates) > 1 else ():
        events[time][_EXERCISABLE] = 1.0
    barrier, watched = _barrier(option, spot, clock, dates or [opens, maturity], also is not None)
    for time in watched:
        events[time][_WATCHED] = 1.0
    for time in also or ():
        events.setdefault(time, [0.0] * _EVENT)

    rates = [_only(model.rate), _only(model.dividend_yield)]
    if isinstance(model, BlackScholes):
        surface, market = None, [*rates, _only(model.volatility)]
    elif maturity:
        surface = surface_of(model)
        market = [_as_curve(rates[0]), rates[1], surface.at_the_money]
    else:
        surface, market = None, [*rates, 0.0]
    curves = {
        column: term
        for column, term in zip((_INTEREST, _CARRY, _VARIANCE), market, strict=True)
        if isinstance(term, Curve) and (surface or not _is_level(term, maturity))
    }
    flat = [flat_equivalent(term, maturity) for term in market]
    require(abs(flat[0]) * maturity <= MAX_GROWTH, "model.rate", _TOO_MUCH_GROWTH)
    require(abs(flat[1]) * maturity <= MAX_GROWTH, "model.dividend_yield", _TOO_MUCH_GROWTH)
    for column in curves:
        flat[column - _INTEREST] = 0.0
    terms = option.sign, spot, strike, maturity, opens, flat[2], *flat[:2], not dates, *barrier
    if not (events or curves or barrier or also is not None):
        return Resolved(terms)
    events[maturity][_EXERCISABLE] = 1.0
    return Resolved(terms, _table(events, curves), surface)


def _only(value: Any) -> Any:
    return value[0] if isinstance(value, list) else value


def _as_curve(rate: float | RateCurve) -> RateCurve:
    return rate if isinstance(rate, RateCurve) else RateCurve(times=[MAX_YEARS], values=[rate])


def _exercise(option: Option, model: QuotedModel, clock: Clock) -> tuple[float, float, list[float]]:
    """The first and last time of exercise, and the dates, of which an American option has none.

    But one whose barrier is watched on its exercise dates takes the simulation's, for both.
    """
    exercise = option.exercise
    if exercise.maturity is not None:
        maturity = clock.years(exercise.maturity, "option.exercise.maturity")
        if maturity == 0:
            return 0.0, 0.0, [0.0]
    if isinstance(exercise, American) and not option.value_depends_on_dates:
        return *exercise.window(clock), []
    dates = exercise_times(option, model, clock).tolist()
    return dates[0], dates[-1], dates


def _barrier(
    option: Option, spot: float, clock: Clock, dates: list[float], keep_crossed: bool
) -> tuple[Row, list[float]]:
    """The barrier's TERMS, or none if it has been knocked in, and the times of its looks."""
    barrier, maturity = option.barrier, dates[-1]
    if not barrier:
        return (), []
    require(barrier.level > 0, "option.barrier.level", "must be positive, as the underlying is")
    require(abs(barrier.growth) * maturity <= MAX_GROWTH, "option.barrier.growth", _TOO_MUCH_GROWTH)
    watched = option.watch_times(clock, np.array(dates)).tolist() if maturity else []
    watched_now = barrier.watches_now(clock)
    crossed = barrier.side * (spot - barrier.level) > 0 and watched_now
    over = (crossed or not maturity) and not keep_crossed
    if over and crossed != barrier.knocks_out:
        return (), []
    level = barrier.side, barrier.level, barrier.growth, barrier.rebate or 0.0
    terms = *level, not barrier.knocks_out, option.watched_continuously, over, watched_now
    return terms, [0.0] * crossed + watched


def _is_level(curve: Curve, maturity: float) -> bool:
    years = curve.years
    times = np.append(years[(years > 0) & (years < maturity)], maturity)
    return len(times) == 1 or bool(np.ptp(curve.total(times) / times) <= LEVEL)


def _table(events: dict[float, list[float]], curves: dict[int, Curve]) -> Floats:
    """With an event at each time of a curve, and the curves' integrals at every event."""
    for curve in curves.values():
        times, years = np.array(sorted(events)), curve.years
        for time in snapped(years[(years > 0) & (years < times[-1])], times).tolist():
            events.setdefault(time, [0.0] * _EVENT)
    table = np.array([[time, *events[time][1:]] for time in sorted(events)])
    for column, curve in curves.items():
        table[:, column] = curve.total(table[:, _TIME])
        if isinstance(curve, VolatilityCurve):
            years = np.array([0.0, *curve.years, 2 * MAX_YEARS])
            exposures = years * [0.0, *curve.values, curve.values[-1]]
            table[:, _EXPOSURE] = np.interp(table[:, _TIME], years, exposures)
    return table
