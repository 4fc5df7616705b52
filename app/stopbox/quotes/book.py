"""Options as the kernels read them: one record each, and a table of their dated events."""

from typing import NamedTuple, Protocol

import numpy as np

from stopbox.runtime.arrays import Floats, Ints, Records

TERMS = np.dtype(
    [
        ("sign", float),  # 1 for a call, -1 for a put.
        ("spot", float),
        ("strike", float),
        ("maturity", float),
        ("opens", float),  # The first time of exercise.
        # Flat parts of the market. Whatever follows a curve is in the events, and adds to these.
        ("volatility", float),
        ("rate", float),
        ("dividend_yield", float),
        ("american", float),  # 1 if exercise is possible at any time, and not only at events.
        ("side", float),  # 1 for a barrier above, -1 for one below, 0 for none.
        ("level", float),
        ("growth", float),
        ("rebate", float),
        ("knocks_in", float),
        ("continuous", float),  # 1 if the barrier is watched at all times, and not only at events.
        ("settled", float),  # 1 if the barrier has left nothing but the rebate.
        ("watched_now", float),  # 1 if the spot itself can cross the barrier.
        # The option's rows of the events. The last is at maturity. A plain option needs none.
        ("first", np.int64),
        ("count", np.int64),
        # Which of the book's surfaces gives a local volatility, from 1, or 0 for none. With one,
        # the events hold the whole market, and `volatility` and `rate` shift it before the fit.
        ("surface", np.int64),
    ]
)

EVENT = np.dtype(
    [
        ("time", float),
        # Integrals of the curves from now to `time`. Between events, they are linear.
        ("interest", float),
        ("carry", float),  # Of the dividend yield.
        ("variance", float),
        ("exposure", float),  # Half the variance's derivative in a parallel shift of its curve.
        # What happens at `time`, in this order. The price S drops to S (1 - fraction) - cash.
        ("fraction", float),
        ("cash", float),
        ("watched", float),
        ("exercisable", float),
    ]
)

PRICE, DELTA, GAMMA, THETA, ERROR = range(5)
"""The columns of a kernel's answer. ERROR estimates the price's, and is NaN if there is none."""
FIGURES = 5
NO_TABLE = np.empty((0, 0))
"""Of a volatility that does not depend on the price."""


class Fitted(Protocol):
    """A local volatility."""

    def table(self, volatility: float, rate: float) -> Floats:
        """As `differences/local.py` reads it, after these parallel shifts of the market."""

    def miss(self, volatility: float, rate: float) -> float:
        """The largest gap between a quoted volatility and the fit's, after those shifts."""

    def warnings(self, maturity: float) -> list[str]:
        """About the fit, for an option of this maturity."""


class Book(NamedTuple):
    """Options that share one table of events."""

    terms: Records
    events: Records
    surfaces: tuple[Fitted, ...] = ()

    def rows(self, chosen: Ints, **changes: Floats | float) -> "Book":
        """A copy of the chosen options, with some of their terms changed."""
        terms = self.terms.take(chosen)
        for name, value in changes.items():
            terms[name] = value
        return self._replace(terms=terms)

    def local_table(self, row: int, volatility_bump: float = 0.0, rate_bump: float = 0.0) -> Floats:
        """The local volatility of one option, if it has any."""
        surface, volatility, rate = self.terms[["surface", "volatility", "rate"]][row].tolist()
        if not surface:
            return NO_TABLE
        fitted: Fitted = self.surfaces[surface - 1]
        return fitted.table(volatility + volatility_bump, rate + rate_bump)

    def by_table(self, rows: Ints) -> list[Ints]:
        """`rows`, in groups that share a `local_table`."""
        if not (self.surfaces and self.terms["surface"][rows].any()):
            return [rows]
        terms = self.terms[rows]
        keys = np.column_stack([terms[name] for name in ("surface", "volatility", "rate")])
        _, groups = np.unique(keys * (keys[:, :1] > 0), axis=0, return_inverse=True)
        return np.split(rows[groups.argsort(kind="stable")], np.bincount(groups).cumsum()[:-1])

    @property
    def payoffs(self) -> Floats:
        """What exercise at the spot pays, whether or not the date allows it."""
        terms = self.terms
        in_force = (terms["settled"] == 0) & (terms["knocks_in"] == 0)
        gains = terms["sign"] * (terms["spot"] - terms["strike"])
        return np.where(in_force & (gains > 0), gains, 0.0)

    def total(self, name: str) -> Floats:
        """The sum of a field over each option's events."""
        running = np.concatenate([[0.0], self.events[name].cumsum()])
        first = self.terms["first"]
        return np.asarray(running[first + self.terms["count"]] - running[first])
