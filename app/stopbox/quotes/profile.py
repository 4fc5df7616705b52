"""One option's whole future, from one solve: where to stop, what holding is worth, and how likely
each exercise is."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stopbox.market.clock import INSTANT
from stopbox.quotes.book import Book
from stopbox.quotes.differences.density import exercise_probabilities
from stopbox.quotes.differences.layout import lay_out, place_nodes
from stopbox.quotes.differences.rollback import (
    AFTER_DIVIDEND,
    BEFORE_DIVIDEND,
    IN_FORCE,
    WAITING,
    roll_back,
    unknocked,
)
from stopbox.runtime.arrays import Floats

COVER = 7.0
"""The mesh reaches this far each way in log price: a factor of 1,000."""
NODES = 1600
"""Neighbours near the spot then differ by about 0.1% in an ordinary market."""
STEPS = 800
"""At least, and at least two between any two times."""
EVE = 4 * INSTANT
"""A time that precedes a dividend or a look at the barrier by less is the instant before it."""
ROUNDING = 1e-10
"""Of price plus strike: a gain from exercise that is no more than this is none."""

Interval = tuple[float, float]


class Profile:
    """For a book of one option, which has an event at each of `times` that is no eve."""

    def __init__(self, book: Book, times: Floats) -> None:
        self._book, self._option, self.times = book, book.terms[0], times
        local = book.local_table(0)
        self._spans, self._mesh = spans, mesh = lay_out(
            book.terms, book.events, local, (0.0, 0.0), COVER
        )
        self._nodes = np.empty(mesh.cells * max(round(NODES / mesh.cells), 1) + 1)
        place_nodes(mesh, self._nodes)
        self._ends = np.searchsorted(spans["time"], times)
        self._eves = spans["time"][self._ends] > times
        self._slots = np.full((len(spans), 2), -1)
        moments = np.where(self._eves, BEFORE_DIVIDEND, AFTER_DIVIDEND)
        self._slots[self._ends, moments] = np.arange(len(times))
        self._rows = self._slots[self._ends, moments]
        self._values = np.empty((len(times), 1 + int(self._option["knocks_in"]), len(self._nodes)))
        self._refinement = max(math.ceil(STEPS / spans["steps"].sum()), 2)
        arguments = spans, mesh, self._nodes, self._refinement, self._slots, self._values
        roll_back(book.terms, book.events, local, *arguments)
        for k in np.flatnonzero(self._eves).tolist():
            self._forgo_rescue(k)

    def _forgo_rescue(self, k: int) -> None:
        """Holding on the eve of a look at the barrier means not escaping it by exercise."""
        option, span = self._option, self._spans[self._ends[k]]
        event = self._book.events[span["event"]]
        if event["watched"] and not (option["knocks_in"] or event["cash"] or event["fraction"]):
            level = option["level"] * math.exp(option["growth"] * span["time"])
            beyond = option["side"] * (self._prices(k) - level) > 0
            self._values[self._rows[k], IN_FORCE, beyond] = option["rebate"]

    @cached_property
    def stopping(self) -> list[list[Interval]]:
        """At each time, the closed intervals of prices at which to exercise an option in force."""
        return [list(self._intervals(k)) for k in range(len(self.times))]

    @cached_property
    def exercise_probability(self) -> Floats:
        """At each time, for a holder who follows `stopping`."""
        layout = self._spans, self._mesh, self._nodes, self._refinement
        return exercise_probabilities(self._book, *layout, self._slots, self.stopping)

    def hold(self, k: int, prices: Floats, knocked_in: bool = True, wait: float = 0.0) -> Floats:
        """The value at `times[k]` if the option is not exercised in that instant.

        Where an American option should be exercised, that is the payoff. The carry that is lost
        by holding on for `wait` years is then taken off.
        """
        waiting = bool(self._option["knocks_in"]) and not knocked_in
        nodes, values = (
            self._prices(k),
            self._values[self._rows[k], WAITING if waiting else IN_FORCE],
        )
        if not waiting and wait and self._open_after(k):
            values = values - wait * np.where(self._exercised(k), self._carry(k), 0.0)
        cell = np.clip(np.searchsorted(nodes, prices), 1, len(nodes) - 1)
        slope = (values[cell] - values[cell - 1]) / (nodes[cell] - nodes[cell - 1])
        return np.asarray(np.maximum(values[cell] + slope * (prices - nodes[cell]), 0.0))

    def _scale(self, k: int) -> float:
        return float(self._spans[self._ends[k]]["scale" if self._eves[k] else "scale_after"])

    def _prices(self, k: int) -> Floats:
        return self._nodes * self._scale(k)

    def _payoffs(self, k: int) -> Floats:
        return np.asarray(self._option["sign"] * (self._prices(k) - self._option["strike"]))

    def _open_after(self, k: int) -> bool:
        later = self._ends[k] + 1
        return later < len(self._spans) and self._spans[later]["open"] and not self._eves[k]

    def _carry(self, k: int) -> Floats:
        """What exercising earns over holding, per year."""
        span, option = self._spans[self._ends[k] + 1], self._option
        yielded = span["interest"] - span["drift"] - span["motion"]
        gained = yielded * self._prices(k) - span["interest"] * option["strike"]
        return np.asarray(option["sign"] * gained / span["length"])

    def _exercised(self, k: int) -> np.ndarray:
        """The nodes where exercise gains, or where the floor holds the value up."""
        payoffs = self._payoffs(k)
        gains = payoffs - self._values[self._rows[k], IN_FORCE]
        noise = ROUNDING * (self._prices(k) + self._option["strike"])
        exercised = gains > noise
        if self._open_after(k):
            exercised |= (gains >= -noise) & (self._carry(k) > 0)
        return np.asarray(exercised & (payoffs > 0))

    def _intervals(self, k: int) -> Iterator[Interval]:
        option, span = self._option, self._spans[self._ends[k]]
        dated = span["event"] >= 0 and self._book.events[span["event"]]["exercisable"]
        possible = option["american"] or (dated and not self._eves[k])
        if self.times[k] < option["opens"] or not possible:
            return
        first, end = 0, len(self._nodes)
        if not option["knocks_in"]:
            first, end = unknocked(self._book.terms, self._mesh, end, span["time"], self._scale(k))
        gains = (self._payoffs(k) - self._values[self._rows[k], IN_FORCE])[first:end]
        prices, exercised = self._prices(k)[first:end], self._exercised(k)[first:end]

        def edge(i: int) -> float:
            """Between nodes i - 1 and i, or open at an end of the mesh."""
            if not 0 < i < len(prices):
                return math.inf if i else -math.inf
            a, b = gains[i - 1], gains[i]
            crossed = max(a, b) > ROUNDING * (prices[i] + option["strike"]) and a != b
            share = min(max(a / (a - b), 0.0), 1.0) if crossed else 0.5
            return float(prices[i - 1] + share * (prices[i] - prices[i - 1]))

        changes = np.flatnonzero(np.diff(exercised, prepend=False, append=False)).tolist()
        for start, stop in zip(changes[::2], changes[1::2], strict=True):
            yield edge(start), edge(stop)
