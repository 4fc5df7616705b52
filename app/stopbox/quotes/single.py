"""One option at a time, for a pricing."""

from typing import NamedTuple

import numpy as np

from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.quotes.book import Book
from stopbox.quotes.methods import TOLERANCE
from stopbox.quotes.profile import EVE, Profile
from stopbox.quotes.resolve import book_of, resolve
from stopbox.quotes.scope import QuotedModel, why_not
from stopbox.quotes.valuation import GREEKS, price_book
from stopbox.runtime.arrays import Floats

__all__ = ["Profile", "Quote", "profile", "quote_one", "why_not"]

FINE_TOLERANCE = TOLERANCE / 20
"""A pricing can spare a few milliseconds for a finer mesh."""


class Quote(NamedTuple):
    """`warnings` are about the numerics alone, a surface's fit included."""

    price: float
    european_price: float
    greeks: dict[str, float] | None
    warnings: list[str]


def quote_one(option: Option, model: Model, clock: Clock, greeks: bool = False) -> Quote:
    """Raises the `Refusal` of `why_not`."""
    book = _book(option, model, clock)
    prices = price_book(book, greeks, FINE_TOLERANCE)
    fitting = [text for each in book.surfaces for text in each.warnings(book.events["time"][-1])]
    return Quote(
        float(prices.price[0]),
        float(prices.european_price[0]),
        None
        if prices.greeks is None
        else dict(zip(GREEKS, prices.greeks[0].tolist(), strict=True)),
        [*fitting, *prices.warnings(book).values()],
    )


def profile(option: Option, model: Model, clock: Clock, times: Floats) -> Profile:
    """At ascending times, from now up to a maturity that lies ahead."""
    (terms,), events, _ = _book(option, model, clock, [])
    times = np.minimum(times, terms["maturity"])
    jumps = events["time"][events["cash"] + events["fraction"] + events["watched"] > 0]
    gaps = np.append(jumps, np.inf)[np.searchsorted(jumps, times)] - times
    eves = (gaps > 0) & (gaps < EVE) & ~np.isin(times, events["time"])
    return Profile(_book(option, model, clock, times[~eves].tolist()), times)


def _book(option: Option, model: Model, clock: Clock, also: list[float] | None = None) -> Book:
    if refusal := why_not(option, model):
        raise refusal
    assert isinstance(model, QuotedModel)
    return book_of([resolve(option, model.resolved(clock), model.payments(clock), clock, also)])
