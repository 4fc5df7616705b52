"""The flat volatility at which each option of a book has its market price."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stopbox.quotes.book import ERROR, GAMMA, PRICE, Book
from stopbox.quotes.methods import TOLERANCE, Method, value
from stopbox.runtime.arrays import Floats, Ints

HIGHEST = 5.0
"""The greatest volatility that a model takes."""
CONVERGED = 1e-8
MAX_STEPS = 60
GUESS_STEPS = 12
"""Of bisection on Black's formula, which then guesses to about 0.2%."""
LOWEST_GUESS = 0.02
FIRST_MOVE = 0.03
"""The second try lies this share of the first away from it."""
ROUNDING = 1e-13
"""Of spot plus strike: prices that differ by no more are the same."""
VAGUE, MEANINGLESS = 1e-3, 0.05
"""The price's own error, in volatility, that earns a warning, and that is no answer at all."""
FLAT = 1e-3
"""Gamma × spot × deviation, which is the normal density 3.5 deviations from the money."""
BOUND_TOLERANCE = 100 * TOLERANCE
"""The price at HIGHEST is slow to settle, and only goes into a message."""
SCAN = np.concatenate([[0.0], np.geomspace(0.01, HIGHEST, 23)])
"""A barrier can make the price fall as volatility rises, so all of these are tried first."""


class Implied(NamedTuple):
    """Volatilities, which are NaN for the rows in `errors`."""

    volatility: Floats
    errors: dict[int, str]
    warnings: dict[int, str]


def implied_volatilities(book: Book, targets: Floats) -> Implied:
    """The options of `book` have no curve of volatility."""
    terms, count = book.terms, len(targets)
    floor = book.payoffs * (terms["opens"] == 0)
    noise = ROUNDING * (terms["spot"] + terms["strike"])
    brackets = np.tile([0.0, HIGHEST], (count, 1))
    rising, errors = np.ones(count), {}
    scanned = np.flatnonzero((terms["side"] != 0) & (terms["settled"] == 0))
    scans = _prices(book, np.repeat(scanned, len(SCAN)), np.tile(SCAN, len(scanned)))[:, PRICE]
    for k, prices in zip(scanned.tolist(), scans.reshape(-1, len(SCAN)), strict=True):
        cells = np.flatnonzero(np.diff(prices > targets[k]))
        if len(cells) == 1 and targets[k] > prices.min() + noise[k]:
            brackets[k], rising[k] = (
                SCAN[cells[0] : cells[0] + 2],
                np.sign(np.diff(prices))[cells[0]],
            )
        else:
            errors[k] = _why_not_one(targets[k], prices, noise[k], cells)

    hopeful = (targets > floor + noise) & (terms["maturity"] > 0) & (terms["settled"] == 0)
    hopeful[list(errors)] = False
    volatility, doubt = np.full(count, np.nan), np.zeros(count)
    rows = np.flatnonzero(hopeful)
    search = _Search(book.rows(rows), targets[rows], floor[rows], brackets[rows], rising[rows])
    volatility[rows], doubt[rows] = search.run(noise[rows])
    flat = rows[search.is_flat & ~np.isnan(volatility[rows])]
    doubt[flat] = np.maximum(doubt[flat], _doubt_if_flat(book, flat, volatility[flat], noise[flat]))
    volatility[doubt > MEANINGLESS] = np.nan

    failed = np.setdiff1d(np.flatnonzero(np.isnan(volatility)), list(errors))
    lowest = _prices(book, failed, 0.0)[:, PRICE]
    highest = _prices(book, failed, HIGHEST, BOUND_TOLERANCE)[:, PRICE]
    for k, *ends in zip(failed.tolist(), lowest, highest, strict=True):
        errors[k] = _why_not_one(targets[k], np.array(ends), noise[k], failed[:0])
    warnings = {
        k: f"The price hardly depends on volatility, which is implied only to ±{doubt[k]:.1g}."
        for k in np.flatnonzero((doubt > VAGUE) & (doubt <= MEANINGLESS)).tolist()
    }
    return Implied(volatility, errors, warnings)


def _prices(
    book: Book, rows: Ints, volatility: Floats | float, tolerance: float = TOLERANCE
) -> Floats:
    return value(book.rows(rows, volatility=volatility), tolerance).figures


def _doubt_if_flat(book: Book, rows: Ints, volatility: Floats, noise: Floats) -> Floats:
    """How far down volatility can go before the price falls by more than its own error.

    Near its lower bound the price is so flat that the search's slope says nothing.
    """
    found, doubt = _prices(book, rows, volatility), np.zeros(len(rows))
    same = np.arange(len(rows))
    for step in VAGUE * 2 ** np.arange(1, np.log2(MEANINGLESS / VAGUE) + 1):
        lower = _prices(book, rows[same], np.maximum(volatility[same] - step, 0.0))
        errors = noise[same] + found[same, ERROR] + lower[:, ERROR]
        same = same[found[same, PRICE] - lower[:, PRICE] <= errors]
        doubt[same] = np.where(volatility[same] > step, step, np.inf)
    return doubt


def _why_not_one(target: float, prices: Floats, noise: float, cells: Ints) -> str:
    low, high = prices.min(), prices.max()
    bounds = f"it must lie above {low:.8g} and below {high:.8g}"
    if high - low <= noise:
        return f"implies no volatility: the option is worth {low:.8g} at every one"
    if not low - noise <= target <= high + noise:
        return f"fits no volatility from 0 to {HIGHEST:g}: {bounds}"
    if len(cells) > 1 and target > low + noise:
        ranges = [f"{a:.2g} to {b:.2g}" for a, b in pairwise(SCAN)]
        places = ", and from ".join(ranges[cell] for cell in cells)
        return f"fits several volatilities, from {places}; prices run from {low:.8g} to {high:.8g}"
    return f"fits a whole range of volatilities: {bounds}, and not so near either"


class _Search:
    """The secant method within a bracket, for all options at once.

    It runs on the root of the price's excess over its floor, which is close to linear where early
    exercise flattens the price. The ends 0 and HIGHEST are slow to value, and so are tried only if
    a step points beyond them.
    """

    def __init__(
        self, book: Book, targets: Floats, floor: Floats, brackets: Floats, rising: Floats
    ) -> None:
        self.book, self.floor, self.rising = book, floor, rising
        self.low, self.high = brackets.T.copy()
        self.untried = (brackets == [0.0, HIGHEST]) & (book.terms["side"] == 0)[:, None]
        self.goal, self.now = np.sqrt(targets - floor), self._guess(targets)
        self.is_flat = np.zeros(len(targets), bool)
        """Whether the price hardly moved with volatility, where it was last tried."""

    def _guess(self, targets: Floats) -> Floats:
        """The European option's implied volatility, with cash dividends taken off the spot."""
        terms, rows = self.book.terms, np.arange(len(targets))
        spot = np.maximum(terms["spot"] - self.book.total("cash"), terms["spot"] / 10)
        european, methods = self.book.rows(rows, spot=spot), np.full(len(rows), Method.BLACK)
        guess, factor = np.full(len(rows), np.sqrt(LOWEST_GUESS * HIGHEST)), HIGHEST / LOWEST_GUESS
        for step in range(GUESS_STEPS):
            european.terms["volatility"] = guess
            above = value(european, methods=methods).figures[:, PRICE] > targets
            guess *= factor ** (np.where(above, -0.25, 0.25) / 2**step)
        return np.where(terms["side"] == 0, guess, (self.low + self.high) / 2)

    def run(self, noise: Floats) -> tuple[Floats, Floats]:
        """The volatilities, or NaN, and how far the errors of the prices may have moved them."""
        count = len(self.goal)
        found, doubt, rows = np.full(count, np.nan), np.zeros(count), np.arange(count)
        last, last_miss, slope = np.full((3, count), np.nan)
        for _ in range(MAX_STEPS):
            if not len(rows):
                break
            now, goal = self.now[rows], self.goal[rows]
            figures = _prices(self.book, rows, now)
            terms = self.book.terms[rows]
            density = abs(figures[:, GAMMA]) * terms["spot"] * now * np.sqrt(terms["maturity"])
            self.is_flat[rows] = (density < FLAT) & (terms["side"] == 0)
            root = np.sqrt(np.maximum(figures[:, PRICE] - self.floor[rows], 0.0))
            miss = (root - goal) * self.rising[rows]
            low = self.low[rows] = np.where(miss < 0, now, self.low[rows])
            high = self.high[rows] = np.where(miss < 0, self.high[rows], now)
            self.untried[rows, (miss >= 0).astype(int)] = False
            with np.errstate(all="ignore"):
                secant = (miss - last_miss[rows]) / (now - last[rows])
                wide = np.isnan(slope[rows]) | (abs(now - last[rows]) > 100 * CONVERGED)
                slope[rows] = np.where(wide & (root > 0), secant, slope[rows])
                step = np.where(
                    np.isnan(last[rows]), np.sign(miss) * FIRST_MOVE * now, miss / secant
                )
                doubt[rows] = (figures[:, ERROR] + noise[rows]) / abs(2 * goal * slope[rows])
            proposed = np.where((root > 0) & ~(secant <= 0), now - step, np.nan)
            last[rows[root > 0]], last_miss[rows[root > 0]] = now[root > 0], miss[root > 0]
            done = (abs(proposed - now) < CONVERGED) | (high - low < CONVERGED)
            inside = done & (high > 0) & (low < HIGHEST)
            found[rows[inside]] = now[inside]
            self.now[rows] = self._within_bracket(rows, proposed)
            rows = rows[~done]
        return found, np.nan_to_num(doubt, nan=0.0, posinf=1.0)

    def _within_bracket(self, rows: Ints, proposed: Floats) -> Floats:
        low, high, untried = self.low[rows], self.high[rows], self.untried[rows]
        upward = np.where(2 * low < HIGHEST, 2 * low, HIGHEST)
        downward = np.where(high > 2 * LOWEST_GUESS, high / 2, 0.0)
        fallback = np.select([untried[:, 0], untried[:, 1]], [downward, upward], (low + high) / 2)
        least = np.where(untried[:, 0], np.maximum(high / 2, LOWEST_GUESS), low)
        most = np.where(untried[:, 1], upward, high)
        return np.where((least < proposed) & (proposed < most), proposed, fallback)
