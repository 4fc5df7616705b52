"""The work that a request is likely to take, so that far too much is refused before it starts."""

import numpy as np

from stopbox.quotes.book import Book
from stopbox.quotes.implied import SCAN
from stopbox.quotes.methods import choose_methods, solve_cells
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.arrays import Flags

SEARCH_SOLVES, GREEK_SOLVES = 6, 4
TYPICAL_VOLATILITY = 0.3
"""Stands in for one that is still to be implied."""


def with_typical_volatilities(book: Book, implied: Flags) -> Book:
    """In place of those that are still to be implied."""
    volatility = np.where(implied, TYPICAL_VOLATILITY, book.terms["volatility"])
    return book.rows(np.arange(len(implied)), volatility=volatility)


def count_work(book: Book, implied: Flags, settings: QuoteSettings) -> float:
    """In cells, if no option needs more than the first levels of refinement."""
    solves = 2 + GREEK_SOLVES * settings.greeks + settings.decisions
    searches = implied * (SEARCH_SOLVES + len(SCAN) * (book.terms["side"] != 0))
    book = with_typical_volatilities(book, implied)
    return float((solve_cells(book, choose_methods(book)) * (solves + searches)).sum())
