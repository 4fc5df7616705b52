"""The chance of each price, carried forward by the transpose of the steps that roll values back."""

import math
from collections.abc import Sequence

import numpy as np

from stopbox.quotes.book import Book
from stopbox.quotes.differences.layout import Mesh
from stopbox.quotes.differences.rollback import (
    AFTER_DIVIDEND,
    BEFORE_DIVIDEND,
    IN_FORCE,
    WAITING,
    unknocked,
)
from stopbox.quotes.differences.stepping import (
    DOWN,
    FLOOR,
    UP,
    WORK_ROWS,
    factorise,
    first_stage,
    second_stage,
    set_market,
    set_mesh,
    solve,
    step_variance,
)
from stopbox.runtime.arrays import Floats, Ints, Records


def exercise_probabilities(
    book: Book,
    spans: Records,
    mesh: Mesh,
    nodes: Floats,
    refinement: int,
    slots: Ints,
    stopping: Sequence[Sequence[tuple[float, float]]],
) -> Floats:
    """For each slot, the chance of exercise there, or at a continuous barrier since the last."""
    density, found = _Density(book, mesh, nodes), np.zeros(len(stopping))
    for n, (span, slot) in enumerate(zip(spans, slots.tolist(), strict=True)):
        if span["length"]:
            density.diffuse(spans[n : n + 1], int(span["steps"]) * refinement)
        if (k := slot[BEFORE_DIVIDEND]) >= 0:
            found[k] = density.exercise(stopping[k], span["scale"])
        if span["event"] >= 0:
            density.meet(span, book.events[span["event"]])
        if (k := slot[AFTER_DIVIDEND]) >= 0:
            found[k] = density.exercise(stopping[k], span["scale_after"])
    found = np.maximum(found, 0.0)
    return np.asarray(found / max(found.sum(), 1.0))


class _Density:
    """The chance at each node, of an option in force and of a knock-in that is still waiting."""

    def __init__(self, book: Book, mesh: Mesh, nodes: Floats) -> None:
        self.terms, self.option, self.mesh, self.nodes = book.terms, book.terms[0], mesh, nodes
        self.edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        self.work, self.staged = np.empty((WORK_ROWS, len(nodes))), np.empty(len(nodes))
        self.local = book.local_table(0)
        set_mesh(nodes, self.local, self.work)
        self.work[FLOOR] = -np.inf
        self.watched = WAITING if self.option["knocks_in"] else IN_FORCE
        self.chances, self.at_barrier = np.zeros((self.watched + 1, len(nodes))), 0.0
        self.moved = False
        spot, level, side = (self.option[name] for name in ("spot", "level", "side"))
        start = self._placed(np.array([spot]), np.ones(1))
        now = book.events[0]
        if side * (spot - level) <= 0 or now["time"] > 0 or not now["watched"]:
            self.chances[self.watched] = start
        elif self.option["knocks_in"]:
            self.chances[IN_FORCE] = start

    def _placed(self, places: Floats, chances: Floats) -> Floats:
        """Each chance, shared between the two nodes around its place."""
        count = len(self.nodes)
        at = np.interp(places, self.nodes, np.arange(count))
        below = np.minimum(at.astype(int), count - 2)
        upper = chances * (at - below)
        placed = np.bincount(below, chances - upper, count) + np.bincount(below + 1, upper, count)
        return np.asarray(placed, float)

    def _share_between(self, low: float, high: float, scale: float) -> Floats:
        """Of each node's cell."""
        if not self.moved:
            return np.full(len(self.nodes), float(low <= self.option["spot"] <= high))
        within = np.clip(self.edges, low / scale, high / scale)
        return np.asarray(np.diff(within) / np.diff(self.edges))

    def diffuse(self, spans: Records, steps: int) -> None:
        """From the start of `spans[0]` to its end."""
        span, work, count, self.moved = spans[0], self.work, len(self.nodes), True
        for step in range(1, steps + 1):
            left = 1 - step / steps
            time = span["time"] - left * span["length"]
            scale = span["scale"] * math.exp(-left * span["motion"])
            inside = unknocked(self.terms, self.mesh, count, time, scale)
            variance = step_variance(spans, self.local, left, 1 / steps, work)
            for layer, chances in enumerate(self.chances):
                first, end = inside if layer == self.watched else (0, count)
                set_market(work, variance, span["drift"] / steps, 0.0, first, end)
                work[DOWN, 1:], work[UP, :-1] = work[UP, :-1].copy(), work[DOWN, 1:].copy()
                factorise(work)
                first_stage(chances, work)
                solve(work, self.staged)
                second_stage(chances, self.staged, work)
                solve(work, chances)
            if inside != (0, count):
                beyond = np.ones(count)
                beyond[slice(*inside)] = 0.0
                self._knock(beyond, span, bool(span["open"]))

    def meet(self, span: np.void, event: np.void) -> None:
        """The dividend, and then the look at the barrier."""
        paid = bool(event["cash"] or event["fraction"])
        if paid:
            after = self.nodes * span["scale"] * (1 - event["fraction"]) - event["cash"]
            for chances in self.chances:
                chances[:] = self._placed(after / span["scale_after"], chances)
        if self.moved and (event["watched"] or (paid and self.option["continuous"])):
            level = self._level(span)
            ends = (level, math.inf) if self.option["side"] > 0 else (-math.inf, level)
            beyond = self._share_between(*ends, span["scale_after"])
            self._knock(beyond, span, bool(span["open"]) and not paid)

    def _level(self, span: np.void) -> float:
        return float(self.option["level"] * math.exp(self.option["growth"] * span["time"]))

    def _knock(self, beyond: Floats, span: np.void, may_exercise: bool) -> None:
        option, crossed = self.option, self.chances[self.watched] * beyond
        self.chances[self.watched] -= crossed
        payoff = option["sign"] * (self._level(span) - option["strike"])
        if option["knocks_in"]:
            self.chances[IN_FORCE] += crossed
        elif may_exercise and payoff > option["rebate"]:
            self.at_barrier += crossed.sum()

    def exercise(self, intervals: Sequence[tuple[float, float]], scale: float) -> float:
        """Take out the chance of these prices, and return it."""
        total, self.at_barrier = self.at_barrier, 0.0
        for low, high in intervals:
            stopped = self.chances[IN_FORCE] * self._share_between(low, high, scale)
            self.chances[IN_FORCE] -= stopped
            total += stopped.sum()
        return float(total)
