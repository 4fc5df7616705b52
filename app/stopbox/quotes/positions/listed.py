"""What options and shares gain in each scenario, a block of positions and scenarios at a time."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from stopbox.quotes.book import ERROR, FIGURES, PRICE, Book, Fitted
from stopbox.quotes.budget import expect, spend
from stopbox.quotes.methods import Method, Valued, bumped_prices, choose_methods, solve_cells, value
from stopbox.quotes.positions.ageing import aged, settle_barriers
from stopbox.quotes.positions.interpolation import interpolate, least_levels
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.positions.totals import Tally
from stopbox.quotes.valuation import DOUBTFUL
from stopbox.quotes.work import with_typical_volatilities
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.threads import spans
from stopbox.schema.work import MAX_GROWTH

BLOCK = 16_384
"""Positions times scenarios. Their terms take a few megabytes."""
BLOCK_EVENTS = 131_072
"""Likewise for their events, of which there is a copy for each distinct number of days."""
PAIR_CELLS = 12
"""Moving one position into one scenario takes as long as so many cells."""
VOLATILITY_BAND = 0.005
"""Within it, a boundary mostly follows from its neighbour's in one step of Newton's method."""
SURFACE_MISS = 2e-3
"""A shifted surface may be repriced so much worse than today's, in volatility."""
SURFACE_RISE = 1.0
"""A larger shift outgrows the mesh on which a surface is fitted."""
_DIVIDEND = (
    "A dividend goes ex within a scenario's days. That scenario's spot is taken as the price "
    "after it, and the dividend is no part of the P&L."
)
_FLOORED = "A scenario would take the volatility below 0, and stops it there."
_DOUBTFUL = f"The finest mesh left an error of over {DOUBTFUL:.2%} of the spot in a scenario."
_EXTREME = "a scenario's market is too extreme to be valued, or its surface has no fit"


def expect_scenarios(book: Book, implied: Flags, moves: Moves) -> None:
    """Refuse at once what is sure to be too much work."""
    book = with_typical_volatilities(book, implied)
    methods, days = _methods(book), np.unique(moves.days)
    solves = np.where(methods == Method.DIFFERENCES, len(days), len(moves))
    cells = solve_cells(book, methods) * solves + PAIR_CELLS * len(moves)
    expect(float(cells.sum()), "scenarios")


def add_scenarios(book: Book, rows: Ints, moves: Moves, day: float, tally: Tally) -> None:
    """For the items `rows`, whose options are those rows of `book`. A day is `day` years."""
    today = np.zeros(len(book.terms))
    today[rows] = _prices(book.rows(rows), rows)[:, PRICE]
    for block, scenarios in _blocks(book, rows, moves):
        markets = [next(iter(tally.holdings[k].markets), None) for k in block.tolist()]
        spot, volatility = (each.of(markets, scenarios) for each in (moves.spot, moves.volatility))
        rate, years = moves.rate[scenarios], moves.days[scenarios] * day
        prices, warnings = _moved_prices(book.rows(block), spot, volatility, rate, years)
        unmoved = (spot == 0) & (volatility == 0) & (rate == 0) & (years == 0)
        gains = np.where(unmoved, 0.0, prices - today[block, None])
        tally.add_gains(block, scenarios, gains, _EXTREME)
        for warning, found in warnings.items():
            tally.warn(block[found.any(axis=1)], warning)


def _moved_prices(
    book: Book, spot: Floats, volatility: Floats, rate: Floats, years: Floats
) -> tuple[Floats, dict[str, Flags]]:
    """`[option, scenario]`, like `spot` and `volatility`, and where each warning holds."""
    options = np.arange(len(book.terms))[:, None]
    distinct, places = np.unique(years, return_inverse=True)
    copies = book.rows(np.repeat(options, len(distinct)))
    spend(PAIR_CELLS * (spot.size + int(copies.terms["count"].sum())), "scenarios")
    later = aged(copies, np.tile(distinct, len(options)))

    order = _neighbours_together(places, volatility, rate)
    spot, volatility = spot[options, order], volatility[options, order]
    groups = (options * len(distinct) + places[order]).ravel()
    moved, lowest = later.book.rows(groups), _lowest_volatilities(book)[:, None]
    terms = moved.terms.reshape(spot.shape)
    terms["spot"] *= 1 + spot
    terms["volatility"] += np.maximum(volatility, -lowest)
    terms["rate"] += rate[order]
    extreme = abs(terms["rate"]) * terms["maturity"] > MAX_GROWTH
    for k, surface in enumerate(book.surfaces, 1):
        own = (book.terms["surface"][:, None] == k) & (terms["surface"] > 0)
        extreme[own] |= _cannot_fit(surface, volatility[own], terms["rate"][own])
        terms["volatility"][own & extreme] = 0.0
    terms["rate"][extreme] = 0.0
    settle_barriers(moved.terms)

    figures, prices = _prices(moved, groups).reshape(*spot.shape, -1), np.empty(spot.shape)
    prices[options, order] = np.where(extreme, np.nan, figures[..., PRICE])
    return prices, {
        _DIVIDEND: later.paid.reshape(len(options), -1),
        _FLOORED: (volatility < -lowest) & (terms["maturity"] > 0) & ~extreme,
        _DOUBTFUL: figures[..., ERROR] > DOUBTFUL * terms["spot"],
    }


def _cannot_fit(surface: Fitted, volatility: Floats, rate: Floats) -> Flags:
    """Where a shifted surface has no local volatility, as when the shift makes an arbitrage.

    Each fit is slow, so the last shift that still fits is sought by bisection, in each direction.
    """
    beyond = volatility > SURFACE_RISE
    for moves, unit in ((volatility, np.array([1, 0])), (rate, np.array([0, 1]))):
        for sign in (1, -1):
            sizes = np.unique(sign * moves[(sign * moves > 0) & ~beyond])

            def fails(size: float, direction: Floats = sign * unit) -> bool:
                return surface.miss(*size * direction) > surface.miss(0, 0) + SURFACE_MISS

            if len(sizes) and fails(sizes[-1]):
                beyond |= sign * moves >= sizes[bisect_left(sizes, True, key=fails)]
    return beyond


def _neighbours_together(days: Ints, volatility: Floats, rate: Floats) -> Ints:
    """Each option's scenarios, in an order in which one boundary is a good guess at the next.

    Within each of the `days`, it goes up and down the rate, in narrow bands of volatility.
    """
    bands = np.floor(volatility / VOLATILITY_BAND)
    keys = 1e4 * days + bands + np.where(bands % 2, rate, -rate) / 4
    return np.argsort(keys, axis=1, kind="stable")


def _blocks(book: Book, rows: Ints, moves: Moves) -> Iterator[tuple[Ints, range]]:
    """Whole rows of scenarios where they fit, as the scenarios of one position share most work."""
    counts, days = book.terms["count"][rows], len(np.unique(moves.days))
    sizes = np.maximum(len(moves) / BLOCK, counts * days / BLOCK_EVENTS)
    cuts = np.flatnonzero(np.diff(sizes.cumsum() // 1)) + 1
    for block in np.split(rows, cuts) if len(rows) else ():
        events = int(book.terms["count"][block].max())
        fits = events * days <= BLOCK_EVENTS
        for scenarios in spans(len(moves), BLOCK if fits else min(BLOCK_EVENTS // events, BLOCK)):
            yield block, scenarios


def _lowest_volatilities(book: Book) -> Floats:
    """Each option's own, or the least of its curve up to its maturity."""
    lowest = book.terms["volatility"].copy()
    for k in np.flatnonzero(book.total("exposure") > 0).tolist():
        events = book.events[book.terms["first"][k] :][: book.terms["count"][k]]
        ahead = events[events["time"] > 0]
        lowest[k] += (ahead["exposure"] / ahead["time"]).min()
    return lowest


def _methods(book: Book) -> Ints:
    methods = choose_methods(book)
    return np.where(methods == Method.BOUNDARY, Method.NEARBY_BOUNDARY, methods)


def _prices(book: Book, groups: Ints) -> Floats:
    """The figures of each option. Those of one group differ only in spot, volatility and rate."""
    methods, figures = _methods(book), np.zeros((len(groups), FIGURES))
    meshed = np.flatnonzero(methods == Method.DIFFERENCES)
    if not len(meshed):
        return value(book, methods=methods).figures
    figures[:, PRICE] = np.nan
    figures[meshed, PRICE] = interpolate(book.rows(meshed), groups[meshed])
    rest = np.flatnonzero(np.isnan(figures[:, PRICE]))
    figures[rest] = _solve_each(book.rows(rest), methods[rest])
    return figures


def _solve_each(book: Book, methods: Ints) -> Floats:
    """As for a quote, but on no mesh coarser than `least_levels`."""
    figures, methods, levels = value(book, methods=methods)
    least = least_levels(book.terms)
    rows = np.flatnonzero((methods == Method.DIFFERENCES) & (levels < least))
    rows = rows[figures[rows, ERROR] > 0]
    finer = Valued(figures[rows], methods[rows], least[rows])
    figures[rows, PRICE] = bumped_prices(book.rows(rows), finer, 0.0, 0.0)
    return figures
