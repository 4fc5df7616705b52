"""Which kernel values which option, and running them on the thread pool."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from stopbox.quotes.black import value_certain, value_europeans
from stopbox.quotes.book import ERROR, FIGURES, PRICE, Book
from stopbox.quotes.boundary import Scheme
from stopbox.quotes.budget import expect, spend
from stopbox.quotes.differences.solver import FIRST_LEVEL, count_cells, value_on_meshes
from stopbox.quotes.premium import value_americans
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.threads import in_order

TOLERANCE = 1e-4
"""Finite differences stop refining once a level moves the price by less than this × vega."""


class Method(IntEnum):
    """From the cheapest to the most general."""

    SETTLED = 0
    BLACK = 1
    CERTAIN = 2
    BOUNDARY = 3
    FINE_BOUNDARY = 4
    FINEST_BOUNDARY = 5
    DIFFERENCES = 6
    NEARBY_BOUNDARY = 7
    """In place of BOUNDARY, where neighbouring rows are one option in similar markets."""


class Range(NamedTuple):
    """The options that a scheme for the boundary values to about 1e-6 of the strike, at worst."""

    sizes: tuple[int, int, int]
    deviation: float
    drift: float
    """|r - q| T, in deviations."""
    carry: float
    """The greater of |r| T and |q| T."""


RANGES = {
    Method.FINEST_BOUNDARY: Range((24, 40, 128), 60.0, 40.0, np.inf),
    Method.FINE_BOUNDARY: Range((14, 22, 80), 4.0, 8.0, np.inf),
    Method.BOUNDARY: Range((10, 12, 48), 1.5, 2.5, 0.6),
}
NEARBY_SIZES = 8, 6, 16
"""They give a price to about 2e-6 of the strike, at worst."""
CELLS = {
    Method.NEARBY_BOUNDARY: 90,
    Method.BOUNDARY: 500,
    Method.FINE_BOUNDARY: 1500,
    Method.FINEST_BOUNDARY: 6000,
}
"""The cells of a mesh that take as long as one solve."""
FORMULA_CELLS = 8
PIECE_CELLS = 128_000
"""In one task of the pool, which then takes a few milliseconds."""


class Valued(NamedTuple):
    """Figures, and how they were found, so that a bumped market can be valued the same way."""

    figures: Floats
    methods: Ints
    levels: Ints


def choose_methods(book: Book) -> Ints:
    """The cheapest method that values each option accurately."""
    terms = book.terms
    call, years, plain = terms["sign"] > 0, terms["maturity"], terms["count"] == 0
    # By symmetry, a call is a put with these two swapped.
    rate = np.where(call, terms["dividend_yield"], terms["rate"]) * years
    carry = np.where(call, terms["rate"], terms["dividend_yield"]) * years
    deviation = terms["volatility"] * np.sqrt(years)
    methods = np.full(len(terms), Method.DIFFERENCES, np.int64)
    one_boundary = plain & (rate >= 0) & (terms["strike"] > 0) & (deviation > 0)
    for method, limit in RANGES.items():
        fits = (deviation <= limit.deviation) & (abs(rate - carry) <= limit.drift * deviation)
        methods[one_boundary & fits & (np.maximum(abs(rate), abs(carry)) <= limit.carry)] = method
    methods[plain & ((deviation == 0) | (terms["strike"] == 0))] = Method.CERTAIN
    at_maturity = (terms["opens"] >= years) | (plain & (rate <= 0) & (carry >= rate))
    methods[at_maturity & (terms["side"] == 0) & (book.total("cash") == 0)] = Method.BLACK
    methods[terms["surface"] > 0] = Method.DIFFERENCES
    methods[terms["settled"] > 0] = Method.SETTLED
    return methods


def value(book: Book, tolerance: float = TOLERANCE, methods: Ints | None = None) -> Valued:
    """Price, delta, gamma and theta. Finite differences take over if a boundary is not found."""
    methods = choose_methods(book) if methods is None else methods
    levels = np.zeros(len(methods), np.int64)
    figures = _run(book, methods, levels, tolerance, 0.0, 0.0)
    lost = np.flatnonzero(np.isnan(figures[:, ERROR]) & (methods != Method.DIFFERENCES))
    if len(lost):
        again = value(book.rows(lost), tolerance, np.full(len(lost), Method.DIFFERENCES))
        figures[lost], methods[lost], levels[lost] = again
    return Valued(figures, methods, levels)


def bumped_prices(book: Book, base: Valued, volatility_bump: float, rate_bump: float) -> Floats:
    """By the methods and on the meshes of `base`. NaN where the boundary was not found."""
    figures = _run(book, base.methods, base.levels, 0.0, volatility_bump, rate_bump)
    return np.where(np.isnan(figures[:, ERROR]), np.nan, figures[:, PRICE])


@cache
def _scheme(method: Method) -> Scheme:
    return Scheme.of(*(RANGES[method].sizes if method in RANGES else NEARBY_SIZES))


def solve_cells(book: Book, methods: Ints) -> Floats:
    """The work of valuing each option once, if no mesh needs more than its first levels."""
    cells = np.array([CELLS.get(method, FORMULA_CELLS) for method in Method], float)[methods]
    if len(rows := np.flatnonzero(methods == Method.DIFFERENCES)):
        meshes = np.empty(len(rows))
        count_cells(book.terms.take(rows), book.events, meshes)
        cells[rows] = meshes
    return cells


def _run(book: Book, methods: Ints, levels: Ints, tolerance: float, *bumps: float) -> Floats:
    figures, first_cells = np.empty((len(methods), FIGURES)), solve_cells(book, methods)

    def cells(rows: Ints) -> Floats:
        """Each further level has twice the nodes and twice the steps."""
        return first_cells[rows] * 4.0 ** np.maximum(levels[rows] - FIRST_LEVEL, 0)

    def run(piece: tuple[Method, Ints, Floats]) -> float:
        method, rows, local = piece
        terms, out = book.terms.take(rows), np.zeros((len(rows), FIGURES))
        if method == Method.SETTLED:
            out[:, PRICE] = terms["rebate"]
        elif method == Method.BLACK:
            value_europeans(terms, book.events, bumps[0], bumps[1], out)
        elif method == Method.CERTAIN:
            value_certain(terms, bumps[0], bumps[1], out)
        elif method == Method.DIFFERENCES:
            own = levels[rows]
            value_on_meshes(terms, book.events, local, own, tolerance, (bumps[0], bumps[1]), out)
            levels[rows] = own
        else:
            nearby = method == Method.NEARBY_BOUNDARY
            value_americans(terms, _scheme(method), nearby, bumps[0], bumps[1], out)
        figures[rows] = out
        return float(cells(rows).sum())

    expect(first_cells.sum())
    pieces = []
    for method in map(Method, np.flatnonzero(np.bincount(methods))[::-1]):
        for rows in book.by_table(np.flatnonzero(methods == method)):
            local = book.local_table(rows[0], *bumps)
            cuts = np.flatnonzero(np.diff(cells(rows).cumsum() // PIECE_CELLS)) + 1
            pieces += [(method, piece, local) for piece in np.split(rows, cuts)]
    for work in in_order(run, pieces):
        spend(work)
    return figures
