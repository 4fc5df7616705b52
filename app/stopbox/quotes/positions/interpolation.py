"""One option in many markets, from a few solves by finite differences.

One solve gives the price at every spot. Across volatility and rate, the price is a polynomial
through solves at a few fixed points. Lower degrees and coarser meshes estimate the error in each
market, and a market where that is too large, as it is near the exercise boundary, gets no price.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from stopbox.quotes.book import Book
from stopbox.quotes.budget import expect, spend
from stopbox.quotes.differences.layout import WIDEST
from stopbox.quotes.differences.solver import FIRST_LEVEL, LAST_LEVEL, value_at_spots
from stopbox.quotes.methods import Method, solve_cells
from stopbox.runtime.arrays import Floats, Ints, Records
from stopbox.runtime.threads import in_order

DEGREE = 6
"""In volatility. The rate has half of it, since scenarios move prices less through the rate."""
ALLOWED_ERROR = 5e-6
"""Estimated, as a share of the strike or the spot. True errors are about half as large at worst."""
MESH_CHANGE = 2.5
"""The last level may change a price by so many times that, as it leaves a quarter of its change."""
SURFACE_ERROR = 1e-4
"""Likewise under a local volatility, whose fits are no smoother than this."""
LEAST_SAVING = 1.5
"""A mesh is solved only if it is likely to spare so many times its own work."""
READ_CELLS = 5
"""Reading one spot off a mesh takes as long as so many cells."""
_POINTS = np.cos(np.pi / 6 * np.array([3, 0, 6, 2, 4, 1, 5]))
"""Chebyshev's, in an order in which the first few are always well spread."""


def least_levels(terms: Records) -> Ints:
    """Where exercise is possible at any time, the first meshes can agree by chance, 1e-5 out."""
    return np.asarray(FIRST_LEVEL + ((terms["american"] > 0) & (terms["surface"] == 0)))


class _Grid(NamedTuple):
    """Point k lies at `_POINTS[orders[k]]`, and term k has the degrees `orders[k]`."""

    orders: Ints
    inverses: Floats
    """From the prices at the points to the terms: for the full degree, and for two lower ones."""


@cache
def _grid(varies: tuple[bool, ...]) -> _Grid:
    """With a single point for whichever of volatility and rate does not vary."""
    highest = (DEGREE * varies[0], DEGREE // 2 * varies[1])
    pairs = np.array(list(np.ndindex(highest[0] + 1, highest[1] + 1)))
    degrees = pairs @ [1, 2]
    orders, degrees = pairs[degrees <= DEGREE], degrees[degrees <= DEGREE]
    terms, inverses = _terms(_POINTS[orders], orders), np.zeros((3, len(orders), len(orders)))
    for less, inverse in enumerate(inverses):
        kept = np.ix_(*[degrees <= DEGREE - less] * 2)
        inverse[kept] = np.linalg.inv(terms[kept])
    return _Grid(orders, inverses)


def _terms(points: Floats, orders: Ints) -> Floats:
    """`[point, term]`, for points of volatility and rate that are scaled to lie within ±1."""
    across = chebvander(points, DEGREE)
    return np.asarray(across[:, 0, orders[:, 0]] * across[:, 1, orders[:, 1]])


class _Group:
    """One option in several markets."""

    def __init__(self, book: Book, cells: float) -> None:
        terms, self._cells = book.terms, cells
        self._spots = terms["spot"].copy()
        markets = np.column_stack([terms["volatility"], terms["rate"]])
        low, high = markets.min(axis=0), markets.max(axis=0)
        middle, half = (low + high) / 2, (high - low) / 2
        grid = _grid(tuple((half > 0).tolist()))
        scaled = (markets - middle) / np.where(half > 0, half, 1.0)
        self._weights = _terms(scaled, grid.orders) @ grid.inverses
        # Every solve has the mesh of the highest volatility, so that their errors are alike.
        spot = float(np.median(self._spots))
        self._book = book.rows(np.array([0]), spot=spot, volatility=high[0], rate=middle[1])
        self._bumps = ((_POINTS[grid.orders] - [1, 0]) * half).tolist()
        share = SURFACE_ERROR if terms["surface"][0] else ALLOWED_ERROR
        self._allowed = share * (terms["strike"][0] or spot)
        near = abs(np.log(self._spots / spot)).max() < WIDEST / 2
        self.worthwhile = near and len(terms) >= LEAST_SAVING * len(self._bumps)

    def tables(self) -> list[Floats]:
        """For each solve. Fitting a local volatility counts work, and so cannot be in a task."""
        return [self._book.local_table(0, *bumps) for bumps in self._bumps]

    def prices(self, tables: list[Floats]) -> tuple[Floats, float]:
        """NaN where the error may be too large, and the cells of work that they took."""
        option, found = self._book, np.full(len(self._spots), np.nan)
        payoffs = option.rows(np.zeros(len(found), int), spot=self._spots).payoffs
        fine = best = np.zeros((len(tables), len(found)))
        for level in range(LAST_LEVEL):
            coarse, fine, before = fine, np.empty_like(fine), best
            for table, bumps, out in zip(tables, self._bumps, fine, strict=True):
                solve = option.terms, option.events, table, level, tuple(bumps)
                value_at_spots(*solve, self._spots, out)
            best = fine + (fine - coarse) / 3
            if level < least_levels(option.terms)[0]:
                continue
            price, lower, lowest = np.einsum("dsp,ps->ds", self._weights, best)
            exercised = (payoffs > 0) & (fine == payoffs)
            smooth = np.maximum(abs(price - lower), abs(lower - lowest) / 4) <= self._allowed
            smooth &= exercised.all(axis=0) | ~exercised.any(axis=0)
            change = np.einsum("sp,ps->s", self._weights[0], best - before)
            settled = abs(change) <= MESH_CHANGE * self._allowed
            found = np.where(smooth & settled, np.maximum(price, 0.0), found)
            if (smooth & np.isnan(found)).sum() < LEAST_SAVING * len(tables):
                break
        solves = self._cells * 4.0 ** (level - FIRST_LEVEL) + READ_CELLS * (level + 1) * len(found)
        return found, len(tables) * solves


def interpolate(book: Book, groups: Ints) -> Floats:
    """The price of each row, or NaN where it needs a solve of its own.

    Neighbouring rows with the same entry in `groups` are one option, in different markets.
    """
    prices = np.full(len(groups), np.nan)
    knocked_in = book.terms["side"] == 0
    order = np.lexsort((knocked_in, groups))
    cuts = np.flatnonzero(np.diff(2 * groups[order] + knocked_in[order])) + 1
    members = [rows for rows in np.split(order, cuts) if len(rows) > 1]
    firsts = book.rows(np.array([rows[0] for rows in members], int))
    cells = solve_cells(firsts, np.full(len(members), Method.DIFFERENCES))
    expect(cells.sum(), "scenarios")
    found = [(rows, _Group(book.rows(rows), c)) for rows, c in zip(members, cells, strict=True)]
    chosen = [(rows, group) for rows, group in found if group.worthwhile]
    tasks = ((group, group.tables()) for _, group in chosen)
    solved = in_order(lambda task: task[0].prices(task[1]), tasks)
    for (rows, _), (own, work) in zip(chosen, solved, strict=True):
        prices[rows] = own
        spend(work, "scenarios")
    return prices
